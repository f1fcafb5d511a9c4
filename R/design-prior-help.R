#' The prior
#'
#' The weak prior of [splinemsm()] covers all that no smooth penalises, so every estimate is finite,
#' even for a transition that is never seen. It is normal, and is stated for each linear predictor
#' over the rows of the data, so no unit, origin or reference level changes it.
#'
#' * The predictor's mean has a standard deviation of 2.5. It is centred on the log of the crude
#'   rate of all transitions together, on the logit of 0.05 for an error, and on 0 for a first
#'   state.
#' * Each pattern of variation about that mean has a standard deviation of 1. For a lone covariate,
#'   that is 1 on the log scale for each standard deviation of the covariate.
#'
#' **It gives way to data.** Where the data put an estimate more than 1.4 of those standard
#' deviations from the centre, the prior is widened in that direction alone, and the printed fit
#' says so. So a clear effect is hardly shrunk: one with a z value of 5 moves by at most about 2 / 5
#' of its standard error. It is not widened where the likelihood has no maximum, as for a move that
#' is never seen. A prior of your own is never widened: if the data lie more than three standard
#' deviations from it, there is a warning.
#'
#' The estimates are posterior modes. `logLik` leaves the prior out, and the effective degrees of
#' freedom allow for it. [summary.splinemsm()] says which coefficients, and which stretches of time
#' of which intensities, rest mostly on the prior. With `weights`, if the average row weighs less
#' than the average subject, the prior's precision is lowered in that ratio.
#'
#' @seealso [intervals], and [sample_posterior()].
#' @examples
#' fit <- splinemsm(years ~ dage, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' own <- update(fit, prior = list("2->3:dage" = c(0, 0.002)))
#' cbind(weak = coef(fit), none = coef(update(fit, prior = "none")), own = coef(own))
#' @name prior
NULL
