# A normal mixture for the outcomes, as `linked_outcome()` gives them.
#
# It is fitted by EM to pairs of consecutive rows, which is a pairwise likelihood for a hidden
# Markov model in which any move is allowed. So it also counts the moves between components, free of
# the false moves that classifying each row to its nearest component would add.

# A mixture has these:
#
# means, variances  A row for each component, and a column for each outcome.
# slopes            For each outcome, the effects of its covariates, which all components share.
# pairs             The expected numbers of pairs of rows, from each node to each. The nodes are the
#                   components, then the states, for rows that record one and have no measurement,
#                   and last the time before entry.
# records           The expected number of each component's rows with each state or censoring code.
# value             The log-likelihood of the pairs.
new_mixture <- function(means, variances, slopes, pairs, records = NULL, value = -Inf) {
  list(
    means = means,
    variances = variances,
    slopes = slopes,
    pairs = pairs,
    records = records,
    value = value
  )
}

# The mixture with a single component. With the `inverses` of X'X for each outcome, covariates are
# allowed for.
one_component <- function(model, shards, inverses) {
  slopes <- lapply(inverses, function(inverse) numeric(nrow(inverse)))
  ones <- matrix(1, 1, length(inverses))
  whole <- new_mixture(ones, ones, slopes, diag(0, length(model$process$states) + 2) + 1)
  run_em(list(whole), shards, inverses, em_rule$compare / 2)[[1]]
}

# A list of the `mixture`, then one with a component more, and so on to the `count`. Each is the
# best that comes from splitting a component of the one before.
grown_mixtures <- function(mixture, count, shards, inverses) {
  grow <- function(mixture, size) {
    splits <- expand.grid(group = seq_len(size - 1), outcome = seq_along(inverses))
    trials <- Map(split_component, list(mixture), splits$group, splits$outcome)
    if (length(trials) > 1) {
      trials <- run_em(trials, shards, inverses, em_rule$compare)
    }
    run_em(trials[1], shards, inverses, em_rule$finish)[[1]]
  }
  grown <- list(mixture)
  for (size in seq_len(count)[-seq_len(nrow(mixture$means))]) {
    grown <- c(grown, list(grow(grown[[length(grown)]], size)))
  }
  grown
}

# Takes some `steps` of EM from each of the `trials`, which are mixtures. Returns them with the
# likeliest first.
run_em <- function(trials, shards, inverses, steps) {
  for (step in seq_len(steps)) {
    trials <- Map(m_step, trials, sum_shards(shards, e_step, trials), list(inverses))
  }
  trials[order(-vapply(trials, `[[`, 1, "value"))]
}

# Splits one `component` of a mixture along an `outcome`. The two parts have the moments of the
# halves of a normal distribution, and subjects tend to stay in their own.
split_component <- function(mixture, component, outcome) {
  copies <- sort(c(seq_len(nrow(mixture$pairs)), component))
  components <- copies[copies <= nrow(mixture$means)]
  halves <- component + 0:1
  means <- mixture$means[components, , drop = FALSE]
  variances <- mixture$variances[components, , drop = FALSE]
  means[halves, outcome] <- means[halves, outcome] +
    c(-1, 1) * sqrt(2 / pi * variances[halves, outcome])
  variances[halves, outcome] <- variances[halves, outcome] * (1 - 2 / pi)
  pairs <- mixture$pairs[copies, copies] / tcrossprod(1 + (copies == component))
  pairs[halves, halves] <- pairs[halves, halves] * (0.5 + diag(2))
  new_mixture(means, variances, mixture$slopes, pairs)
}

# The M step of EM. Each component is given one more row, at its own mean and with the variance
# within components, so that none can vanish or collapse. Where the `inverses` of X'X are zero, the
# slopes stay put.
m_step <- function(mixture, sums, inverses) {
  counts <- sums$counts + 1
  shifts <- sums$residuals / counts
  squares <- sums$squares - shifts * sums$residuals
  within <- rep(colSums(squares) / colSums(counts), each = nrow(counts))
  slopes <- mixture$slopes
  for (j in seq_along(inverses)) {
    slopes[[j]] <- slopes[[j]] + drop(inverses[[j]] %*% sums$products[[j]] %*% c(1, -shifts[, j]))
  }
  variances <- (squares + within) / counts + negligible[["half"]]
  new_mixture(mixture$means + shifts, variances, slopes, sums$pairs, sums$records, sums$value)
}

