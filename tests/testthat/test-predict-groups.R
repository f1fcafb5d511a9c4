people <- data.frame(
  x = rep(c(0, 1, 2), 100),
  sex = factor(rep(c("m", "f"), each = 150), c("m", "f")),
  w = rep(1:4, 75)
)
rates <- list("1->2" = function(t, x) 0.1 * exp(0.5 * x + 0.1 * t))
visits <- simulate_panel(rates, c(0, 2, 4, 6, 8), covariates = people, death = FALSE, seed = 1)
fit <- splinemsm(time ~ time + x, visits, id, state, FALSE, "1->2")
few <- cbind(people[c(151:154, 1:3), ], start = c(0, 1, 1, 2, 0, 3, 1))

# The chance of still being well, which is Gompertz's.
well <- function(x, start, time, b = coef(fit)) {
  exp(-exp(b[[1]] + b[[3]] * x) * (exp(b[[2]] * time) - exp(b[[2]] * start)) / b[[2]])
}
ask <- function(...) predict(fit, ..., to = list(well = 1))
means <- function(values, rows = few) {
  c(tapply(values * rows$w, rows$sex, sum) / tapply(rows$w, rows$sex, sum))
}
by_sex <- function(...) {
  ask(few, start = few$start, from = 1, average = TRUE, weights = "w", by = "sex", ...)
}

test_that("each group has its own weighted average, in the order of its levels", {
  found <- by_sex(times = c(4, 6))
  expected <- rbind(means(well(few$x, few$start, 4)), means(well(few$x, few$start, 6)))
  expect_near(found$estimate, expected, 1e-6)
  expect_equal(found$sex, factor(c("m", "m", "f", "f"), c("m", "f")))
  expect_equal(found$profile, c(1, 1, 2, 2))
  men <- few[few$sex == "m", ]
  alone <- ask(men, c(4, 6), men$start, from = 1, average = TRUE, weights = w)
  expect_equal(found[1:2, 5:7], alone[5:7], ignore_attr = TRUE)
  expect_identical(drawn(plot(found)), found)
  crossed <- ask(people, 4, from = 1, average = TRUE, by = ~ sex + x)
  expect_equal(crossed$x, rep(0:2, 2))
  expect_near(crossed$estimate, well(crossed$x, 0, 4), 1e-6)
})

test_that("the fit's own subjects and histories are grouped by any of their columns", {
  found <- ask(times = 4, from = 1, average = TRUE, by = w)
  expect_near(found$estimate, tapply(well(people$x, 0, 4), people$w, mean), 1e-6)
  seen <- subset(visits, time <= 2 + 2 * (id %% 2))
  last <- seen[!duplicated(seen$id, fromLast = TRUE), ]
  found <- ask(history = seen, horizon = 3, average = TRUE, by = "sex", weights = "w")
  expected <- (last$state == 1) * well(last$x, last$time, last$time + 3)
  expect_near(found$estimate, means(expected, last), 1e-6)
})

test_that("a group can be the reference, with its own starts and weights", {
  gap <- function(b) diff(means(well(few$x, few$start, 6, b)))
  found <- by_sex(times = 6, reference = "m")
  expect_equal(as.character(found$sex), "f")
  expect_near(found$estimate, gap(coef(fit)), 1e-6)
  slopes <- numDeriv::grad(gap, coef(fit))
  error <- sqrt(c(slopes %*% vcov(fit) %*% slopes))
  expect_near((found$upper - found$lower) / (2 * qnorm(0.975) * error), 1, 0.02)
  draws <- function(...) withr::with_seed(1, by_sex(times = 6, draws = TRUE, n.sim = 20, ...))
  each <- matrix(draws()$estimate, 2)
  expect_near(draws(reference = "m", contrast = "ratio")$estimate, each[2, ] / each[1, ], 1e-6)
  expect_output(print(found), "the group with sex m")
})

test_that("a reference is paired, split into its own groups, or taken whole", {
  own <- means(well(few$x, few$start, 6))
  against <- function(reference) own - by_sex(times = 6, reference = reference)$estimate
  expect_near(against(transform(few, x = x / 2)), means(well(few$x / 2, few$start, 6)), 1e-6)
  at <- function(x) means(well(x, few$start, 6))
  expect_near(against(data.frame(x = 0:1, w = c(1, 3))), (at(0) + 3 * at(1)) / 4, 1e-6)
  expect_near(against(data.frame(x = 0:1, sex = "f")), (at(0) + at(1)) / 2, 1e-6)
  expect_near(against(data.frame(x = 0:1, sex = c("f", "m"))), c(at(1)[1], at(0)[2]), 1e-6)
  expect_error(against(data.frame(x = 0:1, sex = c("f", "other"))), "no rows with sex m")
})

