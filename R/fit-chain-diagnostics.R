# Whether a sample from the posterior can be trusted (Vehtari and others, 2021).

# The limits beyond which a sample is poor. With a thousand draws of dozens of coefficients, chance
# alone takes some R-hat past the usual 1.01.
poor_chains <- c(rhat = 1.05, ess = 100, divergent = 0.01)

# draws        A row for each, chain after chain, and a column for each coefficient.
# divergences  Over all the `chains`, after their warm-up.
# diagnostics  A row for each coefficient.
new_posterior <- function(draws, chains, divergences) {
  diagnostics <- apply(draws, 2, function(values) chain_diagnostics(matrix(values, ncol = chains)))
  list(
    draws = draws,
    chains = chains,
    divergences = sum(divergences),
    diagnostics = data.frame(term = colnames(draws), t(diagnostics), row.names = NULL)
  )
}

# The rank-normalised split R-hat, and the bulk and tail effective sample sizes. `draws` has a
# column for each chain.
chain_diagnostics <- function(draws) {
  half <- seq_len(nrow(draws) %/% 2)
  tails <- stats::quantile(draws, c(0.05, 0.95), names = FALSE)
  centre <- stats::median(draws)
  draws <- cbind(draws[half, , drop = FALSE], draws[nrow(draws) - rev(half) + 1, , drop = FALSE])
  scores <- function(values) {
    array(stats::qnorm((rank(values) - 3 / 8) / (length(values) + 1 / 4)), dim(values))
  }
  bulk <- mixing(scores(draws))
  c(
    rhat = max(bulk[["rhat"]], mixing(scores(abs(draws - centre)))[["rhat"]]),
    ess.bulk = bulk[["ess"]],
    ess.tail = min(vapply(tails, function(tail) mixing(1 * (draws <= tail))[["ess"]], 1))
  )
}

# R-hat and the effective size, from chains in columns. Chains that never moved have neither.
mixing <- function(draws) {
  count <- nrow(draws)
  means <- colMeans(draws)
  spectra <- Mod(stats::mvfft(rbind(draws - rep(means, each = count), 0 * draws)))^2
  covariances <- Re(stats::fft(rowMeans(spectra), inverse = TRUE))[seq_len(count)] / (2 * count^2)
  within <- covariances[1] * count / (count - 1)
  total <- covariances[1] + stats::var(means)
  if (!isTRUE(total > 0)) {
    return(c(rhat = Inf, ess = 0))
  }
  correlations <- c(1, 1 - (within - covariances[-1]) / total)
  # Geyer's initial monotone sequence: sums of pairs, for as long as they are positive, and made to
  # fall.
  pairs <- colSums(matrix(correlations[seq_len(count %/% 2 * 2)], 2))
  kept <- seq_len(match(TRUE, pairs <= 0, length(pairs)) - 1)
  time <- 2 * sum(cummin(pairs[kept])) - 1 + max(correlations[2 * length(kept) + 1], 0)
  c(rhat = sqrt(total / within), ess = length(draws) / max(time, 1 / log10(length(draws))))
}

least_effective <- function(posterior) min(posterior$diagnostics[c("ess.bulk", "ess.tail")])

describe_posterior <- function(posterior) {
  sprintf(
    "Exact posterior: %s in %s, R-hat at most %.3f, effective size at least %.0f, %s.",
    counted(nrow(posterior$draws), "draw"),
    counted(posterior$chains, "chain"),
    max(posterior$diagnostics$rhat),
    least_effective(posterior),
    counted(posterior$divergences, "divergence")
  )
}

held_spreads <- paste(
  "The draws hold the spreads of borrowed effects at their estimates, so limits from them are too",
  "narrow. Those of the fit without draws allow for that uncertainty."
)

# What is wrong and what to do, or NULL.
poor_sample <- function(posterior) {
  if (is.null(posterior)) {
    return(NULL)
  }
  faults <- c(
    if (max(posterior$diagnostics$rhat) > poor_chains[["rhat"]]) {
      "The posterior's chains disagree: raise `n`, and if that fails, simplify the model."
    } else if (least_effective(posterior) < poor_chains[["ess"]]) {
      "The posterior's draws are too few for its intervals: raise `n`."
    },
    if (posterior$divergences > poor_chains[["divergent"]] * nrow(posterior$draws)) {
      "Many trajectories diverged, so the posterior's tails may be missed: raise `acceptance`."
    }
  )
  if (length(faults) > 0) paste(faults, collapse = " ")
}
