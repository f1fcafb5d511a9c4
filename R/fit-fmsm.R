#' Fit a multi-state model with spline intensities
#'
#' Fits a continuous-time Markov model to subjects who are seen at visits. The logarithm of each
#' transition intensity is an additive model, written as for [mgcv::gam()], and the smoothness of
#' each term is estimated. The defaults need no tuning.
#'
#' @section Formulas:
#' Name the allowed transitions, as in `list("well->ill" = t ~ s(t), "ill->dead" = t ~ t + sex)`.
#' Or list all the off-diagonal entries of the intensity matrix, row by row, with `0` where there
#' is no transition.
#'
#' The left side names the time column. `t ~ 1` is a constant intensity, `t ~ t` a Gompertz one,
#' and `t ~ s(t)` a smooth one. The right side takes factors, interactions, [poly()], [offset()]
#' and every smooth of mgcv (see [mgcv::smooth.terms]), with `by`, `fx`, `sp` and `id`. An `id`
#' links smooths within one transition; `constraint` links transitions.
#'
#' Coefficients run transition by transition, row by row, and are named like `"1->2:dage"`.
#'
#' @section Data:
#' There is one row for each visit, in any order. Covariates hold their value from one row to the
#' next. The likelihood conditions on each subject's first row, so late entry needs no argument.
#'
#' * **States** may be numbers, a factor or text. An unnamed formula list takes numbers in
#'   ascending order and a factor in the order of its levels; text needs a named list. States
#'   named in text are ordered as they first appear in the list, absorbing states last.
#' * **Times** may be numbers or `difftime`, which keep their unit, or `Date` or `POSIXct`, which
#'   are measured in days.
#' * **Dropped rows.** A row with a missing value is dropped, except that a subject's last row
#'   may lack covariates. So are exact repeats, repeats of a death, subjects with one row and
#'   subjects of weight zero. One message counts them all.
#' * **Aliased columns** are dropped, with a message.
#'
#' Anything else that cannot be right is an error that gives the subjects and row numbers.
#'
#' @section Time between visits:
#' With `grid = "visits"` each intensity is held at its value at the start of an interval, as in
#' the paper, flexmsm and msm. Use it to reproduce their results, or when intensities change
#' little between visits. Otherwise it is biased, as it dates every intensity too early.
#'
#' With `grid = "auto"` time runs on inside every term that uses it, `s(I(age0 + t))` included,
#' and events take the intensity at their own time. Intervals are cut into ever shorter steps
#' until the log-likelihood is within 0.01 of its limit.
#' **Prefer this for new analyses**, and above all for use with [predict.splinemsm()], which
#' always works in continuous time. A number fixes the longest step instead.
#'
#' @section Misclassified states:
#' With `misclass` the recorded state is a noisy reading of the true one. Errors follow a
#' multinomial logit for each true state, with the right answer as the reference, and use the
#' covariates of their own row. A censoring code then stands for a set of recorded states. See
#' [misclassification()] and [decode()].
#'
#' @section Convergence:
#' A fit has converged when the gradient is within 0.001 standard errors of zero, the curvature
#' is positive in every direction that the data identify, and the smoothing parameters have
#' settled. Otherwise there is a warning. There is also a warning for coefficients that the data
#' do not identify: see [conv.check()].
#'
#' @param formula A list of formulas, one for each transition. See Formulas.
#' @param data A data frame, tibble or data.table. See Data.
#' @param id,state The columns for the subject and the state, each as a bare name, a string, or a
#'   variable that holds a string.
#' @param death `TRUE` if entry to the last state is timed exactly, with the state just before it
#'   unknown; `FALSE` if there is no such state; or a vector of such absorbing states.
#' @param pmethod A string: the kernel for transition probabilities. `"auto"` is uniformisation.
#'   `"eigendecomp"` is the paper's closed form, which is slower and falls back on uniformisation
#'   where it would be inaccurate. `"analytic"` and `"scaling&squaring"` mean `"auto"`. All give
#'   the same numbers.
#' @param aggregate Logical: compute identical intervals once?
#' @param params.0 Numeric starting values for the coefficients, or `NULL`.
#' @param sp.0 Numeric starting values for the smoothing parameters that no term fixes, on mgcv's
#'   scale, or `NULL`.
#' @param constraint A named list, such as `list(dage = c(1, 1, 1), "s(t)" = c(1, 2, 2))`, or
#'   `NULL`. Transitions with the same number share that term. Give one number for each allowed
#'   transition, or for each that has the term, in the order of `formula`.
#' @param sp.method `"perf"` to choose smoothing parameters by prediction error, `"efs"` by the
#'   Fellner-Schall approximation to REML, or `NULL` to hold them at their starting values.
#' @param iterlimsp Integer: the most rounds of smoothing.
#' @param Q.diagnostics Logical: keep the range of the fitted intensities, for [conv.check()]?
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
#'   stayed in the previous row's state until this time, and then moved to this row's state if it
#'   differs. This is msm's `obstype = 2`.
#' @param verbose Logical: print each round of smoothing?
#' @param justComp A character vector of any of `"lik"`, `"grad"` and `"hess"`, or `NULL`. The
#'   model is then evaluated at `params.0` and `sp.0`, and not fitted.
#' @param approxHess Logical: optimise with the outer product of scores in place of the Hessian?
#'   It is slower. The convergence check and the covariance still use the exact Hessian.
#' @param grid `"visits"`, `"auto"` or a positive number. See Time between visits. `NULL` means
#'   `"visits"`, or `"auto"` if any row is `living.exact`.
#' @param knots A named list of knots, as in [mgcv::gam()], or `NULL`.
#' @param weights A numeric column, named as `id` is, with one weight for each subject repeated on
#'   its rows; or `NULL`. Estimates are those for that many copies of the subject, and standard
#'   errors are sandwich ones. Scale survey weights to average one, or smooths will be too rough.
#' @param misclass A numeric matrix, with true states in rows and recorded states in columns,
#'   whose non-zero off-diagonal entries are the allowed errors and their starting probabilities;
#'   or a named list of one-sided formulas, such as `list("1->2" = ~ sex)`; or `NULL`.
#' @param true.state A logical column, named as `id` is, that marks the rows known to be right; or
#'   `NULL`.
#' @param initial The distribution of the true first state: a numeric vector of probabilities, or
#'   `"estimate"`. With `NULL` each first row is taken as right.
#'
#' @return A list of class `"splinemsm"`. Its public fields are:
#' \describe{
#'   \item{`coefficients`, `sp`}{The estimates, and the smoothing parameters that no term fixes.}
#'   \item{`logLik`, `t.edf`}{The log-likelihood and the total effective degrees of freedom.}
#'   \item{`converged`, `weak`}{Whether the fit converged, and the names of the coefficients that
#'     the data do not identify.}
#'   \item{`n`, `N`}{The numbers of rows and of subjects used.}
#'   \item{`formula`, `short.formula`}{The formula list, and its allowed transitions alone.}
#'   \item{`singleComp`}{With `justComp`: the `value`, `gradient` and `hessian` of the negative
#'     penalised log-likelihood, and `l`, the unpenalised one.}
#'   \item{`call`, `format.version`}{The call, and the version of this list's format.}
#' }
#' [flexmsm-differences] lists the fields kept for flexmsm's scripts.
#'
#' @references Eletti, A., Marra, G. and Radice, R. (2023). Spline-Based Multi-State Models for
#'   Analyzing Disease Progression. \doi{10.48550/arXiv.2312.05345}
#' @seealso [summary.splinemsm()], [plot.splinemsm()], [predict.splinemsm()], [P.pred()],
#'   [prevalence()]. The package's limits are in [splinemsm-package].
#' @examples
#' f <- years ~ s(years, bs = "cr", k = 10) + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' summary(fit)
#'
#' # Named transitions, a shared effect, and continuous time
#' g <- years ~ years + dage
#' fmsm(list("1->2" = g, "1->3" = g, "2->3" = g), data = IDM_cav, id = PTNUM, state = state,
#'      death = TRUE, constraint = list(dage = c(1, 1, 2)), grid = "auto")
#' @export
# nolint start: object_name_linter.
fmsm <- function(
  formula,
  data,
  id,
  state,
  death,
  pmethod = "auto",
  aggregate = TRUE,
  params.0 = NULL,
  sp.0 = NULL,
  constraint = NULL,
  sp.method = "perf",
  iterlimsp = 50,
  Q.diagnostics = TRUE,
  fit = TRUE,
  iterlim = 100,
  tolsp = 1e-7,
  tolsp.EFS = 0.1,
  parallel = TRUE,
  no_cores = 2,
  cens.state = -99,
  living.exact = NULL,
  verbose = FALSE,
  justComp = NULL,
  approxHess = FALSE,
  grid = NULL,
  knots = NULL,
  weights = NULL,
  misclass = NULL,
  true.state = NULL,
  initial = NULL,
  transitions = NULL,
  prior = "none",
  missing = "drop",
  cluster = NULL
) {
  # nolint end
  fit_call(environment(), match.call(), parent.frame(), "fmsm", time_basis = "tp")
}
