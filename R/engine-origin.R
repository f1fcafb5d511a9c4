# Conditions on survival from an origin to entry.
#
# Each subject who enters late gains a *shadow*: their history until entry, of which it is only
# known that they could be recruited. Its weight is the opposite of theirs.

# The problem with the shadows last. Its `shadows` are the `rows` and the `subjects` that cast them.
with_shadows <- function(problem) {
  history <- problem$history
  is_late <- is_entry(history) & !is_first(history)
  cast <- which(history$before | is_late)
  source <- c(seq_along(history$time), cast)
  is_new <- duplicated(source)
  rows <- with_unseen(rows_at(history, source), is_new & is_late[source], length(history$sets) + 1L)
  rows$subject[is_new] <- rows$subject[is_new] + max(history$subject)
  rows$weight[is_new] <- -rows$weight[is_new]
  rows$group <- if (!is.null(rows$group)) match(rows$group, rows$group) * ifelse(is_new, -1, 1)
  sets <- c(history$sets, list(problem$model$process$origin$recruited))
  problem$history <- with_rows(history, rows, sets)
  problem$matrices <- if (!is.null(problem$matrices)) {
    lapply(problem$matrices, function(matrix) matrix[source, , drop = FALSE])
  }
  c(problem, list(shadows = list(rows = cast, subjects = cumsum(is_first(history))[is_late])))
}

# `values` has a row for each subject of Rust's `input`.
less_shadows <- function(values, input) {
  cast <- input$shadows$subjects
  if (is.null(cast)) {
    return(values)
  }
  own <- seq_len(nrow(values) - length(cast))
  values[cast, ] <- values[cast, , drop = FALSE] - values[-own, , drop = FALSE]
  values[own, , drop = FALSE]
}
