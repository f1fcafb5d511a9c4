rows <- lexis_cohort(400)
ages <- range(rows$age)
years <- range(rows$year)
rate_of <- function(fit, ...) {
  without_advice(predict(fit, ..., type = "intensity", n.sim = 0))$estimate
}

test_that("a constant model holds each clock at its own end", {
  declared <- fit_lexis(time ~ time + age + year, rows, clocks = c("age", "year"))
  written <- fit_lexis(time ~ time + I(age0 + time) + I(year0 + time), rows)
  times <- c(5, 12, 30, 60)
  design <- cbind(
    1,
    pmin(times, max(rows$time)),
    pmin(45 + times, ages[2]),
    pmin(2001 + times, years[2])
  )
  expected <- exp(design %*% coef(declared)[9:12])
  ask <- function(fit, who) rate_of(fit, who, times, from = 2, extrapolate = "constant")
  expect_near(ask(declared, data.frame(age = 45, year = 2001)) / expected, 1, 1e-8)
  expect_near(ask(written, data.frame(age0 = 45, year0 = 2001)) / expected, 1, 1e-6)
})

test_that("a constant model keeps the time of entry, which is never negative", {
  fit <- function(formula) {
    formulas <- list("1->2" = years ~ 1, "1->3" = years ~ 1, "2->3" = formula)
    splinemsm(formulas, IDM_cav, PTNUM, state, TRUE, duration = "u")
  }
  linear <- fit(years ~ I(years - u))
  found <- rate_of(
    linear,
    data.frame(u = 0),
    c(12, 14, 18, 22, 40),
    12,
    from = 2,
    extrapolate = "constant"
  )
  expect_near(found, exp(sum(coef(linear)[3:4] * c(1, 12))), 1e-10)
  for (formula in c(years ~ log(years - u + 0.1), years ~ sqrt(years - u))) {
    curved <- fit(formula)
    expect_true(curved$converged)
    rate <- exp(sum(coef(curved)[3:4] * c(1, eval(formula[[3]], list(years = 0, u = 0)))))
    found <- predict(curved, data.frame(u = 0), 7.3, from = 1:2)
    expect_near(found$estimate[found$from == 2 & found$to == 2], exp(-7.3 * rate), 1e-4)
  }
})

test_that("of age, period and cohort one line is left out, and which changes no prediction", {
  rows$born <- rows$year0 - rows$age0
  fit <- function(formula) fit_lexis(formula, rows, clocks = c("age", "year"), prior = "none")
  expect_message(
    lines <- fit(time ~ age + year + born),
    "1->2:born.*cannot all have a linear effect"
  )
  who <- data.frame(age = 60, year = 2004, born = 1944)
  expect_near(rate_of(lines, who, 1:3), rate_of(fit(time ~ born + year), who, 1:3), 1e-6)
  curves <- expression(
    s(age, k = 4, fx = TRUE),
    s(year, k = 4, fx = TRUE),
    s(I(year - age), bs = "cr", k = 4, fx = TRUE)
  )
  in_order <- function(order) fit(reformulate(as.character(curves)[order], "time"))
  expect_message(first <- in_order(1:3), "unpenalised part of 1->2:s(I(year - age))", fixed = TRUE)
  expect_near(
    rate_of(first, who, 1:3) / rate_of(suppressMessages(in_order(3:1)), who, 1:3),
    1,
    1e-3
  )
  expect_no_warning(predict(lines, who, 3))
  expect_warning(predict(lines, replace(who, "born", 1950), 3), "follows from the rest")
})

test_that("period and cohort life expectancies are each one call, whichever clock is the time", {
  is_end <- !duplicated(rows$id) | !duplicated(rows$id, fromLast = TRUE)
  deaths <- transform(rows[is_end, ], state = 1 + (state == 3), exact = NULL)
  fit <- function(formula, clock) {
    splinemsm(formula, deaths, id, state, TRUE, "1->2", clocks = clock)
  }
  by_age <- fit(age ~ age + year, "year")
  by_year <- fit(year ~ age + year, "age")
  expectancy <- function(pace) {
    rate <- function(t) exp(c(cbind(1, 70 + t, 2005 + pace * t) %*% coef(by_age)))
    slope <- sum(coef(by_age)[2:3] * c(1, pace))
    integrate(function(t) exp((rate(0) - rate(t)) / slope), 0, 200, rel.tol = 1e-9)$value
  }
  ask <- function(fit, who, start, ...) {
    without_advice(predict(fit, who, Inf, start, "stay", 1, to = list(alive = 1), ...))$estimate
  }
  period <- scenario(set = list(year = 2005))
  expect_near(ask(by_age, data.frame(year = 2005), 70), expectancy(1), 1e-3)
  expect_near(ask(by_age, data.frame(year = 2005), 70, scenario = period), expectancy(0), 1e-3)
  expect_near(ask(by_year, data.frame(age = 70), 2005), expectancy(1), 1e-3)
  expect_near(ask(by_year, data.frame(age = 70), 2005, scenario = period), expectancy(0), 1e-3)
  own <- scenario(set = list(year = ~period))
  each <- ask(by_year, data.frame(age = 70, period = c(2010, 2005)), 2005, scenario = own)
  expect_near(
    each,
    c(
      ask(by_age, data.frame(year = 2010), 70, scenario = scenario(list(year = 2010))),
      expectancy(0)
    ),
    1e-3
  )
})

