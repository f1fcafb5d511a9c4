# Clusters the rows by their measurements, with one cluster for each hidden state, and without the
# diagram. The clusters are merged from the components of a normal mixture, or are the states of a
# fit.

# A clustering has one cluster for each state, with `pairs` and `records` as in `new_mixture()`,
# and these:
#
# levels       Numbers that are in the order of the clusters' means for the first outcome.
# mixture      That whose components were merged, or NULL if the clusters are the states of a fit.
# shares       The rows that each component of that mixture, or each state, gives to each cluster.
# information  How much a row's cluster says of the next row's: see `mutual_information()`.
# ends         Added once it is made: see `end_pairs()`.
new_clustering <- function(levels, pairs, records, mixture, shares, information = NULL) {
  list(
    levels = levels,
    pairs = pairs,
    records = records,
    mixture = mixture,
    shares = shares,
    information = information
  )
}

# Merges a mixture's components into `count` clusters, agglomeratively. A state whose measurements
# are not normal takes several components, between which its subjects move at random. So each step
# merges the two whose difference says least of the rows before and after: it keeps the most mutual
# information in the pairs.
merge_components <- function(mixture, count, shards) {
  seen <- sum_shards(shards, apparent_pairs, mixture)
  collapsed <- function(members, pairs = seen) {
    nodes <- c(members, max(members) + seq_len(nrow(pairs) - length(members)))
    unname(t(rowsum(t(rowsum(pairs, nodes)), nodes)))
  }
  members <- seq_len(nrow(mixture$means))
  while (max(members) > count) {
    trials <- utils::combn(max(members), 2, simplify = FALSE, function(two) {
      joined <- replace(members, members == two[2], two[1])
      match(joined, unique(joined))
    })
    members <- trials[[which.max(vapply(lapply(trials, collapsed), mutual_information, 1))]]
  }
  sizes <- colSums(mixture$pairs)[seq_along(members)] + 1
  new_clustering(
    c(rowsum(sizes * mixture$means[, 1], members) / rowsum(sizes, members)),
    collapsed(members, mixture$pairs),
    rowsum(mixture$records, members),
    mixture,
    sizes * outer(members, seq_len(count), `==`),
    mutual_information(collapsed(members))
  )
}

# The counts of pairs if each row is judged by its own measurements. The expected counts would make
# too much of a difference between components that overlap.
apparent_pairs <- function(shard, mixture) {
  sample <- shard$sample
  densities <- component_densities(mixture, sample$outcomes)$densities
  chances <- densities *
    rep(colSums(mixture$pairs)[seq_len(ncol(densities))] + 1, each = nrow(densities))
  nodes <- cbind(chances / rowSums(chances) * sample$is_measured, sample$nodes)
  crossprod(nodes[sample$before, , drop = FALSE], nodes[sample$after, , drop = FALSE])
}

# The log-likelihood that a table of counts gains over independence of its rows and columns.
mutual_information <- function(pairs) {
  entropy <- function(counts) -sum(counts * log(counts / max(sum(pairs), 1) + tiny_chance))
  entropy(rowSums(pairs)) + entropy(colSums(pairs)) - entropy(pairs)
}

# The clustering whose clusters are the states of a fit, with its own distributions, wherever it has
# put them in the diagram.
fitted_clustering <- function(model, shards, coefficients) {
  means <- sum_shards(shards, keep_state_chances, without_rows(model), coefficients)
  nodes <- length(means) + length(model$process$states) + 1
  sums <- list(pairs = diag(nodes) + 1)
  for (step in seq_len(em_rule$finish)) {
    sums <- sum_shards(shards, fitted_pairs, sums$pairs)
  }
  sizes <- colSums(sums$pairs)[seq_along(means)] + 1
  new_clustering(means, sums$pairs, sums$records, NULL, diag(sizes, length(sizes)))
}

keep_state_chances <- function(shard, model, coefficients) {
  measured <- which(shard$history$measured)
  states <- state_chances(model, shard$history, measured, coefficients)
  shard$chances <- matrix(1, length(shard$history$row), length(states$means))
  shard$chances[measured, ] <- states$chances
  states$means
}

fitted_pairs <- function(shard, pairs) {
  densities <- rbind(shard$chances[shard$sample$rows, , drop = FALSE], 1)
  count_pairs(shard$sample, densities, pairs)[c("pairs", "records")]
}

# The `chances` of each measurable state at some `rows`, from their measurements alone; and for
# each, the sum over those rows of the `means` of the first outcome.
state_chances <- function(model, history, rows, coefficients) {
  chances <- matrix(1, length(rows), length(model$process$measurable))
  if (length(rows) == 0) {
    return(list(chances = chances, means = colSums(chances)))
  }
  parameters <- outcome_parameters(model, take_rows(history$frame, rows), coefficients)
  for (number in seq_along(parameters)) {
    density <- family_of(model$process$outcomes[[number]])$density
    seen <- lapply(measurements_of(history, number), `[`, rows)
    densities <- vapply(parameters[[number]], FUN.VALUE = chances[, 1], function(state) {
      # Under some links a mean can be impossible, on a row that is not in that state.
      suppressWarnings(density(seen$values, state$mu, state$scales, seen$trials))
    })
    densities <- matrix(replace(densities, !is.finite(densities), 0) + tiny_chance, length(rows))
    chances <- chances * (densities / rowSums(densities)) + tiny_chance
    chances <- chances / rowSums(chances)
  }
  list(chances = chances, means = vapply(parameters[[1]], function(state) sum(state$mu), 1))
}

# The posterior chance of each cluster of a `clustering`, on some of a shard's `rows`.
cluster_chances <- function(clustering, shard, rows) {
  densities <- if (is.null(clustering$mixture)) {
    shard$chances[rows, , drop = FALSE]
  } else {
    component_densities(clustering$mixture, outcome_rows(shard$outcomes, rows))$densities
  }
  chances <- densities %*% clustering$shares
  chances / rowSums(chances)
}

# The counts of subjects by the clusters of their first and last measurements. Measurements that
# creep from one cluster to another show no move in any pair of consecutive rows, but they do here.
end_pairs <- function(shard, clustering) {
  ends <- measured_ends(shard$history)
  crossprod(
    cluster_chances(clustering, shard, ends$first),
    cluster_chances(clustering, shard, ends$last)
  )
}

measured_ends <- function(history) {
  rows <- which(history$measured)
  subject <- history$subject[rows]
  list(first = rows[!duplicated(subject)], last = rows[!duplicated(subject, fromLast = TRUE)])
}
