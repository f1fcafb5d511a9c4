# Finds groups of rows with similar measurements, one for each hidden state, without the diagram.
#
# The groups come from a normal mixture for the outcomes: see `linked_outcome()`. It is fitted by EM
# to pairs of consecutive rows, which is a pairwise likelihood for a hidden Markov model in which
# any move is allowed. So it also counts the moves between groups, free of the false moves that
# sorting each row into its nearest group would add.

# A mixture has these:
#
# means, variances  A row for each group, and a column for each outcome.
# slopes            For each outcome, the effects of its covariates, which all groups share.
# pairs             The expected numbers of pairs of rows, from each node to each. The nodes are the
#                   groups, then the states, for rows that record one and have no measurement, and
#                   last the time before entry.
# records           The expected number of each group's rows with each state or censoring code.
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

# A grouping has one group for each state, with `pairs` and `records` as above, and these:
#
# levels       Numbers that are in the order of the groups' means for the first outcome.
# mixture      That from which it was joined, or NULL if its groups are the states of a fit.
# shares       The rows that each group of that mixture, or each state, gives to each of these.
# information  How much a row's group says of the next row's: see `mutual_information()`.
# ends         Added once it is made: see `end_pairs()`.
new_grouping <- function(levels, pairs, records, mixture, shares, information = NULL) {
  list(
    levels = levels,
    pairs = pairs,
    records = records,
    mixture = mixture,
    shares = shares,
    information = information
  )
}

# Starts need only be rough, so EM reads about so many `rows`, and at least so many of each `shard`.
# It takes so many steps to `compare` splits, and so many more to `finish` the best.
grouping_rule <- list(rows = 2000, shard = 200, compare = 6, finish = 12)

# One group of all the rows. With the `inverses` of X'X for each outcome, covariates are allowed
# for.
one_group <- function(model, shards, inverses) {
  slopes <- lapply(inverses, function(inverse) numeric(nrow(inverse)))
  ones <- matrix(1, 1, length(inverses))
  whole <- new_mixture(ones, ones, slopes, diag(0, length(model$process$states) + 2) + 1)
  improved_groups(list(whole), shards, inverses, grouping_rule$compare / 2)[[1]]
}

# A list of the mixtures with one group more than `groups`, then two more, and so on to the `count`.
# Each is the best that comes from splitting a group of the one before.
grown_groups <- function(groups, count, shards, inverses) {
  grow <- function(groups, size) {
    splits <- expand.grid(group = seq_len(size - 1), outcome = seq_along(inverses))
    trials <- Map(split_group, list(groups), splits$group, splits$outcome)
    if (length(trials) > 1) {
      trials <- improved_groups(trials, shards, inverses, grouping_rule$compare)
    }
    improved_groups(trials[1], shards, inverses, grouping_rule$finish)[[1]]
  }
  grown <- list(groups)
  for (size in seq_len(count)[-seq_len(nrow(groups$means))]) {
    grown <- c(grown, list(grow(grown[[length(grown)]], size)))
  }
  grown
}

# The `trials` after so many `steps` of EM, from the likeliest on.
improved_groups <- function(trials, shards, inverses, steps) {
  for (step in seq_len(steps)) {
    trials <- Map(updated_groups, trials, sum_shards(shards, group_sums, trials), list(inverses))
  }
  trials[order(-vapply(trials, `[[`, 1, "value"))]
}

# Joins groups until there are only `count`. A state whose measurements are not normal takes several
# groups, between which its subjects move at random. So each step joins the two whose difference
# says least of the rows before and after: it keeps the most mutual information in the pairs.
joined_groups <- function(groups, count, shards) {
  seen <- sum_shards(shards, apparent_pairs, groups)
  collapsed <- function(members, pairs = seen) {
    nodes <- c(members, max(members) + seq_len(nrow(pairs) - length(members)))
    unname(t(rowsum(t(rowsum(pairs, nodes)), nodes)))
  }
  members <- seq_len(nrow(groups$means))
  while (max(members) > count) {
    trials <- utils::combn(max(members), 2, simplify = FALSE, function(two) {
      joined <- replace(members, members == two[2], two[1])
      match(joined, unique(joined))
    })
    members <- trials[[which.max(vapply(lapply(trials, collapsed), mutual_information, 1))]]
  }
  sizes <- colSums(groups$pairs)[seq_along(members)] + 1
  new_grouping(
    c(rowsum(sizes * groups$means[, 1], members) / rowsum(sizes, members)),
    collapsed(members, groups$pairs),
    rowsum(groups$records, members),
    groups,
    sizes * outer(members, seq_len(count), `==`),
    mutual_information(collapsed(members))
  )
}

