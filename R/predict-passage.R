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
#' A `history` waits from each subject's last row. Subjects who are known to be in `to` or in an
#' absorbing state are left out, with a message. If the start is not one known state, give `to`:
#' whoever is in it already has a wait of zero.
#'
#' An `average` gives the mean and the quantiles of the whole population's waits, each counted from
#' its own start. So its median is not the average of the profiles' medians. For `by`, and for a
#' formula in `initial`, see Groups and Estimated first states in [predict.splinemsm()].
#'
#' A `reference` compares means with means and quantiles with quantiles. Two infinite times have no
#' contrast, which is `NA`, and a contrast with one has limits only from draws.
#'
#' @inheritParams predict.splinemsm
#' @param ... For `plot()`, graphical parameters. Otherwise it must be empty.
#' @param from A vector of starting states. By default, all that can be left and are not in `to`.
#' @param to A vector of states, or `NULL` for any other than `from`.
#' @param probs A numeric vector of the probabilities of the quantiles wanted. It may be empty.
#' @return A data frame with the columns `profile`, `from`, `quantity` (`"mean"`, `"50%"` and so
#'   on), `estimate`, `lower`, `upper` and `start`, and then any id and the covariates, or the
#'   columns of `by`. With `draws`, as in [predict.splinemsm()], `draw` follows `start`.
#' @examples
#' fit <- splinemsm(years ~ years + dage, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' passage(fit, data.frame(dage = c(20, 50)), from = 1)
#' passage(fit, data.frame(dage = 50), from = 1:2, to = 3, probs = c(0.25, 0.5))
#'
#' # How much sooner the well leave that state with an older donor
#' passage(fit, data.frame(dage = 50), from = 1, reference = data.frame(dage = 20))
#'
#' # One patient's remaining life, from their last visit
#' passage(fit, history = IDM_cav[1:3, ], to = 3, extrapolate = "constant")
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
  interval = NULL,
  history = NULL,
  initial = NULL,
  average = FALSE,
  weights = NULL,
  reference = NULL,
  contrast = c("difference", "ratio"),
  scenario = NULL,
  reference_from = NULL,
  by = NULL
) {
  # nolint end
  check_no_dots(...)
  fit <- check_fit(object)
  object <- without_terms(fit, exclude)
  if (!is.numeric(probs %||% 0.5) || !isTRUE(all(probs > 0 & probs < 1))) {
    abort("argument", "`probs` must be numbers between 0 and 1.")
  }
  newdata <- if (!missing(newdata)) newdata
  given <- list(
    newdata = newdata,
    start = if (!missing(start)) read_start(substitute(start), start, newdata),
    from = if (!missing(from)) from,
    initial = initial,
    history = history,
    average = check_flag(average, "average"),
    weights = read_weights(substitute(weights), weights, history %||% newdata),
    by = read_by(substitute(by), by, history %||% newdata %||% fit$data, average),
    reference = reference,
    reference_from = reference_from
  )
  columns <- marked_columns(newdata, history, reference)
  request <- prediction_request(object$model, "stay", NULL, 0, extrapolate, scenario, columns)
  check_starting_arguments(request, given)
  object <- for_request(object, request, c(names(newdata), names(reference))) |>
    for_subjects(given, parent.frame())
  model <- object$model
  to <- if (!is.null(to)) {
    state_positions(if (is.list(to)) sole_set(to) else to, model$process$states, "to")
  }
  contrast <- read_contrast(contrast, reference)
  question <- list(to = to, probs = probs, pass = request$passes[[1]], contrast = contrast)
  if (is.null(history) && is.null(initial)) {
    given$from <- passage_starts(model$process, given$from, to)
  }
  intervals <- prediction_intervals(object, level, interval, if (!missing(n.sim)) n.sim, draws)
  warn_of_fast_moves(object)
  local_progress("Predicting")
  waiting <- function(population) still_waiting(population, model$process, to)
  subjects <- read_subjects(object, fit, given, intervals, waiting)
  population <- subjects$population
  intervals <- subjects$intervals
  check_passage_size(population, probs, intervals, average)
  check_knowns(request$knowns, request$set, population, model)
  inform_of_held_covariates(model, request$set)
  if (!is.null(intervals)) {
    inform_of_thin_start(object, population, Inf, average)
  }
  passages <- passages_of(object, population, question, intervals, average)
  warn_if_beyond(passages, model, extrapolate)
  about <- describe_prediction(object, request, contrast, subjects, average, scenario)
  structure(
    passage_frame(passages, model, subjects$shown, probs, draws),
    about = modifyList(about, list(type = "passage", to = model$process$states[to])),
    class = c("splinemsm_passage", "data.frame")
  )
}

check_passage_size <- function(population, probs, intervals, average) {
  results <- (1 + length(probs)) * nrow(population$from)
  count <- if (average) length(population$groups) else length(population$start)
  copies <- if (isTRUE(intervals$keeps_draws)) spread_size(intervals) else 1
  remedy <- "Ask for fewer profiles, `probs`, starting states or draws at once."
  check_limit("rows", results * copies * count, "rows", remedy)
  check_limit("values", results * NROW(intervals$draws), "values", remedy)
}

