smooth <- best_cav()
donor <- data.frame(dage = 26, pdiag = 1)
limits <- function(found) unname(as.matrix(found[c("lower", "upper")]))
z <- qnorm(c(0.025, 0.975))

test_that("with one constant rate the limits are those of the closed forms", {
  withr::local_seed(1)
  fit <- fit_survival(t ~ 1, survival_rows(rexp(50, 0.5), TRUE), prior = "none")
  rate <- exp(coef(fit)[[1]])
  ask <- function(...) limits(predict(fit, from = 1, ...))
  expect_near(ask(times = 1, type = "intensity"), rate * exp(z / sqrt(50)), 1e-6)
  expect_near(ask(times = Inf, type = "stay")[1, ], exp(z / sqrt(50)) / rate, 1e-4)
  expect_near(limits(passage(fit))[1, ], exp(z / sqrt(50)) / rate, 1e-4)
  # The exact limits are those of the rate, which the logit nearly keeps.
  expect_near(ask(times = 1)[1, ], exp(-rate * exp(-z / sqrt(50))), 0.01)
  expect_near(limits(passage(fit))[2, ] * rate / log(2), exp(z / sqrt(50)), 0.03)
  # Far out, a plain logit's interval would be twice as wide on the log scale at its top.
  far <- suppressWarnings(ask(times = 15 / rate)[1, ])
  expect_near(log(far) / (-15 * exp(-z / sqrt(50))), 1, 0.03)
})

test_that("the delta method agrees with numerical derivatives, and needs no seed", {
  skip_if_not_installed("numDeriv")
  root <- covariance_root(smooth, "corrected")
  logits <- function(steps) {
    moved <- replace(smooth, "coefficients", list(coef(smooth) + drop(root %*% steps)))
    qlogis(point(moved, donor, 5, type = "stay") / 5)
  }
  slopes <- numDeriv::jacobian(
    logits,
    numeric(ncol(root)),
    "simple",
    method.args = list(eps = 1e-3)
  )
  withr::local_seed(1)
  before <- .Random.seed
  found <- predict(smooth, donor, 5, from = 1, type = "stay")
  expected <- 5 * plogis(qlogis(found$estimate / 5) + outer(row_norms(slopes), z))
  expect_near(limits(found), expected, 1e-3)
  predict(smooth, donor, 1:3, from = 1, simultaneous = TRUE)
  expect_identical(.Random.seed, before)
})

test_that("Steno-2 keeps its result, in the interval and in the draws", {
  skip_if_not_installed("Epi")
  fit <- steno_trial()
  arms <- data.frame(allo = c("Int", "Conv"))
  gain <- function(fit, ...) {
    alive <- list(alive = c("Norm", "Mic", "Mac"))
    reference <- arms[2, , drop = FALSE]
    predict(fit, arms, 20, from = "Mic", type = "stay", to = alive, reference = reference, ...)
  }
  # Kaplan-Meier gives 0.49 to 4.02, and the bootstrap 0.35 to 3.50.
  found <- expect_silent(gain(fit))
  expect_near(limits(found)[1, ], c(0.4, 3.5), 0.3)
  expect_near(limits(found)[2, ], 0, 1e-9)
  withr::local_seed(1)
  drawn <- subset(gain(fit, draws = TRUE, n.sim = 10000), profile == 1)$estimate
  expect_near(
    quantile(drawn, c(0.025, 0.5, 0.975)),
    found[1, c("lower", "estimate", "upper")],
    0.12
  )
  states <- function(...) predict(fit, arms, 20, from = "Mic", ...)
  drawn <- matrix(states(draws = TRUE, n.sim = 4000)$estimate, 8)
  expect_near(rowsum(drawn, rep(1:2, each = 4)), 1, 1e-10)
  expect_near(t(apply(drawn, 1, quantile, c(0.025, 0.975))), limits(states()), 0.03)
})

test_that("draws keep every sum that the results must have, and a contrast is of its sides", {
  totals <- list(well = 1, ill = 2, dead = 3, alive = 1:2, qaly = c("1" = 1, "2" = 0.6))
  ask <- function(profile, ...) {
    found <- withr::with_seed(
      1,
      predict(smooth, profile, 9, from = 1, type = "stay", to = totals, draws = TRUE, ...)
    )
    matrix(found$estimate, 5)
  }
  stays <- ask(donor)
  expect_near(rbind(9, stays[4:5, ]), rbind(1, c(1, 1, 0), c(1, 0.6, 0)) %*% stays[1:3, ], 1e-9)
  older <- data.frame(dage = 50, pdiag = 0)
  expect_near(ask(donor, reference = older), stays - ask(older), 1e-5)
})

