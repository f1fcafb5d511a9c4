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
  verbose = FALSE
) {
  # nolint end
  flexmsm_only <- c("pmethod", "aggregate", "Q.diagnostics", "justComp", "approxHess")
  list2env(formals(fmsm)[flexmsm_only], environment())
  grid <- grid %||% "auto"
  fit_call(environment(), match.call(), parent.frame(), "splinemsm", time_basis = "hz")
}
