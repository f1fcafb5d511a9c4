clinic <- read.csv(test_path("fixtures", "clinic.csv"))
clinic_moves <- c("1->2", "1->3", "2->1", "2->3")
unplanned <- visit_process(planned = planned)

fit_clinic <- function(f = t ~ 1, data = clinic, visits = unplanned, fitter = fmsm, ...) {
  formulas <- if (is.list(f)) f else on_each(f, clinic_moves)
  fitter(formulas, data, "id", "state", TRUE, visits = visits, ...)
}

test_that("the estimates are those of a direct optimisation", {
  fit <- fit_clinic()
  expect_near(fit$logLik, -4245.2306, 1e-3)
  expect_near(exp(coef(fit)), c(0.2630, 0.0251, 0.4881, 0.1920, 0.3030, 1.1436), 1e-4)
  expect_named(coef(fit)[5:6], c("visit|1:(Intercept)", "visit|2:(Intercept)"))
  expect_near(fit_clinic(visits = NULL)$logLik, -1952.8826, 1e-3)

  found <- summary(fit)$visits
  contrast <- c(0, 0, 0, 0, -1, 1)
  expect_near(found$table$ratio, c(1, 1.1436 / 0.3030), 1e-3)
  wald <- sum(contrast * coef(fit))^2 / (contrast %*% vcov(fit) %*% contrast)
  expect_near(found$test[["statistic"]], wald, 1e-6)
  expect_output(print(summary(fit)), "Test that the rates are equal")
})

test_that("equal rates give the intensities of the fit without them, however states are seen", {
  schemes <- list(
    character(),
    "censored",
    "exact",
    "late",
    "weighted",
    "misclassified",
    "outcome",
    "duration"
  )
  for (features in schemes) {
    arguments <- feature_arguments(c(features, "visits"))
    fit <- function(visits) {
      without_advice(do.call(splinemsm, replace(arguments, "visits", list(visits))))
    }
    plain <- fit(NULL)
    equal <- fit(visit_process(~x, planned = planned, ratios = c(1, 1)))
    shared <- names(coef(plain))
    expect_near((coef(equal)[shared] - coef(plain)) / standard_errors(plain), 0, 0.03)
  }
})

test_that("in continuous time it is the forward equation's, with exact derivatives", {
  skip_if_not_installed("deSolve")
  skip_if_not_installed("numDeriv")
  data <- subset(clinic, id <= 10)
  at <- c(-1.5, 0.1, -3, -0.2, -1, 0.1, -2, 0.2, -1, -0.1, 0, 0.15)
  rates <- function(t) exp(at[c(TRUE, FALSE)] + at[c(FALSE, TRUE)] * t)
  expected <- vapply(which(duplicated(data$id)), FUN.VALUE = 1, function(row) {
    generator <- function(t) as_generator(rates(t)[1:4], clinic_moves) - diag(c(rates(t)[5:6], 0))
    now <- data[row, ]
    chances <- solve_forward(generator, data$t[row - 1], now$t)$probability[data$state[row - 1], ]
    switch(
      as.character(now$state),
      "3" = sum(chances * generator(now$t)[, 3]),
      "-99" = sum(chances[1:2]),
      chances[now$state] * if (now$planned) 1 else rates(now$t)[4 + now$state]
    )
  })
  evaluate <- function(...) fit_clinic(t ~ t, data, visit_process(~t, planned), ...)
  expect_near(evaluate(params.0 = at, justComp = "lik")$singleComp$l, -sum(log(expected)), 0.005)
  expect_exact_derivatives(function(...) evaluate(grid = 0.5, ...), at)
})

test_that("a visit does not restart the time in a state, in a fit or in a simulation", {
  rates <- list("1->2" = 0.3, "1->3" = 0.05, "2->3" = function(t, u) 0.1 * exp(0.3 * u))
  seeking <- list("1" = 0.3, "2" = function(t, u) 2 * exp(-0.4 * u))
  data <- simulate_panel(rates, 0:2 * 3, 1500, duration = "u", unplanned = seeking, seed = 1)
  formulas <- setNames(list(time ~ 1, time ~ 1, time ~ u), names(rates))
  visits <- visit_process(list("1" = ~1, "2" = ~u), planned)
  fit <- fit_clinic(formulas, data, visits, splinemsm, duration = "u")
  truth <- c(log(c(0.3, 0.05, 0.1)), 0.3, log(c(0.3, 2)), -0.4)
  expect_near((coef(fit) - truth) / standard_errors(fit), 0, 3)
})

test_that("expected visits are the time in each state times its rate, and are simulated", {
  fit <- fit_clinic()
  ask <- function(type, ...) point(fit, times = 5, type = type, ...)
  expect_near(ask("visits"), ask("stay") * c(exp(coef(fit)[5:6]), 0), 1e-8)
  expect_near(ask("visits", to = list(all = 1:2)), sum(ask("visits")), 1e-8)
  expect_near(
    ask("probability"),
    expm::expm(5 * as_generator(exp(coef(fit)[1:4]), clinic_moves))[1, ],
    1e-6
  )
  counts <- vapply(simulate(fit, 10, 1), function(own) sum(!own$planned & own$state %in% 1:2), 1)
  expect_near(mean(counts) / sum(!clinic$planned & clinic$state %in% 1:2), 1, 0.06)
})

test_that("a long time without a visit is evidence of the state", {
  fit <- fit_clinic()
  quiet <- data.frame(id = 1, t = c(0, 2), state = c(2, -99), planned = TRUE)
  generator <- as_generator(exp(coef(fit)[1:4]), clinic_moves) - diag(c(exp(coef(fit)[5:6]), 0))
  chances <- proportions(expm::expm(2 * generator)[2, 1:2])
  expect_near(predict(fit, history = quiet, times = 2, n.sim = 0)$estimate, c(chances, 0), 1e-6)
})

test_that("contacts at one time are one visit, and follow-up must have an end", {
  expect_same_fit(without_advice(fit_clinic(data = rbind(clinic, clinic))), fit_clinic())
  again <- transform(subset(clinic, planned & state %in% 1:2), planned = FALSE)
  expect_same_fit(without_advice(fit_clinic(data = rbind(again, clinic))), fit_clinic())

  last_visits <- subset(clinic, state != -99 & (t == 0 | !planned | state == 3))
  expect_warning(suppressMessages(fit_clinic(data = last_visits)), "stop at an unplanned visit")
})

test_that("rates can share terms, and what cannot be right is refused", {
  data <- transform(clinic, x = id %% 2)
  fit <- fit_clinic(t ~ 1, data, visit_process(~x, planned), constraint = list("visit:x" = c(1, 1)))
  expect_length(coef(fit), 7)

  refused <- function(code, text) expect_error(code, text, class = "splinemsm_error")
  refused(fit_clinic(visits = ~1), "visit_process")
  refused(visit_process(t ~ 1), "one-sided")
  refused(visit_process(ratios = c(1, 0)), "positive")
  refused(fit_clinic(visits = visit_process(ratios = 1:3)), "each living state")
  refused(fit_clinic(visits = visit_process(planned = absent)), "absent")
  refused(fit_clinic(data = transform(clinic, planned = TRUE)), "No visit is unplanned")
  refused(fit_clinic(data = transform(clinic, planned = NA)), "not known")
  refused(predict(fit_clinic(visits = NULL), type = "visits"), "needs a fit with")
  refused(anova(fit_clinic(visits = NULL), fit_clinic()), "`visits` differs")
})
