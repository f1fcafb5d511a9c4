# The state that is entered next, as a problem of competing risks.
#
# If every move leads to one new absorbing state, nobody moves twice. The expected number of each
# move is then the chance that it comes first, from any mixture of starting states.

# The weight of each move in each total: one if it is named, or leads to a state that is.
next_weights <- function(totals, process) {
  pmin(totals$states[moves_of(process)$to, , drop = FALSE] + totals$moves, 1)
}

# The process in which every transition leads to one more state, which is last.
stopped_process <- function(process) {
  sink <- length(process$states) + 1L
  process$states <- make.unique(c(process$states, "moved"))
  process$keys <- state_keys(process$states)
  process$transitions$to[] <- sink
  process$absorbing <- c(process$absorbing, sink)
  process
}

# The fit that a request is solved with.
solved_fit <- function(object, request) {
  if (request$type == "next") {
    object$model$process <- stopped_process(object$model$process)
  }
  object
}

# A population of the `model`, with no chance of starting in the state of `stopped_process()`.
stopped_population <- function(population, model) {
  # With a duration, cohorts name their states. Otherwise each latent node has an entry for every
  # state.
  if (!is.null(population$cohorts) && has_duration(model)) {
    return(population)
  }
  count <- length(model$process$states)
  nodes <- seq_len(dim(population$initial)[1] / count)
  rows <- c(outer(c(seq_len(count), count), count * (nodes - 1), `+`))
  is_sink <- duplicated(rows)
  population$initial <- population$initial[rows, , , , drop = FALSE] * !is_sink
  if (!is.null(population$cohorts)) {
    population$cohorts <- lapply(population$cohorts, function(values) values[rows, , drop = FALSE])
    population$cohorts$state[is_sink, ] <- count + 1L
  }
  population
}
