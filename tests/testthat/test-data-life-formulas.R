daily <- life_table(published_rates, "days")
in_days <- transform(patient_visits(60), time = time * 365.25, year = NULL)
in_days$entry <- as.Date("2001-03-01") + 7 * in_days$id
fit_days <- function(f, known = NULL) suppressMessages(fit_patients(f, in_days, known))
mismatch <- "`unit` is \"years\""

test_that("a table's unit is checked in an offset, and inside a function", {
  ratio <- fit_days(time ~ offset(log(daily(age + time / 365.25, sex, 2005))))
  for (f in c(
    time ~ offset(log(population(age + time / 365.25, sex, 2005) / 365.25)),
    time ~ offset(log(population(age + time / 365.25, sex, 2005))) + offset(0 * age - log(365.25))
  )) {
    expect_near(coef(fit_days(f)), coef(ratio), 1e-6)
  }
  expect_error(fit_days(time ~ offset(log(population(age + time / 365.25, sex, 2005)))), mismatch)
  own <- function(age, days) population(age + days / 365.25, "male", 2005)
  expect_error(fit_days(time ~ offset(log(own(age, time)))), mismatch)
  expect_error(fit_days(time ~ 1, ~ own(age, time)), mismatch)
  expect_warning(fit_days(time ~ log(population(age + time / 365.25, sex, 2005))), mismatch)
  rounded <- fit_days(time ~ offset(log(daily(floor(age + time / 365.25), sex, 2005))))
  expect_near(coef(rounded), coef(ratio), 1e-4)
})

test_that("a table's unit is checked in values and simulations, unless it cancels", {
  fit <- fit_days(time ~ 1)
  ask <- function(...) predict(fit, data.frame(age = 60), 900, from = 1, n.sim = 0, ...)
  deaths <- list(n = list("1" = ~ population(age + time / 365.25, "male", 2005)))
  expect_warning(ask(type = "stay", to = deaths), mismatch)
  ageing <- function(table) {
    scenario(multiply = ~ table(age + time / 365.25, "m", 2005) / table(age, "m", 2005))
  }
  expect_no_warning(yearly <- ask(scenario = ageing(population)))
  expect_equal(yearly$estimate, ask(scenario = ageing(daily))$estimate)
  dying <- function(table) list("1->2" = function(t) table(80 + t / 365.25, "male", 2005))
  expect_error(simulate_panel(dying(population), c(0, 365), 10), mismatch)
  dead <- sum(simulate_panel(dying(daily), c(0, 365.25), 4000, seed = 1)$state == 2) / 4000
  expect_near(dead, 1 - exp(-population(80, "male", 2005)), 0.015)
})

test_that("a column of dates can give the year, and its new years are found", {
  dated <- fit_days(time ~ 1, ~ daily(age + time / 365.25, sex, entry + time))
  woman <- data.frame(age = 70.5, sex = "female", entry = as.Date("2003-07-01"))
  edges <- sort(c(0, 0.5 * 365.25, 184, 400))
  middles <- edges[-1] - diff(edges) / 2
  rates <- population(70.5 + middles / 365.25, "female", c(2003, 2003, 2004)) / 365.25
  alive <- function(...) {
    predict(dated, woman, 400, from = 1, to = list(alive = 1:2), n.sim = 0, ...)$estimate
  }
  expect_near(alive(exclude = "excess"), exp(-sum(rates * diff(edges))), 1e-7)
  more <- scenario(add = ~ daily(age + time / 365.25, sex, entry + time))
  expect_near(alive(scenario = more) / alive(), exp(-sum(rates * diff(edges))), 1e-6)
  later <- function(...) {
    predict(fit_days(time ~ 1), woman, 400, from = 1, to = list(alive = 1:2), n.sim = 0, ...)
  }
  expect_near(later(scenario = more)$estimate / later()$estimate, alive(exclude = "excess"), 1e-6)
  ratio <- fit_days(time ~ offset(log(daily(age + time / 365.25, sex, entry + time))))
  plain <- time ~ offset(log(daily(age + time / 365.25, sex, 1970 + (entry + time) / 365.25)))
  expect_near(coef(ratio), coef(fit_days(plain)), 1e-3)
})

test_that("a date with time in years gets the formula that is right", {
  in_years <- transform(in_days, time = time / 365.25)
  fit <- function(f, known = NULL) suppressMessages(fit_patients(f, in_years, known))
  advice <- "population\\(age \\+ time, sex, entry \\+ time\\).*write `entry \\+ time \\* 365.25`"
  expect_error(fit(time ~ 1, ~ population(age + time, sex, entry + time)), advice)
  expect_error(fit(time ~ offset(log(population(age + time, sex, entry + time)))), advice)
  expect_near(
    coef(fit(time ~ 1, ~ population(age + time, sex, entry + time * 365.25))) - log(365.25),
    coef(fit_days(time ~ 1, ~ daily(age + time / 365.25, sex, entry + time))),
    1e-4
  )
})

test_that("new dates may be ISO text, and a number is not taken in silence", {
  fit <- fit_days(time ~ entry)
  ask <- function(entry) predict(fit, data.frame(entry), 400, from = 1, n.sim = 0)$estimate
  date <- as.Date("2001-07-01")
  for (text in list("2001-07-01", factor("2001-07-01"), "2001-07-01T00:00")) {
    expect_equal(expect_silent(ask(text)), ask(date))
  }
  expect_warning(expect_equal(ask(as.numeric(date)), ask(date)), "which is 2001-07-01")
  expect_match(capture_warnings(ask(1985)), "1975-06-09, and not as a year", all = FALSE)
  for (text in c("01/07/2001", "01-07-01", "2001-02-30", "2001")) {
    expect_error(ask(text), "must hold dates", class = "splinemsm_error_newdata")
  }
  skip_if_not_installed("emmeans")
  expect_no_warning(emmeans::emmeans(fit, ~transition))
})

test_that("a rate of zero under a log is named, and a floor gives observed over expected", {
  sparse <- life_table(data.frame(age = 60:63, mx = c(0.1, 0, 0.3, 0.4)))
  fit <- function(f, age) {
    rows <- data.frame(id = rep(1:2, each = 2), time = c(0, 2.25, 0, 3), state = c(1, 2, 1, 1), age)
    without_advice(splinemsm(f, rows, id, state, TRUE, "1->2", prior = "none"))
  }
  # The zero lies between the rows, and then on one.
  for (age in c(60.5, 61.5)) {
    expect_error(fit(time ~ offset(log(sparse(age + time))), age), "zero at age 61.*pmax")
  }
  floored <- fit(time ~ offset(log(pmax(1e-12, sparse(age + time)))), 60.5)
  expect_near(exp(coef(floored)), 1 / (0.05 + 0.75 * 0.3 + 0.05 + 0.3 + 0.5 * 0.4), 1e-5)
})