test_that("limits stay within what is possible, and certain results have no width", {
  few <- best_cav(data = subset(IDM_cav, PTNUM < 100030))
  ask <- function(...) limits(suppressMessages(suppressWarnings(predict(few, donor, ...))))
  times <- c(0, 0.01, 1, 10, 60)
  for (type in c("probability", "ever", "entries")) {
    expect_true(all(ask(times, type = type) >= 0 & ask(times, type = type) <= 1))
  }
  expect_equal(ask(5, from = 3), cbind(c(0, 0, 1), c(0, 0, 1)))
  expect_equal(ask(5, from = 1, to = list(all = 1:3)), cbind(1, 1))
  qalys <- ask(times, from = 2, type = "stay", to = list(q = c("1" = 1, "2" = 0.6)), discount = 0.1)
  expect_true(all(qalys >= 0 & qalys <= 0.6 * (1 - exp(-0.1 * times)) / 0.1 + 1e-12))
  expect_true(all(abs(ask(times, reference = data.frame(dage = 60, pdiag = 0))) <= 1))
  lifetime <- ask(Inf, from = 1, type = "stay", extrapolate = "constant")
  expect_true(all(is.finite(lifetime[1:2, ]) & lifetime[1:2, ] > 0) && all(lifetime[3, ] == Inf))
})

test_that("a chance that has rounded to zero keeps its doubt", {
  ask <- function() suppressWarnings(predict(smooth, donor, c(0, 30), from = 1))
  found <- ask()
  expect_equal(limits(found)[1:3, 2], c(1, 0, 0))
  expect_true(found$estimate[4] < 1e-13 && found$upper[4] > 1e-9 && found$lower[6] < 1)
  expect_identical(ask(), found)
})

test_that("a cycle lifts the bound on entries", {
  skip_if_not_installed("msm")
  fit <- splinemsm(years ~ 1, msm::cav, PTNUM, state, TRUE, c(cav_transitions, "2->1", "3->2"))
  found <- predict(fit, times = Inf, from = 1, type = "entries")
  expect_true(found$lower[2] > 1 && all(found$lower[1:3] < found$estimate[1:3]))
})

test_that("a passage that may never happen has the limits that the data allow", {
  fit <- best_cav(years ~ 1)
  ever <- point(fit, times = Inf, type = "ever")[2]
  found <- passage(fit, from = 1, to = 2, probs = c(ever - 0.01, ever + 0.01, 0.99))
  expect_equal(is.finite(found$estimate), c(FALSE, TRUE, FALSE, FALSE))
  expect_equal(is.finite(limits(found)), cbind(c(FALSE, TRUE, TRUE, FALSE), FALSE))
  fading <- fit_survival(t ~ t, early_peak())
  found <- suppressWarnings(passage(fading, probs = NULL))
  expect_true(found$estimate == Inf && is.finite(found$lower) && found$lower > 500)
})

test_that("the correction matches a sum over refits at other smoothing parameters", {
  withr::local_seed(3)
  # A faint curve in many subjects, for which the likelihood is close to quadratic.
  x <- runif(13500)
  data <- survival_rows(rexp(13500, exp(0.03 * sin(6 * x))), TRUE, x = x)
  f <- t ~ s(x, bs = "cr", k = 6)
  fit <- fit_survival(f, data, prior = "none")
  roughness <- sqrt(penalty_parts(fit, 1)[[1]]$variance)
  tried <- exp(seq(log(0.001), log(1), length.out = 25))
  refits <- lapply(fit$sp * (roughness / tried)^2, function(sp) {
    fit_survival(f, data, prior = "none", sp.method = NULL, sp.0 = sp)
  })
  laplace <- vapply(refits, FUN.VALUE = 1, function(own) {
    whole <- own$msm.fit.object$fit
    -whole$value - determinant(whole$hessian)$modulus / 2 + 4 * log(own$sp) / 2
  })
  chances <- proportions(exp(laplace - max(laplace)) * tried * exp(-tried / typical_roughness))
  spreads <- lapply(refits, function(own) vcov(own) + tcrossprod(coef(own) - coef(fit)))
  gain <- Reduce(`+`, Map(`*`, chances, spreads)) - vcov(fit)
  # Only the directions that gain variance are corrected.
  root <- t(chol(vcov(fit)))
  parts <- eigen(solve(root, t(solve(root, gain))), symmetric = TRUE)
  added <- root %*% parts$vectors %*% diag(sqrt(pmax(parts$values, 0)))
  expect_near(diag(vcov(fit, "corrected")) / diag(vcov(fit) + tcrossprod(added)), 1, 0.03)
  expect_gt(max(diag(vcov(fit, "corrected")) / diag(vcov(fit))), 1.2)
  expect_equal(vcov(refits[[1]], "corrected"), vcov(refits[[1]]))
})

