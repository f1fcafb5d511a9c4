quietly <- function(...) suppressMessages(visits_from_columns(...))
fit_rows <- function(f, rows, death, transitions, ...) {
  without_advice(splinemsm(f, rows, "id", "state", death, transitions, prior = "none", ...))
}

people <- data.frame(id = 1:3, end = c(6, 5, 6), died = c(0, 1, 0), dose = 0)
seen <- data.frame(id = rep(1:3, each = 2), time = c(0, 4), state = c(1, 2), age = 61:66)
dead <- list("3" = c(time = "end", status = "died"))
join <- function(changes, data = people, visits = seen, ...) {
  visits_from_columns(data, "id", dead, visits = visits, changes = changes, ...)
}
doses <- data.frame(id = c(1, 1, 2), time = c(1, 4, 4.5), dose = c(10, 20, 5))

test_that("a change adds a row on which nothing is seen, or joins the row at its time", {
  expected <- data.frame(
    id = rep(1:3, c(4, 4, 3)),
    time = c(0, 1, 4, 6, 0, 4, 4.5, 5, 0, 4, 6),
    state = c(1, -100, 2, -99, 1, 2, -100, 3, 1, 2, -99),
    exact = FALSE,
    dose = c(0, 10, 20, 20, 0, 0, 5, 5, 0, 0, 0),
    age = c(61, NA, 62, NA, 63, 64, NA, NA, 65, 66, NA)
  )
  expect_equal(expect_silent(join(doses)), expected)
  expect_equal(join(doses[c(3, 2, 1, 1), ]), expected)
  expect_equal(join(list(doses[1, ], doses[-1, ])), expected)
  expect_equal(join(transform(doses, time = time * (1 + 2e-16))), expected)
  expect_equal(join(doses[0, ]), join(NULL))
  late <- rbind(doses, data.frame(id = 2:3, time = c(7, 9), dose = 1))
  expect_message(expect_equal(join(late), expected), "2 changes came at or after the end")
  expect_message(expect_equal(join(rbind(doses, c(3, NA, 1))), expected), "no time: 4")
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  expect_equal(join(tibble::as_tibble(doses)), expected)
  expect_equal(join(data.table::as.data.table(doses)), expected)
})

test_that("with exact times, the fit is Poisson regression on the rows of tmerge()", {
  skip_if_not_installed("survival")
  patients <- transform(survival::jasa, id = seq_along(age), graft = 0)
  patients <- subset(patients, futime > 0, c(id, futime, fustat, wait.time, age, graft))
  # Some have a graft at entry, and one dies on the day of it.
  grafts <- na.omit(with(patients, data.frame(id, time = wait.time, graft = 1)))
  spells <- survival::tmerge(patients[c("id", "age")], patients, id, died = event(futime, fustat))
  spells <- survival::tmerge(spells, grafts, id, graft = tdc(time))
  expected <- glm(died ~ graft + age + offset(log(tstop - tstart)), poisson, spells)
  times <- list(alive = 0, dead = c(time = "futime", status = "fustat"))
  for (exact in c(TRUE, FALSE)) {
    rows <- quietly(patients, id, times, exact, changes = grafts)
    fit <- fit_rows(time ~ graft + age, rows, !exact, "alive->dead", living.exact = "exact")
    expect_near(coef(fit), coef(expected), 1e-5)
    expect_near(vcov(fit), vcov(expected), 1e-5)
  }
})

test_that("changes tied with timed moves and with visits act only after them", {
  skip_if_not_installed("survival")
  withr::local_seed(1)
  n <- 300
  wide <- data.frame(id = 1:n, ill = sample(9, n, TRUE), end = sample(2:9, n, TRUE), x = 0)
  wide <- transform(wide, ill = ifelse(ill < end, ill, NA), died = rbinom(n, 1, 0.6))
  changes <- unique(data.frame(id = sample(n, 700, TRUE), time = sample(0:9, 700, TRUE)))
  changes$x <- rbinom(nrow(changes), 1, 0.5)
  spells <- survival::tmerge(
    wide[c("id", "end")],
    wide,
    id,
    died = event(end, died),
    onset = event(ill)
  )
  spells <- survival::tmerge(spells, wide, id, is_ill = tdc(ill))
  spells <- survival::tmerge(spells, changes, id, x = tdc(time, x, 0))
  rate <- function(y, state) {
    coef(glm(
      spells[[y]] ~ x + offset(log(tstop - tstart)),
      poisson,
      spells,
      subset = is_ill == state
    ))
  }
  expected <- c(rate("onset", 0), rate("died", 0), rate("died", 1))
  times <- list("1" = 0, "2" = "ill", "3" = c(time = "end", status = "died"))
  fit <- function(rows) {
    fit_rows(time ~ x, rows, TRUE, c("1->2", "1->3", "2->3"), living.exact = "exact")
  }
  rows <- quietly(wide, id, times, TRUE, changes = changes)
  expect_near(coef(fit(rows)), expected, 1e-5)
  expect_near(coef(fit(shuffle_rows(rows))), expected, 1e-5)

  # With a visit just before each move, a tied change acts as one a moment later does.
  visits <- rbind(
    data.frame(id = wide$id, time = wide$ill, state = 1),
    data.frame(id = wide$id, time = wide$end, state = 2 - is.na(wide$ill))
  )
  rows <- quietly(wide, id, times, TRUE, visits, changes = changes)
  expect_true(any(rows$state == -100 & duplicated(rows[c("id", "time")])))
  later <- transform(changes, time = time + 1e-7)
  expected <- fit(quietly(wide, id, times, TRUE, visits, changes = later))
  expect_same_fit(fit(rows), expected, 1e-4)
  expect_same_fit(fit(shuffle_rows(rows)), expected, 1e-4)
})

