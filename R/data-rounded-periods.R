# Puts rows with rounded times into their periods, and in order within them.

at_first_time <- function(records) {
  records$time == records$time[match(records$subject, records$subject)]
}

# Takes the records of `read_rounded()`, and returns them in their true order. A row `is_timed` if
# it is known only by its period, and its `time` is then the end of that period. Each keeps the time
# that was `given`. That `is_whole` if it is a multiple of the unit: NA if those of moves are not.
in_periods <- function(records, period) {
  records$given <- records$time
  is_timed <- timed_rounded_rows(records, period)
  records$is_timed <- is_timed
  units <- records$time / period$unit
  is_whole <- abs(units - round(units)) < unit_search[["miss"]]
  moves <- is_timed & !records$censored & records$recorded != previous(records$recorded)
  has_grid <- isTRUE(mean(is_whole[moves & !is_first(records)]) > least_whole)
  records$is_whole <- if (has_grid) is_whole else rep(NA, length(units))
  if (has_grid) {
    # A time that was not rounded joins the others of its period.
    units <- ifelse(is_whole, round(units), ceiling(units - period$after / period$unit))
    records$time[is_timed] <- period$unit * units[is_timed]
  }
  records$time <- snapped(records$time + period$after * is_timed)
  # For the ordering, an entry that is not marked exact comes before the moves of its period.
  earliest <- records$time[order(records$subject, records$time)][is_first(records)][records$subject]
  records$time <- records$time - period$unit * (records$time == earliest & !is_timed)
  records <- take_records(records, order(records$subject, records$time, !records$is_whole))
  records <- order_ties(records, observed_process(records), records$is_sorted)
  records$time[!records$is_timed] <- records$given[!records$is_timed]
  records
}

# Marks each row that `is_end` of follow-up, and whether that `is_rounded`. An entry that was
# rounded becomes timed, and any other has the time that was given.
with_entries_and_ends <- function(records, period, also_rounded) {
  is_entry <- is_first(records)
  is_next_exact <- c(records$exact[-1], FALSE) & !is_last(records)
  is_stay <- records$censored | records$recorded == previous(records$recorded)
  # A state that nobody leaves is still followed if it is recorded again in a later period.
  is_living <- !records$recorded %in% observed_process(records)$absorbing |
    is_stay & !records$dead & records$time > previous(records$time)
  is_stop <- is_last(records) | is_stay & !is_next_exact
  records$is_end <- records$is_timed & is_living & is_stop & !is_entry
  rounded <- also_rounded %||% rounded_kinds(records, is_entry & is_next_exact)
  records$is_rounded <- records$is_end & !records$is_whole %in% FALSE & "end" %in% rounded
  # An entry must have been rounded if the period of the next row has ended by then.
  is_overtaken <- c(records$time[-1], Inf) <= records$given
  is_late <- is_next_exact & ("entry" %in% rounded | is_overtaken)
  records$is_timed[is_entry] <- is_late[is_entry]
  records$time[is_entry] <- (records$given + period$after * is_late)[is_entry]
  replace(records, "time", list(snapped(records$time)))
}

# The default of `also_rounded`. `entries` marks the first rows of those who were then watched.
rounded_kinds <- function(records, entries) {
  is_rounded <- c(
    entry = length(unique(records$given[entries])) > 1 && isTRUE(all(records$is_whole[entries])),
    end = isTRUE(mean(!records$is_whole[records$is_end] %in% FALSE) > least_whole)
  )
  if (any(is_rounded)) {
    inform(
      "rounding",
      "The times of %s are taken as rounded. If they are exact, give `also_rounded = \"none\"`.",
      paste(c("entry", "the end of follow-up")[is_rounded], collapse = " and ")
    )
  }
  names(which(is_rounded))
}

# Times were rounded to whole multiples of the unit if more than this share of them are such. It
# leaves room for a column in which some kinds of event have their full dates.
least_whole <- 0.25

# Exact rows, deaths, and a subject's only censored row if no row lies after its period. Where first
# rows are marked exact among visits, the mark is taken to mean nothing.
timed_rounded_rows <- function(records, period) {
  is_coded <- records$censored & !records$unstated
  last_time <- records$time[is_last(records)][records$subject]
  is_end <- is_coded &
    tabulate(records$subject[is_coded], max(records$subject))[records$subject] == 1 &
    (records$time == last_time | records$time + period$after > last_time) &
    !records$subject %in% records$subject[records$dead]
  is_early <- at_first_time(records)
  is_lone_entry <- is_first(records) & !c(is_early[-1] & !is_first(records)[-1], FALSE)
  is_marked <- !all(records$exact) &&
    all(records$subject %in% records$subject[is_early & records$exact])
  (records$exact | records$dead | is_end & !is_first(records)) &
    !records$unstated &
    !(is_lone_entry & is_marked)
}
