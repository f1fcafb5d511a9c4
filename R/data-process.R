# The process: the structure of a model, without its coefficients.

# states       The label of each state.
# keys         The labels as `state_keys()` spells them.
# transitions  `from`, `to` and `name` of each, row by row, and its place in the user's list,
#              `listed`.
# absorbing    The states with no way out.
# death        Those of them that are entered at a known time, from an unknown state.
# censoring    For each censoring code, by name, the states that it stands for.
# errors       The allowed misclassifications: see `parse_errors()`.
# initial      Relative weights of the first states, or empty to condition on the first row.
# estimated    The states whose weight in `initial` is scaled by a coefficient.
# background   Known rates that are added to transitions: see `read_background()`.
# visits       NULL, or the living `states` and any held `ratios` of their rates of visits.
# latent       NULL, or see `new_latent()`; and `origin`, NULL or see `read_origin()`.
# severity     NULL, or see `stated_order()`.
# outcomes     See `new_outcome()`. `measurable` are the states in which they can be measured.
new_process <- function(states, transitions, death, censoring, errors, first, measured = list()) {
  list(
    states = states,
    keys = state_keys(states),
    transitions = list(
      from = transitions$from,
      to = transitions$to,
      listed = transitions$listed,
      name = arrow_names(states, transitions$from, transitions$to)
    ),
    absorbing = absorbing_states(states, transitions),
    death = death,
    censoring = censoring,
    errors = errors[without(names(errors), "formulas")],
    initial = first$initial,
    estimated = first$estimated,
    outcomes = measured$outcomes,
    measurable = measured$states,
    background = NULL,
    visits = NULL,
    latent = NULL,
    origin = NULL
  )
}

absorbing_states <- function(states, transitions) without(seq_along(states), transitions$from)

# Returns the `process`, the states in which subjects are `dead`, and the `formulas` of each
# submodel. `given` holds the arguments of fmsm().
read_process <- function(transitions, column, given, data) {
  codes <- censoring_codes(given$cens.state)
  states <- state_labels(transitions, column, codes)
  absorbing <- absorbing_states(states, transitions)
  by_text <- !is.null(transitions$labels) && !all(looks_numeric(transitions$labels))
  death <- death_states(given$death, states, absorbing, ordered = !by_text)
  measured <- parse_outcomes(given$outcome, given$family, data)
  dead <- if (is.null(given$visits)) absorbing else death
  if (length(measured) > 0) {
    dead <- inferred_deaths(
      states,
      absorbing,
      death,
      column,
      data[outcome_columns(measured$outcomes)]
    )
    measured$states <- without(seq_along(states), dead)
  }
  censoring <- censoring_sets(given$cens.state, codes, states, dead) |>
    with_missing_state_code(without(seq_along(states), dead), column) |>
    with_change_row_code(states, column)
  errors <- parse_errors(given$misclass, states, death)
  # An absorbing state that can be misclassified is a last stage of life, and so can be a first
  # state.
  first <- parse_initial(given$initial, states, without(dead, c(errors$from, errors$to)))
  process <- new_process(states, transitions, death, censoring, errors, first, measured)
  visits <- if (!is.null(given$visits)) read_visits(given$visits, states, dead, absorbing)
  process["severity"] <- list(stated_order(states, column))
  process[c("visits", "latent")] <- list(
    visits[c("states", "ratios")],
    read_latent(given$latent, process)
  )
  list(
    process = process,
    dead = dead,
    formulas = list(
      intensity = transitions$formulas,
      visit = visits$formulas,
      error = errors$formulas,
      initial = if (is_formula(given$initial)) given$initial else intercept_only(),
      outcome = measured$formulas,
      membership = lapply(given$latent, `[[`, "membership")
    )
  )
}

# The rank of each state, if the data give one: by their numbers, or by the levels of their
# `column`. Those of a plain factor say nothing if they are in alphabetical order, as that is R's
# default.
stated_order <- function(states, column) {
  if (all(looks_numeric(states))) {
    return(rank(as.numeric(states)))
  }
  ranks <- match(state_keys(states), state_keys(column$levels))
  if (!anyNA(ranks) && (column$is_ordered || is.unsorted(column$levels))) ranks
}

# The absorbing states that are deaths, in a model with outcomes, where one may instead be a last
# stage of life. It is a death if it is timed as one, or is recorded and never with a measurement.
inferred_deaths <- function(states, absorbing, death, column, measurements) {
  is_measured <- Reduce(`|`, lapply(measurements, function(values) !is.na(values)))
  keys <- state_keys(states)[absorbing]
  union(death, absorbing[keys %in% column$keys & !keys %in% column$keys[column$index[is_measured]]])
}

