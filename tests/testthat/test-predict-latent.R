# Results from fits with latent variables.

skip_if_not_installed("msm")
skip_if_not_installed("expm")

known <- subset(msm::psor, !is.na(ollwsdrt))
frail <- fit_psor(months ~ z, latent_normal("z"), "z")
mixed <- without_advice(fit_psor(
  months ~ z,
  list(latent_normal("z"), latent_stayers("1->2", ~ollwsdrt)),
  "z",
  known,
  "weak"
))

# P(0, time) at these coefficients and latent values.
given_chances <- function(b, z, time, stayer = FALSE) {
  rates <- exp(b[c(1, 3, 4)] + b[2] * z) * c(!stayer, 1, 1)
  expm::expm(time * (cbind(0, rbind(diag(rates), 0)) - diag(c(rates, 0))), "Ward77")
}

test_that("predictions are marginal, unless a value is given", {
  expect_near(point(frail, times = 10, start = 0), c(0.4330, 0.2196, 0.1034, 0.2440), 1e-4)
  b <- coef(frail)
  expect_near(point(frail, data.frame(z = 1), 10, 0), given_chances(b, 1, 10)[1, ], 1e-6)
  expect_near(point(frail, times = Inf, type = "stay")[1:3] / exp(b[2]^2 / 2 - b[-2]), 1, 1e-5)
  expect_near(point(frail, times = 1, type = "intensity"), exp(b[1] + b[2]^2 / 2), 1e-6)
  expect_near(passage(frail, from = 1)$estimate[1], exp(b[2]^2 / 2 - b[1]), 1e-3)
  wanted <- normal_mean(function(z) given_chances(b, z, 9))
  expect_near(P.pred(frail, data.frame(months = c(1, 10)), FALSE)$P.pred, wanted, 1e-5)
  expect_near(
    Q.pred(frail, data.frame(months = 1, z = 1), FALSE)$Q.hist[1, 2, 1],
    exp(sum(b[1:2])),
    1e-8
  )
  expect_error(P.pred(frail, data.frame(months = 1:2, z = 0:1)), "same on all rows")
  expect_error(predict(frail, data.frame(a = 1), 1, reference = data.frame(z = 1)), "no column `z`")
  strong <- replace(frail, "coefficients", list(replace(b, 2, 2.5)))
  wanted <- normal_mean(function(z) given_chances(coef(strong), z, 9)[1, ], seq(-6, 6, 0.1))
  expect_near(point(strong, times = 9, start = 0), wanted, 1e-5)
})

test_that("their intervals allow for the shares of the classes", {
  skip_if_not_installed("numDeriv")
  well <- function(b, x) {
    share <- plogis(b[5] + b[6] * x)
    share + (1 - share) * normal_mean(function(z) exp(-10 * exp(b[1] + b[2] * z)))
  }
  ask <- function(...) {
    predict(mixed, data.frame(ollwsdrt = 0:1), 10, 0, from = 1, to = list(well = 1), ...)
  }
  error <- function(f) {
    slopes <- numDeriv::grad(f, coef(mixed))
    sqrt(drop(slopes %*% vcov(mixed) %*% slopes))
  }
  expect_near(ask()$estimate, well(coef(mixed), 0:1), 1e-5)
  expect_near(
    diff(qlogis(unlist(ask()[2, c("lower", "upper")]))) / 2 / qnorm(0.975),
    error(function(b) qlogis(well(b, 1))),
    2e-3
  )
  expect_near(ask(average = TRUE)$estimate, mean(well(coef(mixed), 0:1)), 1e-5)
  draws <- withr::with_seed(1, normal_draws(mixed, 5))
  found <- withr::with_seed(1, ask(average = TRUE, interval = "draws", draws = TRUE, n.sim = 5))
  expect_near(found$estimate, apply(draws, 1, function(b) mean(well(b, 0:1))), 1e-4)
  expect_near(point(mixed, data.frame(stayer = TRUE), 10)[1], 1, 1e-12)
})

