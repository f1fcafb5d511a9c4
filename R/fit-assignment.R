# Assigns each cluster of rows to a state of the diagram, from the counts of moves between clusters.

# The chance given to a move or a record that the diagram forbids. It is not zero, as the counts are
# rough.
forbidden_chance <- 0.002

# A function that scores an `assignment`, the state of each cluster: the log-likelihood of each
# table of pairs, at the crude intensities that it implies, and of the first states and the records.
assignment_scorer <- function(clustering, process) {
  count <- length(process$states)
  cells <- cbind(process$transitions$from, process$transitions$to)
  # Moves and times at risk are linear in the counts of pairs, if each pair spans a unit of time.
  paths <- lapply(seq_len(count^2), function(cell) {
    pair <- replace(diag(0, count), cell, 1)
    path_sums(list(weight = pair, time = pair), process)
  })
  moves <- do.call(cbind, lapply(paths, `[[`, "moves"))
  at_risk <- do.call(cbind, lapply(paths, `[[`, "at_risk"))[cells[, 1], , drop = FALSE]
  allowed <- vapply(record_sets(process), `%in%`, logical(count), x = seq_len(count))
  by_state <- clustering$records %*% t(log(pmax(allowed, forbidden_chance)))
  if (length(process$initial) > 0) {
    first <- clustering$pairs[nrow(clustering$pairs), seq_len(nrow(by_state))]
    by_state <- by_state + outer(first, log(pmax(process$initial, forbidden_chance)))
  }
  identity <- diag(count)
  score_pairs <- function(pairs, assignment) {
    pairs <- c(pairs_by_state(pairs, assignment, count))
    rates <- 0 * identity
    rates[cells] <- moves %*% pairs / (at_risk %*% pairs + 1)
    # exp(Q) is about (I - Q / 4)^-4, which is exact for times between visits that vary by half.
    chances <- solve.default(identity * (1 + rowSums(rates) / 4) - rates / 4)
    chances <- chances %*% chances
    chances <- chances %*% chances
    sum(pairs * log(chances + forbidden_chance))
  }
  function(assignment) {
    score_pairs(clustering$pairs, assignment) +
      score_pairs(clustering$ends, assignment) +
      sum(by_state[cbind(seq_along(assignment), assignment)])
  }
}

# A table of `pairs` between clusters, or between all nodes, as one between the `count` states.
pairs_by_state <- function(pairs, assignment, count) {
  nodes <- c(assignment, seq_len(count + 1))[seq_len(nrow(pairs))]
  states <- diag(1, count + 1, count)[nodes, , drop = FALSE]
  t(states) %*% pairs %*% states
}

# The number of assignments whose neighbours the search tries, for each state.
expansions_per_state <- 3

# The `assignments` that were tried, as a list from the best on, and their `scores`. This is a
# quadratic assignment problem, so it takes a best-first search, from the clusters in order of their
# means. That goes on past a local optimum, and with four clusters or fewer it misses next to none.
ranked_assignments <- function(clustering, process) {
  score <- assignment_scorer(clustering, process)
  states <- process$measurable
  changes <- rearrangements(length(states))
  ranks <- rank(clustering$levels, ties.method = "first")
  tried <- list()
  scores <- numeric()
  visited <- integer()
  fresh <- list(states[ranks], rev(states)[ranks])
  for (visit in seq_len(expansions_per_state * length(states))) {
    tried <- unique(c(tried, fresh))
    scores <- c(scores, vapply(tried[seq_along(tried) > length(scores)], score, 1))
    best <- which.max(replace(scores, visited, -Inf))
    visited <- c(visited, best)
    fresh <- lapply(changes, function(change) states[change][match(tried[[best]], states)])
  }
  list(assignments = tried[order(-scores)], scores = sort(scores, decreasing = TRUE))
}

# The permutations of `count` items that swap two, or reverse or rotate a run of them.
rearrangements <- function(count) {
  ends <- which(upper.tri(diag(count)), arr.ind = TRUE)
  changes <- Map(ends[, 1], ends[, 2], f = function(first, last) {
    run <- first:last
    rotations <- lapply(run[-1], function(start) c(start:last, first:(start - 1)))
    swap <- replace(run, c(1, length(run)), c(last, first))
    lapply(c(list(swap, rev(run)), rotations), replace, x = seq_len(count), list = run)
  })
  unique(unlist(changes, recursive = FALSE))
}
