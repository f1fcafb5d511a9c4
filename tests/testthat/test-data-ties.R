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

test_that("shuffled moves there and back give the fit of the sorted ones, or name the doubt", {
  withr::local_seed(1)
  run <- function(data, moves) {
    splinemsm(time ~ 1, data, id, state, FALSE, moves, living.exact = exact)
  }
  rates <- list("1->2" = 0.3, "2->1" = 0.5)
  months <- simulate_panel(rates, c(0, 8), 500, death = FALSE, exact = TRUE)
  months$time <- ceiling(12 * months$time) + 0.5 * !duplicated(months$id, fromLast = TRUE)
  fits <- lapply(list(months, shuffle_rows(months)), function(data) {
    suppressMessages(run(data, names(rates)))
  })
  expect_gt(sum(duplicated(months[1:2])), 5)
  expect_same_fit(fits[[1]], fits[[2]], 1e-9)

  moves <- c("1->2", "2->1", "2->3", "3->2")
  data <- data.frame(id = 1, time = c(0, 1, 1, 1, 2, 3), state = c(2, 3, 2, 1, 2, 2), exact = TRUE)
  expect_message(run(data, moves), "order of the rows is used", class = "splinemsm_message_ties")
  expect_warning(back <- run(data[6:1, ], moves), "either order", class = "splinemsm_warning_ties")
  expect_warning(other <- run(data[c(6, 1:5), ], moves), "either order")
  expect_same_fit(back, other, 1e-9)
})

test_that("`living.exact` may be one flag for every row, or a column of yes and no", {
  rates <- list("1->2" = 0.3, "2->1" = 0.5)
  data <- simulate_panel(rates, c(0, 6), 200, death = FALSE, exact = TRUE, seed = 1)
  data$word <- ifelse(data$exact, "Yes", "no")
  # Moves over time at risk.
  from <- previous(data$state)[data$exact]
  expected <- tapply(data$state[data$exact] != from, from, sum) /
    tapply(c(0, diff(data$time))[data$exact], from, sum)
  for (fitter in list(splinemsm, fmsm)) {
    run <- function(flag) {
      # Taken as visits, these rows alternate between the states, which no finite rates explain.
      suppressWarnings(
        fitter(time ~ 1, data, id, state, FALSE, transitions = names(rates), living.exact = flag),
        classes = "splinemsm_warning_fast"
      )
    }
    all <- expect_silent(run(TRUE))
    expect_same_fit(all, run("word"), 1e-9)
    expect_same_fit(expect_silent(run(FALSE)), run(NULL), 1e-9)
    expect_same_fit(update(all, prior = "none"), update(run("word"), prior = "none"), 1e-9)
    expect_near(logLik(all, data[1:3]), all$logLik, 1e-8)
  }
  expect_near(exp(coef(all)), expected, 1e-6)
})
