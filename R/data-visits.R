# Says which rows are the unplanned visits of a visit process.

has_visits <- function(model) !is.null(model$process$visits)

# The states in which follow-up ends: the absorbing ones that have no visits.
final_states <- function(process) without(process$absorbing, process$visits$states)

# Marks all of a subject's rows at one time as planned if any of them is, as they are one visit.
# This comes before repeats are dropped.
merge_contacts <- function(records, process) {
  tied <- if (!is.null(records$planned)) tied_rows(records)
  if (length(tied) > 0) {
    run <- cumsum(!seq_along(records$row) %in% tied)
    is_planned <- records$planned %in% TRUE & is_contact(records, process)
    records$planned[run %in% run[is_planned]] <- TRUE
  }
  records
}

# Whether each row is neither a death, a change in covariates, nor only the end of follow-up.
is_contact <- function(records, process) {
  is_end <- is_last(records) &
    records$recorded > length(process$states) &
    !(records$measured %||% FALSE)
  !is_end & !records$recorded %in% final_states(process) & !is_unseen(records, process)
}

# Whether each row is an unplanned visit. NULL without a visit process.
unplanned_rows <- function(records, process) {
  if (is.null(process$visits)) {
    return(NULL)
  }
  last_seen <- records$recorded[last_marked(!is_unseen(records, process), records$subject)]
  is_same <- tie_rules(process)$same[cbind(previous(last_seen), records$recorded)]
  is_move <- records$scheme == schemes[["exact"]] & !is_same
  is_visit <- is_contact(records, process) &
    !is_first(records) &
    !is_move &
    !(records$tied %||% FALSE)
  unplanned <- is_visit & !(records$planned %||% FALSE)
  refuse_records(
    "It is not known whether some visits were planned",
    records,
    which(is.na(unplanned)),
    function(at) paste("time", show_times(records$time[at], process$clock)),
    "Give each TRUE or FALSE in the column `planned` of visit_process()."
  )
  unplanned
}

# The weighted number of `unplanned` visits, and the numbers of survivors whose rows end with one
# (`open`) or do not (`closed`).
visit_sums <- function(history) {
  is_alive <- history$scheme == schemes[["panel"]] |
    history$recorded == previous(history$recorded) |
    lengths(history$sets)[history$recorded] > 1
  ends <- history$unplanned[is_last(history) & is_alive]
  c(unplanned = sum(history$weight * history$unplanned), open = sum(ends), closed = sum(!ends))
}

visit_rate <- function(totals) totals$visits[["unplanned"]] / totals$weight / totals$follow_up

# The share of survivors whose rows may end at an unplanned visit without a warning. By chance, a
# few are seen on their very last day.
open_end_share <- 0.05

check_follow_up_ends <- function(totals) {
  counts <- as.list(totals$visits)
  if (counts$unplanned == 0) {
    abort(
      "data",
      "No visit is unplanned, so there is no rate of visits to estimate. Drop `visits`."
    )
  }
  if (counts$open > open_end_share * (counts$open + counts$closed)) {
    warn(
      "follow_up",
      c(
        "The rows of %s of %s survivors stop at an unplanned visit. That leaves out the time ",
        "without visits after it, and biases the fit. Give each a last row at the end of ",
        "follow-up, with the censoring code for its state."
      ),
      counts$open,
      counts$open + counts$closed
    )
  }
}
