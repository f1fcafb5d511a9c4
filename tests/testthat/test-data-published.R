age <- 0:100
men <- round(5e-4 + exp(-10.2 + 0.093 * age), 6)
women <- round(3e-4 + exp(-11 + 0.098 * age), 6)
read_quietly <- function(...) suppressMessages(life_table(...))
refused <- function(x, pattern, ...) {
  expect_error(life_table(x, ...), pattern, class = "splinemsm_error")
}
saved <- function(x, ...) read.csv(text = capture.output(write.csv(x, ...)))
expect_sexes <- function(table) {
  expect_equal(c(table(age, "male"), table(age, "female")), c(men, women))
}

uk_lines <- function(sexes = "Males,,,,,Females,,,", left = men, right = women) {
  block <- function(mx) paste(age, mx, 1 - exp(-mx), 1e5 * exp(mx - cumsum(mx)), sep = ",")
  c(
    "National life tables,,,,,,,,",
    "Based on data for the years 2018-2020,,,,,,,,Office for National Statistics",
    ",,,,,,,,",
    sexes,
    "age,mx,qx,lx,,age,mx,qx,lx",
    paste(block(left), block(right), sep = ",,"),
    ",,,,,,,,",
    "Source: see note 1,,,,,,,,"
  )
}

test_that("the UK's sexes are read side by side, however the file was read", {
  for (skip in c(0, 3, 4)) {
    for (renames in c(TRUE, FALSE)) {
      sheet <- read.csv(text = uk_lines(), skip = skip, check.names = renames)
      expect_message(table <- life_table(sheet), "sexes", class = "splinemsm_message")
      expect_sexes(table)
    }
  }
  whole <- read.csv(text = uk_lines(), header = FALSE)
  expect_sexes(read_quietly(whole))
  expect_sexes(read_quietly(saved(whole)))
  expect_sexes(read_quietly(whole, probability = "qx"))
  expect_output(print(read_quietly(whole)), "`mx` (column 7) for Females", fixed = TRUE)
  expect_sexes(read_quietly(read.csv(text = uk_lines("Females,,,,,Males,,,", women, men))))
  expect_sexes(read_quietly(read.csv(text = uk_lines(",,,Males,,,,Females,"))))
  expect_sexes(read_quietly(data.frame(age, mx_f = women, mx_m = men)))
  expect_sexes(read_quietly(data.frame(age, female.qx = 1 - exp(-women), male.qx = 1 - exp(-men))))
  expect_sexes(read_quietly(data.frame(age, mx...2 = men, mx...4 = women)))
})

test_that("two columns that could be meant are both named", {
  refused(read.csv(text = uk_lines(left = women, right = men), skip = 4), "`mx` or `mx.1`")
  refused(read.csv(text = uk_lines("England,,,,,Wales,,,")), "column 2.*column 7")
  refused(data.frame(age, mx_2010 = men, mx_2020 = women), "`mx_2010` or `mx_2020`")
  refused(data.frame(age, rate = men, hazard = women), "`rate` or `hazard`")
  refused(data.frame(age, sex = "male", mx = men, mx = women), "`mx` or `mx.1`")
  refused(data.frame(age, mx = men, age = age + 1, mx = women), "`age` or `age.1`")
  expect_equal(life_table(data.frame(age, rate = men, mx = men))(age), men)
  one <- read_quietly(read.csv(text = uk_lines(), skip = 4), rate = "mx")
  expect_equal(one(age), men)
  expect_error(one(70, "female"), "no sex", class = "splinemsm_error")
})

test_that("row numbers are never ages, and empty rows are passed over", {
  adults <- data.frame(`Age (years)` = age, mx = men, check.names = FALSE)[age >= 40, ]
  expect_equal(life_table(saved(adults))(40:100), men[41:101])
  refused(saved(setNames(adults, c("Alter", "mx"))), "holds the ages")
  expect_equal(life_table(data.frame(X = age, mx = men))(age), men)
  gappy <- rbind(NA, adults[1:9, ], NA, adults[-(1:9), ], NA)
  expect_equal(life_table(saved(`rownames<-`(gappy, NULL), na = ""))(40:100), men[41:101])
})

