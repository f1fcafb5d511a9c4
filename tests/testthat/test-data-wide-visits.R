truth <- list("1->2" = 0.25, "1->3" = 0.03, "2->3" = 0.4)
panel <- simulate_panel(truth, 0:4 * 2, 3000, seed = 4)
seen <- subset(panel, state != 3)
people <- data.frame(id = 1:3000, end = 8)
people$died <- with(subset(panel, state == 3), time[match(people$id, id)])
dead <- list("3" = c(time = "died", otherwise = "end"))
convert <- function(people, seen, ...) visits_from_columns(people, id, dead, visits = seen, ...)
expected <- convert(people, seen)

test_that("visits and deaths give the true rates, however the two tables are stored", {
  withr::local_seed(1)
  expect_true_rates(expected, truth, TRUE)
  expect_equal(expect_silent(convert(shuffle_rows(people), shuffle_rows(seen))), expected)
  (rows <- convert(rbind(NA, people, NA), rbind(seen, NA))) |>
    expect_message("1 empty") |>
    expect_message("2 empty")
  expect_equal(rows, expected)
  for (form in c("%04d", " %d", "%d.0")) {
    stored <- shuffle_rows(transform(seen, id = sprintf(form, id)))
    expect_message(rows <- convert(people, stored), "written differently")
    rows <- transform(rows, id = as.numeric(id))
    expect_equal(rows[order(rows$id), ], expected, ignore_attr = TRUE)
  }
})

test_that("ids in one table are counted, and those with two readings are refused", {
  said <- capture_messages(convert(people[-(1:3), ], subset(seen, id != 7)))
  expect_match(said, "1 subject only in `data`.*3 subjects only in `visits`", all = FALSE)
  named <- function(data) transform(data, id = paste0("p", id))
  expect_error(
    convert(transform(named(people), id = replace(id, 5, "P5")), named(seen)),
    "\"P5\" of `data` and \"p5\" of `visits`"
  )
  expect_error(convert(people, transform(seen, id = replace(id, 1, "01"))), "\"01\" or \"1\"")
})

test_that("a timed death says nothing of the state before it", {
  expect_message(rows <- convert(people, seen, exact = "3"), "`death = \"3\"`")
  expect_equal(rows, expected)
  # The same study, with a column for each of the visits that matter.
  at <- function(state, pick) c(tapply(seen$time, list(seen$id, seen$state), pick)[, state])
  wide <- cbind(people, well = at("1", max), ill = at("2", min))
  times <- c(list("1" = 0, "1" = "well", "2" = "ill"), dead)
  rows <- suppressMessages(visits_from_columns(wide, id, times, exact = "3"))
  fit <- function(rows) {
    splinemsm(time ~ 1, rows, id, state, TRUE, names(truth), living.exact = exact, prior = "none")
  }
  expect_same_fit(fit(rows), fit(expected))
})

test_that("a timed illness among untimed states is named, and the remedy gives the true rates", {
  truth <- list("1->2" = 0.3, "1->3" = 0.05, "2->3" = 0.4, "3->4" = 0.3)
  paths <- simulate_panel(truth, 0:4 * 2, 3000, exact = TRUE, seed = 1)
  entry <- function(to) with(subset(paths, state == to), time[match(1:3000, id)])
  people <- data.frame(id = 1:3000, stroke = entry(3), died = entry(4), end = 8)
  seen <- subset(paths, time %% 2 == 0, 1:3)
  seen <- subset(seen, state < 3)
  times <- list("3" = "stroke", "4" = c(time = "died", otherwise = "end"))
  run <- function(times) suppressMessages(visits_from_columns(people, id, times, TRUE, seen))
  expect_warning(run(times), "nobody moved to \"2\" unseen", class = "splinemsm_warning_exact")
  rows <- suppressMessages(visits_from_columns(people, id, c("-98" = "stroke", times), 3:4, seen))
  codes <- list("-98" = 1:2, "-99" = 1:3)
  expect_true_rates(rows, truth, TRUE, living.exact = "exact", cens.state = codes)
})

