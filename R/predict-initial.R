# The distributions of the state that a prediction starts from.

# The `initial` and `from` of a population. For a `new_mix()`, which needs the profiles first, the
# `mix` takes the place of `initial`.
read_initial <- function(states, from, initial, name = "initial") {
  count <- length(states)
  if (is.null(initial)) {
    from <- if (is.null(from)) seq_len(count) else starting_states(from, states)
    return(list(
      initial = array(diag(count)[, from], c(count, length(from), 1, 1)),
      from = states[from]
    ))
  }
  if (!is.null(from)) {
    abort("argument", "Give `from` or `initial`, and not both.")
  }
  if (is_mix(initial)) {
    return(list(mix = initial, from = "mixed"))
  }
  chances <- read_chances(initial, states, name)
  list(initial = array(chances, c(count, 1, ncol(chances), 1)), from = "mixed")
}

# A column of probabilities for each distribution in `initial`.
read_chances <- function(initial, states, name) {
  count <- length(states)
  given <- if (length(dim(initial)) < 2) t(c(initial)) else as.matrix(initial)
  # Columns may be named as decode() names them.
  names <- if (all(colnames(given) %in% states)) {
    colnames(given)
  } else {
    sub("^p[.]", "", colnames(given))
  }
  places <- if (length(names) == 0) {
    seq_len(ncol(given))
  } else {
    state_positions(names, states, name)
  }
  valid <- is.numeric(given) &&
    length(places) == ncol(given) &&
    (length(names) > 0 || ncol(given) == count) &&
    isTRUE(all(given >= 0) && all(abs(rowSums(given) - 1) < typed_error))
  if (!valid) {
    abort(
      "argument",
      "`%s` must be probabilities that sum to 1: named by state, or one for each of the %s.",
      name,
      counted(count, "state")
    )
  }
  chances <- matrix(0, count, nrow(given))
  chances[places, ] <- t(given)
  chances
}

# Some profiles of a population's `initial`, or of an array like it with no draws.
initial_of <- function(initial, profiles) {
  shape <- dim(initial)
  flat <- array(initial, c(prod(shape[1:2]), shape[3], prod(shape[-(1:3)])))
  array(flat[, profiles, ], replace(shape, 3, length(profiles)))
}

# The positions of the states in `from`. One that repeats was probably meant for a single profile.
starting_states <- function(from, states) {
  positions <- state_positions(from, states, "from")
  if (length(positions) < length(from)) {
    inform(
      "argument",
      c(
        "`from` repeats a state. Each is used once, for every profile. To start each profile in ",
        "its own state, give `initial` a row for each, or give a `history`."
      )
    )
  }
  positions
}
