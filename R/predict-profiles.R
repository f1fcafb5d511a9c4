#' Predict probabilities, intensities and expected lengths of stay
#'
#' Predicts for many profiles and times at once, with time running continuously and the other
#' covariates fixed. The forward equation is solved to an accuracy of 1e-5, whichever times are
#' asked for. For a model with misclassification, predictions are of the true states.
#'
#' Intervals are quantiles over draws of the coefficients from their normal posterior (with the
#' sandwich covariance, if the fit has weights or clusters). [set.seed()] reproduces them. An interval for an
#' average treats the profiles as fixed.
#'
#' A fit that holds intensities at visits dates them by the start of each interval, which biases
#' predictions in continuous time: see [fmsm()]. An intensity that grows without bound towards a time, as
#' `log(t)` can at zero, is `Inf` there. A time or covariate far outside the data gives a warning.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param newdata A data frame with one profile of covariates in each row. A time column is not
#'   used. By default, each subject's first row, with the subjects' weights in an average.
#' @param times A vector of times, numeric or of the class used in the fit. By default, 51 from
#'   `start` to the last time in the data.
#' @param start The time at which the starting state is known. By default, the earliest in the
#'   data. Intensities do not depend on it.
#' @param type `"probability"` of being in each state; transition `"intensity"`; or `"stay"`, the
#'   expected time spent in each state since `start`. Summed over the living states, that is the
#'   restricted life expectancy.
#' @param from A vector of starting states, or `NULL` for all.
#' @param average Logical: average over the profiles, which standardises to that population?
#' @param reference A data frame of profiles to subtract, or `NULL`. It has one row, or as many as
#'   `newdata`, or any number if `average` is `TRUE`. Both sides use the same draws.
#' @param discount Number: for `"stay"`, the continuous rate of discounting. For 3.5% a year use
#'   `log(1.035)`.
#' @param level Number: the level of the intervals.
#' @param n.sim Integer: the number of draws. 0 skips the intervals.
#' @param ... Must be empty.
#' @return A data frame of class `"splinemsm_prediction"`, with a [plot
#'   method][plot.splinemsm_prediction]. Its columns are `profile` (the row of `newdata`, or 1 for
#'   an average), `time`, the factors `from` and `to`, `estimate`, `lower` and `upper`.
#' @examples
#' f <- years ~ years + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE,
#'             grid = "auto")
#' donors <- data.frame(dage = c(20, 50), pdiag = 1)
#' predict(fit, donors, times = 5, from = 1)
#'
#' # Years in each state over ten years: the effect of the diagnosis, standardised to the cohort
#' cohort <- IDM_cav[!duplicated(IDM_cav$PTNUM), ]
#' predict(fit, transform(cohort, pdiag = 1), times = 10, type = "stay", from = 1, average = TRUE,
#'         reference = transform(cohort, pdiag = 0), n.sim = 200)
#' @export
# nolint start: object_name_linter.
predict.splinemsm <- function(
  object,
  newdata,
  times,
  start,
  type = c("probability", "intensity", "stay"),
  from = NULL,
  average = FALSE,
  reference = NULL,
  discount = 0,
  level = 0.95,
  n.sim = 1000,
  ...
) {
  # nolint end
  object <- check_fit(object)
  model <- object$model
  check_no_dots(...)
  request <- prediction_request(model, type, from, discount)
  clock <- prediction_times(model, request, if (!missing(times)) times, if (!missing(start)) start)
  population <- prediction_profiles(
    model,
    if (!missing(newdata)) newdata,
    reference,
    check_flag(average, "average")
  )
  results <- as.numeric(length(clock$times)) * length(request$from) * length(model$process$states)
  count <- check_draws(n.sim, "n.sim", 0)
  remedy <- "Ask for fewer profiles, times, starting states or draws at once."
  check_limit("values", results * count, "values", remedy)
  check_limit("rows", results * if (average) 1 else nrow(population$profiles), "rows", remedy)
  local_progress("Predicting")
  warn_again(object)
  inform_if_held(object)
  intervals <- list(levels = tail_levels(check_fraction(level, "level")))
  if (count > 0) {
    intervals$draws <- stack_coefficients(model, posterior_draws(object, count), split = TRUE)
  }
  found <- (if (average) predict_average else predict_each)(
    object,
    request,
    clock,
    population,
    intervals
  )
  if (request$type == "intensity" && is_singular_at(clock$start, model, population$profiles)) {
    found <- lapply(Filter(length, found), as_limits, model)
  }
  frame <- prediction_frame(found, model, request, clock, is_difference = !is.null(reference))
  if (request$type == "intensity" && length(distrusted_smooths(object)) > 0) {
    bandless <- bandless_intensities(object)[cbind(frame$from, frame$to)]
    frame$lower[bandless] <- frame$upper[bandless] <- NA
  }
  frame
}

