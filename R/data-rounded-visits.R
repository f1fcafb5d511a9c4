#' Treat rounded times of moves as intervals
#'
#' Registries often keep only the month or year of a move. If that is long beside the stays, a fit
#' that takes the times as exact is biased, and says so. This replaces each such move by two rows:
#' one at the start of its period, and one at the end, where the new state is seen.
#'
#' Several moves in one period become one, to the last of their states. If that is the state that
#' the period began in, the first move is kept too, in the middle of the period. Visits, which are
#' the rows that are neither exact nor deaths, keep their times, and a death comes after any in its
#' period. A new row copies the other columns of the row before it, so set any `outcome` to `NA`
#' there.
#'
#' A death also came before any visit that was planned for later in its period, which the data do
#' not show. If visits are about as frequent as periods, and fall within them, too many deaths are
#' therefore put down to unseen moves.
#'
#' Rows may be in any order, and are checked as in [visit-data]. Moves in one period are put in an
#' order that the moves of other subjects allow. A message or warning says if several would do.
#'
#' @section Entry and the end of follow-up:
#' These are often rounded too, and a message says whether each is taken as rounded or as exact.
#'
#' * A rounded **end** is put in the middle of its period, as in the actuarial life table. Nobody is
#'   known to have been followed through the period of the latest end, so everyone is censored at
#'   its start. An end is a last row in a living state that is exact, or the subject's only row
#'   with the code `cens.state`.
#' * After a rounded **entry**, follow-up starts at the end of that period, in the state reached by
#'   then. This needs the row after entry to be exact.
#'
#' Rounded moves usually share one point of their periods, such as a whole year, the middle of one,
#' or the 15th of a month. By default, ends are taken as rounded unless moves share such a point and
#' ends do not. Entries are taken as rounded if they differ between subjects and are all at it.
#'
#' @param data A data frame of visits, as from [visits_from_columns()].
#' @param id,time,state The columns for the subject, the time and the state, each as a bare name or
#'   a string.
#' @param unit The length of a period: a number in the unit of the times, which is days for dates.
#'   For dates and difftimes, also `"years"`, `"months"`, `"weeks"` or `"days"`. Dates follow the
#'   calendar's years and months, as they do for a number such as 365.25 if they agree with it.
#' @param rounding A string: whether times were rounded to the `"nearest"` unit, `"down"` or `"up"`.
#'   So 1 January for a year is `"down"`, and 1 July is `"nearest"`.
#' @param living.exact A logical column that marks the moves with a time, as in [splinemsm()];
#'   `TRUE` or `FALSE` for every row; or `NULL`. By default, the column `exact` if there is one.
#' @param death A vector of the states whose entry has a time even on other rows, or `NULL`.
#' @param cens.state A number or string: the code for "alive, state unknown".
#' @param also_rounded A character vector of the other times that were rounded, of `"entry"` and
#'   `"end"`; `"none"`; or `NULL` to judge by the data.
#' @return The data frame with those rows replaced, in order of subject and time. Fit it with
#'   `death = FALSE`, and with the same `living.exact`. If that was `TRUE`, give the new column
#'   `exact` instead.
#' @examples
#' yearly <- transform(IDM_cav, years = ifelse(state == 3, ceiling(years), years))
#' visits <- visits_from_rounded(yearly, PTNUM, years, state, 1, "up", death = 3)
#' splinemsm(years ~ 1, visits, PTNUM, state, death = FALSE,
#'           transitions = c("1->2", "1->3", "2->3"))
#' @export
# nolint start: object_name_linter.
visits_from_rounded <- function(
  data,
  id,
  time,
  state,
  unit,
  rounding = c("nearest", "down", "up"),
  living.exact = NULL,
  death = NULL,
  cens.state = -99,
  also_rounded = NULL
) {
  # nolint end
  check_present(c(
    id = missing(id),
    time = missing(time),
    state = missing(state),
    unit = missing(unit)
  ))
  check_data_frame(data, "data", "data")
  columns <- without_exact_flag(list(
    id = column_name(substitute(id), id, data, "id"),
    time = column_name(substitute(time), time, data, "time"),
    state = column_name(substitute(state), state, data, "state"),
    exact = if (missing(living.exact) && "exact" %in% names(data)) {
      "exact"
    } else {
      column_name(substitute(living.exact), living.exact, data, "living.exact", TRUE)
    }
  ))
  if (length(c(columns$exact, attr(columns, "all_exact"), death)) == 0) {
    abort("data", "No move has a time. Give `living.exact` or `death`.")
  }
  if (!all(also_rounded %in% c("entry", "end")) && !identical(also_rounded, "none")) {
    abort("argument", "`also_rounded` must be \"entry\", \"end\", both, \"none\" or NULL.")
  }
  shares <- c(nearest = 0.5, down = 1, up = 0)
  rounding <- check_choice(rounding, "rounding", names(shares))
  records <- read_rounded(data, columns, death, cens.state)
  period <- period_scale(unit, records, read_clock(data[[columns$time]]))
  # A period ends this long `after` its recorded time.
  period$after <- period$unit * shares[[rounding]]
  records$time <- period$scaled(records$time)
  records <- with_entries_and_ends(in_periods(records, period), period, also_rounded)
  refuse_records(
    "Some subjects are alive after the period of their death",
    records,
    which(previous(records$dead) & !is_first(records) & !records$dead & !records$censored),
    function(at) paste("state", data[[columns$state]][records$row[at]]),
    "Check `unit` and `rounding`. If only some times of moves were rounded, round the others alike."
  )
  warn_of_unordered_values(records, .subset(data, without(names(data), unlist(columns))))
  rows <- bracketed_moves(records, period)
  rows$time <- period$unscaled(rows$time)
  rounded_frame(data, columns, rows, cens.state)
}

