rows <- lexis_cohort(300, 0:4 * 1.5, exact = FALSE)
declared <- fit_lexis(time ~ time + age + x, rows, clocks = "age")

test_that("a clock may be in another unit, a date, or only on some rows", {
  in_months <- fit_lexis(
    time ~ time + age + x,
    transform(rows, age = 12 * age),
    clocks = c(age = 12)
  )
  expect_near(coef(in_months) * c(1, 1, 12, 1), coef(declared), 1e-6)
  dated <- transform(rows, age = as.Date("1900-01-01") + 365.25 * age)
  as_date <- fit_lexis(time ~ time + age + x, dated, clocks = list(age = 365.25))
  expect_near(as_date$logLik, declared$logLik, 1e-6)
  expect_equal(model.frame(as_date)$age, dated$age)
  for (kept in list(!duplicated(rows$id), !duplicated(rows$id, fromLast = TRUE))) {
    sparse <- transform(rows, age = ifelse(kept, age, NA))[rev(seq_len(nrow(rows))), ]
    expect_message(
      found <- fit_lexis(time ~ time + age + x, sparse, clocks = "age", missing = "drop"),
      "one reading for each subject"
    )
    expect_same_fit(found, declared)
    expect_equal(model.frame(found)$age, rows$age)
  }
})

test_that("a clock that disagrees with the time is an error, and a rounded one is not", {
  fit <- function(ages, ...) {
    fit_lexis(time ~ age, replace(rows, "age", list(ages)), clocks = "age", ...)
  }
  expect_error(
    fit(replace(rows$age, 3, rows$age[3] + 0.5)),
    "`age` disagrees.*row 3: it has run on by"
  )
  expect_error(fit(rows$age0), "first row alone", class = "splinemsm_error_data")
  expect_error(fit(365.25 * rows$age), "clocks = c(age = 365.25)", fixed = TRUE)
  expect_error(fit(rows$age / 12), "clocks = c(age = 1 / 12)", fixed = TRUE)
  expect_true(fit(floor(rows$age))$converged)
  brief <- transform(rows, time = time / 10, age = round(age0))
  expect_error(fit_lexis(time ~ age, brief, clocks = "age"), "disagrees with the time")
  expect_error(fit(factor(rows$age > 60)), "must hold numbers or dates")
})

test_that("`clocks` is checked, and one that is not declared or not used draws a message", {
  fit <- function(clocks, formula = time ~ age) fit_lexis(formula, rows, clocks = clocks)
  for (wrong in list(1, TRUE, c(age = 0), c(age = -1), c(age = NA), list(age = 1:2), ~age)) {
    expect_error(fit(wrong), "`clocks` must name columns", class = "splinemsm_error_argument")
  }
  expect_error(fit("agee"), "no column `agee`")
  expect_error(fit(c("age", "age")), "twice")
  expect_error(fit(c("age", "state")), "another role")
  expect_same_fit(fit(c("time", "age")), fit("age"))
  expect_message(fit(NULL), 'give `clocks = "age"`', fixed = TRUE)
  expect_message(idle <- fit(c("age", "year")), "No formula uses `year`")
  expect_same_fit(suppressMessages(update(idle, data = model.frame(idle))), idle)
})

test_that("a reading is not left short of a birthday by rounding", {
  withr::local_seed(1)
  times <- runif(1e4, 0, 2e4)
  for (speed in c(1, 1 / 365.25)) {
    expect_true(all(zeros_of(65, times, speed) + speed * times >= 65))
  }
})

