visits <- local({
  withr::local_seed(1)
  people <- data.frame(x = rnorm(400), sex = c("f", "m"), w = rep(1:3, length.out = 400))
  people$site <- rep(1:40, each = 10)
  rates <- list("1->2" = function(t, x) 0.2 * exp(0.5 * x), "2->1" = 0.1, "2->3" = 0.2)
  simulate_panel(
    rates,
    0:4,
    covariates = people,
    initial = 1 + rbinom(400, 1, plogis(people$x - 1))
  )
})
living <- subset(visits, state < 3)
fit_visits <- function(data = visits, ...) {
  without_advice(splinemsm(time ~ x, data, "id", "state", TRUE, c("1->2", "2->1", "2->3"), ...))
}
fit <- fit_visits()
two <- data.frame(x = c(-1, 1), sex = c("f", "m"), time = c(1, 3))
ill <- function(object, initial, newdata = two, horizon = 0, ...) {
  predict(
    object,
    newdata,
    start = newdata$time,
    horizon = horizon,
    initial = initial,
    ...,
    to = list(ill = 2)
  )
}
error_of <- function(found, df = Inf) {
  on_scale <- function(p) soft_logit * asinh(qlogis(p) / soft_logit)
  slope <- numDeriv::grad(on_scale, found$estimate)
  (on_scale(found$upper) - on_scale(found$lower)) / (2 * qt(0.975, df) * slope)
}

test_that("with two living states the mix is that of glm() or gam(), at each start", {
  peer <- glm(state == 2 ~ time + poly(x, 2) + sex, binomial, living)
  expect_near(ill(fit, ~ time + poly(x, 2) + sex)$estimate, predict(peer, two, "response"), 1e-6)
  size <- 4
  for (f in c(~ s(x) + sex, ~ t2(x, time, k = size), ~ s(x, sp = 2) + s(time, k = size))) {
    peer <- mgcv::gam(update(f, state == 2 ~ .), binomial, living, method = "REML")
    expect_near(ill(fit, f)$estimate, predict(peer, two, "response"), 1e-4)
  }
  expect_near(ill(fit, ~1)$estimate, mean(living$state == 2), 1e-6)
})

test_that("with more it is multinomial, and a weight is as so many rows", {
  skip_if_not_installed("msm")
  data <- transform(msm::cav, w = 1 + PTNUM %% 3)
  moves <- c("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4")
  weighted <- splinemsm(years ~ 1, data, PTNUM, state, TRUE, moves, weights = w)
  rows <- subset(data[rep(seq_len(nrow(data)), data$w), ], state < 4)
  peer <- mgcv::gam(list(state - 1 ~ years + dage, ~ years + dage), mgcv::multinom(2), rows)
  donor <- data.frame(dage = 40, years = 5)
  found <- predict(weighted, donor, 5, 5, initial = ~ years + dage)
  expect_near(found$estimate, c(predict(peer, donor, type = "response"), 0), 1e-5)
})

test_that("its error allows for the rows of one subject, and copies count as subjects", {
  peer <- glm(state == 2 ~ time + x, binomial, living)
  influence <- rowsum(model.matrix(peer) * residuals(peer, "response"), living$id) %*% vcov(peer)
  slopes <- cbind(1, two$time, two$x) * dlogis(predict(peer, two))
  expected <- sqrt(colSums(tcrossprod(influence, slopes)^2))
  # A probability has this scale only after its start.
  error <- function(object) error_of(ill(object, ~ time + x, horizon = 1e-7))
  expect_near(error(fit) / expected, 1, 1e-3)
  expect_near(error(fit_visits(cbind(visits, n = 4), counts = "n")) / expected, 0.5, 1e-3)
  expect_gt(min(expected / predict(peer, two, "response", se.fit = TRUE)$se.fit), 1.2)
})