# State 3 is absorbing but seen only at visits, which go on after it. State 4 is a timed death.
moves <- c("1->2", "1->3", "1->4", "2->1", "2->3", "2->4")
panel <- withr::with_seed(2, {
  rates <- as.list(setNames(c(0.3, 0.1, 0.08, 0.2, 0.2, 0.15), moves))
  rows <- simulate_panel(rates, 0:3 * 2, 120, death = 4)[1:3]
  rbind(rows, transform(subset(rows, state == 3), time = time + 1))
})
switches <- withr::with_seed(3, {
  data.frame(id = rep(1:120, 3), time = runif(360, -1, 7), x = round(rnorm(360), 1))
})
switched <- quietly(transform(panel, x = 0), id, changes = switches)

test_that("with panel data, the likelihood is a product of matrix exponentials", {
  skip_if_not_installed("expm")
  fit <- fit_rows(time ~ x, switched, 4, moves)
  generator <- function(x) as_generator(exp(c(1, x) %*% matrix(coef(fit), 2)), moves)
  total <- 0
  for (own in split(panel, panel$id)) {
    own <- own[order(own$time), ]
    changes <- switches[switches$id == own$id[1], ]
    changes <- changes[order(changes$time), ]
    for (k in seq_len(nrow(own))[-1]) {
      ends <- own$time[k - 1:0]
      cuts <- sort(c(ends, changes$time[changes$time > ends[1] & changes$time < ends[2]]))
      p <- diag(4)
      for (j in seq_along(cuts)[-1]) {
        q <- generator(tail(c(0, changes$x[changes$time <= cuts[j - 1]]), 1))
        p <- p %*% expm::expm(q * (cuts[j] - cuts[j - 1]))
      }
      total <- total + log((if (own$state[k] == 4) p %*% q else p)[own$state[k - 1], own$state[k]])
    }
  }
  expect_near(fit$logLik, total, 1e-7)
  expect_near(logLik(fit, switched), total, 1e-7)
})

test_that("the added rows change no fit that does not use their covariates", {
  expect_same <- function(...) {
    fits <- lapply(list(switched, panel), function(rows) fit_rows(time ~ 1, rows, 4, moves, ...))
    expect_same_fit(fits[[1]], fits[[2]], 1e-4)
    fits
  }
  expect_same(misclass = list("1->2" = 0.1))
  expect_same(cens.state = NULL)
  fits <- expect_same()
  shares <- lapply(fits, function(fit) numbers_in(prevalence(fit, c(2, 3))))
  expect_equal(shares[[1]], shares[[2]], tolerance = 1e-4)
  # A simulated absorption is seen at the next visit, and not lost on a row before it.
  again <- simulate(fits[[1]], seed = 1)
  expect_true(-100 %in% again$state)
  expect_false(-100 %in% again$state[!duplicated(again$id, fromLast = TRUE)])
})

test_that("the added rows are no unplanned visits, and hide no timed move", {
  withr::local_seed(1)
  truth <- list("1->2" = 0.25, "1->3" = 0.05, "2->3" = 0.15)
  changes <- data.frame(id = 1:150, time = runif(150, 0, 6), x = 1)
  for (exact in c(FALSE, TRUE)) {
    clinic <- simulate_panel(
      truth,
      0:3 * 2,
      150,
      unplanned = list("1" = 0.3, "2" = 1),
      exact = exact
    )
    clinic$exact <- exact
    rows <- quietly(transform(clinic, x = 0), id, changes = changes)
    for (planned in list("planned", NULL)) {
      fits <- lapply(list(rows, clinic), function(rows) {
        visits <- visit_process(planned = planned)
        fit_rows(time ~ 1, rows, TRUE, names(truth), visits = visits, living.exact = "exact")
      })
      expect_same_fit(fits[[1]], fits[[2]], 1e-4)
      expect_true(-100 %in% simulate(fits[[1]])$state)
    }
  }
})

