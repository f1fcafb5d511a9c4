#' Time in a state
#'
#' In [splinemsm()] with `duration = "u"`, formulas may use `u`, the time since entering the current
#' state, which makes the model semi-Markov. `t ~ log(u)` is a Weibull stay, `t ~ s(t) + s(u)`
#' smooths both clocks, and `I(t - u)` is the time of entry. The likelihood integrates over every
#' unseen time of entry, for any diagram, to the accuracy of `grid = "auto"`. A number for `grid`
#' fixes the longest step instead, with no check of accuracy. `grid = "visits"` is an error.
#'
#' * **The first state.** If the data have a column `u`, its value on a subject's first usable row
#'   is the time already spent in that state; its other rows are not read. Without it, subjects are
#'   taken to have just entered their first state. A message says so if any enter the study late. If
#'   some are already ill when first seen, it is a warning, as the effect of `u` can then be badly
#'   biased: give the column, or an [origin] if the time is not known.
#' * **One clock.** If everyone entered a state at the same time, `u` and `t` are the same clock
#'   there, and their effects cannot be separated. A message says so, and `s(u)` is left out for
#'   that state if its formula has `s(t)`. A shared or borrowed `s(u)` stays, and the tests of
#'   the two smooths then mean little for that state.
#' * **Jumps.** A term such as `I(u > 1)` is exact for timed entries, and a move just at the jump
#'   takes the intensity before it. After unseen entries the integral converges slowly, and may end
#'   in a warning that the grid cannot be refined. Prefer `s(u)`.
#' * **Cost** grows with the square of the number of visits in a stay, and with intensities that are
#'   large enough for many moves between two visits. With recovery any state can be entered at any
#'   moment, so a fit takes seconds, or a minute if intervals are long and `s(u)` is rough. A term
#'   that is no product of smooths of single variables, such as `s(t, u)`, is several times slower.
#'
#' [markov_test()] says whether a model needs a duration, without fitting one.
#'
#' @seealso [predict.splinemsm()], in which `u` is the time already spent in the state.
#' @examples
#' # A Weibull stay with the disease
#' splinemsm(list("1->2" = years ~ years, "1->3" = years ~ 1, "2->3" = years ~ log(u)),
#'           IDM_cav, PTNUM, state, death = TRUE, duration = "u")
#' @name duration
#' @aliases semi-Markov
NULL
