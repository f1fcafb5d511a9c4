# What the observed moves say of the intensities, without a model.

# Each transition's `moves` and time `at_risk`, as if each observed change took a shortest path.
# Half a move is added for a transition that is never seen, and a little time for a state that is
# never seen.
crude_counts <- function(history, process) {
  count <- length(process$states)
  codes <- length(history$sets)
  pair <- (previous(history$recorded) + codes * (history$recorded - 1L)) *
    (history$scheme != schemes[["entry"]])
  totals <- rowsum(cbind(history$weight, history$weight * history$elapsed), pair, reorder = FALSE)
  totals <- totals / mean(history$weight)
  pairs <- arrayInd(as.integer(rownames(totals)), c(codes, codes))
  known <- which(rownames(totals) != "0" & pairs[, 1] <= count & pairs[, 2] <= count)
  lengths <- path_lengths(process)
  from <- process$transitions$from
  to <- process$transitions$to
  moves <- rep(0.5, length(from))
  at_risk <- rep(5 * sum(history$elapsed) / (length(pair) - length(history$id)), count)
  if (!is.null(history$measured)) {
    # Hidden states are seen too often to change at the pace of the visits.
    at_risk[] <- sum(history$elapsed) / length(history$id) / 2
  }
  for (p in known[is.finite(lengths[pairs[known, , drop = FALSE]])]) {
    start <- pairs[p, 1]
    end <- pairs[p, 2]
    on_path <- lengths[start, ] + lengths[, end] == lengths[start, end]
    used <- lengths[start, from] + 1 + lengths[to, end] == lengths[start, end]
    moves <- moves + totals[p, 1] * used * lengths[start, end] / max(sum(used), 1)
    at_risk <- at_risk + totals[p, 2] * on_path / sum(on_path)
  }
  list(moves = moves, at_risk = at_risk[from])
}

crude_rates <- function(history, process) {
  counts <- crude_counts(history, process)
  counts$moves / counts$at_risk
}

pooled_rate <- function(history, process) {
  counts <- crude_counts(history, process)
  sum(counts$moves) / sum(counts$at_risk)
}

# The times between which each change of record happened (`start` and `end`), its `weight`, and the
# time by which a quarter of the subjects had made their `entry`. With no change, every interval
# counts.
observed_moves <- function(history) {
  later <- history$scheme != schemes[["entry"]]
  known <- lengths(history$sets)[history$recorded] == 1
  rows <- which(later & known & history$recorded != previous(history$recorded))
  if (length(rows) == 0) {
    rows <- which(later)
  }
  is_timed <- history$scheme[rows] != schemes[["panel"]]
  list(
    start = history$time[rows - !is_timed],
    end = history$time[rows],
    weight = history$weight[rows],
    entry = weighted_quantile(history$time[!later], history$weight[!later], 0.25)
  )
}

weighted_quantile <- function(values, weights, share) {
  sorted <- order(values)
  values[sorted[match(TRUE, cumsum(weights[sorted]) >= (share - 1e-10) * sum(weights))]]
}
