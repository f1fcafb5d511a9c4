skip_if_not_installed("survival")

test_that("a time with its status is a Surv column, however it is coded", {
  people <- survival::mgus2
  convert <- function(dead, cancer = c(time = "ptime", status = "pstat")) {
    visits_from_columns(people, id, list(mgus = 0, cancer = cancer, dead = dead), TRUE)[1:4]
  }
  people[c("a", "b")] <- with(
    people,
    list(survival::Surv(futime, death), survival::Surv(ptime, pstat))
  )
  people <- transform(
    people,
    two = death + 1,
    flag = death == 1,
    word = c("no", "yes")[death + 1],
    died = ifelse(death == 1, futime, NA)
  )
  expected <- convert("a", "b")
  for (status in c("death", "flag")) {
    expect_equal(convert(c(time = "futime", status = status)), expected)
  }
  expect_equal(convert(c(time = "futime", status = "word", event = "yes")), expected)
  expect_message(two <- convert(c(time = "futime", status = "two")), "2 is taken as the event")
  expect_equal(two, expected)
  expect_equal(convert(c(time = "died", otherwise = "futime")), expected)
  expect_equal(
    c(table(expected$state[!duplicated(expected[c(1, 3)])])),
    c(mgus = 1384, cancer = 115, dead = 963)
  )
  expect_error(convert(c(time = "futime", status = "word")), "Say which is the event")
  expect_equal(convert(c(time = "futime", status = "word", event = "Yes")), expected)
  expect_error(convert(c(time = "futime", status = "death", event = "yes")), "Say which")
  people$labelled <- structure(people$two, labels = c(Alive = 1, Dead = 2))
  expect_equal(convert(c(time = "futime", status = "labelled", event = "Dead")), expected)
  expect_error(convert(c(time = "futime", staus = "death")), "write c")
  expect_error(convert(c(status = "death")), "write c", class = "splinemsm_error_argument")
  expect_message(convert("futime"), "Every subject has a time in `futime`")
  people$death[1] <- NA
  expect_warning(convert(c(time = "futime", status = "death")), "1 value of `futime`")
})

test_that("pbcseq as stored is what stacking by hand gives, and so is a table of deaths", {
  stored <- survival::pbcseq
  attr(stored$age, "label") <- "Age"
  died <- list(dead = c(time = "futime", status = "status", event = 2))
  rows <- visits_from_columns(
    stored,
    id,
    died,
    visits = stored,
    time = day,
    state = stage,
    unit = 365.25
  )
  ends <- transform(
    stored[!duplicated(stored$id), ],
    day = futime,
    stage = ifelse(status == 2, "dead", -99),
    bili = NA
  )
  hand <- rbind(stored, ends)
  hand <- hand[order(hand$id, hand$day), ]
  expect_equal(rows$time, hand$day / 365.25)
  expect_equal(as.character(rows$state), hand$stage)
  expect_equal(
    rows[c("id", "age", "sex", "bili")],
    hand[c("id", "age", "sex", "bili")],
    ignore_attr = TRUE
  )
  expect_equal(attr(rows$age, "label"), "Age")
  deaths <- subset(ends, status == 2, c(id, futime))
  join <- function(deaths, ...) {
    suppressMessages(visits_from_columns(
      deaths,
      id,
      list(dead = "futime"),
      visits = stored[-2],
      time = day,
      unit = 365.25,
      ...
    ))
  }
  shown <- c("id", "time", "state", "age")
  expect_equal(
    join(deaths, state = stage)[shown],
    droplevels(rows[rows$state != -99, shown]),
    ignore_attr = TRUE
  )
  expect_message(
    visits_from_columns(
      deaths,
      id,
      list(dead = "futime"),
      visits = stored[-2],
      time = day,
      state = stage
    ),
    "For 172 subjects, follow-up ends at the last visit"
  )
  expect_error(join(deaths), "`visits` has no column `state`")
  expect_setequal(join(deaths, state = NULL)$state, c("dead", "-99"))
  expect_error(join(transform(deaths, id = -id), state = stage), "No `id` of `data`")
  expect_error(
    visits_from_columns(
      stored,
      id,
      list(dead = "bili"),
      visits = stored,
      time = day,
      state = stage
    ),
    "changes within"
  )
})

