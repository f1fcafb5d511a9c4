# Whom a prediction is for, and where they start.

# profiles   A frame like the history's, with a row for each profile.
# shown      The columns that describe each profile in the result.
# start      Each profile's starting time.
# initial    The distributions at the start: state by starting row by profile by draw. One profile
#            or draw stands for all, and otherwise the first draw is the estimate.
# from       The label of each starting row: a matrix with a column for all profiles, or for each.
# weights    In an average.
# reference  The profiles to compare with, or NULL.
new_population <- function(profiles, shown, start, initial, from, weights = 1, reference = NULL) {
  list(
    profiles = profiles,
    shown = shown,
    start = rep_len(start, nrow(profiles)),
    initial = initial,
    from = as.matrix(from),
    weights = rep_len(weights, nrow(profiles)),
    reference = reference
  )
}

profile_population <- function(model, newdata, start, from, initial) {
  start <- if (is.null(start)) min(model$history$time) else read_times(start, model, "`start`")
  entries <- which(is_first(model$history))
  covariates <- without(
    family_variables(model, "intensity"),
    c(model$columns$time, attr(model, "unneeded"))
  )
  starts <- read_initial(model$process$states, from, initial)
  count <- max(length(start), dim(starts$initial)[3])
  weights <- 1
  if (is.null(newdata)) {
    entries <- if (length(covariates) == 0) entries[1] else entries
    profiles <- take_rows(
      model$history$frame[unique(c(model$columns$time, family_variables(model, "intensity")))],
      entries
    )
    shown <- Map(from_time, profiles[covariates], model$covariate_clocks[covariates])
    weights <- model$history$weight[entries]
  } else {
    profiles <- read_newdata(model, newdata, with_time = FALSE)
    shown <- .subset(newdata, covariates)
  }
  if (nrow(profiles) == 1) {
    profiles <- take_rows(profiles, rep(1L, count))
    shown <- lapply(shown, `[`, rep(1L, count))
  }
  if (!all(c(length(start), dim(starts$initial)[3]) %in% c(1, nrow(profiles)))) {
    abort(
      "argument",
      c(
        "`start` must be a single time and `initial` a single distribution, or there must be one ",
        "for each of the %s."
      ),
      counted(nrow(profiles), "profile")
    )
  }
  new_population(profiles, shown, start, starts$initial, starts$from, weights)
}

# The `initial` and `from` of a population.
read_initial <- function(states, from, initial) {
  count <- length(states)
  if (is.null(initial)) {
    from <- if (is.null(from)) seq_len(count) else state_positions(from, states, "from")
    return(list(
      initial = array(diag(count)[, from], c(count, length(from), 1, 1)),
      from = states[from]
    ))
  }
  if (!is.null(from)) {
    abort("argument", "Give `from` or `initial`, and not both.")
  }
  chances <- read_chances(initial, states)
  list(initial = array(chances, c(count, 1, ncol(chances), 1)), from = "mixed")
}

# A column of probabilities for each distribution in `initial`.
read_chances <- function(initial, states) {
  count <- length(states)
  given <- if (is.null(dim(initial))) t(initial) else as.matrix(initial)
  # Columns may be named as decode() names them.
  names <- if (all(colnames(given) %in% states)) {
    colnames(given)
  } else {
    sub("^p[.]", "", colnames(given))
  }
  places <- if (length(names) == 0) {
    seq_len(ncol(given))
  } else {
    state_positions(names, states, "initial")
  }
  valid <- is.numeric(given) &&
    length(places) == ncol(given) &&
    (length(names) > 0 || ncol(given) == count) &&
    isTRUE(all(given >= 0) && all(abs(rowSums(given) - 1) < 1e-6))
  if (!valid) {
    abort(
      "argument",
      "`initial` must be probabilities that sum to 1: named by state, or one for each of the %s.",
      counted(count, "state")
    )
  }
  chances <- matrix(0, count, nrow(given))
  chances[places, ] <- t(given)
  chances
}

# Each subject goes on from their last row, in a state that is inferred from all of them, at the
# estimate and at each of the `draws`.
history_population <- function(object, data, draws) {
  model <- object$model
  history <- read_history(model, data, "history", single_rows = TRUE)
  last <- which(is_last(history))
  count <- length(model$process$states)
  is_sure <- history$recorded[last] <= count & !history$noisy[last]
  sets <- 1 + if (all(is_sure)) 0 else NROW(draws)
  check_limit(
    "values",
    as.numeric(count) * length(last) * sets,
    "values",
    "Ask for fewer subjects or draws."
  )
  initial <- array(
    diag(count)[, ifelse(is_sure, history$recorded[last], 1)],
    c(count, 1, length(last), sets)
  )
  if (!all(is_sure)) {
    coordinates <- cbind(
      object$working$coordinates,
      if (sets > 1) tcrossprod(model$coordinates$from_user, draws)
    )
    initial[, 1, !is_sure, ] <- last_state_chances(
      object,
      take_history(history, !is_sure[history$subject]),
      coordinates
    )
  }
  profiles <- take_rows(
    history$frame[unique(c(model$columns$time, family_variables(model, "intensity")))],
    last
  )
  covariates <- without(names(profiles)[-1], attr(model, "unneeded"))
  shown <- c(
    setNames(list(history$id), model$columns$id),
    Map(from_time, profiles[covariates], model$covariate_clocks[covariates])
  )
  from <- ifelse(is_sure, model$process$states[history$recorded[last]], "mixed")
  new_population(profiles, shown, given_times(history)[last], initial, t(from))
}

