fit <- fit_patients()
plain <- fit_patients(background = NULL)
# The same model, through the forecasts for a duration.
semi <- suppressMessages(fit_patients(
  list(
    "1->2" = time ~ trt + offset(0 * u),
    "1->3" = time ~ trt,
    "2->3" = time ~ trt + offset(0 * u)
  ),
  duration = "u"
))
semi$coefficients <- coef(fit)
patient <- two_patients[1, ]

rates_of <- function(fit, trt) unname(exp(coef(fit)[c(1, 3, 5)] + coef(fit)[c(2, 4, 6)] * trt))
dying <- function(time, own = patient) population(own$age + time, own$sex, own$year + time)
far <- function(fit, ...) {
  suppressWarnings(predict(fit, ..., from = 1), "splinemsm_warning_extrapolation")
}

test_that("each kind of scenario gives its closed form", {
  b <- unname(coef(plain))
  exits <- sum(rates_of(plain, 1)[1:2])
  untreated <- sum(rates_of(plain, 0)[1:2])
  well <- function(...) {
    point(plain, cbind(patient, hr = 0.6, stop = 1.7), 5, scenario = scenario(...))[1]
  }
  waned <- sum(exp(b[c(1, 3)]) * (3 * expm1(b[c(2, 4)]) / b[c(2, 4)] + 2))
  risk <- population_risk(patient$age, patient$sex, patient$year, 5)
  expect_near(well(list(trt = ~ trt * pmax(0, 1 - time / 3))), exp(-waned), 1e-6)
  expect_near(well(list(trt = ~ trt * (time < stop))), exp(-1.7 * exits - 3.3 * untreated), 1e-8)
  expect_near(well(list(trt = 0)), exp(-5 * untreated), 1e-10)
  expect_near(
    well(multiply = list("1->2" = ~hr)),
    exp(-5 * (exits - 0.4 * rates_of(plain, 1)[1])),
    1e-10
  )
  expect_near(well(add = over_population), exp(-5 * exits - risk), 1e-8)
  expect_near(
    well(multiply = 0, at_least = over_population),
    exp(-5 * rates_of(plain, 1)[1] - risk),
    1e-8
  )
  # In order: the rate of death is twice the untreated one, plus 0.1, until the floor passes that.
  death <- 2 * rates_of(plain, 0)[2] + 0.1
  expect_near(
    well(list(trt = 0), 2, 0.1, ~ 0.2 * time),
    exp(-5 * rates_of(plain, 0)[1] - death^2 / 0.4 - 2.5),
    1e-6
  )
})

test_that("all of them together, with values that change, solve the forward equation", {
  skip_if_not_installed("deSolve")
  all <- scenario(
    set = list(trt = ~ trt * pmax(0, 1 - time / 4)),
    multiply = list("1->2" = ~ ifelse(time < 2.5, 0.7, 1), "2->3:background" = 2),
    add = list("2->3" = ~ 0.01 * time),
    at_least = list("1->3" = ~ 2 * population(age + time, sex, year + time))
  )
  slope <- function(t, y, parameters) {
    excess <- rates_of(fit, max(0, 1 - t / 4)) *
      c(if (t < 2.5) 0.7 else 1, 1, 1) +
      c(0, 0, 0.01 * t)
    excess[2] <- max(excess[2], dying(t))
    flows <- y[c(1, 1, 2)] * (excess + c(0, 1, 2) * dying(t))
    worth <- c(
      y[1] * (0.95 - 0.002 * (patient$age + t)) + y[2] * 0.6 + (1 - y[1] - y[2]) * -0.01 * t,
      flows[1] * 5000 * 1.02^t + (flows[2] + flows[3]) * 100,
      sum(y[1:2] * excess[2:3]),
      sum(y[1:2] * 1:2) * dying(t)
    )
    list(c(-flows[1] - flows[2], flows[1] - flows[3], worth * exp(-0.03 * t)))
  }
  y <- deSolve::lsoda(
    c(1, numeric(5)),
    c(0, 25),
    slope,
    rtol = 1e-10,
    atol = 1e-12,
    hmax = 0.1,
    maxsteps = 1e5
  )[2, -1]
  utility <- list(qaly = list("1" = ~ 0.95 - 0.002 * (age + time), "2" = 0.6, "3" = ~ -0.01 * time))
  costs <- list(cost = list("1->2" = ~ 5000 * 1.02^time, "3" = 100), a = "excess", b = "background")
  for (own in list(list(fit, 1e-5), list(semi, 1e-4))) {
    ask <- function(...) far(own[[1]], patient, 25, scenario = all, n.sim = 0, ...)$estimate
    found <- c(
      ask()[1:2],
      ask(type = "stay", to = utility, discount = 0.03),
      ask(type = "entries", to = costs, discount = 0.03)
    )
    expect_near(found / pmax(y, 1), y / pmax(y, 1), own[[2]])
    expect_near(
      ask(to = utility),
      sum(c(y[1:2], 1 - sum(y[1:2])) * c(0.9 - 0.002 * patient$age, 0.6, -0.25)),
      own[[2]]
    )
  }
})

