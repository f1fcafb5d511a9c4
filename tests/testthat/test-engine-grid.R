test_that("auto reaches the continuous-time values", {
  # From nhm 0.1.2, confirmed by quadrature.
  expect_near(fit_cav(years ~ years, grid = "auto")$logLik, -1449.33994, 0.01)
  expect_near(fit_cav(grid = "auto")$logLik, -1424.11273, 0.01)
  expect_near(fit_cav(grid = 0.02)$logLik, -1424.11273, 1e-4)
})

test_that("auto resolves a spike of early deaths, and a jump", {
  expect_warning(spiky <- fit_cav(paper_formula, grid = "auto"), "1->3:s\\(years\\) has run off")
  expect_true(spiky$converged)
  fine <- fit_cav(
    paper_formula,
    grid = 0.01,
    params.0 = coef(spiky),
    sp.0 = spiky$sp,
    justComp = "lik"
  )
  expect_near(spiky$logLik, -fine$singleComp$l, 0.01)

  # With an unobserved row at the jump, holding intensities constant is exact.
  spans <- which(IDM_cav$years < 3.3 & c(IDM_cav$years[-1], 0) > 3.3)
  cut <- rbind(IDM_cav, transform(IDM_cav[spans, ], years = 3.3, state = -99))
  step <- years ~ I(years >= 3.3)
  expect_near(fit_cav(step, grid = "auto")$logLik, fit_cav(step, cut)$logLik, 0.01)
})

test_that("time runs inside every term that uses it", {
  aged <- fit_cav(years ~ I(dage + years) + dage, grid = 0.3)
  expect_near(aged$logLik, fit_cav(years ~ years + dage, grid = 0.3)$logLik, 1e-7)
  linear <- fit_cav(years ~ s(I(dage + years), bs = "cr", sp = 1e14) + dage, grid = 0.3)
  expect_near(linear$logLik, aged$logLik, 1e-4)
  centred <- fit_cav(years ~ I(years - mean(years)) + scale(dage), grid = 0.3)
  expect_near(centred$logLik, aged$logLik, 1e-7)
})

test_that("exact times default to continuous time, and give the Gompertz likelihood", {
  data <- simulate_panel(
    list("1->2" = function(t) exp(0.3 * t - 2)),
    c(0, 6),
    300,
    exact = TRUE,
    seed = 1
  )
  fit <- fmsm(list("1->2" = time ~ time), data, id, state, FALSE, living.exact = exact)
  ends <- data[data$time > 0, ]
  b <- coef(fit)
  expected <- sum(
    (ends$state == 2) * (b[1] + b[2] * ends$time) - exp(b[1]) * expm1(b[2] * ends$time) / b[2]
  )
  expect_near(fit$logLik, expected, 0.01)
})

test_that("derivatives on a grid are exact, with censored states too", {
  skip_if_not_installed("numDeriv")
  data <- subset(read_ageing(), id <= 60)
  data$state[data$state < 5 & seq_len(nrow(data)) %% 4 == 0] <- -99
  expect_exact_derivatives(
    function(...) fit_ageing(t ~ t, data, grid = 0.7, ...),
    rep(c(-2, 0.02), 10)
  )
})

test_that("P.pred follows the fit's rule", {
  skip_if_not_installed("deSolve")
  rows <- data.frame(years = c(0, 2, 5), dage = c(20, 50, 0), pdiag = 1)
  generator <- function(fit, t, row) {
    as_generator(
      exp(c(1, t, rows$dage[row], 1) %*% matrix(coef(fit), 4)),
      c("1->2", "1->3", "2->3")
    )
  }
  for (grid in list("visits", "auto", 0.02)) {
    fit <- fit_cav(grid = grid)
    across <- function(row) {
      at <- function(t) generator(fit, if (identical(grid, "visits")) rows$years[row] else t, row)
      solve_forward(at, rows$years[row], rows$years[row + 1])$probability
    }
    expect_near(P.pred(fit, rows, get.CI = FALSE)$P.pred, across(1) %*% across(2), 1e-5)
  }
})

test_that("continuous time removes the bias of the five-state design", {
  data <- simulate_panel(five_state_intensities, seq(0, 20, 2), 10000, seed = 1)
  stays <- function(grid) {
    fit <- fmsm(
      on_each(time ~ time, names(five_state_intensities)),
      data,
      id,
      state,
      TRUE,
      grid = grid
    )
    predict(fit, times = 10, from = 1, n.sim = 0)$estimate
  }
  expect_near(stays("auto"), c(0.219, 0.314, 0.236, 0.126, 0.105), 0.01)
  expect_lt(stays("visits")[1], 0.205)
})

