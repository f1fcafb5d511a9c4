#' Turn times of events, and a table of visits, into one row for each
#'
#' The fitting functions take one row for each time at which a subject's state is known. This makes
#' such rows from data with one row for each subject, and joins to them any tables of visits and of
#' changes in covariates.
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
#' A status is read as the fit reads a state, so it may be a labelled column. Values that differ
#' from `event` only in case, spaces or punctuation are events too. A message lists them, and the
#' censored values if there are several. No subject need have the event. For competing risks, give
#' each state the same status with its own `event`.
#'
#' A subject's first censored time becomes a row in the state that they were last in, unless a move
#' could have been missed by then. It then gets the code -99, as any later censored time does. If a
#' censored time rules out some living states, list it in `times` under a code of its own, and
#' declare that code in the `cens.state` of [splinemsm()].
#'
#' There is a warning for subjects whose first time is not in the first state, and for events after
#' the last time of a censoring code.
#'
#' Two events at one time are two moves, in the order of `times`, and a message counts them. A
#' column of disease-free or progression-free survival has the deaths as events too, so first set
#' its status to 0 where the event was death.
#'
#' Ids and times are checked as in [visit-data], and empty rows are dropped with a message.
#'
#' @section Timed events, where other moves are not timed:
#' A row that is `exact` says that the subject made no other move since the row before. That is not
#' known if some states are seen only at visits. The rows of a timed death are then not marked, and
#' a message says to give that state as `death` when fitting.
#'
#' For a timed move to a living state there is a warning. List its column a second time under a
#' censoring code, as in `list("-98" = "stroke", stroke = "stroke")`, and declare that code in
#' `cens.state` as the states from which the move is made.
#'
#' @section A table of visits:
#' `data` may then lack subjects, as a table of deaths does. It may also be the table of visits
#' itself, with the times of events repeated on each row.
#'
#' A column of `visits` that is constant within subjects is copied to the rows of later events, and
#' any other is `NA` there. **Before a subject's first visit** it has the value of the column of
#' that name in `data`, so give baseline values there. Failing that it is `NA`, as a value that went
#' back in time would cause immortal-time bias. The exception is a constant column that differs
#' between subjects, most of whom have visits at several times: it is taken as fixed, as sex is. A
#' message says which was done.
#'
#' A message counts the ids that are in only one table. Ids that differ between the tables only in
#' spaces or in the writing of a number, such as `"007"` and 7, are matched, with a message. Two
#' unmatched ids that differ only in case or punctuation are an error.
#'
#' @section A table of changes:
#' Each row of `changes` gives the values that hold from its time on, with `NA` for no change. Every
#' column but the id and the time is a covariate. As in [survival::tmerge()], a move at the time of
#' a change is made under the old value.
#'
#' | A change | Gives |
#' |---|---|
#' | At or before entry | The value at entry |
#' | Between two rows | A new row with the code -100, which is `exact` if the next row is |
#' | At the time of a row | The value on that row |
#' | At the time of an event and another row, or of a visit with no state | A new row after them |
#' | At or after the end of follow-up | No new row. A message counts them. |
#'
#' The fit needs no `cens.state` for -100. It stands for any state, even an absorbing one, and is no
#' visit: see [visit-data]. Columns that vary between visits are `NA` there, as on the rows of
#' events. Keep the fit's default of `missing = "carry"`, which carries the covariates among them.
#'
#' **Before a subject's first change** a covariate has the value of the column of that name in
#' `data`. It is an error if that column is needed and absent. If `visits` has the covariate too,
#' each value holds until the next in either table. Two values at one time are an error. Rows with
#' no time or an unknown id are left out, with a message.
#'
#' @param data A data frame with one row for each subject. With neither `times` nor `visits`, it is
#'   the table of visits that the `changes` join.
#' @param id The column for the subject, as a bare name or a string.
#' @param times A list, named by state or censoring code, of the times at which the subject was in
#'   it. See below. With `visits` or `changes`, it may be empty or left out.
#' @param exact `TRUE` if `times` are those of the moves themselves; `FALSE`; or
#'   a vector of the states and codes for which that is so.
#' @param visits A data frame with a row for each visit, and the same `id`; or `NULL`.
#' @param since The column from which to count time, such as the date of entry or birth; or `NULL`.
#'   A number in `times` is then a time since it, in the `unit`. Earlier times are kept, as
#'   negative.
#' @param time,state The columns of `visits`, each as a bare name or a string; `time` is that of
#'   `changes` too. If the visits have no states, as for an `outcome`, give `state = NULL` and each
#'   gets the code -99.
#' @param unit For dates with `since`, and for difftimes: `"years"`, `"months"`, `"weeks"` or
#'   `"days"`. For numbers, a number to divide them by, such as 365.25. With `NULL`, dates with
#'   `since` become years, and other times are left as they are.
#' @param changes A data frame of the times at which covariates change, with the same `id` and
#'   `time`; a list of such data frames; or `NULL`.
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
#'
#' # A treatment that starts at its own time
#' patients <- transform(survival::jasa, id = seq_along(age), new_heart = FALSE)
#' grafts <- na.omit(with(patients, data.frame(id, time = wait.time, new_heart = TRUE)))
#' times <- list(alive = 0, dead = c(time = "futime", status = "fustat"))
#' rows <- visits_from_columns(patients, id, times, changes = grafts)
#' splinemsm(time ~ new_heart, rows, id, state, death = TRUE, transitions = "alive->dead")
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
  unit = NULL,
  changes = NULL
) {
  is_alone <- is.null(visits) & is.null(changes)
  check_present(c(data = missing(data), id = missing(id), times = missing(times) & is_alone))
  times <- if (!missing(times)) times
  # Beside visits, a table of events may have no rows.
  if (is.null(visits) || !is.data.frame(data)) {
    check_data_frame(data, "data", "data")
  }
  id <- column_name(substitute(id), id, data, "id")
  sources <- if (any(is_alone, length(times) > 0)) check_time_columns(times, data)
  used <- source_columns(sources)
  joined <- read_joined_tables(data, id, length(sources) > 0, environment())
  seen <- joined$seen
  inform_of_idle(
    c(time = !missing(time) & is_alone, state = !missing(state) & is.null(seen)),
    "there are no `visits`"
  )
  inform_of_idle(c(exact = isTRUE(exact) & is.null(sources)), "there are no `times`")
  people <- if (is.null(seen)) {
    read_people(data, id, used)
  } else {
    join_people(data, joined$visits, id, used, seen)
  }
  since <- column_name(substitute(since), since, people$frame, "since", optional = TRUE)
  check_changed_names(joined$changes, c(used, since, seen$columns))
  tables <- lapply(joined$changes, with_change_subjects, people$id, id)
  codes <- state_keys(names(times))
  events <- Map(read_events, sources, state_keys(names(sources)), list(people), list(sources))
  inform_of_certain_events(events[!state_keys(names(events)) %in% (seen$order %||% codes[1])])
  if (!is.null(seen)) {
    inform_of_open_ends(events)
    events <- c(list(visit_events(seen, people)), events)
  }
  all_times <- event_times(c(events, tables), people, since, unit)
  count <- sum(lengths(lapply(events, `[[`, "subject")))
  rows <- timed_rows(events, all_times[seq_len(count)]) |>
    with_watched_moves(events, exact_codes(exact, codes))
  without_rows <- length(people$id) - length(unique(rows$subject))
  if (without_rows > 0) {
    inform("dropped", "Left out %s with no time in any state.", counted(without_rows, "subject"))
  }
  warn_of_stray_times(rows, if (is.null(seen)) codes[1], people$id)
  inform_of_tied_events(rows, people$id)
  order <- unique(c(seen$order, codes, rows$code, change_row_code))
  columns <- take_labelled(
    .subset(people$frame, union(id, without(names(people$frame), used))),
    rows$subject
  )
  if (!is.null(seen)) {
    columns <- c(columns, take_labelled(seen$varying, rows$visit)) |>
      with_baseline_values(
        rows,
        people$baseline,
        without(names(seen$constant), c(used, since)),
        seen$fixed
      )
  }
  if (length(tables) > 0) {
    changed <- with_changes(columns, rows, tables, all_times, people, seen)
    columns <- changed$columns
    rows <- changed$rows
  }
  new <- list(time = rows$time, state = as_states(rows$code, order), exact = rows$exact)
  # Without times no row is marked here, so any marks of the visits' own stand.
  if (all(is.null(sources), "exact" %in% names(columns))) {
    new$exact <- columns[["exact"]]
    columns[["exact"]] <- NULL
  }
  visit_frame(columns, id, NULL, seq_along(rows$code), new)
}

