# The hazard of entering a set of states: the flow into it, over the share who are outside it.
#
# Both are mixed over profiles, first states and latent values before one is divided by the other.
# So a mixture has the hazard of its whole population, in which those at most risk leave first.

# The least probability of being outside a set for which a hazard is given. Below it, the errors of
# a forecast would decide the hazard.
least_at_risk <- 1e-10

# The hazards of each mixture, with the arguments and result of `forecast_mixtures()`.
hazard_mixtures <- function(object, pass, ...) {
  is_flow <- rep(c(TRUE, FALSE), each = ncol(pass$outputs))
  pass$outputs <- cbind(pass$outputs, pass$at_risk)
  solution <- forecast_mixtures(object, pass, ...)
  is_unknown <- solution$estimate[!is_flow] < least_at_risk
  hazards <- function(values) {
    ratios <- pmax(values[is_flow, , drop = FALSE], 0) / values[!is_flow, , drop = FALSE]
    # A draw may leave nobody where the estimate leaves some.
    replace(replace(ratios, is.nan(ratios), Inf), is_unknown, NA)
  }
  list(
    estimate = c(hazards(cbind(solution$estimate))),
    values = if (!is.null(solution$values)) hazards(solution$values)
  )
}
