test_that("a smooth that runs off says so, and gets no band or test", {
  skip_if_not_installed("survival")
  for (data in list(early_peak(), remission())) {
    warnings <- capture_warnings(fit <- fit_survival(t ~ s(t, bs = "cr"), data, fmsm))
    expect_match(warnings, "1->2:s\\(t\\) has run off.*bs = \"hz\"")
    expect_true(
      all(is.na(drawn(plot(fit))[[1]]$lower)) && is.na(summary(fit)$tableN[[1]][, "Chi.sq"])
    )
    expect_output(print(summary(fit)), "\\[run off\\]")
    expect_warning(
      found <- predict(fit, times = 900, type = "intensity"),
      class = "splinemsm_warning_smooth"
    )
    expect_true(is.na(found$upper))
  }
})

test_that("a smooth that is too coarse says so, and a larger k mends it", {
  truth <- list("1->2" = function(t) 0.05 * exp(1.5 * sin(2 * t)))
  data <- simulate_panel(truth, c(0, 12), 3000, exact = TRUE, seed = 1)
  data$exact <- TRUE
  expect_warning(
    fit_survival(time ~ s(time, k = 5), data),
    "too coarse.*`k`",
    class = "splinemsm_warning_smooth"
  )
  expect_silent(fit_survival(time ~ s(time, k = 20), data))
})

test_that("efs reaches one optimum from any start", {
  f <- years ~ s(years, bs = "cr") + dage + pdiag
  criteria <- vapply(list(NULL, rep(1e-4, 3), rep(1e8, 3)), FUN.VALUE = 1, function(start) {
    AIC(fit_cav(f, grid = "auto", sp.method = "efs", sp.0 = start))
  })
  expect_near(criteria, 2821.5, 0.2)
})

test_that("a stall at an enormous intensity names the value behind it", {
  withr::local_seed(1)
  x <- c(rnorm(499), 60)
  data <- simulate_panel(
    list("1->2" = function(t, x) 0.2 * exp(pmin(x, 5))),
    0:3,
    covariates = data.frame(x),
    death = FALSE
  )
  expect_warning(
    fmsm(time ~ x + s(time, k = 3), data, id, state, FALSE, transitions = "1->2"),
    "stalled at an enormous intensity of 1->2, for subject 500 .* `x` is 60",
    class = "splinemsm_warning_convergence"
  )
})

test_that("predictions from an unconverged fit warn again", {
  fit <- suppressWarnings(fit_cav(iterlim = 1))
  rows <- data.frame(years = 0:1, dage = 30, pdiag = 1)
  class <- "splinemsm_warning_convergence"
  expect_warning(predict(fit, rows[1, -1], 1), class = class)
  expect_warning(P.pred(fit, rows), class = class)
  expect_warning(Q.pred(fit, rows), class = class)
})

test_that("holding intensities is reported where it matters, unless it was asked for", {
  hold <- function(data, ...) fmsm(list("1->2" = t ~ t), data, id, state, FALSE, ...)
  class <- "splinemsm_message_held"
  fit <- expect_silent(hold(kept_tests()))
  expect_message(summary(fit), "standard errors in the intensity of 1->2", class = class)
  expect_message(predict(fit, times = 5), "grid = \"auto\"", class = class)
  expect_message(P.pred(fit, data.frame(t = 1:3)), class = class)
  expect_silent(summary(hold(kept_tests(), grid = "visits")))
  many <- do.call(rbind, lapply(1:12, function(copy) transform(kept_tests(), id = id + copy / 20)))
  expect_near(held_shifts(hold(many))["size", ] / held_shifts(fit)["size", ], 1, 0.05)
  yearly <- simulate_panel(
    list("1->2" = function(t) exp(0.03 * t - 2)),
    0:10,
    1000,
    death = FALSE,
    seed = 1
  )
  expect_silent(summary(hold(transform(yearly, t = time))))
})

test_that("an early peak with a duration is not faulted", {
  withr::local_seed(1)
  people <- data.frame(id = 1:2200, end = round(runif(2200, 100, 2800)))
  onset <- ifelse(runif(2200) < 0.55, round(rlnorm(2200, 3.2, 0.4)), Inf)
  died <- ceiling(rweibull(2200, 0.5, 6000))
  people$onset <- ifelse(onset < pmin(died, people$end), onset, NA)
  people$died <- ifelse(died < people$end, died, NA)
  people$end[died < people$end] <- NA
  visits <- visits_from_columns(
    people,
    id,
    list("1" = 0, "2" = "onset", "3" = "died", "-99" = "end"),
    TRUE
  )
  fit <- function(f) {
    suppressMessages(splinemsm(
      f,
      visits,
      id,
      state,
      TRUE,
      cav_moves,
      living.exact = exact,
      duration = "u"
    ))
  }
  expect_silent(fit(time ~ s(time) + s(u)))
  expect_warning(fit(time ~ s(time, bs = "cr", k = 4) + s(u)), "too coarse|run off")
})

test_that("a smooth that runs off between the rows is seen", {
  fit <- fit_survival(
    t ~ s(t, bs = "cr", k = 5),
    survival_rows(rep(c(1, 2, 3, 100), 10), TRUE),
    grid = "visits",
    knots = list(t = c(0, 2, 3, 50, 100)),
    sp.method = NULL,
    sp.0 = 1e4
  )
  design <- block_matrices(fit$model)[[1]]
  unseen <- svd(design)$v[, 5]
  expect_lt(max(abs(design %*% unseen)), 0.05)
  fit$coefficients <- coef(fit) + 100 * unseen
  shards <- single_shard(history = fit$model$history, matrices = list(design))
  expect_gt(predictor_ranges(fit, shards)$smooths, 30)
})

test_that("a plunge is a fault only if it is too short for the records to show", {
  model <- best_cav(years ~ 1)$model
  times <- seq(0, 15, 0.05)
  plunge <- function(from, to) -50 * (times > from & times < to)
  expect_true(plunges_between_visits(model, 1, times, plunge(4, 4.8)))
  expect_false(plunges_between_visits(model, 1, times, plunge(4, 8)))
  expect_false(plunges_between_visits(model, 1, times, plunge(-1, 0.8)))
  expect_false(plunges_between_visits(model, 2, times, plunge(4, 4.8)))
})

test_that("the remedy for a smooth that has run off suits its variable", {
  fit <- splinemsm(
    years ~ s(years) + s(dage),
    IDM_cav,
    "PTNUM",
    "state",
    TRUE,
    c("1->2", "1->3", "2->3")
  )
  remedy <- function(name) {
    fit$faults$run_off <- match(name, smooth_names(fit$model))
    smooth_remedy_for(fit)
  }
  expect_match(remedy("1->2:s(years)"), "lower its `k`")
  expect_match(remedy("1->2:s(dage)"), "outlying values")
})
