#' Fit a multi-state model by the paper's method
#'
#' Fits the same models as [splinemsm()], with the defaults of Eletti,
#' Marra and Radice and of their package flexmsm. Use it to reproduce their results or msm's, and
#' [splinemsm()] for new analyses.
#'
#' | | `fmsm()` | `splinemsm()` |
#' |---|---|---|
#' | `grid` | Intensities are held at visits | `"auto"` |
#' | `sp.method` | `"perf"` | `"efs"` |
#' | `prior` | `"none"` | `"weak"` |
#' | `missing` | `"drop"` | `"carry"` |
#' | A smooth of time with no `bs` | `"tp"` | [hz] |
#'
#' Holding intensities at visits biases them. Unless you give `grid = "visits"` by name,
#' [summary()], [predict()], [P.pred()] and [Q.pred()] take one Newton step in continuous time. They
#' give a message of class `splinemsm_message_held` if that moves any log intensity by more than
#' 0.05 and by more than two standard errors, as a root mean square over the data.
#'
#' @inheritParams splinemsm
#' @param pmethod A string: the kernel for transition probabilities. `"auto"` is uniformisation.
#'   `"eigendecomp"` is the paper's closed form, which is slower and falls back on uniformisation
#'   where it would be inaccurate. `"analytic"` and `"scaling&squaring"` mean `"auto"`. All give
#'   the same numbers.
#' @param aggregate Logical: compute identical intervals once?
#' @param Q.diagnostics Logical: keep the range of the fitted intensities, for [conv.check()]?
#' @param justComp A character vector of any of `"lik"`, `"grad"` and `"hess"`, or `NULL`. The
#'   model is then evaluated at `params.0` and `sp.0`, and not fitted.
#' @param approxHess Logical: optimise with the outer product of scores in place of the Hessian?
#'   It is slower. The convergence check and the covariance still use the exact Hessian.
#' @inherit splinemsm return references
#' @seealso [flexmsm-differences], [P.pred()], [conv.check()]
#' @examples
#' f <- years ~ s(years, bs = "cr", k = 10) + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' summary(fit)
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
  cluster = NULL,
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
  fit_call(environment(), match.call(), parent.frame(), "fmsm", time_basis = "tp")
}
