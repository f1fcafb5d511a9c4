#' Visits that depend on health
#'
#' In health records people are seen because they are ill. A model that takes the times of visits as
#' given then finds too much illness. Give `visits = visit_process()` to [splinemsm()], and each
#' living state has a rate of unplanned visits, which is estimated with the intensities. A long time
#' without a visit is then evidence of a state in which visits are rare.
#'
#' @section When it is needed:
#' Visits are harmless if their times depend only on what was already recorded. That covers a fixed
#' schedule, visits missed at random, and an early recall of those who were seen to be ill. They are
#' not harmless if they depend on the state between visits:
#'
#' | Visits | This model |
#' |---|---|
#' | Patients come at their own pace, and more often when ill | Is right |
#' | The well skip planned visits | Mends about half the bias, with `planned = NULL` |
#' | Patients come once, soon after falling ill | Mends over half, but only with `~ s(u)` |
#'
#' An early recall is a planned visit. If it is taken as unplanned, this model *causes* a bias,
#' unless the state last seen is a covariate of the rate.
#'
#' `vignette("evidence")` measures each. [fit_test()] on a fit without `visits` can show the need:
#' there are then too many moves soon after a row.
#'
#' @section The data:
#' **Follow-up must have an end.** Give each survivor a last row at the time when a visit could last
#' have been recorded, with the censoring code for its state. That row is no visit. A last visit
#' that was planned ends follow-up too. Records that just stop at an unplanned visit leave out the
#' time without visits after it, which biases the fit, and so they give a warning.
#'
#' * Every other row is an unplanned visit, unless it is a first row, a death, an exactly timed
#'   move, a change with the code -100, or `planned`. That includes censored and misclassified rows,
#'   and a last row with an `outcome`.
#' * Rows at one time are one visit, which is planned if any of them is. So give times as whole days
#'   if a day can have several contacts.
#' * A row with a missing state is dropped unless such rows change a covariate, and its visit is
#'   then lost. Give it the censoring code.
#' * An absorbing state that is not a `death` is taken as living, with a message: it has visits, and
#'   the censoring code includes it.
#'
#' @section The model:
#' The logarithm of each state's rate is an additive predictor, which may have smooths, time, a
#' `duration` and [latent] variables. Its coefficients follow the intensities', and are named like
#' `"visit|2:sex"`. `constraint = list("visit:sex" = c(1, 1))` shares them. The weak prior is
#' centred on the crude rate of unplanned visits. The log-likelihood includes the visits, so it
#' cannot be compared with that of a fit without them.
#'
#' [summary.splinemsm()] gives each state's rate, its ratio to the first state's, and a Wald test
#' that the rates are equal. These are geometric means over the rows of the data.
#'
#' Predictions are of the disease. `type = "visits"` in [predict.splinemsm()] gives the expected
#' number of unplanned visits, and a `history` takes its visits as evidence. [simulate.splinemsm()]
#' keeps each subject's planned visits, with their covariates, and draws new unplanned ones.
#' [simulate_panel()] takes their rates as `unplanned`.
#'
#' @section Sensitivity analysis:
#' Planned visits show the state whatever it is, and so they tell a high rate of visits from a high
#' rate of onset. With none, or with only one or two visits for each subject, the ratio rests on the
#' form of the model and may have a wide interval. Then hold it at several values with `ratios`, and
#' report the results for each, as in the example. A ratio of 1 gives the fit without `visits`.
#'
#' @param formula A one-sided formula for the log rate in each living state, or a list of them named
#'   by state.
#' @param planned A logical column that marks the planned visits, as a bare name or a string. With
#'   `NULL`, no visit after the first is planned.
#' @param ratios A numeric vector with the relative rate in each living state, in order or named by
#'   state, or `NULL` to estimate them. The states then share every term of one `formula`.
#' @return A list of class `"splinemsm_visit_process"`.
#' @references Lange, J. M., Hubbard, R. A., Inoue, L. Y. T. and Minin, V. N. (2015). A joint model
#'   for multistate disease processes and random informative observation times, with applications to
#'   electronic medical records data. *Biometrics*, 71, 90-101.
#' @examples
#' # Visits are planned every two years, and are sought four times as often by the ill
#' truth <- list("1->2" = 0.25, "1->3" = 0.03, "2->1" = 0.5, "2->3" = 0.15)
#' clinic <- simulate_panel(truth, 0:3 * 2, 500, unplanned = list("1" = 0.3, "2" = 1.2), seed = 1)
#' fit <- splinemsm(time ~ 1, clinic, id, state, death = TRUE, transitions = names(truth),
#'                  visits = visit_process(planned = planned))
#' summary(fit)
#' predict(fit, times = 5, type = "visits", from = 1, to = list(all = 1:2))
#'
#' # The rate of onset, with the ratio held at each of four values
#' sapply(c(1, 2, 4, 8), function(ratio) {
#'   held <- update(fit, visits = visit_process(planned = planned, ratios = c(1, ratio)))
#'   c(ratio = ratio, onset = exp(coef(held)[[1]]), logLik = logLik(held))
#' })
#' @export
visit_process <- function(formula = ~1, planned = NULL, ratios = NULL) {
  formulas <- if (is.list(formula)) formula else list(formula)
  if (!all(vapply(formulas, is_one_sided, NA)) || is.list(formula) && !has_unique_names(formula)) {
    abort("argument", "`formula` must be one-sided, as ~ sex is, or a list of such named by state.")
  }
  formula <- if (is.list(formula)) {
    lapply(formula, with_present_values)
  } else {
    with_present_values(formula)
  }
  planned <- bare_name("planned", environment())
  if (!is.null(planned) && !is_string(planned)) {
    abort("argument", "`planned` must name a logical column, or be NULL.")
  }
  if (!is.numeric(ratios %||% 1) || !all(is.finite(ratios), ratios > 0)) {
    abort("argument", "`ratios` must be positive numbers, one for each living state.")
  }
  structure(
    list(formula = formula, planned = planned, ratios = ratios),
    class = "splinemsm_visit_process"
  )
}

check_visit_process <- function(visits) {
  if (!is.null(visits) && !inherits(visits, "splinemsm_visit_process")) {
    abort("argument", "`visits` must be made by visit_process(), or be NULL.")
  }
  visits
}

# The living `states`, with the `formulas` and any `ratios` of their rates.
read_visits <- function(given, states, dead, absorbing) {
  living <- without(seq_along(states), dead)
  formulas <- by_living_state(given$formula, "formula", states, living)
  ratios <- if (!is.null(given$ratios)) {
    by_living_state(as.list(given$ratios), "ratios", states, living)
  }
  if (!is.null(ratios) && length(unique(lapply(formulas, deparse1))) > 1) {
    abort("argument", "With `ratios`, every state must have the same `formula` for its visits.")
  }
  if (any(living %in% absorbing)) {
    inform(
      "visits",
      c(
        "State %s is absorbing but is not a `death`, so it is taken as living: it has visits, and ",
        "the censoring code includes it."
      ),
      listing(states[intersect(living, absorbing)])
    )
  }
  list(states = living, formulas = formulas, ratios = unlist(ratios))
}

by_living_state <- function(given, name, states, living) {
  if (!is.list(given)) {
    return(rep(list(given), length(living)))
  }
  places <- if (is.null(names(given))) living else state_positions(names(given), states, name)
  if (length(given) != length(living) || !setequal(places, living)) {
    template <- "The `%s` of the visits must have one entry for each living state: %s."
    abort("argument", template, name, listing(states[living], 20))
  }
  unname(given[match(living, places)])
}
