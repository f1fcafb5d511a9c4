patient <- data.frame(dage = 30, pdiag = 1)

# The fitted intensity and cumulative intensity of each transition, for that patient.
weibull_parts <- function(fit = weibull_cav()) {
  b <- matrix(coef(fit), 4)
  level <- exp(b[1, ] + 30 * b[3, ] + b[4, ])
  shape <- b[2, ] + 1
  list(rate = function(k, u) level[k] * u^(shape[k] - 1), total = function(k, u) {
    level[k] * u^shape[k] / shape[k]
  })
}

area <- function(f, from, to) integrate(f, from, to, rel.tol = 1e-9)$value

test_that("predictions with a duration equal their integrals", {
  fit <- weibull_cav()
  q <- weibull_parts()
  onset <- function(s) exp(-q$total(1, s) - q$total(2, s)) * q$rate(1, s)
  ill <- function(t) area(function(s) onset(s) * exp(-q$total(3, t - s)), 0, t)
  expect_near(point(fit, patient, c(0.3, 5, 10))[c(2, 5, 8)], sapply(c(0.3, 5, 10), ill), 1e-5)
  expect_near(point(fit, patient, 7, type = "ever")[2], area(onset, 0, 7), 1e-5)
  expect_near(
    point(fit, patient, 7, type = "entries", discount = 0.1)[2],
    area(function(s) onset(s) * exp(-0.1 * s), 0, 7),
    1e-5
  )
  mean_stay <- area(function(u) exp(-q$total(3, u)), 0, Inf)
  lifetime <- suppressWarnings(point(fit, patient, Inf, type = "stay"))
  expect_near(lifetime[2], area(onset, 0, Inf) * mean_stay, 1e-4)
  found <- suppressWarnings(passage(fit, patient, from = 2, n.sim = 0))$estimate
  expect_near(c(found[1], q$total(3, found[2])), c(mean_stay, log(2)), 1e-3)
})

test_that("the time already spent counts, in profiles, references and intensities", {
  fit <- weibull_cav()
  q <- weibull_parts()
  staying <- function(u) exp(q$total(3, u) - q$total(3, u + 2))
  ask <- function(...) predict(fit, cbind(patient, u = c(0, 4)), 5, 3, from = 2, ...)
  found <- subset(ask(n.sim = 200), to == "2")
  expect_near(found$estimate, staying(c(0, 4)), 1e-5)
  expect_true(all(found$lower < found$estimate & found$estimate < found$upper))
  against <- function(reference) subset(ask(reference = reference, n.sim = 0), to == "2")$estimate
  expect_near(against(cbind(patient, u = 1)), staying(c(0, 4)) - staying(1), 1e-5)
  expect_near(against(patient), 0, 1e-12)
  expect_near(ask(average = TRUE, n.sim = 0)$estimate[2], mean(staying(c(0, 4))), 1e-5)
  expect_near(ask(type = "intensity", n.sim = 0)$estimate, q$rate(3, c(2, 6)), 1e-10)
  expect_near(
    Q.pred(fit, cbind(patient, years = 1:2, u = 3:4))$Q.hist[2, 3, ],
    q$rate(3, 3:4),
    1e-9
  )
  expect_message(point(fit, patient, 5, start = 2), "give `newdata` a column `u`")
  expect_error(point(fit, cbind(patient, u = -1), 5), "negative", class = "splinemsm_error_newdata")
})

test_that("a history is followed from every time at which its state may have been entered", {
  q <- weibull_parts()
  visits <- cbind(patient, PTNUM = 1, years = c(0, 2, 4, 5), state = c(1, 1, 2, 2))
  ill <- function(t) {
    area(function(s) exp(-q$total(1, s) - q$total(2, s) - q$total(3, t - s)) * q$rate(1, s), 2, 4)
  }
  found <- predict(weibull_cav(), history = visits, times = 9, n.sim = 50)
  expect_near(found$estimate[2], ill(9) / ill(5), 1e-5)
  expect_lt(found$lower[2], found$estimate[2])
})

test_that("covariates may change along a path", {
  q <- weibull_parts()
  path <- data.frame(years = c(0, 2, 5), dage = c(30, 50, 50), pdiag = 1, u = 1)
  later <- exp(20 * coef(weibull_cav())[["2->3:dage"]]) * (q$total(3, 6) - q$total(3, 3))
  found <- P.pred(weibull_cav(), path, get.CI = FALSE)$P.pred[2, 2]
  expect_near(found, exp(q$total(3, 1) - q$total(3, 3) - later), 1e-4)
})

test_that("simulated stays have their distribution, even with an infinite intensity", {
  data <- simulate_panel(
    list("1->2" = 1, "2->3" = function(t, u) 0.4 * u^-0.6),
    c(100, 1e4),
    2000,
    exact = TRUE,
    seed = 1,
    duration = "u"
  )
  stays <- diff(data$time)[data$state[-1] == 3]
  expect_gt(suppressWarnings(ks.test(stays, "pweibull", 0.4))$p.value, 0.01)
})

test_that("prevalence expects what predict() does", {
  fit <- weibull_cav()
  found <- prevalence(fit, 0.01)
  expect_near(found$expected, point(fit, times = 0.01, average = TRUE), 2e-4)
})

test_that("a reference with a duration of its own replaces that of a history", {
  fit <- weibull_cav()
  ill <- data.frame(PTNUM = 1, years = 0:4, state = c(1, 2, 2, 2, 2), dage = 30, pdiag = 1)
  ask <- function(...) predict(fit, ..., times = 6, to = list(dead = 3), n.sim = 0)$estimate
  fresh <- data.frame(u = 0, dage = 30, pdiag = 1)
  expect_near(
    ask(history = ill, reference = fresh),
    ask(history = ill) - ask(fresh, start = 4, from = 2),
    2e-4
  )
  expect_near(ask(history = ill, reference = fresh[-1]), 0, 1e-9)
  expect_warning(
    ask(transform(fresh, u = 730), from = 2),
    "730",
    class = "splinemsm_warning_extrapolation"
  )
  prevalent <- subset(IDM_cav, years > 3)
  expect_warning(
    suppressMessages(best_cav(years ~ u, prevalent, duration = "u", fit = FALSE)),
    "badly bias"
  )
})

test_that("a life table's jumps are followed exactly, for each profile", {
  table <- function(age) 0.01 * 1.1^(floor(age) - 60)
  formulas <- list(
    "1->2" = time ~ 1,
    "1->3" = time ~ offset(log(table(age + time))),
    "2->3" = time ~ log(u)
  )
  rates <- list("1->2" = 0.05, "1->3" = function(t, age) table(age + t), "2->3" = 0.3)
  data <- simulate_panel(
    rates,
    0:5,
    covariates = data.frame(age = rep(60:69, 20)),
    exact = TRUE,
    seed = 1
  )
  fit <- splinemsm(formulas, data, id, state, TRUE, living.exact = exact, duration = "u")
  ages <- c(60.25, 65)
  found <- suppressWarnings(point(fit, data.frame(age = ages), 20, to = list(well = 1)))
  risks <- vapply(ages, function(age) sum(table(age + (1:80 - 0.5) / 4)) / 4, 1)
  expect_near(found, exp(-20 * exp(coef(fit)[1]) - risks * exp(coef(fit)[2])), 1e-7)
})
