smooth <- fit_cav(years ~ s(years, bs = "cr", k = 6) + years:dage + pdiag + offset(dage / 50))
profiles <- data.frame(dage = c(20, 55, 20), pdiag = c(0, 1, 0))

as_matrix <- function(prediction) matrix(prediction$estimate, nlevels(prediction$to), byrow = TRUE)

test_that("constant intensities give msm's probabilities and lengths of stay", {
  skip_if_not_installed("msm")
  fit <- fit_ageing(t ~ sex)
  b <- matrix(coef(fit), 2)
  reference <- msm::msm(
    state ~ t,
    id,
    read_ageing(),
    as_generator(exp(b[1, ]), ageing_transitions),
    covariates = ~sex,
    covinits = list(sex = b[2, ]),
    center = FALSE,
    deathexact = 5,
    fixedpars = TRUE
  )
  found <- function(...) predict(fit, data.frame(sex = 1), times = 22, start = 10, n.sim = 0, ...)
  expect_near(as_matrix(found()), msm::pmatrix.msm(reference, 12, covariates = list(sex = 1)), 1e-9)
  for (discount in c(0, 0.03)) {
    expected <- msm::totlos.msm(
      reference,
      start = 2,
      tot = 12,
      covariates = list(sex = 1),
      discount = discount
    )
    expect_near(found(type = "stay", from = 2, discount = discount)$estimate, expected, 1e-6)
  }
})

test_that("varying intensities give the solution of the forward equation", {
  skip_if_not_installed("deSolve")
  generator <- function(t) {
    drop(Q.pred(smooth, cbind(profiles[2, ], years = t), get.CI = FALSE)$Q.hist)
  }
  expected <- solve_forward(generator, 1, 12, discount = 0.05)
  found <- function(...) {
    subset(predict(smooth, profiles, start = 1, n.sim = 0, ...), profile == 2 & time == 12)
  }
  for (times in list(12, c(12, 1, 3.3), seq(1, 12, 0.25))) {
    expect_near(as_matrix(found(times = times)), expected$probability, 1e-6)
    expect_near(
      as_matrix(found(times = times, type = "stay", discount = 0.05)),
      expected$stay,
      1e-5
    )
  }
  expect_near(
    found(times = 12, type = "intensity")$estimate,
    generator(12)[cbind(c(1, 1, 2), c(2, 3, 3))],
    1e-12
  )
})

test_that("accuracy survives an intensity that jumps", {
  skip_if_not_installed("expm")
  fit <- fit_cav(years ~ I(years + dage / 10 > 6))
  b <- matrix(coef(fit), 2)
  piece <- function(late, length) {
    expm::expm(length * as_generator(exp(b[1, ] + late * b[2, ]), c("1->2", "1->3", "2->3")))
  }
  expect_near(
    as_matrix(predict(fit, data.frame(dage = 27.1), 9, n.sim = 0)),
    piece(0, 3.29) %*% piece(1, 5.71),
    1e-5
  )
})

test_that("the result has a row for each profile, time and pair, in the order asked", {
  found <- predict(smooth, profiles, times = c(5, 0), from = 2:1)
  expect_named(
    found,
    c("profile", "time", "from", "to", "estimate", "lower", "upper", "start", "dage", "pdiag")
  )
  expected <- expand.grid(to = 1:3, from = 2:1, time = c(5, 0), profile = 1:3)
  expect_equal(lapply(found[names(expected)], as.numeric), lapply(expected, as.numeric))
  expect_equal(found$estimate[7:12], c(0, 1, 0, 1, 0, 0))
  expect_equal(found$upper[1:12], found$upper[25:36])
  expect_true(all(is.na(predict(smooth, profiles, 5, n.sim = 0)$lower)))
})

test_that("intervals are quantiles over draws from R's generator", {
  fit <- fit_cav()
  found <- withr::with_seed(
    1,
    predict(
      fit,
      profiles[2, ],
      times = 4,
      type = "intensity",
      level = 0.9,
      n.sim = 20000,
      interval = "draws"
    )
  )
  x <- diag(3) %x% c(1, 4, 55, 1)
  error <- sqrt(diag(crossprod(x, vcov(fit) %*% x)))
  expect_near(log(found$upper / found$estimate) / error, qnorm(0.95), 0.05)
  rows <- data.frame(years = 0:3, profiles[2, ], row.names = NULL)
  p <- withr::with_seed(2, P.pred(fit, rows, n.sim.CI = 77, prob.lev = 0.2))
  expect_equal(p$P.CI.lower.hist, apply(p$P.sim.hist, 1:3, quantile, 0.1, names = FALSE))
  expect_identical(withr::with_seed(2, P.pred(fit, rows, n.sim.CI = 77, prob.lev = 0.2)), p)
})

