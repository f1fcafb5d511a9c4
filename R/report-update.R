#' Refit a model with changes
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param formula. A formula such as `. ~ . + sex`, which changes every transition; a list of such
#'   formulas named by transition, which changes only those; or a whole new formula list.
#' @param ... Arguments of the fitting function to add or replace, by name.
#' @param evaluate Logical: `FALSE` returns the new call without running it.
#' @return A fit, or a call.
#' @examples
#' f <- years ~ years
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' update(fit, . ~ . + dage)
#' update(fit, list("1->2" = . ~ . + pdiag), grid = "auto")
#' @export
# nolint start: object_name_linter.
update.splinemsm <- function(object, formula., ..., evaluate = TRUE) {
  # nolint end
  call <- check_fit(object, fitted = FALSE)$call
  changes <- match.call(expand.dots = FALSE)$...
  if (length(changes) > 0 && !has_unique_names(changes)) {
    abort("argument", "Name each argument that update() should change.")
  }
  call$formula <- if (missing(formula.)) object$formula else updated_formulas(object, formula.)
  if (!is.null(call$transitions) || !is.null(changes$transitions)) {
    call <- with_one_formula(call, "transitions" %in% names(changes))
  }
  if (isTRUE(object$is.refit) && !"data" %in% names(changes)) {
    call$data <- resampled_data(object$model, call_data(object, parent.frame()))
  }
  for (name in names(changes)) {
    call[name] <- changes[name]
  }
  if (check_flag(evaluate, "evaluate")) eval(call, parent.frame()) else call
}

# The rows of a bootstrap's refit, with every column of the data that its call names.
resampled_data <- function(model, data) {
  history <- entered_history(model$history)
  if (!is.data.frame(data) || nrow(data) != history$input_rows) {
    abort(
      "argument",
      c(
        "update() of a resample needs the fit's data, which `statistic` cannot find. Make them ",
        "visible to it, or give `data = model.frame(fit)`."
      )
    )
  }
  data <- as.data.frame(data)[history$row, , drop = FALSE]
  data[model$columns$cluster] <- list(history$cluster)
  data[model$columns$group] <- list(history$group)
  replace(data, model$columns$id, list(history$subject))
}

# A list of formulas names its own transitions. New ones need the formula that all of these share.
with_one_formula <- function(call, changes_transitions) {
  formulas <- if (is.list(call$formula)) Filter(is_formula, call$formula)
  if (changes_transitions && length(unique(lapply(formulas, deparse1))) == 1) {
    call$formula <- formulas[[1]]
  }
  call$transitions <- NULL
  call
}

updated_formulas <- function(object, change) {
  transitions <- object$model$process$transitions
  if (is_formula(change)) {
    change <- setNames(rep(list(change), length(transitions$name)), transitions$name)
  }
  has_dot <- function(entry) is_formula(entry) && (length(entry) == 2 || "." %in% all.vars(entry))
  if (!is.list(change) || !any(vapply(change, has_dot, NA))) {
    return(change)
  }
  changed <- match(gsub(" *-> *", "->", as_arrows(as.character(names(change)))), transitions$name)
  if (length(changed) == 0 || anyNA(changed) || !all(vapply(change, is_formula, NA))) {
    abort(
      "formula",
      "A list of changes must hold formulas named by transition: %s.",
      listing(transitions$name)
    )
  }
  formulas <- object$formula
  places <- which(vapply(formulas, is_formula, NA))[transitions$listed][changed]
  formulas[places] <- Map(update_formula, formulas[places], change)
  formulas
}

# Only the right sides meet, as update.formula() would treat time there as the response.
update_formula <- function(old, change) {
  right <- stats::update.formula(old[-2], if (length(change) == 3) change[-2] else change)
  left <- if (length(change) == 3 && !identical(change[[2]], quote(.))) change[[2]] else old[[2]]
  home <- list2env(as.list(environment(old), all.names = TRUE), parent = environment(change))
  stats::as.formula(call("~", left, right[[2]]), home)
}