test_that("timed events with statuses as people type them give the true rates", {
  withr::local_seed(1)
  paths <- simulate_panel(truth, function(i) c(0, runif(1, 1, 8)), 3000, exact = TRUE)
  last <- paths[!duplicated(paths$id, fromLast = TRUE), ]
  typed <- sample(c("dead", "Dead", "dead.", " DEAD"), 3000, TRUE)
  people <- data.frame(
    id = last$id,
    end = last$time,
    status = ifelse(last$state == 3, typed, "alive")
  )
  people$ill <- with(subset(paths, state == 2), time[match(people$id, id)])
  times <- list("1" = 0, "2" = "ill", "3" = c(time = "end", status = "status", event = "dead"))
  run <- function(people, ...) visits_from_columns(people, id, times, TRUE, ...)
  expect_message(rows <- run(shuffle_rows(people)), "\"dead.\"", class = "splinemsm_message_status")
  expect_equal(rows, paths, ignore_attr = TRUE)
  expect_true_rates(rows, truth, TRUE, living.exact = "exact")
  # Visits that show nothing new leave the ends of follow-up watched.
  first <- suppressMessages(run(people, visits = subset(paths, time == 0, 1:3)))
  expect_equal(first, rows)
  blank <- data.frame(
    id = people$id,
    time = rep(c(0, 1e-6), each = 3000),
    state = rep(c(1, NA), each = 3000)
  )
  expect_equal(na.omit(suppressMessages(run(people, visits = blank))), rows, ignore_attr = TRUE)
  for (slip in c("daed", "died", "deceased", "?")) {
    expect_warning(run(transform(people, status = replace(status, 1, slip))), slip, fixed = TRUE)
  }
  expect_message(alive <- run(subset(people, status == "alive")), "no status is \"dead\"")
  expect_equal(alive, subset(rows, !id %in% id[state == 3]), ignore_attr = TRUE)
})

test_that("a table of deaths may be empty, and times are checked as in a fit", {
  none <- suppressMessages(visits_from_columns(people[0, ], id, list("3" = "died"), visits = seen))
  expect_equal(none[1:3], seen, ignore_attr = TRUE)
  expect_equal(
    convert(transform(people, died = ""), seen),
    convert(transform(people, died = NA), seen)
  )
  expect_error(convert(transform(people, end = replace(end, 9, "8,5")), seen), "row 9.*decimal")
  expect_error(convert(transform(people, end = 20200131), seen), "dates written as numbers")
  expect_warning(convert(transform(people, died = replace(died, 1, 999)), seen, unit = 12), "999")
})

test_that("a value at a visit does not go back in time", {
  withr::local_seed(1)
  people <- data.frame(id = 1:2000, end = rexp(2000, 0.3), died = TRUE, start = rexp(2000, 0.3))
  starts <- with(subset(people, start < end), data.frame(id, time = start, treated = 1))
  run <- function(people, visits) {
    times <- list(alive = 0, dead = c(time = "end", status = "died"))
    visits_from_columns(people, id, times, visits = visits, state = NULL)
  }
  quietly <- function(...) suppressMessages(run(...))
  # Neither one visit, nor a value that all visits share, shows that a column is fixed.
  again <- transform(starts, time = (time + people$end[id]) / 2)
  for (visits in list(starts, transform(starts, treated = id %% 2), rbind(starts, again))) {
    expect_match(capture_messages(rows <- run(people, visits)), "`treated` must be NA", all = FALSE)
    expect_equal(rows$treated[rows$time == 0], rep(NA_real_, 2000))
  }
  rows <- quietly(transform(people, treated = 0), starts)
  expect_equal(rows$treated, 1 * (rows$time >= rows$start))
  fit <- without_advice(splinemsm(
    time ~ treated,
    rows,
    id,
    state,
    TRUE,
    "alive->dead",
    prior = "none"
  ))
  rates <- with(people, {
    c(sum(start > end) / sum(pmin(start, end)), sum(start < end) / sum(pmax(end - start, 0)))
  })
  expect_near(coef(fit)[[2]], diff(log(rates)), 1e-5)

  doses <- rbind(transform(starts, treated = "low"), transform(again, treated = "high"))
  rows <- quietly(transform(people, treated = "none"), transform(doses, treated = factor(treated)))
  expect_equal(rows$treated %in% "none", rows$time < rows$start)
  expect_warning(quietly(transform(people, treated = 0), doses), "Code them alike")

  sexes <- transform(rbind(starts, again), sex = id %% 2, treated = NULL)
  for (table in list(people, transform(people, sex = ifelse(id > 1000, id %% 2, NA)))) {
    expect_match(capture_messages(rows <- run(table, sexes)), "differ in `sex`", all = FALSE)
    expect_equal(rows$sex[rows$id %in% sexes$id], rows$id[rows$id %in% sexes$id] %% 2)
  }
})