test_that("with weights and clusters, the error is the sandwich of both estimates together", {
  robust <- fit_visits(weights = "w", cluster = "site", prior = "none")
  peer <- glm(state == 2 ~ time + x, binomial, living, weights = w)
  result <- function(both) {
    q <- as_generator(exp(colSums(matrix(both[1:6], 2))), c("1->2", "2->1", "2->3"))
    share <- plogis(sum(both[7:9] * c(1, 3, 1)))
    c(c(1 - share, share, 0) %*% solve_forward(function(t) q, 0, 1)$probability[, 2])
  }
  scores <- model.matrix(peer) * residuals(peer, "response") * living$w
  influence <- cbind(
    rowsum(residuals(robust, "dfbeta"), visits$site[!duplicated(visits$id)]),
    rowsum(scores, living$site) %*% vcov(peer)
  )
  estimate <- c(coef(robust), coef(peer))
  parts <- influence * rep(numDeriv::grad(result, estimate), each = 40)
  expected <- sqrt(sum(rowSums(parts)^2))
  found <- ill(robust, ~ time + x, two[2, ], 1)
  expect_near(found$estimate, result(estimate), 1e-6)
  expect_near(error_of(found, 39) / expected, 1, 2e-3)
  # As if the two were independent, it would be well short.
  expect_lt(sqrt(sum(rowSums(parts[, 1:6])^2, rowSums(parts[, 7:9])^2)) / expected, 0.95)
  draws <- withr::with_seed(1, ill(robust, ~ time + x, two[2, ], 1, draws = TRUE, n.sim = 2e4))
  expect_near(quantile(draws$estimate, c(0.025, 0.975)), c(found$lower, found$upper), 0.002)
})

test_that("every kind of interval has the mix's uncertainty, and excluding a term keeps it", {
  withr::local_seed(1)
  width <- function(object, ...) with(ill(object, ~ time + x, horizon = 1, ...), upper - lower)
  expect_near(width(fit, interval = "draws", n.sim = 4000) / width(fit), 1, 0.06)
  expect_near(width(quick_sample(fit, 1000)) / width(fit), 1, 0.12)
  expect_equal(
    ill(fit, ~x, exclude = "x")[5:7],
    ill(fit, ~x)[5:7],
    tolerance = 1e-5,
    ignore_attr = TRUE
  )
})

test_that("each side of a contrast has its own mix", {
  at <- function(rows, initial, ...) ill(fit, initial, transform(rows, time = 1), 2, ...)
  each <- at(two, ~ x + sex)$estimate
  expect_near(at(two, ~ x + sex, reference = two[1, ])$estimate, each - each[1], 1e-6)
  other <- at(two[1, ], ~time)$estimate
  for (initial in list(~ x + sex, c(1, 0, 0))) {
    found <- at(two, initial, reference = two[1, ], reference_from = ~time)
    expect_near(found$estimate, at(two, initial)$estimate - other, 1e-6)
  }
  # Two formulas for one model are one estimate, so their difference is certain.
  same <- at(two, ~x, reference = two, reference_from = ~ I(2 * x))
  expect_near(c(same$lower, same$upper), 0, 1e-4)
  groups <- ill(
    fit,
    ~ x + sex,
    transform(two, time = 1),
    2,
    average = TRUE,
    by = sex,
    reference = "f"
  )
  expect_near(unlist(groups[5:7]), unlist(at(two[2, ], ~ x + sex, reference = two[1, ])[5:7]), 1e-5)
})

