#' Any result of a fit, with its interval
#'
#' Gives the interval of any function of a fit: a ratio of intensities, a difference between two
#' contrasts, or a summary of simulated paths. The function is called on copies of the fit whose
#' coefficients have been moved, and nothing is refitted. Intervals, draws and bands are made as for
#' [predict.splinemsm()]: see [intervals].
#'
#' @section The statistic:
#' It must work from the fit that it is given, through [coef()], [predict.splinemsm()], [passage()],
#' [simulate.splinemsm()], [decode()], the estimates of [summary.splinemsm()], or any other result
#' of the coefficients. Within it predictions skip their own intervals, and each message or warning
#' is shown once.
#'
#' Standard errors, limits, p-values, the maximised likelihood and refits do not follow the
#' coefficients, so a statistic that depends on them is refused. [bootstrap()] takes those. It also
#' allows for the sampling of any data that the statistic reads from the fit, which are fixed here.
#' The exception is a formula for first states in [predict.splinemsm()] or [passage()]: its
#' uncertainty is in the interval.
#'
#' The delta method calls the statistic twice for each coefficient, half a standard error either
#' side of the estimate. Draws call it once each. A term has no limits, with a warning, if it is not
#' finite at one of those steps or rests on a coefficient that the data do not identify. But one
#' that is infinite at all of them has infinite limits.
#'
#' @section Simulated paths:
#' Paths take about 100 times as long with a `duration`, and are slower too with a latent variable,
#' a [scenario()] or a [background]. Time one call of the statistic first.
#'
#' A statistic may simulate, with or without a `seed`. The interval is then for the value that
#' endlessly many paths would give:
#'
#' * The estimate is the mean of 20 simulations.
#' * Each simulated subject keeps their random numbers as the coefficients move.
#' * The noise that remains is measured by repeating simulations with other numbers, and is taken
#'   out of the variance. This doubles the calls of the delta method.
#'
#' Start with about ten times as many paths as the fit has subjects. A warning says if the limits
#' would still change by more than 5% of the interval's width with another seed, and how many more
#' are needed. Whole paths of new subjects leave least noise, as misclassified records, outcomes and
#' unplanned visits do not keep their numbers. [set.seed()] reproduces the result. The delta method
#' uses none of the session's random numbers, unless the statistic does or `draws = TRUE`.
#'
#' A statistic that draws its own numbers, as by [rexp()], must not call `set.seed()`. Its noise
#' could not then be seen, and would stay in the interval.
#'
#' @inheritParams predict.splinemsm
#' @param statistic A function that takes a fit and returns a numeric vector, whose names are those
#'   of the terms.
#' @param scale A string, or a character vector with one for each term: the scale on which the delta
#'   method takes a term to be normal. `"identity"`; `"log"` for a positive one, such as a ratio; or
#'   `"logit"` for a probability, which as in `predict()` turns into log(-log) near 0 and 1. A term
#'   that is at a bound of its scale stays there.
#' @param draws Logical: return a row for each draw of each term, numbered in a column `draw`, with
#'   its value in `estimate`? See [intervals].
#' @param simultaneous Logical: limits that hold all the terms at once, in place of each alone?
#' @return A data frame of class `"splinemsm_derived"`, with each `term` and its `estimate`, `lower`
#'   and `upper`. It has [print, tidy and plot methods][plot.splinemsm_derived].
#' @seealso [profiles()] to make `newdata`, and [bootstrap()].
#' @examples
#' fit <- splinemsm(years ~ dage, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' donor <- profiles(fit, dage = 30)
#'
#' # How many times the rate of death is higher with CAV
#' derive(fit, scale = "log", function(fit) {
#'   rates <- subset(predict(fit, donor, times = 5, type = "intensity"), to == 3)
#'   c(ratio = rates$estimate[rates$from == 2] / rates$estimate[rates$from == 1])
#' })
#'
#' # The chance of living for three years or more with CAV, within ten years
#' many <- profiles(fit, dage = rep(30, 6000))
#' derive(fit, scale = "logit", function(fit) {
#'   paths <- simulate(fit, newdata = many, times = 10)
#'   ill <- subset(paths, state == 2)
#'   onset <- tapply(ill$years, ill$PTNUM, min)
#'   end <- tapply(paths$years, paths$PTNUM, max)[names(onset)]
#'   c(long = sum(end - onset >= 3) / nrow(many))
#' })
#' @export
# nolint start: object_name_linter.
derive <- function(
  object,
  statistic,
  scale = "identity",
  level = 0.95,
  ...,
  interval = NULL,
  n.sim = 1000,
  draws = FALSE,
  simultaneous = FALSE
) {
  # nolint end
  check_no_dots(...)
  check_present(c(object = missing(object), statistic = missing(statistic)))
  object <- check_fit(object)
  scales <- read_scales(scale)
  count <- if (!missing(n.sim)) n.sim
  local_progress("Deriving")
  notices <- new_notices()
  intervals <- once(notices, {
    prediction_intervals(object, level, interval, count, draws, simultaneous)
  })
  evaluator <- new_evaluator(object, statistic, notices)
  estimate <- evaluator$estimate
  scale <- term_scale(scales, estimate)
  check_on_scale(estimate, scale, "on the fit itself")
  spread <- if (!is.null(intervals)) derived_spread(object, evaluator, scale, intervals)
  about <- list(
    intervals = intervals[c("method", "level", "keeps_draws")],
    is_simultaneous = isTRUE(intervals$is_simultaneous),
    is_sampled = !is.null(object$posterior),
    is_simulated = evaluator$is_random,
    is_log = all(scales == "log")
  )
  structure(
    derived_frame(estimate, spread, draws),
    about = about,
    class = c("splinemsm_derived", "data.frame")
  )
}

