# Adds rows with no observation to a history, at the times when a subject's state is to be inferred.

# Adds a row that allows any of the `count` states, for each `subject` and `time` in `wanted` that
# has no row. It copies the row before, with the time in its frame unless the new rows `are_visits`,
# so that the likelihood is unchanged. Returns the `history`, and the numbers of the wanted `rows`.
add_unobserved <- function(history, wanted, count, are_visits = FALSE) {
  old <- length(history$time)
  subject <- c(history$subject, wanted$subject)
  time <- c(history$time, wanted$time)
  sorted <- order(subject, time, method = "radix")
  is_new <- sorted > old
  kept <- !is_new |
    subject[sorted] != previous(subject[sorted]) |
    time[sorted] != previous(time[sorted])
  rows <- cumsum(kept)[order(sorted)][-seq_len(old)]
  source <- cummax(sorted * !is_new)[kept]
  is_new <- is_new[kept]
  # Within an exactly observed interval, the subject has not moved yet.
  waits <- c(history$scheme[-1], 0L)[source] == schemes[["exact"]]
  sets <- c(history$sets, list(seq_len(count)))
  longer <- erase_observations(rows_at(history, source), is_new, length(sets))
  longer$scheme[is_new] <- c(schemes[["panel"]], schemes[["stay"]])[1L + waits[is_new]]
  longer$unplanned <- if (!is.null(history$unplanned)) longer$unplanned & !is_new
  longer$time <- time[sorted][kept]
  if (are_visits) {
    longer$frame[[1]] <- longer$time
  }
  list(history = with_rows(history, longer, sets), rows = rows)
}
