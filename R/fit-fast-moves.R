# Finds moves back and forth that are too fast for the visits to measure.
#
# If subjects move between two states at rates that sum to q, the states at the ends of an interval
# of length d have the correlation exp(-q d). The sum of its squares over the intervals is about the
# likelihood ratio statistic against infinite rates. Where that is not significant, the data give
# the rates no upper limit.

# The number of `rows` on which the rates are judged, and the quantile of their sum that is used
# (`slow`).
fast_move_rule <- list(rows = 200, slow = 0.1)

# The names of the transitions whose rates have no upper limit. Exact times show every move. With a
# duration or a latent variable there is no single rate, and one that is known or shared with other
# transitions is bounded by that.
too_fast_transitions <- function(fit) {
  model <- fit$model
  moves <- model$process$transitions
  uses <- coefficient_uses(model$layout)
  is_free <- vapply(predictors_of(model, "intensity"), FUN.VALUE = NA, function(predictor) {
    any(uses[predictor$index] == 1)
  })
  names <- ifelse(is_free, paste(moves$from, moves$to), NA)
  reverse <- replace(match(paste(moves$to, moves$from), names), !is_free, NA)
  has_one_rate <- length(unrecorded_columns(model)) == 0 && !is_singular(model)
  if (all(is.na(reverse)) || model$totals$exact || !has_one_rate) {
    return(NULL)
  }
  outline <- outline_of(model)
  later <- which(outline$elapsed > 0)
  frame <- take_rows(outline$frame, spread_rows(later, fast_move_rule$rows))
  rates <- exp(linear_predictors(model, "intensity", frame, fit$coefficients))
  intervals <- model$totals$rows - model$totals$subjects
  is_fast <- function(k) {
    total <- stats::quantile(rates[, k] + rates[, reverse[k]], fast_move_rule$slow, names = FALSE)
    intervals * mean(exp(-2 * total * outline$elapsed[later])) < stats::qchisq(0.95, 1)
  }
  moves$name[Filter(is_fast, which(!is.na(reverse)))]
}

describe_fast_moves <- function(names) {
  if (length(names) > 0) {
    paste0(
      "The visits are too far apart to measure the rates of ",
      listing(names),
      ": any faster rates in the same ratio fit about as well. Their upper limits, and the stays ",
      "and numbers of entries that follow from them, are not from the data. Report state ",
      "probabilities at the visits, or merge these states."
    )
  }
}
