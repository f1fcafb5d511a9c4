illness <- list("1->2" = 0.25, "1->3" = 0.03, "2->3" = 0.4)
roundings <- list(nearest = round, down = floor, up = ceiling)
convert <- function(data, ...) suppressMessages(visits_from_rounded(data, id, time, state, 1, ...))

test_that("rounded and shuffled studies give the true rates, however follow-up began and ended", {
  withr::local_seed(1)
  follow_up <- list(
    whole = c(0, 8),
    closed_within_a_period = c(0, 3.3),
    dropouts = function(i) c(0, runif(1, 1, 8)),
    staggered = function(i) cumsum(runif(2, c(0, 1), c(4, 6)))
  )
  for (visits in follow_up) {
    paths <- simulate_panel(illness, visits, 3000, exact = TRUE)
    for (rounding in names(roundings)) {
      stored <- transform(paths, time = roundings[[rounding]](time))
      rows <- convert(shuffle_rows(stored), rounding)
      expect_equal(rows, convert(stored, rounding))
      expect_true_rates(rows, illness, living.exact = "exact")
    }
  }
})

test_that("so do moves back, ends with their full times, and flags in other forms", {
  withr::local_seed(2)
  relapse <- list("1->2" = 0.3, "1->3" = 0.05, "2->1" = 0.4, "2->3" = 0.2)
  paths <- simulate_panel(relapse, function(i) c(0, runif(1, 1, 8)), 4000, exact = TRUE)
  stored <- shuffle_rows(transform(paths, time = ceiling(time)))
  rows <- convert(stored, "up")
  expect_true_rates(rows, relapse, living.exact = "exact")
  expect_equal(convert(transform(stored, exact = ifelse(exact, "yes", "No")), "up"), rows)
  expect_equal(convert(transform(stored, exact = 1 * exact), "up"), rows)
  expect_equal(convert(stored[1:3], "up", living.exact = TRUE), rows)
  expect_equal(convert(rbind(stored, NA), "up"), rows)
  expect_error(convert(transform(stored, exact = "maybe")), "must hold TRUE and FALSE")
  is_move <- paths$exact & paths$state != previous(paths$state)
  stored <- shuffle_rows(transform(paths, time = ifelse(is_move, ceiling(time), time)))
  rows <- expect_silent(visits_from_rounded(stored, id, time, state, 1, "up"))
  expect_true_rates(rows, relapse, living.exact = "exact")
})

test_that("rounded deaths among visits give the true rates, and lie after the last visit", {
  withr::local_seed(3)
  panel <- simulate_panel(illness, 0:4 * 2, 4000)
  for (rounding in names(roundings)) {
    stored <- transform(panel, time = roundings[[rounding]](time))
    expect_true_rates(convert(shuffle_rows(stored), rounding, death = 3), illness)
  }
  one <- data.frame(id = 1, time = c(0, 1.2, 2.4, 2.7, 2), state = c(1, 1, 1, 2, 3))
  expect_equal(convert(one, "down", death = 3), transform(one, time = c(0, 1.2, 2.4, 2.7, 3)))
  expect_warning(rows <- convert(one[1:4, ], "down", death = 3), "No row has the state")
  expect_equal(rows, one[1:4, ])
})

test_that("a rounded end is in the middle of its period, and the last period is left out", {
  data <- data.frame(
    id = rep(1:4, c(3, 2, 2, 2)),
    time = c(0, 1, 2, 0, 4, 0, 4, 0, 3),
    state = c(1, 2, 2, 1, 1, 1, 3, 1, 3)
  )
  data <- rbind(data, data.frame(id = 5, time = 0:2, state = 1:3))
  run <- function(...) visits_from_rounded(data, id, time, state, 1, "down", TRUE, ...)
  (rows <- run()) |>
    expect_message("end of follow-up are taken as rounded") |>
    expect_message("left out, with 1 move")
  expect_equal(rows$time[rows$id < 4], c(0, 1, 2, 2.5, 0, 4, 0, 4))
  expect_equal(rows$state[rows$id < 4], c(1, 1, 2, 2, 1, 1, 1, 1))
  rows <- expect_silent(run(also_rounded = "none"))
  expect_equal(rows$time[rows$id %in% 2:3], c(0, 4, 0, 4, 5))
  unmoved <- subset(data, id == 2)
  expect_equal(convert(unmoved, "up", TRUE)$time, c(0, 3))
  expect_equal(convert(unmoved, "up", TRUE, also_rounded = "none")$time, c(0, 4))
  expect_error(run(also_rounded = "exit"), "`also_rounded`", class = "splinemsm_error_argument")
})

test_that("an order that the data cannot tell is named", {
  data <- data.frame(id = 1, time = c(0, 2, 2), state = c("a", "c", "b"), exact = 0:2 > 0)
  run <- function(data, ...) {
    visits_from_rounded(data, id, time, state, 1, also_rounded = "none", ...)
  }
  expect_message(expect_equal(run(data)$state, c("a", "a", "b")), "order of the rows is used")
  expect_warning(run(data[3:1, ]), "either order", class = "splinemsm_warning_ties")
  expect_equal(expect_silent(run(data[3:1, ], death = "c"))$state, c("a", "a", "c"))
  slip <- transform(data, time = 0:2, state = c("a", "b", "b."))
  expect_warning(run(slip), "kept apart", class = "splinemsm_warning_values")
  data <- data.frame(id = 1, time = c(4, 0, 2, 2), state = c(2, 1, 1, 1), x = 1:4)
  expect_warning(run(data, living.exact = TRUE), "differ in `x`", class = "splinemsm_warning_ties")
})
