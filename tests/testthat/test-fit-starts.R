# Subjects who move both ways along a chain of so many hidden states, and may die from any.
hidden_chain <- function(count = 3, death = FALSE, seed = 1, first = 1, n = 100) {
  moves <- c(paste0(2:count - 1, "->", 2:count), paste0(2:count, "->", 2:count - 1))
  rates <- setNames(rep(c(0.25, 0.15), each = count - 1), moves)
  if (death) {
    rates[paste0(1:count, "->", count + 1)] <- 0.01 * 1:count
  }
  first <- rep_len(first, n)
  data <- simulate_panel(as.list(rates), 0:10, n, initial = first, death = death, seed = seed)
  data$true <- pmin(data$state, count)
  data$state[data$state <= count] <- -99
  structure(data, transitions = names(rates), death = death)
}

with_scores <- function(data, means, name = "y", draw = function(mu) rnorm(length(mu), mu)) {
  data[[name]] <- withr::with_seed(1, replace(draw(means[data$true]), data$state != -99, NA))
  data
}

fit_chain <- function(data, outcome = y ~ 1, formula = time ~ 1, ..., rows = data) {
  moves <- if (!is.list(formula)) attr(data, "transitions")
  death <- attr(data, "death")
  suppressMessages(splinemsm(formula, rows, "id", "state", death, moves, outcome = outcome, ...))
}

chain_means <- function(...) outcome_means(fit_chain(...))$estimate

test_that("states find their places in a chain, whatever the order of their means", {
  for (death in c(FALSE, TRUE)) {
    for (means in list(c(0, 10, 20), c(10, 0, 20), c(20, 0, 10))) {
      expect_near(chain_means(with_scores(hidden_chain(3, death), means)), means, 0.3)
    }
  }
  means <- 6 * c(3, 7, 1, 5, 2, 6, 4)
  found <- chain_means(with_scores(hidden_chain(7, first = c(1, 1, 1, 1:6)), means))
  expect_near(found, means, 0.4)
})

test_that("states may differ in separate outcomes, and beside a covariate", {
  data <- hidden_chain(4, TRUE, first = 1:2) |>
    with_scores(c(0, 5, 5, 0)) |>
    with_scores(c(12, 1, 12, 1), "k", function(mu) rpois(length(mu), mu))
  data$x <- sin(data$id)
  data$y <- data$y + 8 * data$x
  fit <- fit_chain(data, list(y ~ x, k ~ 1), family = list(gaussian(), poisson()))
  expect_gt(mean((decode(fit)$viterbi == data$true)[data$state == -99]), 0.97)
})

test_that("mirror images are one optimum, in the stated order", {
  counts <- function(mu) rnbinom(length(mu), 2, mu = mu)
  means <- c(0.5, 20, 300)
  found <- function(means, ...) {
    data <- with_scores(hidden_chain(...), means, draw = counts)
    log(expect_no_warning(chain_means(data, family = mgcv::nb())))
  }
  expect_near(found(means), log(means), 0.3)
  expect_near(found(rev(means)), log(rev(means)), 0.3)
  # These are the stationary shares, so subjects do not drift, and the lowest state is the first.
  expect_near(found(rev(means), first = rep(1:3, c(18, 31, 51))), log(means), 0.3)
})

test_that("a few rows of known state, or of a set of states, decide between mirror images", {
  data <- with_scores(hidden_chain(), c(0, 10, 20))
  rows <- head(which(data$true == 3), 3)
  data$state[rows] <- 1
  expect_near(chain_means(data), c(20, 10, 0), 0.3)
  data$state[rows] <- 12
  expect_near(chain_means(data, cens.state = list("-99" = 1:3, "12" = 1:2)), c(20, 10, 0), 0.3)
})

test_that("a relabelling respects formulas, constraints, first states and priors", {
  data <- with_scores(hidden_chain(), c(0, 10, 20))
  data$x <- sin(data$id)
  mirror <- function(...) state_symmetry(fit_chain(data, ..., fit = FALSE)$model)(3:1)
  formulas <- function(...) setNames(list(...), c("1->2", "2->3", "2->1", "3->2"))
  expect_equal(mirror(), 3:1)
  expect_equal(mirror(formula = formulas(time ~ x, time ~ 1, time ~ 1, time ~ x)), 3:1)
  expect_equal(mirror(formula = formulas(time ~ x, time ~ x, time ~ 1, time ~ 1)), 1:3)
  expect_equal(mirror(constraint = list("y:sd" = c(1, 2, 1))), 3:1)
  expect_equal(mirror(constraint = list("y:sd" = c(1, 1, 2))), 1:3)
  expect_equal(mirror(formula = time ~ x, constraint = list(x = c(1, 1, -1, -1))), 3:1)
  expect_equal(mirror(formula = time ~ x, constraint = list(x = c(1, 1, 1, -1))), 1:3)
  expect_equal(mirror(initial = c(0.2, 0.6, 0.2)), 3:1)
  expect_equal(mirror(initial = c(0.6, 0.2, 0.2)), 1:3)
  ends <- paste0("y|", c(1, 3), ":(Intercept)")
  expect_equal(mirror(prior = setNames(list(c(5, 2), c(5, 2)), ends)), 3:1)
  expect_equal(mirror(prior = setNames(list(c(0, 2), c(20, 2)), ends)), 1:3)
})

test_that("a relabelled model has the same likelihood", {
  data <- with_scores(hidden_chain(death = TRUE, n = 30), c(0, 1, 2))
  data$x <- sin(data$id)
  shared <- list(x = c(1, 1, -1, -1, 2, 3, 4))
  evaluate <- function(...) {
    moves <- attr(data, "transitions")
    fmsm(
      time ~ x,
      data,
      id,
      state,
      TRUE,
      transitions = moves,
      outcome = y ~ x,
      initial = ~x,
      constraint = shared,
      justComp = "lik",
      ...
    )
  }
  model <- evaluate()$model
  at <- sin(seq_along(model$layout$names)) / 2
  mirrored <- relabelled_coordinates(model, at, state_symmetry(model)(3:1))
  value <- function(at) evaluate(params.0 = coefficients_at(model, at))$singleComp$l
  expect_gt(max(abs(mirrored - at)), 0.1)
  expect_near(value(mirrored), value(at), 1e-8)
})

test_that("named hidden states that could change places draw a message, and numbered ones none", {
  withr::local_seed(1)
  rows <- simulate_panel(list("1->2" = 0.3, "2->1" = 0.3), 0:4, 100, death = FALSE)
  rows <- transform(rows, y = rnorm(nrow(rows), 4 * state), state = -99)
  fit <- function(moves) splinemsm(time ~ 1, rows, "id", "state", FALSE, moves, outcome = y ~ 1)
  expect_message(fit(c("high->low", "low->high")), class = "splinemsm_message_symmetry")
  expect_silent(fit(c("1->2", "2->1")))
})
