recovering <- list(
  "1->2" = function(t, x) 0.3 * exp(0.5 * x),
  "1->3" = 0.1,
  "2->1" = 0.4,
  "2->3" = 0.2
)
visits <- simulate_panel(recovering, 0:6, covariates = data.frame(x = rep(0:1, 200)), seed = 1)
fit_visits <- function(f = time ~ x, data = visits, moves = names(recovering), ...) {
  without_advice(splinemsm(f, data, "id", "state", TRUE, moves, ...))
}
fit <- fit_visits()
both <- data.frame(x = 0:1)

# The chance that each state (column) comes next from each (row), at constant rates.
first_moves <- function(x, time, ratio = 1) {
  rates <- exp(c(cbind(1, x) %*% matrix(coef(fit), 2))) * ratio
  q <- as_generator(rates, names(recovering))[1:2, ]
  pmax(q, 0) / -diag(q) * -expm1(diag(q) * time)
}
next_of <- function(object, ...) predict(object, ..., type = "next", n.sim = 0)$estimate

test_that("the next state is msm's", {
  skip_if_not_installed("msm")
  moves <- c("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4")
  peer <- msm::msm(
    state ~ years,
    PTNUM,
    msm::cav,
    qmatrix = pmax(as_generator(0.2, moves), 0),
    deathexact = 4,
    control = list(fnscale = 4000, reltol = 1e-14, maxit = 1000)
  )
  own <- fmsm(on_each(years ~ 1, moves), msm::cav, "PTNUM", "state", TRUE)
  found <- predict(own, times = Inf, type = "next", from = 1:3)
  expect_near(found$estimate, t(msm::pnext.msm(peer, ci = "none")$estimates[1:3, ]), 1e-4)
  # State 1 has two ways out, so the logit of the first is a difference of log intensities.
  error <- msm::deltamethod(~ x1 - x2, peer$estimates[1:2], peer$covmat[1:2, 1:2])
  limits <- plogis(-diff(peer$estimates[1:2]) + qnorm(c(0.025, 0.975)) * error)
  expect_near(c(found$lower[2], found$upper[2]), limits, 0.001)
})

test_that("it has its closed form by any time, for sets, and from a mixed start with recovery", {
  one <- both[2, , drop = FALSE]
  expected <- c(t(first_moves(1, 2)), t(first_moves(1, Inf)))
  expect_near(next_of(fit, one, c(2, Inf), from = 1:2), expected, 1e-6)
  expect_near(
    next_of(fit, one, 2, initial = c(0.3, 0.7, 0)),
    c(0.3, 0.7) %*% first_moves(1, 2),
    1e-6
  )
  sets <- list(worse = 2:3, direct = "1->3", twice = c("3", "1->3"))
  moves <- first_moves(1, 2)
  expected <- c(sum(moves[1, ]), moves[1, 3], moves[1, 3], moves[2, 3], 0, moves[2, 3])
  expect_near(next_of(fit, one, 2, from = 1:2, to = sets), expected, 1e-6)
  expect_equal(next_of(fit, one, 2, from = 3), c(0, 0, 0))
  expect_error(next_of(fit, one, 2, to = list(a = c("2" = 0.5))), "without values")
  expect_error(next_of(fit, one, 2, discount = 0.1), "`discount` needs")
})

test_that("it takes averages, contrasts, scenarios and histories, and can be plotted", {
  each <- sapply(0:1, function(x) first_moves(x, 3)[1, ])
  expect_near(
    next_of(fit, both, 3, from = 1, average = TRUE, weights = 1:2),
    each %*% 1:2 / 3,
    1e-6
  )
  found <- next_of(fit, both, 3, from = 1, reference = both[1, , drop = FALSE], reference_from = 2)
  expect_near(found, each - first_moves(0, 3)[2, ], 1e-6)
  halved <- scenario(multiply = list("1->2" = 0.5))
  expected <- first_moves(0, 3, c(0.5, 1, 1, 1))[1, ]
  expect_near(next_of(fit, data.frame(x = 0), 3, from = 1, scenario = halved), expected, 1e-6)
  seen <- data.frame(id = 1, time = 0:2, state = c(1, 1, 2), x = 1)
  expect_near(next_of(fit, history = seen, times = 5), first_moves(1, 3)[2, ], 1e-6)
  curves <- predict(fit, both, 0:5, type = "next")
  expect_output(print(curves), "the first move")
  expect_identical(drawn(plot(curves)), curves)
})

test_that("a background is a cause of its own, and no state need absorb", {
  known <- fit_visits(time ~ 1, background = 0.04)
  rates <- c(exp(coef(known)[1:2]), 0.04)
  causes <- list(ill = 2, disease = "excess", other = "background")
  expect_near(next_of(known, times = Inf, from = 1, to = causes), rates / sum(rates), 1e-6)
  cycling <- splinemsm(time ~ 1, subset(visits, state < 3), id, state, FALSE, c("1->2", "2->1"))
  rates <- exp(coef(cycling))
  expected <- c(0.2, 0.8) * -expm1(-rates)
  expect_near(next_of(cycling, times = 1, initial = c(0.2, 0.8)), rev(expected), 1e-6)
  # The steady state, from either start.
  expect_near(predict(cycling, times = Inf)$estimate, rep(rev(rates) / sum(rates), 2), 1e-6)
})

test_that("the time already spent in a state counts", {
  weibull <- weibull_cav()
  patient <- data.frame(dage = 30, pdiag = 0, u = 2)
  rate <- function(move, u) {
    own <- coef(weibull)[paste0(move, ":", c("(Intercept)", "log(u)", "dage"))]
    exp(own[[1]] + 30 * own[[3]]) * u^own[[2]]
  }
  leaving <- function(u) rate("1->2", u) + rate("1->3", u)
  staying <- Vectorize(function(u) exp(-integrate(leaving, 2, u)$value))
  expected <- integrate(function(u) rate("1->2", u) * staying(u), 2, 6)$value
  expect_near(next_of(weibull, patient, 6, 2, from = 1)[2], expected, 1e-4)
  seen <- data.frame(PTNUM = 1, years = c(0, 2), state = 1, dage = 30, pdiag = 0)
  expect_near(next_of(weibull, history = seen, times = 6)[2], expected, 1e-4)
})

test_that("stayers are averaged over, and a history says who is one", {
  rates <- list("1->2" = function(t, s) 0.4 * (1 - s), "1->3" = 0.05, "2->3" = 0.2)
  data <- simulate_panel(rates, 0:8, covariates = data.frame(s = rep(0:1, c(350, 150))), seed = 1)
  mixture <- fit_visits(time ~ 1, data, cav_moves, latent = latent_stayers("1->2"))
  q <- exp(coef(mixture)[c("1->2:(Intercept)", "1->3:(Intercept)")])
  movers <- 1 - plogis(coef(mixture)[[4]])
  expect_near(next_of(mixture, times = Inf, from = 1)[2], movers * q[1] / sum(q), 1e-5)
  movers <- movers * exp(-3 * q[1]) / (movers * exp(-3 * q[1]) + 1 - movers)
  seen <- data.frame(id = 1, time = c(0, 3), state = 1)
  expect_near(next_of(mixture, history = seen, times = Inf)[2], movers * q[1] / sum(q), 1e-5)
})