test_that("averages and differences use the same draws throughout", {
  run <- function(...) {
    withr::with_seed(1, predict(smooth, times = 5, from = 1, n.sim = 1, interval = "draws", ...))
  }
  each <- run(profiles)
  for (column in c("estimate", "lower")) {
    values <- matrix(each[[column]], 3)
    expect_near(run(profiles, average = TRUE)[[column]], rowMeans(values), 1e-5)
    expect_near(run(profiles, reference = profiles[2, ])[[column]], values - values[, 2], 1e-5)
    expect_near(
      run(profiles, reference = profiles[c(2, 1, 1), ])[[column]],
      values - values[, c(2, 1, 1)],
      1e-5
    )
    expect_near(
      run(profiles, reference = profiles[1:2, ], average = TRUE)[[column]],
      rowMeans(values) - rowMeans(values[, 1:2]),
      1e-5
    )
  }
})

test_that("batches of profiles join up", {
  many <- data.frame(dage = seq(10, 60, length.out = 7000), pdiag = 0:1)
  run <- function(...) {
    withr::with_seed(1, predict(smooth, times = 3, from = 1, n.sim = 1, interval = "draws", ...))
  }
  each <- run(many)
  expect_near(each$lower[each$profile == 7000], run(many[7000, ])$lower, 1e-5)
  expect_near(run(many, average = TRUE)$lower, rowMeans(matrix(each$lower, 3)), 1e-5)
})

test_that("P.pred() follows covariates that change, from a singular start too", {
  skip_if_not_installed("deSolve")
  course <- data.frame(years = c(0, 1, 1, 2.5, 4, 4), dage = c(20, 0, 60, 60, 35, 10))
  for (f in c(years ~ log(years) + dage, years ~ years * dage)) {
    fit <- best_cav(f)
    step <- function(from, to, dage) {
      generator <- function(years) {
        row <- model.matrix(f[-2], data.frame(years, dage))
        as_generator(exp(row %*% matrix(coef(fit), ncol = 3)), cav_moves)
      }
      solve_forward(generator, from, to)$probability
    }
    first <- step(1e-14, 1, 20)
    expected <- first %*% step(1, 4, 60)
    found <- P.pred(fit, course, get.CI = FALSE)$P.hist
    expect_near(
      asplit(found, 3)[c(2, 3, 5, 6)] |> unlist(),
      c(first, first, expected, expected),
      5e-6
    )
  }
})

test_that("states that are exchanged ever faster keep their balance, and an infinite mean", {
  skip_if_not_installed("deSolve")
  moves <- c("1->2", "1->3", "2->1", "2->3")
  rates <- Map(
    function(level, slope) function(t) exp(level + slope * t),
    c(-2, -3, -2, -1),
    c(0.2, -0.2, 0.35, 0)
  )
  fit <- fmsm(
    on_each(time ~ time, moves),
    simulate_panel(setNames(rates, moves), 0:8, 1500, seed = 1),
    id,
    state,
    TRUE,
    grid = "auto"
  )
  generator <- function(t) as_generator(exp(c(1, t) %*% matrix(coef(fit), 2)), moves)
  # From time 90 on, the two states are in balance, and the living die at this rate.
  dying <- Vectorize(function(t) (\(q) q[1, 3] + q[2, 3] * q[1, 2] / q[2, 1])(generator(t)))
  alive <- 1 - solve_forward(generator, 0, 90)$probability[1, 3]
  alive <- alive * exp(-integrate(dying, 90, 300)$value)
  expected <- c(solve_forward(generator, 0, 40)$probability[1, ], rep(c(alive, 0, 1 - alive), 2))
  expect_no_warning(class = "splinemsm_warning_accuracy", {
    found <- suppressWarnings(
      point(fit, times = c(40, 300, 1e5)),
      "splinemsm_warning_extrapolation"
    )
  })
  expect_near(found, expected, 1e-5)
  expect_identical(suppressWarnings(passage(fit, from = 1, to = 3, n.sim = 0))$estimate[1], Inf)
})
