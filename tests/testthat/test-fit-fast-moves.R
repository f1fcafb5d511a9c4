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

test_that("rates are called too fast if they are so in one group", {
  fit_arms <- function(rate) {
    rates <- list("1->2" = function(t, arm) (rate / 0.3)^arm * 0.1 + 0 * t)
    rates[["2->1"]] <- function(t, arm) 3 * rates[[1]](t, arm)
    arms <- data.frame(arm = rep(0:1, 500))
    rows <- simulate_panel(rates, 0:3, covariates = arms, death = FALSE, seed = 1)
    splinemsm(time ~ arm, rows, "id", "state", FALSE, names(rates))
  }
  expect_warning(fit_arms(20), "1->2, 2->1", class = "splinemsm_warning_fast")
  expect_no_warning(fit_arms(1))
})

test_that("results that need the fast rates repeat the warning", {
  fit <- suppressWarnings(fit_two_way(50))
  expect_warning(passage(fit, from = 1), class = "splinemsm_warning_fast")
  expect_warning(predict(fit, times = 1, type = "entries"), class = "splinemsm_warning_fast")
  expect_no_warning(predict(fit, times = 1))
})
