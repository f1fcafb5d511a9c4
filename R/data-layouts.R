#' Turn other layouts of data into visits
#'
#' The fitting functions take one row for each time at which a subject's state is known. These make
#' such rows from start-stop data, as from `survival::tmerge()` and mstate, and from data with one
#' row for each subject.
#'
#' @section Spells:
#' Each row is a stay in `from` that ends with a move to `to`. There is no move if `to` is `NA`,
#' equals `from`, or is the `censor` value. Covariates hold from the start of their spell. Spells of
#' no length keep the order of their rows. Across a gap between two spells the subject may make any
#' moves; spells that overlap, or that disagree on the state where they meet, are an error.
#'
#' An `msdata` object from mstate needs no other argument, even as a tibble. Its states keep their
#' numbers, and may also be named by their labels in `transitions`. Columns that differ between the
#' rows of one stay, such as those of `expand.covs()`, are left out with a message.
#'
#' @param data A data frame.
#' @param id,start,stop,from,to The columns for the subject, the two ends of each spell, and the
#'   states before and after it, each as a bare name or a string. Without `from`, everyone starts in
#'   the state `"(s0)"`, as in the survival package.
#' @param censor A number or string: the value of `to` that means no move, or `NA` for none. By
#'   default it is a value that is never in `from` and is 0, a word such as `"censor"`, or `FALSE`.
#'   As in the survival package it may also be the 1 of 1 and 2, or the first level of a factor
#'   unless that is a word for death. A message says so, or a warning if that level may be first
#'   only by the alphabet.
#' @param times A list, named by state or censoring code, of the columns that hold times at which
#'   the subject was in it. Each entry is a character vector of names, or a number for a time that
#'   is the same for everyone. `NA` in a column means no such time. A `Surv` column is an event's
#'   time, or if it is censored, a time at which the last state still held. After a subject's first
#'   censored time, any later one gets the code -99. There is a warning for subjects whose first
#'   time is not in the first state, and for events after the last time of a censoring code.
#' @param exact `TRUE` if the times are those of the moves themselves, with none unseen; `FALSE`; or
#'   a vector of the states and codes for which that is so.
#' @return A data frame with the id, `time`, `state`, `exact` and the other columns, in order of
#'   subject and time. Give `living.exact = exact` when fitting.
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' # One row for each patient
#' trial <- transform(survival::myeloid, died = ifelse(death == 1, futime, NA),
#'                    alive = ifelse(death == 0, futime, NA))
#' visits <- visits_from_columns(trial, id, exact = TRUE,
#'   times = list(entry = 0, remission = "crtime", dead = "died", "-99" = "alive"))
#' splinemsm(time ~ s(time) + trt, visits, id, state, death = TRUE, living.exact = exact,
#'           transitions = c("entry->remission", "entry->dead", "remission->dead"))
#'
#' # One row for each stay
#' spells <- data.frame(id = c(1, 1, 2), start = c(0, 2, 0), stop = c(2, 5, 4),
#'                      from = c("well", "ill", "well"), to = c("ill", "dead", NA))
#' visits_from_spells(spells, id, start, stop, from, to)
#' @export
visits_from_spells <- function(data, id, start, stop, from, to, censor = NULL) {
  check_data_frame(data, "data", "data")
  if (is_msdata(data) && all(missing(start), missing(stop), missing(from), missing(to))) {
    name <- if (!missing(id)) column_name(substitute(id), id, data, "id")
    return(visits_from_msdata(data, name))
  }
  check_present(c(id = missing(id), start = missing(start), stop = missing(stop), to = missing(to)))
  spell_visits(
    data,
    censor,
    list(
      id = column_name(substitute(id), id, data, "id"),
      start = column_name(substitute(start), start, data, "start"),
      stop = column_name(substitute(stop), stop, data, "stop"),
      from = if (!missing(from)) column_name(substitute(from), from, data, "from"),
      to = column_name(substitute(to), to, data, "to")
    )
  )
}

