test_that("event times invert the cumulative intensity exactly", {
  # The first draws are each subject's exponential budget.
  budget <- withr::with_seed(1, rexp(200))
  cases <- list(
    list(function(t) exp(0.5 * t - 1), 2 * log1p(budget * exp(1) / 2)),
    list(function(t) 0.5 / sqrt(t), budget^2),
    list(function(t) 2 * (t > 1.3), 1.3 + budget / 2)
  )
  for (case in cases) {
    data <- simulate_panel(list("1->2" = case[[1]]), c(0, 1, 100), 200, seed = 1)
    expect_near(data$time[data$state == 2], case[[2]], 1e-5)
  }
})

test_that("simulateIDM has the true probabilities of the paper's design", {
  at_ten <- function(data) {
    last <- data[data$years <= 10, ]
    proportions(tabulate(last$state[!duplicated(last$PTNUM, fromLast = TRUE)]))
  }
  expect_near(at_ten(simulateIDM(20000, 2)), c(0.064, 0.231, 0.705), 0.01)
  expect_near(at_ten(simulateIDM(10000, 2, og.12 = FALSE))[1], exp(-1.5 - 10 * exp(-2.5)), 0.01)
  expect_identical(simulateIDM(20, 5), simulateIDM(20, 5))
})

test_that("simulate_panel uses covariates, schedules, first states and errors", {
  errors <- rbind(c(0, 0.2, 0), c(0.1, 0, 0), 0)
  data <- simulate_panel(
    list("a->b" = function(t, x) 0.2 * exp(x), "b->c" = 0.3),
    function(i) c(0, 1 + i %% 2, 4),
    covariates = data.frame(x = rep(0:1, 2000)),
    initial = rep(c("a", "a", "a", "b"), 1000),
    misclass = errors,
    death = FALSE,
    seed = 1
  )
  expect_setequal(data$time, c(0, 1, 2, 4))
  later <- data[data$time > 0, ]
  expect_near(mean(later$true_state[later$time == 2] == "a"), exp(-0.4), 0.03)
  expect_near(
    proportions(table(later$true_state, later$state), 1),
    errors + diag(c(0.8, 0.9, 1)),
    0.02
  )
  expect_error(
    simulate_panel(list("1->2" = function(t) -t), 0:1, 5),
    "1->2",
    class = "splinemsm_error"
  )
  expect_error(
    simulate_panel(list("1->2" = 1), c(1, 0), 5),
    "increasing",
    class = "splinemsm_error"
  )
})

test_that("simulated data keep the design, and refit to the fitted coefficients", {
  big <- do.call(rbind, lapply(1:8, function(copy) transform(IDM_cav, PTNUM = PTNUM + copy / 10)))
  big$state[big$state < 3 & big$years > 0 & seq_len(nrow(big)) %% 7 == 0] <- -99
  fit <- fit_cav(data = big, grid = "auto")
  data <- simulate(fit, seed = 1)
  expect_named(data, names(IDM_cav))
  living <- data[data$state != 3, ]
  original <- match(paste(living$PTNUM, living$years), paste(big$PTNUM, big$years))
  is_own <- !is.na(original)
  expect_identical(living$state[is_own] == -99, big$state[original[is_own]] == -99)
  # The other visits come after a real death.
  deaths <- big[big$state == 3, ]
  expect_true(all((living$years > deaths$years[match(living$PTNUM, deaths$PTNUM)])[!is_own]))
  expect_equal(living$dage, big$dage[match(living$PTNUM, big$PTNUM)])
  again <- fit_cav(data = data, grid = "auto")
  expect_lt(max(abs(coef(again) - coef(fit)) / sqrt(diag(vcov(again)))), 3.5)
})

test_that("exactly observed intervals stay so", {
  data <- simulate_panel(list("1->2" = 0.5, "2->1" = 1), 0:4, 600, exact = TRUE, seed = 1)
  fit <- fmsm(on_each(time ~ 1, c("1->2", "2->1")), data, id, state, FALSE, living.exact = exact)
  sets <- simulate(fit, nsim = 2, seed = 1)
  expect_false(identical(sets[[1]], sets[[2]]))
  expect_true(all(sets[[1]]$exact[sets[[1]]$time > 0]))
  expect_near(coef(update(fit, data = sets[[1]])), log(c(0.5, 1)), 0.15)
})

