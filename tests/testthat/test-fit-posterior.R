test_that("the draws of a constant rate have its gamma posterior", {
  times <- c(0.3, 1.1, 0.6, 2, 2, 2)
  fit <- fit_survival(t ~ 1, survival_rows(times, times < 2), prior = "none")
  expect_message(fit <- sample_posterior(fit, 20000, seed = 1), "20,000 draws in 4 chains")
  shares <- c(0.025, 0.25, 0.5, 0.75, 0.975)
  expect_near(ecdf(exp(as.matrix(fit)))(qgamma(shares, 3, 8)), shares, 0.012)
  ends <- qgamma(c(0.025, 0.975), 3, 8)
  expect_near(exp(confint(fit)) / ends, 1, 0.07)
  expect_near(predict(fit, times = 1, from = 1)[2, c("lower", "upper")], 1 - exp(-ends), 0.015)
  expect_near(passage(fit)[1, c("lower", "upper")] * rev(ends), 1, 0.07)
  expect_near(
    exp(confint(fit, type = "bayes")),
    3 / 8 * exp(qnorm(c(0.025, 0.975)) / sqrt(3)),
    1e-5
  )
})

test_that("trajectories on a coarse grid leave the posterior exact", {
  withr::local_seed(1)
  times <- log1p(rexp(12) * 4)
  fit <- fit_survival(
    t ~ t,
    survival_rows(times, TRUE),
    prior = list("1->2:t" = c(0, 2), "1->2:(Intercept)" = c(0, 3))
  )
  expect_gt(length(sampled_grids(fit$model)), 1)
  grid <- expand.grid(a = seq(-7, 3, length.out = 300), b = seq(-2, 5, length.out = 300))
  risk <- exp(grid$a) * rowSums(expm1(outer(grid$b, times))) / grid$b
  heights <- exp(12 * grid$a + grid$b * sum(times) - risk) *
    dnorm(grid$a, 0, 3) *
    dnorm(grid$b, 0, 2)
  expected <- cov.wt(grid, proportions(heights), method = "ML")
  draws <- as.matrix(suppressMessages(sample_posterior(fit, 8000)))
  errors <- sqrt(diag(expected$cov))
  expect_near((colMeans(draws) - expected$center) / errors, 0, 0.05)
  expect_near(apply(draws, 2, sd) / errors, 1, 0.05)
})

test_that("a seed gives the same draws on any number of threads, and the estimates stay", {
  fit <- best_cav(linear_formula)
  sampled <- quick_sample(fit)
  expect_identical(
    as.matrix(quick_sample(best_cav(linear_formula, no_cores = 1))),
    as.matrix(sampled)
  )
  expect_identical(list(coef(sampled), vcov(sampled)), list(coef(fit), vcov(fit)))
  expect_equal(dimnames(as.array(sampled))$variable, names(coef(fit)))
  donor <- data.frame(dage = 0, pdiag = 0)
  rates <- function(...) {
    suppressWarnings(predict(sampled, donor, 0, from = 2, type = "intensity", draws = TRUE, ...))
  }
  expect_near(log(rates()$estimate), as.matrix(sampled)[, "2->3:(Intercept)"], 1e-9)
  expect_equal(nrow(rates(n.sim = 10)), 10)
  expect_message(rates(n.sim = 100), "only 40 draws", class = "splinemsm_message_draws")
  expect_equal(nrow(rates(interval = "delta")), 1000)
})

test_that("the diagnostics are the posterior package's, which reads the fit", {
  skip_if_not_installed("posterior")
  fit <- suppressMessages(sample_posterior(best_cav(years ~ dage), 404, seed = 1))
  draws <- posterior::as_draws_df(fit)
  expect_equal(c(posterior::nchains(draws), posterior::ndraws(draws)), c(4, 404))
  theirs <- posterior::summarise_draws(draws, "rhat", "ess_bulk", "ess_tail")
  expect_near(fit$posterior$diagnostics$rhat, theirs$rhat, 1e-9)
  expect_near(as.matrix(fit$posterior$diagnostics[3:4]) / as.matrix(theirs[3:4]), 1, 0.03)
})

test_that("a poor sample warns, again in predictions, and a fit with no posterior is refused", {
  poor <- "splinemsm_warning_posterior"
  expect_warning(
    fit <- sample_posterior(best_cav(years ~ 1), 16, seed = 1),
    "raise `n`",
    class = poor
  )
  expect_warning(predict(fit, times = 1), class = poor)
  expect_output(print(fit), "16 draws in 4 chains.*raise `n`")
  rash <- fit_survival(t ~ 1, survival_rows(1:3, c(TRUE, FALSE, FALSE)), prior = "none")
  expect_warning(sample_posterior(rash, seed = 1, acceptance = 0.3), "diverged", class = poor)

  refuses <- function(code, text) expect_error(code, text, class = "splinemsm_error_argument")
  refuses(sample_posterior(best_cav(years ~ 1, cluster = "dage")), "bootstrap")
  refuses(
    sample_posterior(best_cav(years ~ 1, transform(IDM_cav, w = 2), weights = "w")),
    "bootstrap"
  )
  unseen <- suppressWarnings(fmsm(
    years ~ 1,
    IDM_cav,
    PTNUM,
    state,
    TRUE,
    transitions = c(cav_moves, "2->1")
  ))
  refuses(sample_posterior(unseen), "2->1.*improper")
  refuses(sample_posterior(fit, n = 5), "`n` must be")
  refuses(as.matrix(rash), "no draws")
})

test_that("a time limit stops the sampler", {
  fit <- best_cav(years ~ 1)
  withr::defer(setTimeLimit())
  expect_error(
    {
      setTimeLimit(elapsed = 0.5, transient = TRUE)
      sample_posterior(fit, 1e5)
    },
    "time limit"
  )
})
