# Everyone enters on a Monday, and onset is likelier in winter and at weekends.
dated <- local({
  withr::local_seed(1)
  monday <- as.numeric(as.Date("2001-01-01"))
  rate <- function(t) 0.004 * exp(cospi(2 * (t - monday) / 365.25) + 0.5 * ((t - monday) %% 7 >= 5))
  entries <- monday + 7 * sample(0:100, 250, replace = TRUE)
  rows <- simulate_panel(list("1->2" = rate), function(i) entries[i] + c(0, 280), 250)
  transform(rows, date = .Date(time), entry = .Date(entries[id]))
})
pieces <- transform(lexis_pieces(dated, 1), date = .Date(time))

fit_dated <- function(formula, data = dated, ...) {
  suppressMessages(splinemsm(formula, data, "id", "state", TRUE, "1->2", prior = "none", ...))
}

expect_poisson <- function(fit, right, tolerance = 0.02) {
  poisson <- glm(eval(bquote(onset ~ .(right) + offset(log(risk)))), stats::poisson, pieces)
  expect_near((coef(fit) - coef(poisson)) / sqrt(diag(vcov(poisson))), 0, tolerance)
}

test_that("months, weekdays and seasons are those of a Poisson model of single days", {
  is_winter <- function(day) format(day, "%m") %in% c("12", "01", "02")
  terms <- expression(
    I(format(date, "%m") == "06"),
    quarters(date),
    factor(as.POSIXlt(date)$wday),
    I(format(date, "%m-%d") %in% c("01-05", "01-06", "01-07")) + I(date >= "2002-03-01"),
    I(date > as.Date("2002-01-01") + 0) + as.numeric(date - entry, units = "weeks"),
    cut(date, "year")
  )
  for (right in terms) {
    expect_poisson(fit_dated(eval(call("~", quote(date), right))), right, 0.03)
  }
  expect_near(
    coef(fit_dated(date ~ is_winter(date))),
    coef(fit_dated(date ~ I(as.POSIXlt(date)$mon %in% c(11, 0, 1)))),
    1e-6
  )
})

test_that("the day of the year runs on within a smooth term", {
  exact_day <- quote(I(cospi(2 * (as.POSIXlt(date)$yday + time %% 1) / 365)))
  expect_poisson(fit_dated(date ~ cospi(2 * as.POSIXlt(date)$yday / 365)), exact_day)
  expect_poisson(fit_dated(date ~ cospi(2 * (as.numeric(format(date, "%j")) - 1) / 365)), exact_day)
  cyclic <- fit_dated(date ~ s(as.POSIXlt(date)$yday, bs = "cc", k = 6))
  days <- as.Date(c("2002-01-01", "2002-07-02", "2002-12-31"))
  rates <- predict(cyclic, times = days, type = "intensity")$estimate
  expect_near(log(rates[1] / rates[2]), 2, 0.6)
  expect_near(rates[1] / rates[3], 1, 0.01)
})

test_that("a date that is a declared clock gives the same fit, and forecasts follow the seasons", {
  since <- transform(dated, since = time - as.numeric(entry))
  by_date <- fit_dated(date ~ quarters(date))
  by_since <- fit_dated(since ~ quarters(date), since, clocks = "date")
  expect_same_fit(by_since, by_date, 1e-5)
  start <- as.Date("2002-11-15")
  rates <- exp(coef(by_date)[[1]] + c(Q1 = 0, setNames(coef(by_date)[-1], c("Q2", "Q3", "Q4"))))
  survival <- exp(-sum(rates[quarters(start + 0:729)]))
  found <- predict(by_since, data.frame(date = start), 730, from = 1, extrapolate = "constant")
  expect_near(found$estimate[1], survival, 1e-5)
  by_day <- cumsum(rates[quarters(start + 0:19999)])
  mean <- sum(exp(-c(0, head(by_day, -1))) * -expm1(-diff(c(0, by_day))) / diff(c(0, by_day)))
  lifetime <- without_advice(predict(by_date, times = Inf, start = start, type = "stay", from = 1))
  expect_near(lifetime$estimate[1] / mean, 1, 1e-4)
  expect_equal(
    predict(unserialize(serialize(by_since, NULL)), data.frame(date = start), 9),
    predict(by_since, data.frame(date = start), 9)
  )
})