# The table of `visits`, if any; what was `seen` at them; and the tables of `changes`. `given` has
# the arguments.
read_joined_tables <- function(data, id, has_times, given) {
  visits <- given$visits %||% if (!has_times) data_as_visits(data, id)
  if (is.null(visits)) {
    return(list(changes = read_change_tables(given$changes, id, NULL, given)))
  }
  seen <- read_visit_table(visits, id, given, if (is.null(given$visits)) "data" else "visits")
  changes <- read_change_tables(given$changes, id, seen$name, given)
  seen <- with_changed_apart(seen, changes, identical(data, visits))
  list(visits = visits, seen = seen, changes = changes)
}

# The rows of the `events` at these `times`, in order. For each: its `subject`, its `code`, whether
# it was `censored`, and its row among any visits. Censoring adds nothing at the time of another
# row, or for a subject who was never in any state.
timed_rows <- function(events, times) {
  each <- function(field) unlist(lapply(events, `[[`, field), use.names = FALSE)
  rows <- c(
    sapply(c("subject", "code", "censored", "visit"), each, simplify = FALSE),
    list(time = times)
  )
  times <- as.numeric(times)
  is_visit <- !is.na(rows$visit)
  is_known <- !is.na(times) & !is.na(rows$censored)
  moment <- first_alike(as_frame(list(rows$subject, times)))
  is_new <- !duplicated(first_alike(as_frame(list(moment, rows$censored, rows$code))))
  is_event <- is_known & !rows$censored & !is.na(rows$code)
  is_informative <- rows$subject %in%
    rows$subject[is_event] &
    !moment %in% moment[is_event] &
    !duplicated(moment * (is_known & rows$censored))
  kept <- which(is_known & ifelse(rows$censored, is_informative, is_new | is_visit))
  # Events at one time stay in the order of their columns, after any visits.
  visit_code <- ifelse(is_visit, rows$code, "")
  keys <- lapply(list(rows$subject, times, !is_visit, visit_code), `[`, kept)
  take_rows(rows, kept[do.call(order, c(keys, method = "radix"))])
}

