# What the observed moves say of the intensities, without a model.

# The time at risk that is added to every state, so that one that is never seen has a finite rate.
# It is this number of mean `intervals`. With outcomes it is this share of the mean follow-up of the
# `subjects`, as hidden states are seen too often to change at the pace of the visits.
pseudo_exposure <- c(intervals = 5, subjects = 0.5)

# Each transition's `moves` and time `at_risk`, as if each observed change took a shortest path.
# Half a move and the `pseudo_exposure` are added, so that every crude rate is positive and finite.
crude_counts <- function(totals, process) {
  sums <- path_sums(totals$pairs, process)
  shares <- pseudo_exposure / c(totals$rows - totals$subjects, totals$subjects)
  little <- shares[[1 + totals$measured]]
  at_risk <- little * totals$follow_up + sums$at_risk / totals$weight
  list(moves = 0.5 + sums$moves / totals$weight, at_risk = at_risk[process$transitions$from])
}

# The weighted `moves` of each transition and time `at_risk` in each state, from the `sums` by pair.
path_sums <- function(sums, process) {
  states <- seq_along(process$states)
  lengths <- path_lengths(process)
  pairs <- which((sums$weight + sums$time)[states, states] > 0 & is.finite(lengths), arr.ind = TRUE)
  from <- process$transitions$from
  to <- process$transitions$to
  moves <- numeric(length(from))
  at_risk <- numeric(length(states))
  for (p in seq_len(nrow(pairs))) {
    start <- pairs[p, 1]
    end <- pairs[p, 2]
    on_path <- lengths[start, ] + lengths[, end] == lengths[start, end]
    used <- lengths[start, from] + 1 + lengths[to, end] == lengths[start, end]
    moves <- moves + sums$weight[start, end] * used * lengths[start, end] / max(sum(used), 1)
    at_risk <- at_risk + sums$time[start, end] * on_path / sum(on_path)
  }
  list(moves = moves, at_risk = at_risk)
}

crude_rates <- function(totals, process) {
  counts <- crude_counts(totals, process)
  counts$moves / counts$at_risk
}

pooled_rate <- function(totals, process) {
  counts <- crude_counts(totals, process)
  sum(counts$moves) / sum(counts$at_risk)
}

# The times between which each change of record happened (`start` and `end`), and its `weight` and
# `subject`. With no change, every interval counts.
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
    subject = history$subject[rows]
  )
}

# The share of the total by which rounding can leave a cumulative sum of weights short.
weight_margin <- 1e-10

weighted_quantile <- function(values, weights, share) {
  sorted <- order(values)
  values[sorted[match(TRUE, cumsum(weights[sorted]) >= (share - weight_margin) * sum(weights))]]
}
