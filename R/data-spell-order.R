# The order of a subject's spells, including those of no length at one time.

# The order of the spells by id, and then by start and stop, which are the columns of `ends`. `to`
# is NA for no move.
spell_order <- function(records, ends, from, to) {
  rows <- order(records$id, ends[, 1], ends[, 2], method = "radix")
  id <- records$id[rows]
  run <- first_alike(as_frame(list(id, ends[rows, 1], ends[rows, 2])))
  is_tied <- run %in% run[duplicated(run)] & ends[rows, 1] == ends[rows, 2] & !is.na(id)
  runs <- split(which(is_tied), run[which(is_tied)])
  if (is.null(from)) {
    check_spells_came_sorted(records, rows, runs, to)
    return(rows)
  }
  to <- ifelse(is.na(to), from, to)
  for (run in runs[lengths(runs) <= most_ordered]) {
    neighbours <- range(run) + c(-1, 1)
    # Across a gap the state may change.
    meets <- c(NA, id, NA)[neighbours + 1] == id[run[1]] &
      ends[cbind(c(NA, rows, NA)[neighbours + 1], 2:1)] == ends[rows[run[1]], 1]
    neighbours <- rows[replace(neighbours, !meets %in% TRUE, NA)]
    tied_spells <- rows[run][order(from[rows[run]], to[rows[run]], method = "radix")]
    rows[run] <- euler_trail(tied_spells, from, to, to[neighbours[1]], from[neighbours[2]]) %||%
      tied_spells
  }
  rows
}

# An order of the spells `left` in which each starts in the state that the last ended in, from the
# state `first` to the state `last`, either of which may be NA. NULL if there is none. This is an
# Euler trail, found by depth-first search.
euler_trail <- function(left, from, to, first, last) {
  if (length(left) == 0) {
    return(if (!isTRUE(first != last)) integer())
  }
  for (row in left[is.na(first) | from[left] %in% first]) {
    rest <- euler_trail(without(left, row), from, to, to[row], last)
    if (!is.null(rest)) {
      return(c(row, rest))
    }
  }
}

# Refuses several moves at one time in unsorted data. Without `from`, only the order of the rows
# could tell which came first.
check_spells_came_sorted <- function(records, rows, runs, to) {
  records <- lapply(records, `[`, rows)
  if (all(rows >= previous(rows) | !duplicated(records$id))) {
    return(invisible())
  }
  runs <- Filter(function(run) sum(!is.na(unique(to[rows[run]]))) > 1, runs)
  refuse_records(
    "Spells of no length at one time could have come in either order",
    records,
    vapply(runs, `[`, 1L, 2),
    function(at) paste("to", to[rows[at - 1]], "and to", to[rows[at]]),
    "Give `from`, or put each subject's rows in order.",
    previous = TRUE
  )
}
