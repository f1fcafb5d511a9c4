#' Fit a multi-state model with spline intensities
#'
#' Fits a continuous-time model to subjects who are seen at visits. The logarithm of each
#' transition intensity is an additive model, written as for [mgcv::gam()], and the smoothness of
#' each term is estimated. The defaults need no tuning. [fmsm()] fits the same models with the
#' defaults of the paper and of flexmsm.
#'
#' @section Formulas:
#' Give one formula and the `transitions`. For different formulas, name each, as in
#' `list("well->ill" = t ~ s(t), "ill->dead" = t ~ t + sex)`. Or list all the off-diagonal entries
#' of the intensity matrix, row by row, with `0` where there is no transition.
#'
#' The left side names the time column. `t ~ 1` is a constant intensity, `t ~ t` a Gompertz one,
#' `t ~ log(t)` a Weibull one, and `t ~ s(t)` a smooth one. In `splinemsm()`, a smooth of time with
#' no `bs`, `m` or `xt` has the basis [hz]. The right side takes factors, interactions, [poly()],
#' [offset()] and the smooths of mgcv (see [mgcv::smooth.terms]), with `by`, `fx`, `sp` and `id`.
#' An intensity may have nothing to estimate, as `t ~ 0 + offset(log(rate))` has.
#' Constraints on shape and matrix arguments are refused. An `id` links smooths within one
#' transition; `constraint` links transitions.
#'
#' Coefficients run transition by transition, row by row, and are named like `"1->2:dage"`.
#'
#' @section Data:
#' There is one row for each visit, in any order; [visits_from_spells()] and [visits_from_columns()]
#' make such rows from other layouts. Covariates hold their value from one row to the next. The
#' likelihood conditions on each subject's first row, so late entry needs an [origin] only with a
#' `duration` or a [latent] variable.
#'
#' * **States** may be numbers, a factor or text. An unnamed formula list takes numbers in
#'   ascending order and a factor in the order of its levels; text needs named transitions. States
#'   named in text are ordered as they first appear in those names, absorbing states last.
#' * **Times** may be numbers, `difftime` or `units`, which keep their unit, or `Date`, `POSIXct`
#'   and lubridate's spans, which are measured in days.
#' * **Rows at one time**, such as a visit and a death, or two exact moves, are the limit of a
#'   vanishing gap. The diagram gives their order, or the data's order where it allows several.
#' * **Rounded times.** If times are whole days, months or other units, a timed stay of no length is
#'   one shorter than that unit. Where an intensity could spike at its start, it is taken to last a
#'   third of the unit, with a message. Another message says if the unit is over a fifth of a mean
#'   stay: then use [visits_from_rounded()].
#' * **Dropped rows.** A row with a missing id, time or state is dropped, and so is one with a
#'   missing covariate that `missing` does not fill in; a subject's last row needs no covariates. So
#'   are repeats, subjects with one row and subjects of weight zero. One message counts them all.
#' * **Doubtful values.** Labels that differ only in spaces are joined, with a message. Those that
#'   differ only in case, labels such as `"."`, codes such as 999, and numbers or times far outside
#'   the others give a warning. So does a column `exact` that `living.exact` does not name.
#' * **Aliased columns** are dropped, with a message.
#'
#' Anything else that cannot be right is an error that gives the subjects and row numbers.
#'
#' @section Time between visits:
#' With `grid = "auto"` time runs on inside every term that uses it, `s(I(age0 + t))` included, and
#' events take the intensity at their own time. The grid is refined until the log-likelihood is
#' within 0.01 of its limit, and the estimates within 0.02 standard errors of theirs. An intensity
#' may be infinite at the start of an interval, as with `log(t)` or `log(t - entry)`, if it has an
#' integral. A number fixes the longest step instead.
#'
#' With `grid = "visits"` each intensity is held at its value at the start of an interval, as in the
#' paper, flexmsm and msm. That dates every intensity too early, which does little harm if visits
#' are regular and close. It is ruinous if the length of an interval depends on what happened in it,
#' as when only the last negative and first positive tests were kept.
#'
#' @section Time in a state:
#' With `duration = "u"`, formulas may use `u`, the time since entering the current state, which
#' makes the model semi-Markov. `t ~ log(u)` is a Weibull stay, `t ~ s(t) + s(u)` smooths both
#' clocks, and `I(t - u)` is the time of entry. The likelihood integrates over every unseen time of
#' entry, for any diagram, to the accuracy of `grid = "auto"`. A numeric `grid` is the longest
#' step of an integration that is not refined, and `"visits"` is refused.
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
#' @section Random effects:
#' For an effect of each subject, or of small clusters, see [latent]. For larger groups,
#' `s(centre, bs = "re")` gives each level of a factor a normal effect, and
#' `s(x, centre, bs = "re")` a normal slope. The standard deviation is one over the root of the
#' term's `sp`. It is estimated too low if few moves are seen in each level. Three hundred levels on
#' each of three transitions take a second or two, and a thousand about a minute. Slopes in time,
#' and effects with a penalty of their own, are much slower, and count against the limit on other
#' coefficients: see [splinemsm-package].
#'
#' @section The prior:
#' The weak prior covers all that no smooth penalises, so every estimate is finite, even for a
#' transition that is never seen. It is normal, and is stated for each linear predictor over the
#' rows of the data, so no unit, origin or reference level changes it.
#'
#' * The predictor's mean has a standard deviation of 2.5. It is centred on the log of the crude
#'   rate of all transitions together, on the logit of 0.05 for an error, and on 0 for a first
#'   state.
#' * Each pattern of variation about that mean has a standard deviation of 1. For a lone covariate,
#'   that is 1 on the log scale for each standard deviation of the covariate.
#'
#' **It gives way to data.** Where the data put an estimate more than 1.4 of those standard
#' deviations from the centre, the prior is widened in that direction alone, and the printed fit
#' says so. It then moves an effect of `z` standard errors by at most about `2 / z` of one. It is
#' not widened where the likelihood has no maximum, as for a move that is never seen. A prior of
#' your own is never widened: if the data lie more than three standard deviations from it, there is
#' a warning.
#'
#' The estimates are posterior modes. `logLik` leaves the prior out, and the effective degrees of
#' freedom allow for it. [summary.splinemsm()] says which coefficients, and which stretches of time
#' of which intensities, rest mostly on the prior. Weights that average less than one scale the
#' prior down with them.
#'
#' @section Misclassified states:
#' With `misclass` the recorded state is a noisy reading of the true one. Errors follow a
#' multinomial logit for each true state, with the right answer as the reference, and use the
#' covariates of their own row. A censoring code then stands for a set of recorded states. See
#' [misclassification()] and [decode()].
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
#' `constraint = list("fev:acute" = c(1, 1), "fev:sd" = c(1, 1))` shares them. The weak prior
#' centres each on its value for all the measurements together, in units of their standard deviation
#' if the link keeps a unit.
#'
#' **Order.** The search starts from measurements sorted into states. Rows of known state say which
#' end of the scale is the first state; without them it is the end that subjects move away from, and
#' if they show no drift, the low end. The reverse wins only if it fits better. Unless the order is
#' plain, the states lie two standard deviations apart and no outcome has a smooth, up to eight
#' starts are tried. A message says if some end elsewhere, and a warning if that is nearly as good.
#' A scale that collapses on repeated values is stopped, and the fit then has not converged.
#' `params.0` is the only start if you give it. See [outcome_means()], [decode()] and
#' [plot.splinemsm()].
#'
#' @section When not to trust a fit:
#' Each of these is a warning with a remedy, and is repeated whenever the fit is printed.
#'
#' * **It has not converged.** That needs a gradient within 0.001 standard errors of zero, positive
#'   curvature in every direction that the data identify, and settled smoothing parameters.
#' * **A smooth has run off**, so that the log intensity spans more than 15 over the data, or 30
#'   with a prior.
#' * **A smooth of time is too coarse.** The moves, counted up over time, stray from the expected
#'   count by far more than chance, and by a twentieth of them all.
#' * **The data do not identify a coefficient**: see [conv.check()].
#' * **The data conflict with a prior**: see The prior.
#'
#' Predictions repeat the first three. A smooth that has run off or is too coarse gets no band and
#' no test, and its intensities get no intervals.
#'
#' @param formula One formula for all the `transitions`, or a list of formulas, one for each
#'   transition. See Formulas.
#' @param data A data frame, tibble or data.table. See Data. Inside [with()], as for mice's imputed
#'   data, it may be left out. With `workers`, it may be [on_workers()].
#' @param id,state The columns for the subject and the state, each as a bare name, a string, or a
#'   variable that holds a string.
#' @param death `TRUE` if entry to the last state is timed exactly, with the state just before it
#'   unknown; `FALSE` if there is no such state; or a vector of such absorbing states.
#' @param transitions A character vector such as `c("1->2", "2->3")` or `c("1-2", "2-3")`; a square
#'   matrix that is not zero or `NA` for the allowed transitions, like msm's `qmatrix`; or `NULL` if
#'   `formula` is a list.
#' @param prior `"weak"`, `"none"`, or a list of `c(mean, sd)` named by parametric coefficient, such
#'   as `list("1->2:age" = c(0.02, 0.01))`, which replaces the weak prior for those. A shared
#'   coefficient may be named by any of its transitions. See The prior in [splinemsm()].
#' @param missing A string. `"carry"` keeps a row whose covariate is missing, with the subject's
#'   last known value. `"drop"` loses the row, and the state seen on it.
#' @param cluster A column, named as `id` is and constant within subjects, for sandwich standard
#'   errors in every table and prediction; or `NULL`.
#' @param params.0 Numeric starting values for the coefficients, or `NULL`.
#' @param sp.0 Numeric starting values for the smoothing parameters that no term fixes, on mgcv's
#'   scale, or `NULL`. `"efs"` searches from its own start too, and keeps the better optimum.
#' @param constraint A named list, such as `list(dage = c(1, 1, 1), "s(t)" = c(1, 2, 2))`, or
#'   `NULL`. Transitions with the same number share that term, and a negative number means the
#'   opposite effect. Give one number for each allowed
#'   transition, or for each that has the term, in the order of `formula`. For an `outcome`, give
#'   one for each living state.
#' @param sp.method `"perf"` to choose smoothing parameters by prediction error, `"efs"` by the
#'   Fellner-Schall approximation to REML, or `NULL` to hold them at their starting values.
#' @param iterlimsp Integer: the most rounds of smoothing.
#' @param fit Logical: `FALSE` sets the model up without fitting it.
#' @param iterlim Integer: the most trust-region steps in each round.
#' @param tolsp,tolsp.EFS Numbers. The rounds stop when the fit stands still, and the relative
#'   change in log-likelihood is below `tolsp` (for `"perf"`) or the change in the Laplace
#'   criterion is below `tolsp.EFS` (for `"efs"`).
#' @param parallel Logical: use threads? The results are identical either way.
#' @param no_cores Integer: the number of threads, or `NULL` for all cores.
#' @param cens.state The code (a number or string) for "alive, state unknown"; or a named list of
#'   codes and their states, such as `list("99" = 1:2, "98" = 2:3)`; or `NULL`.
#' @param living.exact A logical column, named as `id` is, or `NULL`. `TRUE` says that the subject
#'   stayed in the previous row's state until this time, and then moved if this row's record rules
#'   that state out. A censoring code that includes the state is no move. This is msm's `obstype =
#'   2`.
#' @param duration A string or bare name, or `NULL`: the name by which formulas refer to the time
#'   since entering the current state. See Time in a state in [splinemsm()].
#' @param workers A cluster from [parallel::makeCluster()] over which to spread the subjects, or
#'   `NULL`. See [on_workers()].
#' @param background A one-sided formula such as `~ us(age + t, sex, year + t)`, for a known rate
#'   that is added to each intensity into death; a list of them named by transition; or `NULL`. The
#'   `formula` then models the excess. See [background].
#' @param visits A [visit_process()], if subjects are seen more often in some states than in others;
#'   or `NULL`.
#' @param latent A [latent_normal()], [latent_classes()] or [latent_stayers()], or a list of them:
#'   variables that differ between subjects and are never seen, which the formulas can then use. Or
#'   `NULL`.
#' @param origin A list such as `list(time = 0, state = 1)`, if everyone was in that state at that
#'   time and had to survive until their first row; or `NULL`. See [origin].
#' @param select Logical: give the straight part of each smooth a penalty too, as in [mgcv::gam()],
#'   so that a smooth with no effect can shrink to nothing? Smooths with `fx` or `sp` are left alone.
#' @param verbose Logical: print each round of smoothing?
#' @param grid `"auto"`, `"visits"` or a positive number. See Time between visits in [splinemsm()].
#'   In [fmsm()], `NULL` means `"visits"`, or `"auto"` with `living.exact` rows, a `duration`,
#'   a `background`, `visits` or an `origin`.
#' @param knots A named list of knots, as in [mgcv::gam()], or `NULL`.
#' @param weights A numeric column, named as `id` is, with one weight for each subject repeated on
#'   its rows; or `NULL`. Estimates are those for that many copies of the subject, and standard
#'   errors are sandwich ones. Scale survey weights to average one, or smooths will be too rough,
#'   and the search may be slow or fail.
#' @param misclass A numeric matrix, with true states in rows and recorded states in columns,
#'   whose non-zero off-diagonal entries are the allowed errors and their starting probabilities;
#'   or a named list of one-sided formulas, such as `list("1->2" = ~ sex)`; or `NULL`.
#' @param true.state A logical column, named as `id` is, that marks the rows known to be right; or
#'   `NULL`. A first row so marked is conditioned on, whatever `initial` is.
#' @param initial The distribution of a first state that is in doubt: a numeric vector of
#'   probabilities, `"estimate"`, or a one-sided formula for a multinomial logit. With `NULL` each
#'   first row is taken as right, or with an `outcome` the distribution is estimated if it is
#'   needed.
#' @param outcome A formula such as `fev ~ acute`, a list of them, or `NULL`: measurements whose
#'   distribution depends on the true state. See States seen through measurements in [splinemsm()].
#' @param family A family as for [glm()] or [mgcv::gam()], or a list with one for each `outcome`.
#'   `NULL` means [gaussian()].
#'
#' @return A list of class `"splinemsm"`. Its public fields are:
#' \describe{
#'   \item{`coefficients`, `sp`}{The estimates, and the smoothing parameters that no term fixes.}
#'   \item{`logLik`, `t.edf`}{The log-likelihood and the total effective degrees of freedom.}
#'   \item{`converged`, `weak`}{Whether the fit converged, and the names of the coefficients that
#'     the data do not identify.}
#'   \item{`on.prior`}{The names of the coefficients that rest mostly on the prior.}
#'   \item{`n`, `N`}{The numbers of rows and of subjects used.}
#'   \item{`formula`, `short.formula`}{The formula list, and its allowed transitions alone.}
#'   \item{`singleComp`}{From [fmsm()] with `justComp`: the `value`, `gradient` and `hessian` of the
#'     negative penalised log-likelihood, and `l`, the unpenalised one.}
#'   \item{`traffic`}{With `workers`, the `rounds` of calls to them and the `bytes` exchanged.}
#'   \item{`call`, `format.version`}{The call, and the version of this list's format.}
#' }
#' [flexmsm-differences] lists the fields kept for flexmsm's scripts.
#'
#' @references Eletti, A., Marra, G. and Radice, R. (2023). Spline-Based Multi-State Models for
#'   Analyzing Disease Progression. \doi{10.48550/arXiv.2312.05345}
#' @seealso [summary.splinemsm()], [plot.splinemsm()], [predict.splinemsm()], [prevalence()]. The
#'   package's limits are in [splinemsm-package].
#' @examples
#' fit <- splinemsm(years ~ s(years) + dage + pdiag, IDM_cav, id = PTNUM, state = state,
#'                  death = TRUE, transitions = c("1->2", "1->3", "2->3"))
#' summary(fit)
#' plot(fit)
#'
#' # A formula for each transition, with one shared effect and a prior of your own
#' splinemsm(list("1->2" = years ~ years + dage, "1->3" = years ~ log(years) + dage,
#'                "2->3" = years ~ dage),
#'           IDM_cav, id = PTNUM, state = state, death = TRUE,
#'           constraint = list(dage = c(1, 1, 2)), prior = list("2->3:dage" = c(0, 0.01)))
#' @export
# nolint start: object_name_linter.
splinemsm <- function(
  formula,
  data,
  id,
  state,
  death,
  transitions = NULL,
  constraint = NULL,
  cens.state = -99,
  living.exact = NULL,
  weights = NULL,
  cluster = NULL,
  misclass = NULL,
  true.state = NULL,
  initial = NULL,
  prior = "weak",
  missing = "carry",
  grid = "auto",
  knots = NULL,
  sp.method = "efs",
  sp.0 = NULL,
  params.0 = NULL,
  iterlim = 100,
  iterlimsp = 50,
  tolsp = 1e-7,
  tolsp.EFS = 0.1,
  fit = TRUE,
  parallel = TRUE,
  no_cores = 2,
  verbose = FALSE,
  duration = NULL,
  outcome = NULL,
  family = NULL,
  workers = NULL,
  background = NULL,
  visits = NULL,
  latent = NULL,
  origin = NULL,
  select = FALSE
) {
  # nolint end
  flexmsm_only <- c("pmethod", "aggregate", "Q.diagnostics", "justComp", "approxHess")
  list2env(formals(fmsm)[flexmsm_only], environment())
  grid <- grid %||% "auto"
  fit_call(environment(), match.call(), parent.frame(), "splinemsm", time_basis = "hz")
}
