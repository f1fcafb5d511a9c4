#' Count pairs of consecutive states
#'
#' Tabulates each subject's states at successive rows, to see what the data can support before
#' fitting. Rows may be in any order. Those with a missing id, time or state are passed over.
#'
#' @param formula A formula list as in [fmsm()], or `NULL` if `whereQ` is given.
#' @param data A data frame.
#' @param whereQ A square numeric matrix that is non-zero for the allowed transitions, or `NULL`.
#' @param nstates Integer: the number of states, which must agree with the above; or `NULL`.
#' @param time,state,id The columns, each as a string or a bare name. `time` is by default the one
#'   that `formula` names.
#' @return A list:
#' \describe{
#'   \item{`counts`}{A matrix of counts for the allowed transitions and for staying.}
#'   \item{`full.counts`}{A table of all pairs, censoring codes included.}
#'   \item{`act.tr.times`}{For each allowed transition, and then for staying in each state, the
#'     times of the second rows of those pairs.}
#'   \item{`act.who`}{Likewise, the numbers of their first rows in `data`.}
#' }
#' @examples
#' f <- years ~ 1
#' state.pairs.CT(list(f, f, 0, f, 0, 0), IDM_cav, state = "state", id = "PTNUM")$counts
#' @export
# nolint start: object_name_linter.
state.pairs.CT <- function(
  formula = NULL,
  data = NULL,
  whereQ = NULL,
  nstates = NULL,
  time = NULL,
  state = NULL,
  id = NULL
) {
  # nolint end
  check_data_frame(data, "data", "data")
  transitions <- allowed_pairs(formula, whereQ, nstates)
  time <- column_name(substitute(time), time %||% transitions$time, data, "time")
  id <- column_name(substitute(id), id, data, "id")
  column <- state_column(
    data,
    column_name(substitute(state), state, data, "state"),
    transitions$labels
  )
  labels <- state_labels(transitions, column, "-99")
  codes <- union(state_keys(labels), sort(column$keys))
  records <- list(
    id = plain_column(data[[id]], id),
    row = seq_len(nrow(data)),
    recorded = match(column$keys, codes)[column$index],
    weight = rep(1, nrow(data))
  )
  records$time <- as_numbers(plain_column(data[[time]], time), time, records)
  records <- sort_records(drop_incomplete(records))

  second <- which(!is_first(records))
  from <- c(transitions$from, seq_along(labels))
  to <- c(transitions$to, seq_along(labels))
  rows <- Map(function(from, to) pair_rows(records, from, to), from, to)
  names(rows) <- arrow_names(labels, from, to)
  counts <- matrix(
    0,
    length(labels),
    length(labels),
    dimnames = rep(list(state_titles(labels, "state")), 2)
  )
  counts[cbind(from, to)] <- lengths(rows)
  seen <- function(at) droplevels(factor(codes[records$recorded[at]], codes))
  list(
    counts = counts,
    act.tr.times = lapply(rows, function(at) records$time[at]),
    act.who = lapply(rows, function(at) records$row[at - 1]),
    full.counts = table(from = seen(second - 1), to = seen(second))
  )
}

allowed_pairs <- function(formula, where, count) {
  if (is.null(formula) == is.null(where)) {
    abort("argument", "Give either `formula` or `whereQ`.")
  }
  transitions <- if (is.null(where)) {
    parse_transitions(formula)
  } else {
    moves_in_matrix(where, "whereQ")
  }
  if (!is.null(count) && !identical(check_count(count, "nstates"), as.numeric(transitions$count))) {
    abort("argument", "`nstates` is %s, but the model has %s states.", count, transitions$count)
  }
  transitions
}