test_that("intensities are the excess and the background, and no interval goes below that", {
  ask <- function(...) predict(fit, patient, c(1, 4), type = "intensity", ...)
  known <- c(outer(c(0, 1, 1), dying(c(1, 4))))
  expect_near(ask()$estimate, rates_of(fit, 1) + known, 1e-12)
  excess <- ask(exclude = "background")
  expect_near(c(ask()$lower, ask()$upper), c(excess$lower, excess$upper) + known, 1e-6)
  expect_near(ask(exclude = "excess")$estimate[-c(1, 4)], known[-c(1, 4)], 1e-12)
  course <- data.frame(time = c(1, 4), patient, row.names = NULL)
  expect_near(
    Q.pred(fit, course, FALSE)$Q.hist[2, 3, ],
    rates_of(fit, 1)[3] + dying(c(1, 4)),
    1e-12
  )
  expect_near(P.pred(fit, course, FALSE)$P.pred[1, ], point(fit, patient, 4, 1), 1e-6)
})

test_that("net survival times the population's is all survival, which no interval passes", {
  alive <- function(...) far(fit, patient, c(5, 30), to = list(alive = 1:2), ...)
  expected <- exp(-vapply(c(5, 30), population_risk, 1, age = 61.3, sex = "male", year = 2003.6))
  expect_near(alive(exclude = "background")$estimate * expected, alive()$estimate, 1e-7)
  few <- suppressMessages(fit_patients(time ~ time, patient_visits(20, excess = c(0, 0))))
  for (average in c(FALSE, TRUE)) {
    years <- function(...) {
      far(few, two_patients, Inf, type = "stay", to = list(alive = 1:2), average = average, ...)
    }
    expect_true(all(years()$upper <= years(exclude = "excess")$estimate * (1 + 1e-5)))
    expect_true(all(years()$upper > years()$estimate + 0.1))
  }
})

test_that("the quadrature behind that bound is as accurate as its margin needs", {
  for (known in list(over_population, ~ exp(-10 + 0.09 * (age + time)))) {
    request <- prediction_request(
      plain$model,
      "stay",
      list(alive = 1:2),
      0.02,
      "model",
      scenario(multiply = 0, add = known),
      names(patient)
    )
    times <- c(3, 20, 500)
    pool <- new_profile_set(cbind(time = 0, patient), array(c(1, 0, 0), c(3, 1, 1, 1)))
    asked <- list(plain, request$passes[[1]], pool, function(start) times, new_shares(1))
    found <- do.call(known_bounds, asked)$most / do.call(forecast_mixtures, asked)$estimate
    expect_near(found, 1, 2 * known_bound_error[["share"]])
  }
})

test_that("a life table that is averaged gives what an edge at each jump does", {
  people <- data.frame(trt = 1, age = c(30.2, 64.9, 97.5), sex = "male", year = 2001.4)
  abrupt <- life_table(data.frame(age = c("0-69", "70-74", "75+"), mx = c(0, 0.5, 0.01)))
  hidden <- function(age) abrupt(age)
  for (own in list(list(fit, 1e-6), list(semi, 1e-4))) {
    ask <- function(type, ...) {
      found <- far(
        own[[1]],
        people,
        c(0.3, 7.7, 45),
        type = type,
        to = list(a = 1, b = 2),
        n.sim = 0,
        scenario = scenario(...)
      )
      found$estimate / if (type == "stay") 5 else 1
    }
    for (type in c("probability", "stay")) {
      # A floor is never averaged.
      expect_near(ask(type), ask(type, at_least = 0), own[[2]])
    }
    banded <- ask("stay", add = ~ abrupt(age + time))
    expect_near(banded, ask("stay", add = ~ hidden(age + time)), 10 * own[[2]])
  }
  older <- transform(people, age = age + 0.4)
  expect_near(
    point(fit, people, 5, scenario = scenario(list(age = ~ age + 0.4))),
    point(fit, older, 5),
    1e-5
  )
})

