# No argument can be changed without changing the result, the output or the drawing, or else drawing
# a condition.

skip_on_cran()
skip_if_not_installed("ggplot2")

# Where the work is done, which must change no result.
placing_arguments <- c("workers", "parallel", "no_cores", "aggregate")

rough <- feature_arguments(c("smooth", "censored"))
rough$data$x[7] <- NA
rough$data$n <- 2
rough$data$age <- 50 + rough$data$time
rough$data$watched <- rough$data$state == 3
fit <- without_advice(do.call(splinemsm, rough))
hidden <- without_advice(do.call(splinemsm, feature_arguments(c("misclassified", "outcome"))))
staggered <- transform(matrix_visits, time = time + id %% 2 / 4)
course <- data.frame(time = 1:3, x = 0)
spells <- data.frame(id = 1:2, start = 0, stop = 3:4, was = "well", how = c("dead", "lost"))

fitting <- list(
  constraint = list(`(Intercept)` = c(1, 2, 1)),
  transitions = "1->2",
  cens.state = list("-99" = 1),
  living.exact = "watched",
  weights = "w",
  cluster = "site",
  misclass = list("1->2" = ~1),
  true.state = "watched",
  initial = "estimate",
  prior = list("1->2:x" = c(0, 0.1)),
  grid = 2,
  knots = list(x = c(-2, 0, 1, 2)),
  sp.0 = 1,
  params.0 = coef(fit),
  iterlim = 1,
  iterlimsp = 1,
  tolsp = 0.5,
  tolsp.EFS = 1e-6,
  fit = FALSE,
  verbose = TRUE,
  duration = "u",
  outcome = score ~ 1,
  family = "scat",
  background = 0.01,
  visits = visit_process(),
  latent = latent_stayers("1->2"),
  origin = list(time = -1, state = 1),
  select = TRUE,
  counts = "n",
  borrow = "all",
  clocks = "age"
)
predicting <- list(
  level = 0.5,
  n.sim = 0,
  draws = TRUE,
  interval = "draws",
  exclude = "x",
  start = 2,
  from = 2,
  extrapolate = "constant",
  scenario = scenario(multiply = 2)
)
of_populations <- list(
  average = TRUE,
  reference = matrix_profiles,
  initial = c(0.5, 0.5, 0),
  history = subset(matrix_visits, id == 1),
  weights = 1:2,
  contrast = "ratio",
  reference_from = 2,
  by = "x"
)
of_matrices <- list(get.CI = FALSE, n.sim.CI = 5, prob.lev = 0.5, which.plots = 2)

yearly <- data.frame(
  id = c(1, 1, 2, 2),
  time = c(0, 3, 0, 5),
  state = c(1, 3, 1, -99),
  watched = TRUE
)

