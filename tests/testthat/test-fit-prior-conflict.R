pull <- function(fit, free) max(abs(coef(fit) - coef(free)) / sqrt(diag(vcov(free))))

test_that("the prior gives way to a steep trend", {
  skip_if_not_installed("Epi")
  data(births, package = "Epi", envir = environment())
  data <- survival_rows(c(na.omit(births$gestwks)), TRUE)
  fit <- expect_silent(fit_survival(t ~ t, data))
  # By maximum likelihood the slope is 0.636, with a standard error of 0.022.
  expect_near(coef(fit)[[2]], 0.636, 0.003)
  expect_output(print(fit), "widened")
  expect_lt(
    pull(fit_survival(t ~ log(t), data), fit_survival(t ~ log(t), data, prior = "none")),
    0.15
  )
  expect_lt(point(fit_survival(t ~ s(t), data), times = 8)[2], 0.002)
  in_days <- fit_survival(t ~ t, transform(data, t = 7 * t + 1000))
  expect_near(7 * coef(in_days)[[2]], coef(fit)[[2]], 1e-4)
})

test_that("it gives way to a strong covariate, and still holds a sparse one beside it", {
  withr::local_seed(1)
  for (effect in c(1.5, 3, 8)) {
    x <- rnorm(200)
    data <- survival_rows(rexp(200, exp(effect * x)), TRUE, x = x)
    expect_lt(pull(fit_survival(t ~ x, data), fit_survival(t ~ x, data, prior = "none")), 0.2)
  }
  # This group has no events.
  data$group <- data$id %% 2 == 0 & data$id <= 40
  data$state[data$group] <- 1
  fit <- fit_survival(t ~ x + group, data)
  expect_true(fit$model$prior$is_widened && fit$converged)
  expect_near(coef(fit)[["1->2:x"]], 8, 1)
  expect_gt(coef(fit)[["1->2:groupTRUE"]], -6)
})

test_that("a given prior that the data contradict is warned of, and is not widened", {
  given <- function(mean) best_cav(years ~ dage, prior = list("1->2:dage" = c(mean, 0.01)))
  free <- best_cav(years ~ dage, prior = list("1->2:dage" = c(0, 100)))
  distance <- (coef(free)[[2]] + 0.05) / sqrt(0.01^2 + vcov(free)[2, 2])
  expect_warning(
    fit <- given(-0.05),
    paste0("1->2:dage \\(by ", round(distance)),
    class = "splinemsm_warning_prior"
  )
  expect_lt(coef(fit)[[2]], 0.005)
  expect_silent(given(0))
})

test_that("what rests on the prior is a stretch of time, whatever the origin of a covariate", {
  for (f in c(smooth_formula, years ~ s(years) + I(dage + 200) + pdiag)) {
    found <- summary(best_cav(f))
    expect_length(found$on.prior, 0)
    # Nobody is seen in state 2 before year 0.99.
    expect_equal(found$prior.stretches$transition, "2->3")
    expect_near(found$prior.stretches[c("from", "to")], 0:1, 0.2)
  }
  expect_output(print(found), "rests mostly on the prior for years from 0 to (0.9|1)\\.")
  marks <- function(origin) {
    data <- transform(IDM_cav, dage = dage + origin)
    splinemsm(years ~ dage * pdiag, data, PTNUM, state, TRUE, c(cav_moves, "2->1"))$on.prior
  }
  expect_true(length(marks(0)) > 0 && all(startsWith(marks(0), "2->1")))
  expect_equal(marks(500), marks(0))
  expect_equal(marks(-30), marks(0))
})
