test_that("units and origins of time and covariates do not matter", {
  seconds <- 31557600
  deaths <- sum(IDM_cav$state == 3)
  for (f in list(linear_formula, paper_formula, years ~ years + I(years^2) + s(dage))) {
    clean <- fit_cav(f)
    calendar <- fit_cav(f, transform(IDM_cav, years = years + 1990, dage = 1e9 + 1e7 * dage))
    timed <- fit_cav(f, transform(IDM_cav, years = 1.6e9 + seconds * years, dage = 1e-9 * dage))
    expect_true(calendar$converged && timed$converged)
    expect_near(c(calendar$logLik, timed$logLik + deaths * log(seconds)), clean$logLik, 1e-4)
    expect_near(c(calendar$t.edf, timed$t.edf), clean$t.edf, 1e-4)
  }
})

test_that("the ageing models reach their maxima", {
  # From a separate implementation. msm stops at -4605.96 on the second.
  expect_near(fit_ageing(t ~ 1)$logLik, -4781.6122, 1e-3)
  expect_near(fit_ageing(t ~ t + sex + edu)$logLik, -4605.9145, 1e-3)
  expect_near(fit_ageing(t ~ 1, read_ageing("ageing-sparse"))$logLik, -4780.0928, 1e-3)
})

test_that("a coefficient with no finite estimate is named, and the rest stay usable", {
  skip_if_not_installed("numDeriv")
  expect_warning(
    fit <- fit_ageing(t ~ t + sex + edu, read_ageing("ageing-sparse")),
    "1->5:edu",
    class = "splinemsm_warning_weak"
  )
  expect_true(fit$converged)
  expect_near(fit$logLik, -4571.110, 1e-3)
  # Only subjects with edu = 1 make this move, so the intercept goes to minus infinity too.
  expect_output(check <- conv.check(fit), "do not identify")
  expect_equal(check$weak, c("1->5:(Intercept)", "1->5:edu"))
  expect_output(print(summary(fit)), "edu \\[weak\\] +[0-9.]+ +NA")
  errors <- sqrt(diag(vcov(fit)))
  expect_equal(names(which(is.na(errors))), check$weak)
  expect_lt(max(errors, na.rm = TRUE), 3)
  ask <- function(fit, ...) predict(fit, data.frame(sex = 0, edu = 0:1), 20, 10, from = 1, ...)
  found <- ask(fit)
  expect_true(all(found$lower < found$estimate & found$estimate < found$upper))
  # The delta method, with the weak direction held fixed.
  root <- covariance_root(fit)
  moved <- function(z) {
    ask(replace(fit, "coefficients", list(coef(fit) + drop(root %*% z))), n.sim = 0)$estimate
  }
  slopes <- numDeriv::jacobian(moved, numeric(ncol(root)), "simple")
  widths <- found$upper - found$lower
  expect_near(widths / (2 * 1.96 * sqrt(rowSums(slopes^2))), 1, 0.1)
})

test_that("a transition that never happens is weak, and one never seen directly is not", {
  extra <- c(on_each(years ~ 1, c("1->2", "1->3", "2->3")), "2->1" = years ~ 1)
  expect_warning(fit <- fit_cav(extra), "2->1:\\(Intercept\\)")
  expect_near(fit$logLik, fit_cav(years ~ 1)$logLik, 1e-5)

  truth <- list("1->2" = 0.3, "2->3" = 1.5)
  data <- simulate_panel(truth, c(0, 100), 3000, seed = 1)
  expect_false(2 %in% data$state)
  unseen <- fmsm(on_each(time ~ 1, names(truth)), data, id, state, TRUE)
  expect_true(unseen$converged)
  expect_near(sort(coef(unseen)), log(c(0.3, 1.5)), 0.2)
})

test_that("an outlier cannot overflow an intensity that its subject never risks", {
  well <- IDM_cav$PTNUM %in% names(which(tapply(IDM_cav$state, IDM_cav$PTNUM, max) == 1))
  f <- list("1->2" = years ~ 1, "1->3" = years ~ 1, "2->3" = years ~ dage)
  outlier <- transform(IDM_cav, dage = replace(dage, which(well)[1], -1e5))
  expect_same_fit(fit_cav(f, outlier), fit_cav(f))
})

test_that("aliased columns are dropped with a message", {
  data <- transform(IDM_cav, months = 12 * dage + 3, one = 1)
  expect_message(
    fit <- fit_cav(years ~ years + dage + months + one + pdiag, data),
    "1->2:months, 1->2:one",
    class = "splinemsm_message_aliased"
  )
  expect_same_fit(fit, fit_cav())
  expect_message(fit <- fit_cav(update(paper_formula, ~ . + I(years))), "1->2:I\\(years\\)")
  expect_same_fit(fit, fit_cav(paper_formula))
})

test_that("an unfinished fit warns, and says so whenever it is printed", {
  class <- "splinemsm_warning_convergence"
  expect_warning(early <- fit_cav(iterlim = 1), "`iterlim`", class = class)
  expect_warning(moving <- fit_cav(paper_formula, iterlimsp = 2), "`iterlimsp`", class = class)
  for (fit in list(early, moving)) {
    expect_false(fit$converged)
    for (show in list(print, function(x) print(summary(x)), conv.check)) {
      expect_output(show(fit), "did not converge")
    }
  }
})

test_that("replicates of the paper's designs converge, by a numerical gradient too", {
  skip_if_not_installed("numDeriv")
  f <- time ~ s(time, bs = "cr", k = 10)
  for (seed in 1:4) {
    data <- setNames(simulateIDM(500, seed), c("id", "time", "state"))
    five <- simulate_panel(five_state_intensities, seq(0, 20, 2), 500, seed = seed)
    for (method in c("perf", "efs")) {
      fit <- fmsm(illness_death(f), data, id, state, TRUE, sp.method = method)
      other <- suppressWarnings(fmsm(
        on_each(f, names(five_state_intensities)),
        five,
        id,
        state,
        TRUE,
        sp.method = method
      ))
      expect_true(fit$converged && other$converged)
    }
  }
  value <- function(x) update(fit, params.0 = x, sp.0 = fit$sp, justComp = "lik")$singleComp$value
  gradient <- numDeriv::grad(value, coef(fit), method.args = list(r = 2))
  expect_lt(drop(gradient %*% vcov(fit) %*% gradient), 1e-6)
})

test_that("ten states and 25 transitions are recovered", {
  transitions <- c(paste0(1:8, "->", 2:9), paste0(2:9, "->", 1:8), paste0(1:9, "->10"))
  rates <- setNames(rep(c(0.3, 0.2, 0.08), c(8, 8, 9)), transitions)
  data <- simulate_panel(as.list(rates), 0:6, 1800, initial = rep(1:9, 200), seed = 1)
  fit <- fmsm(on_each(time ~ 1, transitions), data, id, state, TRUE)
  z <- (coef(fit) - log(rates[sub(":.*", "", names(coef(fit)))])) / sqrt(diag(vcov(fit)))
  expect_lt(max(abs(z)), 3.5)
})
