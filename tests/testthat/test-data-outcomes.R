test_that("the fev model is msm's, from default starts", {
  skip_if_not_installed("msm")
  fit <- splinemsm(
    days ~ 1,
    lung_visits(),
    ptnum,
    state,
    TRUE,
    cav_moves,
    outcome = fev ~ acute,
    initial = c(1, 0, 0),
    constraint = list("fev:acute" = c(1, 1)),
    prior = "none"
  )
  expect_near(fit$logLik, -25798.9454, 1e-3)
  means <- outcome_means(fit, data.frame(acute = 0))
  expect_near(means$estimate, c(100.287, 54.106), 1e-3)
  expect_near(unlist(means[1, c("lower", "upper")]), confint(fit, "fev|1:(Intercept)"), 1e-8)
  expect_near(exp(coef(fit)[c("fev|1:log(sd)", "fev|2:log(sd)")]), c(16.185, 17.676), 1e-3)
  expect_output(print(summary(fit)), "In state 2: fev ~ acute, gaussian")
  curves <- drawn(plot(fit))$fev
  expect_near(sum(curves$density) * diff(curves$value[1:2]), 1, 0.005)
  expect_equal(
    drawn(plot(fit, "subject", 2))$state == 2,
    subset(decode(fit), ptnum == 2)$viterbi == 2
  )
  again <- update(fit, data = simulate(fit, seed = 1))
  expect_lt(max(abs(coef(again) - coef(fit)) / sqrt(diag(vcov(fit)))), 3.5)
})

hidden_study <- function(n = 150, seed = 1) {
  withr::local_seed(seed)
  covariates <- data.frame(x = rnorm(n))
  first <- 1 + (runif(n) < plogis(-1 + covariates$x))
  rates <- list("1->2" = 0.25, "1->3" = 0.03, "2->3" = 0.15)
  data <- simulate_panel(rates, 0:6, covariates = covariates, initial = first)
  data$true <- data$state
  data$state[data$true < 3] <- -99
  data
}

measure <- function(data, draw) {
  withr::with_seed(2, replace(draw(pmin(data$true, 2)), data$true == 3, NA))
}

fit_measured <- function(data, outcome, ..., fitter = fmsm) {
  fitter(time ~ 1, data, "id", "state", TRUE, transitions = cav_moves, outcome = outcome, ...)
}

test_that("each family, and a pair, has msm's log-likelihood", {
  skip_if_not_installed("msm")
  data <- hidden_study(40)
  count <- nrow(data)
  data$y <- measure(data, function(s) rbeta(count, 2 * s, 3))
  data$k <- measure(data, function(s) rbinom(count, 6, s / 3))
  rates <- c(0.2, 0.05, 0.1)
  compare <- function(outcome, family, coefficients, response, ...) {
    ours <- fit_measured(
      data,
      outcome,
      family = family,
      initial = c(0.6, 0.4, 0),
      params.0 = c(log(rates), coefficients),
      justComp = "lik"
    )
    data$response <- replace(response, data$true == 3, 999)
    peer <- msm::msm(
      response ~ time,
      id,
      data,
      as_generator(rates, cav_moves),
      hmodel = list(..., msm::hmmIdent(999)),
      initprobs = c(0.6, 0.4, 0),
      deathexact = 3,
      fixedpars = TRUE
    )
    expect_near(2 * ours$singleComp$l, peer$minus2loglik, 1e-8)
  }
  compare(
    y ~ 1,
    gaussian,
    c(0.3, -1, 0.6, -2),
    data$y,
    msm::hmmNorm(0.3, exp(-1)),
    msm::hmmNorm(0.6, exp(-2))
  )
  compare(y ~ 1, Gamma(), c(4, log(2), 2, log(3)), data$y, msm::hmmGamma(2, 8), msm::hmmGamma(3, 6))
  compare(k ~ 1, "poisson", log(c(2, 4)), data$k, msm::hmmPois(2), msm::hmmPois(4))
  compare(
    cbind(k, 6 - k) ~ 1,
    binomial("probit"),
    qnorm(c(0.3, 0.6)),
    data$k,
    msm::hmmBinom(6, 0.3),
    msm::hmmBinom(6, 0.6)
  )
  compare(
    k ~ 1,
    mgcv::nb(),
    log(c(2, 3, 4, 6)),
    data$k,
    msm::hmmNBinom(3, 0.6),
    msm::hmmNBinom(6, 0.6)
  )
  compare(k ~ 1, mgcv::nb(3), log(c(2, 3)), data$k, msm::hmmNBinom(3, 0.6), msm::hmmNBinom(3, 0.5))
  compare(
    y ~ 1,
    mgcv::betar(),
    c(qlogis(0.4), log(5), 0, log(6)),
    data$y,
    msm::hmmBeta(2, 3),
    msm::hmmBeta(3, 3)
  )
  students <- list(msm::hmmT(0.3, exp(-1), 5), msm::hmmT(0.6, exp(-2), 4))
  compare(y ~ 1, mgcv::scat(), c(0.3, -1, log(2), 0.6, -2, 0), data$y, students[[1]], students[[2]])
  compare(
    y ~ 1,
    mgcv::scat(c(5, 0.2)),
    c(0.3, 0.6),
    data$y,
    msm::hmmT(0.3, 0.2, 5),
    msm::hmmT(0.6, 0.2, 5)
  )
  data$y[c(2, 9)] <- NA
  compare(
    list(y ~ 1, k ~ 1),
    list(k = poisson(), y = gaussian()),
    c(0.3, 0, 0.6, 0, log(c(2, 4))),
    cbind(data$y, data$k),
    msm::hmmMV(msm::hmmNorm(0.3, 1), msm::hmmPois(2)),
    msm::hmmMV(msm::hmmNorm(0.6, 1), msm::hmmPois(4))
  )
})