# Warns if it is unclear which of a period's rows came last, as only that one is kept. Between rows
# in the same state only the order of the data tells, and it matters if they differ in the `others`
# columns and a period follows.
warn_of_unordered_values <- function(records, others) {
  tied <- tied_rows(records)
  last_time <- records$time[is_last(records)][records$subject]
  tied <- tied[
    records$is_timed[tied] &
      records$recorded[tied] == records$recorded[tied - 1] &
      records$time[tied] < last_time[tied]
  ]
  values_at <- function(at) take_labelled(others, records$row[at])
  differs <- !as.logical(Map(identical, values_at(tied), values_at(tied - 1)))
  if (any(differs) && !records$is_sorted) {
    warn(
      "ties",
      c(
        "Some rows in one period and state differ in %s, and the rows are not in order of time, ",
        "so it is not known which value came last. Put each subject's rows in order."
      ),
      listing(ticked(names(others)[differs]))
    )
  }
}

# The sorted records of `data`. States are `recorded` by number, with the censoring code last, and
# each row is marked if it is `dead`, `censored` or `unstated`. `is_sorted` says whether
# the rows came in order of time.
read_rounded <- function(data, columns, death, censoring) {
  records <- list(id = read_ids(data[[columns$id]], columns$id), row = seq_len(nrow(data)))
  records$time <- as_times(data[[columns$time]], columns$time, records)
  warn_of_odd_times(records$time, columns$time, read_clock(data[[columns$time]]))
  records$exact <- read_exact(data, columns, records)
  column <- state_column(data, columns$state, as.character(death))
  states <- without(unique(column$keys), state_keys(censoring))
  states <- states[order(match(states, state_keys(column$levels)), states, method = "radix")]
  warn_of_labels(states, columns$state)
  check_rounded_deaths(state_keys(death), c(states, state_keys(column$levels)))
  keys <- column$keys[column$index]
  records$dead <- keys %in% state_keys(death)
  records$unstated <- is.na(keys)
  records$censored <- !keys %in% states
  records$recorded <- match(keys, states, length(states) + 1L)
  # The fit decides what becomes of a row with no state, so it is kept if it has an id and a time.
  records$recorded[records$unstated & is.na(records$time)] <- NA
  records$weight <- rep(1, nrow(data))
  records <- sort_records(drop_incomplete(records))
  records$is_sorted <- came_in_order(records)
  report_dropped(replace(records, "unstated", NULL), nrow(data))
  refuse_records(
    paste("Column", ticked(columns$exact), "has missing values"),
    records,
    which(is.na(records$exact) & !records$unstated & !records$dead & !at_first_time(records)),
    function(at) paste("time", show_times(records$time[at], read_clock(data[[columns$time]]))),
    "Give TRUE if the subject was watched since the row before, and otherwise FALSE."
  )
  replace(records, "exact", list(records$exact %in% TRUE))
}

# Reports a `death` that is no state in the data. A subgroup may have no deaths, so it is an error
# only if it looks like a misspelt state.
check_rounded_deaths <- function(death, states) {
  absent <- without(death, states)
  slips <- suggestion(absent[!looks_numeric(absent)], without(states, death))
  if (length(absent) > 0) {
    (if (any(nzchar(slips))) abort else warn)(
      "data",
      "No row has the state %s that `death` names%s. The states are %s.",
      listing(quoted(absent)),
      slips,
      listing(unique(states), 20)
    )
  }
}

# The data frame that the user gets, from the `rows` of `bracketed_moves()`.
rounded_frame <- function(data, columns, rows, censoring) {
  visits <- data[rows$row, , drop = FALSE]
  visits[[columns$time]] <- as_given_times(rows$time, read_clock(data[[columns$time]]))
  if (is.character(rows$id) || is.factor(rows$id)) {
    visits[[columns$id]] <- rows$id
  }
  if (any(rows$is_unseen)) {
    states <- visits[[columns$state]]
    levels(states) <- if (is.factor(states)) union(levels(states), censoring)
    visits[[columns$state]] <- replace(states, rows$is_unseen, censoring)
  }
  visits[columns$exact %||% if (any(rows$exact)) "exact"] <- list(rows$exact)
  `rownames<-`(visits, NULL)
}
