# Imputes the visits that absorbed subjects would have had, had they lived.

# The Kaplan-Meier `survival` before the first of the distinct `lengths` and after each, and
# Greenwood's `variance` of its logarithm.
product_limit <- function(lengths, ended, weights) {
  distinct <- sort(unique(lengths))
  sums <- unname(rowsum(cbind(weights, weights * ended), match(lengths, distinct)))
  at_risk <- rev(cumsum(rev(sums[, 1])))
  list(
    lengths = distinct,
    survival = c(1, cumprod(1 - sums[, 2] / at_risk)),
    variance = c(0, cumsum(sums[, 2] / at_risk / pmax(at_risk - sums[, 2], 0)))
  )
}

# The Kaplan-Meier curve as a function, which gives the chance of lasting at least a given time.
follow_up_survival <- function(...) {
  curve <- product_limit(...)
  function(since) curve$survival[findInterval(since, curve$lengths, left.open = TRUE) + 1]
}

# Each subject's follow-up: its `first` and `last` rows, the time of `entry`, its `length` and
# `weight`, and whether it ended as they were `absorbed`.
follow_up <- function(history, process) {
  first <- which(is_entry(history))
  last <- which(is_last(history))
  list(
    first = first,
    last = last,
    entry = history$time[first],
    length = history$time[last] - history$time[first],
    weight = history$weight[first],
    absorbed = history$recorded[last] %in% final_states(process)
  )
}

# Draws a donor for each absorbed subject, as in hot-deck imputation: a survivor who was followed
# for longer, or NA. Survivors are weighted by the inverse of their chance of surviving, so the
# lengths of follow-up have their Kaplan-Meier distribution.
draw_donors <- function(followed) {
  survivors <- which(!followed$absorbed)
  survivors <- survivors[order(followed$length[survivors])]
  surviving <- follow_up_survival(followed$length, followed$absorbed, followed$weight)
  totals <- c(0, cumsum(followed$weight[survivors] / surviving(followed$length[survivors])))
  shorter <- totals[
    findInterval(followed$length[followed$absorbed], followed$length[survivors]) + 1
  ]
  drawn <- shorter + stats::runif(length(shorter)) * (max(totals) - shorter)
  survivors[findInterval(drawn, totals)]
}

# The history in which each absorbed subject goes on with the later visits of a donor, and its own
# last covariates. `source` is the row whose covariates each row has.
continued_history <- function(history, process) {
  followed <- follow_up(history, process)
  ended <- which(followed$absorbed)
  donors <- draw_donors(followed)
  ended <- ended[!is.na(donors)]
  donors <- donors[!is.na(donors)]
  counts <- (followed$last - followed$first)[donors]
  lent <- sequence(counts, followed$first[donors] + 1L)
  last_rows <- rep(followed$last[ended], counts)
  shifts <- followed$entry[ended] - followed$entry[donors]
  times <- history$time[lent] + rep(shifts, counts)
  # The model says nothing of times beyond the data.
  later <- times > history$time[last_rows] & times <= max(history$time)
  # A timed death was no visit, unless nothing else marks the end of follow-up.
  is_timed <- history$scheme != schemes[["panel"]]
  kept <- which(!(seq_along(is_timed) %in% last_rows[later] & is_timed))
  source <- c(kept, last_rows[later])
  times <- c(history$time[kept], times[later])
  sorted <- order(history$subject[source], times)
  rows <- rows_at(history, source[sorted])
  of_visit <- c("row", "recorded", "scheme", "true", "noisy", "measured")
  rows[of_visit] <- lapply(history[of_visit], `[`, c(kept, lent[later])[sorted])
  rows$time <- times[sorted]
  c(with_rows(history, rows), list(source = source[sorted]))
}
