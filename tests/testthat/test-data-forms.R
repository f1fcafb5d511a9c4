# Data as people have it must give the fit of the clean data.
f <- years ~ s(years, bs = "cr", k = 5) + s(dage, bs = "cr", k = 4) + pdiag
clean <- fit_cav(f)
labels <- c("well", "ill", "dead")
by_label <- on_each(f, c("well->ill", "well->dead", "ill->dead"))

expect_clean <- function(data, formula = f, ...) {
  expect_same_fit(suppressMessages(fit_cav(formula, data, ...)), clean)
}

test_that("tibbles, grouped tibbles and data.tables", {
  skip_if_not_installed("dplyr")
  skip_if_not_installed("data.table")
  expect_clean(tibble::as_tibble(IDM_cav))
  expect_clean(dplyr::group_by(IDM_cav, PTNUM))
  expect_clean(data.table::as.data.table(IDM_cav))
})

test_that("labelled columns and one-column matrices", {
  skip_if_not_installed("haven")
  data <- IDM_cav
  data$state <- haven::labelled(data$state, setNames(1:3 + 0, labels))
  data$pdiag <- haven::labelled(data$pdiag, c(other = 0, IHD = 1), "Diagnosis")
  data$dage <- scale(data$dage, FALSE, 1)
  expect_clean(data)
  expect_clean(data, by_label)
  data$pdiag <- haven::labelled_spss(replace(IDM_cav$pdiag, 2, 9), na_values = 9)
  expect_message(fit_cav(f, data), "1 with a missing `pdiag`")
})

test_that("rows in any order give identical results", {
  withr::local_seed(1)
  expect_identical(coef(fit_cav(f, IDM_cav[sample(nrow(IDM_cav)), ])), coef(clean))
})

test_that("repeated, empty and lone rows are dropped, with one message that counts them", {
  lone <- data.frame(PTNUM = 1:2, years = 20, state = 1, dage = 99, pdiag = 0)
  again <- transform(IDM_cav[7, ], years = 16)
  data <- rbind(IDM_cav, IDM_cav[5:7, ], NA, lone, again)
  messages <- capture_messages(fit <- fit_cav(f, data))
  expect_equal(
    messages,
    paste(
      "Dropped 7 of 2810 rows: 1 empty, 3 repeated, 1 repeating a death,",
      "2 from subjects with a single row.\n"
    )
  )
  expect_same_fit(fit, clean)
})

test_that("ids may be text in any encoding, factors or large numbers", {
  text <- paste0("pati\u00ebnt ", IDM_cav$PTNUM)
  mixed <- ifelse(seq_along(text) %% 2 == 0, text, iconv(text, "UTF-8", "latin1"))
  unmarked <- paste0("\xe9", IDM_cav$PTNUM)
  for (id in list(mixed, unmarked, factor(text), 9e15 + IDM_cav$PTNUM, -IDM_cav$PTNUM)) {
    expect_clean(transform(IDM_cav, PTNUM = id))
  }
})

test_that("states may be factors, text, or codes with gaps or from zero", {
  recoded <- function(codes) transform(IDM_cav, state = codes[state])
  for (codes in list(
    0:2,
    c(10, 20, 99),
    c("1", "2", "3"),
    factor(1:3),
    factor(labels, labels),
    factor(labels, c("well", "never", "ill", "dead"))
  )) {
    expect_clean(recoded(codes))
  }
  expect_clean(recoded(labels), by_label)
  expect_clean(recoded(factor(labels)), by_label[c(2, 3, 1)])
  expect_clean(recoded(factor(labels, labels)), on_each(f, c("1->2", "1->3", "2->3")))
  expect_error(fit_cav(f, recoded(labels)), "Name the transitions", class = "splinemsm_error_data")
})

test_that("state labels appear in every table", {
  fit <- fit_cav(by_label, transform(IDM_cav, state = labels[state]))
  profile <- data.frame(years = 0:1, dage = 30, pdiag = 0)
  expect_equal(names(coef(fit))[1], "well->ill:(Intercept)")
  expect_output(print(summary(fit)), "Transition ill->dead")
  expect_equal(dimnames(P.pred(fit, profile)$P.CI.lower), list(from = labels, to = labels))
  expect_equal(levels(predict(fit, profile, 1, from = "ill", n.sim = 0)$to), labels)
  expect_equal(levels(prevalence(fit, 1)$state), labels)
  expect_setequal(simulate(fit, seed = 1)$state, labels)
})

