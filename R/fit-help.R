#' Settings of the search
#'
#' The defaults of [splinemsm()] rarely need a change, and a warning says which to make.
#'
#' The search first holds the intensities constant on the cells of one mesh. That is a real process
#' whatever the coefficients, so it has no error of integration to mislead the search. It then goes
#' on in continuous time, where a finer rule must confirm each gain. A search that is not moving
#' stops, and says why.
#'
#' @section Smoothing:
#' The fit goes in rounds. Each finds the coefficients in at most `iterlim` steps, and then updates
#' the smoothing parameters. `sp.method = "efs"` chooses those by the Fellner-Schall approximation
#' to REML. `"perf"` chooses them by prediction error, and sometimes leaves a smooth too rough. The
#' rounds stop after `iterlimsp` (on the first mesh, and as many after it), or when the fit stands
#' still and the change is small: below `tolsp` in the relative log-likelihood for `"perf"`, or
#' below `tolsp.EFS` in the Laplace criterion for `"efs"`.
#'
#' `params.0` has a starting value for each coefficient, in the order of [coef()]. `sp.0` has one
#' for each smoothing parameter that no term fixes, on mgcv's scale; `"efs"` searches from its own
#' start too, and keeps the better optimum.
#'
#' @section Time between visits:
#' With `grid = "auto"` time runs on inside every term that uses it, `s(I(age0 + t))` included, and
#' events take the intensity at their own time. The grid is refined until the log-likelihood is
#' within 0.01 of its limit, and the estimates within 0.02 standard errors of theirs. An intensity
#' may be infinite at the start of an interval, as with `log(t)` or `log(t - entry)`, if it has an
#' integral.
#'
#' A number fixes the longest step instead, and its error is not measured. If that error is so large
#' that the search gains from it, the steps are shortened, with a message.
#'
#' With `grid = "visits"` each intensity is held at its value at the start of an interval, as in the
#' paper, flexmsm and msm. That dates every intensity too early, which does little harm if visits
#' are regular and close. It is ruinous if the length of an interval depends on what happened in it,
#' as when only the last negative and first positive tests were kept.
#'
#' @seealso [conv.check()], and `vignette("method")` for the algorithms.
#' @examples
#' fit <- splinemsm(years ~ years, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' cbind(auto = coef(fit), visits = coef(update(fit, grid = "visits")))
#' @name search-settings
NULL
