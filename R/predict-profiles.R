#' Predict probabilities, life expectancies and their contrasts
#'
#' Predicts for many profiles and times at once, with time running continuously. The other
#' covariates are fixed, unless a [scenario()] changes them. The forward equation is solved to an
#' accuracy of 1e-5, whichever times are asked for. For a model with misclassification, predictions
#' are of the true states. A message says if a covariate that is held here changed within subjects
#' in the data.
#'
#' Intervals are by the delta method, or from the exact posterior after [sample_posterior()]. A
#' message says when too few subjects were in a starting state for the interval to be trusted. See
#' [intervals].
#'
#' Predictions are biased if the fit held its intensities constant between visits, as [fmsm()] does
#' by default. An intensity that grows without bound towards a time, as `log(t)` can at zero, is
#' `Inf` there. A time or covariate far outside the data gives a warning.
#'
#' @section Time in a state:
#' For a fit with a `duration`, that column of `newdata` is the time already spent in `from` at
#' `start`: 0 if it is absent, and for a `reference` that of its profile. It runs on from there, for
#' intensities too. A `history` allows for every time at which the last state may have been entered.
#' Results are accurate to about 1e-4, and `extrapolate = "constant"` holds the duration as well.
#'
#' @section Lifetimes:
#' `times = Inf` follows the process to its end. The time spent in an absorbing state is then `Inf`,
#' and so is a limit from draws if enough of them have no finite value. Any other infinite estimate
#' is an error that says why. Beyond the data a smooth continues as a line, which can rise or fall a
#' long way: compare `extrapolate = "constant"`. Neither knows that people age, so give the fit a
#' [background], or give a [scenario()] with a [life_table()].
#'
#' @section Steady state:
#' If no state absorbs, the `"probability"` at `times = Inf` is the steady state, also called the
#' stationary or equilibrium distribution: the share of time spent in each state in the long run.
#' If the intensities change with time, `extrapolate = "constant"` gives that of their last values.
#'
#' @section Groups:
#' With `average = TRUE`, `by` gives an average for each group that has a profile, in the order of
#' its levels. The `reference` may then be any of these.
#'
#' | `reference` | Each group is compared with |
#' |---|---|
#' | A value of `by`, such as `"male"` | That group, with its own starts and weights |
#' | A data frame with several groups of its own | The same group in it |
#' | Any other with a row for each profile | Its own rows |
#' | Any other | All of it |
#'
#' A group that is the reference has no rows in the result. With several columns in `by`, name it by
#' a list with a value for each.
#'
#' @section Estimated first states:
#' A formula such as `initial = ~ s(age) + sex` takes the first states from a multinomial logistic
#' regression, at each profile's covariates and `start`. With `type = "stay"` and `average = TRUE`
#' that gives the health expectancy of a population. The formula may use the time, any column of the
#' fit's data, and mgcv's smooths. A [scenario()] and `exclude` do not change it.
#'
#' The regression is on all the fit's rows that record a living state, with their weights. Intervals
#' include its uncertainty: see [intervals]. A `reference` gets the mix at its own covariates,
#' unless it has a `reference_from`.
#'
#' The rows must be a fair sample of the living at each time. A message counts those that are left
#' out, as their state is censored or hidden, and a warning counts timed moves and unplanned visits.
#' It is an error if states may be misclassified, or if the rows stayed on workers. The mix is taken
#' as independent of any [latent] variable, and of the time already spent in a state.
#'
#' @section Totals and values:
#' Each entry of `to` is one result.
#'
#' | Entry | Gives |
#' |---|---|
#' | `alive = c("well", "ill")` | A set of states. A move within it is no entry to it. |
#' | `qaly = c(well = 1, ill = 0.7)` | A value for being in each state, or for entering it |
#' | `qaly = list(well = ~ 1 - (age + t) / 500, ill = 0.7)` | Values that change |
#' | `cost = c("well->ill" = 5000)` | Values of single moves, for `"entries"` |
#' | `direct = "well->dead"` | A set of moves, for `"entries"` or `"next"` |
#' | `disease = "excess"` | Deaths beyond the [background], for `"entries"` or `"next"` |
#'
#' A value may be any formula of the time and the profile, as in a [scenario()]. It is taken at the
#' time of each move, through each stay, or for a `"probability"` at the time of the result.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param newdata A data frame with one profile of covariates in each row. A time column is not
#'   used: see `start`. Any [clocks] are as they read at `start`. By default, each subject's first
#'   row, with the subjects' weights in an average; a long result then prints only its first rows.
#'   Where the fit had dates, give dates or text such as `"1985-07-01"`: a number counts
#'   days since 1970, with a warning.
#' @param times A vector of times, numeric or of the class used in the fit. It may include `Inf`. By
#'   default, 51 from `start` to the last time in the data.
#' @param start The time at which the starting state is known: one, or a vector with one for each
#'   profile, or a column of `newdata`. By default, the earliest in the data; but with a `horizon`
#'   and no `newdata`, each subject's own first time. A profile has no rows for times before its
#'   start. Intensities depend on it only through a `duration`.
#' @param type A string, one of these eight:
#'   * `"probability"` of being in each state;
#'   * transition `"intensity"`;
#'   * `"stay"`, the expected time in each state since `start`;
#'   * `"ever"`, the chance of having been in each state by then, which is 1 for the starting state;
#'   * `"entries"`, the expected number of moves into each state since `start`;
#'   * `"hazard"`, the rate of entering each state or set in `to`, among those who are then outside
#'     it. With `to = list(dead = 3)` it is the hazard of overall survival. An average is that of
#'     the whole population, weighted by who is still at risk. It is `NA` if next to nobody is. The
#'     dead are outside any set that lacks them, so for progression-free survival give both states.
#'     For a set of living states this is a subdistribution hazard, as in Fine and Gray's model;
#'   * `"next"`, the chance that the first move after `start` is to each state, and is made by then.
#'     With `times = Inf` it is the next state whenever it comes, as in `msm::pnext.msm()`;
#'   * `"visits"`, the expected number of unplanned visits in each state, after a fit with a
#'     [visit_process()].
#' @param from A vector of starting states, each of which is used for every profile; or `NULL` for
#'   all. To give each profile its own, use `initial` or `history`.
#' @param average Logical: average over the profiles, which standardises to that population? A mean
#'   of intensities is not the hazard of that population, as those at most risk leave first.
#' @param reference A data frame of profiles to compare with, or `NULL`. It has one row, or as many
#'   as `newdata`, or any number if `average` is `TRUE`. As many rows are paired with the profiles,
#'   and take their starts and weights. Otherwise each row starts as all the profiles do, and has
#'   its own value of any column of `weights`. With `by` it may name a group: see Groups.
#' @param discount Number: for `"stay"`, `"entries"` and `"visits"`, the continuous rate of
#'   discounting from `start`. It is for one unit of time: 3.5% a year is `log(1.035)` in years, and
#'   `log(1.035) / 365.25` in days or with dates.
#' @param level Number: the level of the intervals.
#' @param n.sim Integer: the number of draws, or after [sample_posterior()] all of its own by
#'   default. 0 skips the intervals. The delta method uses no other value, unless `draws = TRUE`.
#' @param to A named list of totals to report in place of the states: see Totals and values. Or a
#'   character vector of the states to report, each by itself; or `NULL` for all.
#' @param initial Probabilities of the starting states, in place of `from`: a numeric vector, or a
#'   matrix or data frame with a row for each profile. Name them by state, or give one for every
#'   state. Or a one-sided formula: see Estimated first states.
#' @param history A data frame of the visits of some subjects, new or old, in place of `newdata`,
#'   `start` and `from`. Each is predicted from their last row on, given all of them. Intervals
#'   include the uncertainty of the inferred state.
#' @param weights For an average: a numeric vector with one for each profile, or a column of
#'   `newdata` or `history`.
#' @param contrast `"difference"` or `"ratio"`, against `reference`. A ratio of intensities or of
#'   hazards is a hazard ratio, and one of two zeros is `NA`.
#' @param draws Logical: return a row for each draw, numbered in a column `draw`, with its value in
#'   `estimate`? All rows of a call share their draws. See [intervals].
#' @param extrapolate `"model"`, or `"constant"` to hold what was estimated at its value at the ends
#'   of the data, for each of the [clocks]. Offsets, a `background` and a `scenario` run on.
#' @param exclude A character vector of terms to leave out, such as `"s(centre)"`, or `NULL`. Their
#'   variables need not be given. With a [background], it may have `"background"` or `"excess"`.
#' @param scenario A [scenario()], or `NULL`: changes to covariates and intensities.
#' @param reference_from The state that the `reference` starts in, or anything that `initial` takes,
#'   for its rows. With `NULL`, it starts where the profiles do, or by their formula.
#' @param by For an average: the groups, as a character vector of columns, a bare column, or a
#'   formula such as `~ sex + arm`. They are columns of `newdata`, of the last rows of a `history`,
#'   or else of the first rows of the fit's data.
#' @param horizon In place of `times`: a numeric or `difftime` vector of lengths of time after each
#'   profile's own `start`, or each history's last row. It may include `Inf`.
#' @param interval `"delta"`, `"draws"`, or `NULL` for the best that the fit has: see [intervals].
#' @param simultaneous Logical: a band that holds each curve whole, in place of one for each point?
#' @param ... Must be empty.
#' @return A data frame of class `"splinemsm_prediction"`, with a [plot
#'   method][plot.splinemsm_prediction]. Its columns are `profile` (the row of `newdata`, or the
#'   number of an average), `time`, the factors `from` and `to`, `estimate`, `lower`, `upper` and
#'   `start`. Then come any `horizon` and `draw`, the id of a `history`, and each profile's
#'   covariates or the columns of `by`. `from` is `"mixed"` for a start that is not one known state.
#'   An average over several starts has `NA` for `start`, and with a `horizon` for `time` too.
#' @seealso [passage()] for mean and median times to a state.
#' @examples
#' fit <- splinemsm(years ~ years + dage + pdiag, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' donors <- data.frame(dage = c(20, 50), pdiag = 1)
#' predict(fit, donors, times = 5, from = 1)
#'
#' # Life expectancy, and years adjusted for quality
#' totals <- list(alive = 1:2, qaly = c("1" = 0.9, "2" = 0.6))
#' predict(fit, donors, Inf, type = "stay", from = 1, to = totals, extrapolate = "constant")
#'
#' # The risk ratio of CAV by ten years for the diagnosis, standardised to the cohort
#' cohort <- IDM_cav[!duplicated(IDM_cav$PTNUM), ]
#' predict(fit, transform(cohort, pdiag = 1), 10, type = "ever", from = 1, to = list(CAV = 2),
#'         average = TRUE, reference = transform(cohort, pdiag = 0), contrast = "ratio")
#'
#' # One patient, from their last visit
#' predict(fit, history = IDM_cav[1:3, ], times = 5)
#' predict(fit, history = IDM_cav[1:3, ], horizon = 2, type = "next")
#'
#' # Years without CAV from the fifth to the tenth, among all who are alive at five, by diagnosis
#' predict(fit, cohort[c("dage", "pdiag")], 10, 5, type = "stay", to = list(well = 1),
#'         initial = ~ s(years) + dage + pdiag, average = TRUE, by = "pdiag")
#' @export
# nolint start: object_name_linter.
predict.splinemsm <- function(
  object,
  newdata,
  times,
  start,
  type = c("probability", "intensity", "stay", "ever", "entries"),
  from = NULL,
  average = FALSE,
  reference = NULL,
  discount = 0,
  level = 0.95,
  n.sim = 1000,
  ...,
  to = NULL,
  initial = NULL,
  history = NULL,
  weights = NULL,
  contrast = c("difference", "ratio"),
  draws = FALSE,
  extrapolate = c("model", "constant"),
  exclude = NULL,
  interval = NULL,
  simultaneous = FALSE,
  scenario = NULL,
  reference_from = NULL,
  by = NULL,
  horizon = NULL
) {
  # nolint end
  check_no_dots(...)
  fit <- check_fit(object)
  object <- without_terms(fit, exclude)
  newdata <- if (!missing(newdata)) newdata
  times <- if (!missing(times)) times
  given <- list(
    newdata = newdata,
    start = if (!missing(start)) read_start(substitute(start), start, newdata),
    is_horizon = !is.null(horizon),
    from = from,
    initial = initial,
    history = history,
    average = check_flag(average, "average"),
    weights = read_weights(substitute(weights), weights, history %||% newdata),
    by = read_by(substitute(by), by, history %||% newdata %||% fit$data, average),
    reference = reference,
    reference_from = reference_from
  )
  columns <- marked_columns(newdata, history, reference)
  request <- prediction_request(object$model, type, to, discount, extrapolate, scenario, columns)
  request$is_horizon <- !is.null(horizon)
  check_starting_arguments(request, given)
  object <- for_request(object, request, c(names(newdata), names(reference))) |>
    for_subjects(given, parent.frame())
  model <- object$model
  contrast <- read_contrast(contrast, reference)
  local_progress("Predicting")
  count <- if (!missing(n.sim)) n.sim
  if (request$type == "entries") {
    warn_of_fast_moves(object)
  }
  intervals <- prediction_intervals(object, level, interval, count, draws, simultaneous)
  subjects <- read_subjects(object, fit, given, intervals)
  population <- subjects$population
  if (request$is_horizon) {
    times <- read_horizon(model, request, horizon, times, population$start)
  } else {
    times <- prediction_times(model, request, times, population$start, average)
  }
  end <- max(times) + request$is_horizon * max(population$start)
  span <- c(if (request$type == "intensity") min(times) else -Inf, max(times))
  if (request$type == "intensity") {
    population <- intensity_population(population, model, times, request$is_horizon)
  }
  request <- checked_request(request, population, model, end)
  warn_if_unseen(model, request, population, span, average)
  intervals <- with_curves(subjects$intervals, population, times, average)
  check_prediction_size(request, population, times, intervals, average)
  if (request$type != "intensity") {
    inform_of_held_covariates(model, request$set)
    if (!is.null(intervals)) inform_of_thin_start(object, population, end, average)
  }
  parts <- prediction_parts(object, request, population, times, intervals, average, contrast)
  about <- describe_prediction(object, request, contrast, subjects, average, scenario)
  about$seen <- if (!average) seen_readings(model, population, times)
  frame <- prediction_frame(parts, model, subjects$shown, about)
  if (request$type == "intensity") without_distrusted_bands(frame, object) else frame
}

without_distrusted_bands <- function(frame, object) {
  if (length(distrusted_smooths(object)) > 0) {
    bandless <- bandless_intensities(object)[cbind(frame$from, frame$to)]
    frame$lower[bandless] <- frame$upper[bandless] <- NA
  }
  frame
}
