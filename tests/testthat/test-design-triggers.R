# One constant rate of death, over ten years, so that each result has a closed form.
lives <- simulate_panel(
  list("1->2" = 0.05),
  c(0, 10),
  covariates = data.frame(x = rep(0:1, 50)),
  exact = TRUE,
  seed = 1
)
fit_lives <- function(formula = time ~ 1, ...) {
  splinemsm(formula, lives, "id", "state", TRUE, "1->2", living.exact = "exact", ...)
}
markov <- fit_lives()
semi <- suppressMessages(fit_lives(time ~ offset(0 * u), duration = "u"))
w <- 14 / 365

# What a scenario adds to the cumulative hazard.
added <- function(fit, add = NULL, end = 6, profiles = data.frame(x = 0), ...) {
  alive <- suppressWarnings(
    predict(
      fit,
      profiles,
      end,
      from = 1,
      to = list(alive = 1),
      scenario = scenario(add = add, ...)
    ),
    "splinemsm_warning_extrapolation"
  )
  -log(alive$estimate) - end * exp(coef(fit)[[1]])
}

# nolint start: object_usage_linter.
expect_added <- function(add, right, ...) {
  expect_near(expect_no_message(added(markov, add, ...)), right, 2e-5)
  expect_near(expect_no_message(added(semi, add, ...)), right, 2e-4)
}
# nolint end

# A loop hides the window from any reading of the code.
hidden <- function(t) {
  for (start in 3.013) {
    rate <- (t > start & t < start + w) * 0.2 / w
  }
  rate
}

test_that("two weeks of risk are found from any start", {
  for (a in seq(1, 5, 0.2) + 0.013) {
    steps <- stepfun(c(a, a + w), c(0, 0.2 / w, 0))
    expect_added(~ steps(time), 0.2)
    expect_added(~ 0.2 / w * (abs(time - a - w / 2) < w / 2), 0.2)
  }
})

test_that("objects, roundings and readable functions show their jumps", {
  tent <- approxfun(c(3.01, 3.02, 3.03), c(0, 20, 0), rule = 2)
  share <- ecdf(c(3.01, 3.02))
  given <- list(start = 3.013)
  pulse <- function(t, about, width = w) {
    since <- t - about$start
    return(ifelse(since > 0 & since < width, 1 / width, 0))
  }
  expect_added(~ tent(time), 0.2)
  expect_added(~ 20 * (share(time) == 0.5), 0.2)
  expect_added(~ 0.2 * pulse(time, given), 0.2)
  expect_added(~ 2 * (round(time, 1) == 3.1), 0.2)
  expect_added(~ 10 * (sign(time - 3.01) - sign(time - 3.02)), 0.2)
  expect_added(~ c(0, 10, 0)[2 + sign(round(50 * (time - 3.03)))], 0.2)
})

test_that("quantities that turn are sought piece by piece", {
  expect_added(~ 2 * (time %% 1 < 0.02), 0.24)
  expect_added(~ 2 * (time - floor(time) < 0.02), 0.24)
  expect_added(~ 10 * ((time - 3.1)^2 < 1e-4), 0.2)
  expect_added(~ 10 * ((time - 3.11) * (3.13 - time) > 0), 0.2)
  expect_added(~ sin(2 * pi * time) > 0.999, 6 * acos(0.999) / pi)
  onset <- data.frame(x = 0, onset = c(1.013, 2.71, 7))
  expect_added(~ 10 * (abs(time - onset) < 0.01), c(0.2, 0.2, 0), profiles = onset)
})

test_that("narrow smooth bumps are found", {
  expect_added(~ 0.2 * dnorm(time, 3.1, 0.005), 0.2)
  expect_added(~ 30 * exp(-(time - 3.1)^2 / 1e-5), 30 * sqrt(pi * 1e-5))
  expect_added(~ 20 * (plogis((time - 3.1) / 1e-3) - plogis((time - 3.11) / 1e-3)), 0.2)
  expect_added(~ 50 / (1 + ((time - 3.1) / 1e-3)^2), 0.05 * (atan(3100) + atan(2900)))
  expect_added(~ exp(-10 + 0.09 * (70 + time)), exp(-3.7) * expm1(0.54) / 0.09)
})

test_that("windows follow the covariates that are set", {
  given <- data.frame(x = 0, onset = 9, dose = 0)
  expect_added(~ 10 * (abs(time - onset) < 0.01), 0.2, set = list(onset = 3.1), profiles = given)
  expect_added(
    ~ 10 * (abs(dose - 6.2) < 0.02),
    0.2,
    set = list(dose = ~ 2 * time),
    profiles = given
  )
})

test_that("what cannot be read is sampled, with one message", {
  bump <- Vectorize(function(t) 0.2 * dnorm(t, 3.1, 0.005))
  for (fit in list(markov, semi)) {
    for (add in list(~ hidden(time), ~ bump(time))) {
      said <- capture_messages(found <- added(fit, add))
      expect_length(said, 1)
      expect_match(said, "narrower than 0.01 units")
      expect_near(found, 0.2, 2e-4)
    }
  }
  expect_message(
    found <- added(markov, ~ time * exp(-time) > 0.3678),
    class = "splinemsm_message_window"
  )
  root <- function(ends) uniroot(function(t) t * exp(-t) - 0.3678, ends, tol = 1e-10)$root
  expect_near(found, root(1:2) - root(0:1), 2e-5)
  expect_message(added(semi, ~ abs(u - 1) < 0.01), class = "splinemsm_message_duration_window")
})

