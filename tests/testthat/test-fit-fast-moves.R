fit_two_way <- function(rate, ...) {
  rows <- simulate_panel(list("1->2" = rate / 4, "2->1" = rate), 0:6, 200, death = FALSE, seed = 1)
  splinemsm(time ~ 1, rows, "id", "state", FALSE, c("1->2", "2->1"), ...)
}

test_that("rates are called too fast just when infinite ones fit as well", {
  for (rate in c(0.5, 1.5, 10, 50)) {
    fit <- suppressWarnings(fit_two_way(rate))
    later <- fit$data$state[duplicated(fit$data$id)]
    independent <- sum(log(proportions(table(later)))[later])
    expect_equal(length(fit$faults$fast) > 0, 2 * (fit$logLik - independent) < qchisq(0.95, 1))
  }
  expect_warning(fit_two_way(50), "1->2, 2->1", class = "splinemsm_warning_fast")
})
