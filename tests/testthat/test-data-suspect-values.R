clean <- fit_cav(years ~ dage + pdiag)
worded <- transform(IDM_cav, pdiag = c("other", "ihd")[pdiag + 1])
class <- "splinemsm_warning_values"

test_that("stray spaces give the clean fit, and case and missing words are named", {
  padded <- function(text) paste0(text, ifelse(IDM_cav$years > 4, " ", ""))
  for (wrap in c(identity, factor)) {
    data <- transform(worded, PTNUM = wrap(padded(PTNUM)), pdiag = wrap(padded(pdiag)))
    messages <- capture_messages(fit <- fit_cav(years ~ dage + pdiag, data))
    expect_match(messages, "differ only in spaces")
    expect_near(c(fit$N, fit$logLik), c(614, clean$logLik), 1e-8)
  }
  expect_equal(
    point(fit, data.frame(dage = 30, pdiag = "ihd "), 5),
    point(clean, data.frame(dage = 30, pdiag = 1), 5)
  )
  changed <- function(value) transform(worded, pdiag = replace(pdiag, PTNUM %% 5 == 0, value))
  expect_warning(fit_cav(years ~ pdiag, changed("IHD")), "only in case", class = class)
  for (word in c(".", "NA")) {
    expect_warning(fit_cav(years ~ pdiag, changed(word)), "set it to NA", class = class)
  }
  expect_message(fit_cav(years ~ pdiag, changed("")), "missing `pdiag`")
})

test_that("labels that look alike are named, and distinct ones are not", {
  alike <- list(
    c("other", "other."),
    c("other", "\uff4fther"),
    c("isch\u00e9mie", "ische\u0301mie"),
    c("Vi\u1ec7t", "Vie\u0323\u0302t"),
    c("heart failure", "heart\u00a0 failure")
  )
  for (labels in alike) {
    expect_warning(clean_labels(labels, "x"), "kept apart", class = class)
  }
  expect_silent(clean_labels(c("A+", "A-", "1.5", "15", "\u7537", "\u5973", "e\u0301"), "x"))
})

test_that("codes for missing numbers are named, and ordinary extremes are not", {
  coded <- function(code) transform(IDM_cav, dage = replace(dage, PTNUM %% 50 == 0, code))
  for (code in c(999, -99)) {
    expect_warning(fit_cav(years ~ dage, coded(code)), paste0("`dage`, ", code), class = class)
    expect_warning(
      point(clean, data.frame(dage = code, pdiag = 1), 5),
      "far outside",
      class = "splinemsm_warning"
    )
  }
  expect_silent(fit_cav(years ~ dage, coded(99)))
  expect_silent(fit_cav(years ~ pdiag, transform(IDM_cav, pdiag = 99 * pdiag)))
})

test_that("dates written as numbers or text get advice with a format", {
  dates <- as.Date("1990-01-01") + round(365.25 * IDM_cav$years)
  numbers <- as.numeric(format(dates, "%Y%m%d"))
  expect_error(
    fit_cav(data = transform(IDM_cav, years = numbers)),
    "19900101.*format",
    class = "splinemsm_error_data"
  )
  expect_error(fit_cav(data = transform(IDM_cav, years = format(dates, "%d/%m/%Y"))), "`format`")
  dated <- suppressMessages(fit_cav(years ~ 1, transform(IDM_cav, years = dates)))
  expect_error(point(dated, times = 19950101), "format", class = "splinemsm_error_newdata")
})

test_that("units are converted, in times and in covariates", {
  skip_if_not_installed("units")
  unit <- function(values, name) units::as_units(values, name)
  fit <- fit_cav(
    years ~ dage + pdiag,
    transform(IDM_cav, years = unit(years, "year"), dage = unit(dage, "year"))
  )
  expected <- point(clean, data.frame(dage = 30, pdiag = 1), 0.5)
  patient <- data.frame(dage = unit(360, "month"), pdiag = 1)
  expect_near(point(fit, patient, unit(6, "month")), expected, 1e-9)
  expect_near(point(fit, patient, as.difftime(182.62, units = "days")), expected, 1e-5)
  expect_error(point(fit, patient, unit(6, "kg")), "unit", class = "splinemsm_error_newdata")
  expect_warning(
    point(clean, data.frame(dage = 30, pdiag = 1), unit(6, "month")),
    "no unit",
    class = class
  )
})

test_that("lubridate's periods and durations are lengths of time", {
  withr::local_timezone("UTC")
  skip_if_not_installed("lubridate")
  expected <- point(clean, data.frame(dage = 30, pdiag = 1), 0.5)
  for (span in c(lubridate::seconds_to_period, lubridate::dseconds)) {
    data <- IDM_cav
    data$years <- span(31557600 * data$years)
    expect_message(fit <- fit_cav(years ~ dage + pdiag, data), "in days")
    expect_near(
      point(fit, data.frame(dage = 30, pdiag = 1), lubridate::period(6, "months")),
      expected,
      1e-7
    )
  }
  expect_error(
    point(clean, IDM_cav[1, ], lubridate::years(1)),
    "Period",
    class = "splinemsm_error_newdata"
  )
})

test_that("Latin-1 text that is not marked as such is read the same way in any version of R", {
  data <- transform(IDM_cav, place = c("\xe9tang", "zone")[pdiag + 1])
  fit <- fit_cav(years ~ place, data, constraint = list(place = c(1, 1, 2)))
  expect_near(
    fit$logLik,
    fit_cav(years ~ pdiag, constraint = list(pdiag = c(1, 1, 2)))$logLik,
    1e-8
  )
  expect_length(point(fit, data[1:2, ], 1), 6)
})

test_that("a date for never, a slip in a measurement and a lone negative code are named", {
  values <- "splinemsm_warning_values"
  died <- as.Date("2010-01-01") + 40 * 1:50
  fit <- function(died) {
    people <- data.frame(id = 1:50, entry = as.Date("2010-01-01"), died)
    visits <- suppressMessages(visits_from_columns(people, id, list(a = "entry", b = "died")))
    suppressMessages(splinemsm(time ~ 1, visits, id, state, TRUE, "a->b"))
  }
  expect_silent(fit(died))
  # The converter names the user's columns, and the fit its own.
  fit(replace(died, 25:50, as.Date("9999-12-31"))) |>
    expect_warning("`died`, 9999-12-31 \\(on 26 rows", class = values) |>
    expect_warning("`time`, 9999-12-31 \\(on 26 rows", class = values)
  expect_warning(warn_of_outliers(c(20:150, 850), "fev"), "850", class = values)
  expect_warning(warn_of_codes(c(20:150, -9), "fev"), "-9", class = values)
  expect_silent(warn_of_codes(-9:30, "temperature"))
  spent <- transform(IDM_cav, u = ifelse(PTNUM == 100002, 999, dage / 30))
  expect_warning(best_cav(years ~ u, spent, duration = u, fit = FALSE), "999", class = values)
})

test_that("a state may have a stray space, and errors show dates as dates", {
  worded <- transform(IDM_cav, state = c("well ", c("well", "ill", " dead")[state[-1]]))
  moves <- c("well->ill", "well->dead", "ill->dead")
  expect_same_fit(splinemsm(years ~ 1, worded, PTNUM, state, TRUE, moves), best_cav(years ~ 1))
  back <- data.frame(PTNUM = 1, years = as.Date("2001-02-03") + 0:1, state = 2:1)
  expect_error(suppressMessages(best_cav(years ~ 1, back)), "2 at time 2001-02-03")
})
