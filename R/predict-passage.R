#' Mean and median times to a state
#'
#' The time from `start` until first entering any of `to`, or by default until leaving `from`. It is
#' right when intensities change with time, and so depends on `start`.
#'
#' If the subject may never get there, as when death can come first, the mean is infinite, and so is
#' any quantile beyond the chance of arriving. For the time spent before then, use the `"stay"` of
#' [predict.splinemsm()]. A result that rests on times beyond the data gives a warning. For the
#' limits, see [intervals].
#'
#' @inheritParams predict.splinemsm
#' @param from A vector of starting states. By default, all that can be left and are not in `to`.
#' @param to A vector of states, or `NULL` for any other than `from`.
#' @param probs A numeric vector of the probabilities of the quantiles wanted. It may be empty.
#' @return A data frame with the columns `profile`, `from`, `quantity` (`"mean"`, `"50%"` and so
#'   on), `estimate`, `lower`, `upper` and `start`, and then the covariates. With `draws`, as in
#'   [predict.splinemsm()], `draw` follows `start`.
#' @examples
#' fit <- splinemsm(years ~ years + dage, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' passage(fit, data.frame(dage = c(20, 50)), from = 1)
#' passage(fit, data.frame(dage = 50), from = 1:2, to = 3, probs = c(0.25, 0.5))
#' @export
# nolint start: object_name_linter.
passage <- function(
  object,
  newdata,
  from,
  to = NULL,
  start,
  probs = 0.5,
  ...,
  level = 0.95,
  n.sim = 1000,
  draws = FALSE,
  extrapolate = c("model", "constant"),
  exclude = NULL,
  interval = NULL
) {
  # nolint end
  check_no_dots(...)
  object <- without_terms(check_fit(object), exclude)
  model <- object$model
  if (!is.numeric(probs %||% 0.5) || !isTRUE(all(probs > 0 & probs < 1))) {
    abort("argument", "`probs` must be numbers between 0 and 1.")
  }
  targets <- passage_targets(model$process, if (!missing(from)) from, to)
  newdata <- if (!missing(newdata)) newdata
  population <- profile_population(model, newdata, if (!missing(start)) start, NULL, NULL)
  inform_if_time_given(model, newdata, population$start)
  inform_of_held_covariates(model)
  intervals <- prediction_intervals(object, level, interval, if (!missing(n.sim)) n.sim, draws)
  if (!is.null(intervals)) {
    starts <- model$process$states[vapply(targets, `[[`, 1L, "from")]
    starts <- read_initial(model$process$states, starts, NULL)
    inform_of_thin_start(object, replace(population, names(starts), starts), Inf, FALSE)
  }
  local_progress("Predicting")
  cases <- expand.grid(target = seq_along(targets), profile = seq_along(population$start))
  alike <- first_alike(as_frame(c(population$profiles[-1], list(population$start))))
  key <- match(
    cases$target + length(targets) * alike[cases$profile],
    cases$target + length(targets) * cases$profile
  )
  found <- lapply(unique(key), function(case) {
    passage_of(
      object,
      take_population(population, cases$profile[case]),
      targets[[cases$target[case]]],
      probs,
      intervals,
      extrapolate
    )
  })[match(key, unique(key))]
  warn_if_beyond(max(vapply(found, `[[`, 1, "beyond")), model, extrapolate)
  passage_frame(found, cases, model, population, targets, probs, draws)
}

# For each starting state: its number, `from`, and whether each state `is_goal`.
passage_targets <- function(process, from, to) {
  states <- seq_along(process$states)
  to <- if (!is.null(to)) state_positions(to, process$states, "to")
  from <- if (is.null(from)) {
    without(states, c(process$absorbing, to))
  } else {
    state_positions(from, process$states, "from")
  }
  if (length(from) == 0 || any(from %in% c(to, process$absorbing))) {
    abort("argument", "`from` must be states that can be left, and are not in `to`.")
  }
  lapply(from, function(from) {
    list(from = from, is_goal = if (is.null(to)) states != from else states %in% to)
  })
}

# For one profile: the mean and the quantiles, as an `estimate` with its limits or in a column for
# each of the `draws`, and the chance of arriving `beyond` the data.
passage_of <- function(object, population, target, probs, intervals, extrapolate) {
  model <- object$model
  follow <- waiting_curves(object, population, target, extrapolate)
  start <- population$start
  end <- last_time(model)
  pilot <- follow(c(start + time_span(model) * 2^c(-24:-9, -32:16 / 4, 5:11), end), NULL)
  is_drawn <- identical(intervals$method, "draws")
  # The delta method's limits for a quantile are where those for the chance of waiting cross it.
  curve <- follow(
    start + c(passage_waits(pilot, probs), if (!is_drawn && !is.null(intervals)) pilot$waits),
    if (is_drawn) replace(intervals, "keeps_draws", TRUE) else intervals
  )
  values <- rbind(
    mean_waits(curve, model, intervals, can_miss(model$process, target)),
    do.call(rbind, lapply(probs, crossing_times, curve))
  )
  last <- length(pilot$waits)
  beyond <- c(1, pilot$chance)[findInterval(end - start, pilot$waits) + 1] -
    pilot$chance[last] * is.infinite(values[1, 1])
  draws <- values[, -1, drop = FALSE]
  limits <- if (is.null(intervals) || intervals$keeps_draws) {
    matrix(NA_real_, 2, nrow(values))
  } else if (is_drawn) {
    drawn_limits(draws, intervals$level)
  } else {
    t(draws)
  }
  list(
    estimate = values[, 1],
    lower = limits[1, ],
    upper = limits[2, ],
    draws = draws,
    beyond = beyond
  )
}

