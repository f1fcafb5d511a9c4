test_that("AIC() and BIC() warn of fits whose likelihoods are not of the same records", {
  timed <- best_cav(years ~ 1)
  untimed <- update(timed, death = FALSE)
  expect_warning(AIC(timed, untimed), "`death` or `living.exact` differs")
  expect_warning(BIC(timed, untimed), "`death` or `living.exact` differs")
  expect_no_warning(AIC(timed, best_cav(years ~ dage)))
})
