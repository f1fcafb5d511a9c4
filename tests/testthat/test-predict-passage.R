fit <- best_cav(years ~ dage)
donors <- data.frame(dage = c(20, 50))

# The three constant intensities for a donor's age.
rates_at <- function(dage, coefficients = coef(fit)) {
  exp(drop(c(1, dage) %*% matrix(coefficients, 2)))
}
life_from_well <- function(rates) (1 + rates[1] / rates[3]) / (rates[1] + rates[2])

test_that("an average is the mixture of its profiles' waits, each from its own start", {
  exits <- vapply(donors$dage, function(dage) sum(rates_at(dage)[1:2]), 1)
  found <- passage(fit, donors, 1, start = c(0, 3), average = TRUE, weights = c(1, 3))
  expect_near(found$estimate[1], sum(c(0.25, 0.75) / exits), 1e-5)
  expect_near(sum(c(0.25, 0.75) * exp(-exits * found$estimate[2])), 0.5, 1e-5)
  expect_identical(found$start, c(NA_real_, NA))
})

test_that("a contrast is that of two passages, with the delta method's limits", {
  skip_if_not_installed("numDeriv")
  ask <- function(...) passage(fit, from = 1, to = 3, ...)
  each <- matrix(ask(donors)$estimate, 2)
  expect_near(ask(donors, reference = donors[1, , drop = FALSE])$estimate, each - each[, 1], 1e-6)
  found <- ask(donors[2, , drop = FALSE], reference = donors[1, , drop = FALSE], contrast = "ratio")
  expect_near(found$estimate, each[, 2] / each[, 1], 1e-6)
  gain <- function(at) log(life_from_well(rates_at(50, at)) / life_from_well(rates_at(20, at)))
  slope <- numDeriv::grad(gain, coef(fit))
  error <- sqrt(drop(slope %*% vcov(fit) %*% slope))
  expect_near(
    log(c(found$lower[1], found$upper[1])),
    gain(coef(fit)) + c(-1, 1) * qnorm(0.975) * error,
    1e-4
  )
  # For an exponential wait, the ratio of medians is that of the means.
  leaving <- passage(fit, donors, 1, reference = donors[2:1, , drop = FALSE], contrast = "ratio")
  expect_near(
    unlist(leaving[2, c("lower", "upper")]),
    unlist(leaving[1, c("lower", "upper")]),
    1e-4
  )
})

test_that("times that may never come have no contrast", {
  found <- passage(
    fit,
    donors[1, , drop = FALSE],
    1,
    2,
    probs = 0.25,
    reference = donors[2, , drop = FALSE]
  )
  expect_identical(
    unlist(found[1, c("estimate", "lower", "upper")], use.names = FALSE),
    rep(NA_real_, 3)
  )
  expect_true(found$lower[2] > 0)
})

test_that("a history waits from its last row, in the states that it may be in", {
  visits <- data.frame(
    PTNUM = rep(1:3, each = 2),
    years = c(0, 2),
    state = c(1, 2, 1, -99, 1, 3),
    dage = 30
  )
  rates <- rates_at(30)
  expect_message(
    found <- passage(fit, history = visits, to = 3, probs = NULL),
    "Left out 1 subject"
  )
  chances <- proportions(point(fit, data.frame(dage = 30), 2)[1:2])
  lives <- c(life_from_well(rates), 1 / rates[3])
  expect_near(found$estimate, c(lives[2], sum(chances * lives)), 1e-5)
  expect_equal(found[c("PTNUM", "start")], data.frame(PTNUM = 1:2, start = 2))
  expect_equal(as.character(found$from), c("2", "mixed"))
  given <- passage(fit, data.frame(dage = 30), initial = c(chances, 0), to = 3, probs = NULL)
  expect_near(given$estimate, found$estimate[2], 1e-5)
  expect_near(passage(fit, history = visits[1:2, ])$estimate, c(1, log(2)) / rates[3], 1e-5)
  expect_error(passage(fit, history = visits[3:4, ]), "Give `to`", class = "splinemsm_error")
  expect_error(passage(fit, history = visits[5:6, ]), "Every subject", class = "splinemsm_error")
})