test_that("each family finds the truth from default starts, and can be simulated", {
  data <- hidden_study()
  n <- nrow(data)
  cases <- list(
    list(Gamma("log"), c(1, 3), function(mu) rgamma(n, 8, 8 / mu)),
    list(Gamma(), c(3, 1), function(mu) rgamma(n, 8, 8 / mu)),
    list(poisson(), c(0.5, 4), function(mu) rpois(n, mu)),
    list(binomial(), c(0.1, 0.8), function(mu) rbinom(n, 1, mu)),
    list(mgcv::nb(), c(12, 2), function(mu) rnbinom(n, 4, mu = mu)),
    list(mgcv::betar(), c(0.7, 0.3), function(mu) rbeta(n, 10 * mu, 10 - 10 * mu)),
    list(mgcv::scat(), c(500, 800), function(mu) mu + 100 * rt(n, 4))
  )
  for (case in cases) {
    data$y <- measure(data, function(s) case[[3]](case[[2]][s]))
    fit <- suppressMessages(fit_measured(data, y ~ 1, family = case[[1]], fitter = splinemsm))
    means <- outcome_means(fit, level = 0.999)
    expect_true(fit$converged && all(means$lower < case[[2]] & case[[2]] < means$upper))
    expect_near(mean(simulate(fit, seed = 1)$y, na.rm = TRUE) / mean(data$y, na.rm = TRUE), 1, 0.2)
  }
})

test_that("no unit or origin of a measurement changes the fit", {
  data <- hidden_study()
  data$y <- measure(data, function(s) rnorm(nrow(data), 3 * s + sin(data$time), 1))
  fit <- function(data) suppressMessages(fit_measured(data, y ~ s(time, k = 5), fitter = splinemsm))
  plain <- fit(data)
  scaled <- fit(transform(data, y = 1e6 - 1e4 * y))
  expect_near(coef(scaled)[1:4], coef(plain)[1:4], 1e-3)
  expect_near(scaled$logLik + sum(!is.na(data$y)) * log(1e4), plain$logLik, 0.01)
})

test_that("the first state may depend on covariates, with or without an outcome", {
  data <- hidden_study(500)
  data$y <- measure(data, function(s) rnorm(nrow(data), 20 * s))
  fit <- fit_measured(data, y ~ 1, initial = ~x)
  peer <- glm(true == 2 ~ x, binomial, subset(data, time == 0))
  expect_near(coef(fit)[c("initial 2:(Intercept)", "initial 2:x")], coef(peer), 1e-5)
  expect_identical(decode(fit)$viterbi, as.numeric(data$true))
  found <- predict(fit, history = data[1:2, ], times = 3, n.sim = 0)$estimate
  expect_near(
    found,
    predict(fit, start = 1, times = 3, from = data$true[2], n.sim = 0)$estimate,
    1e-8
  )
  data$state <- data$true
  noisy <- fit_measured(data, NULL, initial = ~x, misclass = list("1->2" = ~1), fitter = splinemsm)
  expect_near(coef(noisy)[["initial 2:x"]], coef(peer)[["x"]], 0.1)
  expect_error(
    fit_measured(data, NULL, initial = ~x),
    "in doubt",
    class = "splinemsm_error_argument"
  )
})

