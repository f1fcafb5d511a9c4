# The tail of a weighted sum of chi-squared variables.

# Davies's method has only absolute accuracy, so a tail below this is a saddlepoint approximation.
saddlepoint_threshold <- 1e-4

# The chance that a weighted sum of chi-squared variables on one degree of freedom exceeds `q`. It
# is by Davies's method, or in the far tail by Barndorff-Nielsen's saddlepoint formula.
weighted_chisq_tail <- function(q, weights) {
  q <- q / max(weights)
  weights <- weights / max(weights)
  if (q <= 0) {
    return(1)
  }
  p <- suppressWarnings(mgcv::psum.chisq(q, weights))
  if (isTRUE(p > saddlepoint_threshold) || q <= sum(weights)) {
    return(min(p, 1))
  }
  slope <- function(t) sum(weights / (1 - 2 * t * weights)) - q
  t <- stats::uniroot(slope, c(0, (1 - 0.5 / q) / 2), tol = negligible[["exact"]])$root
  w <- sqrt(2 * t * q + sum(log1p(-2 * t * weights)))
  v <- t * sqrt(2 * sum((weights / (1 - 2 * t * weights))^2))
  stats::pnorm(w + log(v / w) / w, lower.tail = FALSE)
}

# Drops the `weights` that are only rounding error. They are eigenvalues, in decreasing order.
notable_weights <- function(weights) weights[weights > negligible[["variance"]] * weights[1]]