test_that("`newdata`, a `reference` and a `history` give the readings at the start", {
  written <- fit_lexis(time ~ time + I(age0 + time) + x, rows)
  both <- function(ask) {
    found <- ask(declared, function(age0, at) data.frame(age = age0 + at, x = 1))
    expect_near(found, ask(written, function(age0, at) data.frame(age0 = age0, x = 1)), 1e-6)
  }
  both(function(fit, who) predict(fit, who(c(50, 60), 1:2), 5, start = 1:2)$lower)
  both(function(fit, who) {
    predict(fit, who(50, 1:2), start = 1:2, horizon = 2, type = "intensity")$upper
  })
  both(function(fit, who) predict(fit, who(50, 2), 3:4, start = 2, type = "intensity")$estimate)
  both(function(fit, who) predict(fit, who(50, 2), 5, 2, reference = who(70, 2))$estimate)
  both(function(fit, who) {
    predict(fit, who(50:52, 2), 5, 2, average = TRUE, reference = who(70:71, 2))$upper
  })
  both(function(fit, who) predict(fit, times = 5, start = 2, from = 1, average = TRUE)$estimate)
  both(function(fit, who) {
    predict(fit, history = rows[rows$id < 4 & rows$time < 4, ], times = 6)$estimate
  })
  both(function(fit, who) passage(fit, who(70, 2), 1, start = 2, extrapolate = "constant")$estimate)
  both(function(fit, who) P.pred(fit, cbind(who(50, 1:3), time = 1:3), get.CI = FALSE)$P.pred)
  both(function(fit, who) Q.pred(fit, cbind(who(50, 1:3), time = 1:3), get.CI = FALSE)$Q.hist)
  both(function(fit, who) simulate(fit, 1, 1, newdata = who(50:70, 2), start = 2)$time)
  both(function(fit, who) model.matrix(fit))
  both(function(fit, who) prevalence(fit, 3)$expected)
  both(function(fit, who) residuals(fit))
  both(function(fit, who) {
    value <- if (is.null(fit$model$speeds)) ~ 1 - (age0 + time) / 200 else ~ 1 - age / 200
    predict(fit, who(50, 2), 5, 2, "stay", to = list(qaly = list("1" = value)))$estimate
  })
  both(function(fit, who) {
    mix <- if (is.null(fit$model$speeds)) ~ I(age0 + time) else ~age
    predict(fit, who(50, 2), 5, 2, initial = mix)$estimate
  })
  expect_error(P.pred(declared, data.frame(time = 1:5, age = 50, x = 0)), "`age` disagrees")
})

test_that("what is shown of a clock is its reading", {
  expect_equal(model.frame(declared)$age, rows$age)
  expect_equal(profiles(declared)$age, quantile(rows$age, 0.5, type = 1, names = FALSE))
  again <- simulate(declared, seed = 1)
  expect_equal(again$age - again$time, rows$age0[match(again$id, rows$id)])
  paths <- simulate(declared, 1, 1, newdata = data.frame(age = rep(60, 9), x = 0), start = 2)
  expect_equal(paths$age, 58 + paths$time)
  own <- predict(declared, times = 4, start = 3, from = 1, to = list(dead = 3), n.sim = 0)
  expect_equal(own$age, rows$age0[!duplicated(rows$id)] + 3)
})

test_that("clocks run on in a background, in errors, and back to an origin", {
  same <- function(declared, written) {
    expect_near(
      do.call(fit_lexis, c(list(time ~ x, rows, clocks = "age"), declared))$logLik,
      do.call(fit_lexis, c(list(time ~ x, rows), written))$logLik,
      1e-6
    )
  }
  same(list(background = ~ age / 5000), list(background = ~ (age0 + time) / 5000))
  same(list(misclass = list("1->2" = ~age)), list(misclass = list("1->2" = ~ I(age0 + time))))
  late <- rows[rows$time > 0 | rows$id %% 2 == 0, ]
  origin <- list(time = 0, state = 1)
  expect_same_fit(
    suppressMessages(fit_lexis(time ~ age, late, clocks = "age", origin = origin)),
    suppressMessages(fit_lexis(time ~ I(age0 + time), late, origin = origin))
  )
  errors <- fit_lexis(time ~ x, rows, clocks = "age", misclass = list("1->2" = ~age))
  chances <- misclassification(errors, data.frame(age = 70))
  logit <- sum(coef(errors)[grep("^misclass", names(coef(errors)))] * c(1, 70))
  expect_near(chances$estimate[chances$true == 1 & chances$observed == 2], plogis(logit), 1e-8)
})

test_that("a lone reading in the wrong unit is a warning, and a scenario reads dates as dates", {
  lone <- transform(
    rows,
    age = ifelse(time == 0, age, NA),
    date = .Date(ifelse(time == 0, round(365.25 * (year - 1970)), NA))
  )
  expect_warning(
    fit_lexis(time ~ age, transform(lone, time = 365 * time), clocks = "age"),
    "its speed"
  )
  expect_warning(fit_lexis(time ~ date, lone, clocks = "date"), "by 1 days in a unit of `time`")
  fit <- suppressMessages(fit_lexis(time ~ date, lone, clocks = c(date = 365.25)))
  ask <- function(date) {
    predict(
      fit,
      data.frame(date = "2003-01-01"),
      3,
      scenario = scenario(list(date = date))
    )$estimate
  }
  day <- as.Date("2008-01-01")
  for (same in list("2008-01-01", ~ as.Date("2008-01-01"), as.POSIXct("2008-01-01", "UTC"))) {
    expect_equal(ask(same), ask(day))
  }
  expect_warning(expect_warning(ask(2008), "not as a year"), "outside its range")
  expect_error(ask(~date), "its own reading")
})
