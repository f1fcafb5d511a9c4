skip_if_not_installed("survival")

# Moves over time at risk in each state, which are the estimates for constant intensities.
fit_rates <- function(visits, moves, ...) {
  exp(coef(fmsm(
    time ~ 1,
    visits,
    "id",
    "state",
    FALSE,
    living.exact = "exact",
    transitions = moves,
    ...
  )))
}

test_that("tmerge()'s spells give the right rates, with or without `from`", {
  cohort <- survival::mgus2
  spells <- survival::tmerge(
    cohort[c("id", "sex")],
    cohort,
    id,
    death = event(futime, death),
    pcm = event(ptime, pstat)
  )
  spells <- subset(
    survival::tmerge(spells, spells, id, ill = cumtdc(tstart)),
    !(death & pcm) & !id %in% id[death & pcm]
  )
  spells$event <- factor(spells$pcm + 2 * spells$death, 0:2, c("censor", "pcm", "death"))
  spells$istate <- c("(s0)", "pcm")[spells$ill]
  visits <- expect_silent(visits_from_spells(spells, id, tstart, tstop, istate, event))
  expect_equal(names(visits)[1:5], c("id", "time", "state", "exact", "sex"))
  moves <- table(spells$istate, spells$event)
  at_risk <- tapply(spells$tstop - spells$tstart, spells$istate, sum)
  expected <- c(moves[1, 2:3] / at_risk[1], moves[2, 3] / at_risk[2])
  expect_near(fit_rates(visits, c("(s0)->pcm", "(s0)->death", "pcm->death")), expected, 1e-8)
  expect_equal(visits_from_spells(spells, "id", "tstart", "tstop", to = "event")[1:5], visits[1:5])
})

spells <- data.frame(
  id = c(2, 1, 1, 1, 2),
  start = c(0, 0, 1, 3, 6),
  stop = c(4, 1, 3, 3, 7),
  from = c(1, 1, 1, 2, 2),
  to = c(NA, 1, 2, 3, 3),
  x = 1:5
)

test_that("covariates hold from the start of a spell, and a gap is unobserved", {
  expect_equal(
    visits_from_spells(spells, id, start, stop, from, to),
    data.frame(
      id = rep(1:2, each = 4),
      time = c(0, 1, 3, 3, 0, 4, 6, 7),
      state = c(1, 1, 2, 3, 1, 1, 2, 3),
      exact = c(FALSE, TRUE, TRUE, TRUE, FALSE, TRUE, FALSE, TRUE),
      x = c(2, 3, 4, 4, 1, 1, 5, 5)
    )
  )
  dated <- transform(spells, start = .Date(start), stop = .Date(stop))
  expect_s3_class(visits_from_spells(dated, id, start, stop, from, to)$time, "Date")
})

test_that("a first level is no move only if nothing else says so", {
  run <- function(to, ...) {
    as.character(
      visits_from_spells(
        data.frame(id = 1:2, a = 0, b = 1, s = "well", to),
        id,
        a,
        b,
        s,
        to,
        ...
      )$state
    )
  }
  expect_equal(run(factor(c("dead", NA))), c("well", "dead", "well", "well"))
  expect_message(
    expect_equal(run(factor(c("alive", "dead"))), c("well", "well", "well", "dead")),
    "`censor = NA`"
  )
  expect_equal(run(factor(c("dead", "ill")), censor = NA), c("well", "dead", "well", "ill"))
})

test_that("spells that contradict each other are refused by row", {
  refuses <- function(column, row, value, text) {
    spells[row, column] <- value
    expect_error(
      visits_from_spells(spells, id, start, stop, from, to),
      text,
      class = "splinemsm_error_data"
    )
  }
  refuses("start", 3, 0.5, "overlap.*rows 2 and 3")
  refuses("from", 3, 2, "does not start in.*rows 2 and 3")
  refuses("stop", 1, -1, "stops before.*row 1")
  refuses("stop", 1, NA, "lacks.*row 1")
  refuses("stop", 1, "x", "`stop` is text.*row 1")
})

