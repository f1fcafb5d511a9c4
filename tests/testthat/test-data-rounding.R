rates <- list("1->2" = 0.3, "1->3" = 0.05, "2->3" = 0.8)
exact <- simulate_panel(rates, c(0, 10), 4000, exact = TRUE, seed = 1)
exact$exact <- TRUE
fit_exact <- function(data, f = time ~ 1, death = TRUE, ...) {
  splinemsm(
    f,
    data,
    "id",
    "state",
    death,
    if (!is.list(f)) names(rates),
    living.exact = "exact",
    ...
  )
}

test_that("the unit of rounded times is found, in any unit, and only if there is one", {
  withr::local_seed(1)
  days <- round(rexp(300, 1 / 400))
  expect_near(rounding_unit(days / 365.25) * 365.25, 1, 1e-5)
  expect_equal(rounding_unit(7 * days), 7)
  expect_null(rounding_unit(rexp(300)))
})

test_that("stays of no length earn no spike, and allow a Weibull stay", {
  months <- transform(exact, time = round(12 * time))
  for (dying in c(time ~ s(u), time ~ log(u))) {
    formulas <- list("1->2" = time ~ 1, "1->3" = time ~ 1, "2->3" = dying)
    expect_message(fit <- fit_exact(months, formulas, duration = "u"), "rounded to 1.*no length")
    found <- predict(fit, times = c(0.1, 0.5, 1, 6), start = 0, from = 2, type = "intensity")
    expect_near(found$estimate * 12 / 0.8, 1, 0.2)
    expect_near(logLik(fit, months) |> suppressMessages(), fit$logLik, 0.01)
  }
  expect_silent(fit_exact(months))
  withr::local_seed(1)
  early <- survival_rows(round(rexp(2000, 0.15)), TRUE)
  fit <- suppressMessages(fit_survival(t ~ log(t), early))
  expect_near(coef(fit), c(log(0.15), 0), 0.1)
})

test_that("coarse times are named, and as intervals give the truth back", {
  for (rounding in c("nearest", "down", "up")) {
    years <- transform(
      exact,
      time = switch(rounding, nearest = round(time), down = floor(time), up = ceiling(time))
    )
    expect_message(fit_exact(years), "visits_from_rounded", class = "splinemsm_message_rounding")
    visits <- visits_from_rounded(years, id, time, state, 1, rounding)
    fit <- expect_silent(fit_exact(visits, death = FALSE))
    expect_near((coef(fit) - log(unlist(rates))) / standard_errors(fit), 0, 2.5)
  }
})

test_that("a rounded death between visits lies after the last of them", {
  data <- data.frame(
    id = c(1, 1, 2, 2, 2),
    t = c(0, 4, 0, 1.6, 2),
    state = factor(c("a", "dead", "a", "a", "dead"))
  )
  visits <- visits_from_rounded(data, id, t, state, 1, death = "dead")
  expect_equal(visits$t, c(0, 3.5, 4.5, 0, 1.6, 2.5))
  expect_equal(as.character(visits$state), c("a", "-99", "dead", "a", "a", "dead"))
  expect_error(visits_from_rounded(data, id, t, state, 1), "No move", class = "splinemsm_error")
})

test_that("progressions found at death raise the early rate by as much as their stays imply", {
  people <- mgus2_times()
  early_rates <- function(people) {
    times <- list("1" = 0, "2" = "ill", "3" = "died", "-99" = "seen")
    visits <- visits_from_columns(people, id, times, TRUE)
    fit <- suppressMessages(fit_exact(visits, time ~ s(time) + s(u), duration = "u"))
    predict(fit, data.frame(u = 0), c(60, 60.1), 60, "intensity", from = 2)$estimate
  }
  # A smooth lies between the crude monthly rates of the first six weeks and of all stays.
  stays <- with(subset(people, pstat == 1), data.frame(u = pmax(futime - ptime, 1 / 3), death))
  crude <- function(end) with(stays, sum(death & u < end) / sum(pmin(u, end)))
  found <- early_rates(people)
  expect_true(all(found > crude(Inf) & found < crude(1.5)))
  expect_near(found[2] / found[1], 1, 0.05)
  expect_near(early_rates(transform(people, ill = ill - (ill == died) %in% TRUE)), 0.06, 0.005)
})
