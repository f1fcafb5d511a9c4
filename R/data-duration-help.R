#' Time in a state
#'
#' In [splinemsm()] with `duration = "u"`, formulas may use `u`, the time since entering the current
#' state, which makes the model semi-Markov. `t ~ log(u)` is a Weibull stay, `t ~ s(t) + s(u)`
#' smooths both clocks, and `I(t - u)` is the time of entry. The likelihood integrates over every
#' unseen time of entry, for any diagram, to the accuracy of `grid = "auto"`. A numeric `grid` is
#' the longest step of an integration that is not refined, and `"visits"` is refused.
#'
#' * **The first state.** If the data have a column `u`, its value on a subject's first usable row
#'   is the time already spent in that state; its other rows are not read. Otherwise that time is 0,
#'   with a message for those who enter late. It is a warning for prevalent cases, who are first
#'   seen in a state that others move into, as that can badly bias the effect of `u`. An [origin]
#'   allows for a time that is not known.
#' * **One clock.** In a state that everyone entered at one time, `u` is only `t` again. A message
#'   says so, and a smooth of `u` is left out there if the formula has one of `t`.
#' * **Jumps.** A term such as `I(u > 1)` is exact for timed entries, and a move just at the jump
#'   takes the intensity before it. After unseen entries the integral converges slowly, and may end
#'   in a warning that the grid cannot be refined. Prefer `s(u)`.
#' * **Cost** grows with the square of the number of visits in a stay, and with intensities that are
#'   large enough for many moves between two visits. With recovery any state can be entered at any
#'   moment, so a fit takes seconds, or a minute if intervals are long and `s(u)` is rough. Terms
#'   that join a clock with another variable, such as `ti(t, u)` and `s(u, by = )`, take several
#'   times as long as others.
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