# As `passage_of()`, with the `profile`, `from` and `start`, for each starting row of each profile
# or of each average.
passages_of <- function(object, population, question, intervals, average) {
  starts <- seq_len(nrow(population$from))
  # Starts that wait for the same states are solved together.
  sets <- if (is.null(question$to)) as.list(starts) else list(starts)
  solve <- function(whom) do.call(c, lapply(sets, passages_from, whom, object, question, intervals))
  if (average) {
    profiles <- seq_along(population$groups)
    passages <- lapply(population$groups, solve)
  } else {
    profiles <- still_waiting(population, object$model$process, question$to)
    alike <- c(as.data.frame(profile_set_of(population)$members), list(start = population$start))
    first <- first_alike(take_rows(alike, profiles))
    distinct <- lapply(profiles[unique(first)], take_population, population = population)
    passages <- lapply(distinct, solve)[match(first, unique(first))]
  }
  Map(c, do.call(c, passages), profile = rep(profiles, each = length(starts)))
}

# The passage times of one profile or average, from the starting `rows` that are solved together.
passages_from <- function(rows, population, object, question, intervals) {
  sides <- list(replace(population, "reference", list(NULL)), population$reference)
  sides <- lapply(Filter(length, sides), from_rows, rows)
  waits <- lapply(sides, waiting_times, object, question, intervals)
  lapply(seq_along(rows), function(j) {
    shown <- as_one_profile(from_rows(population, rows[j]))[c("from", "start")]
    c(passage_of(lapply(waits, `[[`, j), question, intervals), shown)
  })
}

# The labels of the states in `from`.
passage_starts <- function(process, from, to) {
  ends <- c(process$absorbing, to)
  from <- if (is.null(from)) {
    without(seq_along(process$states), ends)
  } else {
    starting_states(from, process$states)
  }
  if (length(from) == 0 || any(from %in% ends)) {
    abort("argument", "`from` must be states that can be left, and are not in `to`.")
  }
  process$states[from]
}

# The profiles who are not known to have arrived or been absorbed already.
still_waiting <- function(population, process, to) {
  is_over <- population$from[1, ] %in% process$states[c(process$absorbing, to)]
  is_over <- rep_len(is_over, length(population$start))
  if (all(is_over | population$weights == 0)) {
    abort("newdata", "Every subject of `history` is already in `to`, or in an absorbing state.")
  }
  if (any(is_over)) {
    template <- "Left out %s, already in `to` or in an absorbing state."
    inform("dropped", template, counted(sum(is_over), "subject"))
  }
  which(!is_over)
}

# The population from some of its starting rows.
from_rows <- function(population, rows) {
  population$initial <- population$initial[, rows, , , drop = FALSE]
  replace(population, "from", list(population$from[rows, , drop = FALSE]))
}

# From the `waiting_times()` of a start and of any reference: the `estimate` of the mean and the
# quantiles, their `spread` with a column for each, and `beyond` and `fades` for either side.
passage_of <- function(sides, question, intervals) {
  result <- sides[[1]]
  if (length(sides) == 2) {
    result$estimate <- compare(result$estimate, sides[[2]]$estimate, question$contrast)
    result$beyond <- max(result$beyond, sides[[2]]$beyond)
    result$fades <- result$fades || sides[[2]]$fades
  }
  if (is.null(intervals) || !is.null(result$spread)) {
    return(result)
  }
  result$spread <- spread_of(
    sides,
    new_scale(length(result$estimate), 0),
    intervals,
    question$contrast
  )
  # An infinite time has no slope, and two cannot be compared.
  is_endless <- lapply(sides, function(side) is.infinite(side$values))
  is_lost <- Reduce(if (intervals$method == "delta") `|` else `&`, is_endless)
  result$spread[, length(sides) == 2 & !intervals$keeps_draws & rowSums(is_lost) > 0] <- NA
  result
}

# The probability of arriving after the data end above which there is a warning. A smaller one does
# little to a mean.
notable_beyond <- 0.05

warn_if_beyond <- function(passages, model, extrapolate) {
  is_free <- check_choice(extrapolate, "extrapolate", c("model", "constant")) == "model"
  chance <- max(vapply(passages, `[[`, 1, "beyond"))
  fades <- any(vapply(passages, `[[`, NA, "fades"))
  if ((chance > notable_beyond || fades) && depends_on_time(model) && is_free) {
    warn(
      "extrapolation",
      c(
        "Up to %s%% are still on their way when the data end, so the mean and later quantiles are ",
        "an extrapolation. %sCompare `extrapolate = \"constant\"`."
      ),
      signif(100 * chance, 2),
      if (fades) "A mean is infinite only because an intensity then falls away. " else ""
    )
  }
}

passage_frame <- function(passages, model, shown, probs, keeps_draws) {
  quantities <- c("mean", paste0(100 * probs, "%", recycle0 = TRUE))
  each <- function(field) unlist(lapply(passages, `[[`, field))
  estimate <- each("estimate")
  spread <- matrix(as.numeric(each("spread")), ncol = length(estimate))
  limit <- function(side) {
    if (keeps_draws || nrow(spread) == 0) rep(NA_real_, length(estimate)) else spread[side, ]
  }
  rows <- rep(seq_along(passages), each = length(quantities))
  columns <- list(
    profile = each("profile")[rows],
    from = factor(each("from"), union(model$process$states, each("from")))[rows],
    quantity = rep(quantities, length(passages)),
    estimate = estimate,
    lower = limit(1),
    upper = limit(2),
    start = from_time(each("start")[rows], model$clock)
  )
  if (keeps_draws) {
    columns <- c(lapply(columns, rep, nrow(spread)), list(draw = c(t(row(spread)))))
    columns$estimate <- c(t(spread))
  }
  columns$estimate[is.na(columns$estimate)] <- NA
  with_shown(columns, shown)
}
