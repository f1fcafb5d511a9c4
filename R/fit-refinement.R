# grid = "auto": refines the grid until the fit no longer depends on it.

# The error allowed. The promise is 0.01, and the error is only estimated.
grid_tolerance <- 0.005

# How far the maximised log-likelihood is from its value in continuous time. Halving the steps
# removes at least three quarters of the error, in the value and in the gradient.
grid_error <- function(model, solution, control) {
  finer <- tryCatch(
    evaluate_model(model, solution, control, split = 2),
    splinemsm_error_fit = function(e) NULL
  )
  if (is.null(finer)) {
    return(Inf)
  }
  change <- finer$gradient - solution$gradient
  pull <- if (is.null(solution$root)) 0 else crossprod(solution$root, change)
  4 / 3 * abs(finer$value - solution$value) + sum((4 / 3 * pull)^2) / 2
}

# A finer grid, or NULL if it would be too costly to check. A sharp feature, such as deaths just
# after surgery, gets breaks around it. Otherwise all steps shorten.
finer_grid <- function(model, solution) {
  grid <- model$grid
  breaks <- breaks_at_features(model, drop(model$coordinates$to_user %*% solution$coordinates))
  if (length(breaks) > length(grid$breaks)) {
    grid$breaks <- breaks
  } else {
    grid$step <- grid$step * min(max(sqrt(0.6 * grid_tolerance / grid$error), 1 / 4), 0.7)
  }
  steps <- sum(history_pieces(model$history, grid, split = 2)$count)
  if (steps <= limits$steps / 4 && design_entries(steps, model) <= limits$design / 4) grid
}

# Halves each panel of time in which Simpson's rule is poor, if such panels explain the error.
breaks_at_features <- function(model, coefficients) {
  history <- model$history
  breaks <- model$grid$breaks
  panels <- ceiling(time_span(model) / (1.5 * model$grid$step))
  edges <- distinct_times(
    c(seq(min(history$time), max(history$time), length.out = panels + 1), breaks),
    model
  )
  start <- head(edges, -1)
  width <- diff(edges)
  for (depth in 1:30) {
    errors <- quadrature_errors(model, coefficients, start, width) *
      weight_at_risk(history, start, width)
    poor <- errors > grid_tolerance / 4
    if (depth == 1 && !is_local(errors, model$grid$error)) {
      break
    }
    if (!any(poor) || length(breaks) > 200) {
      break
    }
    width <- rep(width[poor] / 2, 2)
    start <- c(start[poor], start[poor] + width[seq_len(sum(poor))])
    breaks <- c(breaks, start, start + width)
  }
  distinct_times(breaks, model)
}

# Whether a quarter of the panels hold most of the `errors`, and enough to explain the `total`.
is_local <- function(errors, total) {
  worst <- sum(head(sort(errors, decreasing = TRUE), ceiling(length(errors) / 4)))
  worst > 0.6 * sum(errors) && worst > min(total, 1) / 2
}

# Sorted, and without those that differ only by rounding.
distinct_times <- function(times, model) {
  times <- sort(times)
  times[diff(c(-Inf, times)) > 1e-11 * time_span(model)]
}

# For each panel, the error of its cumulative intensity, averaged over some subjects. The error
# is relative once that is large.
quadrature_errors <- function(model, coefficients, start, width) {
  entries <- which(is_first(model$history))
  sample <- entries[unique(round(seq(1, length(entries), length.out = 20)))]
  nodes <- take_rows(model$history$frame, rep(sample, each = 5 * length(start)))
  shares <- c(1e-10, 0.25, 0.5, 0.75, 1 - 1e-10)
  nodes[[1]] <- rep(rep(start, each = 5) + outer(shares, width), length(sample))
  rates <- matrix(pmin(exp(linear_predictors(model, "intensity", nodes, coefficients)), 1e100), 5)
  integral <- drop(c(1, 4, 2, 4, 1) %*% rates) * width / 12
  error <- abs(drop(c(1, -4, 6, -4, 1) %*% rates)) * width / 12 / (1 + integral)
  rowSums(matrix(error, length(start))) / length(sample)
}

weight_at_risk <- function(history, start, width) {
  passed <- function(rows, times) {
    sorted <- rows[order(history$time[rows])]
    c(0, cumsum(history$weight[sorted]))[findInterval(times, history$time[sorted]) + 1]
  }
  passed(which(is_first(history)), start + width) - passed(which(is_last(history)), start)
}
