# The one way to a forecast: weighted sums of the results of a set of profiles. Rust solves the
# forward equation for each distinct profile from each first state, controls its error, and mixes
# the results.

# The results of each mixture in turn, at `times_from(start)` for each profile's start: the
# `estimate`, and with `intervals` its `values`, in a column for each of their draws. A pass that
# has `waits` chooses its own times. It gives them as `waits` from each start, and those that each
# starting row needs as `waits_of_row`. A `mesh` is not refined.
forecast_mixtures <- function(
  object,
  pass,
  profile_set,
  times_from,
  shares,
  intervals = NULL,
  mesh = NULL
) {
  model <- object$model
  profile_set <- expand_latent_nodes(object, profile_set)
  shares <- expand_shares(shares, profile_set, object, intervals$draws)
  followed <- followed_profiles(profile_set)
  if (pass$type == "intensity") {
    mesh <- mesh %||% intensity_mesh(model, times_from(profile_set$profiles[[1]][1]))
  }
  solver <- if (!is.null(mesh)) {
    fixed_solver(model, pass, followed, mesh)
  } else if (has_duration(model)) {
    cohort_solver(model, pass, followed)
  } else {
    markov_solver(model, pass, followed)
  }
  estimate <- c(stack_coefficients(model, t(coef(object))))
  solution <- solve_forecast(
    object,
    solver,
    pass,
    followed,
    times_from,
    shares,
    estimate,
    intervals
  )
  warn_of_accuracy(solution$error)
  solution[names(solution) != "error"]
}

# The distinct profiles of a `profile_set`, which are what a solver follows. The result is itself a
# profile set, with a starting row for each first state. It also has:
#
# of_row        The place in it of each of the original profiles.
# first_states  The states, and `starts`, their original chances, as `initial` and `origins`.
# masses        How much each profile counts at most, from 0 to 1.
followed_profiles <- function(profile_set) {
  count <- nrow(profile_set$profiles)
  # A history's cohorts are too many to follow one by one, so they start mixed.
  if (!is.null(profile_set$cohorts)) {
    starts <- list(initial = array(1, c(1, 1, 1, 1)), origins = rep(1L, count))
    return(c(profile_set, list(of_row = seq_len(count), starts = starts, masses = rep(1, count))))
  }
  alike <- first_alike(profile_set$profiles)
  of_row <- match(alike, unique(alike))
  states <- dim(profile_set$initial)[1]
  is_used <- rowSums(matrix(profile_set$initial, states)) > 0
  first_states <- if (any(is_used)) which(is_used) else 1L
  pure <- array(diag(states)[, first_states], c(states, length(first_states), 1, 1))
  masses <- rep_len(profile_set$cases$masses %||% 1, count)
  largest <- numeric(max(of_row))
  largest[of_row[order(masses)]] <- sort(masses)
  c(
    new_profile_set(take_rows(profile_set$profiles, unique(alike)), pure),
    list(of_row = of_row, first_states = first_states, masses = largest),
    list(
      starts = list(
        initial = profile_set$initial[first_states, , , , drop = FALSE],
        origins = profile_set$origins
      )
    )
  )
}

# Runs Rust's forecast. A `solver` has Rust's inputs, and `jumps(ends)`: a matrix of the profiles
# and the times at which something jumps for them. Any that are `singular` have an infinite
# intensity at their start. `courses` become Rust's `FollowUp`s: each profile's start, times of
# results and jumps.
solve_forecast <- function(
  object,
  solver,
  pass,
  followed,
  times_from,
  shares,
  estimate,
  intervals
) {
  start <- as.numeric(followed$profiles[[1]])
  stops <- do.call(cbind, lapply(unique(start), times_from)) + 0
  schedule <- match(start, unique(start))
  jumps <- solver$jumps(stops[nrow(stops), schedule])
  starts <- followed$starts
  question <- list(
    courses = list(
      start = start,
      stops = stops,
      schedule = schedule,
      jumper = as.integer(jumps[, 1]),
      jump = as.numeric(jumps[, 2]),
      gap = closest_gap(start) * (seq_along(start) %in% solver$singular),
      # A latent node with hardly any weight needs no fine mesh.
      slack = 1 / pmax(followed$masses, negligible[["sums"]])
    ),
    mixtures = c(
      shares[c("count", "mixture", "weight")],
      list(profile = followed$of_row[shares$row], origin = starts$origins[shares$row]),
      list(initial = starts$initial, shape = dim(starts$initial))
    ),
    estimate = estimate,
    draws = intervals$draws %||% matrix(0, 0, length(estimate)),
    are_nearby = identical(intervals$method, "delta"),
    waits = pass[["waits"]]
  )
  solution <- from_rust(rust_forecast(solver, question, watched(object$control)))
  values <- solution$values
  dim(values) <- c(length(values) / (1 + nrow(question$draws)), 1 + nrow(question$draws))
  c(
    list(estimate = values[, 1], values = if (!is.null(intervals)) values[, -1, drop = FALSE]),
    solution["error"],
    if (length(solution$waits) > 0) {
      list(waits = sort(unique(unlist(solution$waits))), waits_of_row = solution$waits)
    }
  )
}

# The values for every column of every transition, from one set of coefficients in each row.
stack_coefficients <- function(model, coefficients) {
  values <- do.call(cbind, lapply(forecast_predictors(model), column_values, coefficients))
  structure(values, coefficients = coefficients)
}

warn_of_accuracy <- function(error) {
  if (error > 0) {
    warn(
      "accuracy",
      c(
        "The prediction is accurate only to about %s, as an intensity changes too abruptly. ",
        "Report no more digits than that."
      ),
      signif(error, 1)
    )
  }
}
