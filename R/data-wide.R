#' Turn times of events, and a table of visits, into one row for each
#'
#' The fitting functions take one row for each time at which a subject's state is known. This makes
#' such rows from data with one row for each subject, and joins any table of visits to them.
#'
#' @section Entries of `times`:
#' | Entry | Is |
#' |---|---|
#' | `well = 0` | A time that is the same for everyone |
#' | `ill = "onset"`, or several names | Columns of times in that state, with `NA` for none |
#' | `ill = c(time = "ptime", status = "pstat")` | A time, with a status as for `Surv()` |
#' | `dead = c(time = "futime", status = "status", event = 2)` | One whose status has other codes |
#' | `dead = c(time = "died", otherwise = "last_seen")` | A time, or if `NA`, that of censoring |
#' | `ill = "progression"`, a `Surv` column | A time with its status |
#' | `"-99" = "last_seen"` | A time at which the subject was alive, in an unknown state |
#'
#' A subject's first censored time becomes a row in the state that they were last in. Any later one
#' gets the code -99, as a move could have been missed by then. With `visits`, all censored times
#' get -99. If a censored time rules out some living states, list it in `times` under a code of its
#' own, and declare that code in the `cens.state` of [splinemsm()].
#'
#' There is a warning for subjects whose first time is not in the first state, and for events after
#' the last time of a censoring code.
#'
#' @section A table of visits:
#' `data` may then lack subjects, as a table of deaths does. It may also be the table of visits
#' itself, with the times of events repeated on each row. A column of `visits` that is constant
#' within subjects is copied to the rows of events, and any other is `NA` there.
#'
#' @param data A data frame with one row for each subject.
#' @param id The column for the subject, as a bare name or a string.
#' @param times A list, named by state or censoring code, of the times at which the subject was in
#'   it. See below.
#' @param exact `TRUE` if `times` are those of the moves themselves, with none unseen; `FALSE`; or
#'   a vector of the states and codes for which that is so.
#' @param visits A data frame with a row for each visit, and the same `id`; or `NULL`.
#' @param since The column from which to count time, such as the date of entry or birth; or `NULL`.
#'   A number in `times` is then a time since it, in the `unit`. Earlier times are kept, as
#'   negative.
#' @param time,state The columns of `visits`. If it has no states, as for an `outcome`, give
#'   `state = NULL` and each visit gets the code -99.
#' @param unit For dates with `since`, and for difftimes: `"years"`, `"months"`, `"weeks"` or
#'   `"days"`. For numbers, a number to divide them by, such as 365.25. With `NULL`, dates with
#'   `since` become years, and other times are left as they are.
#' @return A data frame with the id, `time`, `state`, `exact` and the other columns, in order of
#'   subject and time. If any time is `exact`, give `living.exact = exact` when fitting.
#' @seealso [visits_from_spells()], for start-stop data, and [state_pairs()].
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' # Times with their status
#' times <- list(mgus = 0, cancer = c(time = "ptime", status = "pstat"),
#'               dead = c(time = "futime", status = "death"))
#' head(visits_from_columns(survival::mgus2, id, times, exact = TRUE, unit = 12))
#'
#' # Visits, with the time of death on each
#' died <- list(dead = c(time = "futime", status = "status", event = 2))
#' rows <- visits_from_columns(survival::pbcseq, id, died, visits = survival::pbcseq,
#'                             time = day, state = stage, unit = 365.25)
#' head(rows[1:7])
#' @export
visits_from_columns <- function(
  data,
  id,
  times,
  exact = FALSE,
  visits = NULL,
  since = NULL,
  time = "time",
  state = "state",
  unit = NULL
) {
  check_present(c(data = missing(data), id = missing(id), times = missing(times)))
  id <- column_name(substitute(id), id, check_data_frame(data, "data", "data"), "id")
  sources <- check_time_columns(times, data)
  used <- source_columns(sources)
  seen <- if (!is.null(visits)) read_visit_table(visits, id, environment())
  inform_of_idle(
    c(time = !missing(time), state = !missing(state)) & is.null(seen),
    "there are no `visits`"
  )
  people <- if (is.null(seen)) {
    check_one_row_each(data, id)
  } else {
    join_people(data, visits, id, used, seen)
  }
  since <- column_name(substitute(since), since, people, "since", optional = TRUE)
  events <- Map(read_events, sources, names(sources), list(people))
  inform_of_certain_events(events[!names(events) %in% (seen$order %||% names(times)[1])])
  if (!is.null(seen)) {
    inform_of_open_ends(events)
    events <- c(list(visit_events(seen, people[[id]])), events)
  }
  rows <- timed_rows(events, event_times(events, people, since, unit))
  unseen <- nrow(people) - length(unique(rows$source))
  if (unseen > 0) {
    inform("dropped", "Left out %s with no time in any column.", counted(unseen, "subject"))
  }
  rows$exact <- rows$code %in%
    exact_codes(exact, names(times)) &
    duplicated(rows$source) &
    is.na(rows$visit)
  rows <- with_censored_states(rows, is.null(seen))
  warn_of_stray_times(rows, if (is.null(seen)) names(times)[1], people[[id]])
  states <- as_states(rows$code, unique(c(seen$order, names(times), rows$code)))
  visit_frame(
    people,
    id,
    used,
    rows$source,
    list(time = rows$time, state = states, exact = rows$exact),
    take_labelled(seen$varying, rows$visit)
  )
}

