#' Fit a multi-state model with spline intensities
#'
#' @description
#' Fits a continuous-time model to subjects who are seen at visits. The logarithm of each
#' transition intensity is an additive model, written as for [mgcv::gam()], and the smoothness of
#' each term is estimated. The defaults need no tuning. [fmsm()] fits the same models with the
#' defaults of the paper and of flexmsm. If the model is new to you, read `vignette("concepts")`.
#'
#' **The first six arguments are all that most models need**: `formula`, `data`, `id`, `state`,
#' `death` and `transitions`. The others each add one thing.
#'
#' | For | Give | See |
#' |---|---|---|
#' | Smooths | `knots`, `select` | [formulas] |
#' | Many transitions | `constraint`, `borrow` | [sharing] |
#' | Censored states, exact times, gaps | `cens.state`, `living.exact`, `missing` | [visit-data] |
#' | Surveys and clusters | `weights`, `cluster` | [vcov.splinemsm()] |
#' | A table of histories | `counts` | [visit-data] |
#' | Time in a state | `duration` | [duration] |
#' | Age, period and other time scales | `clocks` | [clocks] |
#' | Errors in the states | `misclass`, `true.state`, `initial` | [hidden-states] |
#' | States seen through measurements | `outcome`, `family` | [hidden-states] |
#' | Frailty, classes and cure | `latent` | [latent] |
#' | Late entry | `origin` | [origin] |
#' | Visits that depend on health | `visits` | [visit_process()] |
#' | Population mortality | `background` | [background] |
#' | Thin data, or outside knowledge | `prior` | [prior], [intervals] |
#' | Threads and machines | `parallel`, `no_cores`, `workers` | [on_workers()] |
#' | A fit that warns | `grid`, `iterlim` and the rest | [search-settings], [conv.check()] |
#'
#' @usage
#' splinemsm(formula, data, id, state, death, transitions = NULL,
#'   constraint = NULL, cens.state = -99, living.exact = NULL, weights = NULL,
#'   cluster = NULL, misclass = NULL, true.state = NULL, initial = NULL,
#'   prior = "weak", missing = "carry", grid = "auto", knots = NULL,
#'   sp.method = "efs", sp.0 = NULL, params.0 = NULL, iterlim = 100,
#'   iterlimsp = 50, tolsp = 1e-07, tolsp.EFS = 0.1, fit = TRUE,
#'   parallel = TRUE, no_cores = 2, verbose = FALSE, duration = NULL,
#'   outcome = NULL, family = NULL, workers = NULL, background = NULL,
#'   visits = NULL, latent = NULL, origin = NULL, select = FALSE,
#'   counts = NULL, borrow = FALSE, clocks = NULL)
#' @param formula One formula for all the `transitions`, or a list of formulas, one for each
#'   transition. The left side is the time column, and the right side is as in [mgcv::gam()]:
#'   `t ~ 1` is a constant intensity, and `t ~ s(t) + age` a smooth one with a covariate. See
#'   [formulas].
#' @param data A data frame, tibble or data.table, with a row for each visit: see [visit-data].
#'   Inside [with()], as for mice's imputed
#'   data, it may be left out. With `workers`, it may be [on_workers()].
#' @param id,state The columns for the subject and the state, each as a bare name, a string, or a
#'   variable that holds a string.
#' @param death `TRUE` if entry to the last state is timed exactly, with the state just before it
#'   unknown; `FALSE` if there is no such state; or a vector of the absorbing states that are timed
#'   in that way.
#' @param transitions A character vector such as `c("1->2", "2->3")` or `c("1-2", "2-3")`; a square
#'   matrix that is not zero or `NA` for the allowed transitions, like msm's `qmatrix`; or `NULL` if
#'   `formula` is a list.
#' @param prior `"weak"`, `"none"`, or a list of `c(mean, sd)` named by parametric coefficient, such
#'   as `list("1->2:age" = c(0.02, 0.01))`, which replaces the weak prior for those. A shared
#'   coefficient may be named by any of its transitions. See [prior].
#' @param missing A string. `"carry"` keeps a row whose covariate is missing, with the subject's
#'   last known value. `"drop"` loses the row, and the state seen on it.
#' @param cluster A column, named as `id` is and constant within subjects, for sandwich standard
#'   errors in every table and prediction; or `NULL`.
#' @param params.0,sp.0 Numeric starting values for the coefficients and the smoothing parameters,
#'   or `NULL`. Those with the name of a coefficient or parameter go to it, and the rest go in
#'   order.
#' @param constraint The terms that transitions share: a list of groupings named by term, such as
#'   `list(dage = c(1, 1, 2))` for the first two of three; a word such as `"direction"`, for every
#'   term; or `NULL`. See [sharing].
#' @param borrow The terms whose effects on similar transitions are drawn together, by as much as
#'   the data say: `TRUE` for every term, a word or a list as for `constraint`, or `FALSE`. See
#'   [sharing].
#' @param sp.method `"efs"` or `"perf"`, to choose the smoothing parameters; or `NULL` to hold them
#'   at their starting values. See [search-settings].
#' @param iterlimsp Integer: the most rounds of smoothing.
#' @param fit Logical: `FALSE` sets the model up without fitting it.
#' @param iterlim Integer: the most trust-region steps in each round.
#' @param tolsp,tolsp.EFS Numbers: the tolerances of `"perf"` and of `"efs"`.
#' @param parallel Logical: use threads? The results are identical either way.
#' @param no_cores Integer: the number of threads, or `NULL` for all cores. If it is left out, the
#'   fit and all that uses it follow `options(splinemsm.cores = )`: see [splinemsm-package].
#' @param cens.state The code (a number or string) for "alive, state unknown"; or a named list of
#'   codes and their states, such as `list("99" = 1:2, "98" = 2:3)`; or `NULL`.
#' @param living.exact A logical column, named as `id` is; `TRUE` or `FALSE` for every row; or
#'   `NULL`. `TRUE` says that the subject stayed in the previous row's state until this time, and
#'   then moved if this row's record rules that state out. A censoring code that includes the state
#'   is no move. This is msm's `obstype = 2`.
#' @param duration A string or bare name, or `NULL`: the name by which formulas refer to the time
#'   since entering the current state. See [duration].
#' @param clocks The columns that run on with time, such as age and calendar year: a character
#'   vector, a named numeric vector of their speeds such as `c(age = 1 / 365.25)`, or `NULL`. See
#'   [clocks].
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
#'   so that a smooth with no effect can shrink to nothing? Smooths with `fx` or `sp` are left
#'   alone.
#' @param verbose Logical: print each round of smoothing?
#' @param grid `"auto"`, `"visits"` or a positive number. See [search-settings].
#'   In [fmsm()], `NULL` means `"visits"`, or `"auto"` with `living.exact` rows, a `duration`,
#'   `clocks`, a `background`, `visits` or an `origin`.
#' @param knots A named list of knots, as in [mgcv::gam()], or `NULL`.
#' @param weights A numeric column of sampling weights, named as `id` is, with one for each subject
#'   repeated on its rows; or `NULL`. Standard errors are then sandwich ones. The weights are
#'   divided by their mean over the subjects, so their scale changes no estimate, interval or test.
#'   Only log-likelihoods stay on the scale given: see [logLik.splinemsm()].
#' @param counts A column of whole numbers, named as `id` is: how many subjects had each history,
#'   repeated on its rows. Or `NULL`. Every result is as for that many copies. See [visit-data].
#' @param misclass A numeric matrix, with true states in rows and recorded states in columns,
#'   whose non-zero off-diagonal entries are the allowed errors and their starting probabilities;
#'   or a named list of one-sided formulas and known chances, such as
#'   `list("1->2" = ~ sex, "2->1" = 0.2)`; or `NULL`.
#' @param true.state A logical column, named as `id` is, that marks the rows known to be right; or
#'   `NULL`. `initial` does not apply to a first row that is marked.
#' @param initial The distribution of a first state that is in doubt: a numeric vector of
#'   probabilities, `"estimate"`, or a one-sided formula for a multinomial logit. Those two give
#'   no chance to an absorbing state, unless it has a part in `misclass` or an `outcome`. With
#'   `NULL` each first row is taken as right, or with an `outcome` the distribution is estimated if
#'   it is needed.
#' @param outcome A formula such as `fev ~ acute`, a list of them, or `NULL`: measurements whose
#'   distribution depends on the true state. See [hidden-states].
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
#'   \item{`data`}{The data frame as it was given, with every column, as [glm()] keeps it. [add1()]
#'     and the `by` of a check use it. Set it to `NULL` to share a fit without its unused columns.}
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
  select = FALSE,
  counts = NULL,
  borrow = FALSE,
  clocks = NULL
) {
  # nolint end
  flexmsm_only <- c("pmethod", "aggregate", "Q.diagnostics", "justComp", "approxHess")
  list2env(formals(fmsm)[flexmsm_only], environment())
  grid <- grid %||% "auto"
  fit_call(environment(), match.call(), parent.frame(), "splinemsm", time_basis = "hz")
}