test_that("the US's bands, titles and thousands are read", {
  rows <- cbind(
    c(paste0(0:99, "\u2013", 1:100), "100 and over"),
    c(1 - exp(-men[-101]), 1),
    format(round(1e5 * exp(men - cumsum(men))), big.mark = ",")
  )
  titles <- c("Age (years)", "Probability of dying between ages x and x + 1", "Number surviving")
  whole <- as.data.frame(rbind(titles, c("", "qx", "lx"), rows, c("SOURCE: NCHS.", "", "")))
  names(whole) <- c("Table 2. Life table for males: United States, 2020", "X", "X.1")
  for (sheet in list(whole, setNames(whole[-(1:2), ], make.names(titles)))) {
    expect_equal(read_quietly(sheet)(age + 0.5), men[c(1:100, 100)])
  }
  expect_error(read_quietly(whole)(70, "female"), "no sex", class = "splinemsm_error")
  bands <- data.frame(age = c("0\x961", "1\x965", "5\x9610"), rate = c("590", "25.5", "1,200.5"))
  expect_equal(life_table(bands, per = 1e5)(c(0.9, 4.9, 5)), c(590, 25.5, 1200.5) / 1e5)
  refused(transform(bands, rate = "1,200"), "decimal comma", per = 1e5)
})

test_that("the Human Mortality Database is read, with its gaps at the oldest ages", {
  lines <- c(
    "Year Age Female Male Total",
    paste(
      rep(c("2000-2004", "2005-2007"), each = 104),
      c(age, 101:102, "103+"),
      c(
        paste(c(women, ".", 0.7, "."), c(men, 0, 0.8, 0), 0.1),
        paste(c(women, 1, 1, 1) / 2, c(men, 1, 1, 1) / 2, 0.1)
      )
    )
  )
  rates <- read.table(text = lines, header = TRUE)
  expect_message(table <- life_table(rates), "3 rates missing or finally zero, from age 101")
  expect_equal(table(100:104, "f", 2004.9), c(women[c(101, 101)], 0.7, 0.7, 0.7))
  expect_equal(table(101:104, "m", 2000), c(0, 0.8, 0.8, 0.8))
  expect_equal(table(age, "Male", 2005), men / 2)
  refused(transform(rates, Male = replace(Male, 60, ".")), "gap.*age 59 for \"Male\" in 2000")
})

test_that("popmort's chances are those of surviving", {
  popmort <- data.frame(
    sex = rep(1:2, each = 101),
    `_year` = 2000,
    `_age` = age,
    prob = exp(-c(men, women)),
    rate = c(men, women)
  )
  expect_equal(life_table(popmort)(age, 2), women)
  expect_message(table <- life_table(popmort[-5]), "surviving")
  expect_equal(table(age, 1), men)
  expect_equal(read_quietly(popmort, probability = "prob")(age, 2), women)
  expect_equal(life_table(data.frame(age, prob = 1 - exp(-men)))(age), men)
})

test_that("a probability for a band of ages is never taken for a yearly one", {
  fives <- seq(40, 90, 5)
  rates <- men[fives + 1]
  chances <- 1 - exp(-5 * rates)
  for (columns in list(
    list(nqx = chances),
    list(`5qx` = chances),
    list(npx = 1 - chances),
    list(`Probability of dying between ages x and x + n` = chances),
    list(qx = chances, lx = round(1e5 * exp(5 * (rates - cumsum(rates)))))
  )) {
    expect_equal(read_quietly(data.frame(age = fives, columns))(fives), rates)
  }
  both <- data.frame(age = fives, nqx_m = chances, nqx_f = chances / 2)
  named <- read_quietly(both, probability = c(male = "nqx_m", female = "nqx_f"))
  expect_equal(named(fives, "male"), rates)
  plain <- data.frame(age = fives, qx = chances)
  refused(plain, "one year or for its whole band")
  expect_equal(read_quietly(plain, span = "band")(fives), rates)
  expect_equal(read_quietly(plain, span = "year")(fives), 5 * rates)
  expect_equal(read_quietly(transform(plain, qx = 1 - exp(-rates)))(fives), rates)
})
