test_that("a ratetable gives its own rates, in any unit and beyond its ends", {
  skip_if_not_installed("survival")
  table <- survival::survexp.us
  us <- life_table(table)
  daily <- c(
    table["70", "male", "2000"],
    table["109", "female", "1940"],
    table["0", "male", "2014"]
  )
  found <- us(c(70.99, 130, 0), c("M", "Female", "male"), c(2000.5, 1900, 2014))
  expect_equal(found, daily * 365.25, ignore_attr = TRUE)
  expect_equal(life_table(table, "days")(70, "m", as.Date("2000-12-31")), daily[[1]])
  expect_equal(life_table(table, "months")(70, factor("male"), 2000), found[1] / 12)
  expect_identical(us(70, "male", 2300), us(70, "male", 2100))
  expect_identical(us(c(70, NA), c(NA, "male"), 2000), c(NA_real_, NA))
  expect_error(life_table(survival::survexp.usr), "race", class = "splinemsm_error")
  expect_equal(
    life_table(survival::survexp.usr[, 1:2, "black", ])(70, "male", 2000),
    survival::survexp.usr["70", "male", "black", "2000"][[1]] * 365.25
  )
  expect_output(print(us), "0 to 109\\+.*male, female.*1940")
})

test_that("a table is read in any order, and as each office lays it out", {
  shuffled <- published_rates[rev(seq_len(nrow(published_rates))), ]
  expect_equal(with(shuffled, life_table(shuffled)(age + 0.5, sex, year)), shuffled$mx)
  rates <- c(0.004, 0.0002, 0.0001, 0.3)
  at <- c(0.5, 4.9, 5, 150)
  for (age in list(
    c(0, 1, 5, 10),
    c("0", "1-4", "5-9", "10+"),
    c("<1", "1\u20134", " 5 to 9 years", "10 and over"),
    c("Y_LT1", "Y1-4", "Y5-9", "Y_GE10"),
    c("Infants under 1", "Children 1-4", "Children 5-9", "Youths and adults 10+"),
    factor(c("Under 1 year", "1 - 4", "5-9", "\u226510"))
  )) {
    expect_equal(life_table(data.frame(Age = age, mx = rates))(at), rates)
  }
  age <- c(0, 1, 5, 10)
  read <- function(columns, ...) life_table(data.frame(age, columns), ...)
  expect_equal(read(list(rate = paste(rates * 1000)), per = 1000)(at, "any", 1990), rates)
  expect_message(yearly <- read(list(qx = 1 - exp(-rates))), "yearly")
  expect_equal(yearly(at), rates)
  expect_message(banded <- read(list(nqx = c(1 - exp(-rates[1:3] * c(1, 4, 5)), 1))), "whole band")
  expect_equal(banded(at), rates[c(1:3, 3)])
  wide <- list(Female = rates, Male = 2 * rates)
  expect_equal(read(wide, rate = names(wide))(5, c("f", "MALE")), c(1, 2) * rates[3])
  expect_equal(read(wide, rate = c("1" = "Male", "2" = "Female"))(5, 2:1), c(1, 2) * rates[3])
  periods <- data.frame(x = 0, Period = c("2000-2004", "2005-2009"), hazard = 1:2 / 100)
  expect_equal(life_table(periods)(40, year = c(1990, 2004.9, 2005)), c(1, 1, 2) / 100)
})

test_that("a table that cannot be right is an error that says where", {
  refused <- function(x, pattern, ...) {
    expect_error(life_table(x, ...), pattern, class = "splinemsm_error")
  }
  rows <- published_rates
  refused(rows[-100, ], "gap.*age 58 for \"male\" in 2000")
  refused(rows[rows$age != 99, ], "gap between age \"98\" and \"100\"")
  refused(rows[rows$age != 31, ], "gap between age \"30\" and \"32\"")
  refused(rows[rows$year != 2003, ], "gap between year")
  refused(data.frame(age = c(0:2, 4:9), mx = 0.01), "gap between age \"2\"")
  refused(data.frame(age = c("0-4", "10-14"), mx = 0.01), "gap")
  refused(data.frame(age = c("0-4", "4-9"), mx = 0.01), "overlap")
  refused(data.frame(age = c("60+", "70+"), mx = 0.01), "overlap")
  refused(data.frame(age = c("0", "Total"), mx = 0.01), "Total")
  refused(data.frame(age = 0:109 * 365.25, mx = 0.01), "in years")
  refused(rbind(rows, rows[3, ]), "more than one row at age 32")
  refused(transform(rows, mx = replace(mx, 2, -1)), "negative rate at age 31")
  refused(transform(rows, mx = replace(mx, 2, ".")), "gap")
  refused(transform(rows, mx = replace(mx, 2, "0,1")), "0,1")
  refused(transform(rows, mx = mx * 1000), "per = 1000")
  refused(data.frame(age = 0:2, qx = c(0.1, 1, 1)), "probability of 1")
  refused(data.frame(age = 0:1, qx = c(0.1, 7)), "above 1")
  refused(data.frame(age = 0:1, Male = 0.1, Female = 0.1), "one for each sex")
  refused(rows, "no column `deaths`", rate = "deaths")
  refused(rows, "`unit`", unit = "decades")
  refused(1:3, "ratetable")
})

test_that("a question that a table cannot answer is an error", {
  refused <- function(code, pattern) expect_error(code, pattern, class = "splinemsm_error")
  refused(population(60, 0:1, 2000), "no sex \"0\", \"1\"")
  refused(population(60, "women", 2000), "labels are")
  refused(population(60, year = 2000), "needs `sex`")
  refused(population(60, "male"), "needs `year`")
  refused(population(20, "male", 2000), "starts at age 30")
  refused(population(60 * 365.25, "male", 2000), "in years")
  refused(population(60, "male", 12000), "in years")
  refused(population(60:62, c("male", "female"), 2000), "one length")
})

test_that("a table from an older fit, which lists no columns, still works and prints", {
  old <- as_life_table(table_of(population)[c("ages", "sexes", "years", "rates", "unit")])
  expect_equal(with(published_rates, old(age, sex, year)), published_rates$mx)
  expect_length(capture.output(print(old)), 4)
  expect_output(print(population), "age +`age`.*sex +`sex`.*year +`year`.*rate +`mx`")
})
