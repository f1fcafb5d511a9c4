# The mean and the quantiles of a time to arrive, from the curve of the chance of still waiting.

# The waits at which a curve is first found, as shares of the span of the data. They are closest
# where quantiles usually lie. Rust adds more, until each quantile can be interpolated.
first_waits <- 2^c(-24:-9, -32:16 / 4, 5:11)

# For each starting row of the average of a `population`: the `estimate`; its `values` at the
# coefficients of the `intervals`, or else their `spread`; the chance of still being on the way
# `beyond` the data; and whether the mean is infinite only because an intensity `fades`.
waiting_times <- function(population, object, question, intervals) {
  model <- object$model
  is_goal <- passage_goal(model$process, population, question$to)
  end <- last_time(model) - mean(population$start)
  is_delta <- identical(intervals$method, "delta")
  # The delta method's limits for a quantile are where those for the chance of waiting cross it.
  is_crossed <- is_delta && is.null(question$contrast)
  curves <- waiting_curves(object, population, is_goal, question, end, intervals, is_crossed)
  Map(curves, can_miss(model$process, population, is_goal), f = function(curve, can_miss) {
    at_end <- which.min(abs(c(0, curve$waits) - end))
    has_floor <- is_crossed && !intervals$keeps_draws && !can_miss
    floor <- if (has_floor) c(0, curve$time[, 2])[at_end]
    means <- mean_waits(curve$time, model, is_delta, floor)
    values <- do.call(rbind, c(list(means), lapply(question$probs, crossing_times, curve)))
    waiting <- c(1, curve$chance[, 1])[c(at_end, length(curve$waits) + 1)]
    result <- list(
      estimate = values[, 1],
      beyond = waiting[1] - waiting[2] * can_miss,
      fades = is.infinite(means[1]) && !can_miss
    )
    others <- values[, -1, drop = FALSE]
    c(result, if (is_crossed) list(spread = t(others)) else list(values = others))
  })
}

# The mean wait, for each column of the `time` waited. If only the intensities make the mean
# infinite, its lower limit is the `floor`: that of the mean restricted to the span of the data. At
# a later horizon the delta method would take it as certain that some never arrive.
mean_waits <- function(time, model, is_delta, floor) {
  last <- nrow(time)
  means <- as_lifetime(time[last - 1, ], time[last, ], time_span(model))
  if (!is_delta) {
    return(means)
  }
  if (is.finite(means[1])) time[last, ] else replace(means + Inf, 2 * length(floor), floor)
}

# Whether each state ends the wait. By default, all do but the one that it starts in.
passage_goal <- function(process, population, to) {
  from <- match(unique(c(population$from)), process$states)
  if (is.null(to) && (anyNA(from) || length(from) > 1)) {
    abort("argument", "The start is not one known state, so there is none to leave. Give `to`.")
  }
  if (is.null(to)) seq_along(process$states) != from else seq_along(process$states) %in% to
}

# For each starting row: some `waits`, of which the last two are very late and one is that to the
# `end` of the data; the `chance` of still waiting; and the `time` waited. Each has the estimate,
# and then its spread (`is_spread`) or its values.
waiting_curves <- function(object, population, is_goal, question, end, intervals, is_spread) {
  model <- object$model
  blocked <- is_goal[moves_of(model$process)$from]
  waiting <- new_pass(model$process, cbind(!is_goal, 0), cbind(0, !is_goal), blocked = blocked)
  pass <- replace(question$pass, names(waiting), waiting)
  latest <- max(population$start)
  late <- late_times(model, latest) - latest
  kept <- c(end[end < late[1]], late)
  first <- time_span(model) * first_waits[length(question$probs) > 0]
  pass$waits <- list(
    probabilities = as.numeric(question$probs),
    first = c(first[first < late[1]], kept),
    kept = kept
  )
  sums <- average_sums(object, pass, population, function(start) start + late, intervals)
  solution <- sums$sides[[1]]
  others <- solution$values
  if (is_spread) {
    spread <- average_result(sums, model$process, pass, population, intervals, NULL)$spread
    others <- t(matrix(spread, ncol = nrow(others)))
  }
  values <- cbind(solution$estimate, others)
  rows <- nrow(population$from)
  lapply(seq_len(rows), function(row) {
    waits <- solution$waits_of_row[[row]]
    at <- function(output) {
      values[output + 2 * (row - 1 + rows * (match(waits, solution$waits) - 1)), , drop = FALSE]
    }
    list(waits = waits, chance = at(1), time = at(2))
  })
}

# Whether each starting row has a way never to arrive, so that its mean is infinite beyond doubt.
can_miss <- function(process, population, is_goal) {
  is_start <- apply(start_chances(population, length(is_goal)) > 0, 1:2, any)
  is_open <- !is_goal[process$transitions$from]
  if (!isFALSE(population$profiles[["stayer"]][1])) {
    is_open[without(process$latent$shut, known_transitions(process))] <- FALSE
  }
  process$transitions <- lapply(process$transitions, `[`, is_open)
  leads <- is.finite(path_lengths(process))
  is_trap <- rowSums(leads[, is_goal, drop = FALSE]) == 0
  c(crossprod(is_start, leads %*% is_trap)) > 0
}

# When each column of the chance of still waiting first falls to 1 - `prob`. The interpolation is
# linear in the complementary log-log against log time, so it is exact for a Weibull time.
crossing_times <- function(prob, curve) {
  heights <- log(-log(pmin(pmax(curve$chance, tiny_chance), 1 - .Machine$double.neg.eps)))
  wanted <- log(-log1p(-prob))
  passed <- max.col(t(rbind(heights >= wanted, TRUE)), "first") - 1
  before <- cbind(pmin(pmax(passed, 1), nrow(heights) - 1), seq_len(ncol(heights)))
  after <- cbind(before[, 1] + 1, before[, 2])
  logs <- log(curve$waits)
  share <- (wanted - heights[before]) / pmax(heights[after] - heights[before], negligible[["sums"]])
  ifelse(
    passed == nrow(heights),
    Inf,
    exp(logs[before[, 1]] + share * (logs[after[, 1]] - logs[before[, 1]]))
  )
}