test_that("a history gives the subject's own posterior", {
  rows <- data.frame(
    ptnum = c(1, 1, 2, 2, 3),
    months = c(0, 20, 0, 3, 5),
    state = c(1, 1, 1, 3, 1),
    ollwsdrt = 1
  )
  # The chance of going from state 1 to each, times the chance of each later state.
  joint <- function(b, time, to, more, g = function(z, stayer) 1) {
    shares <- plogis(c(-1, 1) * (b[5] + b[6]))
    Reduce(
      `+`,
      Map(c(FALSE, TRUE), shares, f = function(stayer, share) {
        share *
          normal_mean(function(z) {
            g(z, stayer) *
              given_chances(b, z, time, stayer)[1, to] *
              given_chances(b, z, more, stayer)[to, ]
          })
      })
    )
  }
  wanted <- function(b) {
    c(proportions(joint(b, 20, 1, 10)), proportions(joint(b, 3, 3, 27)), joint(b, 0, 1, 25))
  }
  expect_near(predict(mixed, history = rows, times = 30)$estimate, wanted(coef(mixed)), 1e-5)
  draw <- withr::with_seed(1, normal_draws(mixed, 1))
  found <- withr::with_seed(
    1,
    predict(mixed, history = rows, times = 30, interval = "draws", draws = TRUE, n.sim = 1)
  )
  expect_near(found$estimate, wanted(c(draw)), 1e-3)
  mean_of <- function(g) sum(joint(coef(mixed), 20, 1, 0, g)) / sum(joint(coef(mixed), 20, 1, 0))
  values <- latent_values(mixed, rows)
  expect_near(
    values[1, c("z", "p.stayer")],
    c(mean_of(function(z, s) z), mean_of(function(z, s) s)),
    1e-4
  )
  expect_near(values$z.sd[c(1, 3)]^2, c(mean_of(function(z, s) z^2) - values$z[1]^2, 1), 1e-3)
  hidden <- data.frame(ptnum = 1, months = c(0, 8, 20), state = c(1, -99, 3))
  through <- normal_mean(function(z) {
    given_chances(coef(frail), z, 8)[1, ] * given_chances(coef(frail), z, 12)[, 3]
  })
  expect_near(decode(frail, hidden)[2, 5:8], proportions(through), 1e-5)
})

test_that("simulated subjects have the marginal chances, with a duration too", {
  stays <- without_advice(fit_psor(
    months ~ z + log(u + 1),
    latent_normal("z"),
    "z",
    duration = "u",
    prior = "weak"
  ))
  for (fit in list(mixed, stays)) {
    profile <- data.frame(ollwsdrt = 0)
    paths <- simulate(
      fit,
      1,
      1,
      newdata = profile[rep(1, 2e4), , drop = FALSE],
      start = 0,
      times = 10
    )
    shares <- proportions(table(paths$state[!duplicated(paths$ptnum, fromLast = TRUE)]))
    expect_near(shares, without_advice(point(fit, profile, 10, 0)), 0.01)
  }
})

test_that("errors and outcomes are marginal too", {
  arguments <- with_arguments(
    misclass = list("1->2" = ~z),
    outcome = score ~ z,
    family = Gamma("log"),
    latent = latent_normal("z")
  )
  fit <- without_advice(do.call(splinemsm, arguments(plain_arguments)))
  fit$coefficients[c("misclass 1->2:z", "score|1:z")] <- c(1.5, 0.5)
  b <- coef(fit)
  wrong <- normal_mean(function(z) plogis(b[["misclass 1->2:(Intercept)"]] + 1.5 * z))
  expect_near(c(misclassification(fit)$estimate[2], summary(fit)$errors[1, 2]), wrong, 1e-5)
  expect_near(log(outcome_means(fit)$estimate[1]), b[["score|1:(Intercept)"]] + 0.125, 1e-5)
  expect_near(
    log(outcome_means(fit, data.frame(z = 2))$estimate[1]),
    b[["score|1:(Intercept)"]] + 1,
    1e-8
  )
})

test_that("a patient's own level of lung function is plotted", {
  rows <- subset(lung_visits(), ptnum <= 40)
  fit <- without_advice(fit_lungs(fev ~ acute + z, rows, latent = latent_normal("z")))
  expect_gt(fit$logLik, without_advice(fit_lungs(data = rows))$logLik + 100)
  expect_equal(
    drawn(plot(fit, "subject", 2))$state,
    factor(decode(fit)$viterbi[rows$ptnum == 2], 1:3)
  )
  curves <- drawn(plot(fit, "outcomes"))$fev
  expect_near(weighted.mean(curves$value, curves$density), mean(rows$fev, na.rm = TRUE), 2)
})
