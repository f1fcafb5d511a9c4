# Left truncation: conditions on survival from an origin to entry.
#
# The likelihood of a subject who enters late is divided by their chance of being recruited. That
# chance is the likelihood of a second history, from the origin to entry, which says only that they
# were then in a state from which subjects are recruited. It is added with the opposite weight.

# The problem with those histories last. Its `truncation` has the `rows` that they copy, and the
# `subjects` whom they belong to.
with_truncation_terms <- function(problem) {
  history <- problem$history
  is_late <- is_entry(history) & !is_first(history)
  late <- which(history$before | is_late)
  source <- c(seq_along(history$time), late)
  is_new <- duplicated(source)
  rows <- erase_observations(
    rows_at(history, source),
    is_new & is_late[source],
    length(history$sets) + 1L
  )
  rows$subject[is_new] <- rows$subject[is_new] + max(history$subject)
  rows$weight[is_new] <- -rows$weight[is_new]
  rows$group <- if (!is.null(rows$group)) match(rows$group, rows$group) * ifelse(is_new, -1, 1)
  sets <- c(history$sets, list(problem$model$process$origin$recruited))
  problem$history <- with_rows(history, rows, sets)
  problem$matrices <- if (!is.null(problem$matrices)) {
    lapply(problem$matrices, function(matrix) matrix[source, , drop = FALSE])
  }
  c(problem, list(truncation = list(rows = late, subjects = cumsum(is_first(history))[is_late])))
}

# `values` has a row for each history in Rust's `input`. Returns one for each real subject, less
# that of their truncation term.
less_truncation_terms <- function(values, input) {
  late <- input$truncation$subjects
  if (is.null(late)) {
    return(values)
  }
  real <- seq_len(nrow(values) - length(late))
  values[late, ] <- values[late, , drop = FALSE] - values[-real, , drop = FALSE]
  values[real, , drop = FALSE]
}
