rates <- list("1->2" = function(t, x) 0.2 * exp(x), "1->3" = 0.05, "2->1" = 0.3, "2->3" = 0.4)
visits <- simulate_panel(rates, 0:6, covariates = data.frame(x = rep(0:1, 150)), seed = 1)
fit_visits <- function(f, moves = names(rates), data = visits, ...) {
  without_advice(splinemsm(f, data, "id", "state", TRUE, moves, ...))
}
fit <- fit_visits(time ~ time + x)
both <- data.frame(x = 0:1)
dead <- list(dead = 3)

# From the slope of the chance of being alive.
by_differences <- function(object, ..., times, step = 1e-3) {
  alive <- function(times) {
    found <- predict(object, ..., times = times, to = list(alive = 1:2), n.sim = 0)
    log(without_advice(found)$estimate)
  }
  (alive(times - step) - alive(times + step)) / 2 / step
}
hazard_of <- function(object, ...) without_advice(predict(object, ..., type = "hazard", to = dead))

test_that("the hazard of a population is that of those who are left", {
  lives <- simulate_panel(
    list("1->2" = function(t, x) 0.1 * 10^x),
    c(0, 6),
    covariates = data.frame(x = rep(0:1, 300)),
    seed = 1
  )
  own <- fit_visits(time ~ x, "1->2", lives)
  each <- exp(cumsum(coef(own)))
  found <- predict(own, both, 3, type = "hazard", from = 1, to = list(dead = 2), average = TRUE)
  expect_near(found$estimate, weighted.mean(each, exp(-3 * each)), 1e-9)
  expect_output(print(found), "hazard of entering `to`")
})

test_that("from one state, a hazard starts as its intensity, with the same limits", {
  columns <- c("estimate", "lower", "upper")
  start <- subset(predict(fit, both, 2, type = "intensity", from = 1), to == 3)
  found <- hazard_of(fit, both, 2, start = 2, from = 1)
  expect_near(as.matrix(found[columns]) / as.matrix(start[columns]), 1, 1e-4)
})

test_that("a hazard is the slope of the log survival, with any feature", {
  table <- life_table(data.frame(age = 60:70, mx = 0.05 * 1.1^(0:10)))
  over <- scenario(add = list("1->3" = ~ table(age + time)))
  people <- cbind(both, age = c(60.3, 63.6))
  stays <- fit_visits(time ~ log(u + 1) + x, duration = "u")
  frail <- fit_visits(time ~ x + f, latent = latent_normal("f"), constraint = list(f = "all"))
  for (own in list(fit, stays, frail)) {
    for (more in list(NULL, list(average = TRUE, scenario = over))) {
      asked <- c(list(own, people, times = c(1, 4), initial = c(0.7, 0.3, 0)), more)
      expect_near(do.call(hazard_of, asked)$estimate, do.call(by_differences, asked), 1e-4)
    }
  }
})

test_that("the limits of a hazard ratio are those of its derivatives", {
  ratio <- function(fit) {
    each <- by_differences(fit, both, times = 3, from = 1)
    each[2] / each[1]
  }
  own <- both[2, , drop = FALSE]
  found <- hazard_of(fit, own, 3, from = 1, reference = data.frame(x = 0), contrast = "ratio")
  derived <- derive(fit, ratio, "log")
  expect_near(c(found$lower / derived$lower, found$upper / derived$upper), 1, 0.01)
})

test_that("a set can be entered again, and has no hazard if nobody is outside it", {
  found <- predict(fit, data.frame(x = 0), c(0, 2), type = "hazard", from = 2, to = list(ill = 2))
  chances <- predict(fit, data.frame(x = 0), 2, from = 2)$estimate
  onset <- predict(fit, data.frame(x = 0), 2, type = "intensity", from = 1)$estimate[1]
  expect_equal(
    unlist(found[1, c("estimate", "lower", "upper")], use.names = FALSE),
    rep(NA_real_, 3)
  )
  expect_near(found$estimate[2], onset * chances[1] / (1 - chances[2]), 1e-6)
  expect_error(hazard_of(fit, both, Inf), "must be finite")
  expect_error(predict(fit, both, 1, type = "hazard", to = list(a = c("1" = 2))), "set of states")
})
