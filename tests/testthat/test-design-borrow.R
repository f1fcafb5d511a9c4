# Borrowing between transitions, against mgcv's Poisson model for competing risks.

ends <- paste0("1->", 2:5)
people <- withr::with_seed(1, data.frame(x = rnorm(500, 50, 10), g = gl(3, 1, 500)))
risks <- Map(c(0.2, 0.1, 0.05, 0.02), c(0.5, 0.2, 0.4, -0.1), f = function(rate, effect) {
  function(t, x) rate * exp(effect * (x - 50) / 10)
})
rows <- simulate_panel(setNames(risks, ends), c(0, 4), covariates = people, exact = TRUE, seed = 1)
fit_with <- function(formula, borrow = "all", data = rows, ...) {
  splinemsm(formula, data, "id", "state", FALSE, ends, living.exact = "exact", borrow = borrow, ...)
}
last <- rows[rows$time > 0, ]
stacked <- cbind(last[rep(1:500, 4), ], end = gl(4, 500))
slopes <- model.matrix(~ 0 + end:x, stacked)

# The spread is for one standard deviation of x over the rows.
poisson_fit <- function(spread) {
  penalty <- (diag(4) - 1 / 4) * mean((rows$x - mean(rows$x))^2)
  mgcv::gam(
    I(state == as.numeric(end) + 1) ~ 0 + end + slopes + offset(log(time)),
    poisson,
    stacked,
    paraPen = list(slopes = list(penalty, sp = 1 / spread^2)),
    method = "REML"
  )
}
fit <- fit_with(time ~ x, prior = "none")
effects <- paste0(ends, ":x")

test_that("the estimates and their spread are those of REML, with a prior on the spread", {
  criterion <- function(log) poisson_fit(exp(log))$gcv.ubre + log(cosh(log - log(0.1)))
  spread <- exp(optimize(criterion, c(-5, 1))$minimum)
  expect_near(1 / sqrt(fit$sp[["spread:x"]]) / spread, 1, 0.03)
  peer <- poisson_fit(1 / sqrt(fit$sp[["spread:x"]]))
  expect_near(coef(fit)[effects], coef(peer)[5:8], 1e-6)
  expect_near(vcov(fit, "bayes")[effects, effects] / vcov(peer)[5:8, 5:8], 1, 1e-3)
  expect_near(fit$t.edf, sum(peer$edf), 1e-3)
  group <- summary(fit, per = c(x = 10))$shared
  expect_near(log(group$estimate), 10 * mean(coef(peer)[5:8]), 1e-5)
  expect_near(group$spread * sqrt(fit$sp) * sd(rows$x) / 10, 1, 1e-3)
})

test_that("intervals are wider than at a known spread, in tables and predictions alike", {
  errors <- function(type) sqrt(diag(vcov(fit, type)))[effects]
  expect_true(all(errors(NULL) > errors("bayes")))
  expect_equal(tidy(fit)$std.error[c(FALSE, TRUE)], unname(errors(NULL)))
  ratio <- predict(
    fit,
    data.frame(x = 51),
    1,
    type = "intensity",
    reference = data.frame(x = 50),
    contrast = "ratio"
  )
  expect_near(log(ratio$upper), confint(fit, effects)[, 2], 2e-3)
})

test_that("a small spread gives equal effects and a large one free ones, for smooths too", {
  fixed <- function(sp, ...) {
    fit_with(time ~ s(x, k = 5) + g, ..., sp.method = NULL, sp.0 = sp, prior = "none")
  }
  equal <- fixed(3, FALSE, constraint = "all")
  near <- fixed(c(3, 1e9, 1e9, 1e9))
  expect_near(near$logLik, equal$logLik, 1e-4)
  expect_near(near$t.edf, equal$t.edf, 1e-4)
  free <- fit_with(time ~ s(x, k = 5, fx = TRUE) + g, FALSE, prior = "none")
  expect_near(fixed(c(1e-9, 1e-9, 1e-9, 1e-9))$logLik, free$logLik, 1e-3)
})

test_that("a group's effect has the weak prior of one effect", {
  near <- fit_with(time ~ x + g, sp.method = NULL, sp.0 = c(1e9, 1e9))
  expect_near(near$logLik, fit_with(time ~ x + g, FALSE, constraint = "all")$logLik, 1e-4)
})

test_that("no unit, origin or reference level changes a fit, even in an interaction", {
  moved <- transform(rows, x = 1000 + x / 12, g = relevel(g, "3"))
  expect_near(fit_with(time ~ x * g, data = moved)$logLik, fit_with(time ~ x * g)$logLik, 2e-3)
})

test_that("opposite effects borrow from each other", {
  grouping <- list(x = c(1, 1, 1, -1))
  own <- fit_with(time ~ x, grouping, sp.method = NULL, sp.0 = 1e9)
  expect_near(own$logLik, fit_with(time ~ x, FALSE, constraint = grouping)$logLik, 1e-4)
  expect_near(log(summary(own)$shared$estimate), coef(own)[["1->2:x"]], 1e-6)
})

test_that("refits keep to it, and what cannot be borrowed is said", {
  expect_near(add1(fit, "g")$AIC[2], AIC(fit_with(time ~ x + g, prior = "none")), 1e-6)
  expect_equal(nrow(drop1(fit_with(time ~ x + g, list(x = "all", g = "all")))), 3)
  expect_message(fit_with(time ~ x, "to"), "had no effect")
  expect_message(aliased <- fit_with(time ~ x + s(x, k = 4)), "aliased")
  expect_near(aliased$logLik, fit_with(time ~ s(x, k = 4))$logLik, 1e-3)
  expect_error(fit_with(time ~ x, list("(Intercept)" = "all")), "Use `constraint`")
  many <- transform(rows, site = factor(id %% 40))
  expect_message(fit_with(time ~ x + s(site, bs = "re"), data = many), "many levels")
})

test_that("the summary and the forest plot show the transitions about their group", {
  expect_output(print(summary(fit)), "on average in the.*group.*\"all\"")
  shown <- drawn(plot(fit, "effects"))
  expect_equal(shown$transition, c("all", ends))
  expect_near(log(shown$estimate[1]), mean(log(shown$estimate[-1])), 1e-10)
  expect_output(print(summary(fit_with(time ~ s(x, k = 4)))), "curve for s\\(x\\) typically")
})

test_that("a fit with few moves suggests borrowing, once", {
  rm(list = ls(suggested_diagrams), envir = suggested_diagrams)
  plain <- function(data) {
    splinemsm(time ~ x + g, data, id, state, FALSE, ends, living.exact = exact)
  }
  expect_silent(plain(rows))
  expect_message(plain(rows[rows$id < 100, ]), class = "splinemsm_message_borrow")
  expect_silent(plain(rows[rows$id < 100, ]))
})

test_that("a summary names an effect that stands apart from its group", {
  rates <- setNames(c(function(t, x) 0.05 * exp((x - 50) / 10), as.list(rep(0.2, 3))), ends)
  lone <- simulate_panel(rates, c(0, 4), covariates = people, exact = TRUE, seed = 1)
  # A spread of 0.01 cannot explain that effect.
  tight <- fit_with(time ~ x, data = lone, sp.method = NULL, sp.0 = 1e4)
  expect_true("x on 1->2" %in% summary(tight)$standing.apart)
  expect_output(print(summary(tight)), "differ clearly")
  expect_length(summary(fit)$standing.apart, 0)
})