test_that("those who start in `to` have no wait", {
  found <- passage(
    fit,
    donors[1, , drop = FALSE],
    initial = c(0, 0.4, 0.6),
    to = 3,
    probs = c(0.5, 0.8)
  )
  expect_near(found$estimate, c(0.4, 0, log(2)) / rates_at(20)[3], 1e-4)
})

test_that("with a duration, a history's mean wait is its life expectancy", {
  visits <- subset(IDM_cav, PTNUM == 100002 & state < 3)
  found <- passage(weibull_cav(), history = visits, to = 3, extrapolate = "constant")
  life <- predict(
    weibull_cav(),
    history = visits,
    times = Inf,
    type = "stay",
    to = list(alive = 1:2),
    extrapolate = "constant"
  )
  limits <- c("estimate", "lower", "upper")
  expect_near(unlist(found[1, limits]), unlist(life[limits]), 0.002)
})

test_that("starts that are solved together get what each gets alone", {
  # State 3 can miss the goal, and the others cannot.
  truth <- list("1->2" = 0.3, "2->1" = 0.2, "2->4" = 0.2, "3->2" = 0.3, "3->5" = 0.2)
  people <- data.frame(x = rep(0:1, 150))
  data <- simulate_panel(truth, 0:6, covariates = people, initial = rep(1:3, 100), seed = 1)
  fit <- splinemsm(time ~ time + x, data, id, state, 4:5, names(truth))
  ask <- function(from, ...) {
    set.seed(1)
    found <- without_advice(passage(fit, data.frame(x = 0:1), from, 4, probs = c(0.2, 0.5), ...))
    as.data.frame(found)
  }
  ways <- list(
    list(),
    list(extrapolate = "constant", average = TRUE),
    list(extrapolate = "constant", reference = data.frame(x = 1), contrast = "ratio"),
    list(extrapolate = "constant", interval = "draws", n.sim = 20),
    list(extrapolate = "constant", draws = TRUE, n.sim = 3)
  )
  for (way in ways) {
    together <- do.call(ask, c(list(1:3), way))
    for (from in 1:3) {
      alone <- do.call(ask, c(from, way))
      expect_equal(together[together$from == from, ], alone, tolerance = 1e-4, ignore_attr = TRUE)
    }
  }
})

test_that("a mean that is infinite by extrapolation warns, and has a lower limit from the data", {
  rows <- simulate_panel(list("1->2" = function(t) 0.6 * exp(-0.15 * t)), 0:10, 400, seed = 1)
  fit <- splinemsm(time ~ time, rows, "id", "state", TRUE, "1->2")
  expect_warning(wait <- passage(fit, probs = NULL), "infinite only because")
  restricted <- predict(fit, times = 10, type = "stay", from = 1)
  expect_equal(wait$estimate, Inf)
  expect_equal(wait$lower, restricted$lower[1], tolerance = 1e-3)
})

test_that("the warning counts all who still wait at the end, unless some cannot arrive", {
  rows <- simulate_panel(list("1->2" = function(t) 0.1 * exp(-0.3 * t)), 0:4, 400, seed = 1)
  fit <- splinemsm(time ~ time, rows, "id", "state", TRUE, "1->2")
  waiting <- predict(fit, times = 4, from = 1)$estimate[1]
  expect_warning(passage(fit), paste0("Up to ", round(100 * waiting), "%"))
})

test_that("predict() and passage() take each other's `to`, and say if `from` repeats", {
  fit <- best_cav(years ~ 1)
  expect_identical(passage(fit, to = list(dead = 3)), passage(fit, to = 3))
  expect_equal(
    predict(fit, times = 5, from = 1, to = c("3", "2"))$estimate,
    predict(fit, times = 5, from = 1)$estimate[3:2]
  )
  expect_message(passage(fit, from = c(1, 2, 1)), "repeats a state")
  expect_message(predict(fit, times = 5, from = c(1, 2, 1)), "repeats a state")
})
