# How a statistic varies with the coefficients, without the noise of any simulation in it.
#
# `values_by_steps()` and `values_by_draws()` take a `new_evaluator()`, and give a list:
#
# values        Those that `spread_of()` needs, with a row for each term.
# errors        Each term's standard error, on its scale.
# doubts        The Monte Carlo standard error of each of those `errors`.
# is_undefined  Whether a term lacks a value that its limits need.

# The central step, in standard errors. A statistic may jump as a mesh or a simulated path changes,
# and the jumps count in a slope inversely to the step. Curvature counts as its square: at this step
# the slope of exp(b) is 1% too steep if b has a standard error of 0.5.
central_step <- 0.5

# A column of slopes on the `scale` for each column of `directions`, by central differences. The two
# ends of a step use common random numbers, and steps take the streams that come `after` that
# number.
central_slopes <- function(evaluator, scale, directions, after = estimate_streams) {
  if (ncol(directions) == 0) {
    return(matrix(0, length(evaluator$estimate), 0))
  }
  end <- function(sign) {
    sets <- t(evaluator$centre + sign * central_step * directions)
    values <- evaluator$at(sets, after + seq_len(nrow(sets)))
    check_on_scale(values, scale, "at coefficients near the estimate")
    to_scale(values, scale)
  }
  ends <- lapply(c(1, -1), end)
  slopes <- (ends[[1]] - ends[[2]]) / (2 * central_step)
  slopes[!is_inside(evaluator$estimate, scale), ] <- 0
  # An infinite estimate is no certainty if it is finite nearby.
  slopes[is.infinite(evaluator$estimate) & rowSums(is.finite(do.call(cbind, ends))) > 0, ] <- NA
  slopes
}

# The variation by the delta method. Monte Carlo noise lengthens a vector of slopes, but it leaves
# the inner product of two independent measurements, a and b, unbiased for the squared length. So
# the variance is a'b.
values_by_steps <- function(evaluator, scale, intervals) {
  # The root may have more columns than there are coefficients. These axes span the same space.
  split <- qr(t(intervals$root), tol = negligible[["sums"]])
  axes <- qr.Q(split)[, seq_len(split$rank), drop = FALSE]
  directions <- intervals$root %times% axes
  a <- central_slopes(evaluator, scale, directions)
  b <- if (evaluator$is_random) {
    central_slopes(evaluator, scale, directions, estimate_streams + ncol(directions))
  } else {
    a
  }
  slopes <- (a + b) / 2
  is_undefined <- is.na(evaluator$estimate) | !is.finite(rowSums(slopes))
  variation <- denoised_errors(rowSums(a * b), row_norms(slopes * (a - b)))
  slopes <- slopes * variation$errors / pmax(row_norms(slopes), .Machine$double.xmin)
  slopes[is_undefined, ] <- 0
  # The values of the straight line with these slopes, at the coefficients of the `intervals`.
  line <- to_scale(evaluator$estimate, scale) +
    difference_step * cbind(0, fast_tcrossprod(slopes, axes))
  c(variation, list(values = from_scale(line, scale), is_undefined = is_undefined))
}

# Standard `errors` and their Monte Carlo errors (`doubts`), from `variances` that are corrected for
# noise and the `uncertainties` of those. A variance that is lost in the noise is raised to its
# uncertainty, so that no interval closes by chance.
denoised_errors <- function(variances, uncertainties) {
  errors <- sqrt(pmax(variances, uncertainties))
  list(errors = errors, doubts = uncertainties / pmax(2 * errors, .Machine$double.xmin))
}

# The number of draws that are simulated twice. It gives the variance of the noise to about 15%.
repeated_draws <- 100

# The variation over draws of the coefficients. A random statistic's change at a draw is measured
# from its run at the estimate, with common random numbers. The draws are then shrunk towards their
# mean, to take the Monte Carlo noise out of their variance.
values_by_draws <- function(evaluator, scale, intervals) {
  sets <- intervals$coefficients
  values_at_draws <- function(rows, shift) {
    streams <- (rows + shift) %% ncol(evaluator$runs) + 1
    values <- evaluator$at(sets[rows, , drop = FALSE], streams)
    check_on_scale(values, scale, "at a draw of the coefficients")
    offsets <- evaluator$runs[, streams, drop = FALSE] - evaluator$estimate
    values - replace(offsets, !is.finite(offsets), 0)
  }
  values <- values_at_draws(seq_len(nrow(sets)), 0)
  doubts <- 0
  if (evaluator$is_random && nrow(sets) > 1) {
    rows <- spread_rows(seq_len(nrow(sets)), repeated_draws)
    noise <- rowMeans((values[, rows, drop = FALSE] - values_at_draws(rows, 1))^2) / 2
    total <- row_deviations(values)
    net <- denoised_errors(total^2 - noise, noise * sqrt(2 / length(rows)))
    is_noisy <- is.finite(noise + total) & total > 0
    pulled <- values + (pmin(net$errors / total, 1) - 1) * (values - rowMeans(values))
    values[is_noisy, ] <- pmin(pmax(pulled, scale$least), scale$most)[is_noisy, ]
    doubts <- ifelse(is_noisy, net$doubts / net$errors, 0)
  }
  errors <- row_deviations(to_scale(values, scale))
  list(
    values = values,
    errors = errors,
    doubts = doubts * errors,
    is_undefined = is.na(evaluator$estimate) | rowSums(is.na(values)) > 0
  )
}

# The standard deviation of the finite values in each row.
row_deviations <- function(values) apply(values, 1, function(row) stats::sd(row[is.finite(row)]))

# How far each term moves along the directions that the data do not identify. The covariance holds
# those fixed, so it says nothing of a term that moves further along them than by its own error.
weak_errors <- function(object, evaluator, scale) {
  directions <- object$model$coordinates$to_user %times% object$working$weak
  still <- matrix(0, length(evaluator$centre) - nrow(directions), ncol(directions))
  row_norms(central_slopes(evaluator, scale, rbind(directions, still)))
}

# The Monte Carlo error in a limit, in standard errors, above which there is a warning. It is 5% of
# the width of a 95% interval, and costs up to half a point of its coverage.
notable_noise <- 0.2

warn_of_noise <- function(evaluator, scale, variation, is_lost) {
  if (!evaluator$is_random) {
    return(invisible())
  }
  of_estimate <- row_deviations(to_scale(evaluator$runs, scale)) / sqrt(estimate_streams)
  # A limit lies about two standard errors from the estimate.
  noise <- sqrt(of_estimate^2 + (2 * variation$doubts)^2) / variation$errors
  notable <- which(noise > notable_noise & variation$errors > 0 & !is_lost)
  if (length(notable) > 0) {
    warn(
      "simulation",
      c(
        "The noise of simulation moves the limits of %s by about %s%% of the interval's width. ",
        "Simulate at least %s times as many paths in `statistic`."
      ),
      listing(quoted(names(evaluator$estimate)[notable])),
      round(100 * max(noise[notable]) / 4),
      ceiling((max(noise[notable]) / notable_noise)^2)
    )
  }
}
