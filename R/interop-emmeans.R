# Methods for the emmeans package: see ?interop.
# nolint start: object_name_linter.

#' @exportS3Method emmeans::recover_data
recover_data.splinemsm <- function(object, data = NULL, ...) {
  model <- check_fit(object)$model
  variables <- unique(c(model$columns$time, profile_variables(model, "intensity")))
  if ("transition" %in% variables) {
    abort("argument", "emmeans needs the name `transition`. Rename that covariate.")
  }
  rows <- if (has_rows(model)) entered_history(model$history) else outline_of(model)
  # emmeans reads from the terms which numbers are to be factors.
  parts <- unlist(lapply(forecast_blocks(model), term_parts))
  coerced <- grep("^(as[.])?(factor|ordered)[(][^,(]*[)]$", parts, value = TRUE)
  terms <- terms(stats::reformulate(c(ticked(variables), coerced)))
  emmeans::recover_data(call("splinemsm"), terms, NULL, data = data %||% rows$frame, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.splinemsm <- function(object, trms, xlev, grid, vcov. = vcov(object, "corrected"), ...) {
  object <- check_fit(object)
  model <- object$model
  frame <- read_newdata(model, grid, TRUE)
  predictors <- predictors_of(model, "intensity")
  designs <- lapply(predictors, function(own) {
    design_matrix(model$blocks[[own$block]], frame, "newdata")
  })
  slopes <- Map(designs, predictors, f = function(design, own) {
    tcrossprod(design, column_slopes(own, diag(length(coef(object)))))
  })
  # Offsets are the last column, whose coefficient is known.
  offsets <- c(linear_predictors(model, "intensity", frame, 0 * coef(object)))
  covariance <- if (is.function(vcov.)) vcov.(object) else vcov.
  is_weak <- names(coef(object)) %in% object$weak
  known <- c(!is_weak, TRUE)
  list(
    X = cbind(do.call(rbind, slopes), offsets),
    bhat = replace(c(coef(object), 1), !known, NA),
    nbasis = if (any(is_weak)) diag(length(known))[, !known, drop = FALSE] else matrix(NA),
    V = rbind(cbind(covariance, 0), 0)[known, known, drop = FALSE],
    dffun = function(k, dfargs) dfargs$df,
    dfargs = list(df = cluster_df(object)),
    misc = list(
      tran = "log",
      inv.lbl = "intensity",
      ylevs = list(transition = model$process$transitions$name)
    )
  )
}
# nolint end
