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
# reference  The population to compare with, or NULL. It starts when this one does.
new_population <- function(profiles, shown, start, initial, from, weights = 1, cohorts = NULL) {
  list(
    profiles = profiles,
    shown = shown,
    start = rep_len(start, nrow(profiles)),
    initial = initial,
    cohorts = cohorts,
    from = as.matrix(from),
    weights = rep_len(weights, nrow(profiles)),
    reference = NULL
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
profile_columns <- function(model) {
  unique(c(model$columns$time, profile_variables(model, "intensity"), attr(model, "extra")))
}

needed_covariates <- function(model) {
  without(profile_columns(model)[-1], c(attr(model, "unneeded"), model$duration$name))
}

shown_covariates <- function(profiles, model) {
  covariates <- needed_covariates(model)
  clocks <- lapply(model$covariate_clocks[covariates], `%||%`, list(class = "numeric"))
  Map(from_time, profiles[covariates], clocks)
}

# The `profiles` and `weights` of the fit's subjects at entry, or of one who is like them all.
entry_profiles <- function(model) {
  has_covariates <- length(needed_covariates(model)) > 0
  check_own_columns(model)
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

check_own_columns <- function(model) {
  lacking <- without(profile_columns(model), names(outline_of(model)$frame))
  if (length(lacking) > 0) {
    abort("newdata", "The fit has no column %s, so `newdata` is needed.", listing(ticked(lacking)))
  }
}

with_reference <- function(population, model, reference, average, from = NULL) {
  if (is.null(reference)) {
    if (!is.null(from)) {
      abort("argument", "`reference_from` needs a `reference` to compare with.")
    }
    return(population)
  }
  unstated <- without(model$duration$name, names(reference))
  reference <- read_newdata(model, reference, with_time = FALSE, name = "reference")
  count <- nrow(population$profiles)
  is_alike <- dim(population$initial)[3] == 1 &&
    all(population$start == population$start[1]) &&
    nrow(unique(population$profiles[unstated])) <= 1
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
  stated <- if (length(unstated) == 0) unlist(reference[model$duration$name])
  reference <- starting_like(population, reference, stated)
  replace(population, "reference", list(starting_from(reference, model$process$states, from)))
}

# A `reference` that starts in one state of its own, or with chances of its own, on every row.
starting_from <- function(reference, states, from) {
  if (is.null(from)) {
    return(reference)
  }
  starts <- if (length(from) == 1 && is.null(names(from))) {
    read_initial(states, states[state_positions(from, states, "reference_from")], NULL)
  } else {
    list(initial = read_chances(c(from), states, "reference_from"), from = "mixed")
  }
  rows <- nrow(reference$from)
  reference$initial <- array(starts$initial, c(length(states), rows, 1, 1))
  replace(reference, "from", list(matrix(starts$from, rows)))
}

# Other `profiles`, who start when and where a population does. Any time that they have `spent` in
# their state takes the place of the one that is inferred.
starting_like <- function(population, profiles, spent) {
  cohorts <- population$cohorts
  if (!is.null(cohorts)) {
    cohorts <- take_cohorts(cohorts, rep_len(seq_along(population$start), nrow(profiles)))
    cohorts$age[] <- rep(spent, each = nrow(cohorts$age)) %||% cohorts$age
  }
  weights <- if (nrow(profiles) == length(population$start)) population$weights else 1
  start <- population$start
  new_population(profiles, NULL, start, population$initial, population$from, weights, cohorts)
}

# `code` is the argument as written, which may be a bare column of the `data`: the profiles, or the
# histories in which they have their first `rows`.
with_weights <- function(population, model, code, value, data, average) {
  check_flag(average, "average")
  newdata <- if (is.null(population$rows)) data else take_rows(data, population$rows)
  is_column <- is.name(code) && as.character(code) %in% names(newdata)
  if (!is_column && is.null(value)) {
    if (average) {
      inform_of_unused_weights(model, newdata, are_histories = !is.null(population$rows))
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
  names <- names(weights)[!is_column]
  weights <- check_numbers(weights, "weights", nrow(population$profiles), "profile")
  weights <- weights[weight_places(names, newdata) %||% TRUE]
  if (any(weights < 0) || sum(weights) == 0) {
    abort("argument", "`weights` must not be negative, or all zero.")
  }
  replace(population, "weights", list(weights))
}

# Weights may be named by the rows of `newdata`, or by the values of one of its columns, as a table
# is. Returns each row's place among the `names`, or NULL if they say nothing of the rows.
weight_places <- function(names, newdata) {
  if (length(names) == 0 || anyDuplicated(names)) {
    return(NULL)
  }
  labels <- c(newdata, list("the row names" = rownames(newdata)))
  places <- lapply(labels, function(values) match(as.character(values), names))
  places <- Filter(function(own) setequal(own, seq_along(names)), places)
  # Numbered rows are in their own order, which says nothing.
  if (length(places) > 1 && .row_names_info(newdata) < 0) {
    places[["the row names"]] <- NULL
  }
  places <- places[!duplicated(places)]
  if (length(places) > 1) {
    abort(
      "argument",
      "The names of `weights` could be those of %s or of %s. Make the weights a column.",
      names(places)[1],
      names(places)[2]
    )
  }
  unlist(places, use.names = FALSE)
}

# Histories have been copied by their counts, and profiles have not.
inform_of_unused_weights <- function(model, newdata, are_histories) {
  columns <- c(model$columns$weight, if (!are_histories) model$columns$count)
  columns <- intersect(columns, names(newdata))
  if (length(columns) > 0) {
    inform(
      "weights",
      "The average counts each profile once. To use their weights, give %s.",
      if (length(columns) == 1) {
        ticked(paste("weights =", quoted(columns)))
      } else {
        paste("the product of", ticked(columns[1]), "and", ticked(columns[2]), "as `weights`")
      }
    )
  }
}

# Some of the profiles, with their references. One profile stands for all.
take_population <- function(population, rows) {
  count <- length(population$start)
  if (identical(rows, seq_len(count))) {
    return(population)
  }
  own <- function(size) if (size == count) rows else seq_len(size)
  taken <- new_population(
    take_rows(population$profiles, rows),
    lapply(population$shown, `[`, rows),
    population$start[rows],
    initial_of(population$initial, own(dim(population$initial)[3])),
    population$from[, own(ncol(population$from)), drop = FALSE],
    population$weights[rows],
    take_cohorts(population$cohorts, rows)
  )
  reference <- population$reference
  taken$reference <- if (!is.null(reference)) {
    take_population(reference, own(length(reference$start)))
  }
  taken
}

take_cohorts <- function(cohorts, rows) {
  if (!is.null(cohorts)) lapply(cohorts, function(values) values[, rows, drop = FALSE])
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

inform_of_held_covariates <- function(model, set) {
  held <- intersect(model$totals$changing, without(needed_covariates(model), names(set)))
  if (length(held) > 0) {
    inform(
      "held_covariate",
      c(
        "%s changed within subjects in the data, and is held fixed here. So these results are for ",
        "someone in whom it never changes, and may not be the study's. A scenario() can change it."
      ),
      listing(ticked(held))
    )
  }
}

# For a state in which the duration was only ever the time, zero is right at the origin alone.
inform_of_fresh_start <- function(model, population, newdata) {
  duration <- model$duration
  if (is.null(duration) || duration$name %in% names(newdata) || !is.null(population$cohorts)) {
    return(invisible())
  }
  starts_there <- apply(population$initial > 0, 1, any)[duration$tied]
  late <- duration$tied[starts_there & duration$origin < max(population$start)]
  if (length(late) > 0) {
    inform(
      "duration",
      c(
        "Profiles start with `%1$s` = 0, but in the data everyone in state %2$s had been there ",
        "since the first time. To follow them from a later `start`, give `newdata` a column `%1$s`."
      ),
      duration$name,
      model$process$states[late[1]]
    )
  }
}

# The start and the starting states of an average.
as_one_profile <- function(population) {
  population$start <- if (all(population$start == population$start[1])) {
    population$start[1]
  } else {
    NA_real_
  }
  population$from <- if (all(population$from == population$from[, 1])) {
    population$from[, 1, drop = FALSE]
  } else {
    matrix("mixed")
  }
  population
}
