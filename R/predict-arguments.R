# Checks the arguments of a prediction against each other.

# Refuses arguments for the start that contradict each other. `given` is as for `read_subjects()`.
check_starting_arguments <- function(request, given) {
  has <- function(...) any(lengths(given[c(...)]) > 0)
  if (!is.null(given$history) && has("newdata", "start", "from", "initial")) {
    abort(
      "argument",
      "`history` takes the place of `newdata`, `start`, `from` and `initial`. Leave those out."
    )
  }
  if (has("reference_from") && (has("history") || request$type == "intensity")) {
    abort("argument", "`reference_from` does not apply to intensities, or with a `history`.")
  }
  if (request$type == "intensity" && has("initial", "history")) {
    abort(
      "argument",
      "Intensities are out of one known state, so `initial` and `history` do not apply."
    )
  }
}

# The kind of contrast, "difference" or "ratio", or NULL if there is no reference.
read_contrast <- function(contrast, reference) {
  chosen <- check_choice(contrast, "contrast", c("difference", "ratio"))
  if (is.null(reference) && length(contrast) == 1) {
    abort("argument", "`contrast` needs a `reference` to compare with.")
  }
  if (!is.null(reference)) chosen
}

# As `new_intervals()`, with their coefficients as Rust takes them (`draws`). NULL if the `count` of
# draws is 0. This is also where a doubtful fit says so again.
prediction_intervals <- function(
  object,
  level,
  interval,
  count,
  keeps_draws,
  simultaneous = FALSE
) {
  if (is_moved(object) && isFALSE(keeps_draws)) {
    return(NULL)
  }
  least <- as.numeric(check_flag(keeps_draws, "draws"))
  count <- if (!is.null(count)) check_draws(count, "n.sim", least)
  warn_again(object)
  inform_if_held(object)
  if (identical(count, 0L)) {
    check_fraction(level, "level")
    if (!is.null(interval) || !isFALSE(simultaneous)) {
      abort(
        "argument",
        "`n.sim = 0` means no interval, so leave out `interval` and `simultaneous`."
      )
    }
    return(NULL)
  }
  intervals <- new_intervals(object, level, interval, count, keeps_draws, simultaneous)
  if (length(object$weak) > 0) {
    inform(
      "identifiability",
      c(
        "The data do not identify %s. Intervals take that as known, so those of a result that ",
        "rests on it are too narrow. A `prior` gives it a range."
      ),
      listing(ticked(object$weak), 4)
    )
  }
  draws <- stack_coefficients(object$model, intervals$coefficients)
  c(intervals, list(draws = draws, joins_profiles = FALSE))
}

# Sets `joins_profiles` in the `intervals` if a simultaneous band is asked for at a single time. The
# band then runs across the profiles, or the groups, in place of time.
with_curves <- function(intervals, population, times, average) {
  is_one <- average && length(population$groups) == 1
  if (!isTRUE(intervals$is_simultaneous) || is_one || length(unique(times)) > 1) {
    return(intervals)
  }
  if (!average && length(unique(population$start)) > 1) {
    abort("argument", "A `simultaneous` band across profiles needs them all to have one `start`.")
  }
  replace(intervals, "joins_profiles", TRUE)
}

# The default number of times in a prediction. Fifty steps make a plotted curve look smooth.
curve_times <- 51

prediction_times <- function(model, request, times, start, average) {
  earliest <- if (average) max(start) else min(start)
  times <- times %||% seq(earliest, last_time(model), length.out = curve_times)
  endless <- endless_times(times)
  finite <- if (length(endless) > 0) times[-endless] else times
  values <- rep(Inf, length(times))
  if (length(endless) == 0 || length(finite) > 0) {
    values[!seq_along(values) %in% endless] <- read_times(finite, model, "`times`")
  }
  if (request$type %in% rate_types && length(endless) > 0) {
    abort("newdata", "For intensities and hazards, `times` must be finite.")
  }
  if (request$type == "intensity") {
    start <- earliest <- min(values)
  }
  check_after_start(values, start, earliest, model)
  if (is.null(request$ends) && !has_other_ranges(model)) {
    warn_if_outside(c(start, values[is.finite(values) | depends_on_time(model)]), model)
  }
  values
}

# The positions of any `times` that are infinite.
endless_times <- function(times) {
  is_plain <- is.numeric(times) && !inherits(times, timed_classes)
  if (is_plain || inherits(times, c("Date", "POSIXct", "difftime"))) which(as.numeric(times) == Inf)
}

# The lengths of time in `horizon`, in the model's unit. They take the place of `times`.
read_horizon <- function(model, request, horizon, times, start) {
  if (!is.null(times)) {
    abort("argument", "Give `times` or `horizon`, and not both.")
  }
  horizon <- horizon_lengths(horizon, model$clock)
  if (request$type %in% rate_types && any(horizon == Inf)) {
    abort("newdata", "For intensities and hazards, `horizon` must be finite.")
  }
  if (is.null(request$ends) && !has_other_ranges(model)) {
    ends <- outer(range(start), horizon[is.finite(horizon) | depends_on_time(model)], `+`)
    warn_if_outside(c(if (request$type != "intensity") start, ends), model)
  }
  horizon
}

horizon_lengths <- function(horizon, clock) {
  if (inherits(horizon, timed_classes) && !inherits(horizon, c("Date", "POSIXt"))) {
    horizon <- as_amount(horizon, clock, "horizon")
  }
  if (!is.numeric(horizon) || length(horizon) == 0 || !isTRUE(all(horizon >= 0))) {
    abort("argument", "`horizon` must be lengths of time, zero or more. For dates, give `times`.")
  }
  as.numeric(horizon)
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
  count <- if (average) length(population$groups) else nrow(population$profiles)
  together <- if (isTRUE(intervals$joins_profiles)) count else 1
  copies <- if (isTRUE(intervals$keeps_draws)) spread_size(intervals) else 1
  check_limit("values", results * together * max(NROW(intervals$draws), copies), "values", remedy)
  check_limit("rows", results * copies * count, "rows", remedy)
}
