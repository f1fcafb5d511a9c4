# Rows that only mark a change in the covariates. They have a code that stands for every state, the
# absorbing ones too, so they split P(s, t) into P(s, u) P(u, t) and add nothing else.

# Whether each of the `rows` of a history, or of some records, has that code.
is_unseen <- function(rows, process) {
  count <- length(process$states)
  is_code <- names(process$censoring) == unseen_code & lengths(process$censoring) == count
  if (any(is_code)) rows$recorded == count + which(is_code) else logical(length(rows$subject))
}

# Takes sorted records. Such rows go after any others at their time, and have no say in their order.
order_seen_ties <- function(records, process) {
  unseen <- is_unseen(records, process)
  if (!any(unseen)) {
    return(order_ties(records, process))
  }
  sorted <- order(records$subject, records$time, unseen, method = "radix")
  seen <- order_ties(take_records(records, which(!unseen)), process)
  take_records(records, replace(sorted, !unseen[sorted], match(seen$row, records$row)))
}

# Takes sorted records. Keeps such rows if they lie within follow-up, and sets their flags.
settle_unseen <- function(records, process) {
  unseen <- is_unseen(records, process)
  if (!any(unseen)) {
    return(records)
  }
  is_stated <- !unseen & !(records$unstated %||% FALSE)
  before <- last_marked(is_stated, records$subject)
  after <- next_marked(is_stated, records$subject)
  # A row within a watched interval is watched too. No error can be made on it.
  records$exact[unseen] <- records$exact[after[unseen]] %in% TRUE
  records$true[unseen] <- TRUE
  if (!is.null(records$measured)) {
    records$measured[unseen] <- FALSE
  }
  is_outside <- is.na(before + after) | records$recorded[before] %in% process$death
  drop_records(records, unseen & is_outside, "with a change outside follow-up")
}
