#' Hidden states
#'
#' The true state may be recorded with errors, or seen only through measurements. [splinemsm()] then
#' sums over every path of true states, and predictions are of those.
#'
#' @section Misclassified states:
#' With `misclass` the recorded state is a noisy reading of the true one. Errors follow a
#' multinomial logit for each true state, with the right answer as the reference, and use the
#' covariates of their own row. A censoring code then stands for a set of recorded states. See
#' [misclassification()] and [decode()].
#'
#' A number in the list, as in `misclass = list("1->2" = ~ 1, "2->1" = 0.2)`, is a known chance of
#' that error. The right answer and any other errors of that state share what is left.
#' `constraint = list("misclass:(Intercept)" = c(1, 1))` makes two estimated errors share a term,
#' and so their odds against the right answer. Number them in the order of the list, or of a matrix
#' row by row, or name them.
#'
#' @section States seen through measurements:
#' With `outcome = fev ~ s(age) + acute`, each living state has its own additive predictor for the
#' mean of `fev`, and its own scale. Several outcomes are independent given the state. The state
#' column says what is known, and holds the censoring code where nothing is. A missing measurement
#' drops out, and those on a row of death are not used. An absorbing state counts as living unless
#' it is a `death`, or is recorded and never measured. A summary on the left side, as in
#' `scale(fev)`, keeps its fitted value for new data.
#'
#' A value beyond a limit of detection, written as `"<5"` or `">=100"`, is censored: it counts by
#' the chance of that tail. The left side may transform it, as in `log(load)`. A binomial outcome
#' has no limits, and those of counts are at most 10,000. Plots and starts put such a value at its
#' limit, and [simulate()] gives values that are not censored.
#'
#' | `family` | Scales, whose logarithms are the coefficients |
#' |---|---|
#' | [gaussian()] | `sd` |
#' | [Gamma()] | `shape` |
#' | [poisson()]; [binomial()], for 0 and 1, a factor or `cbind(successes, failures)` | |
#' | [mgcv::nb()] | `theta` |
#' | [mgcv::betar()] | `phi` |
#' | [mgcv::scat()] | `scale`, and `df` less its `min.df` |
#'
#' The links are those of [make.link()], but for `"cauchit"` and `"1/mu^2"`. A scale that the family
#' fixes stays fixed. Coefficients are named like `"fev|2:acute"` and `"fev|2:log(sd)"`, and
#' `constraint = list("fev:acute" = c(1, 1), "fev:sd" = c(1, 1))` shares them, with a number for
#' each living state. The weak [prior]
#' centres each state on the mean and scale of all the measurements together, so their unit does not
#' matter.
#'
#' **Order.** You need not say which states have high or low measurements, and the means need not
#' rise along the diagram. The moves between states decide that, with any rows of known state. Some
#' orders are one and the same model, as when a chain is its own mirror image and no formula,
#' constraint, record, `initial` or prior tells its ends apart. The first state is then the one that
#' subjects move away from, or if they show no drift, the lowest in the first outcome. Check the
#' result with [outcome_means()].
#'
#' **Starts.** Such a model can have several optima. The rows are first sorted into groups without
#' the diagram, and the counts of moves between the groups say where each belongs in it. That one
#' start is enough if the counts leave no doubt, the states lie two standard deviations apart and no
#' outcome has a smooth. Otherwise up to eight are tried, the states of the best fit are rearranged
#' for as long as that improves it, and the best is kept. A message says if some end at other
#' optima, and a warning if one is nearly as good. `params.0` replaces them all. If many
#' measurements are equal, a state's standard deviation can shrink to zero: the fit then warns that
#' it did not converge, and says what to do. See [decode()] and [plot.splinemsm()].
#'
#' @seealso [latent], for a level that each subject has of their own.
#' @examplesIf requireNamespace("msm", quietly = TRUE)
#' # The disease cannot regress, so a lower grade after a higher one is an error
#' errors <- list("1->2" = ~ 1, "2->1" = ~ 1, "2->3" = ~ 1, "3->2" = ~ 1)
#' fit <- splinemsm(years ~ 1, msm::cav, PTNUM, state, death = TRUE, misclass = errors,
#'                  transitions = c("1->2", "1->4", "2->3", "2->4", "3->4"))
#' misclassification(fit)
#' @name hidden-states
NULL
