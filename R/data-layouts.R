#' Turn start-stop data into visits
#'
#' The fitting functions take one row for each time at which a subject's state is known. This makes
#' such rows from start-stop data, as from `survival::tmerge()` and mstate.
#'
#' Each row is a stay in `from` that ends with a move to `to`. There is no move if `to` is `NA`,
#' equals `from`, or is the `censor` value. Covariates hold from the start of their spell. Across a
#' gap between two spells the subject may make any moves; spells that overlap, or that disagree on
#' the state where they meet, are an error.
#'
#' Rows may be in any order. Spells of no length at one time are joined by their states. Without
#' `from` they keep the order of their rows, which must then be in order of time. Ids and times are
#' checked as in [visit-data], and empty rows are dropped with a message.
#'
#' An `msdata` object from mstate needs no other argument, even as a tibble. Its states keep their
#' numbers, and may also be named by their labels in `transitions`. Columns that differ between the
#' rows of one stay, such as those of `expand.covs()`, are left out with a message.
#'
#' @param data A data frame.
#' @param id,start,stop,from,to The columns for the subject, the two ends of each spell, and the
#'   states before and after it, each as a bare name or a string. Without `from`, everyone starts in
#'   the state `"(s0)"`, as in the survival package.
#' @param censor A number or string: the value of `to` that means no move, or `NA` for none. With
#'   `NULL` it is guessed among the values that are never in `from`: 0, `FALSE`, or a word such as
#'   `"censor"`. Failing those, the survival package's rules apply, with a message: 1 if the values
#'   are 1 and 2, or the first level of a factor unless that is a word for death. If the levels are
#'   merely in alphabetical order, the message is a warning.
#' @return A data frame with the id, `time`, `state`, `exact` and the other columns, in order of
#'   subject and time. Give `living.exact = exact` when fitting.
#' @seealso [visits_from_columns()], for one row for each subject.
#' @examples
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
