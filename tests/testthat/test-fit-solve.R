recovery <- list("1->2" = 0.2, "1->3" = 0.05, "2->3" = 0.3, "2->1" = 0.3)

passes <- function(fit) fit$working$evaluations

# The negative log-likelihood on the mesh that a search starts on.
shared_value <- function(model, control, coordinates) {
  model$grid <- exact_grid(model)
  model_sums(new_problem(model, control), "slope", coordinates)$value
}

test_that("the first grid is the likelihood of intensities that are held on its cells", {
  fit <- fit_cav(years ~ years + dage, grid = "auto")
  edges <- exact_grid(fit$model)$edges
  cuts <- lapply(edges, function(edge) {
    spans <- which(IDM_cav$years < edge & c(IDM_cav$years[-1], 0) > edge)
    transform(IDM_cav[spans, ], years = rep(edge, length(spans)), state = rep(-99, length(spans)))
  })
  rows <- do.call(rbind, c(list(IDM_cav), cuts))
  rows$middle <- (head(edges, -1) + diff(edges) / 2)[findInterval(rows$years, edges, TRUE)]
  held <- fit_cav(years ~ middle + dage, rows, params.0 = unname(coef(fit)), justComp = "lik")
  found <- shared_value(fit$model, fit$control, fit$working$coordinates)
  expect_near(found, held$singleComp$l, 1e-8)
})

test_that("its chances sum to one, however wild the coefficients", {
  # Everyone is seen at times 0 and 1, or dies in between. A death's density is summed by midpoints.
  deaths <- (1:4000 - 0.5) / 4000
  data <- data.frame(id = rep(1:4002, 2), t = c(rep(0, 4002), 1, 1, deaths), x = 1)
  data$state <- c(rep(1, 4002), 1, 2, rep(3, 4000))
  withr::local_seed(1)
  for (f in c(t ~ s(t, bs = "cr"), t ~ s(t, by = x, bs = "cr") + 0)) {
    fit <- without_advice(splinemsm(f, data, id, state, TRUE, cav_moves, fit = FALSE))
    model <- replace(fit$model, "grid", list(exact_grid(fit$model)))
    problem <- new_problem(model, fit$control)
    wild <- rnorm(length(fit$start$coordinates), sd = 0.7)
    chances <- exp(from_rust(rust_scores(engine_model(problem), wild, problem$control))$values)
    expect_near(sum(chances[1:2], chances[-(1:2)] / 4000), 1, 2e-3)
  }
})

test_that("a schedule that everyone shares does not mislead the search", {
  skip_on_cran()
  data <- simulate_panel(recovery, 0:6, 20000, seed = 2)
  expect_silent(fit <- splinemsm(time ~ s(time), data, id, state, TRUE, names(recovery)))
  expect_lt(passes(fit), 35)
  # The true intensities are constant, so the gain over that model is within chance.
  constant <- fmsm(time ~ 1, data, id, state, TRUE, transitions = names(recovery))
  expect_true(fit$logLik > constant$logLik && fit$logLik < constant$logLik + fit$t.edf)
})

test_that("a fixed step that the search would gain from is made finer, with a message", {
  expect_message(fixed <- best_cav(grid = 0.5), "too coarse", class = "splinemsm_message_grid")
  auto <- best_cav()
  expect_true(fixed$converged)
  expect_near(fixed$logLik, auto$logLik, 1)
  profile <- data.frame(dage = 26, pdiag = 1)
  expect_near(point(fixed, profile, 5), point(auto, profile, 5), 0.002)
  expect_silent(best_cav(linear_formula, grid = 0.5))
})

test_that("generated designs converge, in passes that grow little with their size", {
  skip_on_cran()
  for (number in 1:12) {
    design <- random_design(number)
    fits <- lapply(c(200, 2000), function(subjects) {
      suppressMessages(fit_design(design, design_data(design, number, subjects)))
    })
    expect_true(fits[[1]]$converged && fits[[2]]$converged)
    expect_lt(max(vapply(fits, passes, 1)), 50)
    expect_lte(passes(fits[[2]]), 2 * passes(fits[[1]]))
  }
})

test_that("a corrected grid keeps the promised accuracy, and so does a refit", {
  fit <- best_cav()
  expect_identical(fit$model$grid$split, 2L)
  history <- fit$model$history
  half <- resampled_history(history, seq(1, 614, 2))
  for (own in list(fit, refit(fit, half$history, half$rows, block_matrices(fit$model)))) {
    limit <- model_sums(new_problem(own$model, own$control), "finer", own$working$coordinates, 8L)
    expect_near(own$logLik, -limit$value, 0.01)
    expect_lt(sqrt(sum(crossprod(own$working$root, limit$gradient - own$working$gradient)^2)), 0.02)
  }
})

test_that("conv.check() counts the work of every start and grid", {
  skip_if_not_installed("msm")
  rounds <- capture.output(fit <- best_cav(verbose = TRUE))
  expect_output(work <- conv.check(fit)$work, "Passes over the data: +[0-9]+")
  expect_equal(work[["rounds"]], length(rounds))
  expect_gt(work[["evaluations"]], work[["steps"]])

  rounds <- capture.output(
    fit <- without_advice(fit_psor(months ~ s(months) + k, latent_classes("k", 2), verbose = TRUE))
  )
  expect_gt(length(fit$working$rivals), 1)
  expect_equal(fit$working$rounds, length(rounds))
  expect_gt(fit$working$iterations, 5 * length(fit$working$rivals))
})

test_that("a string that Rust does not know is an error", {
  fit <- best_cav()
  problem <- new_problem(fit$model, fit$control)
  at <- fit$working$coordinates
  expect_error(model_sums(problem, "hesian", at), "unknown kind \"hesian\"")
  problem$control$method <- "reml"
  expect_error(fit_model(problem, fit$working), "unknown method \"reml\"")
  problem$model$grid$stepping <- "simpson"
  expect_error(model_sums(problem, "slope", at), "unknown stepping \"simpson\"")
})

test_that("a term that fails on a later grid gives its own error, and R goes on", {
  calls <- 0
  fragile <- function(t) if ((calls <<- calls + (length(t) > 10000)) > 1) stop("worn out") else t
  expect_error(best_cav(years ~ fragile(years):dage), "worn out")
  expect_true(best_cav(years ~ years:dage)$converged)
})
