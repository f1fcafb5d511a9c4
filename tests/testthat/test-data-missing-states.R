data <- exposed_rows(2000)
run <- function(data, ...) splinemsm(t ~ x, data, id, state, FALSE, "1->2", ...)
coded <- run(transform(data, state = replace(state, is.na(state), -99)))

test_that("a row with no state that changes a covariate counts as the code -99 does", {
  said <- "Kept 2,000 rows with a missing state"
  expect_message(fit <- run(data), said, class = "splinemsm_message_dropped")
  expect_same_fit(fit, coded, 1e-8)
  expect_near((coef(fit)[2] - log(4)) / standard_errors(fit)[2], 0, 2)
  withr::local_seed(1)
  worded <- transform(shuffle_rows(data), state = as.character(state))
  for (codes in list(NULL, list("98" = 1:2), "lost")) {
    fit <- suppressMessages(run(worded, cens.state = codes))
    expect_same_fit(fit, coded, 1e-8)
    expect_near(suppressMessages(logLik(fit, worded)), coded$logLik, 1e-8)
    expect_true(suppressMessages(run(simulate(fit), cens.state = codes))$converged)
  }
})

test_that("one that changes nothing that is used, or lies outside follow-up, is dropped", {
  expect_message(splinemsm(t ~ 1, data, id, state, FALSE, "1->2"), "2000 with a missing state.\n$")
  outside <- data.frame(id = 1:2000, t = rep(c(-1, 3), each = 2000), x = 2, state = NA)
  expect_same_fit(suppressMessages(run(rbind(data, outside))), coded, 1e-8)
})

test_that("within a watched interval it is watched too", {
  rows <- data.frame(
    id = rep(1:3, c(3, 2, 2)),
    t = c(0, 1, 3, 0, 2, 0, 4),
    x = c(0, 1, 1, 0, 0, 1, 1),
    state = c(1, NA, 2, 1, 2, 1, 1),
    exact = c(FALSE, NA, TRUE, FALSE, TRUE, FALSE, TRUE)
  )
  fit <- suppressMessages(run(rows, living.exact = "exact", prior = "none"))
  # One move in three years unexposed, and one in six exposed.
  expect_near(exp(cumsum(coef(fit))), c(1 / 3, 1 / 6), 1e-6)
})
