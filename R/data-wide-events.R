# The times that visits_from_columns() reads, and their unit.

# Checks the argument `times`, and returns a flat list of its sources, named by state. Each is a
# column's name, a number, or a time with its status.
check_time_columns <- function(times, data) {
  is_entry <- function(entry) length(entry) > 0 && (is.character(entry) || is_number(entry))
  if (
    !is.list(times) ||
      is.null(names(times)) ||
      !all(nzchar(names(times))) ||
      !all(vapply(times, is_entry, NA))
  ) {
    abort(
      "argument",
      c(
        "`times` must be a list of column names, named by state, such as list(well = \"entry\", ",
        "ill = \"onset\")."
      )
    )
  }
  entries <- lapply(times, function(entry) {
    if (has_status(entry)) list(entry) else as.list(unname(entry))
  })
  sources <- setNames(do.call(c, unname(entries)), rep(names(times), lengths(entries)))
  check_columns(source_columns(sources), data, "data", "for `times`")
  sources
}

has_status <- function(entry) {
  parts <- sort(names(entry)[!startsWith(as.character(names(entry)), "event")])
  is_valid <- identical(parts, c("status", "time")) ||
    identical(sort(names(entry)), c("otherwise", "time"))
  is_meant <- c("status", "event", "otherwise", if (length(entry) > 1) "time") %in% names(entry)
  if (!is_valid && any(is_meant)) {
    abort(
      "argument",
      "In `times`, write c(time = , status = ) with any `event`, or c(time = , otherwise = )."
    )
  }
  is_valid
}

source_columns <- function(sources) {
  names <- lapply(Filter(is.character, sources), function(source) {
    if (has_status(source)) source[!startsWith(names(source), "event")] else source
  })
  unique(as.character(unlist(names)))
}

# Reads one of the `sources` of event times. Returns the `time` for each `subject`, its state's
# `code`, and whether it was `censored`. The result also has the `name` of the column, whether it
# `has_status`, and its value if it is a `constant`.
read_events <- function(source, code, people, sources) {
  count <- length(people$id)
  name <- if (has_status(source)) source[["time"]] else as.character(source)
  time <- if (is.character(source)) people$frame[[name]] else rep(source, count)
  is_event <- if ("status" %in% names(source)) read_status(people$frame, source, sources)
  if (inherits(time, "Surv")) {
    if (attr(time, "type") != "right") {
      abort("data", "A Surv column must be Surv(time, event), with one kind of event.")
    }
    is_event <- unclass(time)[, 2] == 1
    time <- unclass(time)[, 1]
  }
  time <- checked_times(time, name, people)
  if ("otherwise" %in% names(source)) {
    is_event <- !is.na(time)
    otherwise <- checked_times(people$frame[[source[["otherwise"]]]], source[["otherwise"]], people)
    time <- join_times(list(time, otherwise), source)[seq_len(count) + count * !is_event]
  }
  unknown <- sum(is.na(is_event) & !is.na(time) | is_event & is.na(time), na.rm = TRUE)
  if (unknown > 0) {
    warn(
      "times",
      "Left out %s of `%s` with a missing time or status.",
      counted(unknown, "value"),
      name
    )
  }
  list(
    subject = seq_len(count),
    time = time,
    code = rep(code, count),
    censored = !(is_event %||% rep(TRUE, count)),
    visit = rep(NA_integer_, count),
    name = name,
    has_status = !is.null(is_event),
    constant = if (is.numeric(source)) source
  )
}

# The fewest subjects for whom an event time with no censoring at all suggests a forgotten status.
least_uncensored <- 20

inform_of_certain_events <- function(events) {
  for (event in events) {
    is_bare <- !event$has_status && is.null(event$constant) && !looks_censored(event$code[1])
    if (is_bare && length(event$time) >= least_uncensored && !anyNA(event$time)) {
      inform(
        "times",
        c(
          "Every subject has a time in `%s`, so all were in the state %s. If some of those ",
          "times are censored, give c(time = %s, status = )."
        ),
        event$name,
        quoted(event$code[1]),
        quoted(event$name)
      )
    }
  }
}

# The times of all the `events`, counted from the column `since` of the `people`, in the `unit`.
event_times <- function(events, people, since, unit) {
  names <- c(vapply(events, `[[`, "", "name"), since)
  columns <- lapply(events, `[[`, "time")
  is_column <- vapply(events, function(event) is.null(event$constant), NA)
  if (is.null(since)) {
    times <- join_times(columns, names)
    warn_of_odd_columns(times, names[is_column])
    return(in_unit(times, unit))
  }
  origin <- checked_times(people$frame[[since]], since, people)
  if (anyNA(origin)) {
    abort(
      "data",
      "`%s` is missing for %s, so their time cannot be counted. Fill it in, or remove them.",
      since,
      counted(sum(is.na(origin)), "subject")
    )
  }
  subject <- unlist(lapply(events, `[[`, "subject"), use.names = FALSE)
  times <- join_times(c(replace(columns, !is_column, list(origin)), list(origin)), names)
  warn_of_odd_columns(times, names[c(is_column, TRUE)])
  elapsed <- times[seq_along(subject)] - times[length(subject) + subject]
  if (is.null(unit) && inherits(times, c("Date", "POSIXt"))) {
    inform("time", "Time is in years since `%s`. For another, give `unit`.", since)
    unit <- "years"
  }
  constants <- lapply(events, function(event) rep(event$constant %||% 0, length(event$subject)))
  in_unit(elapsed, unit) + unlist(constants, use.names = FALSE)
}

in_unit <- function(times, unit) {
  if (is.null(unit)) {
    return(times)
  }
  if (inherits(times, c("Date", "POSIXt"))) {
    abort("argument", "Dates have a `unit` only when they are counted from `since`.")
  }
  if (!has_amounts(read_clock(times))) {
    if (!is_number(unit) || unit <= 0) {
      abort(
        "argument",
        c(
          "The times are plain numbers, so `unit` must be the number to divide them by, ",
          "such as 365.25."
        )
      )
    }
    return(times / unit)
  }
  days <- as_time(times, list(class = "difftime", unit = "days"))
  unit <- check_choice(unit, "unit", names(units_in_year))
  days / (units_in_year[["days"]] / units_in_year[[unit]])
}

# Counts the subjects who have two events at one time after their entry, as when one column is a
# composite endpoint.
inform_of_tied_events <- function(rows, ids) {
  is_event <- !rows$censored & is.na(rows$visit) & !looks_censored(rows$code)
  is_move <- is_event & duplicated(rows$subject)
  moment <- first_alike(rows[c("subject", "time")])
  tied <- which(is_move & duplicated(moment * is_move))
  if (length(tied) > 0) {
    inform(
      "times",
      c(
        "%1$s, such as %2$s, reached %3$s and %4$s at the same time. That is taken as two moves. ",
        "If the times of %3$s count %4$s as an event too, as in disease-free survival, set their ",
        "status to 0 there."
      ),
      counted(length(unique(rows$subject[tied])), "subject"),
      plain_text(ids[rows$subject[tied[1]]]),
      quoted(rows$code[is_move & moment == moment[tied[1]]][1]),
      quoted(rows$code[tied[1]])
    )
  }
}
