# The uncertainty of estimated first states, jointly with that of the fit.
#
# Both estimates are, to first order, sums over independent units: subjects or clusters. Scale the
# regressions' coefficients g to unit information, with scores s_i and penalty S. Scale the fit's
# scores u_i to unit variance, so that z = sum u_i is standard normal. Then, as for any stacked
# estimating equations (Stefanski and Boos, 2002),
#
#   var(g) = sum s_i s_i' + S,   cov(g, z) = sum s_i u_i',
#
# where S allows for smoothing bias, as in the fit's own sandwich. Each set of the fit's
# coefficients in the intervals gets the g that is expected given that set, and what is left of
# var(g) is added independently. So each estimate keeps its own covariance, and their correlation is
# the sandwich's.

# Returns the `mixes` with their `shifts`, and the `intervals` that those go with. `fit` is as it
# was fitted, with no term excluded.
with_mix_uncertainty <- function(mixes, fit, intervals) {
  estimated <- which(vapply(mixes, function(mix) !is.null(mix$regression), NA))
  if (is.null(intervals) || length(estimated) == 0) {
    return(list(mixes = mixes, intervals = intervals))
  }
  regressions <- lapply(mixes[estimated], `[[`, "regression")
  sizes <- vapply(regressions, function(regression) nrow(regression$root), 1)
  places <- split(seq_len(sum(sizes)), rep(seq_along(sizes), sizes))
  inverses <- lapply(regressions, function(regression) {
    backsolve(regression$root, diag(nrow(regression$root)))
  })
  scores <- do.call(
    cbind,
    Map(function(regression, inverse) regression$scores %times% inverse, regressions, inverses)
  )
  variance <- fast_crossprod(scores)
  for (j in seq_along(regressions)) {
    bias <- fast_crossprod(inverses[[j]], regressions[[j]]$penalty %times% inverses[[j]])
    variance[places[[j]], places[[j]]] <- variance[places[[j]], places[[j]]] + bias
  }
  given <- given_the_fit(scores, fit, intervals)
  rest <- split_spectrum(variance - given$variance)
  rest <- rest$range * rep(sqrt(rest$values), each = sum(sizes))
  if (intervals$method == "delta") {
    shifts <- cbind(given$shifts, difference_step * rest)
    intervals <- with_more_steps(intervals, fit$model, ncol(rest))
  } else {
    shifts <- given$shifts + rest %times% standard_noise(ncol(rest), ncol(given$shifts))
  }
  for (j in seq_along(estimated)) {
    mixes[[estimated[j]]]$shifts <- inverses[[j]] %times% shifts[places[[j]], , drop = FALSE]
  }
  list(mixes = mixes, intervals = intervals)
}

# The expected `shifts` of g, in a column for each of the intervals' coefficients, and the part of
# its `variance` that they explain.
given_the_fit <- function(scores, fit, intervals) {
  basis <- fit$working$root
  if (ncol(basis) == 0) {
    return(list(shifts = matrix(0, ncol(scores), nrow(intervals$coefficients)), variance = 0))
  }
  # In these coordinates the fit's Bayesian covariance is the identity.
  decomposed <- qr(basis, LAPACK = TRUE)
  whiten <- function(working) qr.coef(decomposed, working)
  changes <- function(sets, centre) {
    whiten(fit$model$coordinates$from_user %times% (t(sets) - centre))
  }
  root_of <- function(type) whiten(working_covariance_root(fit, type))
  by_unit <- rowsum(subject_scores(fit), independent_units(fit$model$history))
  fit$working$meat <- fast_crossprod(by_unit)
  sandwich <- root_of("sandwich")
  with_z <- fast_crossprod(scores, by_unit %times% basis) %times%
    pseudo_inverse(fast_tcrossprod(sandwich)) %times%
    sandwich
  # The sets have the covariance `total`, of which `plain` is the root of the part that is z's.
  centre <- coef(fit)
  if (intervals$method == "draws" && !is.null(fit$posterior)) {
    centre <- colMeans(fit$posterior$draws)
    total <- stats::cov(t(changes(fit$posterior$draws, centre)))
    plain <- symmetric_root(total)
  } else {
    total <- fast_tcrossprod(root_of(if (intervals$method == "delta") "corrected"))
    plain <- root_of(plain_type(fit))
  }
  covariance <- fast_tcrossprod(with_z, plain)
  slopes <- covariance %times% pseudo_inverse(total)
  list(
    shifts = slopes %times% changes(intervals$coefficients, centre),
    variance = fast_tcrossprod(slopes, covariance)
  )
}

pseudo_inverse <- function(matrix) {
  spectrum <- split_spectrum(matrix)
  spectrum$range %times% (t(spectrum$range) / spectrum$values)
}

# The delta method's `intervals`, with `count` more finite-difference steps, in which the fit stays
# at its estimate.
with_more_steps <- function(intervals, model, count) {
  rows <- c(seq_len(nrow(intervals$coefficients)), rep(1L, count))
  intervals$coefficients <- intervals$coefficients[rows, , drop = FALSE]
  intervals$draws <- stack_coefficients(model, intervals$coefficients)
  noise <- intervals$noise
  if (!is.null(noise)) {
    # The draws so far stay as they are. Given those, the rest of a multivariate t is a wider t.
    df <- intervals$df
    widths <- if (is.finite(df)) sqrt((df + colSums(noise^2)) / (df + nrow(noise))) else 1
    more <- standard_noise(count, ncol(noise), df + nrow(noise)) * rep(widths, each = count)
    intervals$noise <- rbind(noise, more)
  }
  intervals
}