test_that("a daily pattern is followed for years, and a lifetime says where it stops", {
  daily <- ~ (365 * time) %% 1 < 0.05
  expect_near(expect_no_message(added(markov, daily)), 0.3, 2e-5)
  expect_message(
    predict(
      markov,
      data.frame(x = 0),
      Inf,
      type = "stay",
      from = 1,
      to = list(alive = 1),
      scenario = scenario(add = daily)
    ) |>
      suppressWarnings("splinemsm_warning"),
    class = "splinemsm_message_jumps"
  )
})

test_that("passage(), simulate() and values meet a window", {
  window <- scenario(add = ~ 50 * (abs(time - 3.1) < 0.01))
  rate <- exp(coef(markov)[[1]])
  wait <- passage(markov, data.frame(x = 0), to = 2, from = 1, probs = 0.8, scenario = window) |>
    suppressWarnings("splinemsm_warning_extrapolation")
  within <- exp(-3.09 * rate) * -expm1(-1 - 0.02 * rate) / (50 + rate)
  mean <- (-expm1(-3.09 * rate) + exp(-1 - 3.11 * rate)) / rate + within
  expect_near(wait$estimate[1], mean, 1e-4)
  paths <- simulate(
    markov,
    newdata = data.frame(x = rep(0, 2000)),
    times = c(0, 6),
    from = 1,
    scenario = window,
    seed = 1
  )
  expect_near(sum(paths$state == 2) / 2000, 1 - exp(-1 - 6 * rate), 0.04)
  cost <- predict(
    markov,
    data.frame(x = 0),
    6,
    type = "stay",
    from = 1,
    to = list(cost = list("1" = ~ 50 * (abs(time - 3.1) < 0.01)))
  )
  expect_near(cost$estimate, 50 * (exp(-3.09 * rate) - exp(-3.11 * rate)) / rate, 1e-5)
})

test_that("a fit meets a window in its background or in a term", {
  ends <- lives$time[!duplicated(lives$id, fromLast = TRUE)]
  deaths <- sum(lives$state == 2)
  expect_false(any(abs(ends - 3.03) < 0.03))
  exposure <- sum(ends > 3.03)
  plain <- fit_lives(prior = "none")
  for (background in list(~ 10 * (abs(time - 3.03) < 0.01), ~ 0.2 * dnorm(time, 3.03, 0.002))) {
    fit <- expect_no_message(fit_lives(background = background, prior = "none"))
    expect_near(c(logLik(fit)), c(logLik(plain)) - 0.2 * exposure, 0.01)
  }
  expect_message(
    fit <- fit_lives(background = ~ hidden(time), prior = "none"),
    class = "splinemsm_message_window"
  )
  expect_near(c(logLik(fit)), c(logLik(plain)) - 0.2 * exposure, 0.01)
  fit <- fit_lives(
    time ~ offset(log1p(1000 * pmax(0, 1 - abs(time - 3.03) / 0.005))),
    prior = "none"
  )
  expect_near(coef(fit)[[1]], log(deaths / (sum(ends) + 5 * exposure)), 1e-3)
})

test_that("a mesh for cohorts keeps each profile's earliest jumps, and says so", {
  breaks <- cbind(c(rep(1, 1200), 2), c(600:1, 1:600, 900))
  expect_message(kept <- affordable_breaks(breaks, 1e-9), "beyond time 501")
  expect_equal(kept, cbind(c(rep(1, 500), 2), c(1:500, 900)))
})

test_that("functions in the user's workspace are read like any other", {
  assign("table_in_workspace", life_table(data.frame(age = 0:1, mx = 1:2 / 10)), globalenv())
  assign("window_in_workspace", function(t) t > 2 & t < 2.01, globalenv())
  withr::defer(rm("table_in_workspace", "window_in_workspace", envir = globalenv()))
  fit <- best_cav(years ~ 1)
  well <- function(added) {
    own <- scenario(add = added)
    expect_no_message(predict(fit, times = 6, from = 1, scenario = own, n.sim = 0))$estimate[1]
  }
  expect_near(well(~ table_in_workspace(years)) / well(0), exp(-1.1), 1e-6)
  expect_near(well(~ 10 * window_in_workspace(years)) / well(0), exp(-0.1), 1e-6)
})

test_that("a window in a term of time alone is not lost between the points of a table", {
  rows <- data.frame(id = rep(1:40, each = 2), time = c(0, 10), state = c(rbind(1, rep(1:2, 20))))
  # Each doubles the cumulative intensity, by which half have moved.
  formulas <- c(
    time ~ offset(log(1 + 1e4 * (time > 5.003 & time < 5.004))),
    time ~ offset(log(1 + 10 * dnorm(time, 5.0035, 1e-4)))
  )
  for (formula in formulas) {
    fit <- splinemsm(formula, rows, id, state, FALSE, "1->2", prior = "none")
    expect_near(exp(coef(fit)) / (log(2) / 20), 1, 2e-3)
  }
})