#' @rdname visits_from_spells
#' @export
visits_from_columns <- function(data, id, times, exact = FALSE) {
  check_present(c(data = missing(data), id = missing(id), times = missing(times)))
  check_data_frame(data, "data", "data")
  id <- column_name(substitute(id), id, data, "id")
  sources <- check_time_columns(times, data)
  check_one_row_each(data, id)
  values <- lapply(sources, function(source) {
    if (is.character(source)) data[[source]] else rep(source, nrow(data))
  })
  rows <- timed_rows(values, sources, nrow(data))
  unseen <- nrow(data) - length(unique(rows$source))
  if (unseen > 0) {
    inform("dropped", "Left out %s with no time in any column.", counted(unseen, "subject"))
  }
  is_exact <- rows$code %in% exact_codes(exact, names(times)) & duplicated(rows$source)
  rows <- with_censored_states(c(rows, list(exact = is_exact)))
  warn_of_stray_times(rows, names(times)[1], data[[id]])
  visit_frame(
    data,
    id,
    unlist(Filter(is.character, sources)),
    rows$source,
    list(
      time = rows$time,
      state = as_states(rows$code, union(names(times), rows$code)),
      exact = rows$exact
    )
  )
}

# For each time, in order: its `source` row, its `code`, and whether a `Surv` column was `censored`.
timed_rows <- function(values, sources, count) {
  is_surv <- vapply(values, inherits, NA, "Surv")
  if (!all(vapply(values[is_surv], function(own) attr(own, "type") == "right", NA))) {
    abort("data", "A Surv column must be Surv(time, event), with one kind of event.")
  }
  status <- lapply(values, function(own) {
    if (inherits(own, "Surv")) unclass(own)[, 2] else rep(1, count)
  })
  values[is_surv] <- lapply(values[is_surv], function(own) unclass(own)[, 1])
  rows <- list(
    source = rep(seq_len(count), length(values)),
    time = join_times(values, vapply(sources, as.character, "")),
    code = rep(names(sources), each = count),
    censored = unlist(status, use.names = FALSE) == 0
  )
  key <- list(rows$source, ifelse(rows$censored, "", rows$code), as.numeric(rows$time))
  kept <- which(!is.na(rows$time) & !is.na(rows$censored) & !duplicated(first_alike(as_frame(key))))
  take_rows(rows, kept[order(rows$source[kept], key[[3]][kept], rows$censored[kept])])
}

# Until the first of a subject's columns is censored, all are watched, so the last state still
# holds. After that it is unknown. At the time of another row, censoring adds nothing.
with_censored_states <- function(rows) {
  is_tied <- duplicated(rows$source) & as.numeric(rows$time) == previous(as.numeric(rows$time))
  is_alone <- !rows$source %in% rows$source[!rows$censored]
  rows <- take_rows(rows, which(!(rows$censored & (is_tied | is_alone))))
  is_sure <- rows$censored & duplicated(rows$source) & !duplicated(rows$source * rows$censored)
  rows$code[rows$censored] <- "-99"
  rows$code[is_sure] <- previous(rows$code)[is_sure]
  rows$exact <- rows$exact & (is_sure | !rows$censored)
  rows
}

# `entry` is the first code of `times`.
warn_of_stray_times <- function(rows, entry, ids) {
  is_contact <- grepl("^-[0-9]+$|^99+$|^cens", rows$code, ignore.case = TRUE) & !rows$censored
  last_contacts <- which(is_contact & !duplicated(rows$source * is_contact, fromLast = TRUE))
  times <- as.numeric(rows$time)
  last_contact <- times[last_contacts][match(rows$source, rows$source[last_contacts])]
  is_late_start <- !duplicated(rows$source) & rows$code != entry
  is_after_contact <- times > last_contact & !rows$censored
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

# One column name or number for each element, named by its state.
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
  sources <- unlist(lapply(unname(times), as.list), recursive = FALSE)
  check_columns(unlist(Filter(is.character, sources)), data, "data", "for `times`")
  setNames(sources, rep(names(times), lengths(times)))
}

check_one_row_each <- function(data, id) {
  wrong <- which(duplicated(data[[id]]) | is.na(data[[id]]))
  if (length(wrong) > 0) {
    abort_records(
      "Each subject needs one row, with an id",
      list(id = data[[id]], row = seq_len(nrow(data))),
      wrong,
      function(at) ifelse(is.na(data[[id]][at]), "no id", "seen before"),
      "For one row for each stay, use visits_from_spells()."
    )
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
