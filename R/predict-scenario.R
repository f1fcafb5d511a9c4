#' Assumptions for a prediction
#'
#' Says what happens beyond the data, or in a world that was not observed: a treatment that wanes,
#' stops or is switched, a hazard ratio from another study, or mortality that never falls below the
#' population's. Give it to [predict.splinemsm()], [passage()] or [simulate.splinemsm()]. The
#' changes are made in the order of the arguments, to the profiles and to any `reference` alike.
#'
#' @section Formulas:
#' Each is one-sided, or a plain number. It may use the model's time, any column of the profiles,
#' whether or not the model does, and constants, with the values that they have when
#' `scenario()` is called. It must be vectorised:
#' use [pmax()] and [ifelse()], and not [max()] and `if`. It may use a `duration`, in the states
#' whose intensities do.
#'
#' | To assume | Write |
#' |---|---|
#' | An effect that wanes over five years | `set = list(trt = ~ trt * pmax(0, 1 - t / 5))` |
#' | A treatment that stops at each profile's own time | `set = list(trt = ~ trt * (t < stop))` |
#' | The rates of one year, if that is among the [clocks] | `set = list(year = 2005)` |
#' | A switch to another level | `set = list(arm = ~ ifelse(t < 2, arm, "control"))` |
#' | An outside hazard ratio, in a column `hr` | `multiply = list("1->2" = ~ hr)` |
#' | Other causes of death after the trial | `add = ~ (t > 5) * us(age + t, sex, year + t)` |
#' | No better than the population | `at_least = ~ us(age + t, sex, year + t)` |
#'
#' The formulas of `set` see the profile as it was given. All others, and the values of `to`, see
#' the changed covariates. Only a numeric covariate can wane, so code such a treatment as 0 and 1.
#' Waning in this way shrinks the log hazard ratio.
#'
#' @section Short windows of risk:
#' Time is cut wherever a formula jumps, bends or has a narrow bump, so a window counts in full
#' however short it is. Those times are read from the code, for each profile. It may use:
#'
#' * arithmetic, comparisons, [ifelse()], [abs()], [sign()], [pmin()] and [pmax()];
#' * [round()], [floor()], `%%`, [cut()], [findInterval()] and indexing;
#' * [exp()], [log()], [sin()], [cos()], and common distributions such as [dnorm()] and [plogis()];
#' * a [life_table()], [stepfun()], [ecdf()] or [approxfun()];
#' * a function of your own that is made of these, with assignments but no `if` or loop.
#'
#' A message says when a window may still be missed:
#'
#' * Any other function is sampled 1,000 times in the span of the data, and more thinly beyond it.
#'   So is a comparison whose turns the code does not show, such as `t * exp(-t) > 0.3`.
#' * A pattern that repeats, such as `t %% 1 < 0.02`, is followed for 20,000 repeats, or for 500
#'   over a lifetime and in [passage()]. With a `duration`, a forecast follows 500 jumps in all.
#' * A window in the duration itself, such as `abs(u - 1) < 0.01`, lies at no fixed time. It may be
#'   missed if it is narrower than a fiftieth of the span of the data.
#'
#' @section With a background:
#' `multiply` acts on the excess, and leaves the known rate alone. To change that, name it, as in
#' `multiply = list(background = 1.2)` or `list("1->3:background" = 1.2)`. `at_least` is a floor for
#' the two together. What `add` and `at_least` bring counts as excess.
#'
#' @section Uncertainty:
#' A scenario is taken as known, so intervals do not allow for doubt about it. For an uncertain
#' hazard ratio, draw `n` values of it into a column of `n` profiles, predict with
#' `draws = TRUE, n.sim = n`, and keep the rows where `draw == profile`.
#'
#' @param set A list of formulas named by covariate, or `NULL`: their values at each time.
#' @param multiply,add,at_least A formula for all the moves into death, a list of them named by
#'   transition, or `NULL`: a ratio, an added rate, and a least rate. None may be negative.
#' @param x A scenario.
#' @param ... Must be empty.
#' @return A list of class `"splinemsm_scenario"`.
#' @seealso [life_table()], [background]
#' @examples
#' fit <- splinemsm(years ~ years + pdiag, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' waning <- scenario(set = list(pdiag = ~ pdiag * pmax(0, 1 - years / 5)))
#' predict(fit, data.frame(pdiag = 0:1), 10, from = 1, scenario = waning)
#'
#' # The years gained by a drug that lowers onset by 30%
#' predict(fit, data.frame(pdiag = 1, hr = 0.7), 15, type = "stay", from = 1,
#'         to = list(alive = 1:2), reference = data.frame(pdiag = 1, hr = 1),
#'         scenario = scenario(multiply = list("1->2" = ~ hr)))
#' @export
scenario <- function(set = NULL, multiply = NULL, add = NULL, at_least = NULL) {
  if (length(set) > 0 && (!is.list(set) || !has_unique_names(set))) {
    abort(
      "argument",
      "`set` must be a list named by covariate, such as list(trt = ~ trt * (t < 2))."
    )
  }
  changes <- Filter(length, list(multiply = multiply, add = add, at_least = at_least))
  structure(
    c(
      list(set = lapply(set, check_one_sided, "Each entry of `set`", keeps_dates = TRUE)),
      Map(check_by_move, changes, names(changes))
    ),
    class = "splinemsm_scenario"
  )
}

#' @rdname scenario
#' @export
print.splinemsm_scenario <- function(x, ...) {
  check_no_dots(...)
  changes <- lapply(Filter(length, unclass(x)), function(change) {
    if (is.list(change)) change else list(deaths = change)
  })
  cat(if (length(changes) == 0) "A scenario with no changes\n" else "A scenario\n")
  for (name in names(changes)) {
    change <- changes[[name]]
    writeLines(paste0("  ", name, " ", names(change), ": ", vapply(change, deparse1, "")))
  }
  invisible(x)
}
