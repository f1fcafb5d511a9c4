# A user's function of a fit, as bootstrap() and derive() take it.

# The values of a `statistic` on the fit itself, named by term.
statistic_estimate <- function(statistic, object) {
  if (!is.function(statistic)) {
    abort("argument", "`statistic` must be a function of a fit, such as coef.")
  }
  estimate <- with_context(statistic(object), "argument", "`statistic` fails on the fit itself")
  if (!is.numeric(estimate) || length(estimate) == 0) {
    abort(
      "argument",
      "`statistic` must return a numeric vector, and gives %s.%s",
      if (length(estimate) == 0) "an empty one" else paste("a", class(estimate)[1]),
      if (is.data.frame(estimate) && "estimate" %in% names(estimate)) " Take its `$estimate`."
    )
  }
  setNames(as.numeric(estimate), statistic_terms(estimate))
}

statistic_terms <- function(values) names(values) %||% as.character(seq_along(values))

# Checks the `values` that a statistic gave on another fit, which must be as many numbers as the
# `estimate`.
statistic_values <- function(values, estimate) {
  if (!is.numeric(values) || length(values) != length(estimate)) {
    abort(
      "argument",
      "`statistic` gave %s, and %s on the fit itself.",
      if (is.numeric(values)) counted(length(values), "value") else paste("a", class(values)[1]),
      if (is.numeric(values)) length(estimate) else counted(length(estimate), "number")
    )
  }
  as.numeric(values)
}