test_that("a measurement is not repeated on an added row", {
  withr::local_seed(1)
  marked <- transform(panel, y = ifelse(state < 4, rnorm(nrow(panel), state), NA), x = 0)
  rows <- quietly(marked, id, changes = switches)
  expect_equal(sort(rows$y), sort(marked$y))
  # Nor is one that was copied there read.
  rows$y[rows$state == -100] <- 9
  fits <- lapply(list(rows, marked), fit_rows, f = time ~ 1, 4, moves, outcome = y ~ 1)
  expect_same_fit(fits[[1]], fits[[2]], 1e-4)
})

test_that("a fit never starts from an added row", {
  rows <- transform(switched, x = replace(x, !duplicated(id) & id <= 60, NA))
  used <- model.frame(fit_rows(time ~ x, rows, 4, moves))
  expect_false(-100 %in% used$state[!duplicated(used$id)])
})

test_that("random tables give the rows of a loop over subjects", {
  withr::local_seed(4)
  draw <- function(n, times) {
    unique(data.frame(id = sample(8, n, TRUE), time = sample(times, n, TRUE)))
  }
  for (round in 1:25) {
    visits <- transform(draw(25, 0:8), state = 1, y = seq_along(id))
    changes <- draw(30, -2:20 / 2)
    changes$a <- sample(c(1:3, NA), nrow(changes), TRUE)
    changes$b <- sample(c("u", "v", NA), nrow(changes), TRUE)
    wide <- data.frame(id = 1:8, a = -(1:8), b = "w")
    expected <- lapply(split(visits, visits$id), function(own) {
      mine <- changes[changes$id == own$id[1] & !(is.na(changes$a) & is.na(changes$b)), ]
      mine <- mine[order(mine$time), ]
      time <- sort(union(
        own$time,
        mine$time[mine$time > min(own$time) & mine$time < max(own$time)]
      ))
      held <- function(name) {
        sapply(time, function(t) {
          tail(na.omit(c(wide[own$id[1], name], mine[mine$time <= t, name])), 1)
        })
      }
      state <- ifelse(time %in% own$time, 1, -100)
      y <- own$y[match(time, own$time)]
      data.frame(id = own$id[1], time, state, exact = FALSE, a = held("a"), b = held("b"), y)
    })
    rows <- quietly(wide, id, list(), visits = visits, changes = changes)
    expect_equal(rows, do.call(rbind, expected), ignore_attr = TRUE)
  }
})

test_that("a change at a visit with no state says nothing of the state either", {
  rows <- join(doses, visits = transform(seen, state = replace(state, 2, NA)))
  expect_equal(rows$state[1:5], c(1, -100, NA, -100, -99))
  expect_equal(rows$dose[1:5], c(0, 10, 10, 20, 20))
})

test_that("the value at entry is never guessed", {
  expect_error(join(doses, people[1:3]), "`dose` has no value at entry for 3 subjects: 1, 2, 3")
  early <- data.frame(id = c(1, 1:3), time = c(-2, -1, 0, 0), dose = 4:1)
  for (data in list(people, people[1:3])) {
    expect_equal(join(early, data)$dose, rep(3:1, each = 3))
  }
  unknown <- transform(people, dose = c(NA, 0, 0))
  expect_message(rows <- join(doses, unknown), "no value at entry for 1 subject: 1")
  expect_equal(rows$dose[1:2], c(NA, 10))
})

test_that("a covariate of the visits too holds until the next value in either", {
  both <- transform(seen, dose = c(1, NA, 2, 3, 4, 4))
  expect_message(rows <- join(doses, people[1:3], both), "Both `visits` and `changes`")
  expect_equal(rows$dose, c(1, 10, 20, 20, 2, 3, 5, 5, 4, 4, 4))
  tied <- suppressMessages(join(doses[1, ], transform(people, end = 4), both))
  expect_equal(tied$dose[tied$id == 2], c(2, 3, 3))
  both$dose[2] <- 7
  expect_message(join(doses[-2, ], visits = both), "On 1 visit, such as row 2, it differs")
  expect_error(join(doses, visits = both), "\"20\" on row 2 of `changes`, and \"7\" on row 2")
  expect_error(join(doses[-2, ], visits = transform(seen, dose = 0)), "would undo its changes")
})

