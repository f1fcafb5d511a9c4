# Likelihood ratio tests with weights or clusters (Rao and Scott, 1984).
#
# Under the smaller model, twice the difference in log-likelihood is U' D U, where U is the larger
# model's score. So it is a sum of chi-squared variables, weighted by the eigenvalues of D var(U).

# The Rao-Scott correction: the `effect` by which the design inflates the statistic, and the `share`
# of the degrees of freedom that is left when the eigenvalues are unequal (Satterthwaite's
# approximation).
design_effect <- function(small, large) {
  nesting <- nested_directions(small, large)
  inside <- nesting[, -1, drop = FALSE]
  form <- gain_form(large) - inside %times% fast_tcrossprod(gain_form(small), inside)
  moments <- function(variance) {
    product <- form %times% variance
    c(sum(diag(product)), sum(product * t(product)))
  }
  robust <- moments(null_meat(large, drop(nesting %*% c(1, small$working$coordinates))))
  plain <- moments(large$working$information)
  effect <- robust[1] / plain[1]
  c(
    effect = if (isTRUE(effect > 0)) effect else NA,
    share = min(effect^2 * plain[2] / robust[2], 1)
  )
}

# The variance of the `large` fit's score, from the clusters' scores at the smaller one's
# `coordinates`. At its own estimate they are too small, as it has been fitted to them; but that is
# all there is if the rows stayed on workers.
null_meat <- function(large, coordinates) {
  history <- large$model$history
  if (is.null(history)) {
    return(sandwich_meat(large) * (1 + 1 / cluster_df(large)))
  }
  large$working$coordinates <- coordinates
  stats::var(rowsum(subject_scores(large), sampling_units(history))) * max(sampling_units(history))
}

# Twice a fit's gain in log-likelihood over the truth, as a quadratic form in its score.
gain_form <- function(fit) {
  variance <- fast_tcrossprod(fit$working$root)
  2 * variance - variance %times% fit$working$information %times% variance
}