test_that("times may be dates, date-times, durations or negative", {
  days <- IDM_cav$years * 365
  expected <- fit_cav(f, transform(IDM_cav, years = days))
  profile <- data.frame(dage = 30, pdiag = 0)
  reference <- predict(expected, profile, times = 1000, n.sim = 0)$estimate
  forms <- list(
    function(x) as.Date("2001-03-04") + x,
    function(x) as.difftime(x, units = "days"),
    function(x) as.POSIXct("2001-03-04", "UTC") + 86400 * x
  )
  for (form in forms) {
    expect_message(fit <- fit_cav(f, transform(IDM_cav, years = form(days))), "measured in days")
    expect_same_fit(fit, expected)
    found <- predict(fit, profile, times = form(1000), n.sim = 0)
    expect_near(found$estimate, reference, 1e-6)
    expect_equal(found$time[1], form(1000))
    expect_s3_class(simulate(fit, seed = 1)$years, class(form(0))[1])
  }
  expect_clean(transform(IDM_cav, years = years - 100))
})

test_that("column names may have spaces and accents", {
  data <- setNames(IDM_cav, c("patient id", "follow up", "\u00e9tat", "\u00e2ge donneur", "if"))
  g <- `follow up` ~ s(`follow up`, bs = "cr", k = 5) + s(age, bs = "cr", k = 4) + `if`
  g <- as.formula(do.call(substitute, list(g, list(age = as.name(names(data)[4])))))
  fit <- fmsm(illness_death(g), data, `patient id`, names(data)[3], TRUE)
  expect_same_fit(fit, clean)
  expect_equal(names(fit$sp)[1], "1->2:s(follow up)")
  expect_near(
    predict(fit, data[1, ], 5, n.sim = 0)$estimate,
    predict(clean, IDM_cav[1, ], 5, n.sim = 0)$estimate,
    1e-7
  )
  expect_named(drawn(plot(fit))[[2]], c(names(data)[4], "estimate", "lower", "upper"))
})

test_that("covariates may be text, logical, or factors with unused levels", {
  for (values in list(c("a", "b"), c(FALSE, TRUE), factor(c("a", "b"), c("none", "a", "b")))) {
    expect_clean(transform(IDM_cav, pdiag = values[pdiag + 1]))
  }
})

test_that("a last row may lack its covariates", {
  data <- IDM_cav
  data[!duplicated(data$PTNUM, fromLast = TRUE), c("dage", "pdiag")] <- NA
  expect_same_fit(expect_silent(fit_cav(f, data)), clean)
})

test_that("other missing values drop their rows, as in msm", {
  skip_if_not_installed("msm")
  data <- IDM_cav
  data$dage[c(2, 29)] <- NA
  data$state[50] <- NA
  expect_message(
    fit <- fit_cav(years ~ dage, data),
    "1 with a missing state, 2 with a missing `dage`"
  )
  b <- matrix(coef(fit), 2)
  reference <- msm::msm(
    state ~ years,
    PTNUM,
    data,
    as_generator(exp(b[1, ]), c("1->2", "1->3", "2->3")),
    deathexact = 3,
    covariates = ~dage,
    covinits = list(dage = b[2, ]),
    center = FALSE,
    fixedpars = TRUE
  )
  expect_near(fit$logLik, -reference$minus2loglik / 2, 1e-7)
})

test_that("a column does not mask a smooth's setting of the same name", {
  k <- 5
  expect_clean(
    transform(IDM_cav, k = 1),
    years ~ s(years, bs = "cr", k = k) + s(dage, bs = "cr", k = 4) + pdiag
  )
})

test_that("columns are named bare, as strings, or through variables", {
  subject <- "PTNUM"
  wrapper <- function(...) fmsm(illness_death(f), IDM_cav, ..., death = TRUE)
  expect_same_fit(wrapper(id = subject, state = state), clean)
  expect_same_fit(wrapper(id = PTNUM, state = "state"), clean)
  state <- "pdiag"
  expect_error(wrapper(id = PTNUM, state = state), "could mean", class = "splinemsm_error")
})
