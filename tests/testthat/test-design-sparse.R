# Random effects with many levels.

centres <- function(count, each, spread = 0.5, ...) {
  withr::local_seed(1)
  people <- data.frame(centre = gl(count, each), x = rnorm(count * each))
  people$effect <- rnorm(count, sd = spread)[people$centre]
  rates <- list(
    "1->2" = function(t, effect, x) 0.2 * exp(effect + 0.3 * x),
    "1->3" = 0.05,
    "2->3" = function(t, effect) 0.3 * exp(effect)
  )
  simulate_panel(rates, 0:6, covariates = people, ...)
}

fit_centres <- function(f, data, ...) splinemsm(f, data, "id", "state", TRUE, cav_moves, ...)

test_that("sparse columns give the fit that dense ones do", {
  data <- centres(40, 6)
  data$half <- factor(data$id %% 2)
  # A penalty that is given is not known to be plain, so its columns are dense.
  given <- list(S = list(diag(40)), rank = 40)
  sparse <- time ~ x + s(half, bs = "re", sp = 9) + s(centre, bs = "re", sp = 4)
  dense <- time ~ x + s(half, bs = "re", sp = 9) + s(centre, bs = "re", sp = 4, xt = given)
  for (shared in list(NULL, list("s(centre)" = c(1, 2, -1)))) {
    fits <- lapply(c(sparse, dense), fit_centres, data, prior = "none", constraint = shared)
    expect_equal(lengths(lapply(fits, function(fit) fit$model$blocks[[1]]$sparse)), c(40, 0))
    expect_same_fit(fits[[1]], fits[[2]], 1e-5)
    expect_near(vcov(fits[[1]]), vcov(fits[[2]]), 1e-6)
    expect_near(residuals(fits[[1]]), residuals(fits[[2]]), 1e-5)
  }
})

test_that("a spread that is estimated as none leaves intervals as wide as dense columns do", {
  data <- centres(45, 2, spread = 0)
  given <- list(S = list(diag(45)), rank = 45)
  formulas <- c(time ~ x + s(centre, bs = "re"), time ~ x + s(centre, bs = "re", xt = given))
  widths <- lapply(formulas, function(f) {
    fit <- fit_centres(f, data)
    expect_gt(max(fit$sp), 1e4)
    found <- without_advice(predict(fit, data.frame(x = 0, centre = factor(1:5)), 4, from = 1))
    found$upper - found$lower
  })
  expect_near(widths[[1]] / widths[[2]], 1, 0.2)
})

test_that("sparse and dense columns agree in an outcome, whatever its unit", {
  data <- centres(40, 4)
  data$score <- ifelse(data$state < 3, 100 * (4 * data$state + data$effect + sin(data$id^2)), NA)
  data$state[data$time == 3 & data$state < 3] <- -99
  given <- list(S = list(diag(40)), rank = 40)
  sparse <- score ~ s(centre, bs = "re", sp = 1e-3)
  fits <- lapply(c(sparse, score ~ s(centre, bs = "re", sp = 1e-3, xt = given)), function(outcome) {
    without_advice(fit_centres(time ~ 1, data, prior = "none", outcome = outcome))
  })
  expect_length(fits[[1]]$model$blocks[[2]]$sparse, 40)
  expect_same_fit(fits[[1]], fits[[2]], 1e-3)
})

test_that("with exact times, crossed effects and slopes are mgcv's", {
  data <- centres(60, 8, exact = TRUE)
  data$year <- factor(data$id %% 37)
  terms <- ~ x + s(centre, bs = "re") + s(year, bs = "re") + s(x, centre, bs = "re")
  formulas <- list("1->2" = update(terms, time ~ .), "1->3" = time ~ 1, "2->3" = time ~ 1)
  fit <- splinemsm(formulas, data, id, state, TRUE, living.exact = exact, prior = "none")
  left <- which(data$state == 1 & duplicated(data$id, fromLast = TRUE))
  rows <- transform(data[left, ], moved = data$state[left + 1] == 2, wait = diff(data$time)[left])
  model <- update(terms, moved ~ . + offset(log(wait)))
  peer <- mgcv::gam(model, poisson, rows, sp = fit$sp, control = list(scalePenalty = FALSE))
  own <- seq_along(coef(peer))
  expect_near(coef(fit)[own], coef(peer), 1e-5)
  expect_near(vcov(fit)[own, own], vcov(peer), 1e-5)
  found <- summary(fit)$tableN[[1]]
  expect_near(found[, "edf"], summary(peer)$edf, 1e-3)
  expect_near(found[1, "Chi.sq"] / summary(peer)$chi.sq[1], 1, 1e-3)
})

test_that("more random effects than the limit on other coefficients find their spread", {
  skip_on_cran()
  data <- centres(700, 3)
  fit <- fit_centres(time ~ x + s(centre, bs = "re"), data)
  expect_gt(length(coef(fit)), limits$coefficients)
  expect_true(fit$converged)
  expect_near(fit$sp[c(1, 3)]^-0.5, 0.5, 0.15)
  expect_near(coef(fit)[["1->2:x"]], 0.3, 0.08)
  expect_error(
    fit_centres(time ~ s(factor(id), bs = "re"), data),
    "6,300 random effects",
    class = "splinemsm_error_limit"
  )
})

test_that("large products, spectra and inverses are R's own", {
  withr::local_seed(1)
  dense <- matrix(rnorm(150 * 120), 150, dimnames = list(seq_len(150), NULL))
  sparse <- dense * (runif(length(dense)) < 0.02)
  for (pair in list(list(dense, sparse), list(sparse, dense), list(dense, dense))) {
    expect_equal(do.call(fast_crossprod, pair), do.call(crossprod, pair))
    expect_equal(do.call(fast_tcrossprod, pair), do.call(tcrossprod, pair))
    expect_equal(pair[[1]] %times% t(pair[[2]]), do.call(tcrossprod, pair))
  }
  expect_error(dense %times% dense, "non-conformable")
  square <- crossprod(dense)
  expect_equal(spectrum_of(square)$values, eigen(square)$values)
  expect_equal(symmetric_root(square) %*% symmetric_root(square), square)
  expect_equal(inverse_of(square), solve(square))
})

test_that("unequal weights do not make an absent random effect significant", {
  withr::local_seed(1)
  p <- replicate(20, {
    rows <- data.frame(id = rep(1:2000, each = 4), time = 0:3)
    rows$state <- 1 + (rows$time >= rexp(2000, 0.25)[rows$id])
    rows <- rows[rows$state == 1 | !duplicated(rows[c("id", "state")]), ]
    rows <- transform(rows, group = factor(id %% 100), w = rlnorm(2000)[id])
    expect_message(
      fit <- splinemsm(time ~ s(group, bs = "re"), rows, id, state, FALSE, "1->2", weights = w),
      "spread is overstated"
    )
    smooth_table(fit)[, "p-value"]
  })
  expect_lte(sum(p < 0.05), 3)
})
