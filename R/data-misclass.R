# Reads `misclass` and `initial`, which make the model a hidden Markov model.

# The starting chance of each error that is given by a formula.
default_error <- 0.05

# Reads the argument `misclass`. Returns the `from`, `to`, `name`, `formulas` and starting logit
# (`start`) of each estimated error, with its place in the user's list (`listed`); and the `known`
# errors, with their `from`, `to` and `chance`.
parse_errors <- function(misclass, states, death) {
  if (is.null(misclass)) {
    return(list(from = integer(), to = integer(), name = character()))
  }
  errors <- if (is.matrix(misclass)) {
    errors_from_matrix(misclass, states)
  } else {
    errors_from_formulas(if (is.numeric(misclass)) as.list(misclass) else misclass, states)
  }
  dead <- intersect(c(errors$from, errors$to), death)
  if (length(dead) > 0) {
    abort(
      "argument",
      c(
        "State %s is an exactly timed death, which is never misclassified. Remove it from ",
        "`misclass`."
      ),
      states[dead[1]]
    )
  }
  is_known <- !vapply(errors$formulas, is_formula, NA)
  known <- known_errors(lapply(errors, `[`, is_known))
  errors <- lapply(errors, `[`, !is_known)
  errors$listed <- seq_along(errors$from)
  errors <- lapply(errors, `[`, order(errors$from, errors$to))
  names <- arrow_names(states, errors$from, errors$to)[seq_along(errors$from)]
  c(errors, list(name = paste("misclass", names, recycle0 = TRUE), known = known))
}

known_errors <- function(errors) {
  chance <- as.numeric(unlist(errors$formulas))
  totals <- tapply(chance, errors$from, sum)
  if (any(chance < 0) || any(totals >= 1)) {
    abort(
      "argument",
      "The known chances in `misclass` must not be negative, and must total less than 1 in a state."
    )
  }
  if (any(chance > 0)) lapply(c(errors[c("from", "to")], list(chance = chance)), `[`, chance > 0)
}

is_misclassified <- function(process) length(c(process$errors$from, process$errors$known$from)) > 0

errors_from_matrix <- function(misclass, states) {
  count <- length(states)
  if (!is.numeric(misclass) || any(dim(misclass) != count) || anyNA(misclass)) {
    abort("argument", "A `misclass` matrix must be numeric and %s by %s.", count, count)
  }
  misclass <- misclass[
    places_by_state(rownames(misclass), states, "rownames(misclass)"),
    places_by_state(colnames(misclass), states, "colnames(misclass)")
  ]
  diag(misclass) <- 0
  right <- 1 - unname(rowSums(misclass))
  if (any(misclass < 0) || any(right <= 0) || all(misclass == 0)) {
    abort(
      "argument",
      c(
        "Off its diagonal, `misclass` must hold the starting probabilities of the allowed errors: ",
        "at least one, none negative, and less than 1 in each row together."
      )
    )
  }
  # The allowed errors, in order of row and then column.
  at <- unname(which(t(misclass) > 0, arr.ind = TRUE))[, 2:1, drop = FALSE]
  list(
    from = at[, 1],
    to = at[, 2],
    start = log(misclass[at] / right[at[, 1]]),
    formulas = rep(list(intercept_only()), nrow(at))
  )
}

errors_from_formulas <- function(misclass, states) {
  is_entry <- function(entry) is_one_sided(entry) || is_number(entry)
  if (!is.list(misclass) || is.null(names(misclass)) || !all(vapply(misclass, is_entry, NA))) {
    abort(
      "argument",
      c(
        "`misclass` must be a matrix, or a named list of one-sided formulas and known chances, ",
        "such as list(\"1->2\" = ~ sex, \"2->1\" = 0.2)."
      )
    )
  }
  position <- function(labels) {
    vapply(labels, state_positions, 1L, states, "misclass", USE.NAMES = FALSE)
  }
  c(
    lapply(split_arrows(names(misclass), "misclass"), position),
    list(start = rep(stats::qlogis(default_error), length(misclass)), formulas = unname(misclass))
  )
}

intercept_only <- function() stats::as.formula("~ 1", baseenv())

# Puts the `chances` of the first states in the model's order. A state that their names leave out
# has no chance.
in_state_order <- function(chances, states) {
  if (has_unique_names(chances) && all(names(chances) %in% states)) {
    replace(numeric(length(states)), match(names(chances), states), chances)
  } else if (length(chances) == length(states)) {
    chances[places_by_state(names(chances), states, "initial")]
  }
}

# Reads the argument `initial`. Returns the relative weights of the first states (`initial`), and
# the states whose weights are `estimated`, by a coefficient that scales each.
parse_initial <- function(initial, states, dead) {
  if (is.null(initial)) {
    return(list(initial = numeric(), estimated = integer()))
  }
  count <- length(states)
  if (identical(initial, "estimate") || is_one_sided(initial)) {
    living <- setdiff(seq_len(count), dead)
    return(list(initial = as.numeric(seq_len(count) %in% living), estimated = living[-1]))
  }
  initial <- in_state_order(initial, states)
  valid <- is.numeric(initial) &&
    length(initial) == count &&
    isTRUE(all(initial >= 0) && abs(sum(initial) - 1) < typed_error)
  if (!valid) {
    abort(
      "argument",
      c(
        "`initial` must be \"estimate\", a one-sided formula, or %s probabilities that sum to 1, ",
        "named by state or one for each."
      ),
      count
    )
  }
  list(initial = as.numeric(initial), estimated = integer())
}
