test_that("the weak prior is the one documented", {
  withr::local_seed(1)
  x <- rnorm(60, 50, 10)
  time <- rexp(60, exp(0.05 * x - 3))
  fit <- fit_survival(t ~ x, survival_rows(time, TRUE, x = x))
  counts <- crude_counts(fit$model$totals, fit$model$process)
  expect_near(counts$moves, 60.5, 1e-9)
  log_likelihood <- function(b) sum(b[1] + b[2] * x - exp(b[1] + b[2] * x) * time)
  log_posterior <- function(b) {
    log_likelihood(b) +
      dnorm(b[1] + b[2] * mean(x), log(counts$moves / counts$at_risk), 2.5, log = TRUE) +
      dnorm(b[2] * sqrt(mean((x - mean(x))^2)), log = TRUE)
  }
  skip_if_not_installed("numDeriv")
  expect_near(numDeriv::grad(log_posterior, coef(fit)), 0, 1e-3)
  precision <- -numDeriv::hessian(log_posterior, coef(fit))
  expect_near(solve(precision), vcov(fit), 1e-6)
  expect_near(fit$logLik, log_likelihood(coef(fit)), 1e-8)
  expect_near(
    fit$t.edf,
    sum(diag(solve(precision, -numDeriv::hessian(log_likelihood, coef(fit))))),
    1e-5
  )
})

test_that("it moves the paper's effects by under a tenth of a standard error", {
  effects <- paste0(rep(cav_moves, each = 2), c(":dage", ":pdiag"))
  free <- best_cav(prior = "none")
  expect_near((coef(best_cav()) - coef(free))[effects] / sqrt(diag(vcov(free)))[effects], 0, 0.1)
})

test_that("separation and a transition that never happens give finite fits, which are marked", {
  sparse <- expect_silent(fit_ageing(
    t ~ t + sex + edu,
    read_ageing("ageing-sparse"),
    prior = "weak"
  ))
  expect_true(all(is.finite(vcov(sparse))) && max(abs(coef(sparse))) < 10)
  unseen <- expect_silent(splinemsm(
    years ~ dage,
    IDM_cav,
    PTNUM,
    state,
    TRUE,
    c(cav_moves, "2->1")
  ))
  expect_true("2->1:dage" %in% unseen$on.prior && !"1->2:dage" %in% unseen$on.prior)
  expect_output(print(summary(unseen)), "dage \\[prior\\].*rests mostly on the prior")
})

test_that("errors and first states have priors too", {
  skip_if_not_installed("msm")
  errors <- replace(cav_errors, cbind(1, 3), 0.01)
  fit <- expect_silent(fit_hidden(misclass = errors, initial = "estimate", prior = "weak"))
  expect_true(fit$converged && length(fit$weak) == 0 && all(is.finite(vcov(fit))))
  # Nobody starts in states 2 or 3, so the prior leaves them about one subject each.
  first <- exp(coef(fit)[c("initial 2:(Intercept)", "initial 3:(Intercept)")])
  expect_true(all(622 * first > 0.2 & 622 * first < 3))
})

test_that("a given prior replaces the weak one for its coefficient", {
  name <- "1->2:dage"
  flat <- best_cav(linear_formula, prior = setNames(list(c(0, 1e4)), name))
  error <- sqrt(vcov(flat)[name, name])
  tight <- best_cav(linear_formula, prior = setNames(list(c(sd = error, mean = 0.03)), name))
  expect_near(coef(tight)[[name]], (coef(flat)[[name]] + 0.03) / 2, 0.02 * error)
  expect_near(vcov(tight)[name, name] / error^2, 0.5, 0.02)
  expect_near(flat$t.edf - tight$t.edf, 0.5, 0.03)
  pins <- list("1->3:(Intercept)" = c(-4, 1e-4), "2->3:pdiag" = c(1, 1e-4))
  expect_warning(pinned <- best_cav(prior = pins), "conflict with the prior for 2->3:pdiag")
  expect_true(pinned$converged)
  expect_near(coef(pinned)[c("1->3:(Intercept)", "2->3:pdiag")], c(-4, 1), 1e-5)
  expect_true("2->3:pdiag" %in% pinned$on.prior)
  expect_output(print(pinned), "as given for 1->3:\\(Intercept\\)")
})

test_that("a shared coefficient has its prior once, and tiny weights do not yield to it", {
  precision <- function(...) {
    model <- best_cav(years ~ dage, fit = FALSE, ...)$model
    sum(
      (model$prior$root %*%
        model$coordinates$from_user %*%
        c(-mean(IDM_cav$dage), 1, shape(model)))^2
    )
  }
  shape <- function(model) {
    if (length(model$layout$names) == 4) rep(-mean(IDM_cav$dage), 2) else numeric(4)
  }
  expect_near(precision(constraint = list(dage = c(1, 1, 1))) / precision(), 1, 1e-6)
  scaled <- function(w) best_cav(years ~ dage, transform(IDM_cav, w = w), weights = "w")
  expect_near(coef(scaled(1e-6)), coef(scaled(1)), 1e-6)
  expect_near(vcov(scaled(1e-6)), vcov(scaled(1)), 1e-6)
})

test_that("the prior copes with every kind of term", {
  data <- transform(IDM_cav, group = factor(PTNUM %% 3), centre = factor(PTNUM %% 7))
  formulas <- list(
    years ~ 0 + group,
    years ~ 0 + s(centre, bs = "re"),
    years ~ offset(dage / 30),
    years ~ s(years, by = group, k = 5) + group,
    years ~ s(years, k = 5) + s(years, by = pdiag, k = 5),
    years ~ s(years, k = 5) + ti(years, dage, k = 3),
    years ~ s(years, k = 5, fx = TRUE) + s(centre, bs = "re")
  )
  for (f in formulas) {
    fit <- expect_silent(best_cav(f, data))
    expect_true(all(is.finite(vcov(fit))) && all(is.finite(unlist(summary(fit)$tableN))))
  }
})

test_that("a bad prior is refused", {
  refuses <- function(prior, text) {
    expect_error(fit_cav(paper_formula, prior = prior), text, class = "splinemsm_error_argument")
  }
  refuses("strong", "must be")
  refuses(list(c(0, 1)), "Name each")
  refuses(list("1->2:age" = c(0, 1)), "did you mean \"1->2:dage\"")
  refuses(list("1->2:s(years).1" = c(0, 1)), "no parametric")
  refuses(list("1->2:dage" = c(0, 0)), "positive sd")
})

test_that("a shared coefficient may be named by any of its transitions, with its sign", {
  fit <- function(prior) {
    best_cav(years ~ dage, constraint = list(dage = c(1, -1, 1)), prior = prior)
  }
  expected <- fit(list("1->2:dage" = c(0.004, 0.003)))
  expect_same_fit(fit(list("2-3:dage" = c(0.004, 0.003))), expected)
  expect_same_fit(fit(list("1->3:dage" = c(-0.004, 0.003))), expected)
  expect_error(fit(list("1->2:dage" = 0:1, "2->3:dage" = 0:1)), "twice", class = "splinemsm_error")
})
