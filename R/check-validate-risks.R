# The predictions that validate_predictions() scores, each from what was known at its start.

# The fit (`object`), the `history` that it is validated on, the `target`, each subject's time in
# `starts` and, by horizon, in `ends`; and the `risks` and `indices` of `predicted_risks()`. With
# `folds`, which are kept, they are cross-validated.
new_predictions <- function(object, history, target, folds, workers) {
  model <- object$model
  starts <- prediction_starts(history, target, model)
  ends <- do.call(cbind, lapply(target$horizons, subject_times, history = history, target, model))
  check_followed(history, starts, ends, target, model)
  warn_again(object)
  inform_if_held(object)
  warn_if_outside(cbind(starts, ends)[!is.na(starts), ], model)
  if (is.null(folds)) {
    predicted <- predicted_risks(object, history, target, starts, ends)
  } else {
    predicted <- cross_validated_risks(object, folds, target, starts, ends, workers)
    history <- take_subjects(history, predicted$is_predicted)
    starts <- starts[predicted$is_predicted]
    ends <- ends[predicted$is_predicted, , drop = FALSE]
  }
  c(
    list(object = object, history = history, target = target, starts = starts, ends = ends),
    predicted[c("risks", "indices")],
    list(folds = folds)
  )
}

# Refuses a horizon unless somebody is followed from their start until then.
check_followed <- function(history, starts, ends, target, model) {
  if (all(is.na(starts))) {
    abort(
      "newdata",
      "No subject is being followed at the `landmark`, %s.",
      show_times(target$landmark, target$clock)
    )
  }
  exits <- history$time[is_last(history)] + time_margin(model)
  for (k in seq_along(target$horizons)) {
    horizon <- show_times(target$horizons[k], target$clock)
    is_ahead <- (starts + time_margin(model) < ends[, k]) %in% TRUE
    if (!any(is_ahead)) {
      hint <- if (!target$since_entry) {
        " To count it from each first row, give `since_entry = TRUE`."
      }
      abort("newdata", "No subject enters before the `horizon`, %s.%s", horizon, hint)
    }
    if (!any(is_ahead & exits >= ends[, k])) {
      abort(
        "newdata",
        "No subject is followed until the `horizon`, %s. Choose an earlier one.",
        horizon
      )
    }
  }
}

# For each subject, the time from which they are predicted: that of their first row, or the
# landmark. It is NA for those who are not being followed then.
prediction_starts <- function(history, target, model) {
  entry <- history$time[is_entry(history)]
  if (is.null(target$landmark)) {
    return(entry)
  }
  landmark <- subject_times(history, target$landmark, target, model)
  is_followed <- entry <= landmark + time_margin(model) & landmark < history$time[is_last(history)]
  replace(landmark, !is_followed, NA)
}

# One `time` of the target, for each subject. Rows that the data put at that very time come before
# it, even if rounding or the breaking of a tie has moved them.
subject_times <- function(history, time, target, model) {
  times <- time + history$time[is_entry(history)] * target$since_entry
  reached <- which(given_times(history) <= times[history$subject] + time_margin(model))
  latest <- replace(times, history$subject[reached], history$time[reached])
  pmax(times, latest)
}

# The predictions for the subjects of a `history`, who have these `starts` and a column of `ends`
# for each horizon:
#
# risks    A matrix like the `ends`, with NA where there is nothing to predict.
# indices  For each row and transition, what the covariates add to the log intensity.
predicted_risks <- function(object, history, target, starts, ends) {
  predicted <- list(
    risks = array(NA_real_, dim(ends)),
    indices = prognostic_indices(object, history)
  )
  subjects <- which(starts < apply(ends, 1, max))
  if (length(subjects) == 0) {
    return(predicted)
  }
  object <- for_request(object, target$request, NULL)
  followed <- take_subjects(history, seq_along(starts) %in% subjects)
  past <- history_until(followed, starts[subjects], object$model$process)
  population <- ending_population(object, past)
  for (rows in same_values(population$start)) {
    # Those who start together have the same horizons.
    times <- ends[subjects[rows[1]], ]
    is_ahead <- times > starts[subjects[rows[1]]] + time_margin(object$model)
    if (any(is_ahead)) {
      group <- take_population(population, rows)
      part <- prediction_parts(object, target$request, group, times[is_ahead], NULL, FALSE, NULL)[[
        1
      ]]
      predicted$risks[subjects[rows], is_ahead] <- matrix(part$estimate, length(rows), byrow = TRUE)
    }
  }
  predicted$risks[subjects[is_outcome_settled(object, past, target)], ] <- NA
  predicted
}

# The rows up to each subject's start. If that falls between rows, a last one says that no death
# had been reported by then.
history_until <- function(history, starts, process) {
  wanted <- list(subject = seq_along(starts), time = starts)
  added <- add_unobserved(history, wanted, length(process$states))
  longer <- added$history
  longer$sets[[length(longer$sets)]] <- without(seq_along(process$states), process$death)
  take_history(longer, longer$time <= starts[longer$subject])
}

# Whether each subject, in any state that their last recorded row allows, has had the outcome
# already, cannot have it, or cannot escape it.
is_outcome_settled <- function(object, past, target) {
  is_added <- past$recorded[is_last(past)] == length(past$sets)
  is_single <- tabulate(past$subject) == 1
  longer <- with_one_more_row(object, past, which(is_last(past))[is_single])
  rows <- which(is_last(longer)) - (is_added | is_single)
  chances <- decode_history(object, longer)$probabilities[rows, , drop = FALSE]
  is_possible <- chances > sure_within
  is_reachable <- is_possible %*% is.finite(path_lengths(object$model$process)) > 0
  count <- function(states, columns) rowSums(states[, columns, drop = FALSE])
  count(is_reachable, target$set) == 0 |
    count(if (target$type == "ever") is_possible else is_reachable, -target$set) == 0
}

# The log intensities on each row, with both clocks held, so that they differ only by the
# covariates.
prognostic_indices <- function(object, history) {
  model <- object$model
  frame <- history$frame
  frame[[1]] <- rep(mean(model$totals$times), nrow(frame))
  frame <- with_duration_column(frame, model, mean_interval(model$totals))
  linear_predictors(model, "intensity", frame, coef(object))
}

# As `predicted_risks()` for the fit's own subjects, each from a refit without their fold. It says
# who `is_predicted`, as a refit may fail.
cross_validated_risks <- function(object, folds, target, starts, ends, workers) {
  history <- object$model$history
  matrices <- block_matrices(object$model)
  numbers <- seq_len(max(folds))
  parts <- map_refits(
    numbers,
    held_out_risks,
    workers,
    object,
    matrices,
    folds,
    target,
    starts,
    ends
  )
  failed <- as.integer(names(refit_failures(parts)))
  parts <- parts[without(numbers, failed)]
  is_predicted <- !folds %in% failed
  # The parts are stacked fold by fold, and go back into the order of the subjects or rows.
  stacked <- function(field, folds) {
    values <- do.call(rbind, lapply(parts, `[[`, field))
    values[order(order(folds[!folds %in% failed])), , drop = FALSE]
  }
  list(
    risks = stacked("risks", folds),
    indices = stacked("indices", folds[history$subject]),
    is_predicted = is_predicted
  )
}

held_out_risks <- function(fold, object, matrices, folds, target, starts, ends) {
  is_out <- folds == fold
  predicted_risks(
    refit_without(fold, object, matrices, folds),
    take_subjects(object$model$history, is_out),
    target,
    starts[is_out],
    ends[is_out, , drop = FALSE]
  )
}