test_that("known rows, errors, weights and a duration mix with outcomes", {
  skip_if_not_installed("numDeriv")
  data <- transform(hidden_study(15), w = 1 + id %% 2)
  data$y <- measure(data, function(s) rnorm(nrow(data), 2 * s))
  data$state[data$time %in% 2:3] <- data$true[data$time %in% 2:3]
  evaluate <- function(...) {
    formulas <- list("1->2" = time ~ 1, "1->3" = time ~ 1, "2->3" = time ~ u)
    suppressMessages(fmsm(
      formulas,
      data,
      "id",
      "state",
      TRUE,
      outcome = y ~ x,
      misclass = list("1->2" = ~1),
      weights = "w",
      duration = "u",
      grid = 5,
      constraint = list("y:sd" = c(1, 1), "y:x" = c(1, -1)),
      ...
    ))
  }
  expect_exact_derivatives(evaluate, c(-1, -3, -2, 0.1, -2, -1, 2, 0.2, 0.1, 4))
})

test_that("an absorbing state that is measured is alive", {
  data <- simulate_panel(list("1->2" = 0.3), 0:3, 100, seed = 1, death = FALSE)
  data <- merge(expand.grid(id = 1:100, time = 0:3), data, all.x = TRUE)
  data$y <- withr::with_seed(1, rnorm(400, ifelse(data$state %in% 1, 10, 0)))
  fit <- fmsm(
    list("1->2" = time ~ 1),
    transform(data, state = -99),
    id,
    state,
    FALSE,
    outcome = y ~ 1,
    initial = c(1, 0)
  )
  expect_near(outcome_means(fit)$estimate, c(10, 0), 0.3)
})

test_that("a collapsing scale and impossible values are named", {
  data <- hidden_study(60)
  data$y <- measure(data, function(s) ifelse(s == 1, 0, rnorm(nrow(data), 5)))
  expect_warning(
    fit_measured(data, y ~ 1),
    "y\\|1:log\\(sd\\) collapses",
    class = "splinemsm_warning_convergence"
  )
  error <- expect_error(
    fit_measured(data, y ~ 1, family = Gamma),
    "positive",
    class = "splinemsm_error_data"
  )
  expect_identical(error$rows, which(data$y == 0))
  refuses <- function(text, ...) {
    expect_error(fit_measured(data, ...), text, class = "splinemsm_error")
  }
  refuses("whole numbers", y ~ 1, family = poisson)
  refuses("must be one of", y ~ 1, family = quasi())
  refuses("applies only", NULL, family = gaussian())
  refuses("a formula such as", ~y)
  refuses("both sides", y ~ log(y + 1))
  refuses("no living state has", y ~ 1, constraint = list("y:x" = c(1, 1)))
  data$y[data$true == 3] <- 999
  expect_message(fit_measured(data, y ~ 1, fit = FALSE), "after death", class = "splinemsm_message")
})

test_that("a hidden first state with a duration says what it assumes", {
  data <- hidden_study(40)
  data$y <- measure(data, function(state) rnorm(length(state), 5 * state))
  expect_message(
    splinemsm(
      time ~ log(u),
      data,
      id,
      state,
      TRUE,
      cav_moves,
      outcome = y ~ 1,
      duration = "u",
      fit = FALSE
    ),
    "taken to have just entered"
  )
})

test_that("a response keeps its summaries and its functions, and may be a factor", {
  skip_if_not_installed("msm")
  lungs <- transform(subset(lung_visits(), ptnum <= 40), z = drop(scale(fev)), low = fev < 70)
  one <- subset(lungs, ptnum == 3)
  value <- function(outcome, ...) {
    logLik(suppressMessages(fit_lungs(outcome, lungs, ...)), newdata = one)
  }
  standard <- function(x) (x - 80) / 30
  expect_near(value(scale(fev) ~ 1), value(z ~ 1), 1e-6)
  expect_near(
    value(I((fev - mean(fev, na.rm = TRUE)) / sd(fev, na.rm = TRUE)) ~ 1),
    value(z ~ 1),
    1e-6
  )
  expect_near(value(standard(fev) ~ 1), value(fev ~ 1) + sum(!is.na(one$fev)) * log(30), 1e-4)
  expect_error(value(rank(fev) ~ 1), "depends on other rows", class = "splinemsm_error")
  lungs$grade <- factor(lungs$low, labels = c("fair", "poor"))
  one <- subset(lungs, ptnum == 3)
  for (outcome in c(grade ~ 1, factor(fev < 70) ~ 1)) {
    expect_near(value(outcome, family = binomial()), value(low ~ 1, family = binomial()), 1e-6)
  }
  families <- list(Low = binomial(), fev = gaussian())
  expect_error(value(list(fev ~ 1, low ~ 1), family = families), "did you mean \"low\"")
  names(families)[1] <- "low"
  fit <- suppressMessages(fit_lungs(list(fev ~ 1, low ~ 1), lungs, family = families))
  is_ratio <- !startsWith(tidy(fit)$term, "fev")
  expect_equal(
    tidy(fit, exponentiate = TRUE)$estimate,
    unname(ifelse(is_ratio, exp(coef(fit)), coef(fit)))
  )
})
