# Score tests of terms that a fit lacks, which are called probes. Every transition gains the same
# ones, with coefficients of zero: see Rust's `Model::add_probes()`.

# Probes with a value on each row of a history, in the columns of a matrix.
row_probes <- function(values) list(kind = "rows", values = values)

# A probe that is a function of the time spent in a state, which is at most the `longest`.
duration_probe <- function(of_duration, longest) {
  edges <- log(longest) + log_duration_edges
  values <- matrix(of_duration(exp(divide_cells(edges, table_density))))
  list(kind = "duration", edges = edges, density = table_density, values = values)
}

# Thresholds that each raise the level of the cohorts by one for a score test, as a rule's error in
# a score adds up faster than chance does. `probe_moves` are for the moves that the faster subjects
# can make in one segment, and `probe_rows` for the number of rows. The error in a row is in
# proportion to its moves, so one with under a move counts as the square of that. Level 3 does no
# better than level 2 on fast moves, so it is skipped.
probe_moves <- c(3, 3, 8, 18, 50, 100)
probe_rows <- c(2e4, 2e5)

# The share of the intervals that are not among the faster, and how many are looked at.
probe_sample <- c(slower = 0.9, size = 200)

# The level that gives a score to a small part of its standard error.
probe_level <- function(model, history, coefficients) {
  rows <- spread_rows(which(!is_first(history)), probe_sample[["size"]])
  frame <- take_rows(history$frame, rows - 1)
  frame[[1]] <- history$time[rows]
  frame[intersect(model$duration$name, names(frame))] <- list(crude_durations(history)[rows])
  logs <- lapply(c("intensity", "visit"), function(submodel) {
    linear_predictors(model, submodel, frame, coefficients)
  })
  exits <- rowsum(t(exp(do.call(cbind, logs))), rated_states(model$process))
  moves <- apply(exits, 2, max) * pmin(history$elapsed[rows], max(diff(model$grid$edges)))
  fast <- stats::quantile(moves, probe_sample[["slower"]], na.rm = TRUE, names = FALSE)
  is_large <- model$totals$rows * min(fast, 1)^2 > probe_rows
  min(2L + sum(fast > probe_moves, has_latent(model), is_large), top_level)
}

# The fit's estimate, and then a zero for each of the probes in Rust's `input`.
padded_estimate <- function(object, input) {
  probes <- ncol(input$probes$values) * length(object$model$process$transitions$from)
  c(object$working$coordinates, numeric(probes))
}

# The parts of a score test of the probes in each shard's `probed` model: their `score`, and with
# the fit's coefficients allowed for, the `efficient` score and its `variance`. That is zero for
# probes that are not `wanted`.
probe_scores <- function(object, shards, wanted = TRUE) {
  working <- object$working
  hessian <- add_up(over_fit(shards, object, probe_hessian))
  is_fitted_term <- seq_len(nrow(hessian)) <= length(working$coordinates)
  regression <- working$root %times%
    fast_crossprod(working$root, hessian[is_fitted_term, !is_fitted_term, drop = FALSE])
  regression[, !wanted] <- 0
  efficient <- rbind(-regression, diag(as.numeric(wanted), ncol(regression)))
  parts <- over_fit(shards, object, probe_sums, efficient)
  score <- add_up(lapply(parts, `[[`, "score"))
  # As for the coefficients, the sandwich keeps an allowance for smoothing bias.
  sandwich <- pooled_products(lapply(parts, `[[`, "products")) +
    fast_crossprod(regression, working$penalty %times% regression)
  curvature <- (hessian[!is_fitted_term, , drop = FALSE] * wanted) %times% efficient
  list(
    score = score[!is_fitted_term],
    # At the estimate, the fit's own score balances its penalty.
    efficient = drop(score %*% efficient - working$gradient %*% regression),
    variance = if (is_robust(object)) sandwich else pooled_variance(sandwich, curvature)
  )
}

# As `probe_scores()`, for subjects who had no part in the fit. The error of its estimate, whose
# covariance has this `root`, then adds to the variance of their score.
external_probe_scores <- function(object, shards, root) {
  hessian <- add_up(over_fit(shards, object, probe_hessian))
  is_probe <- seq_len(nrow(hessian)) > length(object$working$coordinates)
  parts <- over_fit(shards, object, probe_sums, diag(nrow(hessian))[, is_probe, drop = FALSE])
  score <- add_up(lapply(parts, `[[`, "score"))[is_probe]
  sampling <- pooled_products(lapply(parts, `[[`, "products"))
  if (!is_robust(object)) {
    sampling <- pooled_variance(sampling, hessian[is_probe, is_probe, drop = FALSE])
  }
  estimation <- fast_tcrossprod(hessian[is_probe, !is_probe, drop = FALSE] %times% root)
  list(score = score, efficient = score, variance = sampling + estimation)
}

probe_hessian <- function(shard, fit) {
  at <- padded_estimate(fit, shard$probed)
  request <- list(kind = "hessian", grid = shard$probed$grid, coordinates = at)
  control <- watched(replace(fit$control, "approximate", FALSE))
  from_rust(rust_sums(shard$probed, request, control))$hessian
}

probe_sums <- function(shard, fit, efficient) {
  scores <- weighted_scores(
    shard$history,
    shard$probed,
    padded_estimate(fit, shard$probed),
    fit$control
  )
  list(
    score = colSums(scores),
    products = cluster_products(scores %times% efficient, shard$history)
  )
}

# The mean of two estimates of a score's variance, which agree without weights or clusters. The
# `sandwich` alone grows with the score, so it rejects too seldom where moves are few. The
# `curvature` alone can be negative.
pooled_variance <- function(sandwich, curvature) {
  (sandwich + fast_tcrossprod(symmetric_root(curvature))) / 2
}

# For each transition and each probe that is an indicator, the moves that the fit expects on its
# rows, given where the data place the subjects.
expected_moves <- function(shard, fit) {
  at <- padded_estimate(fit, shard$probed)
  expected <- from_rust(rust_expected_moves(shard$probed, at, watched(fit$control)))$values
  expected[seq_along(at) > length(fit$working$coordinates)]
}
