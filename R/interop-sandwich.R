# Methods for the sandwich package: see ?interop.
# nolint start: object_name_linter.

#' @exportS3Method sandwich::estfun
estfun.splinemsm <- function(x, ...) {
  check_no_dots(...)
  x <- check_fit(x)
  history <- rows_of(x$model)
  # vcovCL() is not generic, and would match its `cluster` to these rows by position alone. It calls
  # this method before it reads that argument, so here the clusters are put in the rows' order.
  caller <- parent.frame()
  is_sandwich <- environmentName(topenv(caller)) == "sandwich"
  if (is_sandwich && any(caller$type %in% c("HC2", "HC3"))) {
    template <- "The type %s needs leverages, which this model lacks. Use \"HC0\" or \"HC1\"."
    abort("argument", template, quoted(caller$type))
  }
  if (is_sandwich && !is.null(caller$cluster)) {
    caller$cluster <- unit_clusters(x, caller$cluster)
  }
  scores <- subject_scores(x) %times% x$model$coordinates$from_user
  colnames(scores) <- names(coef(x))
  `rownames<-`(rowsum(scores, latent_clusters(history), FALSE), unit_names(history))
}

#' @exportS3Method sandwich::bread
bread.splinemsm <- function(x, ...) {
  check_no_dots(...)
  x <- check_fit(x)
  max(latent_clusters(rows_of(x$model))) * vcov(x, "bayes")
}

#' @exportS3Method sandwich::vcovHC
vcovHC.splinemsm <- function(x, ...) {
  abort(
    "argument",
    c(
      "vcovHC() needs one residual for each row, which a multi-state model lacks. For a robust ",
      "covariance use vcov(fit, \"sandwich\"), sandwich::sandwich() or sandwich::vcovCL()."
    )
  )
}

#' @exportS3Method sandwich::vcovBS
vcovBS.splinemsm <- function(x, ...) {
  abort(
    "argument",
    "vcovBS() cannot resample the subjects of this model. Use bootstrap(), or sandwich::vcovCL()."
  )
}
# nolint end
