# Solves a request for a population, and lays out the rows of its result.

# The columns of the result, in parts: one for all the profiles, or for each average. Intensities
# have one for each start.
prediction_parts <- function(object, request, population, times, intervals, average, contrast) {
  model <- object$model
  solved <- solved_fit(object, request)
  if (request$type == "next") {
    population <- each_side(population, stopped_population, model)
  }
  # `run(pass, intervals)` solves for `whom`. The rows show these `numbers`, and the `start` and
  # `from` that are `shown`.
  as_rows <- function(run, whom, shown, clock, numbers) {
    result <- with_fallback_limits(solved, intervals, function(intervals) {
      over_passes(request, function(pass) run(pass, intervals))
    })
    if (clock$is_lifetime) {
      size <- length(request$labels) * nrow(shown$from)
      result <- take_limits(result, model, request, clock, size, !is.null(contrast), intervals)
      check_finite_totals(result$endless, solved, request, whom)
      result$endless <- NULL
    }
    is_rate <- request$type == "intensity" && is.null(contrast)
    first <- min(times) + request$is_horizon * min(whom$start)
    if (is_rate && is_singular_at(first, model, whom$profiles)) {
      result <- lapply(Filter(length, result), as_limits, model)
    }
    prediction_rows(result, model, request, shown, clock, numbers, isTRUE(intervals$keeps_draws))
  }
  if (average) {
    clock <- request_clock(model, request, times, max(population$start))
    numbers <- seq_along(population$groups)
    bands <- if (isTRUE(intervals$joins_profiles)) list(numbers) else numbers
    return(lapply(bands, function(numbers) {
      groups <- population$groups[numbers]
      run <- function(pass, intervals) {
        group_results(solved, pass, groups, clock$times_from, intervals, contrast)
      }
      as_rows(run, population, as_profiles(groups), clock, numbers)
    }))
  }
  rows <- which(request$is_horizon | population$start <= max(times))
  together <- if (request$type == "intensity") same_values(population$start) else list(rows)
  lapply(together, function(rows) {
    group <- take_population(population, rows)
    clock <- request_clock(model, request, times, group$start)
    run <- function(pass, intervals) {
      predict_each(solved, pass, group, clock$times_from, intervals, contrast)
    }
    columns <- as_rows(run, group, group, clock, rows)
    is_early <- columns$time < columns$start
    if (any(is_early)) lapply(columns, `[`, !is_early) else columns
  })
}

# The population at the first of the `times`, which may count from each start (`is_horizon`).
intensity_population <- function(population, model, times, is_horizon) {
  if (all(population$from %in% model$process$states[model$process$absorbing])) {
    abort("argument", "No transition leaves the states in `from`.")
  }
  each_side(population, function(side) {
    side$profiles <- moved_on(side$profiles, model, min(times) - if (is_horizon) 0 else side$start)
    if (any(unlist(side$profiles[model$duration$name]) < 0)) {
      template <- "`times` must not be before the state was entered, at `start` less `%s`."
      abort("newdata", template, model$duration$name)
    }
    if (!is_horizon) {
      side$start[] <- min(times)
    }
    side
  })
}
