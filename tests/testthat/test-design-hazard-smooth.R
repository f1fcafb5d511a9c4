expect_follows_kaplan_meier <- function(data) {
  fit <- expect_silent(fit_survival(t ~ s(t), data))
  curve <- survival::survfit(survival::Surv(t, state == 2) ~ 1, data[data$t > 0, ])
  expect_near(matrix(point(fit, times = curve$time), 2)[1, ], curve$surv, 0.04)
  fit
}

test_that("an early peak is followed, with no plunge or rebound where events stop", {
  skip_if_not_installed("survival")
  fit <- expect_follows_kaplan_meier(early_peak())
  expect_near(point(fit, times = 14)[2], 0.7 * plnorm(14, 3.3, 0.35), 0.01)
  withr::local_seed(1)
  late <- log(predict(fit, times = c(500, 1500, 2400), type = "intensity")[c(
    "estimate",
    "lower",
    "upper"
  )])
  expect_true(
    all(late$estimate > -20 & late$upper - late$lower > 4) && diff(range(late$estimate)) < 3
  )
  expect_near(log(point(fit, times = 500, type = "intensity")), late$estimate[1], 1e-12)
  expect_follows_kaplan_meier(remission())
})

test_that("it recovers a Gompertz intensity on an age scale with late entry", {
  withr::local_seed(1)
  entry <- runif(3000, 60, 90)
  truth <- function(age) exp(0.1 * age - 11)
  data <- simulate_panel(list("1->2" = truth), lapply(entry, `+`, c(0, 8)))
  fit <- splinemsm(time ~ s(time), data, id, state, TRUE, "1->2")
  expect_near(log(point(fit, times = 65:95, type = "intensity") / truth(65:95)), 0, 0.2)
  expect_gt(fit$model$blocks[[1]]$smooths[[1]]$shift, 20)
})

test_that("only the lines in time and log time go unpenalised", {
  data <- data.frame(t = c(0, 1:200 / 10))
  smooth <- mgcv::smoothCon(mgcv::s(t, bs = "hz", xt = list(shift = 0.1)), data)[[1]]
  lines <- cbind(1, data$t, log(data$t + 0.1))
  coefficients <- qr.solve(smooth$X, lines)
  expect_near(smooth$X %*% coefficients, lines, 1e-9)
  expect_near(smooth$S[[1]] %*% coefficients, 0, 1e-9)
  expect_equal(qr(smooth$S[[1]])$rank, 7)
})

test_that("it works in gam(), and gives gam()'s fit at the same knots", {
  data <- simulate_panel(
    list("1->2" = function(t) 0.4 / (t + 1)),
    0:12,
    800,
    exact = TRUE,
    seed = 1
  )
  knots <- list(time = c(0, 1, 3, 6, 12))
  f <- time ~ s(time, bs = "hz", k = 5, fx = TRUE, xt = list(shift = 1))
  data$exact <- TRUE
  ours <- fit_survival(f, data, fmsm, grid = "visits", knots = knots)
  rows <- which(duplicated(data$id))
  spells <- data.frame(
    time = data$time[rows - 1],
    moved = data$state[rows] - 1,
    length = diff(data$time)[rows - 1]
  )
  theirs <- mgcv::gam(
    update(f[-2], moved ~ . + offset(log(length))),
    poisson,
    spells,
    knots = knots
  )
  expected <- predict(theirs, data.frame(time = 0:11, length = 1))
  expect_near(log(point(ours, times = 0:11, type = "intensity")), expected, 1e-5)
})

test_that("only a plain smooth of time changes its basis", {
  f <- years ~ s(years) + s(dage) + s(years, by = pdiag, bs = "cr")
  bases <- function(fit) {
    vapply(fit$model$blocks[[1]]$smooths, function(smooth) class(smooth)[1], "")
  }
  expect_equal(
    bases(suppressMessages(best_cav(f, fit = FALSE))),
    c("hz.smooth", "tprs.smooth", "cr.smooth")
  )
  expect_equal(bases(fit_cav(years ~ s(years), fit = FALSE)), "tprs.smooth")
  expect_true(best_cav(years ~ te(years, dage, bs = c("hz", "cr"), k = c(5, 3)))$converged)
})

test_that("settings that it cannot honour are refused", {
  refuses <- function(f, text, ...) {
    expect_error(best_cav(f, ...), text, class = "splinemsm_error_formula")
  }
  refuses(years ~ s(years, k = 3), "4 or more")
  refuses(years ~ s(pdiag, bs = "hz"), "fewer than three")
  refuses(years ~ s(years, bs = "hz", m = 1), "`m`")
  refuses(years ~ s(years, dage, bs = "hz"), "one numeric")
  refuses(years ~ s(years, bs = "hz", xt = list(shift = -1)), "shift")
  refuses(years ~ s(years), "10 different knots", knots = list(years = 1:4))
})

test_that("it can be the base of a smooth for each level", {
  data <- transform(IDM_cav, g = factor(PTNUM %% 3))
  fit <- function(f) {
    splinemsm(list("1->2" = years ~ 1, "1->3" = f, "2->3" = years ~ 1), data, PTNUM, state, TRUE)
  }
  expect_same_fit(
    fit(years ~ s(years, g, bs = "fs", xt = list(bs = "hz"), k = 5)),
    fit(years ~ s(years, g, bs = "fs", xt = "hz", k = 5))
  )
  deviations <- fit(years ~ s(years) + s(years, g, bs = "sz", xt = list(bs = "hz"), k = 5))
  expect_near(
    point(deviations, data.frame(g = 0:2), 5),
    rep(point(fit(years ~ s(years)), times = 5), 3),
    0.03
  )
})

test_that("moves that are timed in whole years do not make a smooth spike at each year", {
  truth <- list("1->2" = 0.2, "1->3" = 0.03, "2->3" = 0.3)
  data <- simulate_panel(truth, c(0, 8), 1500, exact = TRUE, seed = 1)
  data$time <- ceiling(data$time)
  formulas <- list("1->2" = time ~ s(time), "1->3" = time ~ 1, "2->3" = time ~ s(u))
  expect_no_warning(
    fit <- suppressMessages(splinemsm(
      formulas,
      data,
      id,
      state,
      TRUE,
      living.exact = exact,
      duration = "u"
    ))
  )
  expect_true(fit$converged)
  for (smooth in unlist(lapply(fit$model$blocks, `[[`, "smooths"), recursive = FALSE)) {
    expect_gt(min(diff(smooth$shift * expm1(smooth$spline$xp))), 1.5 - 1e-9)
  }
  # Between whole years as at them, the intensities are near the truth.
  rates <- function(from) {
    predict(fit, data.frame(u = 0), 4:10 / 2, type = "intensity", from = from, n.sim = 0)
  }
  expect_near(log(subset(rates(1), to == 2)$estimate / 0.2), 0, log(1.6))
  expect_near(log(rates(2)$estimate / 0.3), 0, log(1.6))
})

test_that("a smooth of time is built beside log(u), although moves come before its first row", {
  data <- simulate_panel(list("1->2" = 0.3, "2->3" = 0.3), 0:5, 200, seed = 1)
  fit <- without_advice(splinemsm(
    time ~ s(time) + log(u),
    data,
    id,
    state,
    TRUE,
    c("1->2", "2->3"),
    duration = "u"
  ))
  expect_true(fit$converged)
  expect_near(point(fit, data.frame(u = 0), 3)[1], exp(-0.9), 0.08)
})
