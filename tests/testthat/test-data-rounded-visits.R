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
  (rows <- visits_from_rounded(stored, id, time, state, 1, "up")) |>
    expect_message("entry are taken as exact.*follow-up are taken as exact")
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

test_that("any one point of a period may stand for it, as a number or as a date", {
  withr::local_seed(4)
  staggered <- function(i) cumsum(runif(2, c(0, 1), c(4, 6)))
  paths <- simulate_panel(illness, staggered, 3000, exact = TRUE)
  periods <- floor(paths$time)
  expected <- convert(transform(paths, time = periods), "down")
  expect_true_rates(expected, illness, living.exact = "exact")
  run <- function(times, ...) {
    said <- capture_messages(
      rows <- visits_from_rounded(transform(paths, time = times), id, time, state, ...)
    )
    expect_match(said, "entry are taken as rounded.*follow-up are taken as rounded", all = FALSE)
    expect_equal(rows[-2], expected[-2])
    rows$time
  }
  expect_equal(run(periods + 0.5, 1, "nearest"), expected$time)
  expect_equal(run(periods + 0.3, 1, "down"), expected$time + 0.3)

  years <- ISOdate(1979 + expected$time %/% 1, 1 + 12 * expected$time %% 1, 1, 0)
  in_year <- function(day) as.Date(paste0(1979 + periods, day))
  for (unit in list("years", 365.25, 365)) {
    expect_equal(run(in_year("-01-01"), unit, "down"), as.Date(years))
    expect_equal(run(in_year("-07-01"), unit, "nearest"), as.Date(years))
    expect_equal(run(in_year("-12-31"), unit, "up"), as.Date(years))
  }
  months <- ISOdate(1980, 1 + expected$time %/% 1, 1 + 28 * expected$time %% 1, 0, tz = "CET")
  in_month <- function(day) ISOdate(1980, 1 + periods, day, 0, tz = "CET")
  as_date <- function(times) as.Date(format(times))
  for (unit in list("months", 30.4375, 30)) {
    expect_equal(run(as_date(in_month(1)), unit, "down"), as_date(months))
    expect_equal(run(as_date(in_month(15)), unit, "nearest"), as_date(months))
  }
  expect_equal(run(in_month(1), "months", "down"), months)
  monday <- as.Date("2001-01-01")
  expect_equal(run(monday + 7 * periods, "weeks", "down"), monday + 7 * expected$time)
  elapsed <- as_date(in_month(1)) - as.Date("1980-01-01")
  expect_equal(as.numeric(run(elapsed, "months", "down")), 30.4375 * expected$time)
  expect_equal(run(as.numeric(elapsed) / 365.25, 1 / 12, "down"), expected$time / 12)
  expect_error(run(periods, "years"), "must be a number", class = "splinemsm_error_argument")
})

test_that("an entry is put in its period as a move is, so no row follows a death", {
  data <- data.frame(id = rep(1:3, each = 2), time = c(1.01, 1.01, 1.4, 1.6, 0, 3), state = 1:2)
  data <- rbind(data, data.frame(id = 4:5, time = rep(c(1, 2), each = 2), state = c(1, 1, 2, 2)))
  rows <- convert(data, "down", TRUE, also_rounded = "entry")
  expect_equal(rows$time[rows$id < 3], c(2, 2))
  expect_equal(rows$state[rows$id < 3], c(2, 2))
})

test_that("times that are not read as was asked are counted", {
  data <- data.frame(id = rep(1:4, each = 2), time = c(0, 1, 0, 2, 0, 2.4, 0, 4), state = 1)
  data$state[2] <- 2
  visits_from_rounded(data, id, time, state, 1, "up", TRUE, also_rounded = "end") |>
    expect_message("follow-up are taken as rounded (2) or exact (1)", fixed = TRUE)
})

test_that("full dates and rounded ones in one period keep their order", {
  dates <- function(...) as.Date(paste0("1980-", c(...)))
  run <- function(data, ...) {
    suppressMessages(visits_from_rounded(data, id, time, state, ..., death = 3))
  }
  data <- data.frame(
    id = 1,
    time = dates("06-01", "01-01"),
    state = c(1, 3),
    exact = c(FALSE, TRUE)
  )
  expect_equal(run(data, "years", "down")$time, as.Date(c("1980-06-01", "1981-01-01")))
  data <- data.frame(
    id = rep(1:2, 3:2),
    time = dates("02-15", "04-15", "04-01", "02-15", "05-15"),
    state = c(1, 2, 3, 1, 3)
  )
  data <- rbind(data, transform(data[4:5, ], id = 3))
  rows <- run(data, "months", "nearest", TRUE, also_rounded = "none")
  expect_equal(rows$time[rows$id == 1], dates("02-15", "04-01", "05-01"))
  expect_equal(rows$state[rows$id == 1], c(1, 1, 3))
  # A move a week before the new year belongs to the old one.
  data <- data.frame(
    id = rep(1:3, c(3, 2, 2)),
    time = c(0, 1.99, 1, 0, 2, 0, 2.5),
    state = c(1, 2, 3, 1, 3, 1, 3)
  )
  rows <- run(data, 1, "down", TRUE)
  expect_equal(rows[rows$id == 1, 2:3], data.frame(time = 0:2, state = c(1, 1, 3)))
  late <- data.frame(id = 1, time = c(0, 1, 2.5), state = c(1, 3, 2))
  expect_error(run(late, 1, "down"), "alive after the period", class = "splinemsm_error_data")
})
