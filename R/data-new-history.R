# Reads the visits of other subjects as a fit read its own.

# The history of new `data`, which came from the argument with this `name`. The subjects' `clusters`
# are read only if asked for.
read_history <- function(model, data, name, single_rows = FALSE, clusters = FALSE) {
  check_data_frame(data, name, "newdata")
  columns <- model$columns
  columns$cluster <- if (clusters) columns$cluster
  duration <- model$duration$name
  covariates <- covariate_names(model)
  data <- with_excluded_variables(data, model)
  if (single_rows) {
    columns$weight <- NULL
    columns$count <- if (isTRUE(columns$count %in% names(data))) columns$count
  }
  check_marking_columns(columns, data, name)
  flags <- .subset2(data, "exact")
  needed <- c(unlist(columns), covariates, outcome_columns(model$process$outcomes))
  check_columns(needed, data, "newdata", "by the model", name)
  if (!is.null(duration)) {
    data <- with_spent(data, duration, model$clock)
  }
  data <- as_frame(.subset(data, unique(c(needed, duration))), nrow(data))
  data[[columns$time]] <- where_known(data[[columns$time]], function(values) {
    read_times(values, model, column_in(columns$time, name))
  })
  for (column in covariates) {
    data[[column]] <- where_known(data[[column]], function(values) {
      read_new_covariate(values, column, model, column_in(column, name))
    })
  }
  variables <- c(fitted_variables(model), unit = model$totals$unit)
  # The columns have their final types.
  variables$is_categorical <- function(name) TRUE
  data[[columns$state]] <- with_value_labels(data[[columns$state]], model)
  states <- state_column(data, columns$state, model$process$states)
  records <- read_measured_records(data, columns, states, model$process, variables)
  history <- build_history(records, model$process, columns, variables, model$missing, single_rows)
  if (!single_rows) {
    warn_of_ignored_exact(flags, history, columns, name)
    inform_of_later_starts(records, history)
  }
  if (!is.null(columns$weight)) {
    history <- divide_weights(history, model$weight_scale)
  }
  inform_of_assumed_entry(history, model$duration, first_time(model), model$process$transitions$to)
  with_crude_durations(history, model$duration)
}

# Checks that new data have the fit's columns of exact times and weights, and says how to fill them
# in for subjects who have none.
check_marking_columns <- function(columns, data, name) {
  fillers <- c(exact = "FALSE", weight = "1")
  arguments <- c(exact = "living.exact", weight = "weights")
  for (role in names(fillers)) {
    purpose <- sprintf(
      "for `%s`. If there are none, fill it with %s, or give validate_predictions() `%s = NULL`",
      arguments[role],
      fillers[role],
      arguments[role]
    )
    check_columns(columns[[role]], data, "newdata", purpose, name)
  }
}

# Warns if new data mark exact times that the model ignores. `flags` is any column called `exact`,
# which does nothing unless the `columns` name it.
warn_of_ignored_exact <- function(flags, history, columns, name) {
  is_unused <- is.logical(flags) && is.null(c(columns$exact, attr(columns, "all_exact")))
  if (is_unused && any(flags[history$row] & history$scheme == schemes[["panel"]], na.rm = TRUE)) {
    warn(
      "exact",
      c(
        "`%s` has a column `exact`, which is not used, so moves are taken as seen only at visits. ",
        "Give `living.exact = exact` to validate_predictions(), or else to the fit, with a column ",
        "of FALSE in its data. If the times are not exact, remove the column."
      ),
      name
    )
  }
}

inform_of_later_starts <- function(records, history) {
  entries <- history$row[is_entry(history)]
  by_time <- order(records$time)
  earliest <- by_time[match(records$id[entries], records$id[by_time])]
  count <- sum(records$time[entries] > records$time[earliest])
  if (count > 0) {
    inform(
      "dropped",
      c(
        "The first row of %s was dropped, so they start from a later visit. To keep everyone's ",
        "own start, fill in the missing values or leave those subjects out."
      ),
      counted(count, "subject")
    )
  }
}

# As `classify_variables()`, with the `clock` and `speeds`, and which `clocks` the intensities use.
fitted_variables <- function(model) {
  list(
    all = covariate_names(model),
    duration = model$duration$name,
    clock = model$clock,
    speeds = model$speeds,
    clocks = c(
      time = model$columns$time %in% submodel_variables(model, "intensity", visits = TRUE),
      duration = length(model$duration) > 0
    ),
    errors = submodel_variables(model, "error"),
    initial = c(submodel_variables(model, "initial"), membership_variables(model)),
    outcomes = submodel_variables(model, "outcome"),
    is_categorical = function(name) !is.numeric(outline_of(model)$frame[[name]]),
    # Factors keep every level.
    is_region = function(name) TRUE
  )
}

history_for <- function(model, newdata) {
  if (is.null(newdata)) {
    rows_of(model, "Give `newdata`.")
  } else {
    read_history(model, newdata, "newdata")
  }
}

# The history of a second cohort, with its clusters, and with weights that average one.
read_cohort <- function(model, newdata) {
  history <- read_history(model, newdata, "newdata", clusters = TRUE)
  shared <- count_fitted_subjects(model, history)
  if (shared > 0) {
    inform(
      "newdata",
      "`newdata` has %s that the model was fitted to, so the results may flatter it.",
      counted(shared, "subject")
    )
  }
  if (is.null(model$columns$weight)) {
    return(history)
  }
  divide_weights(history, mean(given_weights(history)[is_first(history)]))
}

# How many subjects of a `history` have the id, times and states of one of the fit's own. With
# regular visits some do by chance. So none count unless the share of the common ids that agree is
# nearer to one than to that which pairing at random would give.
count_fitted_subjects <- function(model, history) {
  places <- match(plain_text(history$id), plain_text(model$history$id))
  if (all(is.na(places))) {
    return(0)
  }
  paths <- function(subjects) {
    vapply(split(paste(given_times(subjects), subjects$recorded), subjects$subject), toString, "")
  }
  fitted <- paths(model$history)
  new <- paths(history)[!is.na(places)]
  is_same <- new == fitted[places[!is.na(places)]]
  copies <- tabulate(match(fitted, new), length(new))[match(new, new)]
  if (mean(is_same) > (1 + mean(copies) / length(fitted)) / 2) sum(is_same) else 0
}