# Warns of subjects who start at an event, or who have one after their last contact. `entry` is the
# code in which everyone should start, if any.
warn_of_stray_times <- function(rows, entry, ids) {
  is_code <- looks_censored(rows$code)
  moment <- first_alike(rows[c("subject", "time")])
  # A code at the time of an exact move gives the states before that move, and ends nothing.
  is_contact <- is_code &
    !rows$censored &
    is.na(rows$visit) &
    !moment %in% moment[rows$exact & !is_code]
  last_contacts <- which(is_contact & !duplicated(rows$subject * is_contact, fromLast = TRUE))
  times <- as.numeric(rows$time)
  last_contact <- times[last_contacts][match(rows$subject, rows$subject[last_contacts])]
  is_late_start <- !duplicated(rows$subject) & rows$code != entry
  is_after_contact <- times > last_contact & !rows$censored & is.na(rows$visit)
  strays <- list(is_late_start, is_after_contact)
  names(strays) <- c(
    "no time in the first state of `times` before their others, so follow-up starts at an event",
    "an event after the last time that they were known to be alive and followed"
  )
  for (problem in names(strays)) {
    wrong <- unique(rows$subject[which(strays[[problem]])])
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
  if (is.logical(exact) || length(exact) == 0 || !all(state_keys(exact) %in% codes)) {
    abort("argument", "`exact` must be TRUE, FALSE, or some of the names of `times`.")
  }
  state_keys(exact)
}
