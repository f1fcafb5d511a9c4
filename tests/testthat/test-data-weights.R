# A fit with these `features` to weights that average `scale`.
fit_scaled <- function(scale, features = "smooth", ...) {
  arguments <- with_arguments(...)(feature_arguments(c(features, "weighted")))
  if (is.data.frame(arguments$data)) {
    arguments$data$w <- scale * arguments$data$w
  }
  without_advice(do.call(splinemsm, arguments))
}

test_that("the scale of the weights changes no result but log-likelihoods", {
  skip_on_cran()
  skip_if_not_installed("emmeans")
  for (features in list(
    c("smooth", "smooth_time", "outcome"),
    c("clustered", "origin", "stayers")
  )) {
    results <- function(scale) {
      functions <- modifyList(
        fit_functions,
        list(
          tables = function(fit) {
            list(tidy(fit, TRUE), glance(fit)[-2], vcov(fit, "corrected"), fit$sp)
          },
          logLik = function(fit) c(fit$logLik, fit_functions$logLik(fit)) / scale,
          cross_validate = function(fit) fit_functions$cross_validate(fit) / scale,
          average = function(fit) predict(fit, times = 4, from = 1, average = TRUE)
        )
      )
      results_of(fit_scaled(scale, features), functions)
    }
    expected <- results(1)
    expect_gt(sum(lengths(expected) > 0), 30)
    for (scale in c(3000, 0.001)) {
      expect_equal(results(scale), expected, tolerance = 1e-6, label = toString(c(features, scale)))
    }
  }
})

test_that("published survey weights converge, and come back as they were given", {
  survey <- transform(IDM_cav, w = 2000 + 60 * PTNUM %% 100)
  fit <- expect_silent(best_cav(years ~ s(years), survey, weights = "w"))
  expect_true(fit$converged)
  expect_identical(weights(fit), survey$w)
  expect_identical(model.frame(fit)$w, survey$w)
  simulated <- simulate(fit, seed = 1)
  expect_identical(simulated$w, survey$w[match(simulated$PTNUM, survey$PTNUM)])
  expect_output(print(fit), "AIC is for the weights divided by their mean, 4949.97")
})

test_that("AIC and BIC of several fits, and their tests, ignore the scale", {
  compare <- function(scale) {
    large <- fit_scaled(scale)
    small <- fit_scaled(scale, NULL)
    list(AIC(small, large, k = 3), BIC(small, large), as.list(anova(small, large))[-2])
  }
  found <- compare(3000)
  expect_equal(found, compare(1), tolerance = 1e-6)
  expect_equal(rownames(found[[1]]), c("small", "large"))
  expect_error(anova(fit_scaled(1, NULL), fit_scaled(2)), "`weights` differs")
})

test_that("a resample is scaled as a new fit to it would be, so that they can be compared", {
  fit <- fit_scaled(3000, NULL, prior = "none")
  gap <- function(own) c(AIC(own) - AIC(update(own)), drop1(own, "time")$Df[2] - 1)
  expect_near(bootstrap(fit, gap, n = 2)$replicates, 0, 0.01)
})

test_that("workers divide by the mean over all of them", {
  skip_on_cran()
  cluster <- loopback_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  heavy <- transform(matrix_visits, w = 3000 * w)
  # One worker has all the light weights.
  sites <- hold_on(cluster, split(heavy, heavy$w))
  expected <- fit_scaled(1, NULL)
  remote <- fit_scaled(3000, NULL, data = sites, workers = cluster)
  for (fit in list(remote, fit_scaled(3000, NULL, workers = cluster))) {
    expect_near(c(coef(fit), fit$logLik / 3000), c(coef(expected), expected$logLik), 1e-6)
    expect_near(vcov(fit), vcov(expected), 1e-6)
  }
  expect_equal(prevalence(remote, 0, workers = cluster)$n, rep(90, 3))
})

test_that("a saved fit with undivided weights keeps its results, and is compared with no new one", {
  for (saved in readRDS(test_path("fixtures", "fit-weighted-format-7.rds"))) {
    fit <- saved$fit
    expect_equal(c(logLik(fit), logLik(fit, model.frame(fit))), rep(saved$logLik, 2))
    expect_equal(AIC(fit), saved$AIC)
    expect_equal(vcov(fit, "corrected"), saved$corrected)
    expect_equal(weights(fit), saved$weights)
    expect_equal(cross_validate(fit, 2)$logLik, saved$held_out, tolerance = 1e-4)
    again <- update(fit, data = model.frame(fit))
    expect_equal(drop1(fit), drop1(again), tolerance = 1e-6)
    expect_error(anova(fit, again), "before version 0.6.0", class = "splinemsm_error_argument")
  }
})
