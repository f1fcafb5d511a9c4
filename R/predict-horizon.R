# Lifetime horizons. Infinity stands for two very late times, at which a finite result is the same.

# The two late times lie 2^`late_doublings()` spans of the data beyond the data. A normal latent
# variable makes some subjects far slower, so it needs later times. For a start far beyond the data,
# the span is at least `least_late_span` times its distance.
late_doublings <- function(model) c(12, 14) + 10 * (length(model$process$latent$normals) > 0)
least_late_span <- 2^-10

late_times <- function(model, start) {
  last <- max(start, last_time(model))
  last +
    2^late_doublings(model) * max(time_span(model), (last - last_time(model)) * least_late_span)
}

# The distinct finite `times`, then any late ones, and where each time `asked` for is among them.
prediction_clock <- function(model, times, start) {
  distinct <- sort(unique(times))
  late <- if (any(times == Inf)) late_times(model, max(start, distinct[is.finite(distinct)]))
  stops <- c(distinct[is.finite(distinct)], late)
  list(
    times = stops,
    given = times,
    asked = match(times, stops, length(stops)),
    is_lifetime = !is.null(late)
  )
}

# The clock of a `request` for those with these `starts`. `times_from(start)` gives the times of one
# of them, with its start in place of any that is earlier.
request_clock <- function(model, request, times, starts) {
  latest <- max(starts)
  if (!request$is_horizon) {
    clock <- prediction_clock(model, times[times >= min(starts)], latest)
    return(c(clock, times_from = function(start) pmax(clock$times, start)))
  }
  clock <- prediction_clock(model, latest + times, latest)
  waits <- times[match(clock$times, clock$given)]
  waits <- ifelse(is.na(waits), clock$times - latest, waits)
  c(clock, list(horizons = times, times_from = function(start) start + waits))
}

# The change between the two late times that a forecast's error could explain: these fractions of
# the result's `size` and of its `scale`. A result that changes more has no limit.
late_change <- list(size = 1e-4, scale = 1e-7)

# The values at the later time, infinite if they have changed since the earlier.
as_lifetime <- function(earlier, later, scale) {
  grows <- which(abs(later - earlier) > late_change$size * abs(earlier) + late_change$scale * scale)
  replace(later, grows, sign(later - earlier)[grows] * Inf)
}

# Replaces the `result` at the last time by its limit as time goes to infinity. `size` is the number
# of values for one time. The labels of those that are infinite are added as `endless`.
take_limits <- function(result, model, request, clock, size, is_contrast, intervals) {
  count <- length(clock$times)
  scale <- if (request$type == "stay" && !is_contrast) time_span(model) else 1
  at_limit <- function(values) {
    profiles <- length(result$estimate) / size / count
    dim(values) <- c(length(values) / count / profiles, count, profiles)
    values[, count, ] <- as_lifetime(values[, count - 1, ], values[, count, ], scale)
    c(values)
  }
  result$estimate <- at_limit(result$estimate)
  if (identical(intervals$method, "draws")) {
    result$spread <- at_limit(result$spread)
  } else if (!is.null(intervals)) {
    # The delta method is about the estimate, so its results are infinite just where that is.
    centres <- rep(result$estimate, each = spread_size(intervals))
    result$spread <- ifelse(is.infinite(centres), centres, result$spread)
  }
  last <- matrix(result$estimate, size * count)[size * (count - 1) + seq_len(size), ]
  result$endless <- request$labels[rowSums(is.infinite(matrix(last, length(request$labels)))) > 0]
  result
}

# A transition has faded if its late intensity, times the time since the data ended, is below this
# expected number of moves.
fading_moves <- 20

fading_transitions <- function(object, request, population) {
  model <- object$model
  late <- late_times(model, max(population$start, first_time(model), na.rm = TRUE))[1]
  population$start <- rep(late, nrow(population$profiles))
  frame <- typical_frame(population, model, late)
  frame <- with_duration_column(frame, model, late - last_time(model))
  frame[[1]] <- rep(late, nrow(frame))
  transitions <- moves_of(model$process)$transition
  rates <- rowsum(
    t(move_rates(object, request, frame))[seq_along(transitions), , drop = FALSE],
    transitions
  )
  fades <- rates * (late - last_time(model)) < fading_moves
  # A state with another way out holds nobody.
  from <- model$process$transitions$from
  traps <- (rowsum(1 - fades, from) == 0)[as.character(from), , drop = FALSE]
  model$process$transitions$name[rowSums(if (any(traps)) traps else fades) > 0]
}

why_endless <- function(object, request, population) {
  process <- object$model$process
  if (!all(rowSums(is.finite(path_lengths(process))[, process$absorbing, drop = FALSE]) > 0)) {
    return("Some states lead to no absorbing state. Give finite `times`, or a `discount`.")
  }
  is_open <- !seq_along(process$transitions$from) %in%
    without(process$latent$shut, known_transitions(process))
  if (!all(process$transitions$from %in% process$transitions$from[is_open])) {
    return("Stayers never leave some state. Give finite `times`, a `discount`, or a `background`.")
  }
  fading <- fading_transitions(object, request, population)
  paste0(
    "Beyond the data ",
    if (length(fading) > 0) {
      paste("the intensity of", listing(fading), "falls")
    } else {
      "the intensities fall"
    },
    " away, so that absorption is not certain. Add the population's mortality from a life ",
    "table, as a `background` or in a scenario(): see life_table(). Or give finite `times`, or ",
    "`extrapolate = \"constant\"`."
  )
}

# Refuses results that are `endless`. The time spent dead is infinite, which needs no error unless
# it is part of a total.
check_finite_totals <- function(endless, object, request, population) {
  model <- object$model
  process <- model$process
  counts_dead <- request$type == "stay" && request$discount == 0
  if (counts_dead && !request$is_total) {
    endless <- without(endless, process$states[process$absorbing])
  }
  if (length(endless) == 0) {
    return(invisible())
  }
  rows <- length(process$states) + process$absorbing
  cause <- if (
    counts_dead && any(request$passes[[1]]$outputs[rows, match(endless, request$labels)] != 0)
  ) {
    "It counts the time in an absorbing state. Leave that out, or give a `discount`."
  } else {
    why_endless(object, request, population)
  }
  abort(
    "argument",
    "With `times = Inf`, the result for %s is infinite or has no limit. %s",
    listing(quoted(endless)),
    cause
  )
}
