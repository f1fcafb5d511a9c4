as_spells <- function(paths) {
  later <- which(duplicated(paths$id))
  spells <- data.frame(
    id = paths$id[later],
    start = paths$time[later - 1],
    stop = paths$time[later]
  )
  cbind(spells, from = paths$state[later - 1], to = paths$state[later])
}

convert <- function(spells, ...) {
  suppressMessages(visits_from_spells(spells, "id", "start", "stop", "from", "to", ...))
}

test_that("spells as people store them give the true rates, in any order", {
  withr::local_seed(1)
  truth <- list("well->ill" = 0.4, "well->dead" = 0.05, "ill->well" = 0.6, "ill->dead" = 0.2)
  paths <- simulate_panel(truth, function(i) c(0, runif(1, 1, 8)), 3000, exact = TRUE)
  spells <- as_spells(transform(paths, time = round(24 * time) / 24, state = as.character(state)))
  spells$id <- paste0("p", spells$id)
  expected <- convert(spells)
  stored <- transform(
    spells,
    id = paste0(id, sample(c("", " "), length(id), TRUE)),
    to = ifelse(to == from, sample(c("censored", "Censored."), length(to), TRUE), to)
  )
  stored$id[!duplicated(spells$id)] <- unique(spells$id)
  stored <- shuffle_rows(rbind(stored, NA, list("", NA, NA, "", "")))
  for (censor in list(NULL, "censored")) {
    expect_warning(rows <- convert(stored, censor), "Censored.", class = "splinemsm_warning_values")
    expect_equal(rows, expected)
  }
  expect_true_rates(rows, truth, living.exact = "exact")
})

test_that("spells of no length are joined by their states", {
  withr::local_seed(1)
  states <- c(2, 3, 1, 3, 2, 1, 1)
  paths <- data.frame(id = 1, time = c(0, 0, 2, 2, 2, 2, 5), state = states)
  for (i in 1:10) {
    expect_equal(convert(shuffle_rows(as_spells(paths)))[1:3], paths)
  }
})

test_that("without `from`, moves at one time need their rows in order", {
  spells <- data.frame(id = 1, start = c(0, 2, 2), stop = 2, to = c("a", "c", "b"))
  run <- function(spells) visits_from_spells(spells, id, start, stop, to = to)
  expect_equal(as.character(run(spells)$state), c("(s0)", "a", "c", "b"))
  expect_error(run(spells[3:1, ]), "either order", class = "splinemsm_error_data")
})

test_that("mstate's status is read as a flag, and errors give the user's rows", {
  long <- data.frame(id = 1, from = 1, to = 2:3, Tstart = 0, Tstop = 2, status = c("no", "yes"))
  expect_equal(visits_from_spells(long)$state, c(1, 3))
  expect_error(visits_from_spells(transform(long, status = c(0, 2))), "row 2")
  spells <- data.frame(id = c(NA, 1), start = c(NA, 2), stop = c(NA, 1), from = c(NA, 1), to = NA)
  expect_error(convert(spells), "stops before.*row 2")
})

test_that("whole times with long stays get no message, even if a spell is missing", {
  withr::local_seed(1)
  stays <- matrix(4 + rpois(900, 4), 3)
  paths <- data.frame(
    id = rep(1:300, each = 4),
    time = c(rbind(0, apply(stays, 2, cumsum))),
    state = 1:4
  )
  moves <- c("1->2", "2->3", "3->4")
  run <- function(rows) splinemsm(time ~ 1, rows, id, state, FALSE, moves, living.exact = exact)
  expect_silent(run(convert(as_spells(paths)[-2, ])))
  short <- transform(paths, time = round(time / 4))
  stay <- signif(min(tapply(diff(short$time), short$state[-1200], mean)[1:3]), 2)
  expect_match(capture_messages(run(convert(as_spells(short)))), paste("only", stay), all = FALSE)
})

test_that("an event that repeats the one before is no move, with a message", {
  spells <- data.frame(id = 1, start = 0:2, stop = 1:3, to = c("admitted", "admitted", "censor"))
  expect_message(
    visits_from_spells(spells, id, start, stop, to = to),
    "In 1 spell the event is the same"
  )
  expect_no_message(visits_from_spells(spells[-2, ], id, start, stop, to = to))
})