test_that("populations of unequal size, each with its own first states, are solved once each", {
  rows <- function(n) data.frame(x = ppoints(n), time = 0)
  mix <- function(n) cbind("1" = ppoints(n), "2" = 1 - ppoints(n))
  mean_of <- function(n, initial, ...) {
    ill(fit, initial, rows(n), 2, average = TRUE, n.sim = 0, ...)$estimate
  }
  # Each meeting each would be beyond the limit on rows.
  found <- mean_of(
    4000,
    mix(4000),
    reference = rows(3000),
    reference_from = mix(3000)^2 / rowSums(mix(3000)^2)
  )
  expected <- mean_of(4000, mix(4000)) - mean_of(3000, mix(3000)^2 / rowSums(mix(3000)^2))
  expect_near(found, expected, 1e-5)
  # Without states of its own, the reference has the profiles' mean.
  found <- mean_of(3, mix(3), weights = c(1, 0, 3), reference = rows(2))
  shares <- colSums(mix(3) * c(1, 0, 3)) / 4
  expect_near(found, mean_of(3, mix(3), weights = c(1, 0, 3)) - mean_of(2, shares), 1e-6)
  expect_error(
    mean_of(3, mix(3), reference = rows(2), reference_from = mix(3)),
    "each of the 2 rows"
  )
})

test_that("passage() takes these first states", {
  shares <- ill(fit, ~ x + sex)$estimate
  waits <- function(...) passage(fit, two, to = 3, start = two$time, probs = NULL, ...)
  each <- matrix(waits()$estimate, 2)
  found <- waits(initial = ~ x + sex)
  expect_near(found$estimate, colSums(each * rbind(1 - shares, shares)), 1e-3)
  known <- waits(initial = cbind(1 - shares, shares, 0, deparse.level = 0))
  expect_true(all(abs((found$upper - found$lower) / (known$upper - known$lower) - 1) > 0.005))
  gap <- waits(initial = ~ x + sex, reference = two, reference_from = cbind("1" = 1:0, "2" = 0:1))
  expect_near(gap$estimate, found$estimate - diag(each), 1e-3)
})

test_that("the fit's own subjects bring the columns of the formula", {
  found <- predict(fit, times = 0, initial = ~sex, average = TRUE, by = "sex", to = list(ill = 2))
  expect_near(found$estimate, tapply(living$state == 2, living$sex, mean), 1e-6)
  expect_output(print(found), "estimated from the recorded ones, by ~sex")
})

test_that("what is left out, or cannot be trusted, is said", {
  gaps <- transform(visits, state = ifelse(time == 2 & state < 3 & id <= 50, -99, state))
  gaps$sex[gaps$id == 400] <- NA
  expect_message(ill(fit_visits(gaps), ~sex), "censored or hidden and [0-9] rows? with a missing")
  watched <- transform(visits, exact = id <= 50 & state < 3)
  expect_warning(ill(fit_visits(watched, living.exact = "exact"), ~x), "timed moves")
  sorted <- transform(visits, sex = ifelse(id %in% id[state == 2], "f", "m"))
  expect_warning(found <- ill(fit_visits(sorted), ~sex), "no chance to start")
  expect_near(found$estimate[2], 0, 1e-6)
  well <- fit_visits(transform(visits, state = ifelse(state == 2, -99, state)))
  expect_equal(without_advice(ill(well, ~x, n.sim = 0))$estimate, c(0, 0))
  expect_match(
    capture_messages(suppressWarnings(ill(well, ~x, n.sim = 0))),
    "nobody starts",
    all = FALSE
  )
})

test_that("a formula that cannot give first states is refused", {
  refused <- function(message, initial, object = fit, ...) {
    expect_error(without_advice(ill(object, initial, ...)), message, class = "splinemsm_error")
  }
  refused("one-sided", state ~ x)
  refused("cannot use `state`", ~state)
  refused("`age`, which is no column", ~ s(age))
  refused("no column `w`", ~w)
  refused("cannot be told apart", ~ x + I(2 * x))
  refused("no offset", ~ offset(x))
  refused("has not seen", ~sex, newdata = transform(two, sex = "other"))
  refused("In `initial`", ~ s(time, k = 20))
  refused("not both", ~x, from = 1)
  refused("misclassified", ~x, fit_visits(misclass = list("2->1" = 0.05)))
  remote <- fit
  remote$model[c("outline", "history")] <- list(outline_of(fit$model), NULL)
  refused("stayed on the workers. Give `initial`", ~x, remote)
})
