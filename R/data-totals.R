# The sums over all subjects that a model needs, apart from its likelihood.

# rows, subjects  How many, and the `weight` of a typical row.
# exact           Whether any row is `living.exact`; `measured`, whether the rows have outcomes.
# first           How many first rows have each state or censoring code.
# origin          The earliest time, and `at_origin`, the share of the subjects who enter then.
# pairs           By the records at both ends: intervals' `count`, `weight` and weighted `time`.
# follow_up       The intervals' total length, and with a duration the `longest` possible stay.
# clusters        How many there are.
pool_totals <- function(parts) {
  each <- function(field) unlist(lapply(parts, `[[`, field))
  totals <- add_up(lapply(
    parts,
    `[`,
    c("rows", "subjects", "weight", "first", "pairs", "follow_up")
  ))
  totals$weight <- totals$weight / totals$rows
  origins <- each("origin")
  c(
    totals,
    list(
      origin = min(origins),
      exact = any(each("exact")),
      measured = any(each("measured")),
      at_origin = sum(each("at_origin")[origins == min(origins)]) / totals$subjects,
      longest = max(each("longest"), 0),
      clusters = length(unique(each("clusters")))
    )
  )
}

totals_of <- function(history) pool_totals(list(history_sums(history)))

history_sums <- function(history) {
  first <- which(history$scheme == schemes[["entry"]])
  list(
    rows = length(history$time),
    subjects = length(first),
    weight = sum(history$weight),
    first = tabulate(history$recorded[first], length(history$sets)),
    pairs = pair_sums(history),
    follow_up = sum(history$elapsed),
    exact = any(history$scheme == schemes[["exact"]]),
    measured = !is.null(history$measured),
    origin = min(history$time[first]),
    at_origin = sum(history$time[first] == min(history$time[first])),
    longest = if (!is.null(history$spent)) max(unmoved_durations(history)),
    clusters = plain_text(unique(history$cluster))
  )
}

pair_sums <- function(history) {
  codes <- length(history$sets)
  pair <- (previous(history$recorded) + codes * (history$recorded - 1L)) *
    (history$scheme != schemes[["entry"]])
  sums <- rowsum(cbind(1, history$weight, history$weight * history$elapsed), pair, reorder = FALSE)
  cells <- as.integer(rownames(sums))
  lapply(c(count = 1, weight = 2, time = 3), function(j) {
    replace(diag(0, codes), cells[cells > 0], sums[cells > 0, j])
  })
}