test_that("a seed is used and the generator restored", {
  fit <- fit_cav(years ~ 1)
  withr::local_seed(9)
  before <- .Random.seed
  expect_identical(simulate(fit, seed = 1), simulate(fit, seed = 1))
  expect_identical(.Random.seed, before)
})

test_that("tabled intensities give the paths that R's own evaluation does", {
  fit <- best_cav()
  history <- fit$model$history
  direct <- function(rows, times, durations) {
    frame <- replace(take_rows(history$frame, rows), 1, times)
    exp(linear_predictors(fit$model, "intensity", frame, coef(fit)))
  }
  run <- function(rates) {
    withr::with_seed(1, simulate_paths(history, rep(1, 614), fit$model$process, rates))
  }
  curves <- fitted_curves(fit$model, coef(fit), history$frame)
  expect_type(curves, "list")
  deaths <- function(paths) sum(paths$moves$state == 3)
  first <- function(paths) min(paths$moves$time)
  expect_near(first(run(curves)), first(run(direct)), 1e-6)
  expect_near(deaths(run(curves)), deaths(run(direct)), 30)
})

test_that("warnings and errors in an intensity reach the caller", {
  noisy <- function(t) {
    warning("odd")
    0.1
  }
  expect_warning(
    simulate_panel(list("1->2" = noisy), 0:2, 5),
    "1->2: odd",
    class = "splinemsm_warning"
  )
  expect_error(simulate_panel(list("1->2" = function(t) stop("no")), 0:2, 5), "1->2: no")
  expect_error(
    simulate_panel(list("1->2" = 1e9, "2->1" = 1e9), 0:1, 1),
    class = "splinemsm_error_limit"
  )
})

test_that("those who died in the data are followed as the survivors were", {
  visits <- function(i) 0:sample(3:12, 1)
  data <- simulate_panel(list("1->2" = 0.2, "1->3" = 0.1, "2->3" = 0.3), visits, 2000, seed = 1)
  fit <- fmsm(time ~ 1, data, id, state, TRUE, transitions = cav_moves)
  sets <- simulate(fit, 5, seed = 1)
  counts <- function(rows) c(nrow(rows), sum(rows$state == 3))
  expect_near(rowMeans(sapply(sets, counts)) / counts(data), 1, 0.02)
  expect_true(all(with(sets[[1]], time[state < 3] %% 1 == 0)))
  expect_identical(attr(sets, "seed"), structure(1, kind = as.list(RNGkind())))
  withr::local_seed(3)
  once <- simulate(fit)
  assign(".Random.seed", attr(once, "seed"), globalenv()) # nolint: object_name_linter.
  expect_identical(simulate(fit), once)
})

test_that("some intensities may depend on time and others not", {
  formulas <- list("1->2" = years ~ years, "1->3" = years ~ 1, "2->3" = years ~ dage)
  for (order in list(1:3, c(2, 1, 3))) {
    fit <- splinemsm(setNames(formulas[order], cav_moves), IDM_cav, PTNUM, state, TRUE)
    refits <- sapply(simulate(fit, 20, seed = 1), function(data) coef(update(fit, data = data)))
    expect_near((rowMeans(refits) - coef(fit)) / sqrt(diag(vcov(fit))), 0, 0.7)
  }
})

test_that("watched moves keep their mark, and their errors make no move", {
  withr::local_seed(1)
  rates <- list("1->2" = 0.25, "1->3" = 0.05, "2->3" = 0.3)
  watched <- transform(
    simulate_panel(rates, c(0, 5), 3000, exact = TRUE),
    exact = TRUE,
    sure = TRUE
  )
  yearly <- transform(
    simulate_panel(rates, 0:5, 3000),
    id = id + 3000,
    exact = FALSE,
    sure = time == 0
  )
  wrong <- with(yearly, !sure & state < 3 & runif(length(id)) < 0.1)
  yearly$state[wrong] <- 3 - yearly$state[wrong]
  errors <- list("1->2" = ~1, "2->1" = ~1)
  fit <- splinemsm(
    time ~ 1,
    rbind(watched, yearly),
    id,
    state,
    TRUE,
    cav_moves,
    living.exact = exact,
    true.state = sure,
    misclass = errors
  )
  expect_near((coef(update(fit, data = simulate(fit))) - coef(fit)) / standard_errors(fit), 0, 3)
  unsure <- update(fit, true.state = NULL)
  expect_warning(data <- simulate(unsure), "`true.state`", class = "splinemsm_warning_simulation")
  expect_near(head(coef(update(unsure, data = data)) - coef(unsure), 3), 0, 0.15)
})
