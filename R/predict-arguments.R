# Checks the arguments of a prediction against each other.

check_starting_arguments <- function(request, newdata, start, from, initial, history) {
  if (!is.null(history) && length(c(newdata, start, from, initial)) > 0) {
    abort(
      "argument",
      "`history` takes the place of `newdata`, `start`, `from` and `initial`. Leave those out."
    )
  }
  if (request$type == "intensity" && !(is.null(initial) && is.null(history))) {
    abort(
      "argument",
      "Intensities are out of one known state, so `initial` and `history` do not apply."
    )
  }
}

# NULL without a reference.
read_contrast <- function(contrast, reference) {
  chosen <- check_choice(contrast, "contrast", c("difference", "ratio"))
  if (is.null(reference) && length(contrast) == 1) {
    abort("argument", "`contrast` needs a `reference` to compare with.")
  }
  if (!is.null(reference)) chosen
}

# The drawn `coefficients`, the same as Rust takes them (`draws`), and the `levels` of the interval,
# or none if every draw is to be kept. This is also where a doubtful fit says so again.
prediction_intervals <- function(object, count, level, keeps_draws) {
  count <- check_draws(count, "n.sim", as.numeric(check_flag(keeps_draws, "draws")))
  levels <- tail_levels(check_fraction(level, "level"))
  warn_again(object)
  inform_if_held(object)
  coefficients <- if (count > 0) posterior_draws(object, count)
  list(
    coefficients = coefficients,
    draws = if (count > 0) stack_coefficients(object$model, coefficients, split = TRUE),
    levels = if (!keeps_draws) levels
  )
}

prediction_times <- function(model, request, times, start, average) {
  earliest <- if (average) max(start) else min(start)
  times <- times %||% seq(earliest, max(model$history$time), length.out = 51)
  endless <- if (
    is.numeric(times) &&
      !inherits(times, timed_classes) ||
      inherits(times, c("Date", "POSIXct", "difftime"))
  ) {
    which(as.numeric(times) == Inf)
  }
  finite <- if (length(endless) > 0) times[-endless] else times
  values <- rep(Inf, length(times))
  if (length(endless) == 0 || length(finite) > 0) {
    values[!seq_along(values) %in% endless] <- read_times(finite, model, "`times`")
  }
  if (request$type == "intensity") {
    if (length(endless) > 0) {
      abort("newdata", "For intensities, `times` must be finite.")
    }
    start <- earliest <- min(values)
  }
  check_after_start(values, start, earliest, model)
  if (is.null(request$ends)) {
    warn_if_outside(c(start, values[is.finite(values) | depends_on_time(model)]), model)
  }
  values
}

check_after_start <- function(times, start, earliest, model) {
  if (
    min(times) < earliest &&
      (all(start == earliest) || earliest > min(start)) ||
      max(times) < earliest
  ) {
    abort(
      "newdata",
      "`times` must not be before `start`, which is %s.",
      format(from_time(earliest, model$clock))
    )
  }
  if (max(times) < max(start)) {
    inform(
      "time",
      "There are no results for %s whose start is after all of `times`.",
      counted(sum(start > max(times)), "profile")
    )
  }
}

check_prediction_size <- function(request, population, times, intervals, average) {
  results <- as.numeric(length(unique(times))) * nrow(population$from) * length(request$labels)
  remedy <- "Ask for fewer profiles, times, starting states or draws at once."
  check_limit("values", results * NROW(intervals$draws), "values", remedy)
  copies <- if (is.null(intervals$levels)) nrow(intervals$draws) else 1
  check_limit(
    "rows",
    results * copies * if (average) 1 else nrow(population$profiles),
    "rows",
    remedy
  )
}
