# Rows that only mark a change in the covariates, and are called unseen as no state is observed on
# them. Their `change_row_code` stands for every state, the absorbing ones too. So they split P(s,
# t) into P(s, u) P(u, t), by the Chapman-Kolmogorov equation, and add nothing else.

# Whether each of the `rows` of a history, or of some records, only marks a change in covariates.
is_unseen <- function(rows, process) {
  count <- length(process$states)
  is_code <- names(process$censoring) == change_row_code & lengths(process$censoring) == count
  if (any(is_code)) rows$recorded == count + which(is_code) else logical(length(rows$subject))
}

# Applies `order_ties()` to sorted records. Rows that only change covariates go after any others at
# their time, and have no say in their order.
order_observed_ties <- function(records, process) {
  is_change_row <- is_unseen(records, process)
  if (!any(is_change_row)) {
    return(order_ties(records, process))
  }
  sorted <- order(records$subject, records$time, is_change_row, method = "radix")
  seen <- order_ties(take_records(records, which(!is_change_row)), process)
  take_records(records, replace(sorted, !is_change_row[sorted], match(seen$row, records$row)))
}

# Drops the rows that only change covariates if they lie outside follow-up, and sets the flags of
# the rest. Takes sorted records.
settle_change_rows <- function(records, process) {
  is_change_row <- is_unseen(records, process)
  if (!any(is_change_row)) {
    return(records)
  }
  is_stated <- !is_change_row & !(records$unstated %||% FALSE)
  before <- last_marked(is_stated, records$subject)
  after <- next_marked(is_stated, records$subject)
  # A row within a watched interval is watched too. No error can be made on it.
  records$exact[is_change_row] <- records$exact[after[is_change_row]] %in% TRUE
  records$true[is_change_row] <- TRUE
  if (!is.null(records$measured)) {
    records$measured[is_change_row] <- FALSE
  }
  is_outside <- is.na(before + after) | records$recorded[before] %in% process$death
  drop_records(records, is_change_row & is_outside, "with a change outside follow-up")
}
