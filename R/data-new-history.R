# Reads the visits of other subjects as a fit read its own.

# `name` is the argument that gave the `data`.
read_history <- function(model, data, name, single_rows = FALSE) {
  check_data_frame(data, name, "newdata")
  columns <- model$columns
  columns$cluster <- NULL
  covariates <- names(model$history$frame)[-1]
  data <- with_unneeded(data, model)
  if (single_rows) {
    columns$weight <- NULL
  }
  check_columns(c(unlist(columns), covariates), data, "newdata", "by the model", name)
  data <- as_frame(.subset(data, unique(c(unlist(columns), covariates))), nrow(data))
  what <- function(column) paste0("Column `", column, "` of `", name, "`")
  data[[columns$time]] <- where_known(data[[columns$time]], function(values) {
    read_times(values, model, what(columns$time))
  })
  for (column in covariates) {
    data[[column]] <- where_known(data[[column]], function(values) {
      read_new_covariate(values, column, model, what(column))
    })
  }
  variables <- list(
    all = covariates,
    errors = family_variables(model, "error"),
    # The columns have their final types, and factors keep every level.
    is_categorical = function(name) TRUE,
    is_region = function(name) TRUE
  )
  states <- state_column(data, columns$state, model$process$states)
  read_records(data, columns, states, model$process, variables) |>
    build_history(model$process, columns, variables, model$missing, single_rows)
}

# Applies `read`, which refuses missing values, as if those were some known value.
where_known <- function(values, read) {
  unknown <- is.na(values) | values %in% ""
  if (all(unknown)) {
    return(read(values))
  }
  replace(read(values[replace(seq_along(values), unknown, match(FALSE, unknown))]), unknown, NA)
}
