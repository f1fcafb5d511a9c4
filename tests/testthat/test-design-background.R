mgus_deaths <- function(per_year = 1) {
  people <- survival::mgus2
  time <- people$futime / 12 * per_year
  survival_rows(time, people$death, age = people$age, sex = people$sex, year = people$dxyr)
}

test_that("the excess over a Gompertz rate is that of direct optimisation", {
  skip_if_not_installed("survival")
  known <- ~ exp(-10 + 0.09 * (age + t))
  fit <- fit_survival(t ~ sex, mgus_deaths(), fmsm, background = known)
  expect_near(fit$logLik, -3124.6389, 1e-3)
  expect_near(coef(fit), c(-3.9263, 0.7819), 2e-4)
  expect_output(print(summary(fit)), "Background rate of 1->2.*1->2, excess")
})

test_that("with exact times, the likelihood over a life table is its closed form", {
  data <- patient_visits(exact = TRUE)
  fit <- fit_patients(time ~ 1, data, living.exact = "exact", prior = "none")
  rates <- exp(coef(fit))
  later <- which(duplicated(data$id))
  from <- data$state[later - 1]
  to <- data$state[later]
  known <- with(data[later, ], population(age + time, sex, year + time))
  ends <- data[!duplicated(data$id, fromLast = TRUE), ]
  expected <- sum(log(rates[1]) * (from < to & to == 2), log(rates[1 + from] + known)[to == 3]) -
    sum(c(sum(rates[1:2]), rates[3])[from] * (data$time[later] - data$time[later - 1])) -
    sum(with(ends, mapply(population_risk, age, sex, year, time)))
  expect_near(fit$logLik, expected, 1e-6)
})

test_that("between visits, it is that of the forward equation, with exact derivatives", {
  skip_if_not_installed("deSolve")
  skip_if_not_installed("numDeriv")
  data <- patient_visits(12)
  known <- list(
    "1->2" = ~ 0.1 * (time > 1.5),
    "2->3" = ~ 3 * population(age + time, sex, year + time)
  )
  at <- c(-1.5, 0.1, -3, -0.2, -1, 0.2)
  evaluate <- function(...) {
    fmsm(time ~ time, data, "id", "state", TRUE, transitions = cav_moves, background = known, ...)
  }
  expected <- vapply(which(duplicated(data$id)), FUN.VALUE = 1, function(row) {
    generator <- function(time) {
      more <- vapply(known, function(f) eval(f[[2]], c(time = time, data[row, -2])), 1)
      as_generator(exp(at[c(1, 3, 5)] + at[c(2, 4, 6)] * time) + c(more[1], 0, more[2]), cav_moves)
    }
    chances <- solve_forward(generator, data$time[row - 1], data$time[row])$probability[
      data$state[row - 1],
    ]
    if (data$state[row] < 3) {
      chances[data$state[row]]
    } else {
      sum(chances * generator(data$time[row])[, 3])
    }
  })
  value <- function(...) evaluate(params.0 = at, justComp = "lik", ...)$singleComp$l
  expect_near(value(), -sum(log(expected)), 0.005)
  expect_near(value(pmethod = "eigendecomp"), value(), 1e-8)
  expect_exact_derivatives(function(...) evaluate(grid = 0.5, ...), at)
  expect_exact_derivatives(function(...) evaluate(grid = "visits", ...), at)
})

test_that("a constant background only moves a constant intensity, however states are seen", {
  schemes <- list(
    list(),
    list(grid = "visits"),
    feature_arguments("censored")["data"],
    feature_arguments("exact")[c("data", "living.exact")],
    list(misclass = list("1->2" = ~1, "2->1" = ~1)),
    list(outcome = score ~ 1),
    list(duration = "u", formula = list("1->2" = time ~ 1, "1->3" = time ~ 1, "2->3" = time ~ u))
  )
  constant <- list(formula = on_each(time ~ 1, cav_moves), prior = "none")
  for (scheme in schemes) {
    arguments <- Reduce(
      function(a, b) replace(a, names(b), b),
      list(plain_arguments, constant, scheme)
    )
    fit <- function(...) without_advice(do.call(splinemsm, c(arguments, list(...))))
    plain <- fit()
    known <- fit(background = list("1->2" = 0.1, "1->3" = 0.02))
    expect_near(known$logLik, plain$logLik, 0.01)
    expect_near(exp(coef(known)[1:2]) + c(0.1, 0.02), exp(coef(plain)[1:2]), 1e-3)
    expect_near(point(known, times = 3), point(plain, times = 3), 1e-3)
    expect_near(fit_test(known)$table$expected, fit_test(plain)$table$expected, 0.05)
    expect_near(prevalence(known, 2)$expected, prevalence(plain, 2)$expected, 1e-3)
  }
})

