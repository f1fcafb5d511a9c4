# Reference values are from a run of flexmsm 0.1.2, which agrees with the paper's tables.
fit <- fit_cav(paper_formula)
effects <- grep("dage|pdiag", names(coef(fit)))
flexmsm_effects <- c(0.022885, 0.414468, 0.03977, 0.34121, -0.016394, 0.002192)

test_that("IDM_cav has the paper's counts", {
  counts <- state.pairs.CT(illness_death(paper_formula), IDM_cav, state = "state", id = "PTNUM")
  expect_equal(unname(counts$counts), rbind(c(1314, 223, 136), c(0, 411, 105), 0))
  expect_equal(c(fit$n, fit$N, nobs(fit)), c(2803, 614, 2189))
})

test_that("the CAV model has the paper's AIC, effects and standard errors", {
  expect_true(fit$converged)
  expect_near(AIC(fit), 2915.23, 0.15)
  expect_equal(BIC(fit), -2 * fit$logLik + log(2189) * fit$t.edf)
  expect_near(coef(fit)[effects[c(1, 3, 5)]], flexmsm_effects[c(1, 3, 5)], 0.0005)
  expect_near(coef(fit)[effects[c(2, 4, 6)]], flexmsm_effects[c(2, 4, 6)], 0.003)
  errors <- c(0.005822, 0.132440, 0.01089, 0.25545, 0.008790, 0.178523)
  expect_near(sqrt(diag(vcov(fit)))[effects] / errors, 1, 0.001)
})

test_that("at flexmsm's smoothing parameters the coefficients are flexmsm's", {
  held <- fit_cav(paper_formula, sp.0 = c(444.6, 143.7, 161.0), sp.method = NULL)
  expect_near(coef(held)[effects], flexmsm_effects, 1e-4)
  expect_near(held$logLik, -1440.230, 0.001)
  expect_equal(unname(held$sp), c(444.6, 143.7, 161.0))
})

test_that("P(0, 5) and its intervals are the paper's", {
  withr::local_seed(1)
  found <- P.pred(fit, data.frame(years = 0:5, dage = 26, pdiag = 1), n.sim.CI = 4000)
  expect_near(found$P.pred[1:2, ], rbind(c(0.4836, 0.2872, 0.2292), c(0, 0.5126, 0.4874)), 0.003)
  expect_near(found$P.CI.lower[1:2, ], rbind(c(0.42, 0.24, 0.19), c(0, 0.35, 0.37)), 0.02)
  expect_near(found$P.CI.upper[1:2, ], rbind(c(0.53, 0.34, 0.29), c(0, 0.63, 0.64)), 0.02)
})

test_that("value, gradient and Hessian are flexmsm's with every kernel", {
  reference <- dget(test_path("fixtures", "cav-derivatives.txt"))
  for (kernel in c("auto", "eigendecomp", "analytic", "scaling&squaring")) {
    found <- fit_cav(
      paper_formula,
      params.0 = reference$params.0,
      sp.0 = reference$sp.0,
      justComp = c("lik", "grad", "hess"),
      pmethod = kernel
    )$singleComp
    for (part in c("l", "value", "gradient", "hessian")) {
      expect_near(found[[part]], reference[[part]], 1e-8)
    }
  }
})

test_that("efs finds a linear 2->3 smooth", {
  efs <- fit_cav(paper_formula, sp.method = "efs")
  expect_true(efs$converged)
  expect_near(AIC(efs), 2916, 0.5)
  expect_near(summary(efs)$tableN[[3]][, "edf"], 1, 0.01)
})

test_that("the paper's other models converge by either method", {
  surface <- years ~ s(years, bs = "cr") + s(dage, bs = "cr") + ti(years, dage, bs = "cr") + pdiag
  for (method in c("perf", "efs")) {
    shared <- fit_cav(
      paper_formula,
      sp.method = method,
      constraint = list(dage = c(1, 1, 1), pdiag = c(1, 1, 1))
    )
    # Machado et al., in the paper.
    expect_near(coef(shared)[c("1->2:dage", "1->2:pdiag")] / c(0.018, 0.274), 1, 0.05)
    fits <- list(
      shared,
      fit_cav(surface, sp.method = method),
      fit_ageing(t ~ s(t, bs = "cr", k = 10) + sex + edu, sp.method = method)
    )
    expect_true(all(vapply(fits, function(fit) fit$converged, NA)))
    expect_equal(lengths(lapply(fits, coef)), c(32, 108, 120))
    expect_near(vapply(fits, AIC, 1), c(2933, 2906, 9268), 1.5)
  }
})

test_that("the approximate Hessian reaches the same optimum in more steps", {
  exact <- fit_cav()
  approximate <- fit_cav(approxHess = TRUE)
  expect_true(approximate$converged)
  expect_same_fit(approximate, exact, 1e-5)
  expect_equal(vcov(approximate), vcov(exact), tolerance = 1e-4)
  expect_gt(approximate$working$iterations, exact$working$iterations)
})

test_that("the approximate Hessian is the outer product of the intervals' scores", {
  second <- which(duplicated(IDM_cav$PTNUM))
  pairs <- transform(IDM_cav[c(second - 1, second), ], PTNUM = seq_along(second))
  fit <- fit_cav(years ~ dage, pairs)
  scores <- residuals(fit, "dfbeta") %*% solve(vcov(fit))
  found <- fit_cav(years ~ dage, params.0 = coef(fit), justComp = "hess", approxHess = TRUE)
  expect_equal(found$singleComp, list(hessian = crossprod(scores)), tolerance = 1e-6)
})
