# Methods for the marginaleffects package, and for insight, through which it reads a fit: see
# ?interop.
# nolint start: object_name_linter.

# Registers the class with marginaleffects, which takes only those that this option lists.
.onLoad <- function(libname, pkgname) {
  classes <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(classes, "splinemsm"))
}

#' @exportS3Method marginaleffects::get_coef
get_coef.splinemsm <- function(model, ...) coef(model)

#' @exportS3Method marginaleffects::set_coef
set_coef.splinemsm <- function(model, coefs, ...) {
  model <- check_fit(model)
  coefs <- check_numbers(coefs, "coefs", length(coef(model)), "coefficient")[coefficient_places(
    names(coefs),
    names(coef(model)),
    "coefs"
  )]
  moved <- model$model$coordinates$from_user %*% (coefs - coef(model))
  model$working$coordinates <- model$working$coordinates + c(moved)
  model$coefficients[] <- coefs
  model
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.splinemsm <- function(model, vcov = NULL, ...) {
  # Only this method gets the user's arguments without those that are made for each prediction.
  extras <- list(...)
  extras <- extras[!names(extras) %in% c("type", passed_to_predict)]
  check_passed_on(names(extras))
  if (is_formula(vcov)) {
    extras <- c(extras, list(cluster = vcov))
    vcov <- sandwich::vcovCL
  } else if (is.null(vcov) || isTRUE(vcov) || is.character(vcov)) {
    vcov <- named_covariance(model, if (is.character(vcov)) vcov else "corrected")
  }
  known <- c("internal_call", "modeldata", "conf.level")
  given_covariance(model, if (!isFALSE(vcov)) vcov, "vcov", extras, "marginaleffects", known)
}

# The covariance that has this `name`. "HC" types beyond HC1 need leverages, which a multi-state
# model does not have.
named_covariance <- function(model, name) {
  if (is_string(name) && toupper(name) %in% c("HC", "HC0", "HC1")) {
    return(sandwich::sandwich(model, adjust = toupper(name) == "HC1"))
  }
  stats::vcov(model, check_choice(name, "vcov", c("bayes", "sandwich", "corrected", "HC0", "HC1")))
}

#' @exportS3Method marginaleffects::get_predict
get_predict.splinemsm <- function(model, newdata, type = "response", ...) {
  asked <- list(...)
  check_passed_on(names(asked))
  asked <- asked[intersect(names(asked), passed_to_predict)]
  check_present(c(times = is.null(asked$times) && is.null(asked$horizon)))
  if (is_formula(asked$initial)) {
    abort("argument", "marginaleffects would take an estimated `initial` as known. Use predict().")
  }
  if (type != "intensity" && is.null(asked$initial)) {
    asked$from <- asked$from %||% model$model$process$states[1]
  }
  asked$type <- if (type == "response") "probability" else type
  newdata <- as.data.frame(newdata)
  prediction <- suppressMessages(do.call(predict, c(list(model, newdata, n.sim = 0), asked)))
  varies <- function(values) length(unique(values)) > 1
  when <- prediction[[if (is.null(asked$horizon)) "time" else "horizon"]]
  group <- paste0(
    if (varies(prediction$from) || type == "intensity") paste0(prediction$from, "->"),
    prediction$to,
    if (varies(when)) paste(" at", when)
  )
  group <- factor(group, unique(group))
  rows <- order(group, prediction$profile)
  data.frame(
    rowid = (newdata[["rowid"]] %||% seq_len(nrow(newdata)))[prediction$profile[rows]],
    group = group[rows],
    estimate = prediction$estimate[rows]
  )
}

passed_to_predict <- c(
  "times",
  "horizon",
  "start",
  "from",
  "to",
  "initial",
  "discount",
  "extrapolate",
  "exclude",
  "scenario"
)

# Refuses those of predict()'s arguments that would change what a row is, or its limits.
check_passed_on <- function(names) {
  others <- c("average", "weights", "reference", "reference_from", "history", "level")
  if (any(names %in% others)) {
    template <- "marginaleffects cannot pass %s to predict(). Use its own arguments, or predict()."
    abort("argument", template, listing(ticked(intersect(names, others))))
  }
}

#' @exportS3Method insight::get_data
get_data.splinemsm <- function(x, ...) {
  model <- check_fit(x, fitted = FALSE)$model
  rows <- model.frame(x)
  rows[!duplicated(rows[[model$columns$id]]), covariate_names(model), drop = FALSE]
}

#' @exportS3Method insight::find_formula
find_formula.splinemsm <- function(x, ...) {
  model <- check_fit(x, fitted = FALSE)$model
  variables <- intersect(covariate_names(model), profile_variables(model, "intensity"))
  labels <- c("1", ticked(variables), factor_terms(model))
  formula <- stats::reformulate(labels, as.name(model$columns$state))
  structure(list(conditional = formula), class = c("insight_formula", "list"))
}
# nolint end