test_that("with no excess, survival is survexp()'s", {
  skip_if_not_installed("survival")
  us <- life_table(survival::survexp.us)
  data <- mgus_deaths()
  people <- data[1:40, ]
  # survexp() counts years from birthdays, which makes no difference after the table's last.
  people$year <- people$year + 100
  people$entry <- as.Date(paste0(people$year, "-01-03"))
  expected <- survival::survexp(
    ~1,
    people,
    rmap = list(age = age * 365.25, sex = sex, year = entry),
    times = c(5, 20) * 365.25
  )$surv
  alone <- fit_survival(t ~ 0, data, background = ~ us(age + t, sex, year + t))
  offset <- fit_survival(t ~ 0 + offset(log(us(age + t, sex, year + t))), data)
  excess <- fit_survival(t ~ 1, data, background = ~ us(age + t, sex, year + t))
  ask <- function(fit, ...) {
    predict(fit, people, c(5, 20), from = 1, to = list(alive = 1), average = TRUE, ...)
  }
  for (found in list(ask(alone), suppressWarnings(ask(offset)), ask(excess, exclude = "excess"))) {
    expect_near(unlist(found[c("estimate", "lower", "upper")]), rep(expected, 3), 1e-8)
  }
  expect_near(alone$logLik, offset$logLik, 1e-6)
  expect_length(coef(alone), 0)
  unsure <- transform(data[data$id == 1, ], state = c(1, -99), exact = FALSE)
  expect_equal(
    predict(alone, history = unsure, times = 5)$from[1],
    factor("mixed", c(1, 2, "mixed"))
  )
  expect_true(fit_test(alone)$p.value < 1e-6)
})

test_that("the unit of time changes nothing, and a mismatch is an error", {
  skip_if_not_installed("survival")
  us <- life_table(survival::survexp.us)
  daily <- life_table(survival::survexp.us, "days")
  years <- fit_survival(t ~ sex, mgus_deaths(), background = ~ us(age + t, sex, year + t))
  in_days <- function(known) fit_survival(t ~ sex, mgus_deaths(365.25), background = known)
  for (known in list(
    ~ daily(age + t / 365.25, sex, year + t / 365.25),
    ~ us(age + t / 365.25, sex, year + t / 365.25) / 365.25
  )) {
    expect_near(coef(in_days(known)) + c(log(365.25), 0), coef(years), 1e-3)
  }
  refused <- function(known, pattern) {
    expect_error(in_days(known), pattern, class = "splinemsm_error")
  }
  refused(~ us(age + t / 365.25, sex, year + t / 365.25), "`unit` is \"years\"")
  refused(~ 1.2 * us(age + t / 365.25, sex, year + t / 365.25), "`unit` is \"years\"")
  refused(~ daily(age + t, sex, year), "in years")
  refused(~ daily(age + t / 365.25, sex, year + t), "in years")
  refused(~ daily(age + t / 365.25, as.numeric(sex), year), "no sex")
})

test_that("an excess that tends to zero converges, and says so", {
  data <- patient_visits(300, excess = c(0, 0.25))
  known <- ~ 1.5 * population(age + time, sex, year + time)
  expect_message(fit <- fit_patients(time ~ 1, data, known), "excess of 1->3 tends to zero")
  expect_true(fit$converged)
  expect_output(print(fit), "excess of 1->3 tends")
  none <- fit_patients(
    list("1->2" = time ~ 1, "1->3" = time ~ 0, "2->3" = time ~ 1),
    data,
    known,
    prior = "none"
  )
  expect_message(
    free <- suppressWarnings(fit_patients(time ~ 1, data, known, prior = "none")),
    class = "splinemsm_message_excess"
  )
  expect_true(free$converged)
  expect_near(free$logLik, none$logLik, 0.005)
  expect_silent(fit_patients(time ~ 1, patient_visits(300, excess = c(0.1, 0.25))))
})

test_that("a background that cannot be right is an error", {
  data <- patient_visits(20)
  refused <- function(known, pattern, ...) {
    expect_error(fit_patients(time ~ 1, data, known, ...), pattern, class = "splinemsm_error")
  }
  refused(time ~ age, "one-sided")
  refused(population, "one-sided")
  refused(list(~0.1), "named by transition")
  refused(list("2->1" = 0.1), "no move of the model")
  refused(list("1->3" = 0.1, "1-3" = 0.1), "twice")
  refused(~ 0.1 - time, "negative")
  refused(~ 1 / time, "infinite")
  refused(~ weight / 100, "no column `weight`")
  refused(~sex, "not a number")
  refused(~ max(time, 1), "pmax")
  refused(~ age * max(time), "pmax")
  refused(~ u / 10, "duration", duration = "u")
  rivals <- simulate_panel(list("1->2" = 0.1, "1->3" = 0.1), 0:3, 20, seed = 1)
  expect_error(
    splinemsm(time ~ 1, rivals, id, state, 2:3, c("1->2", "1->3"), background = 0.01),
    "not clear which"
  )
})

test_that("a fit with a life table stands alone, on workers and once saved", {
  skip_on_cran()
  data <- patient_visits()
  fit <- local({
    own <- life_table(published_rates)
    fit_patients(data = data, background = ~ own(age + time, sex, year + time))
  })
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  use <- function(file, patients) {
    loadNamespace("splinemsm")
    predict(readRDS(file), patients, 5)$upper
  }
  expect_equal(callr::r(use, list(file, two_patients)), use(file, two_patients))
  cluster <- loopback_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  remote <- fit_patients(data = hold_on(cluster, split(data, data$id %% 2)), workers = cluster)
  expect_same_fit(remote, fit, 2e-3)
  expect_near(point(remote, two_patients, 5), point(fit, two_patients, 5), 1e-3)
  expect_near(markov_test(remote, cluster)$statistic[3], markov_test(fit)$statistic[3], 0.01)
})
