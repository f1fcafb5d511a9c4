# What one shard adds to prevalence().

# The highest order of the rule for cohorts in prevalence(). Every time adds cohorts, and
# prevalences need no finer rule.
prevalence_level <- 2L

# The sums for the `states` and for `survival`, and the subjects who `entered` in each group.
prevalence_sums <- function(shard, fit, times, waits, origin) {
  history <- shard$history
  fit$model$grid <- at_most_level(fit$model$grid, prevalence_level)
  followed <- follow_up(history, fit$model$process)
  pairs <- as.numeric(length(followed$first)) * length(times)
  check_limit("steps", pairs, "pairs of a subject and a time", "Ask for fewer times.")
  followed$group <- (shard$groups %||% factor(0 * history$subject))[followed$first]
  queries <- prevalence_queries(followed, times, time_margin(fit$model))
  subject <- rep(seq_along(followed$first), each = length(waits))
  # With a common origin these are the very times of the prevalence, and so cost no more rows.
  time <- if (is.null(origin)) followed$entry[subject] + waits else times[times >= origin]
  wanted <- Map(c, queries[c("subject", "time")], list(subject, rep_len(time, length(subject))))
  expected <- expected_states(fit, history, wanted)
  is_query <- seq_len(nrow(expected)) <= length(queries$time)
  terms <- list(n = 1, squares = followed$weight[queries$subject])
  terms$observed <- observed_states(fit, history, queries)
  terms$imputed <- terms$observed * (terms$observed < 1 - negligible[["half"]])
  terms$expected <- expected[is_query, , drop = FALSE]
  dead <- rowSums(expected[!is_query, final_states(fit$model$process), drop = FALSE])
  alive <- matrix(1 - dead, length(waits), length(followed$first))
  list(
    states = lapply(terms, cell_sums, queries, followed$group, times, least_summarised(shard)),
    survival = survival_sums(shard, followed, alive, waits),
    entered = c(table(followed$group))
  )
}

# Weighted sums of the `values` of the `queries`, in a row for each time in each group. They are
# zero where fewer than the `least` subjects count.
cell_sums <- function(values, queries, groups, times, least) {
  cells <- match(queries$time, times) + length(times) * (as.integer(groups) - 1)[queries$subject]
  all <- seq_len(length(times) * nlevels(groups))
  values <- rbind(matrix(0, length(all), NCOL(values)), as.matrix(values * queries$weight))
  rowsum(values, c(all, cells)) * (tabulate(cells, length(all)) >= least)
}

# Each `subject` and `time` that counts, with its `weight`. After absorption, a subject is weighted
# by the chance that they would still have been followed, from the distribution of censoring times
# in their group.
prevalence_queries <- function(followed, times, margin) {
  entry <- followed$entry
  subject <- rep(seq_along(entry), each = length(times))
  time <- rep(times, length(entry))
  # Rounding must not decide who is still followed.
  since <- time - entry[subject] - margin
  after <- numeric(length(time))
  for (members in split(seq_along(entry), followed$group, drop = TRUE)) {
    chance <- follow_up_survival(
      followed$length[members],
      !followed$absorbed[members],
      followed$weight[members]
    )
    absorbed <- which(subject %in% members & followed$absorbed[subject])
    after[absorbed] <- chance(since[absorbed]) / chance(followed$length[subject[absorbed]] - margin)
  }
  weight <- (time >= entry[subject]) * ifelse(since <= followed$length[subject], 1, after)
  counts <- which(weight > 0)
  list(
    subject = subject[counts],
    time = time[counts],
    weight = (weight * followed$weight[subject])[counts]
  )
}

observed_states <- function(fit, history, queries) {
  count <- length(fit$model$process$states)
  # A subject's last state, if it is absorbing, stands for all later times.
  queries$time <- pmin(queries$time, history$time[is_last(history)][queries$subject])
  added <- add_unobserved(history, queries, count)
  chances <- recorded_chances(fit, added)
  recorded <- added$history$recorded[added$rows]
  seen <- which(recorded <= count)
  chances[seen, ] <- diag(count)[recorded[seen], ]
  chances
}

# The most visits that are added after a death. Piecewise-constant intensities change only at
# visits, so beyond these the last is held for good.
most_added_visits <- 100

# The expected chance of each record for the `queries`, given only each subject's first state. Later
# visits give no evidence, and the histories of subjects who died are continued.
expected_states <- function(fit, history, queries) {
  count <- length(fit$model$process$states)
  fit$model$process$visits <- history$unplanned <- NULL
  gap <- stats::median(history$elapsed[history$scheme != schemes[["entry"]]])
  last <- which(is_last(history))
  horizon <- history$time[last]
  sorted <- order(queries$time)
  horizon[queries$subject[sorted]] <- pmax(horizon[queries$subject], queries$time)[sorted]
  more <- pmin(floor((horizon - history$time[last]) / gap), most_added_visits) *
    !fit$model$grid$moves
  visits <- list(
    subject = rep(seq_along(last), more),
    time = rep(history$time[last], more) + gap * sequence(more)
  )
  history <- add_unobserved(history, visits, count, are_visits = TRUE)$history
  later <- !is_entry(history) & !is_before(history)
  history <- erase_observations(history, later, length(history$sets))
  history$scheme[later] <- schemes[["panel"]]
  recorded_chances(fit, add_unobserved(history, queries, count))
}

recorded_chances <- function(fit, added) {
  work <- function(history) {
    chances <- decode_given(fit, history)$probabilities
    if (has_errors(fit$model)) with_errors(chances, fit, history) else chances
  }
  over_latent_nodes(fit, added$history, work)[added$rows, , drop = FALSE]
}

with_errors <- function(chances, fit, history) {
  frame <- replace(history$frame, 1, list(history$time))
  joint <- record_chances(fit$model, frame, fit$coefficients) * c(chances)
  recorded <- rowSums(aperm(joint, c(1, 3, 2)), dims = 2)
  # An entry that is taken as right has no error.
  right <- is_first(history) & !history$noisy
  recorded[right, ] <- chances[right, ]
  recorded
}
