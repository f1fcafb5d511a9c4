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
#' @seealso [state_pairs()], which needs no transitions.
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
  records <- coded_records(data, id, time, column, codes)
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
  list(
    counts = counts,
    act.tr.times = lapply(rows, function(at) records$time[at]),
    act.who = lapply(rows, function(at) records$row[at - 1]),
    full.counts = pair_table(records, codes)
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

coded_records <- function(data, id, time, column, codes, counts = NULL) {
  records <- list(
    id = read_ids(data[[id]], id),
    row = seq_len(nrow(data)),
    recorded = match(column$keys, codes)[column$index],
    weight = rep(1, nrow(data))
  )
  records$time <- as_numbers(plain_column(data[[time]], time), time, records)
  if (!is.null(counts)) {
    records$weight <- as_counts(plain_column(data[[counts]], counts), counts, records)
  }
  records <- take_records(records, which(!codes[records$recorded] %in% change_row_code))
  with_ordered_ties(sort_records(drop_incomplete(records)), looks_censored(codes))
}

# Rows at one time, in an order that the other rows allow. `is_censoring` marks the codes.
with_ordered_ties <- function(records, is_censoring) {
  censored <- is_censoring[records$recorded]
  if (length(tied_rows(records)) == 0 || all(censored)) {
    return(records)
  }
  records$code <- records$recorded
  records$recorded <- replace(records$code, censored, max(records$code[!censored]) + 1L)
  records[c("censored", "exact", "dead")] <- list(censored, !censored, logical(length(censored)))
  records <- order_ties(records, observed_process(records))
  replace(records, "recorded", list(records$code))
}

pair_table <- function(records, codes) {
  second <- which(!is_first(records) & records$weight > 0)
  seen <- function(at) droplevels(factor(codes[records$recorded[at]], codes))
  pairs <- list(from = seen(second - 1), to = seen(second))
  replace(table(pairs), TRUE, as.integer(tapply(records$weight[second], pairs, sum, default = 0)))
}

#' See which moves the data show, and which transitions they suggest
#'
#' Counts each subject's states at successive rows, before any model is chosen.
#'
#' Between visits a subject may pass through states unseen, so not every pair needs a transition. A
#' move is left out of the suggestion if other states lead the same way, by steps that are each
#' commoner among those who could make them. Every move into a state that nobody leaves is kept.
#' Codes such as -99 and "censored" are counted, and passed over in the suggestion. It is a place
#' to start: a rare move back may be an error of classification, and exact times allow no unseen
#' step.
#'
#' @param data A data frame of visits, in any order.
#' @param id,time,state Its columns, each as a bare name or a string. The defaults are those that
#'   [visits_from_columns()] and [visits_from_spells()] make. If their result has no column `id`,
#'   the id is its first.
#' @param counts A column, named as `id` is, that says how many subjects had each history; or
#'   `NULL`.
#' @param x The result of `state_pairs()`.
#' @param ... Must be empty.
#' @return A list of class `"splinemsm_pairs"`: the table of `counts`, and the `transitions` to give
#'   to [splinemsm()].
#' @examples
#' pairs <- state_pairs(IDM_cav, PTNUM, years, state)
#' pairs
#' splinemsm(years ~ dage, IDM_cav, PTNUM, state, death = TRUE, transitions = pairs$transitions)
#' @export
state_pairs <- function(data, id = "id", time = "time", state = "state", counts = NULL) {
  check_data_frame(data, "data", "data")
  counts <- column_name(substitute(counts), counts, data, "counts", TRUE)
  # The converters keep the id's own name, and put it before the columns that they make.
  is_converted <- identical(names(data)[2:4], c("time", "state", "exact"))
  id <- if (missing(id) && is_converted && !"id" %in% names(data)) {
    names(data)[1]
  } else {
    column_name(substitute(id), id, data, "id")
  }
  time <- column_name(substitute(time), time, data, "time")
  column <- state_column(data, column_name(substitute(state), state, data, "state"), NULL)
  codes <- unique(column$keys)
  codes <- codes[order(
    looks_censored(codes),
    match(codes, state_keys(column$levels)),
    suppressWarnings(as.numeric(codes)),
    codes
  )]
  records <- coded_records(data, id, time, column, codes, counts)
  if (all(is_first(records))) {
    abort("data", "No subject has two rows. Is `%s` the column of the subjects?", id)
  }
  uncensored <- take_rows(
    records[c("id", "subject", "recorded", "weight")],
    which(!looks_censored(codes)[records$recorded])
  )
  structure(
    list(
      counts = pair_table(records, codes),
      transitions = suggested_transitions(pair_table(uncensored, codes), codes)
    ),
    class = "splinemsm_pairs"
  )
}

suggested_transitions <- function(counts, codes) {
  shares <- matrix(0, length(codes), length(codes), dimnames = list(codes, codes))
  shares[rownames(counts), colnames(counts)] <- proportions(counts, 1)
  diag(shares) <- 0
  # The rarest step of the best way between each two states.
  best <- shares
  for (via in codes) {
    best <- pmax(best, outer(best[, via], best[via, ], pmin))
  }
  is_end <- rep(rowSums(shares) == 0, each = length(codes))
  cells <- which(t(shares > 0 & (shares >= best | is_end)), arr.ind = TRUE)
  arrow_names(codes, cells[, 2], cells[, 1])
}

#' @rdname state_pairs
#' @export
print.splinemsm_pairs <- function(x, ...) {
  check_no_dots(...)
  cat("States at successive rows:\n")
  print(x$counts)
  suggestion <- paste0("transitions = c(", toString(gsub(" ", "\001", quoted(x$transitions))), ")")
  writeLines(c(
    "",
    "These moves would explain them:",
    gsub("\001", " ", strwrap(suggestion, indent = 2, exdent = 4))
  ))
  invisible(x)
}