# The counts of pairs if each row is judged by its own measurements. The expected counts would make
# too much of a difference between groups that overlap.
apparent_pairs <- function(shard, groups) {
  sample <- shard$sample
  densities <- group_densities(groups, sample$outcomes)$densities
  chances <- densities *
    rep(colSums(groups$pairs)[seq_len(ncol(densities))] + 1, each = nrow(densities))
  nodes <- cbind(chances / rowSums(chances) * sample$is_measured, sample$nodes)
  crossprod(nodes[sample$before, , drop = FALSE], nodes[sample$after, , drop = FALSE])
}

# The log-likelihood that a table of counts gains over independence of its rows and columns.
mutual_information <- function(pairs) {
  entropy <- function(counts) -sum(counts * log(counts / max(sum(pairs), 1) + tiny_chance))
  entropy(rowSums(pairs)) + entropy(colSums(pairs)) - entropy(pairs)
}

# The two groups have the moments of the halves of a normal distribution, and subjects tend to stay
# in their own.
split_group <- function(groups, group, outcome) {
  copies <- sort(c(seq_len(nrow(groups$pairs)), group))
  own <- copies[copies <= nrow(groups$means)]
  halves <- group + 0:1
  means <- groups$means[own, , drop = FALSE]
  variances <- groups$variances[own, , drop = FALSE]
  means[halves, outcome] <- means[halves, outcome] +
    c(-1, 1) * sqrt(2 / pi * variances[halves, outcome])
  variances[halves, outcome] <- variances[halves, outcome] * (1 - 2 / pi)
  pairs <- groups$pairs[copies, copies] / tcrossprod(1 + (copies == group))
  pairs[halves, halves] <- pairs[halves, halves] * (0.5 + diag(2))
  new_mixture(means, variances, groups$slopes, pairs)
}

# The M step. Each group is given one more row, at its own mean and with the variance within groups,
# so that none can vanish or collapse. Where the `inverses` of X'X are zero, the slopes stay put.
updated_groups <- function(groups, sums, inverses) {
  counts <- sums$counts + 1
  shifts <- sums$residuals / counts
  squares <- sums$squares - shifts * sums$residuals
  within <- rep(colSums(squares) / colSums(counts), each = nrow(counts))
  slopes <- groups$slopes
  for (j in seq_along(inverses)) {
    slopes[[j]] <- slopes[[j]] + drop(inverses[[j]] %*% sums$products[[j]] %*% c(1, -shifts[, j]))
  }
  variances <- (squares + within) / counts + negligible[["half"]]
  new_mixture(groups$means + shifts, variances, slopes, sums$pairs, sums$records, sums$value)
}

# The E step: for each of the `trials`, sums over a shard's sample of pairs.
group_sums <- function(shard, trials) {
  sample <- shard$sample
  lapply(trials, function(groups) {
    found <- group_densities(groups, sample$outcomes)
    sums <- count_pairs(sample, found$densities, groups$pairs)
    weights <- sums$weights
    by_outcome <- function(terms) {
      do.call(cbind, lapply(terms, function(own) colSums(weights * own)))
    }
    list(
      value = sum(sums$value, found$logs[sample$before], found$logs[sample$after]),
      pairs = sums$pairs,
      records = sums$records,
      counts = by_outcome(lapply(sample$outcomes, `[[`, "is_seen")),
      residuals = by_outcome(found$gaps),
      squares = by_outcome(found$squares),
      products = lapply(seq_along(found$gaps), function(j) {
        slope_products(sample$outcomes[[j]], found$gaps[[j]], weights, groups, j)
      })
    )
  })
}

# For least squares in the slopes of outcome `j`: the design's products with the gaps and the
# groups.
slope_products <- function(outcome, gaps, weights, groups, j) {
  if (outcome$is_log) {
    # Covariates act on the logarithm, in which a gap in the cube root is 3 / mean times as large.
    sizes <- pmax(groups$means[, j], sqrt(groups$variances[, j]))
    weights <- weights * rep(3 / sizes, each = nrow(weights))
  }
  crossprod(outcome$design, cbind(rowSums(weights * gaps), weights))
}

# Given the `densities` of a sample's rows in each group, and earlier counts of `pairs`: the
# expected `pairs` and `records`, the log-likelihood (`value`), and the `weights` of each row in
# each group.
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

# The states of a fit as groups, with its own distributions, wherever it has put them in the
# diagram.
fitted_groups <- function(model, shards, coefficients) {
  means <- sum_shards(shards, keep_state_chances, without_rows(model), coefficients)
  nodes <- length(means) + length(model$process$states) + 1
  sums <- list(pairs = diag(nodes) + 1)
  for (step in seq_len(grouping_rule$finish)) {
    sums <- sum_shards(shards, fitted_pairs, sums$pairs)
  }
  sizes <- colSums(sums$pairs)[seq_along(means)] + 1
  new_grouping(means, sums$pairs, sums$records, NULL, diag(sizes, length(sizes)))
}

