# Survival since the first row: Kaplan and Meier's, and what a fit expects. Each shard is a stratum.

# With no common origin, survival is compared at `count` times since entry, up to the time by which
# this `share` of the subjects have left.
default_waits <- list(count = 11, share = 0.95)

# The times since entry at which survival is compared. There are none unless every absorption is
# timed.
survival_waits <- function(model, shards, times, origin) {
  counts <- sum_shards(shards, count_absorbed, model$process)
  if (counts[["timed"]] == 0 || counts[["untimed"]] > 0) {
    return(numeric())
  }
  if (!is.null(origin)) {
    return(times[times >= origin] - origin)
  }
  lengths <- pooled_values(shards, pick_follow_up, model$process)$values
  seq(0, stats::quantile(lengths, default_waits$share), length.out = default_waits$count)
}

count_absorbed <- function(shard, process) {
  followed <- follow_up(shard$history, process)
  is_untimed <- shard$history$scheme[followed$last[followed$absorbed]] == schemes[["panel"]]
  c(timed = sum(!is_untimed), untimed = sum(is_untimed))
}

pick_follow_up <- function(shard, process) {
  lengths <- follow_up(shard$history, process)$length
  list(values = lengths, subject = seq_along(lengths))
}

# The sums for each wait in each group, from the chances of being `alive` by wait and subject.
# `weight` is the group's weight, and `known` is the same while it has a Kaplan-Meier curve and zero
# afterwards. The expected and Kaplan-Meier survival are multiplied by those, and Greenwood's
# `variance` by the square.
survival_sums <- function(shard, followed, alive, waits) {
  names <- c("weight", "known", "expected", "known_expected", "survival", "variance")
  sums <- lapply(split(seq_along(followed$group), followed$group), function(members) {
    if (length(members) < least_summarised(shard)) {
      return(matrix(0, length(waits), length(names)))
    }
    weights <- followed$weight[members]
    # Greenwood's formula takes the effective number of subjects.
    effective <- weights * sum(weights) / sum(weights^2)
    curve <- product_limit(followed$length[members], followed$absorbed[members], effective)
    end <- max(curve$lengths)
    places <- findInterval(waits + same_time * end, curve$lengths) + 1
    survival <- curve$survival[places]
    known <- sum(weights) * (waits <= end | survival == 0)
    expected <- drop(alive[, members, drop = FALSE] %*% proportions(weights))
    variance <- ifelse(survival > 0, curve$variance[places] * (known * survival)^2, 0)
    sizes <- cbind(rep(sum(weights), length(waits)), known)
    cbind(sizes, sizes * expected, known * survival, variance)
  })
  setNames(as.data.frame(do.call(rbind, sums)), names)
}

# The Kaplan-Meier and expected survival, with an interval on the log scale. A stratum counts for as
# long as any of it is followed.
survival_columns <- function(sums, waits, z) {
  is_known <- sums$known > 0
  estimate <- ifelse(is_known, sums$survival / sums$known, NA)
  error <- ifelse(estimate > 0, sqrt(sums$variance) / sums$survival, Inf)
  list(
    time = rep_len(waits, length(estimate)),
    kaplan.meier = estimate,
    lower = estimate * exp(-z * error),
    upper = pmin(estimate * exp(z * error), 1),
    expected = ifelse(is_known, sums$known_expected / sums$known, sums$expected / sums$weight)
  )
}
