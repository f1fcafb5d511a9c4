# Clusters the rows by their measurements, with one cluster for each hidden state, and without the
# diagram.
#
# The clusters come from a normal mixture for the outcomes: see `linked_outcome()`. It is fitted by
# EM to pairs of consecutive rows, which is a pairwise likelihood for a hidden Markov model in which
# any move is allowed. So it also counts the moves between components, free of the false moves that
# classifying each row to its nearest component would add.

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

# A clustering has one cluster for each state, with `pairs` and `records` as above, and these:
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

# The effort of EM, which is small as starts need only be rough: about how many `rows` it reads, and
# the least from each `shard`; the steps that it takes to `compare` splits, and those that `finish`
# the best.
em_rule <- list(rows = 2000, shard = 200, compare = 6, finish = 12)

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

# Keeps a shard's `outcomes` and its `sample` of pairs. Returns the `squares` X'X of each outcome's
# covariates in the sample, and the `time` that all pairs span, with their `count`.
prepare_clustering <- function(shard, model) {
  history <- shard$history
  states <- seq_along(model$process$states)
  shard$outcomes <- lapply(seq_along(model$process$outcomes), linked_outcome, model, shard)
  told <- which(history$measured | history$recorded %in% states)
  # A first row is paired with the time before entry, which is row 0.
  before <- ifelse(duplicated(history$subject[told]), previous(told), 0L)
  count <- em_rule$rows * length(history$row) / model$totals$rows
  # Unlike a systematic sample, these shares cannot fall in step with a schedule of visits.
  kept <- which(golden_shares(seq_along(told)) * length(told) < max(count, em_rule$shard))
  rows <- unique(c(told[kept], before[kept][before[kept] > 0]))
  padded <- function(values) c(values[rows], 0)
  is_measured <- padded(history$measured)
  records <- outer(padded(history$recorded), seq_along(history$sets), `==`) + 0
  shard$sample <- list(
    rows = rows,
    before = match(before[kept], c(rows, 0)),
    after = seq_along(kept),
    is_measured = is_measured,
    records = records,
    nodes = cbind(records[, states, drop = FALSE] * !is_measured, c(rows, 0) == 0),
    outcomes = outcome_rows(shard$outcomes, c(rows, NA))
  )
  list(
    squares = lapply(shard$outcomes, function(outcome) {
      crossprod(outcome$design[told[kept], , drop = FALSE])
    }),
    time = sum(history$time[told[before > 0]] - history$time[before]),
    count = sum(before > 0)
  )
}

# The `outcomes` on some `rows`. Nothing is seen on a row that is NA.
outcome_rows <- function(outcomes, rows) {
  lapply(outcomes, function(outcome) {
    fields <- c("is_seen", "values", "rounding")
    outcome[fields] <- lapply(outcome[fields], function(values) {
      replace(values[rows], is.na(rows), 0)
    })
    outcome$design <- outcome$design[rows, , drop = FALSE]
    outcome$design[is.na(rows), ] <- 0
    outcome
  })
}

# One outcome on each row: whether it `is_seen`; its standardised linked `values`, less any offset;
# and the `design` of its covariates. A value that is repeated has been rounded, and stands for any
# up to the next, so it has a variance of `rounding`. All are 0 where it is not seen.
#
# Counts and gamma variables are taken as logarithms whatever their link. Where it `is_log`, the
# mixture is for the cube root, which is much nearer to normal (Wilson and Hilferty's
# transformation).
linked_outcome <- function(number, model, shard) {
  outcome <- model$process$outcomes[[number]]
  is_skewed <- outcome$family %in% c("poisson", "nb", "Gamma")
  if (is_skewed && outcome$link != "log") {
    centre <- stats::make.link(outcome$link)$linkinv(outcome$spread$centres[1])
    outcome[c("link", "spread")] <- list("log", list(centres = log(centre), unit = 1))
  }
  linked <- linked_values(outcome, measurements_of(shard$history, number))
  linked <- (linked - outcome$spread$centres[1]) / outcome$spread$unit
  is_seen <- !is.na(linked)
  block <- Find(
    function(predictor) identical(predictor$outcome, number),
    model$layout$predictors
  )$block
  columns <- model$blocks[[block]]$columns
  matrix <- shard$matrices[[block]]
  is_offset <- columns$kind == "offset" & outcome$link == model$process$outcomes[[number]]$link
  offset <- rowSums(matrix[, is_offset, drop = FALSE]) / outcome$spread$unit
  is_covariate <- columns$kind != "offset" & columns$name != "(Intercept)"
  wanted <- intersect(which(is_covariate), dense_columns(model$blocks[[block]]))
  design <- matrix %*% model$coordinates$whiteners[[block]][, wanted, drop = FALSE]
  design[!is_seen, ] <- 0
  distinct <- sort(unique(linked))
  steps <- pmin(c(Inf, diff(distinct)), c(diff(distinct), Inf))[match(linked, distinct)]
  is_rounded <- is_seen & is.finite(steps) & linked %in% linked[duplicated(linked)]
  list(
    is_log = outcome$link == "log",
    is_seen = as.numeric(is_seen),
    values = ifelse(is_seen, linked - offset, 0),
    design = design,
    rounding = ifelse(is_rounded, steps^2 / 12, 0)
  )
}
