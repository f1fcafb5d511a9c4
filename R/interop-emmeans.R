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
  terms <- terms(stats::reformulate(c(ticked(variables), factor_terms(model))))
  emmeans::recover_data(
    call("splinemsm"),
    terms,
    NULL,
    data = data %||% as_readings(rows$frame, model),
    ...
  )
}

#' @exportS3Method emmeans::emm_basis
emm_basis.splinemsm <- function(object, trms, xlev, grid, vcov. = vcov(object, "corrected"), ...) {
  object <- check_fit(object)
  model <- object$model
  frame <- read_newdata(model, with_dated_covariates(grid, model), TRUE)
  predictors <- predictors_of(model, "intensity")
  # Offsets are the last column, whose coefficient is known.
  values <- lapply(predictors, predictor_on, frame = frame, model)
  values <- do.call(rbind, lapply(values, function(at) at(rbind(diag(length(coef(object))), 0))))
  offsets <- values[, ncol(values)]
  covariance <- given_covariance(
    object,
    vcov. %||% vcov(object, "corrected"),
    "vcov.",
    list(...),
    "emmeans",
    emmeans_options
  )
  is_weak <- names(coef(object)) %in% object$weak
  is_estimable <- c(!is_weak, TRUE)
  list(
    X = cbind(values[, -ncol(values), drop = FALSE] - offsets, offsets),
    bhat = replace(c(coef(object), 1), !is_estimable, NA),
    nbasis = if (any(is_weak)) {
      diag(length(is_estimable))[, !is_estimable, drop = FALSE]
    } else {
      matrix(NA)
    },
    V = rbind(cbind(covariance, 0), 0)[is_estimable, is_estimable, drop = FALSE],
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

# The settings of update.emmGrid() that are no argument of any function of emmeans.
emmeans_options <- c(
  "estName",
  "estType",
  "inv.lbl",
  "predict.type",
  "tran2",
  "tran.mult",
  "tran.offset"
)
