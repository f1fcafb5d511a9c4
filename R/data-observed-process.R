# The transitions that the rows suggest, where no model gives them.

# The diagram that the sorted `records` show, for `order_ties()`. It has the moves between rows that
# are tied to no other. Two states that are tied, and that no such moves link, may follow each other
# in any order that is seen across times, or else in both. Rows are marked as `dead` or `censored`,
# and the censored ones are `recorded` as one code after the states.
observed_process <- function(records) {
  count <- max(records$recorded - records$censored)
  rows <- take_rows(records[c("subject", "time", "recorded", "dead")], which(!records$censored))
  opens <- is_first(rows) | rows$time != previous(rows$time)
  moment <- cumsum(opens)
  seen <- replace(matrix(0, max(moment), count), cbind(moment, rows$recorded), 1)
  later <- which(!is_first(rows)[opens])
  pairs <- function(at) crossprod(seen[at - 1, , drop = FALSE], seen[at, , drop = FALSE]) > 0
  is_single <- rowSums(seen) == 1
  moves <- pairs(later[is_single[later] & is_single[later - 1]])
  diagram <- function(moves) {
    diag(moves) <- FALSE
    moves[, unique(rows$recorded[rows$dead])] <- TRUE
    moves[unique(rows$recorded[rows$dead]), ] <- FALSE
    transitions <- list(from = row(moves)[moves], to = col(moves)[moves])
    list(
      states = seq_len(count),
      transitions = transitions,
      absorbing = absorbing_states(seq_len(count), transitions),
      censoring = list(without(seq_len(count), rows$recorded[rows$dead]))
    )
  }
  linked <- is.finite(path_lengths(diagram(moves)))
  earlier <- pairs(later)
  is_tied <- crossprod(seen) > 0
  diagram(moves | !linked & !t(linked) & (earlier | is_tied & !t(earlier)))
}