# State by subject by column of `coordinates`.
last_state_chances <- function(object, history, coordinates) {
  # Decoding needs two rows, so each subject gets one more on which nothing is seen.
  last <- which(is_last(history))
  gap <- pmax(tie_gap * time_span(object$model), 64 * .Machine$double.eps * abs(history$time[last]))
  wanted <- list(subject = history$subject[last], time = history$time[last] + gap)
  added <- add_unobserved(history, wanted, length(object$model$process$states))
  problem <- new_problem(object$model, object$control, history = added$history)
  from_rust(rust_filter(
    engine_model(problem),
    coordinates,
    added$rows - 1L,
    problem$control
  ))$values
}

with_reference <- function(population, model, reference, average) {
  if (is.null(reference)) {
    return(population)
  }
  reference <- read_newdata(model, reference, with_time = FALSE, name = "reference")
  count <- nrow(population$profiles)
  is_alike <- dim(population$initial)[3] == 1 && all(population$start == population$start[1])
  if (!nrow(reference) %in% c(1, count) && !(average && is_alike)) {
    abort("newdata", "`reference` must have one row, or as many as `newdata`.")
  }
  # A reference starts when and where its profile does.
  rows <- if (is_alike) seq_len(nrow(reference)) else rep_len(seq_len(nrow(reference)), count)
  replace(population, "reference", list(take_rows(reference[names(population$profiles)], rows)))
}

# `code` is the argument as written, which may be a bare column of `newdata`.
with_weights <- function(population, model, code, value, newdata, average) {
  is_column <- is.name(code) && as.character(code) %in% names(newdata)
  if (!is_column && is.null(value)) {
    if (average) {
      inform_of_unused_weights(model, newdata)
    }
    return(population)
  }
  if (!average) {
    abort("argument", "`weights` apply only with `average = TRUE`.")
  }
  weights <- if (is_column || is_string(value)) {
    newdata[[column_name(code, value, newdata, "weights")]]
  } else {
    value
  }
  weights <- check_numbers(weights, "weights", nrow(population$profiles), "profile")
  if (any(weights < 0) || sum(weights) == 0) {
    abort("argument", "`weights` must not be negative, or all zero.")
  }
  replace(population, "weights", list(weights))
}

inform_of_unused_weights <- function(model, newdata) {
  if (isTRUE(model$columns$weight %in% names(newdata))) {
    inform(
      "weights",
      "The average counts each profile once. To use the weights in `newdata`, give `weights = %s`.",
      quoted(model$columns$weight)
    )
  }
}

# Some of the profiles, with their references.
take_population <- function(population, rows) {
  count <- nrow(population$profiles)
  if (length(rows) == count) {
    return(population)
  }
  own <- function(size) if (size == count) rows else seq_len(size)
  new_population(
    take_rows(population$profiles, rows),
    lapply(population$shown, `[`, rows),
    population$start[rows],
    initial_of(population$initial, own(dim(population$initial)[3])),
    population$from[, own(ncol(population$from)), drop = FALSE],
    population$weights[rows],
    if (!is.null(population$reference)) take_rows(population$reference, rows)
  )
}

inform_if_time_given <- function(model, newdata, start) {
  time <- model$columns$time
  if (!time %in% names(newdata)) {
    return(invisible())
  }
  given <- tryCatch(
    suppressWarnings(read_times(newdata[[time]], model, "")),
    splinemsm_error = function(e) NA
  )
  if (!isTRUE(all(given == start))) {
    inform(
      "time",
      c(
        "The column `%1$s` of `newdata` is not used. To start each profile at its own time, give ",
        "`start = newdata$%1$s`. To choose the times of the results, give `times`."
      ),
      time
    )
  }
}

# Some profiles of a population's `initial`.
initial_of <- function(initial, profiles) {
  shape <- dim(initial)
  flat <- array(initial, c(prod(shape[1:2]), shape[3:4]))
  array(flat[, profiles, ], replace(shape, 3, length(profiles)))
}
