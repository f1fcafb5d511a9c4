# Whom a prediction is for, and where they start.

# profiles   A frame like the history's, with a row for each profile.
# shown      The columns that describe each profile in the result.
# start      Each profile's starting time.
# initial    The distributions at the start: state by starting row by profile by draw. One profile
#            or draw stands for all, and otherwise the first draw is the estimate.
# cohorts    NULL, or the `state` and `age` that each entry of those distributions stands for: a
#            column for each profile.
# from       The label of each starting row: a matrix with a column for all profiles, or for each.
# weights    In an average.
# reference  The profiles to compare with, or NULL.
new_population <- function(
  profiles,
  shown,
  start,
  initial,
  from,
  weights = 1,
  reference = NULL,
  cohorts = NULL
) {
  list(
    profiles = profiles,
    shown = shown,
    start = rep_len(start, nrow(profiles)),
    initial = initial,
    cohorts = cohorts,
    from = as.matrix(from),
    weights = rep_len(weights, nrow(profiles)),
    reference = reference
  )
}

profile_population <- function(model, newdata, start, from, initial) {
  start <- if (is.null(start)) first_time(model) else read_times(start, model, "`start`")
  starts <- read_initial(model$process$states, from, initial)
  count <- max(length(start), dim(starts$initial)[3])
  if (is.null(newdata)) {
    entries <- entry_profiles(model)
    profiles <- entries$profiles
    shown <- shown_covariates(profiles, model)
  } else {
    entries <- list(weights = 1)
    profiles <- read_newdata(model, newdata, with_time = FALSE)
    shown <- c(needed_covariates(model), intersect(model$duration$name, names(newdata)))
    shown <- .subset(newdata, shown)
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
  population <- new_population(profiles, shown, start, starts$initial, starts$from, entries$weights)
  inform_of_fresh_start(model, population, newdata)
  population
}

# The columns of a profile, and those of them that the user must give.
profile_columns <- function(model) union(model$columns$time, family_variables(model, "intensity"))

needed_covariates <- function(model) {
  without(profile_columns(model)[-1], c(attr(model, "unneeded"), model$duration$name))
}

shown_covariates <- function(profiles, model) {
  covariates <- needed_covariates(model)
  Map(from_time, profiles[covariates], model$covariate_clocks[covariates])
}

# The `profiles` and `weights` of the fit's subjects at entry, or of one who is like them all.
entry_profiles <- function(model) {
  has_covariates <- length(needed_covariates(model)) > 0
  history <- if (has_covariates) rows_of(model, "Give `newdata`.") else model$history
  rows <- if (!is.null(history)) which(is_first(history))
  if (!has_covariates && length(unique(history$spent[rows])) <= 1) {
    rows <- 1
  }
  profiles <- take_rows(outline_of(model)$frame[profile_columns(model)], rows)
  spent <- history$spent[rows] %||% 0
  profiles[model$duration$name] <- list(replace(spent, is.na(spent), 0))
  list(profiles = profiles, weights = history$weight[rows] %||% 1)
}

# Each subject goes on from their last row, in a state that is inferred from all of them, at the
# estimate and at each of the `draws`. The population also has their first `rows` in the `data`.
history_population <- function(object, data, draws) {
  model <- object$model
  history <- read_history(model, data, "history", single_rows = TRUE)
  last <- which(is_last(history))
  count <- length(model$process$states)
  is_sure <- history$recorded[last] <= count & !history$noisy[last]
  coordinates <- cbind(
    object$working$coordinates,
    if (!is.null(draws) && (!all(is_sure) || has_duration(model))) {
      tcrossprod(model$coordinates$from_user, draws)
    }
  )
  starts <- if (has_duration(model)) {
    last_cohorts(object, history, coordinates)
  } else {
    list(initial = last_states(object, history, coordinates, is_sure))
  }
  profiles <- take_rows(history$frame[profile_columns(model)], last)
  shown <- c(setNames(list(history$id), model$columns$id), shown_covariates(profiles, model))
  from <- ifelse(is_sure, model$process$states[history$recorded[last]], "mixed")
  start <- given_times(history)[last]
  population <- new_population(
    profiles,
    shown,
    start,
    starts$initial,
    t(from),
    cohorts = starts$cohorts
  )
  c(population, list(rows = history$row[is_first(history)]))
}

# A population's `initial`, with a draw for each column of `coordinates`.
last_states <- function(object, history, coordinates, is_sure) {
  count <- length(object$model$process$states)
  shape <- c(count, 1, length(is_sure), ncol(coordinates))
  check_limit("values", prod(shape), "values", "Ask for fewer subjects or draws.")
  initial <- array(diag(count)[, ifelse(is_sure, history$recorded[is_last(history)], 1)], shape)
  if (!all(is_sure)) {
    longer <- with_one_more_row(object, take_history(history, !is_sure[history$subject]))
    problem <- new_problem(object$model, object$control, history = longer)
    rows <- which(is_last(longer)) - 1L
    found <- rust_filter(engine_model(problem), coordinates, rows, problem$control)
    initial[, 1, !is_sure, ] <- from_rust(found)$values
  }
  initial
}

with_reference <- function(population, model, reference, average) {
  if (is.null(reference)) {
    return(population)
  }
  unstated <- without(model$duration$name, names(reference))
  reference <- read_newdata(model, reference, with_time = FALSE, name = "reference")
  count <- nrow(population$profiles)
  is_alike <- dim(population$initial)[3] == 1 &&
    all(population$start == population$start[1]) &&
    nrow(unique(population$profiles[unstated])) <= 1
  if (!is.null(population$cohorts)) {
    # A duration that is stated takes the place of the one that is inferred.
    population$profiles$.spent <- NA_real_
    reference$.spent <- if (length(unstated) == 0) reference[[model$duration$name]] else NA_real_
  }
  if (!nrow(reference) %in% c(1, count) && !average) {
    abort("newdata", "`reference` must have one row, or as many as `newdata`.")
  }
  # A reference starts when and where its profile does. If they are not paired, each meets each.
  rows <- if (is_alike) seq_len(nrow(reference)) else rep_len(seq_len(nrow(reference)), count)
  if (!is_alike && !nrow(reference) %in% c(1, count)) {
    check_limit("rows", as.numeric(count) * nrow(reference), "pairs of profiles", "Ask for fewer.")
    rows <- rep(seq_len(nrow(reference)), each = count)
    population <- take_population(population, rep(seq_len(count), nrow(reference)))
  }
  reference <- take_rows(reference[names(population$profiles)], rows)
  reference[unstated] <- lapply(population$profiles[unstated], rep_len, length(rows))
  replace(population, "reference", list(reference))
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
      "The average counts each profile once. To use their weights, give `weights = %s`.",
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
    if (!is.null(population$reference)) take_rows(population$reference, rows),
    if (!is.null(population$cohorts)) {
      lapply(population$cohorts, function(values) values[, rows, drop = FALSE])
    }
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

inform_of_held_covariates <- function(model) {
  held <- intersect(model$totals$changing, needed_covariates(model))
  if (length(held) > 0) {
    inform(
      "held_covariate",
      c(
        "%s changed within subjects in the data, and is held fixed here. So these results are for ",
        "someone in whom it never changes, and may not be the cohort's. P.pred() takes a course."
      ),
      listing(ticked(held))
    )
  }
}
