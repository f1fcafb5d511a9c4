# Replaces the moves of each period by the states at its two ends.

# Turns each move with a rounded time into an interval-censored one, between two rows. Takes the
# records of `with_entries_and_ends()`. Returns the `id`, `time` and `exact` of each new row, the
# `row` of the data that it copies, and whether its state is unknown (`is_unseen`).
bracketed_moves <- function(records, period) {
  rows <- one_row_each_period(records)
  is_entry <- is_first(rows)
  rows$start <- ifelse(rows$is_timed, rows$time - period$unit, rows$time)
  closing <- closing_time(rows, period)
  if (is.na(closing)) {
    rows$is_rounded[] <- FALSE
    closing <- Inf
  }
  # An exact row without a move tells only that the subject was watched, or that a covariate
  # changed.
  is_halved <- rows$is_timed &
    !is_entry &
    (rows$is_rounded | !rows$is_move & !rows$is_end & !rows$dead)
  is_given <- rows$is_end & !rows$is_rounded & (!rows$is_move | rows$given > rows$start)
  earliest <- pmax(rows$start, previous(rows$time))
  rows$time[is_halved] <- ((earliest + rows$time) / 2)[is_halved]
  rows$time[is_given] <- pmax(rows$given, previous(rows$time))[is_given]

  is_after <- rows$start + period$unit / 2 * rows$is_timed > closing
  opening <- ifelse(is_after, closing, rows$start)
  opened <- which(
    (rows$is_move | is_after) &
      !is_entry &
      !previous(is_after) &
      opening > previous(rows$time) + unit_search[["miss"]] * period$unit
  )
  # A period that ends in the state in which it began would otherwise hide its moves.
  returns <- which(!is.na(rows$detour) & !is_after)
  kept <- which(!is_after)
  new <- list(
    id = rows$id[c(opened, returns, kept)],
    row = c(rows$row[opened - 1], rows$detour[returns], rows$row[kept]),
    time = c(opening[opened], ((earliest + rows$time) / 2)[returns], rows$time[kept]),
    exact = c(
      rows$was_watched[opened],
      logical(length(returns)),
      (rows$exact & !rows$is_move & !is_entry)[kept]
    ),
    is_unseen = c(!rows$was_watched[opened], logical(length(c(returns, kept))))
  )
  take_rows(new, order(c(opened, returns, kept)))
}

# Keeps the last of the timed rows of each period. It is marked if there `is_move` in the period,
# and if the subject `was_watched` until then. If the moves led back, `detour` is the row of the
# first.
one_row_each_period <- function(records) {
  rows <- seq_along(records$row)
  group <- first_alike(as_frame(list(records$subject, records$time, rows * !records$is_timed)))
  state <- records$recorded[last_marked(!records$censored, records$subject)]
  before <- replace(previous(state), is_first(records), NA)
  moves <- which(
    records$is_timed & !records$censored & !is_first(records) & !(state == before) %in% TRUE
  )
  records$is_move <- group %in% group[moves]
  records$was_watched <- records$exact[group]
  is_back <- (state == before[group]) %in% TRUE
  records$detour <- replace(records$row[moves][match(group, group[moves])], !is_back, NA)
  for (mark in c("is_end", "is_rounded")) {
    records[[mark]] <- group %in% group[records[[mark]]]
  }
  records$given <- records$given[length(rows) + 1L - match(group, rev(group))]
  # After a move, a censoring code in the same period says less than the new state does.
  candidates <- which(!(records$is_move & records$censored))
  take_records(records, candidates[!duplicated(group[candidates], fromLast = TRUE)])
}

# The time at which everyone is censored: the start of the last period, if ends that were rounded
# lie in it. Follow-up may have closed at any time in that period, so its moves have no known time
# at risk. NA if that would leave no move.
closing_time <- function(rows, period) {
  last <- max(rows$start[rows$is_timed], -Inf)
  is_last_period <- rows$is_timed & rows$start > last - period$unit / 2
  if (!any(rows$is_rounded & is_last_period)) {
    return(Inf)
  }
  if (any(rows$is_move) && all(is_last_period[rows$is_move])) {
    warn(
      "rounding",
      c(
        "Every move is in the last period, so the ends of follow-up must be taken as exact after ",
        "all. If they were rounded, the time at risk is not known, and the fit will be biased."
      )
    )
    return(NA)
  }
  if (any(rows$is_move & is_last_period)) {
    inform(
      "rounding",
      "Nobody is known to have been followed through the last period, so it is left out, with %s.",
      counted(sum(rows$is_move & is_last_period), "move")
    )
  }
  last
}