keep_state_chances <- function(shard, model, coefficients) {
  measured <- which(shard$history$measured)
  found <- state_chances(model, shard$history, measured, coefficients)
  shard$chances <- matrix(1, length(shard$history$row), length(found$means))
  shard$chances[measured, ] <- found$chances
  found$means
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
    own <- vapply(parameters[[number]], FUN.VALUE = chances[, 1], function(state) {
      # Under some links a mean can be impossible, on a row that is not in that state.
      suppressWarnings(density(seen$values, state$mu, state$scales, seen$trials))
    })
    own <- matrix(replace(own, !is.finite(own), 0) + tiny_chance, length(rows))
    chances <- chances * (own / rowSums(own)) + tiny_chance
    chances <- chances / rowSums(chances)
  }
  list(chances = chances, means = vapply(parameters[[1]], function(state) sum(state$mu), 1))
}

# The chance of each group of a grouping on some of a shard's `rows`.
group_chances <- function(groups, shard, rows) {
  densities <- if (is.null(groups$mixture)) {
    shard$chances[rows, , drop = FALSE]
  } else {
    group_densities(groups$mixture, outcome_rows(shard$outcomes, rows))$densities
  }
  chances <- densities %*% groups$shares
  chances / rowSums(chances)
}

# The counts of subjects by the groups of their first and last measurements. Measurements that creep
# from one group to another show no move in any pair of consecutive rows, but they do here.
end_pairs <- function(shard, groups) {
  ends <- measured_ends(shard$history)
  crossprod(group_chances(groups, shard, ends$first), group_chances(groups, shard, ends$last))
}

measured_ends <- function(history) {
  rows <- which(history$measured)
  subject <- history$subject[rows]
  list(first = rows[!duplicated(subject)], last = rows[!duplicated(subject, fromLast = TRUE)])
}

# For each row and group: the `densities`, as shares of the row's largest, whose `logs` are given
# too; and for each outcome the `gaps` from the group's mean, or 0 where it was not measured, and
# their expected `squares`.
group_densities <- function(groups, outcomes) {
  logs <- 0
  gaps <- squares <- list()
  for (j in seq_along(outcomes)) {
    own <- outcomes[[j]]
    values <- own$values - drop(own$design %*% groups$slopes[[j]])
    rounding <- own$rounding
    if (own$is_log) {
      # The Jacobian, by which mixtures with other slopes can be compared.
      logs <- logs + values / 3
      values <- exp(values / 3) * own$is_seen
      rounding <- rounding * (values / 3)^2
    }
    gaps[[j]] <- values - outer(own$is_seen, groups$means[, j])
    squares[[j]] <- gaps[[j]]^2 + rounding
    variances <- groups$variances[, j]
    logs <- logs -
      squares[[j]] / rep(2 * variances, each = length(values)) -
      outer(own$is_seen, log(variances) / 2)
  }
  largest <- logs[cbind(seq_len(nrow(logs)), max.col(logs, "first"))]
  list(densities = exp(logs - largest), logs = largest, gaps = gaps, squares = squares)
}

# Keeps a shard's `outcomes` and its `sample` of pairs. Returns the `squares` X'X of each outcome's
# covariates in the sample, and the `time` that all pairs span, with their `count`.
prepare_groups <- function(shard, model) {
  history <- shard$history
  states <- seq_along(model$process$states)
  shard$outcomes <- lapply(seq_along(model$process$outcomes), linked_outcome, model, shard)
  told <- which(history$measured | history$recorded %in% states)
  # A first row is paired with the time before entry, which is row 0.
  before <- ifelse(duplicated(history$subject[told]), previous(told), 0L)
  count <- grouping_rule$rows * length(history$row) / model$totals$rows
  # Unlike every so many, these shares cannot fall in step with a schedule of visits.
  kept <- which(golden_shares(seq_along(told)) * length(told) < max(count, grouping_rule$shard))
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
    squares = lapply(shard$outcomes, function(own) {
      crossprod(own$design[told[kept], , drop = FALSE])
    }),
    time = sum(history$time[told[before > 0]] - history$time[before]),
    count = sum(before > 0)
  )
}

# The `outcomes` on some `rows`. Nothing is seen on a row that is NA.
outcome_rows <- function(outcomes, rows) {
  lapply(outcomes, function(own) {
    fields <- c("is_seen", "values", "rounding")
    own[fields] <- lapply(own[fields], function(values) replace(values[rows], is.na(rows), 0))
    own$design <- own$design[rows, , drop = FALSE]
    own$design[is.na(rows), ] <- 0
    own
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
  block <- Find(function(own) identical(own$outcome, number), model$layout$predictors)$block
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