# For each function, the arguments of a `plain` call, and then a change to each of the others.
argument_changes <- list(
  splinemsm = c(list(plain = rough), fitting, missing = "drop", sp.method = "perf"),
  fmsm = c(
    list(plain = rough, missing = "carry", sp.method = "efs", pmethod = "eigendecomp"),
    list(Q.diagnostics = FALSE, justComp = "lik", approxHess = TRUE),
    fitting
  ),
  predict.splinemsm = c(
    list(plain = list(fit, matrix_profiles, 8), type = "stay", discount = 0.1),
    list(to = list(alive = 1:2), simultaneous = TRUE, horizon = 1),
    predicting,
    of_populations
  ),
  passage = c(
    list(plain = list(fit, matrix_profiles), to = 3, probs = 0.2),
    predicting,
    of_populations
  ),
  P.pred = c(
    list(plain = list(fit, course), plot.P = TRUE, rug = TRUE, params.0 = coef(fit) / 2),
    of_matrices
  ),
  Q.pred = c(
    list(plain = list(fit, course), plot.Q = TRUE, rug = FALSE, plot.Q.2d = TRUE),
    list(cond.list.2d = list(x = 1)),
    of_matrices
  ),
  latent_values = list(
    plain = list(without_advice(do.call(splinemsm, feature_arguments("stayers")))),
    newdata = first_visits(fit)
  ),
  latent_normal = list(plain = list("z"), by = "g"),
  latent_classes = list(plain = list("g"), levels = 3, membership = ~x),
  latent_stayers = list(plain = list("1->2"), membership = ~x),
  decode = list(plain = list(fit), newdata = first_visits(fit)),
  misclassification = list(plain = list(hidden), newdata = matrix_profiles, level = 0.5),
  outcome_means = list(plain = list(hidden), newdata = matrix_profiles, level = 0.5),
  simulate.splinemsm = c(
    list(
      plain = list(fit, newdata = matrix_visits[1:40, c("x", "g")], times = 12),
      nsim = 2,
      seed = 2,
      initial = c(0.5, 0.5, 0)
    ),
    predicting[c("exclude", "start", "from", "extrapolate", "scenario")]
  ),
  scenario = list(plain = list(), multiply = 2, add = 1, at_least = 1),
  visit_process = list(plain = list(), planned = "watched", ratios = 1:2),
  life_table = list(
    plain = list(transform(published_rates, qx = mx / 2)),
    unit = "days",
    age = "year",
    sex = "mx",
    year = "age",
    rate = "qx",
    probability = "qx",
    per = 10,
    span = "band"
  ),
  prevalence = list(plain = list(fit), times = 1, level = 0.5, by = "x", newdata = staggered),
  fit_test = list(plain = list(fit), by = "x", newdata = staggered),
  validate_predictions = list(
    plain = list(fit, staggered, 3, 2),
    type = "ever",
    landmark = 1,
    folds = 2,
    since_entry = TRUE,
    exclude = "x",
    living.exact = TRUE,
    weights = "w",
    level = 0.5
  ),
  bootstrap = list(plain = list(fit, n = 2), statistic = logLik, level = 0.5),
  derive = list(
    plain = list(fit, function(fit) exp(coef(fit)[1:2])),
    scale = "log",
    level = 0.5,
    interval = "draws",
    n.sim = 0,
    draws = TRUE,
    simultaneous = TRUE
  ),
  plot.splinemsm_derived = list(plain = list(derive(fit, function(fit) coef(fit)[1:2])), null = -1),
  cross_validate = list(plain = list(fit), folds = 2),
  sample_posterior = list(
    plain = list(fit, 16),
    chains = 2,
    seed = 2,
    warmup = 10,
    acceptance = 0.6
  ),
  conv.check = list(plain = list(fit), also.unpen = TRUE),
  anova.splinemsm = list(plain = list(fit), test = "F", type = "constant"),
  drop1.splinemsm = list(plain = list(fit), scope = "x", test = "none", k = 3),
  add1.splinemsm = list(plain = list(fit, "g"), test = "none", k = 3),
  AIC.splinemsm = list(plain = list(fit), k = 3),
  extractAIC.splinemsm = list(plain = list(fit, 0), k = 3),
  augment.splinemsm = list(plain = list(fit), newdata = first_visits(fit)),
  model.matrix.splinemsm = list(plain = list(fit), newdata = first_visits(fit)),
  state_pairs = list(
    plain = list(transform(matrix_visits, n = 2)),
    id = "site",
    time = "score",
    state = "g",
    counts = "n"
  ),
  autoplot.splinemsm = list(
    plain = list(fit),
    select = 2,
    level = 0.5,
    exponentiate = TRUE,
    simultaneous = TRUE
  ),
  autoplot.splinemsm_prediction = list(
    plain = list(predict(fit, matrix_profiles, 0:4, from = 1)),
    stacked = TRUE,
    labels = c("low", "high"),
    along = "x"
  ),
  predictRisk.splinemsm = list(
    plain = list(fit, matrix_profiles, 4),
    cause = 2,
    to = 2,
    from = 2,
    start = 1
  ),
  confint.splinemsm = list(plain = list(fit), parm = 1, level = 0.5, type = "corrected"),
  logLik.splinemsm = list(plain = list(fit), newdata = first_visits(fit)),
  residuals.splinemsm = list(plain = list(fit), type = "dfbeta", newdata = staggered),
  summary.splinemsm = list(plain = list(fit), type = "sandwich", per = c(x = 2), level = 0.5),
  print.summary.splinemsm = list(plain = list(summary(fit)), digits = 7, signif.stars = FALSE),
  vcov.splinemsm = list(plain = list(fit), type = "sandwich"),
  update.splinemsm = list(plain = list(fit), formula. = time ~ 1, evaluate = FALSE),
  tidy.splinemsm = list(
    plain = list(fit),
    conf.int = TRUE,
    conf.level = 0.5,
    exponentiate = TRUE,
    parametric = FALSE,
    per = c(x = 2),
    grouped = TRUE,
    type = "sandwich"
  ),
  plot.splinemsm = list(
    plain = list(fit),
    what = "effects",
    select = 2,
    level = 0.5,
    rug = FALSE,
    exponentiate = TRUE,
    surface = "perspective",
    per = c(x = 2),
    places = diag(3)[, 1:2],
    se = FALSE,
    simultaneous = TRUE
  ),
  plot.splinemsm_prediction = list(
    plain = list(predict(fit, matrix_profiles, 0:4, from = 1)),
    stacked = TRUE,
    labels = c("low", "high"),
    legend = FALSE,
    along = "x",
    simultaneous = TRUE
  ),
  plot.splinemsm_prevalence = list(plain = list(prevalence(fit)), legend = FALSE),
  simulateIDM = list(plain = list(20), seed = 2, og.12 = FALSE),
  simulate_panel = list(
    plain = list(list("1->2" = 0.3, "2->3" = 0.3), 0:3, 20),
    covariates = data.frame(x = 1:20),
    initial = 2,
    death = FALSE,
    misclass = rbind(c(0, 0.2, 0), 0, 0),
    exact = TRUE,
    seed = 2,
    duration = "u",
    unplanned = list("2" = 1)
  ),
  state.pairs.CT = list(
    plain = list(rough$formula, matrix_visits, state = "state", id = "id"),
    whereQ = diag(3),
    nstates = 2,
    time = "x"
  ),
  visits_from_columns = list(
    plain = list(spells, "id", list(a = "start", b = "stop")),
    exact = TRUE,
    visits = data.frame(id = 1, time = 1, state = "a"),
    since = "stop",
    time = "t",
    state = "s",
    unit = 2,
    changes = data.frame(id = 1:2, time = 0, dose = 1)
  ),
  visits_from_spells = list(
    plain = list(spells, "id", "start", "stop", to = "how", censor = "lost"),
    from = "was"
  ),
  visits_from_rounded = list(
    plain = list(yearly, "id", "time", "state", 1, death = 3),
    rounding = "up",
    living.exact = "watched",
    cens.state = 0,
    also_rounded = "none"
  )
)

