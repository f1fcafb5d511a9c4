# Starting values.

starting_point <- function(model, coefficients, sp) {
  lambdas <- model$layout$fixed_sp
  if (!is.null(sp)) {
    free <- is.na(lambdas)
    what <- "smoothing parameter to be estimated"
    lambdas[free] <- starting_values(sp, names(lambdas)[free], "sp.0", what)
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
  starting_values(coefficients, model$layout$names, "params.0", "coefficient")
}

# Checks starting `values`, and puts them in the order of the `labels`. They may come from another
# model, so a name that this one lacks is no error.
starting_values <- function(values, labels, argument, what) {
  checked <- check_numbers(values, argument, length(labels), what)
  checked[places_by_name(names(values), labels, argument, is_strict = FALSE)]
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