test_that("profiles with their own birthdays give together what they give alone", {
  withr::local_seed(1)
  many <- data.frame(trt = 0:1, age = runif(14, 40, 90), sex = "male", year = runif(14, 2000, 2010))
  many <- many[c(1:14, 3), ]
  ask <- function(rows, ...) {
    utility <- list(qaly = list("1" = ~ 1 - age / 200, "2" = 0.5))
    found <- far(fit, many[rows, ], Inf, type = "stay", to = utility, ...)
    as.matrix(found[c("estimate", "lower", "upper")])
  }
  alone <- t(vapply(1:15, ask, numeric(3)))
  expect_near(ask(1:15), alone, 1e-4)
  # A floor gives each its own edges, and so puts them in several groups.
  expect_near(ask(1:15, scenario = scenario(at_least = 0)), alone, 1e-4)
  expect_near(ask(1:15, average = TRUE)[1], mean(alone[, 1]), 1e-4)
  expect_near(ask(1:15, reference = many[15:1, ])[, 1], alone[, 1] - alone[15:1, 1], 1e-4)
})

test_that("a scenario works with references, histories, draws and passage()", {
  treated <- scenario(multiply = list("1->2" = ~hr))
  arms <- cbind(patient, hr = c(0.5, 1), row.names = NULL)
  years <- function(...) {
    far(fit, ..., times = Inf, type = "stay", to = list(alive = 1:2), scenario = treated)
  }
  draws <- function(...) {
    withr::with_seed(1, years(..., interval = "draws", draws = TRUE, n.sim = 5)$estimate)
  }
  expect_near(draws(arms[1, ], reference = arms[2, ]), -diff(matrix(draws(arms), 2)), 1e-5)
  waits <- passage(fit, arms, 1, 3, scenario = treated, extrapolate = "constant")
  expect_near(
    unlist(waits[c(1, 3), c("estimate", "lower")]),
    unlist(years(arms)[c("estimate", "lower")]),
    1e-3
  )
  seen <- data.frame(id = 1, time = 0:1, state = 1, arms[1, ], row.names = NULL)
  for (own in list(fit, semi)) {
    expect_near(
      predict(own, history = seen, times = 4, scenario = treated, n.sim = 0)$estimate,
      point(fit, arms[1, ], 4, 1, scenario = treated),
      1e-4
    )
  }
})

test_that("a level can be switched, and a duration can be used where it is followed", {
  data <- transform(patient_visits(), arm = factor(trt, labels = c("control", "drug")))
  labelled <- fit_patients(time ~ arm, data)
  switching <- scenario(list(arm = ~ ifelse(time < 2, arm, "control")))
  expect_near(
    point(labelled, cbind(patient, arm = "drug"), 5, scenario = switching),
    point(fit, patient, 5, scenario = scenario(list(trt = ~ trt * (time < 2)))),
    1e-6
  )
  expect_error(point(labelled, times = 5, scenario = scenario(list(arm = ~ time / 5))), "0 or 1")
  rate <- rates_of(fit, 1)[3]
  found <- predict(
    semi,
    cbind(patient, u = 1),
    3,
    0,
    "stay",
    2,
    to = list(a = list("2" = ~u)),
    exclude = "background",
    n.sim = 0,
    scenario = scenario(multiply = list("2->3" = ~u))
  )
  expect_near(found$estimate, (1 - exp(-rate * (4^2 - 1) / 2)) / rate, 1e-5)
  weibull <- fit_patients(
    list("1->2" = time ~ 1, "1->3" = time ~ 1, "2->3" = time ~ u),
    duration = "u"
  )
  expect_error(point(weibull, patient, 3, scenario = scenario(multiply = ~u)), "in state 1")
})

test_that("arms that start in different states are contrasted", {
  ask <- function(...) predict(fit, two_patients, 4, type = "stay", to = list(alive = 1:2), ...)
  each <- matrix(ask(from = 1:2)$estimate, 2)
  found <- ask(from = 1, reference = two_patients, reference_from = 2)
  expect_near(found$estimate, each[1, ] - each[2, ], 1e-6)
  expect_true(all(found$lower > 0 & found$upper > found$estimate))
  mixed <- ask(
    from = 1,
    reference = two_patients,
    reference_from = c("1" = 0.3, "2" = 0.7),
    average = TRUE
  )
  expect_near(mixed$estimate, 0.7 * mean(found$estimate), 1e-6)
  waits <- function(...) passage(plain, patient, to = 3, probs = NULL, ...)$estimate
  expect_near(waits(from = 1, reference = patient, reference_from = 2), -diff(waits()), 1e-4)
})

test_that("holding what was estimated lets known rates and offsets run on", {
  rising <- fit_patients(time ~ time)
  held <- predict(rising, patient, 30, type = "intensity", extrapolate = "constant")$estimate
  expect_near(held, rates_of(rising, 5) + c(0, 1, 1) * dying(30), 1e-12)
  relative <- fit_patients(
    time ~ time + offset(log(population(age + time, sex, year + time))),
    background = NULL
  )
  held <- predict(relative, two_patients, 30, type = "intensity", extrapolate = "constant")$estimate
  expect_near(held, outer(rates_of(relative, 5), dying(30, two_patients)), 1e-10)
})

