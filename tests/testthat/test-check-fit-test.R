true_study <- function(seed, stay = 0.2, n = 200) {
  withr::local_seed(seed)
  visits <- function(i) cumsum(c(0, runif(sample(4:8, 1), 0.5, 1.5)))
  rates <- list("1->2" = 0.25, "1->3" = 0.05, "2->3" = stay)
  data <- simulate_panel(rates, visits, covariates = data.frame(x = rnorm(n)), duration = "u")
  data$state[data$state < 3 & data$time > 0 & runif(nrow(data)) < 0.05] <- -99
  data
}

fit_constant <- function(data, ...) splinemsm(time ~ 1, data, "id", "state", TRUE, cav_moves, ...)

test_that("p-values are uniform when the model is true", {
  p <- vapply(1:30, FUN.VALUE = c(0, 0), function(seed) {
    data <- true_study(seed)
    fit <- fit_constant(data)
    c(markov_test(fit)$p.value[4], fit_test(fit, data$x)$p.value)
  })
  expect_gt(min(apply(p, 1, function(own) ks.test(own, "punif")$p.value)), 0.01)
})

test_that("a Weibull stay is found, and untestable transitions are named", {
  found <- markov_test(fit_constant(true_study(1, function(t, u) 0.15 * u, 400)))
  expect_identical(found$transition, c(cav_moves, "all"))
  expect_identical(found$df, c(0, 0, 1, 1))
  expect_true(found$p.value[3] < 1e-4 && found$direction[3] == "rises")
  expect_output(print(found), "1->2, 1->3 cannot be tested")
  expect_identical(markov_test(fit_survival(t ~ 1, early_peak()))$p.value, c(NA_real_, NA))
  expect_error(markov_test(weibull_cav()), "already", class = "splinemsm_error_argument")
})

markov_scores <- function(fit) {
  shards <- single_shard(history = fit$model$history)
  over_fit(shards, fit, take_duration_probe, 2L)
  probe_scores(fit, shards)
}

test_that("the score of the Markov test is that of the model with a duration", {
  fit <- fit_cav(years ~ 1)
  span <- max(IDM_cav$years)
  formulas <- list(years ~ 1, years ~ 1, 0, years ~ log(u / span + 1e-3), 0, 0)
  wider <- fit_cav(formulas, duration = "u", params.0 = unname(c(coef(fit), 0)), justComp = "grad")
  expect_near(markov_scores(fit)$score[3] / wider$singleComp$gradient[4], -1, 0.01)
})

test_that("that score holds for a state that is left far sooner than the next visit", {
  rates <- list("1->2" = 0.2, "1->3" = 0.1, "2->3" = 10)
  data <- simulate_panel(rates, 0:6, 400, seed = 1)
  fit <- fit_constant(data)
  wider <- fmsm(
    setNames(list(time ~ 1, time ~ 1, time ~ log(u / 6 + 1e-3)), cav_moves),
    data,
    "id",
    "state",
    TRUE,
    duration = "u",
    grid = 0.2,
    params.0 = unname(c(coef(fit), 0)),
    justComp = "grad"
  )
  found <- markov_scores(fit)
  expect_near(found$score[3], -wider$singleComp$gradient[4], 0.03 * sqrt(found$variance[3, 3]))
})

test_that("with exact times the table is the events and the Poisson expectation", {
  data <- transform(early_peak(), arm = id %% 2)
  fit <- fit_survival(t ~ 1, data, fmsm)
  found <- subset(fit_test(fit, data$arm)$table, grouping == "data$arm")
  ends <- subset(data, t > 0)
  expect_near(found$observed, rowsum(ends$state - 1, ends$arm), 1e-4)
  expect_near(found$expected, exp(coef(fit)) * rowsum(ends$t, ends$arm), 1e-4)
})

test_that("misfit over time is rejected, and shown where it lies", {
  found <- fit_test(splinemsm(years ~ 1, IDM_cav, PTNUM, state, TRUE, cav_moves), by = dage)
  expect_lt(found$p.value, 1e-6)
  expect_identical(found$tests$grouping, c("years", "time since last row", "dage"))
  # At the estimate, moves in all are as expected.
  expect_near(rowsum(with(found$table, observed - expected), found$table$transition), 0, 1)
  expect_output(print(found), "Largest differences")
  expect_identical(drawn(plot(found)), found$table)
  expect_lt(fit_test(fit_survival(t ~ t, early_peak()))$p.value, 1e-6)
  expect_error(fit_test(fit_cav(), "absent"), "`by` must name", class = "splinemsm_error_argument")
})

test_that("without timed moves, intervals are grouped by their length", {
  fit <- splinemsm(
    time ~ 1,
    simulate_panel(list("1->2" = 0.3, "2->1" = 0.3), c(0, 1, 3, 7), 200, seed = 1),
    id,
    state,
    FALSE,
    c("1->2", "2->1")
  )
  expect_identical(
    subset(fit_test(fit)$table, grouping == "interval length")$group[1:3],
    c("to 1", "1 to 2", "over 2")
  )
})

test_that("the scale of the weights changes neither the table nor the tests", {
  data <- true_study(1)
  tests <- lapply(c(1, 3), function(w) {
    fit <- fit_constant(cbind(data, w), weights = "w", prior = "none")
    list(fit = fit_test(fit), markov = markov_test(fit))
  })
  expect_near(tests[[2]]$fit$table$expected, tests[[1]]$fit$table$expected, 1e-4)
  expect_near(tests[[2]]$fit$p.value, tests[[1]]$fit$p.value, 1e-4)
  expect_near(tests[[2]]$markov$p.value[4], tests[[1]]$markov$p.value[4], 1e-4)
})

test_that("models with a duration or outcomes can be checked", {
  skip_if_not_installed("msm")
  for (fit in list(weibull_cav(), fit_lungs(data = subset(lung_visits(), ptnum <= 40)))) {
    table <- subset(fit_test(fit)$table, as.integer(grouping) == 1)
    expect_near(sum(table$observed) / sum(table$expected), 1, 0.02)
    expect_true(is.finite(cross_validate(fit, 2)$logLik))
  }
})

test_that("the tests name the other causes of what they find", {
  withr::local_seed(1)
  rates <- list("1->2" = function(t, z) 0.3 * exp(z), "2->1" = function(t, z) 0.4 * exp(-z))
  data <- simulate_panel(rates, 0:8, covariates = data.frame(z = rnorm(400)))
  expect_output(
    print(markov_test(splinemsm(time ~ 1, data, id, state, FALSE, names(rates)))),
    "subjects\\s+differ"
  )
  data <- simulate_panel(list("1->2" = 0.2, "1->3" = 0.05, "2->3" = 0.2), 0:12 / 2, 1000)
  sought <- data[data$time %% 2 == 0 | data$state != previous(data$state), ]
  expect_output(
    print(fit_test(splinemsm(time ~ 1, sought, id, state, TRUE, cav_moves))),
    "visits\\s+come\\s+sooner"
  )
})