test_that("a prediction warns of a clock beyond its range, and of a pair that was never seen", {
  fit <- fit_lexis(time ~ time + age + year, rows, clocks = c("age", "year"))
  ask <- function(age, year, ...) predict(fit, data.frame(age, year), ...)
  expect_no_warning(ask(60, 2004, 6))
  expect_warning(ask(86, 2004, 6), "takes `age` outside", class = "splinemsm_warning_extrapolation")
  expect_no_warning(ask(86, 2004, 6, extrapolate = "constant"))
  expect_no_warning(ask(c(60:70, 86), 2004, 6, average = TRUE))
  for (extrapolate in c("model", "constant")) {
    expect_warning(
      ask(60, 2000.5, 7, 6.5, extrapolate = extrapolate),
      "`year` = 2000.5 with `time` = 6.5"
    )
  }
  ageing <- fit_lexis(time ~ age, rows, clocks = "age")
  expect_no_warning(predict(ageing, data.frame(age = 45), 30))
  expect_warning(predict(ageing, data.frame(age = 45), Inf), "takes `age` outside")
  expect_warning(
    simulate(fit, newdata = data.frame(age = 86, year = 2004), times = 6),
    "takes `age` outside"
  )

  cohorts <- transform(rows, born = 2000 - age0)
  by_age <- fit_lexis(age ~ age + born, cohorts)
  expect_warning(predict(by_age, data.frame(born = 1958), 80, 70), "`age` = 70 with `born` = 1958")
  expect_no_warning(predict(by_age, data.frame(born = 1930), 76, 70))
})

test_that("a plot runs along any clock, and a surface is blank where nobody was seen", {
  fit <- fit_lexis(time ~ time + age + year, rows, clocks = c("age", "year"))
  found <- predict(
    fit,
    data.frame(age = c(50, 60), year = 2004),
    start = 1:2,
    horizon = 0:2,
    type = "intensity",
    from = 2
  )
  along <- function(name) with(prediction_curves(found, name, NULL)$rows, unname(split(x, series)))
  expect_equal(along("age"), list(50:52, 60:62))
  expect_equal(along("year"), list(2004:2006, 2004:2006))
  expect_equal(along("time"), list(1:3, 2:4))
  for (horizon in c(3, Inf)) {
    found <- without_advice(predict(
      fit,
      data.frame(age = 5:7 * 10, year = 2004),
      horizon = horizon,
      type = "stay",
      from = 1,
      to = list(alive = 1:2),
      extrapolate = "constant"
    ))
    expect_equal(along("age"), list(5:7 * 10))
  }

  grid <- expand.grid(time = 0:7, year = 2000:2016, age = 60)
  rates <- without_advice(predict(
    fit,
    grid,
    start = time,
    horizon = 0,
    type = "intensity",
    from = 2
  ))
  surface <- lexis_surface(
    transform(rates, x = year, y = time),
    attr(rates, "about")$seen[c("year", "time")]
  )
  entries <- outer(surface$x, surface$y, `-`)
  expect_true(all(is.na(surface$z[entries < 1998 | entries > 2012])))
  expect_false(anyNA(surface$z[entries >= 2001 & entries <= 2009]))
  withr::local_pdf(NULL)
  expect_silent(plot(rates, along = c("year", "time")))
  expect_error(plot(rates[-1, ], along = c("year", "time")), "each pair")
})

test_that("the line of a cohort is left out beside a smooth that would level off", {
  withr::local_seed(1)
  people <- data.frame(first = runif(600, 15, 45))
  rates <- list("1->2" = function(t) 0.1 * (t > 60))
  data <- simulate_panel(rates, function(i) c(people$first[i], 80), covariates = people)
  data$since <- data$time - data$first
  expect_message(
    fit <- splinemsm(
      time ~ s(time) + s(since) + s(first),
      data,
      id,
      state,
      TRUE,
      "1->2",
      clocks = since
    ),
    "cannot all have a linear effect"
  )
  # The intercept has the rest, which the prior leaves a little short of one.
  expect_near(fit$t.edf - sum(tidy(fit, parametric = FALSE)$edf), 0.75, 0.25)
})