test_that("an infinite lifetime names the transition, and a life table mends it", {
  falling <- fit_patients(time ~ time, background = NULL)
  falling$coefficients[c(2, 4, 6)] <- c(0.1, 0.1, -0.5)
  years <- function(...) far(falling, patient, Inf, type = "stay", to = list(alive = 1:2), ...)
  expect_error(years(), "intensity of 2->3 falls away.*life table")
  expect_true(is.finite(years(scenario = scenario(at_least = over_population))$upper))
  expect_error(
    suppressWarnings(simulate(falling, 50, newdata = patient, times = Inf)),
    "never end.*2->3"
  )
})

test_that("a scenario or a value that cannot be right is an error", {
  refused <- function(pattern, ...) {
    expect_error(point(fit, patient, 5, ...), pattern, class = "splinemsm_error")
  }
  both <- c(0.5, 1)
  refused("made by scenario", scenario = list(multiply = 2))
  refused("named by covariate", scenario = scenario(~0))
  refused("did you mean \"trt\"", scenario = scenario(list(trtt = 0)))
  refused("clock", scenario = scenario(list(time = 0)))
  refused("no move", scenario = scenario(add = list("2->1" = 0.1)))
  refused("Only `multiply`", scenario = scenario(add = list(background = 0.1)))
  refused("`hr`, which is no column", scenario = scenario(multiply = ~hr))
  refused("time is `time`", scenario = scenario(multiply = ~t))
  refused("pmax", scenario = scenario(list(trt = ~ trt * max(0, 1 - time / 5))))
  refused("a column", scenario = scenario(multiply = ~both))
  suppressWarnings(refused("a column", scenario = scenario(multiply = ~ trt * both)))
  refused("negative", scenario = scenario(multiply = ~ 1 - time))
  refused("infinite", scenario = scenario(add = ~ 1 / sqrt(time)))
  refused("`unit`", scenario = scenario(add = ~ population(age + time / 12, sex, year)))
  refused("type = \"entries\"", to = list(a = c("1->2" = 1)))
  refused("must be finite", to = list(a = list("1" = "high")))
  refused("must be finite", to = list(a = ~age))
  refused("without values", to = list(a = list("1" = ~age)), type = "ever")
  refused("needs a `reference`", reference_from = 2)
  expect_error(point(plain, patient, 5, exclude = "background"), "must name terms")
  expect_output(print(scenario(list(trt = 0), ~2)), "set trt: ~0\n  multiply deaths: ~2")
})

test_that("new subjects' paths give the prediction", {
  all <- scenario(list(trt = ~ trt * (time < 2)), list("2->3" = 0.3), at_least = ~ 0.002 * time)
  weibull <- fit_patients(
    list("1->2" = time ~ trt, "1->3" = time ~ time, "2->3" = time ~ log(u)),
    duration = "u"
  )
  count <- 4000
  for (case in list(list(fit, 1), list(weibull, 1), list(weibull, 2))) {
    own <- cbind(patient, u = 1.5)
    common <- list(
      case[[1]],
      start = 0.5,
      from = case[[2]],
      scenario = all,
      extrapolate = "constant"
    )
    ask <- function(use, ...) do.call(use, c(common, list(...)))
    paths <- ask(simulate, newdata = own[rep(1, count), ], times = c(3, Inf), seed = 1)
    chances <- ask(predict, newdata = own, times = 3, n.sim = 0)$estimate
    seen <- tabulate(paths$state[paths$time == 3], 2) / count
    expect_true(all(abs(seen - chances[1:2]) <= 3.5 * sqrt(chances * (1 - chances) / count)[1:2]))
    years <- ask(predict, newdata = own, times = Inf, type = "stay", to = list(a = 1:2), n.sim = 0)
    lives <- paths$time[paths$state == 3] - 0.5
    expect_length(lives, count)
    expect_near(mean(lives), years$estimate, 3.5 * sd(lives) / sqrt(count))
  }
})

test_that("new subjects' paths are rows that can be fitted, a set for each simulation", {
  sets <- simulate(fit, 3, 1, newdata = two_patients, start = 0:1, from = 1:2, times = 4)
  expect_length(sets, 3)
  for (set in sets) {
    first <- set[!duplicated(set$id), c("id", "time", "state", "age")]
    expect_equal(first, data.frame(1:2, 0:1, 1:2, two_patients$age), ignore_attr = TRUE)
  }
  paths <- simulate(fit, seed = 1, newdata = two_patients[rep(1:2, 1500), ], times = 5)
  again <- fit_patients(data = paths, living.exact = "exact")
  expect_true(all(abs(coef(again) - coef(fit)) < 3.5 * standard_errors(again)))
  expect_error(simulate(fit, newdata = two_patients, from = c(1, 1, 2)), "one for each")
  expect_true(all(simulate(plain, seed = 1, scenario = scenario(multiply = 0))$state < 3))
})
