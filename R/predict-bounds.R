# What each result of a prediction can be, whatever the coefficients.

# The chance of each state at the start, at the estimate: state by starting row by profile.
start_chances <- function(population, count) {
  shape <- dim(population$initial)
  chances <- population$initial[seq_len(prod(shape[1:3]))]
  if (!is.null(population$cohorts)) {
    cells <- population$cohorts$state + count * (col(population$cohorts$state) - 1)
    chances <- tapply(chances, factor(cells, seq_len(count * shape[3])), sum, default = 0)
  }
  array(chances, c(count, shape[2:3]))
}

discounted_time <- function(waits, rate) if (rate > 0) -expm1(-rate * waits) / rate else waits

# The `new_scale()` of a pass's results, by label, starting row, time and profile. `is_start` says
# which states each row of each profile may start in, and `spans` are the discounted times since:
# a column for each profile, or one for all.
result_scale <- function(process, pass, is_start, spans) {
  shape <- c(ncol(pass$outputs), dim(is_start)[2], NROW(spans), dim(is_start)[3])
  if (pass$type %in% rate_types) {
    return(new_scale(prod(shape), 0))
  }
  size <- prod(shape[1:2])
  at_starts <- function(by_state) {
    greatest <- greatest_among(by_state, matrix(is_start, nrow(is_start)))
    c(matrix(greatest, size)[, rep(seq_len(shape[4]), each = shape[3])])
  }
  most <- function(outputs) {
    parts <- lapply(greatest_tallies(process, outputs), at_starts)
    parts$probability +
      parts$stay * rep(spans, each = size) +
      parts$moves +
      changing_reach(pass, outputs)
  }
  states <- seq_along(process$states)
  is_stay <- colSums(pass$outputs[length(states) + states, , drop = FALSE] != 0) > 0
  soft <- rep(spans > 0, each = size) & !is_stay
  if (pass$type == "ever") {
    least <- -at_starts(-t(pass$outputs[states, , drop = FALSE]))
    return(new_scale(prod(shape), least, pmin(most(pass$outputs), 1), soft))
  }
  new_scale(prod(shape), -most(-pass$outputs), most(pass$outputs), soft)
}

# For each output, the most that its time-varying values can add: Inf if any may add something, and
# otherwise 0.
changing_reach <- function(pass, outputs) {
  weights <- utils::tail(outputs, length(pass$valuations))
  is_positive <- vapply(pass$valuations, `[[`, NA, "is_positive")
  ifelse(colSums(weights > 0 | weights < 0 & !is_positive) > 0, Inf, 0)
}

# For each row of `values`, its greatest among the columns that each column of `allowed` marks.
greatest_among <- function(values, allowed) {
  greatest <- matrix(-Inf, nrow(values), ncol(allowed))
  for (j in seq_len(ncol(values))) {
    greatest[, allowed[j, ]] <- pmax(greatest[, allowed[j, ]], values[, j])
  }
  greatest
}

# By output and starting state: the most that the `probability` can add, that the `stay` can in a
# unit of time, and that all `moves` can.
greatest_tallies <- function(process, outputs) {
  states <- seq_along(process$states)
  reached <- t(is.finite(path_lengths(process)))
  moves <- 2 * length(states) + seq_along(moves_of(process)$from)
  list(
    probability = greatest_among(t(outputs[states, , drop = FALSE]), reached),
    stay = greatest_among(t(outputs[length(states) + states, , drop = FALSE]), reached),
    moves = heaviest_paths(process, t(outputs[moves, , drop = FALSE]))
  )
}

# The greatest sum of each row of `values` along a path from each state, by Bellman-Ford iteration.
# A sum that still grows after as many rounds as there are states goes round a cycle, and is
# infinite.
heaviest_paths <- function(process, values) {
  count <- length(process$states)
  sums <- matrix(0, nrow(values), count)
  leaves <- outer(moves_of(process)$from, seq_len(count), `==`)
  for (round in seq_len(if (any(values > 0)) 3 * count else 0)) {
    longer <- pmax(greatest_among(values + sums[, moves_of(process)$to], leaves), sums)
    sums <- replace(longer, round > count & longer > sums, Inf)
  }
  sums
}

# The weighted sums of a pass's results that no coefficients can change, a column each.
conserved_sums <- function(process, pass) {
  if (!pass$type %in% c("probability", "stay")) {
    return(NULL)
  }
  states <- seq_along(process$states)
  centred <- function(rows) scale(pass$outputs[rows, , drop = FALSE], scale = FALSE)
  changing <- utils::tail(pass$outputs, length(pass$valuations))
  varying <- qr(t(rbind(centred(states), centred(length(states) + states), changing)))
  qr.Q(varying, complete = TRUE)[, seq_along(pass$places) > varying$rank, drop = FALSE]
}
