# Delayed entry (left truncation): each subject who enters late gets a first row at the origin,
# which is marked as `before` their entry.

# Whether each row is the first that the data gave for its subject.
is_entry <- function(history) {
  !is_before(history) & (is_first(history) | previous(is_before(history)))
}

with_origin_rows <- function(records, process) {
  origin <- process$origin
  if (is.null(origin)) {
    return(records)
  }
  first <- is_first(records)
  times <- records$origin %||% rep(origin$time, length(first))
  is_late <- first & records$time - times > float_tolerance * abs(records$time)
  check_entries(records, times, is_late, process)
  if (!all(is.na(records$spent[is_late]))) {
    template <- "The column `%s` is not used for late entrants: the `origin` takes its place."
    inform("duration", template, process$duration)
  }
  records$exact[first] <- FALSE
  rows <- rep(seq_along(first), 1L + is_late)
  records <- take_records(records, rows)
  before <- records$before <- duplicated(rows, fromLast = TRUE)
  records$time[before] <- times[rows[before]]
  records$recorded[is_first(records)] <- origin$state
  records$measured <- if (!is.null(records$measured)) records$measured & !before
  if (!is.null(records$spent)) {
    records$spent[is_late[rows]] <- NA
    records$spent[is_first(records) & is.na(records$spent)] <- 0
  }
  records
}

check_entries <- function(records, times, is_late, process) {
  first <- is_first(records)
  sets <- record_sets(process)
  has_set <- function(test) first & vapply(sets, test, NA)[records$recorded]
  refuse <- function(is_wrong, problem, remedy) {
    describe <- function(at) {
      paste(
        "state",
        recorded_label(records, at, process),
        "at time",
        show_times(records$time[at], process$clock)
      )
    }
    refuse_records(problem, records, which(is_wrong), describe, remedy)
  }
  refuse(
    is.na(times) & first | (times != times[first][cumsum(first)]) %in% TRUE,
    "The time of the `origin` is missing, or changes within a subject",
    "Give each subject one."
  )
  refuse(
    first & times - records$time > float_tolerance * abs(records$time),
    "A first row lies before the `origin`",
    "Move the origin back, or remove those rows."
  )
  refuse(
    has_set(function(set) !all(set %in% process$origin$recruited)),
    "With an `origin`, nobody can be in an absorbing state at their first row",
    "Remove those subjects."
  )
  refuse(
    has_set(function(set) !process$origin$state %in% set) & !is_late,
    "A first row lies at the `origin`, but in another state",
    "Move the origin back, or correct those rows."
  )
}

is_before <- function(history) history$before %||% logical(length(history$row))
