# The delta method: limits and draws from a result's slopes, on its own scale.

# The step of a forward difference along each column of the covariance's root, in standard errors.
# It is small enough for the curvature not to count, and large enough for rounding not to.
difference_step <- 1e-4

# The estimate, and then one step from it along each column of a `root`, in rows.
stepped_coefficients <- function(estimate, root) {
  t(estimate + cbind(matrix(0, nrow(root), 1), difference_step * root))
}

# Forward differences, from the `values` at the estimate and at each step, or from their `changes`.
# A value that is not finite has no slope.
slopes_of <- function(values) as_slopes(values[, -1, drop = FALSE] - values[, 1])

as_slopes <- function(changes) {
  (if (is.finite(sum(changes))) changes else replace(changes, !is.finite(changes), 0)) /
    difference_step
}

# The `slopes` of a `side` on its `scale`, their length `error`, and the results `at()` any shifts.
# A result that is at a bound, or infinite, stays there.
linearised <- function(side, scale) {
  is_free <- is_inside(side$estimate, scale) & is_inside(side$values[, 1], scale)
  slopes <- matrix(0, length(is_free), ncol(side$values) - 1)
  if (any(is_free)) {
    values <- side$values[is_free, , drop = FALSE]
    changes <- changes_on_scale(
      values[, 1],
      values[, -1] - values[, 1],
      lapply(scale, `[`, is_free)
    )
    slopes[is_free, ] <- as_slopes(changes)
  }
  error <- row_norms(slopes)
  centre <- to_scale(side$estimate, scale)
  at <- function(shifts) {
    replace(from_scale(centre + shifts, scale), error == 0, side$estimate[error == 0])
  }
  list(estimate = side$estimate, slopes = slopes, error = error, at = at)
}

# A row of lower limits and one of upper. `reach` is the critical value, in standard errors.
delta_limits <- function(lines, reach, contrast) {
  ends <- lapply(lines, function(line) {
    rbind(line$at(-reach * line$error), line$at(reach * line$error))
  })
  if (length(lines) == 1) {
    return(ends[[1]])
  }
  limits <- contrast_limits(lines, reach, contrast)
  if (contrast == "ratio") {
    limits[, which(ends[[2]][1, ] < 0 & ends[[2]][2, ] > 0)] <- c(-Inf, Inf)
  }
  limits
}

# The search around an ellipse: the number of `angles` that are tried, and of `halvings` of the step
# from the best. They leave an error below 1e-5 of the width.
ellipse_search <- list(angles = 16, halvings = 6)

# The extremes of a contrast on the ellipse of its two sides. It then stays within what is possible,
# and has the sign of a hazard ratio however loosely the baseline is known.
contrast_limits <- function(lines, reach, contrast) {
  direction <- lines[[1]]$slopes / pmax(lines[[1]]$error, .Machine$double.xmin)
  along <- rowSums(direction * lines[[2]]$slopes)
  across <- row_norms(lines[[2]]$slopes - along * direction)
  at <- function(angle) {
    compare(
      lines[[1]]$at(reach * lines[[1]]$error * cos(angle)),
      lines[[2]]$at(reach * (along * cos(angle) + across * sin(angle))),
      contrast
    )
  }
  angles <- seq_len(ellipse_search$angles) * 2 * pi / ellipse_search$angles
  around <- matrix(vapply(angles, at, along), length(along))
  extreme <- function(sign) {
    best <- max.col(replace(sign * around, is.na(around), -Inf), "first")
    angle <- angles[best]
    height <- sign * around[cbind(seq_along(best), best)]
    for (step in rep(angles[1] / 2^seq_len(ellipse_search$halvings), each = 2) * c(1, -1)) {
      trial <- sign * at(angle + step)
      higher <- which(trial > height)
      angle[higher] <- angle[higher] + step
      height[higher] <- trial[higher]
    }
    sign * height
  }
  rbind(extreme(-1), extreme(1))
}

compare <- function(values, reference, contrast) {
  if (contrast == "ratio") values / reference else values - reference
}

# The most `rounds` of Newton's method in `delta_draws()`, and the relative `gap` at which it stops.
# Steps are of one standard error at most, so a far draw takes many.
balancing <- list(rounds = 50, gap = 1e-13)

# The results (rows) for each column of standard `noise`. Each run of results keeps the weighted
# sums that are the columns of `conserved`, as probabilities must sum to one. What they lack is made
# up by Newton's method, with every result moving by as many of its own standard errors.
delta_draws <- function(line, noise, conserved) {
  shifts <- line$slopes %times% noise
  values <- line$at(shifts)
  if (length(conserved) == 0) {
    return(values)
  }
  by_run <- function(values) matrix(values, nrow(conserved))
  sizes <- rep(colSums(by_run(abs(line$estimate))), ncol(noise))
  for (round in seq_len(balancing$rounds)) {
    gaps <- by_run(values - line$estimate)
    if (!any(colSums(abs(fast_crossprod(conserved, gaps))) > balancing$gap * sizes, na.rm = TRUE)) {
      break
    }
    rates <- by_run(line$at(shifts + difference_step * line$error) - values) / difference_step
    shifts <- shifts + line$error * c(pmin(pmax(balancing_steps(conserved, gaps, rates), -1), 1))
    values <- line$at(shifts)
  }
  values
}

# For each column, the steps that at these `rates` would cancel the `conserved` sums of the `gaps`.
# The sums are made orthogonal by Gram-Schmidt under each column's own rates, so that each can be
# cancelled alone.
balancing_steps <- function(conserved, gaps, rates) {
  total <- function(values) rep(colSums(values), each = nrow(gaps))
  done <- list()
  for (j in seq_len(ncol(conserved))) {
    basis <- array(conserved[, j], dim(gaps))
    for (other in done) {
      basis <- basis - other * total(rates * basis * other)
    }
    size <- total(rates * basis^2)
    done[[j]] <- basis / sqrt(replace(size, !size > negligible[["exact"]] * total(rates), Inf))
  }
  -Reduce(`+`, lapply(done, function(basis) basis * total(basis * gaps)))
}