# The E step of EM: for each of the `trials`, the expected sufficient statistics of a shard's sample
# of pairs.
e_step <- function(shard, trials) {
  sample <- shard$sample
  lapply(trials, function(mixture) {
    evaluated <- component_densities(mixture, sample$outcomes)
    sums <- count_pairs(sample, evaluated$densities, mixture$pairs)
    weights <- sums$weights
    by_outcome <- function(terms) {
      do.call(cbind, lapply(terms, function(term) colSums(weights * term)))
    }
    list(
      value = sum(sums$value, evaluated$logs[sample$before], evaluated$logs[sample$after]),
      pairs = sums$pairs,
      records = sums$records,
      counts = by_outcome(lapply(sample$outcomes, `[[`, "is_seen")),
      residuals = by_outcome(evaluated$gaps),
      squares = by_outcome(evaluated$squares),
      products = lapply(seq_along(evaluated$gaps), function(j) {
        slope_products(sample$outcomes[[j]], evaluated$gaps[[j]], weights, mixture, j)
      })
    )
  })
}

# The design's products with the residuals (`gaps`) and the components' weights, for least squares
# in the slopes of outcome `j`.
slope_products <- function(outcome, gaps, weights, mixture, j) {
  if (outcome$is_log) {
    # Covariates act on the logarithm, in which a gap in the cube root is 3 / mean times as large.
    sizes <- pmax(mixture$means[, j], sqrt(mixture$variances[, j]))
    weights <- weights * rep(3 / sizes, each = nrow(weights))
  }
  crossprod(outcome$design, cbind(rowSums(weights * gaps), weights))
}

# Given the `densities` of a sample's rows in each component, and earlier counts of `pairs`: the
# expected `pairs` and `records`, the log-likelihood (`value`), and the `weights` of each row in
# each component.
count_pairs <- function(sample, densities, pairs) {
  nodes <- cbind(densities * sample$is_measured, sample$nodes)
  before <- nodes[sample$before, , drop = FALSE]
  after <- nodes[sample$after, , drop = FALSE]
  joint <- proportions(pairs + negligible[["half"]])
  chances <- before %*% joint * after
  totals <- rowSums(chances)
  weights <- 0 * densities
  weights[sample$after, ] <- chances[, seq_len(ncol(densities))] / totals
  list(
    pairs = joint * crossprod(before / totals, after),
    records = crossprod(weights, sample$records),
    value = sum(log(totals)),
    weights = weights
  )
}

# Evaluates a mixture for each row and component. Returns the `densities`, as shares of the row's
# largest, whose `logs` are given too; and for each outcome the `gaps` from the component's mean, or
# 0 where it was not measured, and their expected `squares`.
component_densities <- function(mixture, outcomes) {
  logs <- 0
  gaps <- squares <- list()
  for (j in seq_along(outcomes)) {
    outcome <- outcomes[[j]]
    values <- outcome$values - drop(outcome$design %*% mixture$slopes[[j]])
    rounding <- outcome$rounding
    if (outcome$is_log) {
      # The Jacobian, by which mixtures with other slopes can be compared.
      logs <- logs + values / 3
      values <- exp(values / 3) * outcome$is_seen
      rounding <- rounding * (values / 3)^2
    }
    gaps[[j]] <- values - outer(outcome$is_seen, mixture$means[, j])
    squares[[j]] <- gaps[[j]]^2 + rounding
    variances <- mixture$variances[, j]
    logs <- logs -
      squares[[j]] / rep(2 * variances, each = length(values)) -
      outer(outcome$is_seen, log(variances) / 2)
  }
  largest <- logs[cbind(seq_len(nrow(logs)), max.col(logs, "first"))]
  list(densities = exp(logs - largest), logs = largest, gaps = gaps, squares = squares)
}
