# Puts rows with rounded times into their periods, and in order within them.

at_first_time <- function(records) {
  records$time == records$time[match(records$subject, records$subject)]
}

# Takes the records of `read_rounded()`, and returns them in their true order. A row `is_timed` if
# it is known only by its period, and its `time` is then the end of that period. Each keeps the time
# that was `given`. That `is_whole` if it is on the grid to which moves were rounded: NA if they
# show none. Each row also has the `period_end` that it would have if it were timed.
in_periods <- function(records, period) {
  records$given <- records$time
  is_timed <- timed_rounded_rows(records, period)
  records$is_timed <- is_timed
  grid <- rounding_grid(records$time / period$unit, is_rounded_move(records))
  records$is_whole <- grid$is_whole
  records$period_end <- records$time + period$after
  if (!anyNA(grid$is_whole)) {
    # A time that was not rounded joins the others of its period, which includes its start.
    units <- records$time / period$unit - grid$phase
    units <- ifelse(grid$is_whole, round(units), floor(units - period$after / period$unit) + 1)
    records$period_end <- period$unit * (units + grid$phase) + period$after
  }
  records$time <- merge_close_times(ifelse(is_timed, records$period_end, records$time))
  # For the ordering, an entry that is not marked exact comes before the moves of its period.
  earliest <- records$time[order(records$subject, records$time)][is_first(records)][records$subject]
  records$time <- records$time - period$unit * (records$time == earliest & !is_timed)
  records <- take_records(records, order(records$subject, records$time, !records$is_whole))
  records <- order_ties(records, observed_process(records), records$is_sorted)
  records$time[!records$is_timed] <- records$given[!records$is_timed]
  records
}

is_rounded_move <- function(records) {
  is_change <- !is_first(records) & records$recorded != previous(records$recorded)
  is_change & (records$exact | records$dead) & !records$censored
}

# Finds the point of a period by which times in these `units` are coded, such as year + 0.5. Returns
# that `phase`, as the `moves` show it, and whether each time `is_whole`: at the phase. That is NA
# if the moves share none.
rounding_grid <- function(units, moves) {
  phases <- round(units[moves] %% 1, 6)
  # Zero is tried first, and then the commonest phase that is repeated.
  counts <- tabulate(match(phases, sort(unique(phases))))
  for (phase in c(0, if (max(counts) > 1) sort(unique(phases))[which.max(counts)])) {
    misses <- abs(units - phase - round(units - phase))
    is_whole <- misses < grid_tolerance(misses[moves])
    if (isTRUE(mean(is_whole[moves]) > least_share_on_grid)) {
      return(list(phase = phase, is_whole = is_whole))
    }
  }
  list(is_whole = rep(NA, length(units)))
}

# How far from the grid a rounded time may be, judged by the `misses` of the moves.
grid_tolerance <- function(misses) {
  is_near <- misses < unit_search[["miss"]]
  if (all(is_near)) {
    return(unit_search[["miss"]])
  }
  if (length(misses) >= least_rounded && all(misses < uneven_months)) {
    return(uneven_months)
  }
  # Among times that are exactly on the grid, one that is only near it is a full date.
  is_sharp <- isTRUE(stats::median(misses[is_near]) < unit_search[["noise"]])
  unit_search[[if (is_sharp) "noise" else "miss"]]
}

# The most, in months, by which calendar months counted in days or years miss a whole number.
uneven_months <- 0.1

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
  next_time <- c(records$time[-1], Inf)
  is_overtaken <- next_time <= records$given
  is_late <- is_next_exact & ("entry" %in% rounded | is_overtaken)
  records$is_timed[is_entry] <- is_late[is_entry]
  records$time[is_entry] <- ifelse(is_late, pmin(records$period_end, next_time), records$given)[
    is_entry
  ]
  report_rounded(
    list(entry = is_late[is_entry & !is_last(records)], end = records$is_rounded[records$is_end]),
    also_rounded
  )
  replace(records, "time", list(merge_close_times(records$time)))
}

# The default of `also_rounded`. `entries` marks the first rows of those who were then watched.
rounded_kinds <- function(records, entries) {
  is_rounded <- c(
    entry = length(unique(records$given[entries])) > 1 && isTRUE(all(records$is_whole[entries])),
    end = isTRUE(mean(!records$is_whole[records$is_end] %in% FALSE) > least_share_on_grid)
  )
  names(which(is_rounded))
}

# Says which times were taken as rounded, as `marks` has it for each `entry` and each `end`. It is
# silent if that is just what was `asked`.
report_rounded <- function(marks, asked) {
  if (!is.null(asked) && all(unlist(Map(`==`, marks, names(marks) %in% asked)))) {
    return(invisible())
  }
  marks <- Filter(length, marks)
  readings <- vapply(marks, FUN.VALUE = "", function(is_rounded) {
    if (all(is_rounded) || !any(is_rounded)) {
      return(if (is_rounded[1]) "rounded" else "exact")
    }
    sprintf("rounded (%s) or exact (%s)", sum(is_rounded), sum(!is_rounded))
  })
  kinds <- c(entry = "entry", end = "the end of follow-up")[names(marks)]
  inform(
    "rounding",
    "%s%s",
    paste0("The times of ", kinds, " are taken as ", readings, ".", collapse = " "),
    if (is.null(asked)) " If that is wrong, give `also_rounded`."
  )
}

# Times were rounded to a grid if more than this share of them are on it. It leaves room for a
# column in which some kinds of event have their full dates.
least_share_on_grid <- 0.25

# Whether each row is known only by its period. Such are exact rows, deaths, and a subject's only
# censored row if no row lies after its period. Where first rows are marked exact among visits, the
# mark is taken to mean nothing.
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
    !(is_lone_entry & is_marked & !records$dead)
}