# All that a call gives: its value, output and drawing, and the text of every condition.
trace_of <- function(use, arguments) {
  withr::local_seed(1)
  heard <- new.env()
  note <- function(condition) assign(conditionMessage(condition), TRUE, heard)
  picture <- withr::local_tempfile()
  output <- utils::capture.output(withr::with_png(picture, {
    heard$value <- tryCatch(
      without_advice(withCallingHandlers(do.call(use, arguments), condition = note)),
      splinemsm_error = function(e) NULL
    )
  }))
  value <- heard$value
  if (inherits(value, "splinemsm")) {
    # A fit remembers its arguments, whether or not it used them.
    value <- list(value$coefficients, value$working, value$posterior, value$Q.range)
  }
  if (inherits(value, "ggplot")) {
    value <- value$data
  }
  if (is_life_table(value)) {
    value <- table_of(value)
  }
  list(lapply(value, c), output, sort(names(heard)), unname(tools::md5sum(picture)))
}

test_that("every argument of every function does something", {
  home <- environment(splinemsm)
  methods <- grep("[.]splinemsm(_|$)", ls(home), value = TRUE)
  # The arguments of these are R's own, or are given by other packages and not by users.
  fixed <- grep("^([[$]|[gs]et_|emm_|recover_)", methods, value = TRUE)
  names <- without(c(getNamespaceExports(home), methods), fixed)
  for (name in names) {
    use <- get(name, home)
    changes <- argument_changes[[name]]
    given <- names(match.call(use, as.call(c(use, changes$plain))))
    others <- without(names(formals(use))[-1], c("...", given, placing_arguments))
    expect_setequal(others, without(as.character(names(changes)), "plain"))
    plain <- if (length(others) > 0) trace_of(use, changes$plain)
    is_idle <- function(own) identical(trace_of(use, c(changes$plain, changes[own])), plain)
    expect_equal(Filter(is_idle, others), character(), label = name)
  }
})
