# Whether an intensity that is infinite at the start of an interval has an integral.

# The power of a singularity is measured between two distances from it, whose ratio is `stretch`. A
# Weibull shape below the `least` has no integral that could be computed.
shape_rule <- list(stretch = 1024, least = 1e-3)

# Refuses an intensity that has no integral, and warns if much of the cumulative intensity, over all
# subjects, lies too near a singularity for any node.
check_integrable <- function(problem, coordinates) {
  model <- problem$model
  history <- problem$history
  rows <- without(singular_rows(model, history$frame), which(is_last(history)))
  if (length(rows) == 0) {
    return(invisible())
  }
  frame <- take_rows(history$frame, rows)
  gap <- pmax(closest_gap(frame[[1]]), closest_share * history$elapsed[rows + 1])
  at <- function(multiple) {
    linear_predictors(
      model,
      "intensity",
      moved_on(frame, model, multiple * gap),
      coefficients_at(model, coordinates)
    )
  }
  shape <- 1 + (at(shape_rule$stretch) - at(1)) / log(shape_rule$stretch)
  risked <- vapply(history$sets, FUN.VALUE = logical(ncol(shape)), function(set) {
    model$process$transitions$from %in% set
  })
  risked <- t(matrix(risked, ncol(shape)))[history$recorded[rows], , drop = FALSE]
  missed <- ifelse(risked & shape > shape_rule$least, exp(at(1)) * gap / shape, 0) *
    history$weight[rows]
  divergent <- colSums(
    risked & shape <= shape_rule$least & at(1) + log(gap) > -largest_log[["number"]]
  ) >
    0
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
  if (sum(missed) > promised_error / 2) {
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
