# Starting values.

starting_point <- function(model, coefficients, sp) {
  lambdas <- model$layout$fixed_sp
  if (!is.null(sp)) {
    free <- is.na(lambdas)
    lambdas[free] <- check_numbers(sp, "sp.0", sum(free), "smoothing parameter to be estimated")
    if (any(lambdas < 0)) abort("argument", "`sp.0` must not be negative.")
  }
  coordinates <- model$coordinates
  start <- if (is.null(coefficients)) {
    coordinates$constant %*% starting_predictors(model) - coordinates$offset
  } else {
    coordinates$from_user %*% check_coefficients(coefficients, model)
  }
  list(coordinates = drop(start), lambdas = lambdas)
}

check_coefficients <- function(coefficients, model) {
  names <- model$layout$names
  if (setequal(names(coefficients), names)) {
    coefficients <- coefficients[names]
  }
  check_numbers(coefficients, "params.0", length(names), "coefficient")
}

starting_predictors <- function(model) {
  process <- model$process
  c(
    log(crude_rates(model$totals, process)),
    vapply(predictors_of(model, "visit"), prior_centres(model), 1),
    process$errors$start,
    first_state_logits(model),
    vapply(predictors_of(model, "outcome"), prior_centres(model), 1),
    numeric(length(predictors_of(model, "membership")))
  )
}

first_state_logits <- function(model) {
  process <- model$process
  if (length(process$estimated) > 0) {
    counts <- model$totals$first + 0.5
    log(counts[process$estimated] / counts[match(TRUE, process$initial > 0)])
  }
}
