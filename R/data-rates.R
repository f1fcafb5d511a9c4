# What the observed moves say of the intensities, without a model.

# Moves over time at risk, as if each observed change took a shortest path. Half a move is added
# for a transition that is never seen, and a little time for a state that is never seen.
crude_rates <- function(history, process) {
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
  for (p in known[is.finite(lengths[pairs[known, , drop = FALSE]])]) {
    start <- pairs[p, 1]
    end <- pairs[p, 2]
    on_path <- lengths[start, ] + lengths[, end] == lengths[start, end]
    used <- lengths[start, from] + 1 + lengths[to, end] == lengths[start, end]
    moves <- moves + totals[p, 1] * used * lengths[start, end] / max(sum(used), 1)
    at_risk <- at_risk + totals[p, 2] * on_path / sum(on_path)
  }
  moves / at_risk[from]
}
