# Subjects who enter late, after an origin at which all were in one state.
#
# Each gains a first row at the origin, which lies `before` their entry.

has_origin <- function(model) !is.null(model$process$origin)

check_origin <- function(origin) {
  is_valid <- is.list(origin) &&
    setequal(names(origin), c("time", "state")) &&
    identical(unname(lengths(origin)), c(1L, 1L)) &&
    !anyNA(origin)
  if (!is.null(origin) && !is_valid) {
    abort(
      "argument",
      "`origin` must have one time and one state, as list(time = 0, state = 1) has."
    )
  }
  origin
}

# Its `state`, its `time` unless a column gives that, and the states in which subjects can be
# `recruited`. `given` holds the arguments of fmsm().
read_origin <- function(given, states, dead, clock) {
  origin <- given$origin
  if (is.null(origin)) {
    return(NULL)
  }
  if (!is.null(given$initial)) {
    abort("argument", "An `origin` gives the chances of the first states. Leave out `initial`.")
  }
  if (!is.null(given$visits)) {
    abort("argument", "`origin` cannot be used with `visits`, as none are recorded before entry.")
  }
  state <- state_positions(origin$state, states, "origin")
  if (state %in% dead) {
    abort("argument", "The state of the `origin`, %s, is absorbing.", states[state])
  }
  time <- if (!is_string(origin$time)) {
    read_times(origin$time, list(clock = clock), "The time of the `origin`")
  }
  list(state = state, time = time, recruited = without(seq_along(states), dead))
}

# The first row of each subject that the data gave.
is_entry <- function(history) {
  if (is.null(history$before)) {
    return(is_first(history))
  }
  !history$before & (is_first(history) | previous(history$before))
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
    template <- "The column `%s` is not used for those who enter late, as the `origin` takes its place."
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
  sets <- c(as.list(seq_along(process$states)), process$censoring)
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
    if (any(is_wrong)) abort_records(problem, records, which(is_wrong), describe, remedy)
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

# A history as the data gave it.
entered_history <- function(history) {
  if (is.null(history$before)) {
    return(history)
  }
  kept <- which(!history$before)
  rows <- lapply(history[without(c(history_columns, "tied"), "before")], `[`, kept)
  rows$scheme[is_first(rows)] <- schemes[["entry"]]
  with_rows(history, rows, take_rows(history$frame, kept))
}

# The data say little of the time before this share of the subjects have entered.
first_entries <- 0.02

warn_of_unseen_origin <- function(history) {
  origins <- history$time[is_first(history)]
  entries <- history$time[is_entry(history)]
  begun <- stats::quantile(entries, first_entries, names = FALSE)
  share <- sum(pmax(pmin(entries, begun) - origins, 0)) / sum(entries - origins)
  if (isTRUE(share > 0.5)) {
    warn(
      "origin",
      c(
        "Of the time from the `origin` to entry, %s%% lies where hardly anyone was followed. The ",
        "intensities there are an extrapolation, and so is what the origin adds. Compare a later ",
        "origin, or other terms of time."
      ),
      round(100 * share)
    )
  }
}