test_that("mstate's long form is taken as it is", {
  allowed <- matrix(
    c(NA, NA, NA, 1, NA, NA, 2, 3, NA),
    3,
    dimnames = rep(list(c("Tx", "PR", "Dead")), 2)
  )
  long <- data.frame(
    id = c(1, 1, 1, 2, 2, 3, 3),
    from = c(1, 1, 2, 1, 1, 1, 1),
    to = c(2, 3, 3, 2, 3, 2, 3),
    trans = c(1:3, 1:2, 1:2),
    Tstart = c(0, 0, 2, 0, 0, 0, 0),
    Tstop = c(2, 2, 6, 3, 3, 5, 5),
    status = c(1, 0, 1, 0, 1, 0, 0),
    age = c(50, 50, 50, 60, 60, 70, 70),
    age.1 = c(50, 0, 0, 60, 0, 70, 0)
  )
  long <- structure(long, class = c("msdata", "data.frame"), trans = allowed)
  expect_message(visits <- visits_from_spells(long), "`age.1`")
  expect_named(visits, c("id", "time", "state", "exact", "age"))
  for (moves in list(allowed, cav_moves, c("Tx->PR", "Tx->Dead", "PR->Dead"))) {
    expect_near(fit_rates(visits, moves), c(1 / 10, 1 / 10, 1 / 4), 1e-7)
  }
})

test_that("what msprep() returns gives its own rates, as a tibble too", {
  skip_if_not_installed("tibble")
  long <- readRDS(test_path("fixtures", "msprep-mgus2.rds"))
  expected <- with(long, tapply(status, trans, sum) / tapply(time, trans, sum))
  for (data in list(long, tibble::as_tibble(long), as.data.frame(as.list(long)))) {
    visits <- suppressMessages(visits_from_spells(data))
    expect_named(visits, c("pat", "time", "state", "exact", "age", "sex", "age.3"))
    names(visits)[1] <- "id"
    expect_near(fit_rates(visits, cav_moves), expected, 1e-7)
  }
})

test_that("a row for each subject gives rates, with moves on one day too", {
  cohort <- mgus2_times()
  visits <- visits_from_columns(
    cohort,
    id,
    list("1" = 0, "2" = "ill", "3" = "died", "-99" = "seen"),
    exact = TRUE
  )
  well <- sum(cohort$ptime)
  expected <- with(
    cohort,
    c(sum(pstat) / well, sum(death & !pstat) / well, sum(death & pstat) / sum(futime - ptime))
  )
  expect_near(fit_rates(visits, cav_moves), expected, 1e-8)
})

test_that("several columns may hold one state, and only some states be exact", {
  data <- data.frame(id = 1:2, e = 60, l = c(60, 65), r = c(62, NA), time = "a")
  expect_message(
    visits <- visits_from_columns(data, id, list(well = c("e", "l"), ill = "r"), exact = "ill"),
    "`time.1`"
  )
  expect_equal(visits$time, c(60, 62, 60, 65))
  expect_equal(visits$state, factor(c("well", "ill", "well", "well"), c("well", "ill")))
  expect_equal(visits$exact, c(FALSE, TRUE, FALSE, FALSE))
  class <- "splinemsm_error"
  expect_error(
    visits_from_columns(rbind(data, data), id, list(well = "e")),
    "one row",
    class = class
  )
  expect_error(visits_from_columns(data, id, list(well = "f")), "no column `f`", class = class)
  expect_error(visits_from_columns(data, id, list("e")), "named by state", class = class)
  expect_error(
    visits_from_columns(data, id, list(well = "e"), exact = "ill"),
    "`exact`",
    class = class
  )
})

test_that("survival's conventions for no move are followed", {
  states <- function(to, ...) {
    as.character(
      visits_from_spells(data.frame(id = 1:2, a = 0, b = 3:4, to), id, a, b, to = to, ...)$state
    )[c(2, 4)]
  }
  expect_equal(expect_silent(states(c(TRUE, FALSE))), c("TRUE", "(s0)"))
  expect_message(expect_equal(states(2:1), c("2", "(s0)")), "first value")
  expect_equal(expect_silent(states(factor(c("death", "discharge")))), c("death", "discharge"))
  expect_warning(states(factor(c("cure", "transfer"))), "first level", class = "splinemsm_warning")
  expect_equal(states(2:1, censor = NA), c("2", "1"))
  stays <- data.frame(
    id = 1,
    a = 0:2,
    b = 1:3,
    from = c("well", "ill", "ill"),
    to = factor(c("ill", "ill", "alive"))
  )
  expect_message(visits <- visits_from_spells(stays, id, a, b, from, to), "alive")
  expect_equal(levels(visits$state), c("well", "ill"))
})

