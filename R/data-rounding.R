# Times that were rounded to whole days, months or years.

# Times that differ by less than this share of the largest differ only by the computer's rounding.
float_tolerance <- 1e-12

# The mean gap between two uniform times in one unit, as a share of that unit.
rounded_stay <- 1 / 3

# The fewest times from which rounding is inferred. Fewer can share a unit by chance.
least_rounded <- 20

# The `times`, with those that differ only by the computer's rounding made equal.
merge_close_times <- function(times) {
  distinct <- sort(unique(times[is.finite(times)]))
  opens <- c(TRUE, diff(distinct) > float_tolerance * abs(distinct[-1]))
  if (all(opens)) {
    return(times)
  }
  places <- match(times, distinct)
  ifelse(is.na(places), times, distinct[opens][cumsum(opens)][places])
}

# Settings of the search for a unit of rounding. At most this number of `lengths` of time are
# examined. A gap below the share `noise` of the longest is ignored. A length may `miss` a whole
# number of units by this much, as stored decimals do.
unit_search <- c(lengths = 5000, noise = 1e-6, miss = 0.02)

# The unit of which all these `lengths` of time are whole numbers, or NULL if there is none.
rounding_unit <- function(lengths) {
  lengths <- lengths[lengths > 0]
  if (length(lengths) < least_rounded) {
    return(NULL)
  }
  lengths <- sort.int(spread_rows(lengths, unit_search[["lengths"]]), method = "quick")
  gaps <- diff(c(0, lengths))
  unit <- min(gaps[gaps > unit_search[["noise"]] * max(lengths)])
  # The longest gives the unit to more digits than one gap does.
  unit <- max(lengths) / round(max(lengths) / unit)
  if (max(abs(lengths / unit - round(lengths / unit))) < unit_search[["miss"]]) signif(unit, 7)
}

# Whether each row of a history, or of records with their schemes, is a move at a known time.
is_timed_move <- function(rows, process) {
  rows$scheme %in%
    schemes[c("exact", "death")] &
    rows$recorded != previous(rows$recorded) &
    rows$recorded <= length(process$states)
}

# Whether each row ends a stay that began at that very time.
ends_instant_stay <- function(rows, process) {
  moves <- is_timed_move(rows, process)
  spent <- if (is.null(rows$spent)) 0 else replace(rows$spent, is.na(rows$spent), 0)
  moves & previous(moves | is_first(rows) & spent == 0) & rows$tied %||% FALSE
}

# Gives a length to stays that rounding left with none, as they were really shorter than the `unit`.
# Left at zero, they would earn an unbounded density from any intensity that can spike at the start
# of its clock. The `variables` say which `clocks` the intensities use, and have the `speeds` of any
# that were declared.
lengthen_instant_stays <- function(records, process, variables, unit) {
  clocks <- variables$clocks
  declared <- intersect(names(variables$speeds), names(records$covariates))
  readings <- lapply(declared, function(name) {
    records$covariates[[name]] + variables$speeds[[name]] * records$time
  })
  at_origin <- lapply(c(list(records$time), readings), function(times) {
    (times - min(times, na.rm = TRUE) <= tie_reach * diff(range(times, na.rm = TRUE))) %in% TRUE
  })
  is_at_origin <- Reduce(`|`, at_origin)
  rows <- ends_instant_stay(records, process) &
    (clocks[["duration"]] | clocks[["time"]] & is_at_origin)
  if (!any(rows) || is.null(unit)) {
    return(records)
  }
  run <- cumsum(!records$tied)
  gaps <- rows * unit * pmin(rounded_stay, 1 / (1 + tabulate(run[rows], max(run))[run]))
  records$time <- records$time + stats::ave(gaps, run, FUN = cumsum)
  inform(
    "rounding",
    c(
      "Times are rounded to %s, which leaves %s of no length, such as the one that ends on ",
      "row %s. Each is taken to last %s."
    ),
    signif(unit, 4),
    counted(sum(rows), "stay"),
    records$row[which(rows)[1]],
    signif(gaps[which(rows)[1]], 2)
  )
  records
}
