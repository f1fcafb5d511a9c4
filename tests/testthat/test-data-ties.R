visit <- IDM_cav[57, ]

test_that("rows at one time are the limit of a vanishing gap, in any order", {
  for (grid in c("visits", "auto")) {
    for (code in c(3, -99)) {
      added <- function(gap) rbind(transform(visit, state = code, years = years + gap), IDM_cav)
      tied <- expect_silent(fit_cav(data = added(0), grid = grid))
      expect_same_fit(tied, fit_cav(data = added(1e-7), grid = grid), 1e-5)
      expect_identical(decode(tied)$years, added(0)$years)
      expect_true(all(is.finite(c(vcov(tied, "sandwich"), prevalence(tied)$expected))))
    }
  }
})

test_that("exact moves on one day take their order from the diagram", {
  data <- data.frame(
    id = rep(1:3, c(3, 3, 2)),
    t = c(0, 2, 2, 0, 1, 4, 0, 5),
    state = c(1, 3, 2, 1, 2, 3, 1, 1),
    exact = TRUE
  )
  run <- function(data, moves) {
    fmsm(t ~ 1, data, id, state, FALSE, living.exact = exact, transitions = moves)
  }
  # Moves over time at risk.
  expect_near(exp(coef(run(data, c("1->2", "2->3")))), c(2 / 8, 2 / 3), 1e-6)
  # There and back, whichever way the rows come.
  data$state <- c(1, 2, 1, 1, 2, 2, 1, 1)
  expect_near(exp(coef(run(data, c("1->2", "2->1")))), c(2 / 8, 1 / 3), 1e-6)
})

test_that("a visit on the day of an exact move, or of a death by way of another state, fits", {
  data <- simulate_panel(list("1->2" = 0.3, "2->3" = 0.5), 0:5, 200, seed = 1)
  death <- data[match(3, data$state) - 1:0, ]
  death[c("id", "state")] <- list(0, c(1, 3))
  run <- function(gap) {
    more <- rbind(death[1, ], transform(death, time = death$time[2] + c(0, gap)))
    fmsm(time ~ 1, rbind(data, more), id, state, TRUE, transitions = c("1->2", "2->3"))
  }
  expect_near(coef(run(0)), coef(run(1e-6)), 1e-5)

  exact <- transform(IDM_cav, exact = state == 2 & previous(state) == 1)
  both <- rbind(transform(exact[exact$exact, ], exact = FALSE), exact)
  expect_message(found <- fit_cav(years ~ 1, both, living.exact = "exact"), "223 repeated")
  expect_same_fit(found, fit_cav(years ~ 1, exact, living.exact = "exact"))
})

test_that("real contradictions are still refused, but two readings of a noisy test are not", {
  twice <- rbind(IDM_cav, transform(visit, state = 1))
  expect_error(fit_cav(data = twice), "two states at the same time", class = "splinemsm_error_data")
  excluded <- rbind(IDM_cav, transform(visit, state = 99))
  expect_error(fit_cav(data = excluded, cens.state = list("99" = c(1, 3))), "two states")
  errors <- rbind(c(0, 0.05, 0), c(0.05, 0, 0), 0)
  expect_equal(best_cav(years ~ 1, twice, misclass = errors)$n, 2804)
})
