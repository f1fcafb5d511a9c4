centres <- transform(IDM_cav, centre = PTNUM %% 40)

test_that("copies of each subject in one cluster, or a common weight, change no test", {
  test <- function(data, ...) {
    small <- best_cav(years ~ dage, data, prior = "none", ...)
    anova(small, best_cav(years ~ dage + pdiag, data, prior = "none", ...))[2, ]
  }
  data <- transform(IDM_cav, person = PTNUM, w = 3)
  once <- test(data, cluster = "person")
  twice <- test(rbind(data, transform(data, PTNUM = -PTNUM)), cluster = "person")
  expect_near(
    twice[c("Deff", "Chisq", "Pr(>Chisq)")],
    once[c("Deff", "Chisq", "Pr(>Chisq)")] * c(2, 1, 1),
    1e-4
  )
  expect_near(once$Deff, 1, 0.15)
  weighted <- expect_silent(test(data, weights = "w"))
  expect_near(weighted[c("Chisq", "Pr(>Chisq)")], test(data)[c("Chisq", "Pr(>Chisq)")], 1e-4)
})

test_that("the design effect is the ratio of a score's variances, with offsets and constraints", {
  withr::local_seed(1)
  centre <- rep(1:30, each = 20)
  x <- rnorm(30)[centre]
  time <- rexp(600, exp(x + rnorm(30, 0, 0.5)[centre]))
  data <- survival_rows(time, TRUE, centre = centre, x = x)
  fit <- function(f) fit_survival(f, data, prior = "none", cluster = "centre")
  small <- fit(t ~ offset(x))
  large <- fit(t ~ x)
  expected <- time * exp(drop(cbind(1, x) %*% coef(large)))
  centred <- x - weighted.mean(x, expected)
  scores <- rowsum(centred * (1 - time * exp(coef(small) + x)), centre)
  found <- anova(small, large)[2, ]
  expect_near(found$Deff, 30 * var(scores) / sum(expected * centred^2), 1e-4)
  expect_near(found$`Pr(>Chisq)`, pf(found$Chisq, 1, 29, lower.tail = FALSE), 1e-8)
  expect_equal(anova(large, small)[2, "Pr(>Chisq)"], found$`Pr(>Chisq)`)

  cav <- function(...) best_cav(years ~ dage, centres, cluster = "centre", ...)
  expect_near(anova(cav(constraint = list(dage = c(1, 1, 1))), cav())$Deff[2], 1, 0.5)
  expect_error(
    anova(cav(), best_cav(years ~ 1, centres)),
    "same `cluster`",
    class = "splinemsm_error"
  )
})
