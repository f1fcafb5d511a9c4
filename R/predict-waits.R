# The mean and the quantiles of a time to arrive, from the curve of the chance of still waiting.

# A pilot's waits, as shares of the span of the data. They are closest where quantiles usually lie.
pilot_waits <- 2^c(-24:-9, -32:16 / 4, 5:11)

# A pilot only has to find the step that holds a quantile.
pilot_slack <- 100

# Draws of a quantile lie within this `factor` of the cumulative risk at the estimate. So many more
# `points` in the pilot's step that holds it make the interpolation as accurate as the curve.
near_quantile <- c(factor = exp(2), points = 9)

# For each starting row of the average of a `population`: the `estimate`; its `values` at the
# coefficients of the `intervals`, or else their `spread`; and the chance of arriving `beyond` the
# data.
waiting_times <- function(population, object, question, intervals) {
  model <- object$model
  is_goal <- passage_goal(model$process, population, question$to)
  follow <- waiting_curves(object, population, is_goal, question$pass)
  end <- last_time(model) - mean(population$start)
  waits <- rep(list(c(time_span(model) * pilot_waits, end)), nrow(population$from))
  pilots <- follow(waits, NULL, slack = pilot_slack)
  is_delta <- identical(intervals$method, "delta")
  # The delta method's limits for a quantile are where those for the chance of waiting cross it.
  is_crossed <- is_delta && is.null(question$contrast)
  waits <- lapply(pilots, function(own) {
    c(passage_waits(own, question$probs), if (is_delta) own$waits)
  })
  misses <- can_miss(model$process, population, is_goal)
  Map(pilots, follow(waits, intervals, is_crossed), misses, f = function(pilot, curve, can_miss) {
    means <- mean_waits(
      curve$time,
      model,
      is_delta,
      is_crossed && !intervals$keeps_draws && !can_miss
    )
    values <- do.call(rbind, c(list(means), lapply(question$probs, crossing_times, curve)))
    waiting <- c(1, pilot$chance)[c(findInterval(end, pilot$waits), length(pilot$waits)) + 1]
    found <- list(estimate = values[, 1], beyond = waiting[1] - waiting[2] * is.infinite(means[1]))
    others <- values[, -1, drop = FALSE]
    c(found, if (is_crossed) list(spread = t(others)) else list(values = others))
  })
}

# The mean, for each column of the `time` waited. If only the intensities make it infinite, it
# `has_floor`: the lower limit of the time waited by any horizon.
mean_waits <- function(time, model, is_delta, has_floor) {
  last <- nrow(time)
  means <- as_lifetime(time[last - 1, ], time[last, ], time_span(model))
  if (!is_delta) {
    return(means)
  }
  if (is.finite(means[1])) time[last, ] else replace(means + Inf, 2 * has_floor, max(time[, 2]))
}

# Whether each state ends the wait. By default, all do but the one that it starts in.
passage_goal <- function(process, population, to) {
  from <- match(unique(c(population$from)), process$states)
  if (is.null(to) && (anyNA(from) || length(from) > 1)) {
    abort("argument", "The start is not one known state, so there is none to leave. Give `to`.")
  }
  if (is.null(to)) seq_along(process$states) != from else seq_along(process$states) %in% to
}

# A function of the intervals, and of some waits for each starting row. For those `waits` and two
# late ones, each row gets the `chance` of still waiting and the `time` waited: the estimate, and
# then its spread or its values.
waiting_curves <- function(object, population, is_goal, pass) {
  model <- object$model
  blocked <- is_goal[moves_of(model$process)$from]
  own <- new_pass(model$process, cbind(!is_goal, 0), cbind(0, !is_goal), blocked = blocked)
  pass[names(own)] <- own
  latest <- max(population$start)
  late <- late_times(model, latest) - latest
  function(waits, intervals, is_spread = FALSE, slack = 1) {
    pass$slack <- slack
    # Waits that differ must still differ once a start is added.
    wanted <- lapply(waits, function(own) c((latest + own[own < late[1]]) - latest, late))
    waits <- sort(unique(unlist(wanted)))
    waits <- waits[waits > 0]
    sums <- average_sums(object, pass, population, function(start) start + waits, intervals)
    found <- sums$sides[[1]]
    others <- found$values
    if (is_spread) {
      spread <- found_in_average(sums, model$process, pass, population, intervals, NULL)$spread
      others <- t(matrix(spread, ncol = nrow(others)))
    }
    values <- cbind(found$estimate, others)
    lapply(seq_along(wanted), function(row) {
      own <- which(waits %in% wanted[[row]])
      at <- function(output) {
        values[output + 2 * (row - 1 + length(wanted) * (own - 1)), , drop = FALSE]
      }
      list(waits = waits[own], chance = at(1), time = at(2))
    })
  }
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

# The pilot's times anywhere near a quantile, for the draws, and many more next to it.
passage_waits <- function(pilot, probs) {
  risk <- -log(pmax(pilot$chance[, 1], tiny_chance))
  unlist(lapply(-log1p(-as.numeric(probs)), function(wanted) {
    before <- min(max(which(risk < wanted), 1), length(risk) - 1)
    c(
      pilot$waits[abs(log(pmax(risk, tiny_chance) / wanted)) < log(near_quantile[["factor"]])],
      exp(seq(
        log(pilot$waits[before]),
        log(pilot$waits[before + 1]),
        length.out = near_quantile[["points"]]
      ))
    )
  }))
}

# When each column of the chance of still waiting first falls to 1 - `prob`. The interpolation is
# exact for a Weibull time.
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
