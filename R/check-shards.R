# The rows that a check reads: the fit's own, those that stayed on its workers, or a second cohort.

# The most, in standard errors, that the workers' rows may move the estimate and still be taken for
# those of the fit. After a defect correction, the fit's own gradient is right only to the accuracy
# that a `refined` grid promises.
same_rows <- c(fixed = 1e-3, refined = 0.02)

# The shards that a check sums over. Any on workers last until the calling function ends.
local_check_shards <- function(object, workers, newdata = NULL, caller = parent.frame()) {
  model <- object$model
  if (!is.null(newdata)) {
    inform_of_idle(c(workers = !is.null(workers)), "`newdata` has the rows")
    return(single_shard(history = read_cohort(model, newdata), data = newdata))
  }
  if (has_rows(model) || is.null(workers)) {
    inform_of_idle(c(workers = !is.null(workers)), "the fit has its own rows")
    return(single_shard(history = rows_of(model, "Give their cluster as `workers`.")))
  }
  if (is.null(model$source)) {
    abort("rows", "This fit does not name its data on the workers. Fit it again.")
  }
  shards <- local_worker_shards(workers, model$source, caller)
  over_shards(shards, find_shard_data, model$source)
  # Any message or warning from reading the rows was given when the model was fitted.
  sums <- suppressMessages(suppressWarnings(over_shards(shards, reread_shard, model)))
  check_same_rows(object, shards, pool_totals(sums))
  # There is no search to resume.
  shards$reached <- NULL
  shards
}

# The model, with the sums that describe a second cohort's rows in place of its own.
with_cohort_totals <- function(model, history) {
  totals <- totals_of(history)
  # The tables of a basis must cover both.
  totals$times <- range(totals$times, model$totals$times)
  replace(model, "totals", list(totals))
}

reread_shard <- function(shard, model) {
  sums <- read_shard(shard, model, model$process$states, fitted_variables(model))
  take_levels(shard, model$outline$frame)
  shard$history <- with_crude_durations(shard$history, model$duration) |>
    divide_weights(model$weight_scale)
  sums
}

check_same_rows <- function(object, shards, totals) {
  working <- object$working
  evaluation <- if (totals$rows == object$n) {
    unless_failed(evaluate_model(shards_problem(shards, object$model, object$control), working))
  }
  shift <- if (!is.null(evaluation)) {
    crossprod(working$root, evaluation$gradient - working$gradient)
  } else {
    Inf
  }
  if (sum(shift^2) > same_rows[[1 + is_refined(object$model$grid)]]^2 * object$control$unit) {
    abort(
      "data",
      "The rows of `%s` on these workers are not those of the fit: %s. Fit them again.",
      shards$source,
      if (is.null(evaluation)) {
        paste(totals$rows, "are usable, against", object$n)
      } else {
        "values differ"
      }
    )
  }
}
