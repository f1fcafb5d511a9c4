test_that("shared effects give msm's maximum", {
  skip_if_not_installed("msm")
  shared <- list(dage = c(1, 1, 1), pdiag = c(1, 2, 2))
  reference <- msm::msm(
    state ~ years,
    PTNUM,
    IDM_cav,
    rbind(c(0, 0.1, 0.05), c(0, 0, 0.1), 0),
    deathexact = 3,
    covariates = ~ dage + pdiag,
    constraint = shared,
    control = list(fnscale = 3000, reltol = 1e-12)
  )
  fit <- fit_cav(years ~ dage + pdiag, constraint = shared)
  expect_near(fit$logLik, -reference$minus2loglik / 2, 1e-5)
  expect_named(
    coef(fit),
    c(
      "1->2:(Intercept)",
      "1->2:dage",
      "1->2:pdiag",
      "1->3:(Intercept)",
      "1->3:pdiag",
      "2->3:(Intercept)"
    )
  )
  expect_equal(summary(fit)$table[[3]]["pdiag", ], summary(fit)$table[[2]]["pdiag", ])
  expect_output(print(summary(fit)), "dage +1->2, 1->3, 2->3")
})

test_that("a shared smooth or factor is the unshared model with equal coefficients", {
  data <- transform(IDM_cav, g = cut(dage, c(-1, 20, 40, 99)))
  f <- years ~ g + s(years, bs = "cr", k = 5)
  fit <- fit_cav(f, data, constraint = list("s(years)" = c(1, 2, 2), g = c(1, 1, 2)))
  expect_named(fit$sp, c("1->2:s(years)", "1->3:s(years)"))
  b <- unname(coef(fit))
  unshared <- fit_cav(f, data, params.0 = b[c(1:8, 2:3, 9:15, 9:12)], justComp = "lik")
  expect_near(fit$logLik, -unshared$singleComp$l, 1e-8)
  expect_named(drawn(plot(fit)), names(fit$sp))
})

test_that("numbers follow the user's list, and may skip transitions without the term", {
  formulas <- list("2->3" = years ~ dage, "1->2" = years ~ 1, "1->3" = years ~ dage + pdiag)
  fit <- fit_cav(formulas, constraint = list(dage = c(1, 2, 1)))
  expect_named(
    coef(fit),
    c("1->2:(Intercept)", "1->3:(Intercept)", "1->3:dage", "1->3:pdiag", "2->3:(Intercept)")
  )
  expect_same_fit(fit_cav(formulas, constraint = list(dage = c(7, 7))), fit, 1e-12)
})

test_that("a constraint that cannot apply is refused", {
  refused <- function(message, ...) {
    expect_error(fit_cav(...), message, class = "splinemsm_error_argument")
  }
  refused("did you mean \"dage\"", constraint = list(dgae = c(1, 1, 1)))
  refused("each of the 3 transitions", constraint = list(dage = c(1, 1)))
  refused("named by term", constraint = c(1, 1, 1))
  refused(
    "not built the same way",
    list("1->2" = years ~ s(dage, k = 5), "1->3" = years ~ s(dage), "2->3" = years ~ 1),
    constraint = list("s(dage)" = c(1, 1))
  )
})

test_that("a negative number is the opposite effect", {
  opposite <- fit_cav(years ~ dage, constraint = list(dage = c(1, -1, 2)))
  # From msm 1.7.
  expect_near(opposite$logLik, -1486.72282, 1e-4)
  tables <- summary(opposite)$table
  expect_equal(tables[["1->3"]]["dage", ], tables[["1->2"]]["dage", ] * c(-1, 1, -1, 1))
  expect_output(print(summary(opposite)), "dage +1->2, 1->3 opposite")
  rates <- matrix(log(point(opposite, data.frame(dage = 20:21), 1, type = "intensity")), 2)
  expect_near(rates[, 2] - rates[, 1], c(1, -1) * coef(opposite)[["1->2:dage"]], 1e-10)

  data <- transform(IDM_cav, x = dage)
  shared <- function(sign) {
    best_cav(
      years ~ s(years, k = 5) + x,
      data,
      constraint = list("s(years)" = c(1, 2, sign), x = c(1, sign, 2))
    )
  }
  fit <- shared(-1)
  rates <- matrix(
    log(predict(fit, data.frame(x = 30), 1:5, type = "intensity", n.sim = 0)$estimate),
    3
  )
  expect_near(diff(rates[1, ]), -diff(rates[3, ]), 1e-10)
  again <- fit_cav(
    years ~ s(years, k = 5, bs = "hz") + x,
    data,
    constraint = list("s(years)" = c(1, 2, -1), x = c(1, -1, 2)),
    grid = 0.005,
    params.0 = coef(fit),
    justComp = "lik"
  )
  expect_near(fit$logLik, -again$singleComp$l, 0.01)
})

test_that("the names of a constraint are matched, or refused", {
  fit_with <- function(shared) fit_cav(years ~ dage, constraint = list(dage = shared))
  right <- fit_with(c(1, 1, 2))
  expect_same_fit(fit_with(c("2->3" = 2, "1->2" = 1, "1->3" = 1)), right)
  expect_same_fit(fit_with(c("1-3" = 5, "1 -> 2" = 5)), right)
  expect_same_fit(fit_with(c("2->3" = -1, "1->2" = 1)), fit_with(c(1, 2, -1)))
  refused <- list(c(a = 1, b = 1, c = 2), c("1->2" = 1, "1->2" = 1), c("2->3" = 1, 1, 2))
  for (shared in refused) {
    expect_error(fit_with(shared), "[Nn]ame", class = "splinemsm_error_argument")
  }
})
