# Methods for the sandwich package: see ?interop.
# nolint start: object_name_linter.

#' @exportS3Method sandwich::estfun
estfun.splinemsm <- function(x, ...) {
  x <- check_fit(x)
  history <- rows_of(x$model)
  scores <- subject_scores(x) %*% x$model$coordinates$from_user
  dimnames(scores) <- list(plain_text(history$id), names(coef(x)))
  if (is.null(history$group)) {
    scores
  } else {
    rowsum(scores, plain_text(history$group[is_first(history)]), FALSE)
  }
}

#' @exportS3Method sandwich::bread
bread.splinemsm <- function(x, ...) {
  x <- check_fit(x)
  max(latent_units(rows_of(x$model))) * vcov(x, "bayes")
}
# nolint end
