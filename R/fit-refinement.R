# grid = "auto": how far a fit is from its limit in continuous time, and a grid that is closer.

# The errors allowed in the log-likelihood; and in standard errors, in any one estimate and in all
# together. The promises are 0.01 and 0.02, and the errors are only estimated.
grid_tolerance <- c(value = 0.005, estimate = 0.0125, together = 0.03)

# How many times too large the errors of the estimates are, given the `change` in the gradient on a
# finer grid, which would move them by one Newton step. A penalised fit is not at the top of the
# log-likelihood, so that step changes the log-likelihood too.
estimate_excess <- function(problem, solution, change) {
  pull <- drop(crossprod(solution$root, change))
  root <- problem$model$coordinates$to_user %*% solution$root
  errors <- c(
    abs(sum(pull * crossprod(solution$root, solution$gradient)) + sum(pull^2) / 2),
    c(max(abs(root %*% pull) / sqrt(rowSums(root^2)), 0, na.rm = TRUE), sqrt(sum(pull^2))) /
      sqrt(problem$control$unit)
  )
  max(errors / grid_tolerance)
}

# The log-likelihood in the limit, and a bound on its `error`. This takes more audits, on ever
# finer grids, only if the first is not enough.
limiting_value <- function(problem, solution, audit) {
  # Halving the panels leaves a sixteenth of the error. A column that is too rough for a table may
  # have a jump, and leave half.
  doubt <- if (untabled_columns(problem) == 0) 1 / 8 else 1 / 2
  for (split in c(4, 8, 16)) {
    is_short <- doubt * abs(sum(audit$error)) > grid_tolerance[["value"]]
    finer <- if (is_short && is_affordable(problem, split)) {
      audit_grid(problem, solution$coordinates, split)
    }
    if (is.null(finer)) {
      break
    }
    audit <- finer
  }
  list(value = audit$value + sum(audit$error) / 15, error = doubt * abs(sum(audit$error)))
}

untabled_columns <- function(problem) {
  moving <- vapply(intensity_blocks(problem$model), function(block) sum(block$columns$on_time), 1L)
  sum(moving) - sum(lengths(lapply(problem$tables, tabled_positions)))
}

is_affordable <- function(problem, split = 2) all(unlist(over_problem(problem, can_afford, split)))

can_afford <- function(problem, split) {
  model <- problem$model
  steps <- count_nodes(engine_timeline(model, problem$history)) * 2 / 3
  steps <= limits$steps / 2 &&
    steps * split <= 2 * limits$steps &&
    design_entries(steps, model) <= limits$design / 2 &&
    steps * split * untabled_columns(problem) <= limits$design / 4
}

# A grid whose errors should be `excess` times smaller, by the least extra work. Without an `audit`,
# every cell is halved.
finer_grid <- function(grid, audit, excess) {
  widths <- diff(grid$edges)
  factors <- rep(2, length(widths) + 1)
  if (!is.null(audit) && sum(audit$size) > 0) {
    # Short intervals have panels much narrower than their cell.
    used <- pmax(head(audit$width / audit$size, -1), widths / 50, na.rm = TRUE)
    is_whole <- used < 0.7 * widths
    factors <- refinement_factors(audit$size, audit$panels, c(is_whole, FALSE), 3 * excess)
    # A little slack keeps the longer of those intervals from gaining yet another panel.
    widths <- ifelse(head(factors, -1) > 1, pmin(used * (1 + 0.25 * is_whole), widths), widths)
  }
  grid$edges <- even_edges(grid$edges, widths / head(factors, -1))
  grid$grading <- grid$grading * factors[length(factors)]
  grid
}

# By how much to narrow each cell's panels. An error falls with the fourth power of their width. A
# panel that is a whole interval can only be left alone, or at least halved.
refinement_factors <- function(errors, panels, is_whole, reduction) {
  merit <- (errors / pmax(panels, 1e-6 * max(panels)))^(1 / 5)
  factors <- pmin(pmax(outer(merit / max(merit), 1.03^(6:160)), 1), 4)
  factors[is_whole, ] <- ifelse(factors[is_whole, ] < 1.5, 1, pmax(factors[is_whole, ], 2))
  remaining <- colSums(errors / factors^4) / sum(errors)
  factors[, match(TRUE, remaining <= max(1 / reduction, 1 / 200), ncol(factors))]
}

# The cumulative intensity, over all subjects, that lies too near a singularity for any node.
check_integrable <- function(problem, coordinates) {
  model <- problem$model
  history <- problem$history
  rows <- without(singular_rows(model, history$frame), which(is_last(history)))
  if (length(rows) == 0) {
    return(invisible())
  }
  frame <- take_rows(history$frame, rows)
  gap <- pmax(closest_gap(frame[[1]]), 1e-60 * history$elapsed[rows + 1])
  at <- function(multiple) {
    linear_predictors(
      model,
      "intensity",
      moved_on(frame, model, multiple * gap),
      drop(model$coordinates$to_user %*% coordinates)
    )
  }
  shape <- 1 + (at(1024) - at(1)) / log(1024)
  risked <- vapply(history$sets, FUN.VALUE = logical(ncol(shape)), function(set) {
    model$process$transitions$from %in% set
  })
  risked <- t(matrix(risked, ncol(shape)))[history$recorded[rows], , drop = FALSE]
  missed <- ifelse(risked & shape > 1e-3, exp(at(1)) * gap / shape, 0) * history$weight[rows]
  divergent <- colSums(risked & shape <= 1e-3 & at(1) + log(gap) > -700) > 0
  if (any(divergent)) {
    abort(
      "fit",
      c(
        "The intensity of %s grows so fast towards the start of an interval that it has no ",
        "integral. Shift the term, as from log(t) to log(t + 1)."
      ),
      listing(model$process$transitions$name[divergent])
    )
  }
  if (sum(missed) > grid_tolerance[["value"]]) {
    warn(
      "grid",
      c(
        "An intensity grows so fast towards the start of an interval that the log-likelihood may ",
        "be wrong by %s. Measure time from that start, or shift the term."
      ),
      signif(sum(missed), 2)
    )
  }
}

finish_grid <- function(model, solution, error) {
  model$grid$error <- error
  if (error > 2 * grid_tolerance[["value"]] && !isFALSE(solution$converged)) {
    warn(
      "grid",
      c(
        "The grid cannot be refined further, and the log-likelihood may be %s from its value in ",
        "continuous time. An intensity may jump or grow without bound."
      ),
      signif(error, 2)
    )
  }
  list(model = model, solution = solution)
}

# A smooth whose root mean square is above this, on the log scale, has run off.
wild_smooth <- 10

# Large weights all but switch smoothing off, and no grid could follow the result.
check_not_undersmoothed <- function(model, solution) {
  sizes <- vapply(model$coordinates$of_smooth, function(own) sum(solution$coordinates[own]^2), 1)
  if (model$totals$weight > heavy_weight && any(sizes > wild_smooth^2)) {
    abort("fit", "A smooth has run off, %s", blame_weights(model))
  }
}