# The rows of the `events` at these `times`, in order. For each: its `source` among the subjects,
# its `code`, whether it was `censored`, and its row among any visits.
timed_rows <- function(events, times) {
  each <- function(field) unlist(lapply(events, `[[`, field), use.names = FALSE)
  rows <- c(
    sapply(c("source", "code", "censored", "visit"), each, simplify = FALSE),
    list(time = times)
  )
  key <- list(rows$source, ifelse(rows$censored, "", rows$code), as.numeric(rows$time))
  is_new <- !duplicated(first_alike(as_frame(key))) | !is.na(rows$visit)
  kept <- which(!is.na(rows$time) & !is.na(rows$censored) & is_new)
  take_rows(rows, kept[order(rows$source[kept], key[[3]][kept], rows$censored[kept])])
}

# Until the first of a subject's columns is censored, all are watched, so the last state still
# holds. After that it is unknown. At the time of another row, censoring adds nothing.
with_censored_states <- function(rows, is_watched) {
  is_tied <- duplicated(rows$source) & as.numeric(rows$time) == previous(as.numeric(rows$time))
  is_alone <- !rows$source %in% rows$source[!rows$censored]
  rows <- take_rows(rows, which(!(rows$censored & (is_tied | is_alone))))
  is_sure <- is_watched &
    rows$censored &
    duplicated(rows$source) &
    !duplicated(rows$source * rows$censored)
  rows$code[rows$censored] <- "-99"
  rows$code[is_sure] <- previous(rows$code)[is_sure]
  rows$exact <- rows$exact & (is_sure | !rows$censored)
  rows
}

# `entry` is the code in which everyone should start, if any.
warn_of_stray_times <- function(rows, entry, ids) {
  is_contact <- looks_censored(rows$code) & !rows$censored & is.na(rows$visit)
  last_contacts <- which(is_contact & !duplicated(rows$source * is_contact, fromLast = TRUE))
  times <- as.numeric(rows$time)
  last_contact <- times[last_contacts][match(rows$source, rows$source[last_contacts])]
  is_late_start <- !duplicated(rows$source) & rows$code != entry
  is_after_contact <- times > last_contact & !rows$censored & is.na(rows$visit)
  strays <- list(is_late_start, is_after_contact)
  names(strays) <- c(
    "no time in the first state of `times` before their others, so follow-up starts at an event",
    "an event after the last time that they were known to be alive and followed"
  )
  for (problem in names(strays)) {
    wrong <- unique(rows$source[which(strays[[problem]])])
    if (length(wrong) > 0) {
      warn(
        "times",
        "%s, such as %s, had %s. Check those times.",
        counted(length(wrong), "subject"),
        plain_text(ids[wrong[1]]),
        problem
      )
    }
  }
}

exact_codes <- function(exact, codes) {
  if (isTRUE(exact) || isFALSE(exact)) {
    return(codes[exact])
  }
  if (is.logical(exact) || length(exact) == 0 || !all(exact %in% codes)) {
    abort("argument", "`exact` must be TRUE, FALSE, or some of the names of `times`.")
  }
  as.character(exact)
}
