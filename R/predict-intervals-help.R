#' How intervals are made
#'
#' [predict.splinemsm()], [passage()], [outcome_means()], [misclassification()] and the bands of
#' [plot.splinemsm()] use the best interval that a fit has. `vignette("evidence")` gives their
#' measured coverage.
#'
#' | The fit | By default | With `interval = "draws"` |
#' |---|---|---|
#' | As fitted | The delta method | Quantiles over normal draws of the coefficients |
#' | After [sample_posterior()] | Quantiles over its draws | The same |
#'
#' Normal draws are the paper's method, which [P.pred()] and [Q.pred()] always use. Visits often fix
#' the total rate of leaving a state and not its parts, and normal draws then make that total too
#' large. Their intervals can be lopsided and far too wide.
#'
#' @section The delta method:
#' It needs no seed. Its covariance is `vcov(type = "corrected")`, which allows for the choice of
#' the smoothing parameters, and is a sandwich if the fit has weights or clusters. With clusters it
#' uses a t distribution. Each result is taken as normal on a scale that keeps it within what is
#' possible:
#'
#' * A probability, or entries to a state that is entered at most once: the logit, which turns into
#'   log(-log) near 0 and 1.
#' * A stay, or a total such as QALYs: the logit between the least and the most that it can be.
#' * A lifetime, an intensity, or entries with no bound: the logarithm.
#' * With a [background], or a rate that a [scenario()] adds, an intensity stays above that rate. If
#'   every living state has such a rate of death, survival and years alive stay below the
#'   population's.
#' * A difference or a ratio: each of its two results has its own scale. The limits are the least
#'   and greatest values over their joint confidence region.
#' * A median or other quantile from [passage()]: the times at which the band for the chance of
#'   still waiting crosses that level, as for a Kaplan-Meier median. In a contrast, the logarithm.
#'
#' A result that is certain, such as a return from death, has no width. A chance that has only
#' rounded to 0 or 1, far beyond the data, takes its limits from a fixed set of normal draws. A
#' quantile that is infinite may have a finite lower limit. So may a mean from `passage()`, if it is
#' infinite only because an extrapolated intensity falls to zero: that limit is the one for the time
#' waited before the data end, and the mean's `draws` are all infinite. An interval for an average
#' treats the profiles as fixed.
#'
#' @section Estimated first states:
#' With a formula in `initial` or `reference_from`, every kind of interval includes the uncertainty
#' of that regression. Its covariance is a sandwich by subject, or by the fit's `cluster`, as the
#' rows of one subject are dependent. The same subjects gave the intensities, so the two estimates
#' have the correlation of their influence functions. Its smoothing parameters are taken as known,
#' and it stays normal after [sample_posterior()].
#'
#' @section When the data say little about a result:
#' The delta method can then be too narrow, so a message of class `splinemsm_message_sparse` names
#' the starting state and points to [sample_posterior()]. It comes in two cases:
#'
#' * Fewer than five subjects were last seen in that state at `start`, and the logarithm of the rate
#'   of leaving it then has a standard error above 0.5. This is usual for any state but the first at
#'   time zero: give `from`, or a later `start`. If the rows stayed on workers, the standard error
#'   alone decides.
#' * The rate of leaving it rests mostly on the prior, as for a group in which nobody was in it.
#'
#' Up to 24 evenly spread profiles are examined.
#'
#' @section Draws:
#' `draws = TRUE` agrees with the interval. Under the delta method each result is drawn on its own
#' scale, jointly with the others. Probabilities still sum to one, stays to the time elapsed, and
#' totals to the states asked for beside them. A contrast is that of its two sides' draws. Calls
#' that follow the same [set.seed()] share their draws, so costs and QALYs can be asked for apart.
#'
#' Such a draw is not a whole model: two yearly matrices multiply only nearly to that for two years,
#' and an average is only nearly that of its profiles. For draws that keep every such identity, use
#' [sample_posterior()].
#'
#' @section Simultaneous bands:
#' With `simultaneous = TRUE` a band holds the whole of a curve with probability `level`. A curve is
#' one profile's result for one pair of states, over the `times` asked for. At a single time it runs
#' across the profiles, which must then have one `start`, or across the groups of `by`. With draws,
#' a band for many times needs some thousands of them.
#'
#' @examples
#' fit <- splinemsm(years ~ s(years), IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' plot(predict(fit, times = 0:12, from = 1, simultaneous = TRUE))
#' @name intervals
NULL