censoring_codes <- function(censoring) {
  if (is.null(censoring)) {
    return(character())
  }
  if (is.list(censoring) && has_unique_names(censoring)) {
    return(state_keys(names(censoring)))
  }
  if (!is_number(censoring) && !is_string(censoring)) {
    abort(
      "argument",
      c(
        "`cens.state` must be one code, or a named list of codes and their states, such as ",
        "list(\"99\" = 1:2)."
      )
    )
  }
  state_keys(censoring)
}

censoring_sets <- function(censoring, codes, states, absorbing) {
  clash <- codes[codes %in% state_keys(states)]
  if (length(clash) > 0) {
    abort("argument", "The censoring code %s is also a state of the model.", quoted(clash[1]))
  }
  living <- without(seq_along(states), absorbing)
  sets <- if (is.list(censoring)) {
    lapply(censoring, state_positions, states, "cens.state")
  } else {
    rep(list(living), length(codes))
  }
  setNames(sets, codes)
}

# The `censoring` sets. If the state `column` has missing values and no code stands for all the
# `living` states, one is added for those rows.
with_missing_state_code <- function(censoring, living, column) {
  if (anyNA(column$index) && !any(vapply(censoring, setequal, NA, living))) {
    censoring[[missing_state_code]] <- living
  }
  censoring
}

# The `censoring` sets, with the `change_row_code` if the state `column` has it with no other
# meaning.
with_change_row_code <- function(censoring, states, column) {
  if (change_row_code %in% without(column$keys, c(names(censoring), state_keys(states)))) {
    censoring[[change_row_code]] <- seq_along(states)
  }
  censoring
}

death_states <- function(death, states, absorbing, ordered) {
  if (isFALSE(death) || is.null(death)) {
    return(integer())
  }
  if (isTRUE(death) && !ordered && length(absorbing) > 1) {
    abort(
      "argument",
      c(
        "`death = TRUE` is ambiguous, as %s are all absorbing. Give `death` the names of those ",
        "timed exactly."
      ),
      toString(quoted(states[absorbing]))
    )
  }
  dead <- if (isTRUE(death)) length(states) else state_positions(death, states, "death")
  living <- without(dead, absorbing)
  if (length(living) > 0) {
    abort(
      "argument",
      c(
        "`death` makes state %s a death, but the model has a transition out of it. Use `death = ",
        "FALSE`, or name the absorbing states."
      ),
      states[living[1]]
    )
  }
  dead
}

engine_process <- function(process, moves, outcomes = list()) {
  count <- length(process$states)
  list(
    outcomes = outcomes,
    states = max(count, moves$to),
    sink = unique(moves$to[moves$to > count]),
    transitions = moves[c("from", "to")],
    errors = process$errors[c("from", "to")],
    known_errors = process$errors$known %||%
      list(from = integer(), to = integer(), chance = numeric()),
    initial = process$initial,
    estimated = process$estimated
  )
}

has_errors <- function(model) is_misclassified(model$process)

# The chances of the known errors, with true states in rows and records in columns.
known_chances <- function(process) {
  known <- process$errors$known
  replace(diag(0, length(process$states)), cbind(known$from, known$to), known$chance)
}

transition_numbers <- function(process) {
  numbers <- diag(0, length(process$states))
  numbers[cbind(process$transitions$from, process$transitions$to)] <- seq_along(
    process$transitions$from
  )
  numbers
}

# A matrix whose entry [r, s] is the least number of transitions from r to s, or Inf, by the
# Floyd-Warshall algorithm.
path_lengths <- function(process) {
  count <- length(process$states)
  lengths <- matrix(Inf, count, count)
  lengths[cbind(process$transitions$from, process$transitions$to)] <- 1
  diag(lengths) <- 0
  for (via in seq_len(count)) {
    lengths[] <- pmin.int(lengths, lengths[, via] + rep(lengths[via, ], each = count))
  }
  lengths
}

# The states that each state, and then each censoring code, stands for.
record_sets <- function(process) c(as.list(seq_along(process$states)), process$censoring)

# Whether a subject who leaves each state can come back to it.
is_revisited <- function(process) {
  steps <- path_lengths(process)
  rowSums(is.finite(steps + t(steps)) & steps > 0) > 0
}