test_that("tmerge()'s spells and Surv columns give the exact fit", {
  skip_if_not_installed("survival")
  cohort <- subset(survival::mgus2, ptime < futime | pstat == 0)
  cohort$patient <- cohort$id + 100
  moves <- c(sum(cohort$pstat), sum(cohort$death * !cohort$pstat), sum(cohort$death * cohort$pstat))
  rates <- moves / c(rep(sum(cohort$ptime), 2), sum(cohort$futime - cohort$ptime))
  fitted <- function(visits, states) {
    names <- paste0(states[c(1, 1, 2)], "->", states[c(2, 3, 3)])
    exp(coef(splinemsm(
      time ~ 1,
      visits,
      patient,
      state,
      TRUE,
      names,
      living.exact = exact,
      prior = "none"
    )))
  }
  spells <- survival::tmerge(
    cohort[c("patient", "sex")],
    cohort,
    id = patient,
    end = event(futime, 2 * death),
    end = event(ifelse(pstat == 1, ptime, NA))
  )
  for (given in list(spells, tibble::as_tibble(spells))) {
    visits <- visits_from_spells(given, patient, tstart, tstop, to = end)
    expect_near(fitted(visits, c("(s0)", 1, 2)) / rates, 1, 1e-6)
  }
  cohort$pcm <- survival::Surv(cohort$ptime, cohort$pstat)
  cohort$dead <- survival::Surv(cohort$futime, cohort$death)
  visits <- visits_from_columns(cohort, patient, list(mgus = 0, pcm = "pcm", dead = "dead"), TRUE)
  expect_near(fitted(visits, c("mgus", "pcm", "dead")) / rates, 1, 1e-6)
  moves <- c("mgus->pcm", "mgus->dead", "pcm->dead")
  expect_warning(
    splinemsm(time ~ 1, visits, patient, state, TRUE, moves),
    "living.exact = exact",
    class = "splinemsm_warning_exact"
  )
  expect_silent(splinemsm(time ~ 1, visits, patient, state, TRUE, moves, living.exact = NULL))
})

test_that("times that differ by the computer's rounding meet, and dates join date-times", {
  spells <- data.frame(id = 1, a = c(0, 0.3), b = c(0.1 + 0.2, 1), from = 1:2, to = 2:3)
  expect_equal(visits_from_spells(spells, id, a, b, from, to)$state, 1:3)
  both <- data.frame(
    id = 1,
    a = as.Date("2010-01-01"),
    b = as.POSIXct("2010-01-02 06:00", "Asia/Tokyo")
  )
  times <- visits_from_columns(both, id, list(well = "a", ill = "b"))$time
  expect_equal(as.numeric(diff(times), units = "hours"), 30)
  # A visit on the day of death, whose time was computed in another way.
  visits <- data.frame(
    PTNUM = 0,
    years = c(0, 0.3, 0.1 + 0.2),
    state = c(1, 3, 1),
    dage = 1,
    pdiag = 0
  )
  expect_true(best_cav(years ~ 1, rbind(IDM_cav, visits))$converged)
})

test_that("a missing entry and an event after the last contact are reported", {
  people <- data.frame(id = 7:9, entry = c(0, NA, 0), ill = c(1, 2, 6), seen = 5)
  convert <- function(rows) {
    visits_from_columns(people[rows, ], id, list(well = "entry", ill = "ill", "-99" = "seen"))
  }
  expect_silent(convert(1))
  expect_warning(convert(1:2), "such as 8.*first state", class = "splinemsm_warning_times")
  expect_warning(convert(c(1, 3)), "such as 9.*after the last", class = "splinemsm_warning_times")
})
