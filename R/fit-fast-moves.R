# Finds moves back and forth that are too fast for the visits to measure.
#
# If subjects move between two states at rates that sum to q, the states at the ends of an interval
# of length d have the correlation exp(-q d). The sum of its squares over the intervals is about the
# likelihood ratio statistic against infinite rates. Where that is not significant, the data give
# the rates no upper limit. The same holds for a group of subjects with a coefficient of its own.

# The number of rows, and of lengths of interval, on which the rates are judged.
fast_move_rows <- 200

# The names of the transitions whose rates have no upper limit. Exact times show every move. With a
# duration or a latent variable there is no single rate, and one that is known or shared with other
# transitions is bounded by that.
too_fast_transitions <- function(fit) {
  model <- fit$model
  moves <- model$process$transitions
  uses <- coefficient_uses(model$layout)
  predictors <- predictors_of(model, "intensity")
  # The columns that no penalty and no other transition restrains.
  free <- lapply(predictors, function(predictor) {
    smooths <- model$blocks[[predictor$block]]$smooths
    without(which(uses[predictor$index] == 1), unlist(lapply(smooths, `[[`, "columns")))
  })
  is_free <- lengths(free) > 0
  names <- ifelse(is_free, paste(moves$from, moves$to), NA)
  reverse <- replace(match(paste(moves$to, moves$from), names), !is_free, NA)
  has_one_rate <- length(unrecorded_columns(model)) == 0 && !is_singular(model)
  if (all(is.na(reverse)) || model$totals$exact || !has_one_rate) {
    return(NULL)
  }
  outline <- outline_of(model)
  later <- which(outline$elapsed > 0)
  frame <- take_rows(outline$frame, spread_rows(later, fast_move_rows))
  gaps <- spread_rows(sort(outline$elapsed[later]), fast_move_rows)
  rates <- exp(linear_predictors(model, "intensity", frame, fit$coefficients))
  intervals <- (model$totals$rows - model$totals$subjects) / nrow(frame)
  # Whether some coefficient of transition `k` rests only on the fastest rows, which together say
  # nothing.
  is_unbounded <- function(k) {
    totals <- rates[, k] + rates[, reverse[k]]
    distinct <- sort(unique(totals), decreasing = TRUE)
    each <- intervals * colMeans(exp(-2 * outer(gaps, distinct)))
    statistics <- cumsum(each * tabulate(match(totals, distinct)))
    is_telling <- !totals %in% distinct[statistics < stats::qchisq(0.95, 1)]
    if (all(is_telling)) {
      return(FALSE)
    }
    design <- design_matrix(model$blocks[[predictors[[k]]$block]], frame)[, free[[k]], drop = FALSE]
    qr(design[is_telling, , drop = FALSE])$rank < qr(design)$rank
  }
  unbounded <- Filter(is_unbounded, which(!is.na(reverse)))
  moves$name[unbounded[reverse[unbounded] %in% unbounded]]
}

describe_fast_moves <- function(names) {
  if (length(names) > 0) {
    paste0(
      "The visits are too far apart to measure the rates of ",
      listing(names),
      ", in all subjects or in some group: any faster rates in the same ratio fit about as well. ",
      "Their upper limits, and the hazard ratios, stays and numbers of entries that follow from ",
      "them, are not from the data. Report state probabilities at the visits, or merge these ",
      "states."
    )
  }
}

# Repeats the warning, for a result that needs the rates themselves and not only their ratio.
warn_of_fast_moves <- function(object) {
  if (length(object$faults$fast) > 0) {
    warn("fast", "%s", describe_fast_moves(object$faults$fast))
  }
}
