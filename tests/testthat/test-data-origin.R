# Late entry after an origin.

late_cav <- subset(IDM_cav, years > 3 & PTNUM %in% PTNUM[years > 3][duplicated(PTNUM[years > 3])])
at_zero <- list(time = 0, state = 1)
fit_late <- function(f = years ~ 1, data = late_cav, origin = at_zero, ...) {
  suppressWarnings(
    best_cav(f, data, origin = origin, prior = "none", ...),
    classes = "splinemsm_warning_origin"
  )
}
fit <- fit_late()

test_that("the likelihood is conditional on survival to entry", {
  expect_near(c(fit$logLik, coef(fit)), c(-871.6785, -2.0479, -3.6208, -1.7466), 1e-4)
  expect_equal(
    c(fit$N, fit$n, nrow(model.frame(fit)), nrow(decode(fit))),
    c(308, rep(nrow(late_cav), 3))
  )
  expect_equal(decode(fit)$years, late_cav$years)
  expect_near(colSums(subject_scores(fit)), 0, 1e-4)
  expect_near(sum(subject_values(fit, fit$model$history)), fit$logLik, 1e-8)
  expect_same_fit(fit_late(smooth_formula, IDM_cav), best_cav(prior = "none"))
  expect_error(anova(fit, best_cav(years ~ 1, late_cav)), "`origin` differs")
  expect_warning(best_cav(years ~ 1, late_cav, origin = at_zero), "hardly anyone was followed")
})

test_that("the origin may be a column, of dates too", {
  rows <- transform(late_cav, born = as.Date("1990-01-01") + 10 * (PTNUM %% 100))
  rows$years <- rows$born + 365.25 * rows$years
  dated <- without_advice(fit_late(data = rows, origin = list(time = "born", state = 1)))
  expect_near(coef(dated) + log(365.25), coef(fit), 1e-5)
  expect_near(logLik(dated, model.frame(dated)), dated$logLik, 1e-6)
})

test_that("survivors have their own frailty and time in the state", {
  rows <- data.frame(PTNUM = 1, years = c(4, 6), state = 2:3)
  with_coefficients <- function(fit, coefficients) {
    fit$coefficients <- coefficients
    fit$working <- list(
      coordinates = drop(fit$model$coordinates$from_user %*% coefficients),
      lambdas = numeric()
    )
    fit
  }
  formulas <- list("1->2" = years ~ z, "1->3" = years ~ 1, "2->3" = years ~ u + z)
  set_up <- without_advice(splinemsm(
    formulas,
    late_cav,
    PTNUM,
    state,
    TRUE,
    duration = "u",
    latent = latent_normal("z"),
    origin = at_zero,
    fit = FALSE
  ))
  # With onset at v: alive at `time`, times the intensity of death to this `power`.
  ill <- function(z, time, power) {
    onset <- exp(-2 + 0.8 * z)
    integrate(lower = 0, upper = 4, function(v) {
      rate <- exp(-2 + 0.5 * z + 0.2 * (time - v))
      onset * exp(-(onset + exp(-3)) * v - (rate - exp(-2 + 0.5 * z)) / 0.2) * rate^power
    })$value
  }
  alive <- normal_mean(function(z) ill(z, 4, 0) + exp(-4 * (exp(-2 + 0.8 * z) + exp(-3))))
  found <- value_for(
    with_coefficients(set_up, c(-2, 0.8, -3, -2, 0.2, 0.5)),
    read_history(set_up$model, rows, "rows")
  )
  expect_near(-found, log(normal_mean(function(z) ill(z, 6, 1)) / alive), 1e-3)
})

test_that("simulated first states are those of survivors, and a hidden one needs no `initial`", {
  firsts <- unlist(lapply(simulate(fit, 30, 1), function(rows) rows$state[!duplicated(rows$PTNUM)]))
  chances <- matrix(point(fit, times = late_cav$years[!duplicated(late_cav$PTNUM)]), 3)
  expect_near(mean(firsts == 2), mean(chances[2, ] / colSums(chances[1:2, ])), 0.012)
  hidden <- transform(late_cav, state = ifelse(duplicated(PTNUM) | PTNUM %% 2 == 0, state, -99))
  expect_near(coef(fit_late(data = hidden)), coef(fit), 0.1)
})

test_that("what contradicts the origin is refused", {
  expect_error(fit_late(origin = list(time = 4, state = 1)), "lies before the `origin`")
  expect_error(fit_late(data = IDM_cav, origin = list(time = 0, state = 2)), "in another state")
  expect_error(fit_late(origin = list(time = 0, state = 2)), "cannot produce these moves")
  expect_error(fit_late(origin = list(time = 0, state = 3)), "is absorbing")
  expect_error(fit_late(origin = list(time = "dage", state = 4)), "origin")
  expect_error(fit_late(origin = list(time = "begun", state = 1)), "no column `begun`")
  varying <- transform(late_cav, begun = years - 1)
  expect_error(
    fit_late(data = varying, origin = list(time = "begun", state = 1)),
    "changes within a subject"
  )
  expect_error(fit_late(origin = 0), "one time and one state")
  expect_error(fit_late(initial = "estimate"), "Leave out `initial`")
  expect_error(fit_late(visits = visit_process()), "cannot be used with `visits`")
  skip_if_not_installed("msm")
  ended <- rbind(msm::psor[1:3], data.frame(ptnum = 0, months = 1:2, state = 4))
  expect_error(
    fit_psor(months ~ 1, data = ended, origin = at_zero),
    "absorbing state at their first row"
  )
})
