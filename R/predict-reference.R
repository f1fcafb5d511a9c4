# The population that a contrast compares with.

# Reads the `reference` for `count` profiles. Returns:
#
# profiles   Its rows, with the `weights` that they have if they are not paired with the profiles.
# unstated   The name of a duration that it leaves to the profiles, if any.
# starts     From `read_reference_from()`, or NULL if it starts where the profiles do.
read_reference <- function(model, reference, from, count, average, weight_column) {
  profiles <- read_newdata(model, reference, with_time = FALSE, name = "reference")
  starts <- read_reference_from(model$process$states, from)
  distributions <- dim(starts$initial)[3] %||% 1
  if (nrow(profiles) == 1) {
    profiles <- take_rows(profiles, rep(1L, distributions))
  }
  if (!distributions %in% c(1, nrow(profiles))) {
    abort(
      "argument",
      "`reference_from` must be a single distribution, or one for each of the %s of `reference`.",
      counted(nrow(profiles), "row")
    )
  }
  if (!nrow(profiles) %in% c(1, count) && !average) {
    template <- "`reference` and `reference_from` must have one row, or as many as `newdata`."
    abort(
      "newdata",
      if (distributions > 1) template else sub(" and `reference_from`", "", template)
    )
  }
  weights <- if (nrow(reference) > 1 && isTRUE(weight_column %in% names(reference))) {
    reference[[weight_column]]
  }
  list(
    profiles = profiles,
    weights = weights %||% rep(1, nrow(profiles)),
    unstated = without(model$duration$name, names(reference)),
    starts = starts
  )
}

# As `read_initial()`. A single value is a state.
read_reference_from <- function(states, from) {
  if (is.null(from)) {
    return(NULL)
  }
  if (length(from) == 1 && is.null(c(names(from), colnames(from)))) {
    return(read_initial(states, states[state_positions(from, states, "reference_from")], NULL))
  }
  read_initial(states, NULL, from, "reference_from")
}

# The population, with each profile compared with one of these `rows` of the `reference`.
with_paired_reference <- function(population, model, reference, rows) {
  replace(population, "reference", list(reference_like(population, model, reference, rows)))
}

# The population, whose average is compared with that of these `rows` of the `reference`. Each of
# those starts in every way that the profiles do, in proportion to their weights.
with_whole_reference <- function(population, model, reference, rows) {
  weights <- reference$weights[rows]
  if (!is.numeric(weights) || !all(is.finite(weights) & weights >= 0) || sum(weights) == 0) {
    abort(
      "argument",
      "The `weights` of `reference` must be finite, not negative, and not all zero."
    )
  }
  ways <- ways_to_start(population, reference)
  count <- length(ways$start)
  check_limit(
    "rows",
    as.numeric(count) * length(rows),
    "pairs of a start and a row of `reference`",
    "Ask for fewer, or compare groups with `by`."
  )
  ways <- take_population(ways, rep(seq_len(count), length(rows)))
  ways$weights <- ways$weights * rep(weights, each = count)
  whole <- reference_like(ways, model, reference, rep(rows, each = count))
  replace(population, "reference", list(whole))
}

# A population with one profile for all who start at the same time, and with any duration that the
# `reference` leaves to them. A result is linear in its first states, so it has their mean.
ways_to_start <- function(population, reference) {
  population["reference"] <- list(NULL)
  population <- take_population(population, which(population$weights > 0))
  if (!is.null(population$cohorts)) {
    return(population)
  }
  count <- length(population$start)
  keys <- list(population$start, rep_len(population$from[1, ], count))
  alike <- first_alike(as_frame(c(keys, population$profiles[reference$unstated])))
  ways <- take_population(population, unique(alike))
  ways$weights <- c(rowsum(population$weights, alike))
  shape <- dim(population$initial)
  if (shape[3] > 1 && is.null(reference$starts)) {
    by_profile <- matrix(aperm(population$initial, c(3, 1, 2, 4)), count)
    means <- rowsum(by_profile * population$weights, alike) / ways$weights
    ways$initial <- aperm(array(means, c(nrow(means), shape[-3])), c(2, 3, 1, 4))
  } else if (shape[3] > 1) {
    # The reference will not use them, and they must not be copied for each of its rows.
    ways$initial <- initial_of(population$initial, 1L)
  }
  ways
}

# These `rows` of the `reference`, one for each profile of a `population`. Each has that profile's
# start and weight, and its first states unless the reference has its own.
reference_like <- function(population, model, reference, rows) {
  profiles <- take_rows(reference$profiles[names(population$profiles)], rows)
  profiles <- started_at(profiles, population$start, model)
  profiles[reference$unstated] <- population$profiles[reference$unstated]
  like <- replace(population, c("profiles", "shown", "reference"), list(profiles, NULL, NULL))
  # A time that it has spent in its state takes the place of the one that a history infers.
  stated <- without(model$duration$name, reference$unstated)
  if (length(stated) > 0 && !is.null(like$cohorts)) {
    like$cohorts$age[] <- rep(profiles[[stated]], each = nrow(like$cohorts$age))
  }
  starts <- reference$starts
  if (is.null(starts)) {
    return(like)
  }
  initial <- if (!is.null(starts$mix)) {
    mix_initial(starts$mix, like, model)
  } else {
    initial_of(starts$initial, if (dim(starts$initial)[3] > 1) rows else 1L)
  }
  count <- nrow(population$from)
  like$initial <- initial[, rep(1L, count), , , drop = FALSE]
  replace(like, "from", list(matrix(starts$from, count)))
}
