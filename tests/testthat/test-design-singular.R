weibull <- fit_cav(years ~ log(years) + dage + pdiag, grid = "auto")

test_that("the Weibull CAV model has its maximum", {
  # By tanh-sinh quadrature.
  expect_near(weibull$logLik, -1409.95368, 0.002)
  expect_near(coef(weibull)[c(2, 6, 10)], c(0.4443, -0.5139, 1.0121), 0.001)
  expect_near(update(weibull, data = IDM_cav, grid = 0.2)$logLik, -1409.95368, 0.01)
})

test_that("exact times give survreg()'s fit, from any origin, and predict its curve", {
  skip_if_not_installed("survival")
  withr::local_seed(1)
  for (shape in c(0.3, 2.5)) {
    time <- rweibull(500, shape)
    expected <- survival::survreg(survival::Surv(pmin(time, 2), time < 2) ~ 1)
    data <- survival_rows(pmin(time, 2), time < 2)
    fit <- fit_survival(t ~ log(t), data, fmsm)
    expect_near(fit$logLik, expected$loglik[2], 0.01)
    curve <- pweibull(c(1e-6, 0.1, 1), 1 / expected$scale, exp(coef(expected)))
    expect_near(matrix(point(fit, times = c(1e-6, 0.1, 1)), 2)[2, ], curve, 1e-3)
    held <- P.pred(fit, data.frame(t = c(0, 0.1, 1)), get.CI = FALSE)$P.hist[1, 2, -1]
    expect_near(held, point(fit, times = c(0.1, 1))[c(2, 4)], 1e-5)
    again <- simulate(fit, seed = 1)
    expect_near(mean(again$state == 2 & again$t < 0.1), mean(data$state == 2 & data$t < 0.1), 0.03)
  }
  own <- transform(data, entry = id / 10, t = t + id / 10)
  expect_near(fit_survival(t ~ log(t - entry), own, fmsm)$logLik, expected$loglik[2], 0.01)
})

test_that("every result copes with the origin", {
  patient <- data.frame(dage = 30, pdiag = 1)
  expect_near(point(weibull, patient, 0, type = "intensity")[1], 0, 1e-20)
  expect_equal(point(weibull, patient, 0, type = "intensity")[2], Inf)
  expect_silent(drawn(plot(predict(weibull, patient, type = "intensity", n.sim = 50))))
  expect_silent(drawn(Q.pred(weibull, cbind(patient, years = 0:3), n.sim.CI = 50, plot.Q = TRUE)))
  expect_near(sum(point(weibull, patient, 5, type = "stay")), 5, 1e-6)
  check <- prevalence(weibull, c(1, 5))
  expect_near(check$observed, check$expected, 0.04)
  expect_near(sqrt(diag(vcov(weibull, "sandwich") / vcov(weibull))), 1, 0.4)
  expect_silent(drawn(plot(best_cav(years ~ s(log(years), k = 5)))))
})

test_that("only what has no integral, or is held at the origin, is refused", {
  expect_error(best_cav(years ~ offset(-log(years))), "no integral", class = "splinemsm_error_fit")
  expect_error(fit_cav(years ~ log(years)), "continuous time", class = "splinemsm_error_data")
  expect_error(
    best_cav(years ~ log(years - 1)),
    "infinite or undefined",
    class = "splinemsm_error_data"
  )
})
