# Reads the visits of other subjects as a fit read its own.

# `name` is the argument that gave the `data`. Their `clusters` are read only if asked for.
read_history <- function(model, data, name, single_rows = FALSE, clusters = FALSE) {
  check_data_frame(data, name, "newdata")
  columns <- model$columns
  columns$cluster <- if (clusters) columns$cluster
  duration <- model$duration$name
  covariates <- covariate_names(model)
  data <- with_unneeded(data, model)
  if (single_rows) {
    columns$weight <- NULL
    columns$count <- if (isTRUE(columns$count %in% names(data))) columns$count
  }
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
  states <- state_column(data, columns$state, model$process$states)
  history <- read_measured_records(data, columns, states, model$process, variables) |>
    build_history(model$process, columns, variables, model$missing, single_rows)
  if (!is.null(columns$weight)) {
    history <- divide_weights(history, model$weight_scale)
  }
  inform_of_assumed_entry(history, model$duration, first_time(model), model$process$transitions$to)
  with_crude_durations(history, model$duration)
}

# As `classify_variables()`, with the `clock`, and which `clocks` the intensities use.
fitted_variables <- function(model) {
  list(
    all = covariate_names(model),
    duration = model$duration$name,
    clock = model$clock,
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
  if (is.null(model$columns$weight)) {
    return(history)
  }
  divide_weights(history, mean(given_weights(history)[is_first(history)]))
}
