# Scores for terms that a fit lacks, at its estimate. Each transition gains the same probe columns.

# Rust's `Block`, with more `columns`.
widened_block <- function(block, columns) {
  size <- ncol(block$matrix)
  whitener <- diag(size + ncol(columns))
  whitener[seq_len(size), seq_len(size)] <- block$whitener
  replace(block, c("matrix", "whitener"), list(cbind(block$matrix, columns), whitener))
}

# Rust's `Model`, whose coordinates go on with those of the `columns`, transition by transition.
# A known rate shares those of its transition, so that the probes are of the whole intensity.
# Visits have none.
with_probes <- function(input, columns, process) {
  count <- ncol(columns)
  columns <- rbind(columns, columns[input$shadows$rows, , drop = FALSE])
  intensity <- input$submodels$intensity
  total <- input$coordinates + count * length(process$transitions$from)
  widen <- function(predictor, k) {
    map <- matrix(0, nrow(predictor$map) + count, total)
    map[
      seq_len(nrow(predictor$map)),
      predictor$first - 1 + seq_len(ncol(predictor$map))
    ] <- predictor$map
    if (!is.na(k)) {
      own <- seq_len(count)
      map[cbind(nrow(predictor$map) + own, input$coordinates + count * (k - 1) + own)] <- 1
    }
    list(block = predictor$block, first = 1L, map = map, shift = c(predictor$shift, numeric(count)))
  }
  input$submodels$intensity <- list(
    blocks = lapply(intensity$blocks, widened_block, columns),
    predictors = Map(widen, intensity$predictors, likelihood_moves(process)$transition)
  )
  replace(input, "coordinates", total)
}

# A rule's error in a score adds up faster than chance does. So the level of the cohorts rises by
# one for each of these that is passed: by the moves that the faster subjects can make in one
# segment, and by the number of rows. The error in a row is in proportion to its moves, so one with
# under a move counts as the square of that. Level 3 does no better than level 2 on fast moves, so it
# is skipped.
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
  logs <- lapply(c("intensity", "visit"), function(own) {
    linear_predictors(model, own, frame, coefficients)
  })
  exits <- rowsum(t(exp(do.call(cbind, logs))), rated_states(model$process))
  moves <- apply(exits, 2, max) * pmin(history$elapsed[rows], max(diff(model$grid$edges)))
  fast <- stats::quantile(moves, probe_sample[["slower"]], na.rm = TRUE, names = FALSE)
  is_large <- model$totals$rows * min(fast, 1)^2 > probe_rows
  min(2L + sum(fast > probe_moves, has_latent(model), is_large), top_level)
}

padded_estimate <- function(object, input) {
  c(object$working$coordinates, numeric(input$coordinates - length(object$working$coordinates)))
}

# For the probes in each shard's `probed` model: their `score`, and with the fit's coefficients
# allowed for, the `efficient` score and its `variance`. That is zero for probes that are not
# `wanted`.
probe_scores <- function(object, shards, wanted = TRUE) {
  working <- object$working
  hessian <- add_up(over_fit(shards, object, probe_hessian))
  own <- seq_len(nrow(hessian)) <= length(working$coordinates)
  regression <- working$root %*% crossprod(working$root, hessian[own, !own, drop = FALSE])
  regression[, !wanted] <- 0
  efficient <- rbind(-regression, diag(as.numeric(wanted), ncol(regression)))
  parts <- over_fit(shards, object, probe_sums, efficient)
  score <- add_up(lapply(parts, `[[`, "score"))
  # As for the coefficients, the sandwich keeps an allowance for smoothing bias.
  sandwich <- pooled_products(lapply(parts, `[[`, "products")) +
    crossprod(regression, working$penalty %*% regression)
  curvature <- (hessian[!own, , drop = FALSE] * wanted) %*% efficient
  list(
    score = score[!own],
    # At the estimate, the fit's own score balances its penalty.
    efficient = drop(score %*% efficient - working$gradient %*% regression),
    variance = if (is_robust(object)) sandwich else pooled_variance(sandwich, curvature)
  )
}

# The same for subjects who had no part in the fit. The error of its estimate, whose covariance has
# this `root`, then adds to the variance of their score.
external_probe_scores <- function(object, shards, root) {
  hessian <- add_up(over_fit(shards, object, probe_hessian))
  is_probe <- seq_len(nrow(hessian)) > length(object$working$coordinates)
  parts <- over_fit(shards, object, probe_sums, diag(nrow(hessian))[, is_probe, drop = FALSE])
  score <- add_up(lapply(parts, `[[`, "score"))[is_probe]
  sampling <- pooled_products(lapply(parts, `[[`, "products"))
  if (!is_robust(object)) {
    sampling <- pooled_variance(sampling, hessian[is_probe, is_probe, drop = FALSE])
  }
  estimation <- tcrossprod(hessian[is_probe, !is_probe, drop = FALSE] %*% root)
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
  list(score = colSums(scores), products = unit_products(scores %*% efficient, shard$history))
}

# Without weights or clusters both estimate one variance. The sandwich alone grows with the score,
# so it rejects too seldom where moves are few. The curvature alone can be negative.
pooled_variance <- function(sandwich, curvature) {
  (sandwich + tcrossprod(symmetric_root(curvature))) / 2
}

# A copy this faint changes no chance by more than rounding does to its score.
faint <- 1e-9

# The moves that the intensities lead one to expect in each probe's rows, given where the data place
# the subjects. That is minus the score of a faint copy of each transition, into a state that nobody
# reaches. The probes `in_all` must sum to one on every row.
expected_moves <- function(shard, fit, in_all, count) {
  input <- shard$probed
  at <- padded_estimate(fit, input)
  moves <- input$process$transitions
  transitions <- likelihood_moves(fit$model$process)$transition
  copied <- which(!is.na(transitions))
  at_estimate <- function(predictor) {
    own <- at[predictor$first - 1 + seq_len(ncol(predictor$map))]
    shift <- predictor$shift + drop(predictor$map %*% own)
    list(block = predictor$block, first = 1L, map = matrix(0, length(shift), 1), shift = shift)
  }
  copy <- function(predictor, k) {
    probes <- length(predictor$shift) - count + seq_len(count)
    predictor$shift[probes[in_all]] <- log(faint)
    replace(
      predictor,
      c("first", "map"),
      list(count * (k - 1L) + 1L, diag(length(predictor$shift))[, probes, drop = FALSE])
    )
  }
  input$submodels <- lapply(input$submodels, function(submodel) {
    replace(submodel, "predictors", list(lapply(submodel$predictors, at_estimate)))
  })
  held <- input$submodels$intensity$predictors
  input$submodels$intensity$predictors <- c(held, Map(copy, held[copied], transitions[copied]))
  input$process$states <- input$process$states + 1L
  input$process$transitions <- list(
    from = c(moves$from, moves$from[copied]),
    to = c(moves$to, rep(input$process$states, length(copied)))
  )
  input$coordinates <- count * max(transitions[copied])
  -colSums(weighted_scores(shard$history, input, numeric(input$coordinates), fit$control)) / faint
}