test_that("a simultaneous band for a line is Scheffe's, and holds that share of whole curves", {
  fit <- best_cav(years ~ dage)
  ages <- data.frame(dage = 30 + 12 * tan(seq(-1.5, 1.5, length.out = 60)))
  reach <- function(...) {
    found <- suppressWarnings(predict(fit, ages, 1, from = 2, type = "intensity", ...))
    log(found$upper / found$estimate)
  }
  expect_near(reach(simultaneous = TRUE) / reach() * z[2], sqrt(qchisq(0.95, 2)), 0.05)

  withr::local_seed(1)
  ask <- function(...) predict(smooth, donor, 1:10, from = 1, to = list(alive = 1:2), ...)
  held <- function(band, ...) {
    curves <- matrix(ask(draws = TRUE, n.sim = 5000, ...)$estimate, 10)
    mean(colSums(curves < band$lower | curves > band$upper) == 0)
  }
  expect_near(held(ask(simultaneous = TRUE)), 0.95, 0.012)
  expect_near(
    held(ask(simultaneous = TRUE, interval = "draws", n.sim = 5000), interval = "draws"),
    0.95,
    0.015
  )
  expect_lt(held(ask()), 0.9)
  width <- function(...) with(drawn(plot(smooth, select = 1, ...))[[1]], upper - lower)
  ratios <- width(simultaneous = TRUE) / width()
  expect_true(min(ratios) > 1.2 && max(ratios) < 1.6)
})

test_that("few clusters widen an interval by the t distribution", {
  fit <- best_cav(years ~ 1, transform(IDM_cav, centre = PTNUM %% 30), cluster = "centre")
  found <- predict(fit, times = 1, type = "intensity")
  expect_near(log(found$upper / found$estimate), qt(0.975, 29) * sqrt(diag(vcov(fit))), 1e-6)
})

test_that("a start that the data hardly bear on is named, and no other", {
  sparse <- "splinemsm_message_sparse"
  expect_message(predict(smooth, donor, 5), "state 2.*years = 0.*sample_posterior", class = sparse)
  expect_message(passage(smooth, donor, from = 2, extrapolate = "constant"), class = sparse)
  expect_message(predict(smooth, donor, 5, initial = c(0.5, 0.5, 0)), class = sparse)
  expect_silent(predict(smooth, donor, 5, from = c(1, 3)))
  expect_silent(predict(smooth, donor, 8, start = 3))
  expect_silent(predict(smooth, donor, 5, n.sim = 0))
  expect_silent(predict(best_cav(years ~ dage), donor, 5))
  # Nobody in this group is ever ill.
  never <- transform(IDM_cav, odd = !PTNUM %in% PTNUM[state > 1] & PTNUM %% 20 == 0)
  fit <- best_cav(years ~ odd, never)
  expect_message(predict(fit, data.frame(odd = TRUE), 5, from = 2), "on the prior", class = sparse)
})

test_that("what cannot be given is refused", {
  refuses <- function(code, text) expect_error(code, text, class = "splinemsm_error_argument")
  refuses(predict(smooth, donor, 5, interval = "exact"), "`interval` must be")
  refuses(predict(smooth, donor, 5, simultaneous = TRUE, draws = TRUE), "no band")
  refuses(predict(smooth, donor, 5, simultaneous = TRUE, n.sim = 0), "no interval")
  refuses(predict(smooth, donor, 5, start = 2:3, simultaneous = TRUE), "one `start`")
  refuses(plot(smooth, "effects", simultaneous = TRUE), "Only smooths")
  refuses(plot(predict(smooth, donor, 1:2, from = 1), simultaneous = TRUE), "to predict")
})

test_that("a huge smoothing parameter beside a tiny one leaves intervals as wide as the data do", {
  fit <- suppressWarnings(fit_cav(paper_formula, grid = "auto"))
  expect_gt(max(fit$sp) / min(fit$sp), 1e10)
  ask <- function(fit) {
    limits(without_advice(predict(fit, data.frame(dage = 30, pdiag = 1), 5, from = 1)))
  }
  expect_near(ask(fit), ask(best_cav()), 0.03)
})

test_that("small changes on a scale are the differences there", {
  scale <- new_scale(
    5,
    c(0, 0, -1, 2, -Inf),
    c(1, 1, 3, Inf, Inf),
    c(TRUE, TRUE, FALSE, FALSE, FALSE)
  )
  values <- c(1e-9, 0.97, 2, 2.5, -3)
  gaps <- outer(c(1e-9, 1, 1, 1, 1), c(1e-6, -2e-6))
  expected <- to_scale(values + gaps, scale) - to_scale(values, scale)
  expect_near(changes_on_scale(values, gaps, scale) / expected, 1, 1e-4)
})
