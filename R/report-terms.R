#' The terms and the design of the intensities
#'
#' @param x,object A fit from [splinemsm()] or [fmsm()].
#' @param newdata A data frame of other subjects' visits, or `NULL` for the fit's own.
#' @param ... Must be empty.
#' @return `terms()` gives the [terms.object] of a one-sided formula, with every term that any
#'   intensity has.
#'
#'   `model.matrix()` gives a row for each row of [model.frame()], and the columns of each
#'   transition in turn, without any offset. Its attribute `transition` names them. A duration is
#'   counted from the first row seen in the state, and a latent variable is zero or in its first
#'   class. With a `background`, the columns are those of the excess.
#' @examples
#' fit <- splinemsm(list("1->2" = years ~ years + dage, "1->3" = years ~ pdiag, "2->3" = years ~ 1),
#'                  IDM_cav, PTNUM, state, death = TRUE)
#' labels(terms(fit))
#' head(model.matrix(fit))
#' @export
terms.splinemsm <- function(x, ...) {
  check_no_dots(...)
  formulas <- check_fit(x, fitted = FALSE)$short.formula
  labels <- unique(unlist(lapply(formulas, formula_labels)))
  terms(stats::reformulate(c("1", labels), env = environment(formulas[[1]])))
}

#' @rdname terms.splinemsm
#' @export
model.matrix.splinemsm <- function(object, newdata = NULL, ...) {
  check_no_dots(...)
  model <- check_fit(object, fitted = FALSE)$model
  history <- history_for(model, newdata)
  design <- full_design(model, evaluable_frame(model, history))
  widths <- vapply(
    predictors_of(model, "intensity"),
    function(predictor) sum(predictor$index > 0),
    1L
  )
  structure(
    design[!is_before(history), , drop = FALSE],
    transition = rep(model$process$transitions$name, widths)
  )
}

# The frame of a history, with any row at which a term such as log(t) is infinite moved off it.
evaluable_frame <- function(model, history) {
  frame <- history$frame
  for (block in forecast_blocks(model)) {
    frame[] <- clear_of_singularities(rename_columns(frame, block$aliases), block, history)
  }
  frame
}

uses_any <- function(labels, names) {
  vapply(labels, function(label) any(all.vars(str2lang(label)) %in% names), NA)
}

term_change <- function(sign, labels, caller) {
  stats::as.formula(paste("~ .", paste(sign, labels, collapse = " ")), caller)
}

# The terms such as factor(x), from which other packages learn which numbers are categories.
factor_terms <- function(model) {
  parts <- unlist(lapply(forecast_blocks(model), term_parts), use.names = FALSE)
  grep("^(as[.])?(factor|ordered)[(][^,(]*[)]$", parts, value = TRUE)
}
