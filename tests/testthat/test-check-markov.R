test_that("the statistic does not depend on the unit of time", {
  in_unit <- function(unit) {
    markov_test(best_cav(years ~ years + dage, transform(IDM_cav, years = years * unit)))
  }
  expect_near(in_unit(365)$statistic[3:4], in_unit(1 / 100)$statistic[3:4], 1e-4)
})
