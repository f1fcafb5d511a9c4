# The chances for each of a fit's own subjects.
own_chances <- function(fit, set, end, start = NULL) {
  count <- fit$N
  event_chances(fit, fit$model$history, as.integer(set), rep(end, count), rep(start, count))
}

test_that("the chance of an unseen onset is the closed form for constant intensities", {
  rates <- list("1->2" = 0.2, "1->3" = 0.1, "2->3" = 0.4)
  visits <- simulate_panel(rates, c(0, 4), 150, seed = 1)
  fit <- splinemsm(time ~ 1, visits, id, state, TRUE, names(rates))
  q <- unname(exp(coef(fit)))
  last <- visits[!duplicated(visits$id, fromLast = TRUE), ]
  well <- function(t) exp(-(q[1] + q[2]) * t)
  # The chance of being ill at `t`, after an onset before `by`.
  ill <- function(t, by = t) {
    q[1] * exp(-q[3] * t) * expm1((q[3] - q[1] - q[2]) * pmin(by, t)) / (q[3] - q[1] - q[2])
  }
  t <- last$time
  ever <- cbind(0, ill(t, 3) / ill(t), ill(t, 3) * q[3] / (ill(t) * q[3] + well(t) * q[2]))
  ever <- ever[cbind(seq_along(t), last$state)]
  expect_near(own_chances(fit, 2, 3, 0)$chance, ever, 1e-6)
  expect_near(own_chances(fit, 2, 3)$chance, ever * (t > 3), 1e-6)
  # Beyond the last row, the chance is a prediction.
  later <- c(1 - well(2) - ill(2), -expm1(-2 * q[3]), 1)[last$state]
  expect_near(own_chances(fit, 3, 6)$chance, later, 1e-6)
})

test_that("a state that can be left and entered again has the chance of a taboo path", {
  skip_if_not_installed("expm")
  rates <- list("1->2" = 0.3, "2->1" = 0.5)
  visits <- simulate_panel(rates, c(0, 4), 150, seed = 2)
  fit <- splinemsm(time ~ 1, visits, id, state, FALSE, names(rates))
  q <- unname(exp(coef(fit)))
  p <- function(t) expm::expm(t * rbind(c(-q[1], q[1]), c(q[2], -q[2])))
  never <- p(1)[1, 1] * exp(-2 * q[1]) * p(1)[1, ] / p(4)[1, ]
  expect_near(own_chances(fit, 2, 3, 1)$chance, 1 - never[visits$state[visits$time == 4]], 1e-6)
})

test_that("chances agree with decoding, and their slopes with differences, for any model", {
  for (features in c("misclassified", "outcome", "duration", "classes", "origin", "exact")) {
    fit <- without_advice(do.call(splinemsm, feature_arguments(features)))
    history <- fit$model$history
    added <- add_unobserved(history, list(subject = seq_len(fit$N), time = rep(2.5, fit$N)), 3)
    is_alive <- history$time[is_last(history)] > 2.5
    alive <- take_subjects(added$history, is_alive)
    decoded <- decode_history(fit, alive)$probabilities[alive$time == 2.5, 2]
    expect_near(own_chances(fit, 2, 2.5)$chance[is_alive], decoded, 1e-4)
    # Nobody recovers, so for the living the two types are one.
    found <- own_chances(fit, 2, 2.5, 1.5)
    expect_near(found$chance[is_alive], decoded, 2e-3)
    step <- 1e-4 * sin(seq_along(fit$working$coordinates))
    fit$working$coordinates <- fit$working$coordinates + step
    change <- own_chances(fit, 2, 2.5, 1.5)$chance - found$chance
    expect_near(change / 1e-4, drop(found$slopes %*% step) / 1e-4, 0.02)
  }
})

test_that("the lack of visits after the end of follow-up is no evidence", {
  fit <- without_advice(do.call(splinemsm, feature_arguments("visits")))
  rows <- model.frame(fit)
  is_alive <- !unique(rows$id) %in% rows$id[rows$state == 3]
  predicted <- predict(fit, history = rows, times = 6, to = list(ill = 2), n.sim = 0) |>
    without_advice()
  expect_near(own_chances(fit, 2, 6)$chance[is_alive], predicted$estimate[is_alive], 1e-3)
})