# A column for each term: its two limits, or its draws.
derived_spread <- function(object, evaluator, scale, intervals) {
  estimate <- evaluator$estimate
  intervals <- with_mix_coefficients(intervals, evaluator, object)
  size <- as.numeric(length(estimate)) * max(spread_size(intervals), nrow(intervals$coefficients))
  check_limit("values", size, "values", "Ask for fewer terms or draws at once.")
  vary <- if (intervals$method == "delta") values_by_steps else values_by_draws
  variation <- vary(evaluator, scale, intervals)
  is_weak <- weak_errors(object, evaluator, scale) > variation$errors
  is_weak <- is_weak %in% TRUE & !variation$is_undefined
  warn_of_no_limits(names(estimate), variation$is_undefined, is_weak)
  is_lost <- variation$is_undefined | is_weak
  if (all(variation$errors %in% 0) && !any(is_lost)) {
    warn(
      "statistic",
      c(
        "`statistic` does not change with the coefficients, so its interval has no width. Does it ",
        "use the fit that it is given?"
      )
    )
  }
  warn_of_noise(evaluator, scale, variation, is_lost)
  variation$values[is_lost, ] <- 0
  side <- list(estimate = replace(unname(estimate), is_lost, 0), values = unname(variation$values))
  spread <- spread_of(list(side), scale, intervals)
  spread[, is_lost] <- NA
  spread
}

warn_of_no_limits <- function(terms, is_undefined, is_weak) {
  if (any(is_undefined)) {
    warn(
      "statistic",
      c(
        "There are no limits for %s. Each is missing or infinite, on its `scale`, at the estimate ",
        "or at coefficients near it."
      ),
      listing(quoted(terms[is_undefined]))
    )
  }
  if (any(is_weak)) {
    warn(
      "statistic",
      "There are no limits for %s. Each rests on a coefficient that the data do not identify.",
      listing(quoted(terms[is_weak]))
    )
  }
}

derived_frame <- function(estimate, spread, keeps_draws) {
  none <- rep(NA_real_, length(estimate))
  columns <- list(term = names(estimate), estimate = unname(estimate), lower = none, upper = none)
  if (keeps_draws) {
    columns <- c(lapply(columns, rep, nrow(spread)), list(draw = c(t(row(spread)))))
    columns$estimate <- c(t(spread))
  } else if (!is.null(spread)) {
    columns[c("lower", "upper")] <- list(spread[1, ], spread[2, ])
  }
  as_frame(columns)
}
