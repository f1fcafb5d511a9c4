# The one way from a fit's uncertainty to the interval of any result.
#
# A result is computed at each of some coefficients. Those are steps for the delta method, or draws.

# The number of simulated paths that find the critical value of a simultaneous band, to about 1% of
# it.
band_paths <- 5000

# method        "delta" or "draws".
# coefficients  A row for each set at which results are needed.
# level         Of the intervals, and `is_simultaneous`, whether that is for whole curves.
# keeps_draws   Whether draws are wanted in place of limits.
# df            For the delta method, of its t distribution, and `noise`, a column for each draw.
# root          For the delta method, of the covariance.
new_intervals <- function(
  object,
  level,
  interval = NULL,
  count = NULL,
  keeps_draws = FALSE,
  simultaneous = FALSE
) {
  best <- if (is.null(object$posterior)) "delta" else "draws"
  intervals <- list(
    method = check_choice(interval %||% best, "interval", c("delta", "draws")),
    level = check_fraction(level, "level"),
    is_simultaneous = check_flag(simultaneous, "simultaneous"),
    keeps_draws = keeps_draws
  )
  if (simultaneous && keeps_draws) {
    abort("argument", "Draws have no band. Give `draws = TRUE` or `simultaneous = TRUE`.")
  }
  if (intervals$method == "draws") {
    return(c(intervals, list(coefficients = best_draws(object, count))))
  }
  root <- covariance_root(object, "corrected")
  df <- cluster_df(object)
  noise <- if (keeps_draws) standard_noise(ncol(root), count %||% default_draws, df)
  c(
    intervals,
    list(
      coefficients = stepped_coefficients(coef(object), root),
      root = root,
      df = df,
      noise = noise
    )
  )
}

# How many numbers `spread_of()` gives for each result.
spread_size <- function(intervals) {
  if (intervals$keeps_draws) ncol(intervals$noise) %||% nrow(intervals$coefficients) else 2L
}

# A column for each result: its two limits, or its draws.
#
# `sides` are the results, and any references for a `contrast`. Each has the `estimate`, and
# `values` with a column for each of the coefficients, and may have a `scale` of its own. Results
# with one number in `curves` share a simultaneous band. See `delta_draws()` for `conserved`.
spread_of <- function(sides, scale, intervals, contrast = NULL, curves = 1, conserved = NULL) {
  joined <- function(parts) {
    if (length(parts) == 1) parts[[1]] else compare(parts[[1]], parts[[2]], contrast)
  }
  delayedAssign("values", joined(lapply(sides, `[[`, "values")))
  curves <- if (intervals$is_simultaneous) rep_len(curves, nrow(values))
  if (intervals$method == "draws") {
    return(if (intervals$keeps_draws) t(values) else drawn_limits(values, intervals$level, curves))
  }
  lines <- lapply(sides, function(side) linearised(side, side$scale %||% scale))
  if (intervals$keeps_draws) {
    return(t(joined(lapply(lines, delta_draws, intervals$noise, conserved))))
  }
  reach <- stats::qt((1 + intervals$level) / 2, intervals$df)
  if (!is.null(curves)) {
    slopes <- slopes_of(values) * Reduce(`|`, lapply(lines, function(line) line$error > 0))
    reach <- pmax(band_reaches(slopes, curves, intervals), reach)
  }
  delta_limits(lines, reach, contrast)
}

# The `estimate`, `lower` and `upper` of `results(coefficients)`, which takes a set in each row and
# gives a column for each.
with_limits <- function(object, results, intervals, ...) {
  side <- list(estimate = c(results(t(coef(object)))), values = results(intervals$coefficients))
  limits <- spread_of(list(side), new_scale(length(side$estimate), ...), intervals)
  list(estimate = side$estimate, lower = limits[1, ], upper = limits[2, ])
}

# The number of results for which paths are drawn at a time, which keeps their memory small.
band_run <- 50

# The critical value of a simultaneous (sup-t) band for each result: the standard errors within
# which its whole curve lies.
band_reaches <- function(slopes, curves, intervals) {
  local_portable_seed(1)
  noise <- standard_noise(ncol(slopes), band_paths, intervals$df)
  directions <- slopes / pmax(row_norms(slopes), .Machine$double.xmin)
  stats::ave(as.numeric(seq_along(curves)), curves, FUN = function(rows) {
    furthest <- 0
    for (run in runs_of(length(rows), band_run)) {
      paths <- abs(fast_crossprod(noise, t(directions[rows[run], , drop = FALSE])))
      furthest <- pmax(paths[cbind(seq_len(band_paths), max.col(paths, "first"))], furthest)
    }
    stats::quantile(furthest, intervals$level, names = FALSE)
  })
}

# Quantiles of each row of `values`. For `curves` they are as far out as it takes to hold that share
# of the draws whole (Besag, Green, Higdon and Mengersen, 1995).
drawn_limits <- function(values, level, curves = NULL) {
  limits <- row_quantiles(values, tail_levels(level))
  count <- ncol(values)
  for (rows in split(seq_along(curves), as.integer(curves))) {
    curve <- values[rows, , drop = FALSE]
    ranks <- matrix(apply(curve, 1, rank, na.last = "keep"), count)
    depths <- apply(pmin(ranks, count + 1 - ranks), 1, min, count / 2, na.rm = TRUE)
    # A new draw is ranked among the others without itself, which is one place further out.
    depth <- max(floor(stats::quantile(depths, 1 - level, type = 1)) - 1, 1)
    tail <- min((depth - 1) / max(count - 1, 1), tail_levels(level)[1])
    limits[, rows] <- row_quantiles(curve, c(tail, 1 - tail))
  }
  limits
}