test_that("arithmetic still sees days, and so does a function that refuses a date", {
  in_years <- function(days) days / 365.25
  expected <- coef(fit_dated(time ~ I(time / 365.25)))
  expect_near(coef(fit_dated(date ~ I(date / 365.25))), expected, 1e-6)
  expect_near(coef(fit_dated(date ~ in_years(date))), expected, 1e-6)
  expect_error(fit_dated(date ~ I(date > "01/03/2002")), "must hold dates")
})

test_that("times of day are compared as times", {
  timed <- transform(dated, date = .POSIXct(time * 86400, "UTC"))
  expected <- coef(fit_dated(date ~ I(date > as.Date("2002-01-01"))))
  expect_near(
    coef(fit_dated(date ~ I(date > as.POSIXct("2002-01-01", "UTC")), timed)),
    expected,
    1e-4
  )
  expect_near(coef(fit_dated(date ~ I(format(date, "%Y") > "2001"), timed)), expected, 1e-4)
})

test_that("a scenario and a background read the calendar too", {
  fit <- fit_dated(date ~ 1)
  start <- as.Date("2002-01-01")
  closed <- scenario(multiply = ~ format(date, "%m") != "02")
  found <- predict(fit, times = start + 100, start = start, from = 1, scenario = closed)
  expect_near(found$estimate[1], exp(-72 * exp(coef(fit))), 1e-6)
  excess <- fit_dated(date ~ 0, background = ~ 0.01 * (quarters(date) == "Q1") + 0.002)
  rates <- 0.01 * (quarters(pieces$date) == "Q1") + 0.002
  expect_near(excess$logLik, sum(pieces$onset * log(rates) - pieces$risk * rates), 1e-4)
})

test_that("an event on a whole date counts on that day, however the times are rounded", {
  whole <- transform(dated, date = .Date(floor(time)))
  whole <- whole[!whole$id %in% whole$id[duplicated(whole[c("id", "date")])], ]
  ends <- whole[duplicated(whole$id), ]
  # Half of the first day and of the last are at risk.
  days <- .Date(unlist(Map(seq, as.numeric(ends$entry), as.numeric(ends$date))))
  is_sunday <- function(dates) format(dates, "%u") == "7"
  risk <- table(is_sunday(days)) - table(is_sunday(c(ends$entry, ends$date))) / 2
  rates <- c(table(is_sunday(ends$date[ends$state == 2])) / risk)
  fit <- fit_dated(date ~ is_sunday(date), whole)
  expect_near(exp(cumsum(coef(fit))) / rates, 1, 1e-4)
  years <- transform(whole, years = round(as.numeric(date - entry) / 365.25, 4))
  rounded <- fit_dated(years ~ is_sunday(date), years, clocks = c(date = 365.25))
  expect_near(coef(rounded)[2], coef(fit)[2], 0.002)

  fit$coefficients[2] <- 12
  paths <- simulate(fit, 1, 1, newdata = data.frame(row = 1:50), start = as.Date("2002-01-01"))
  expect_true(all(is_sunday(paths$date[paths$state == 2])))
})

test_that("a decimal year runs on, and a year that is compared with a date is a warning", {
  in_years <- function(date) 1970 + floor(as.numeric(date)) / 365.25
  expect_near(
    coef(fit_dated(date ~ in_years(date))),
    coef(fit_dated(date ~ I(1970 + date / 365.25))),
    1e-3
  )
  by_year <- fit_dated(date ~ I(in_years(date) >= 2002))
  expect_near(coef(by_year), coef(fit_dated(date ~ I(date >= "2002-01-01"))), 1e-4)
  expect_warning(try(fit_dated(date ~ I(date >= 2002)), silent = TRUE), "not as a year")
})
