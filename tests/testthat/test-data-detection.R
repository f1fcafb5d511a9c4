# One living state, so that the outcome is an ordinary regression.
measured_once <- function(y, x = 0) {
  rows <- data.frame(id = seq_along(y), t = 0, state = 1, y, x)
  rbind(
    rows,
    replace(rows, c("t", "state", "y"), list(sqrt(seq_along(y)), 1 + seq_along(y) %% 2, NA))
  )
}
fit_once <- function(data, outcome = y ~ 1, ...) {
  splinemsm(
    t ~ 1,
    data,
    "id",
    "state",
    TRUE,
    transitions = "1->2",
    outcome = outcome,
    prior = "none",
    ...
  )
}
with_limits_text <- function(y, low, high) {
  ifelse(y < low, paste0("<", low), ifelse(y >= high, paste(">=", high), y))
}

test_that("a censored normal outcome is survreg's, also through a transformation", {
  skip_if_not_installed("survival")
  withr::local_seed(1)
  x <- rnorm(300)
  y <- round(exp(2 + 0.5 * x + rnorm(300, 0, 0.7)), 3)
  data <- measured_once(with_limits_text(y, 5, 20), x)
  fit <- fit_once(data, log(y) ~ x)
  ends <- survival::Surv(
    ifelse(y < 5, NA, log(pmin(y, 20))),
    ifelse(y >= 20, NA, log(pmax(y, 5))),
    type = "interval2"
  )
  peer <- survival::survreg(ends ~ x, dist = "gaussian")
  expect_near(coef(fit)[-1], c(coef(peer), log(peer$scale)), 1e-4)
  expect_near(vcov(fit)[-1, -1], vcov(peer), 1e-5)
  expect_near(coef(fit_once(data, -log(y) ~ x))[2:3], -coef(peer), 1e-4)
  expect_near(logLik(fit, model.frame(fit)), fit$logLik, 1e-8)
})

test_that("each family's tails are those of its distribution, with exact derivatives", {
  skip_if_not_installed("numDeriv")
  withr::local_seed(1)
  cases <- list(
    list(poisson(), rpois(60, 4), 3, 6, 1.2, function(f, y, b) f("pois")(y, exp(b[1]))),
    list("nb", rnbinom(60, 3, mu = 4), 3, 6, c(1.2, 1), function(f, y, b) {
      f("nbinom")(y, exp(b[2]), mu = exp(b[1]))
    }),
    list(Gamma("log"), round(rgamma(60, 3), 3), 2, 4, c(1, 1), function(f, y, b) {
      f("gamma")(y, exp(b[2]), exp(b[2] - b[1]))
    }),
    list("betar", round(rbeta(60, 3, 3), 3), 0.3, 0.7, c(0.2, 1.5), function(f, y, b) {
      f("beta")(y, plogis(b[1]) * exp(b[2]), plogis(-b[1]) * exp(b[2]))
    })
  )
  for (case in cases) {
    case <- setNames(case, c("family", "y", "low", "high", "at", "law"))
    value <- function(y, ...) {
      fmsm(
        list(t ~ 1, 0),
        measured_once(y),
        "id",
        "state",
        TRUE,
        outcome = y ~ 1,
        family = case$family,
        ...
      )
    }
    text <- with_limits_text(case$y, case$low, case$high)
    of <- function(kind, y) case$law(function(name) match.fun(paste0(kind, name)), y, case$at)
    below <- function(limit) of("p", limit - 1e-9 - all(case$y %% 1 == 0) / 2)
    expected <- ifelse(
      case$y < case$low,
      below(case$low),
      ifelse(case$y >= case$high, 1 - below(case$high), of("d", case$y))
    )
    at <- function(y) value(y, params.0 = c(-0.5, case$at), justComp = "lik")$singleComp$value
    expect_near(at(case$y) - at(text), sum(log(expected / of("d", case$y))), 1e-5)
    expect_exact_derivatives(function(...) value(text, ...), c(-0.5, case$at))
  }
})

test_that("limits that cannot be read are refused", {
  class <- "splinemsm_error_data"
  expect_error(fit_once(measured_once(c("<low", 1:9))), "low", class = class)
  expect_error(
    fit_once(measured_once(c("<1", rep(0:1, 5))), family = binomial()),
    "binomial",
    class = class
  )
  expect_error(fit_once(measured_once(c("<3", 1:9)), round(y) ~ 1), "loses the side", class = class)
})
