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
#' An `msdata` object from mstate needs no other argument. Its states keep their numbers, and may
#' also be named by their labels in `transitions`. Columns that differ between the rows of one stay,
#' such as those of `expand.covs()`, are left out with a message.
#'
#' @param data A data frame.
#' @param id,start,stop,from,to The columns for the subject, the two ends of each spell, and the
#'   states before and after it, each as a bare name or a string. Without `from`, everyone starts in
#'   the state `"(s0)"`, as in the survival package.
#' @param censor A number or string: the value of `to` that means no move, or `NA` for none. By
#'   default it is a value that is never in `from` and is 0, a word such as `"censor"`, or the first
#'   level of a factor that has no other way to say so. A message says when it is the last of these.
#' @param times A list, named by state or censoring code, of the columns that hold times at which
#'   the subject was in it. Each entry is a character vector of names, or a number for a time that
#'   is the same for everyone. `NA` in a column means no such time.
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
  if (inherits(data, "msdata") && all(missing(start), missing(stop), missing(from), missing(to))) {
    name <- if (missing(id)) "id" else column_name(substitute(id), id, data, "id")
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
  time <- join_times(values, vapply(sources, as.character, ""))
  source <- rep(seq_len(nrow(data)), length(sources))
  codes <- rep(names(sources), each = nrow(data))
  kept <- which(
    !is.na(time) & !duplicated(first_alike(as_frame(list(source, codes, as.numeric(time)))))
  )
  kept <- kept[order(source[kept], as.numeric(time[kept]))]
  unseen <- nrow(data) - length(unique(source[kept]))
  if (unseen > 0) {
    inform("dropped", "Left out %s with no time in any column.", counted(unseen, "subject"))
  }
  is_exact <- exact_codes(exact, names(times))
  visit_frame(
    data,
    id,
    unlist(Filter(is.character, sources)),
    source[kept],
    list(
      time = time[kept],
      state = as_states(codes[kept], unique(names(times))),
      exact = codes[kept] %in% is_exact & duplicated(source[kept])
    )
  )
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
