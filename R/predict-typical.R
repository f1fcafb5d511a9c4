#' Profiles of covariates to predict for
#'
#' Makes `newdata` from every combination of the values given, with the model's other covariates at
#' their typical values.
#'
#' As in the plots of smooths, a number or a date is typically its median over the rows of the data,
#' and a factor is at its first level. A logical is `FALSE`. Of two middle values the lower is
#' taken, so that a code stays a code. If the rows stayed [on_workers()], the median of a covariate
#' with many values is approximate.
#'
#' The time, a `duration` and [latent] variables have a column only if they are given. Without one,
#' [predict.splinemsm()] starts the duration at zero and averages over the latent variables. A
#' typical profile is not the population: for that, use `average = TRUE` in `predict()`.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param ... Vectors of values, each named by a covariate. Dates may be text, as `"1985-07-01"`.
#' @return A data frame with a row for each combination, in which the first variable changes
#'   fastest. The variables that were given come first.
#' @examples
#' fit <- splinemsm(years ~ dage + pdiag, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' profiles(fit, dage = c(20, 50))
#' predict(fit, profiles(fit, dage = c(20, 50), pdiag = 0:1), times = 5, from = 1)
#' @export
profiles <- function(object, ...) {
  model <- check_fit(object, fitted = FALSE)$model
  given <- list(...)
  check_profile_names(given, model)
  check_limit("rows", prod(lengths(given)), "profiles", "Give fewer values.")
  given <- Map(profile_values, given, names(given), list(model))
  others <- lapply(
    setNames(nm = without(covariate_names(model), names(given))),
    fitted_values,
    model
  )
  typical <- Map(as_given_covariate, lapply(others, typical_value), names(others), list(model))
  columns <- c(given, typical)
  places <- expand.grid(lapply(columns, seq_along))
  as_frame(Map(`[`, columns, places), prod(lengths(columns)))
}

check_profile_names <- function(given, model) {
  if (length(given) > 0 && !has_unique_names(given)) {
    abort("argument", "Name each set of values by its covariate, once, as in `age = c(50, 70)`.")
  }
  known <- c(covariate_names(model), model$columns$time, unrecorded_columns(model))
  unknown <- without(names(given), known)
  if (length(unknown) > 0) {
    abort(
      "argument",
      "The model has no variable `%s`%s. It has %s.",
      unknown[1],
      suggestion(unknown[1], known),
      listing(ticked(unique(known)), 12)
    )
  }
}

# The `values` given for a variable, checked as those of `newdata` are.
profile_values <- function(values, name, model) {
  if (length(values) == 0 || is.list(values) && !inherits(values, "POSIXlt")) {
    abort("argument", "`%s` must be a vector of one or more values.", name)
  }
  if (name == model$columns$time) {
    return(as_given_times(read_times(values, model, ticked(name)), model$clock))
  }
  if (name %in% model$duration$name) {
    spent <- with_spent(as_frame(setNames(list(values), name)), name, model$clock)[[name]]
    if (!is.numeric(spent) || !all(is.finite(spent) & spent >= 0)) {
      abort("newdata", "`%s` is the time already spent in the state, and must be 0 or more.", name)
    }
    return(spent)
  }
  as_given_covariate(read_new_covariate(values, name, model, ticked(name)), name, model)
}

# A covariate's `values` in the class that the user gave. A model holds dates and quantities with
# units as plain numbers.
as_given_covariate <- function(values, name, model) {
  as_given_times(values, model$covariate_clocks[[name]] %||% read_clock(0))
}

typical_value <- function(values) {
  if (is.factor(values)) {
    return(factor(levels(values)[1], levels(values), ordered = is.ordered(values)))
  }
  if (is.logical(values)) FALSE else stats::quantile(values, 0.5, TRUE, names = FALSE, type = 1)
}
