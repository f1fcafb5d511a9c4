#' Formulas and random effects
#'
#' Give [splinemsm()] one formula and the `transitions`. For different formulas, name each, as in
#' `list("well->ill" = t ~ s(t), "ill->dead" = t ~ t + sex)`. Or list all the off-diagonal entries
#' of the intensity matrix, row by row, with `0` where there is no transition.
#'
#' The left side names the time column. `t ~ 1` is a constant intensity, `t ~ t` a Gompertz one,
#' `t ~ log(t)` a Weibull one, and `t ~ s(t)` a smooth one. In `splinemsm()`, a smooth of time with
#' no `bs`, `m` or `xt` has the basis [hz]. The right side takes factors, interactions, [poly()],
#' [offset()] and the smooths of mgcv (see [mgcv::smooth.terms]), with `by`, `fx`, `sp` and `id`.
#' An intensity may have nothing to estimate, as `t ~ 0 + offset(log(rate))` has.
#' Smooths that are constrained in shape, such as monotone ones, and smooths of matrices are
#' refused. An `id` links smooths within one transition. To link transitions, see [sharing].
#' For age, period and dates, see [clocks].
#'
#' Coefficients run transition by transition, row by row, and are named like `"1->2:dage"`.
#'
#' @section Random effects:
#' For an effect of each subject, or of small clusters, see [latent]. For larger groups,
#' `s(centre, bs = "re")` gives each level of a factor a normal effect, and
#' `s(x, centre, bs = "re")` a normal slope. Its standard deviation is `1 / sqrt(fit$sp)`, for that
#' term's entry. It is estimated too low if few moves are seen in each level, and too high with
#' unequal `weights`. Up to a thousand levels on each of three transitions take seconds. Slopes in
#' time, and effects with a penalty of their own, are much slower, and count against the limit on
#' other coefficients: see [splinemsm-package].
#'
#' @seealso [drop1.splinemsm()] and [anova.splinemsm()], to choose terms.
#' @examples
#' splinemsm(list("1->2" = years ~ years + dage, "1->3" = years ~ log(years) + dage,
#'                "2->3" = years ~ dage),
#'           IDM_cav, PTNUM, state, death = TRUE, constraint = list(dage = c(1, 1, 2)))
#' @name formulas
#' @aliases random-effects
NULL
