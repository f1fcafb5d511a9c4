#' @rdname latent
#' @export
latent_normal <- function(name = "z", by = NULL) {
  by <- bare_name("by", environment())
  if (!is.null(by) && !is_string(by)) {
    abort("argument", "`by` must name a column, or be NULL.")
  }
  new_latent_variable(name, by = by)
}

#' @rdname latent
#' @export
latent_classes <- function(name = "g", levels = 2, membership = ~1) {
  if (is.numeric(levels)) {
    levels <- as.character(seq_len(min(check_count(levels, "levels", 2), most_latent$classes + 1)))
  }
  if (!is.character(levels) || length(levels) < 2 || anyNA(levels) || anyDuplicated(levels)) {
    abort("argument", "`levels` must be a number of classes, or two or more distinct names.")
  }
  new_latent_variable(name, factor(levels, levels), check_membership(membership))
}

#' @rdname latent
#' @export
latent_stayers <- function(transitions, membership = ~1) {
  if (missing(transitions) || !is.character(transitions) || length(transitions) == 0) {
    abort(
      "argument",
      "`transitions` must name the moves that stayers never make, as \"1->2\" does."
    )
  }
  new_latent_variable("stayer", c(FALSE, TRUE), check_membership(membership), transitions)
}

# One latent variable, as the user declared it. It is standard normal if it has no `levels`.
new_latent_variable <- function(
  name,
  levels = NULL,
  membership = NULL,
  transitions = NULL,
  by = NULL
) {
  if (!is_string(name) || !identical(make.names(name), name)) {
    abort("argument", "`name` must be a string that a formula can use, such as \"z\".")
  }
  structure(
    list(name = name, levels = levels, membership = membership, transitions = transitions, by = by),
    class = "splinemsm_latent"
  )
}

check_membership <- function(membership) {
  if (!is_one_sided(membership)) {
    abort("argument", "`membership` must be a one-sided formula, such as ~ 1 or ~ sex.")
  }
  with_present_values(membership)
}

# The most normal variables, and combinations of classes, in one model. The work of a fit grows
# exponentially with the number of `normals`, and in proportion to that of the `classes`.
most_latent <- list(normals = 2, classes = 12)

# The argument `latent`, as a list by name.
latent_variables <- function(given) {
  is_variable <- function(variable) inherits(variable, "splinemsm_latent")
  given <- if (is_variable(given)) list(given) else given
  if (!is.null(given) && (!is.list(given) || !all(vapply(given, is_variable, NA)))) {
    abort(
      "argument",
      "`latent` must be latent_normal(), latent_classes() or latent_stayers(), or a list of them."
    )
  }
  names <- vapply(given, `[[`, "", "name")
  if (anyDuplicated(names)) {
    abort("argument", "Two latent variables are named `%s`.", names[anyDuplicated(names)])
  }
  counts <- lengths(lapply(given, `[[`, "levels"))
  if (sum(counts == 0) > most_latent$normals || prod(counts[counts > 0]) > most_latent$classes) {
    template <- "At most %s normal variables and %s combinations of classes can be integrated."
    abort("limit", template, most_latent$normals, most_latent$classes)
  }
  if (length(unique(lapply(given, `[[`, "by"))) > 1) {
    abort(
      "argument",
      c(
        "All latent variables must have the same `by`, and classes and stayers have none. For ",
        "another level of grouping, use a term such as s(family, bs = \"re\")."
      )
    )
  }
  if (length(given) > 0) setNames(given, names)
}