test_that("auto keeps its promises for the log-likelihood and the estimates", {
  data <- transform(subset(read_ageing(), id <= 300), years = t, PTNUM = id)
  cases <- list(
    function(...) best_cav(...),
    function(...) best_cav(years ~ s(years, k = 5) + exp(-12 * years) + years:pdiag, ...),
    function(...) best_cav(years ~ cut(years, c(-1, 1, 5, 20)) + pmax(years - 2.2, 0), ...),
    function(...) splinemsm(t ~ s(t, k = 5), data, id, state, TRUE, ageing_transitions, ...),
    function(...) fit_survival(t ~ s(t), early_peak()[c(1:300, 1501:1800), ], ...)
  )
  for (case in cases) {
    fit <- case()
    problem <- new_problem(fit$model, fit$control)
    problem$model$grid$edges <- divide_cells(fit$model$grid$edges, 8)
    problem$model$grid$rule <- "step"
    problem$control$method <- "fixed"
    problem["tables"] <- list(NULL)
    limit <- fit_model(problem, fit$working)
    expect_near(fit$logLik, -limit$value, 0.01)
    gaps <- coef(fit) - fit$model$coordinates$to_user %*% limit$coordinates
    expect_near(gaps / sqrt(diag(vcov(fit))), 0, 0.02)
  }
})

test_that("jumps are found exactly, and smooth columns alone are tabled", {
  model <- best_cav(
    years ~ s(years) + I(years > 3.3) + floor(years / 7) + sqrt(years),
    fit = FALSE
  )$model
  expect_near(model$grid$breaks, c(3.3, 7, 14), 1e-12)
  expect_equal(
    model$blocks[[1]]$columns$term[time_tables(model)[[1]]$by_time$positions],
    rep("s(years)", 9)
  )
})

test_that("the jumps of a function that cannot be read are found, and its peaks are no jumps", {
  stepped <- function(t) vapply(t, function(one) if (one > 3.3) 1 else 0, 1)
  peaked <- function(t) vapply(t, function(one) sqrt(one) * exp(-one), 1)
  model <- suppressMessages(best_cav(years ~ stepped(years) + peaked(years), fit = FALSE))$model
  expect_near(model$grid$breaks, 3.3, 1e-12)
})

test_that("subjects who differ only between visits are not taken as identical", {
  data <- transform(simulateIDM(300, 1), x = PTNUM %% 2)
  run <- function(...) fit_cav(years ~ years + years:x, data, grid = "auto", ...)
  expect_same_fit(run(), run(aggregate = FALSE), 1e-6)
})

test_that("a jump at a time of each subject's own is as if the interval were cut there", {
  data <- transform(IDM_cav, wait = 0.37 + PTNUM %% 40 / 7)
  spans <- which(data$years < data$wait & c(data$years[-1], 0) > data$wait)
  cut <- rbind(data, transform(data[spans, ], years = wait, state = -99))
  step <- years ~ I(years >= wait)
  found <- expect_silent(fit_cav(step, data, grid = "auto"))
  expect_near(found$logLik, fit_cav(step, cut)$logLik, 1e-5)
  expect_silent(best_cav(years ~ s(years, k = 5) + cut(dage + years, c(-1, 30, 32, 99))))
})

test_that("very fast moves are followed to the end of each interval", {
  withr::local_seed(1)
  rows <- data.frame(id = rep(1:1500, each = 3), t = 0:2 + rep(runif(1500), each = 3), back = 2000)
  rows$state <- 1 + rbinom(nrow(rows), 1, plogis(rows$t - 1.5))
  formulas <- list("1->2" = t ~ t, "2->1" = t ~ 0 + offset(log(back)))
  fit <- fmsm(formulas, rows, "id", "state", FALSE, grid = "auto")
  # The chance of state 2 trails its equilibrium by the time that the process takes to relax.
  later <- rows[duplicated(rows$id), ]
  exact <- function(b) {
    rate <- exp(b[1] + b[2] * later$t)
    share <- rate / (rate + 2000)
    sum(dbinom(later$state - 1, 1, share - b[2] * share * (1 - share) / (rate + 2000), log = TRUE))
  }
  best <- optim(coef(fit), exact, method = "BFGS", control = list(fnscale = -1))
  expect_near(fit$logLik, best$value, 0.01)
  expect_near((coef(fit) - best$par) / standard_errors(fit), 0, 0.02)
})