# A function of some times and the intervals. For those times and two late ones, it gives the
# `waits`, the `chance` of still waiting and the `time` waited: the estimate, and then its spread.
waiting_curves <- function(object, population, target, extrapolate) {
  model <- object$model
  process <- model$process
  waiting <- !target$is_goal
  blocked <- target$is_goal[process$transitions$from]
  request <- c(
    new_request(model, "stay", c("chance", "time"), NULL, extrapolate = extrapolate),
    new_pass(process, cbind(waiting, 0), cbind(0, waiting), blocked = blocked)
  )
  from <- process$states[target$from]
  population[c("initial", "from")] <- read_initial(process$states, from, NULL)
  late <- late_times(model, population$start)
  function(times, intervals) {
    times <- sort(unique(c(times[times > population$start & times < late[1]], late)))
    found <- predict_each(object, request, population, times, intervals, NULL)
    values <- t(rbind(found$estimate, matrix(as.numeric(found$spread), ncol = 2 * length(times))))
    list(
      waits = times - population$start,
      chance = values[c(TRUE, FALSE), , drop = FALSE],
      time = values[c(FALSE, TRUE), , drop = FALSE]
    )
  }
}

# Whether the diagram has a way never to arrive, so that the mean is infinite beyond doubt.
can_miss <- function(process, target) {
  process$transitions <- lapply(process$transitions, `[`, !target$is_goal[process$transitions$from])
  leads <- is.finite(path_lengths(process))
  any(leads[target$from, ] & rowSums(leads[, target$is_goal, drop = FALSE]) == 0)
}

# The mean, for each column of a `curve`.
mean_waits <- function(curve, model, intervals, can_miss) {
  last <- nrow(curve$time)
  means <- as_lifetime(curve$time[last - 1, ], curve$time[last, ], time_span(model))
  if (!identical(intervals$method, "delta")) {
    return(means)
  }
  if (is.finite(means[1])) {
    return(curve$time[last, ])
  }
  means[] <- Inf
  # If only the intensities make it infinite, it is at least the time waited by any horizon.
  if (can_miss || intervals$keeps_draws) means else replace(means, 2, max(curve$time[, 2]))
}

# The pilot's times anywhere near a quantile, for the draws, and many more next to it.
passage_waits <- function(pilot, probs) {
  risk <- -log(pmax(pilot$chance[, 1], 1e-300))
  unlist(lapply(-log1p(-as.numeric(probs)), function(wanted) {
    before <- min(max(which(risk < wanted), 1), length(risk) - 1)
    c(
      pilot$waits[abs(log(pmax(risk, 1e-300) / wanted)) < 2],
      exp(seq(log(pilot$waits[before]), log(pilot$waits[before + 1]), length.out = 9))
    )
  }))
}

# When each column of the chance of still waiting first falls to 1 - `prob`. The interpolation is
# exact for a Weibull time.
crossing_times <- function(prob, curve) {
  heights <- log(-log(pmin(pmax(curve$chance, 1e-300), 1 - 1e-16)))
  wanted <- log(-log1p(-prob))
  passed <- max.col(t(rbind(heights >= wanted, TRUE)), "first") - 1
  before <- cbind(pmin(pmax(passed, 1), nrow(heights) - 1), seq_len(ncol(heights)))
  after <- cbind(before[, 1] + 1, before[, 2])
  logs <- log(curve$waits)
  share <- (wanted - heights[before]) / pmax(heights[after] - heights[before], 1e-12)
  ifelse(
    passed == nrow(heights),
    Inf,
    exp(logs[before[, 1]] + share * (logs[after[, 1]] - logs[before[, 1]]))
  )
}

warn_if_beyond <- function(chance, model, extrapolate) {
  if (
    chance > 0.05 &&
      depends_on_time(model) &&
      check_choice(extrapolate, "extrapolate", c("model", "constant")) == "model"
  ) {
    warn(
      "extrapolation",
      c(
        "Up to %s%% are still on their way when the data end, so the mean and later quantiles are ",
        "an extrapolation. Compare `extrapolate = \"constant\"`."
      ),
      round(100 * chance)
    )
  }
}

passage_frame <- function(found, cases, model, population, targets, probs, keeps_draws) {
  quantities <- c("mean", paste0(100 * probs, "%", recycle0 = TRUE))
  draws <- do.call(rbind, lapply(found, `[[`, "draws"))
  rows <- rep(seq_len(nrow(cases)), each = length(quantities))
  states <- model$process$states
  columns <- list(
    profile = cases$profile[rows],
    from = factor(states[vapply(targets, `[[`, 1L, "from")[cases$target[rows]]], states),
    quantity = rep(quantities, nrow(cases)),
    estimate = unlist(lapply(found, `[[`, "estimate")),
    lower = unlist(lapply(found, `[[`, "lower")),
    upper = unlist(lapply(found, `[[`, "upper")),
    start = from_time(population$start[cases$profile[rows]], model$clock)
  )
  if (keeps_draws) {
    columns <- c(lapply(columns, rep, ncol(draws)), list(draw = c(col(draws))))
    columns$estimate <- c(draws)
  }
  with_shown(columns, population$shown)
}