prediction_request <- function(model, type, from, discount) {
  type <- check_choice(type, "type", c("probability", "intensity", "stay"))
  if (!is_number(discount) || discount < 0) {
    abort("argument", "`discount` must be a number, zero or more.")
  }
  if (discount > 0 && type != "stay") {
    abort("argument", "`discount` needs `type = \"stay\"`.")
  }
  states <- model$process$states
  from <- if (is.null(from)) seq_along(states) else state_positions(from, states, "from")
  if (type == "intensity" && all(from %in% model$process$absorbing)) {
    abort("argument", "No transition leaves the states in `from`.")
  }
  list(type = type, from = from, discount = as.numeric(discount))
}

# The `start`, the distinct `times` in order, and where each time `asked` for is among them.
prediction_times <- function(model, request, times, start) {
  start <- if (is.null(start)) min(model$history$time) else read_times(start, model, "`start`")
  if (length(start) != 1) {
    abort("argument", "`start` must be a single time.")
  }
  times <- read_times(
    times %||% seq(start, max(model$history$time), length.out = 51),
    model,
    "`times`"
  )
  if (request$type == "intensity") {
    start <- min(times)
  }
  if (min(times) < start) {
    abort(
      "newdata",
      "`times` must not be before `start`, which is %s.",
      format(from_time(start, model$clock))
    )
  }
  warn_if_outside(c(start, times), model)
  distinct <- sort(unique(times))
  list(start = start, times = distinct, asked = match(times, distinct))
}

prediction_profiles <- function(model, newdata, reference, average) {
  entries <- which(is_first(model$history))
  covariates <- setdiff(family_variables(model, "intensity"), model$columns$time)
  population <- if (!is.null(newdata)) {
    list(profiles = read_newdata(model, newdata, with_time = FALSE), weights = 1)
  } else {
    if (length(covariates) == 0) {
      entries <- entries[1]
    }
    list(
      profiles = take_rows(model$history$frame[c(model$columns$time, covariates)], entries),
      weights = model$history$weight[entries]
    )
  }
  if (is.null(reference)) {
    return(population)
  }
  population$reference <- read_newdata(model, reference, with_time = FALSE, name = "reference")
  if (!average && !nrow(reference) %in% c(1, nrow(population$profiles))) {
    abort("newdata", "`reference` must have one row, or as many as `newdata`.")
  }
  population
}

prediction_frame <- function(found, model, request, clock, is_difference) {
  process <- model$process
  to <- rep(seq_along(process$states), length(request$from))
  from <- rep(request$from, each = length(process$states))
  pairs <- seq_along(to)
  if (request$type == "intensity") {
    pairs <- which(transition_numbers(process)[cbind(from, to)] > 0)
  }
  # The rows of one profile, among the results of all distinct times.
  kept <- c(outer(pairs, (clock$asked - 1L) * length(to), `+`))
  size <- length(to) * length(clock$times)
  profiles <- length(found$estimate) / size
  select <- function(values) {
    if (identical(kept, seq_len(size))) values else c(matrix(values, size)[kept, ])
  }
  rows <- profiles * length(kept)
  label <- function(states) {
    structure(rep_len(states[pairs], rows), levels = process$states, class = "factor")
  }
  band <- function(side) {
    if (is.null(found$bands)) rep(NA_real_, rows) else select(matrix(found$bands, 2)[side, ])
  }
  frame <- as_frame(list(
    profile = rep.int(seq_len(profiles), rep.int(length(kept), profiles)),
    time = from_time(
      rep_len(rep(clock$times[clock$asked], each = length(pairs)), rows),
      model$clock
    ),
    from = label(from),
    to = label(to),
    estimate = select(found$estimate),
    lower = band(1),
    upper = band(2)
  ))
  attr(frame, "about") <- list(
    type = request$type,
    is_difference = is_difference,
    time = model$columns$time,
    absorbing = process$states[process$absorbing]
  )
  class(frame) <- c("splinemsm_prediction", "data.frame")
  frame
}