test_that("at one time a band runs across the groups, and otherwise along each", {
  by_x <- function(times, ...) ask(people, times, from = 1, average = TRUE, by = "x", ...)
  each <- function(times) ask(data.frame(x = 0:2), times, from = 1, simultaneous = TRUE)
  for (times in list(4, c(1, 4, 8))) {
    found <- by_x(times, simultaneous = TRUE)
    expect_near(as.matrix(found[5:7]), as.matrix(each(times)[5:7]), 1e-5)
    expect_true(all(found$upper > by_x(times)$upper))
  }
})

test_that("a horizon counts from each profile's own start", {
  found <- ask(few, start = few$start, from = 1, horizon = c(3, 0))
  expect_equal(found$horizon, rep(c(3, 0), 7))
  expect_equal(found$time, rep(few$start, each = 2) + c(3, 0))
  expect_near(found$estimate, well(found$x, found$start, found$time), 1e-6)
  averaged <- by_sex(horizon = 0:3)
  expect_near(averaged$estimate[c(4, 8)], means(well(few$x, few$start, few$start + 3)), 1e-6)
  expect_equal(prediction_curves(averaged, NULL, NULL)$rows$x, rep(0:3, each = 2))
  expect_output(print(averaged), "`horizon` after `start`")
  lifetime <- function(...) {
    ask(few, start = few$start, from = 1, type = "stay", average = TRUE, ...)
  }
  expect_near(
    lifetime(horizon = Inf, extrapolate = "constant")$estimate,
    lifetime(times = Inf, extrapolate = "constant")$estimate,
    1e-5
  )
  rate <- predict(fit, few, start = few$start, horizon = 2, type = "intensity")
  expect_near(rate$estimate, exp(cbind(1, few$start + 2, few$x) %*% coef(fit)), 1e-10)
  expect_warning(ask(few, start = few$start, from = 1, horizon = 6), "extrapolation")
})

test_that("a horizon runs the duration on, and may be a length of time between dates", {
  patient <- data.frame(dage = 30, pdiag = 0, u = 1)
  rate <- function(...) point(weibull_cav(), patient, start = 2, type = "intensity", ...)
  expect_equal(rate(horizon = 1:2), rate(times = 3:4))
  origin <- as.Date("2020-01-01")
  dated <- splinemsm(
    time ~ 1,
    transform(visits, time = origin + 7 * time),
    id,
    state,
    FALSE,
    "1->2"
  )
  found <- predict(dated, start = origin + 7, from = 1, horizon = as.difftime(2, units = "weeks"))
  expect_equal(found$time[1], origin + 21)
  expect_near(found$estimate[1], exp(-14 * exp(coef(dated))), 1e-6)
  expect_error(predict(dated, horizon = origin), "lengths of time")
})

test_that("marginaleffects is given horizons, and is refused an estimated mix", {
  found <- get_predict.splinemsm(fit, few, start = few$start, horizon = 2, to = list(well = 1))
  expect_equal(levels(found$group), "well")
  expect_near(found$estimate, well(few$x, few$start, few$start + 2), 1e-6)
  expect_error(get_predict.splinemsm(fit, few, times = 2, initial = ~x), "as known")
})

test_that("passage() has groups too, and leaves out those who have arrived", {
  constant <- update(fit, time ~ x)
  wait <- function(x) exp(-coef(constant)[[1]] - coef(constant)[[2]] * x)
  mean_wait <- function(...) {
    passage(constant, ..., probs = NULL, average = TRUE, weights = w, by = sex)$estimate
  }
  expect_near(mean_wait(few), means(wait(few$x)), 1e-4)
  expect_near(mean_wait(few, reference = "m"), diff(means(wait(few$x))), 1e-4)
  seen <- subset(visits, time <= 2)
  waiting <- subset(seen, time == 2 & state == 1)
  expect_message(
    found <- mean_wait(history = seen, to = 2, reference = data.frame(x = 0)),
    "Left out"
  )
  expect_near(found, means(wait(waiting$x), waiting) - wait(0), 1e-4)
  many <- data.frame(x = ppoints(1e4))
  expect_error(passage(constant, many, probs = ppoints(1e4)), class = "splinemsm_error_limit")
})

test_that("groups and horizons that cannot be right are refused", {
  refused <- function(message, ..., rows = few) {
    expect_error(ask(rows, from = 1, ...), message, class = "splinemsm_error")
  }
  refused("only with `average", by = "sex")
  refused("no column `sx`", by = sx, average = TRUE)
  refused("must name columns", by = few$sex, average = TRUE)
  refused("missing", by = "sex", average = TRUE, rows = transform(few, sex = replace(sex, 2, NA)))
  refused("all zero for sex m", by = "sex", average = TRUE, weights = 1 * (few$sex == "f"))
  refused("one of the groups: sex m; sex f", by = "sex", average = TRUE, reference = "male")
  refused("no group but", by = "sex", average = TRUE, reference = "f", rows = few[1:2, ])
  refused("does not apply", by = "sex", average = TRUE, reference = "m", reference_from = 1)
  refused("must be a data frame", reference = "m")
  refused("not both", times = 2, horizon = 2)
  refused("zero or more", horizon = -1)
  refused("zero or more", horizon = NA_real_)
})
