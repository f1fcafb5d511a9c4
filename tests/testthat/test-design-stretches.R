expect_limits <- function(found, truth) {
  expect_true(all(found$lower < truth & truth < found$upper))
}

incubation <- function() {
  withr::local_seed(1)
  survival_rows(270 + rgamma(1000, 14, 0.25), TRUE)
}

# Women enter from week 4 on. Nobody gives birth before week 26, and few miscarry after week 20.
pregnancies <- function(n = 200, ...) {
  withr::local_seed(1)
  rates <- list("1->2" = function(t) (t > 26) * exp(0.4 * (t - 41)), "1->3" = function(t) {
    0.04 * exp(-((t - 8) / 6)^2)
  })
  visits <- lapply(pmin(4 + rgamma(n, 2.5, 0.5), 25), c, 44)
  simulate_panel(rates, visits, death = 2:3)
}

fit_pregnancies <- function(data = pregnancies(), f = time ~ s(time), ...) {
  suppressMessages(splinemsm(f, data, "id", "state", 2:3, c("1->2", "1->3"), ...))
}

active_of <- function(fit) {
  lapply(blocks_of(fit$model), function(block) block$smooths[[1]][["active"]])
}

test_that("a delay gives no warning, and sensible limits in it and after it", {
  fit <- expect_silent(fit_survival(t ~ s(t), incubation()))
  rates <- predict(fit, times = c(0, 100, 200, 300, 330, 360), type = "intensity")
  # With no move in 270,000 days at risk, the exact upper limit of a constant rate is 1.4e-5.
  expect_true(all(rates$estimate[1:3] < 4e-6 & rates$upper[1:3] > 4e-6 & rates$upper[1:3] < 6e-5))
  since <- c(30, 60, 90)
  expect_limits(rates[4:6, ], dgamma(since, 14, 0.25) / pgamma(since, 14, 0.25, lower.tail = FALSE))
  moved <- subset(predict(fit, times = c(260, 270 + since), from = 1), to == 2)
  expect_lt(moved$upper[1], 0.01)
  expect_limits(moved[-1, ], pgamma(since, 14, 0.25))
})

test_that("there is no spike where few have entered, and other moves keep their own smooths", {
  skip_if_not_installed("survival")
  data <- pregnancies()
  fit <- expect_silent(fit_pregnancies(data))
  times <- c(8, 20, 30, 36, 38, 40)
  born <- subset(suppressMessages(predict(fit, times = times, from = 1)), to == 2)
  expect_true(born$estimate[1] < 0.002 && born$upper[2] < 0.03)
  spells <- transform(data[duplicated(data$id), ], entry = data$time[!duplicated(data$id)])
  curve <- survival::survfit(survival::Surv(entry, time, factor(state, 1:3)) ~ 1, spells, id = id)
  expect_near(born$estimate, summary(curve, times)$pstate[, 2], 0.05)
  expect_null(active_of(fit)[[2]])
})

test_that("times in whole weeks do not make a smooth seem too coarse", {
  expect_silent(fit_pregnancies(transform(pregnancies(1500), time = round(time))))
})

test_that("visits show a delay only if they found no move", {
  fit <- function(rate, visits) {
    data <- simulate_panel(list("1->2" = rate), visits, 600, death = FALSE, seed = 1)
    expect_silent(splinemsm(time ~ s(time), data, id, state, FALSE, "1->2"))
  }
  late <- fit(function(t) 0.15 * (t > 2), 0:6 * 2)
  moved <- subset(predict(late, times = c(1, 4, 8), from = 1), to == 2)
  expect_true(moved$estimate[1] < 0.002 && moved$upper[1] < 0.01)
  expect_limits(moved[-1, ], 1 - exp(-0.15 * c(2, 6)))
  expect_null(active_of(fit(0.15, c(0, 5:10)))[[1]])
})

test_that("a pause, or a long stretch after the last move, is ordinary too", {
  withr::local_seed(1)
  fit <- expect_silent(fit_survival(
    t ~ s(t),
    local({
      event <- ifelse(runif(1500) < 0.4, rexp(1500), Inf)
      end <- pmin(6 + rexp(1500, 0.15), 60)
      survival_rows(pmin(event, end), event < end)
    })
  ))
  late <- predict(fit, times = c(30, 50), type = "intensity")
  expect_true(all(late$estimate < 1e-4 & late$upper < 0.01))
  events <- c(rnorm(1000, 2, 0.4), rnorm(3000, 30, 1))
  fit <- expect_silent(fit_survival(t ~ s(t, k = 15), survival_rows(events, TRUE)))
  moved <- subset(predict(fit, times = c(5, 24), from = 1), to == 2)
  expect_gt(diff(range(log(point(fit, times = 1:30, type = "intensity")))), 30)
  expect_limits(moved, 0.25)
  expect_lt(max(moved$upper - moved$lower), 0.04)
})

test_that("a smooth that runs off upwards is still reported", {
  fit <- fit_survival(t ~ s(t), incubation())
  shards <- single_shard(history = fit$model$history, matrices = block_matrices(fit$model))
  run_off <- function(rise) {
    # The early level moves by so much, and the rest stays where it was.
    times <- data.frame(t = c(0, 290:390))
    design <- design_matrix(fit$model$blocks[[1]], times)
    fit$coefficients <- coef(fit) + qr.solve(design, rise * (times$t == 0))
    run_off_smooths(fit, predictor_ranges(fit, shards))
  }
  expect_length(run_off(-40), 0)
  expect_equal(run_off(50), 1)
})

test_that("a smooth can be shared, and ordinary fits and given knots are left alone", {
  skip_if_not_installed("survival")
  shared <- fit_pregnancies(constraint = list("s(time)" = c(1, 1)), fit = FALSE)
  expect_length(shared$model$layout$smooths, 1)
  active <- function(data, ...) {
    unlist(active_of(fit_survival(t ~ s(t), data, fitter = splinemsm, fit = FALSE, ...)))
  }
  expect_length(active(incubation()), 2)
  expect_null(active(incubation(), knots = list(t = seq(0, 400, length.out = 10))))
  expect_null(active(remission()))
  expect_null(unlist(active_of(best_cav(years ~ s(years), fit = FALSE))))
})