test_that("dates are counted from entry", {
  skip_if_not_installed("Epi")
  utils::data("steno2", "st2alb", package = "Epi", envir = environment())
  convert <- function(entry = "doBase", ...) {
    times <- list(Mic = entry, dead = c(time = "doDth", otherwise = "doEnd"))
    visits_from_columns(steno2, id, times, visits = st2alb, time = doTr, ...)
  }
  expect_message(rows <- convert(since = doBase), "years since `doBase`")
  ends <- with(steno2, ifelse(is.na(doDth), doEnd - doBase, doDth - doBase))
  expect_near(rows$time[rows$state %in% c("dead", -99)], ends / 365.25, 1e-9)
  expect_equal(nrow(rows), 563 + 2 * 160)
  expect_equal(convert(0, since = "doBase", unit = "days")$time, rows$time * 365.25)
  expect_s3_class(convert()$time, "Date")
  expect_error(convert(unit = "years"), "`since`")
  expect_error(convert(since = doCVD1), "is missing for")
  fit <- splinemsm(time ~ allo, rows, id, state, TRUE, transitions = state_pairs(rows)$transitions)
  expect_true(fit$converged)
})

test_that("the pairs of states are msm's, and suggest its model of cav", {
  skip_if_not_installed("msm")
  pairs <- state_pairs(msm::cav[2846:1, ], PTNUM, years)
  expect_equal(c(pairs$counts), c(msm::statetable.msm(state, PTNUM, msm::cav)))
  expect_equal(pairs$transitions, c("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4"))
  expect_output(print(pairs), "transitions = c(\"1->2\", ", fixed = TRUE)
  censored <- data.frame(id = 1, time = 1:3, state = c("not well", "-99", "dead"))
  expect_equal(state_pairs(censored)$transitions, "not well->dead")
})

test_that("the pairs of states do not depend on the order of rows at one time", {
  withr::local_seed(1)
  rates <- list("well->ill" = 0.3, "well->dead" = 0.05, "ill->dead" = 0.8)
  paths <- simulate_panel(rates, c(0, 8), 300, exact = TRUE)
  stored <- shuffle_rows(transform(paths, time = ceiling(time)))
  expect_equal(state_pairs(stored), state_pairs(paths))
})

test_that("competing risks share a status, and no event is guessed", {
  people <- data.frame(patient = 1:3, end = 1:3, how = c("Alive", "Dead: cancer", "Dead: other"))
  cause <- function(...) c(time = "end", status = "how", ...)
  run <- function(...) visits_from_columns(people, patient, list(alive = 0, ...), TRUE)
  rows <- expect_silent(run(
    cancer = cause(event = "Dead: cancer"),
    other = cause(event = "Dead: other")
  ))
  expect_equal(as.character(rows$state[rows$time > 0]), c("alive", "cancer", "other"))
  expect_warning(run(cancer = cause(event = "Dead: cancer")), "other\" are taken as censored")
  expect_error(run(dead = cause()), "event = )", fixed = TRUE)
  expect_equal(state_pairs(rows), state_pairs(rows, patient))
})

test_that("two events at one time are counted, as they may be a composite endpoint", {
  people <- data.frame(
    id = 1:3,
    dfs = c(2, 3, 4),
    event = c(1, 1, 0),
    os = c(2, 5, 4),
    died = c(1, 1, 0)
  )
  times <- list(
    free = 0,
    relapse = c(time = "dfs", status = "event"),
    dead = c(time = "os", status = "died")
  )
  expect_message(
    visits_from_columns(people, id, times, exact = TRUE),
    '1 subject, such as 1, reached "relapse" and "dead" at the same time'
  )
  expect_no_message(visits_from_columns(people[-1, ], id, times, exact = TRUE))
})