test_that("covariates keep their classes and levels", {
  changed <- function(before, after) {
    join(transform(doses, dose = after), transform(people, dose = before))$dose[1:3]
  }
  grades <- ordered(c("low", "high", "low"), c("none", "low", "high"))
  expect_identical(changed("none", grades), ordered(levels(grades), levels(grades)))
  expect_identical(
    changed("z", factor(c("b", "a", "a"))),
    factor(c("z", "b", "a"), c("z", "a", "b"))
  )
  expect_identical(changed("z", c("b", "", "a")), c("z", "b", "b"))
  expect_identical(changed(FALSE, TRUE), c(FALSE, TRUE, TRUE))
  day <- as.Date("2020-01-01")
  expect_identical(changed(day, day + 1:3), day + 0:2)
  expect_identical(suppressMessages(changed(NA, day + 1:3)), day + c(NA, 1:2))
  days <- function(x) as.difftime(x, units = "days")
  expect_equal(changed(days(1), as.difftime(1:3, units = "weeks")), days(c(1, 7, 14)))
  coded <- function(x, ...) structure(x, label = "Dose", labels = c(...))
  labels <- function(...) {
    attributes(
      join(
        replace(doses, 3, list(coded(1:3, ...))),
        replace(people, 4, list(coded(rep(0, 3), no = 0)))
      )$dose
    )
  }
  expect_mapequal(labels(low = 1), list(label = "Dose", labels = c(no = 0, low = 1)))
  expect_error(labels(low = 0), "different labels")
  expect_error(changed("nil", grades), "is ordered")
  expect_error(changed(0, grades), "numeric in `data` but ordered in `changes`")
})

test_that("times of changes are read as those of visits are", {
  born <- as.Date("2020-01-01") + 1:3
  dated <- function(table) transform(table, day = born[id] + 14 * time, time = NULL)
  data <- transform(people, born = born, end = born + 14 * end)
  rows <- visits_from_columns(
    data,
    id,
    dead,
    FALSE,
    dated(seen),
    born,
    day,
    state,
    "weeks",
    dated(doses)
  )
  expect_equal(rows[names(rows) != "born"], transform(join(doses), time = 2 * time))
  expect_error(join(transform(doses, time = born)), "all numbers, or all dates")
})

test_that("ids are matched across types, and unknown ones are reported", {
  for (ids in list(c("1", "1", "2"), factor(c(1, 1, 2), 2:1), c("01", "01", "02"))) {
    expect_equal(suppressMessages(join(transform(doses, id = ids))), join(doses))
  }
  expect_message(rows <- join(rbind(doses, c(9, 1, 1))), "\"9\", is that of no subject: 4")
  expect_equal(rows, join(doses))
  expect_error(join(transform(doses, id = 7:9)), "No `id` of `changes`")
  expect_error(join(transform(doses, id = c(1, NA, 2))), "row 2: no id")
  named <- function(table) transform(table, id = letters[id])
  slip <- transform(doses, id = c("a", "a", "B"))
  expect_error(join(slip, named(people), named(seen)), "\"B\" on row 3 .* subject \"b\"")
})

test_that("tables that cannot be read are refused", {
  expect_error(join(rbind(doses, c(1, 1, 11))), "subject 1: \"10\" on row 1 .* \"11\" on row 4")
  expect_error(join(list(doses, transform(doses, dose = 5))), "of `changes[[2]]`", fixed = TRUE)
  expect_error(join(doses[1:2]), "only an id and a time")
  expect_error(join(doses[-2]), "`changes` has no column `time`")
  expect_error(join(transform(doses, state = 1)), "`state` holds times or states")
  expect_error(join("dose"), "must be a data frame")
})

test_that("`times` may be empty only beside visits or changes", {
  rows <- visits_from_columns(people, id, visits = seen)
  expect_equal(rows[names(seen)], seen)
  expect_equal(visits_from_columns(people, id, NULL, visits = seen), rows)
  alone <- visits_from_columns(transform(seen, dose = 0), id, list(), changes = doses[1, ])
  expect_equal(alone$dose, c(0, 10, 10, 0, 0, 0, 0))
  expect_error(visits_from_columns(people, id, changes = doses), "must be a table of visits")
  expect_error(visits_from_columns(people, id), "needed: `times`")
  expect_error(visits_from_columns(people, id, list()), "`times` must be a list")
})

test_that("counts of pairs pass over the rows of changes", {
  visits <- subset(IDM_cav, PTNUM < 100100)
  added <- transform(subset(visits, years > 0), years = years - 1e-3, state = -100)
  both <- rbind(visits, added)
  pairs <- function(data) state_pairs(data, PTNUM, years, state)
  expect_equal(pairs(both), pairs(visits))
  withr::local_pdf(NULL)
  drawn <- function(data) plot(best_cav(years ~ 1, data), "states")
  expect_equal(drawn(both), drawn(visits))
})
