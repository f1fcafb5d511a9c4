skip_if_not_installed("sandwich")

sites <- transform(IDM_cav, site = dage %/% 12, dx = factor(pdiag))
shuffled <- withr::with_seed(1, sites[sample(nrow(sites)), ])
fit <- without_advice(splinemsm(years ~ dx, sites, PTNUM, state, TRUE, cav_moves))
mixed <- without_advice(splinemsm(years ~ dx, shuffled, PTNUM, state, TRUE, cav_moves))
site <- sites$site[!duplicated(sites$PTNUM)]
by_hand <- local({
  sums <- rowsum(residuals(fit, "dfbeta"), site)
  crossprod(sums) * nrow(sums) / (nrow(sums) - 1)
})
refused <- function(code, pattern) expect_error(code, pattern, class = "splinemsm_error")

test_that("clusters may be a formula, or a vector by row, by id or by subject", {
  expect_message(by_subject <- sandwich::vcovCL(fit, site), "order of the sorted ids: 100002")
  expect_near(by_subject, by_hand, 1e-8)
  by_id <- tapply(shuffled$site, shuffled$PTNUM, max)
  for (cluster in list(~site, ~ I(dage %/% 12), shuffled$site, shuffled["site"], rev(by_id))) {
    expect_near(sandwich::vcovCL(mixed, cluster), by_hand, 1e-8)
  }
  expect_near(sandwich::vcovCL(mixed, model.frame(mixed)$dx), sandwich::vcovCL(fit, ~dx), 1e-8)
  expect_equal(rownames(sandwich::estfun(mixed)), names(by_id))
  one_way <- function(cluster) sandwich::vcovCL(fit, cluster)
  expect_near(one_way(~ site + dx), by_hand + one_way(~dx) - one_way(~ paste(site, dx)), 1e-8)
})

test_that("clusters that might be misaligned are refused", {
  refused(sandwich::vcovCL(mixed, site), "sorted ids.*or in that of the data")
  refused(sandwich::vcovCL(mixed, sites$site), "changes")
  refused(sandwich::vcovCL(fit, ~years), "changes")
  refused(sandwich::vcovCL(fit, replace(site, 1, NA)), "missing")
  refused(sandwich::vcovCL(fit, site[-1]), "613 values")
  refused(sandwich::vcovCL(fit, setNames(site, seq_along(site))), "names")
  refused(sandwich::vcovCL(fit, ~nowhere), "no column `nowhere`")
  refused(sandwich::vcovCL(fit, clusters = site), "Unknown argument")
  refused(sandwich::sandwich(fit, cluster = site), "Unknown argument")
  sites <- shuffled
  expect_equal(sandwich::vcovCL(fit, ~site), sandwich::vcovCL(fit, site))
  fit$data <- NULL
  refused(sandwich::vcovCL(fit, ~site), "have changed")
})

test_that("covariances that need leverages or resampled rows are refused", {
  refused(sandwich::vcovBS(fit, ~site, R = 10), "bootstrap")
  refused(sandwich::vcovHC(fit), "one residual for each row")
  refused(sandwich::vcovCL(fit, ~site, type = "HC3"), "leverages")
  refused(sandwich::vcovCL(fit, type = "HC2"), "leverages")
  expect_near(sandwich::vcovCL(fit, ~site, type = "HC1"), by_hand * 613 / 608, 1e-8)
})

test_that("emmeans passes clusters on, and matches the names of a covariance", {
  skip_if_not_installed("emmeans")
  errors <- function(...) summary(pairs(emmeans::emmeans(fit, ~ dx | transition, ...)))$SE
  right <- sqrt(diag(by_hand))[c(2, 4, 6)]
  expect_near(errors(vcov. = sandwich::vcovCL, cluster = site), right, 1e-8)
  expect_near(
    errors(vcov. = sandwich::vcovCL, cluster = ~site, cadjust = FALSE)^2,
    right^2 * 5 / 6,
    1e-8
  )
  expect_near(errors(vcov. = by_hand[6:1, 6:1]), right, 1e-8)
  expect_no_warning(errors(adjust = "none", level = 0.9, infer = TRUE, type = "response"))
  expect_warning(errors(vcov. = sandwich::vcovCL, clusters = site), "`clusters`")
  refused(errors(cluster = site), "needs a function")
  refused(errors(vcov. = by_hand[-1, -1]), "6 coefficients")
})

test_that("marginaleffects' covariances are honoured or refused", {
  given <- function(vcov, ...) get_vcov.splinemsm(fit, vcov, type = "response", times = 5, ...)
  expect_near(given(~site), by_hand, 1e-8)
  expect_near(given(sandwich::vcovCL, cluster = site), by_hand, 1e-8)
  expect_near(given("HC0"), crossprod(residuals(fit, "dfbeta")), 1e-8)
  expect_near(given("hc1"), given("HC0") * 614 / 608, 1e-8)
  expect_equal(given(TRUE), vcov(fit, "corrected"))
  expect_null(given(FALSE))
  refused(given(~nowhere), "no column `nowhere`")
  refused(given("HC3"), "`vcov` must be one of")
  refused(given(2), "matrix")
  refused(given(TRUE, cluster = site), "needs a function")
  refused(given(TRUE, average = TRUE), "`average`")
  expect_equal(coef(set_coef.splinemsm(fit, rev(coef(fit)))), coef(fit))
  skip_if_not_installed("marginaleffects")
  error <- function(vcov) {
    suppressWarnings(marginaleffects::avg_comparisons(fit, vcov = vcov, times = 5))$std.error
  }
  expect_equal(error(~site), error(by_hand))
})

test_that("tidy() and predictRisk() drop no argument", {
  refused(tidy(fit, effects = "ran_vals"), "ran_vals")
  expect_message(tidy(fit, parametric = FALSE, exponentiate = TRUE), "`exponentiate` had no")
  risk <- function(...) predictRisk.splinemsm(fit, data.frame(dx = "1"), 2, ...)
  expect_near(1 - risk(scenario = scenario(add = 0.1)), (1 - risk()) * exp(-0.2), 1e-7)
  refused(risk(landmark = 1), "landmark")
})
