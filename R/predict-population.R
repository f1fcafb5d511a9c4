# Whom a prediction is for, and where they start.

# profiles   A frame like the history's, with a row for each profile.
# shown      The columns that describe each profile in the result.
# start      Each profile's starting time.
# initial    The distributions at the start: state by starting row by profile by draw. One profile
#            or draw stands for all, and otherwise the first draw is the estimate.
# cohorts    NULL, or the `state` and `age` that each entry of those distributions stands for: a
#            column for each profile.
# from       The label of each starting row: a matrix with a column for all profiles, or for each.
# weights    Each profile's weight in an average.
# reference  The population to compare with, or NULL. It has a profile for each of these, who starts
#            at the same time, unless the two are averaged.
# groups     Only for an average: a population for each group of `by`, or one for all.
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

# The value of `start`. `code` is the argument as written: a name that is no variable may be a
# column of `newdata`.
read_start <- function(code, value, newdata) {
  if (is.name(code) && as.character(code) %in% names(newdata)) {
    value <- tryCatch(value, error = function(e) NULL)
    if (is.null(value) || is.function(value)) newdata[[as.character(code)]] else value
  } else {
    value
  }
}

# The `new_population()` of `newdata`, or else of the fit's own subjects. With `at_entry`, those
# start at their first rows.
profile_population <- function(model, newdata, start, from, initial, at_entry = FALSE) {
  at_entry <- at_entry && is.null(start) && is.null(newdata)
  start <- if (is.null(start)) first_time(model) else read_times(start, model, "`start`")
  starts <- read_initial(model$process$states, from, initial)
  count <- max(length(start), dim(starts$initial)[3])
  if (is.null(newdata)) {
    entries <- entry_profiles(model, at_entry)
    shown <- NULL
    profiles <- entries$profiles
    start <- if (at_entry) profiles[[1]] else start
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
  # The clocks of the fit's own subjects are tied to the time, and those of `newdata` to its start.
  if (is.null(newdata)) {
    shown <- shown_covariates(replace(profiles, 1, list(rep_len(start, nrow(profiles)))), model)
  } else {
    profiles <- started_at(profiles, start, model)
  }
  population <- new_population(profiles, shown, start, starts$initial, starts$from, entries$weights)
  if (!is.null(starts$mix)) {
    population$initial <- mix_initial(starts$mix, population, model)
  }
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
  Map(from_time, as_readings(profiles, model)[covariates], clocks)
}

# The `profiles` and `weights` of the fit's subjects at entry, or of one who is like them all.
# Their times of entry count if it `is_timed`.
entry_profiles <- function(model, is_timed = FALSE) {
  is_late <- is_timed &&
    has_rows(model) &&
    any(model$history$time[is_entry(model$history)] > first_time(model))
  has_covariates <- length(needed_covariates(model)) > 0 || is_late
  check_profile_columns(model)
  history <- if (has_covariates) rows_of(model, "Give `newdata`.") else model$history
  rows <- if (!is.null(history)) which(is_first(history))
  if (!has_covariates && length(unique(history$spent[rows])) <= 1) {
    rows <- 1
  }
  profiles <- take_rows(outline_of(model)$frame[profile_columns(model)], rows)
  spent <- history$spent[rows] %||% 0
  profiles[[1]][] <- if (is_late) history$time[is_entry(history)] else first_time(model)
  profiles <- with_duration_column(profiles, model, replace(spent, is.na(spent), 0))
  list(profiles = profiles, weights = history$weight[rows] %||% 1)
}

check_profile_columns <- function(model) {
  lacking <- without(profile_columns(model), names(outline_of(model)$frame))
  if (length(lacking) > 0) {
    abort("newdata", "The fit has no column %s, so `newdata` is needed.", listing(ticked(lacking)))
  }
}

# The `column` of the `data` that the weights are, or else their `values`. `code` is the argument as
# written, which may be a bare column.
read_weights <- function(code, value, data) {
  is_column <- is.name(code) && as.character(code) %in% names(data)
  if (is_column || is_string(value)) {
    list(column = column_name(code, value, data, "weights"))
  } else if (!is.null(value)) {
    list(values = value)
  }
}

# The population with its `weights` for an average. The `data` are the profiles, or the histories in
# which they have their first `rows`.
with_weights <- function(population, model, weights, data, average) {
  newdata <- if (is.null(population$rows)) data else take_rows(data, population$rows)
  if (is.null(weights)) {
    if (average) {
      inform_of_unused_weights(model, newdata, are_histories = !is.null(population$rows))
    }
    return(population)
  }
  if (!average) {
    abort("argument", "`weights` apply only with `average = TRUE`.")
  }
  values <- weights$values %||% newdata[[weights$column]]
  values <- check_numbers(values, "weights", nrow(population$profiles), "profile")
  if (any(values < 0) || sum(values) == 0) {
    abort("argument", "`weights` must not be negative, or all zero.")
  }
  replace(
    population,
    "weights",
    list(values[weight_places(names(weights$values), newdata) %||% TRUE])
  )
}

# Weights may be named by the rows of `newdata`, or by the values of one of its columns, as a table
# is. Returns each row's place among the `names`, or NULL if they say nothing of the rows.
weight_places <- function(names, newdata) {
  if (length(names) == 0 || anyDuplicated(names)) {
    return(NULL)
  }
  labels <- c(newdata, list("the row names" = rownames(newdata)))
  places <- lapply(labels, function(values) match(as.character(values), names))
  places <- Filter(function(place) setequal(place, seq_along(names)), places)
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

# Says if an average ignores columns of weights or counts. Histories have been copied by their
# counts already, and profiles have not.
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
  kept <- function(size) if (size == count && count > 1) rows else seq_len(size)
  taken <- new_population(
    take_rows(population$profiles, rows),
    lapply(population$shown, `[`, rows),
    population$start[rows],
    initial_of(population$initial, kept(dim(population$initial)[3])),
    population$from[, kept(ncol(population$from)), drop = FALSE],
    population$weights[rows],
    take_cohorts(population$cohorts, rows)
  )
  reference <- population$reference
  taken$reference <- if (!is.null(reference)) {
    take_population(reference, kept(length(reference$start)))
  }
  taken
}

# Applies `change(population, ...)` to it, to its reference, and to those of any `groups`.
each_side <- function(population, change, ...) {
  population <- change(population, ...)
  if (!is.null(population$reference)) {
    population$reference <- change(population$reference, ...)
  }
  if (!is.null(population$groups)) {
    population$groups <- lapply(population$groups, each_side, change, ...)
  }
  population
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

# Says if profiles start late with a duration of zero, in a state where the data's duration was
# always the time since the origin. Zero is right there at the origin alone.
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
