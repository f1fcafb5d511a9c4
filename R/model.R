# Everything about a model that is fixed before fitting.

# The structure of the model, and the data checked against it.
read_model <- function(formula, data, columns, death, censoring, misclass, initial) {
  transitions <- parse_transitions(formula)
  columns$time <- transitions$time
  check_columns(columns$time, data, "data", "for the time, on the left of each formula")
  roles <- unlist(columns[c("id", "state", "time")])
  if (anyDuplicated(roles)) {
    abort("argument", "The id, the state and the time must be three different columns.")
  }
  states <- state_column(data, columns$state, transitions$labels)
  process <- build_process(transitions, states, death, censoring) |>
    add_misclassification(misclass, initial, !is.null(columns$true))
  predictors <- list_predictors(process, transitions$formulas, data)
  process$errors$formulas <- NULL
  variables <- classify_variables(
    lapply(predictors, `[[`, "side"),
    vapply(predictors, `[[`, "", "family")
  )
  clock <- read_clock(data[[columns$time]])
  announce_clock(clock, columns$time)
  history <- read_records(data, columns, states, process, variables) |>
    build_history(process, columns, variables)
  codes <- c(process$keys, names(process$censoring))
  list(
    process = process,
    columns = columns,
    clock = clock,
    history = history,
    predictors = predictors,
    coding = state_coding(codes, length(process$states), states),
    covariate_clocks = lapply(.subset(data, names(history$frame)[-1]), read_clock)
  )
}

# One linear predictor for each transition, error and estimated first state.
list_predictors <- function(process, formulas, data) {
  names <- list(
    intensity = process$transitions$name,
    error = process$errors$name,
    initial = paste("initial", process$states[process$estimated], recycle0 = TRUE)
  )
  formulas <- c(
    formulas,
    process$errors$formulas,
    lapply(process$estimated, function(state) intercept_only())
  )
  families <- rep(names(names), lengths(names))
  names <- unlist(names, use.names = FALSE)
  first <- first_identical(formulas)
  sides <- list()
  for (k in unique(first)) {
    sides[[k]] <- detach_formula(formulas[[k]], data, names[k])
  }
  unname(Map(list, name = names, family = families, side = sides[first]))
}

# For each item, the first that is identical to it.
first_identical <- function(items) {
  first <- rep(1L, length(items))
  for (i in seq_along(items)) {
    while (!identical(items[[first[i]]], items[[i]])) {
      first[i] <- first[i] + 1L
    }
  }
  first
}

# Adds the design, its layout and its coordinates. `matrices` are on the rows of the history.
design_model <- function(model, constraint, knots, grid) {
  if (!is.null(knots) && (!is.list(knots) || !has_unique_names(knots))) {
    abort("argument", "`knots` must be a list named by variable.")
  }
  predictors <- model$predictors
  first <- first_identical(lapply(predictors, function(predictor) {
    formula <- predictor$side$formula
    list(
      predictor$family,
      formula[[length(formula)]],
      as.list.environment(environment(formula), TRUE)
    )
  }))
  built <- lapply(unique(first), function(k) {
    users <- vapply(predictors[first == k], `[[`, "", "name")
    build_block(
      predictors[[k]]$side,
      predictors[[k]]$family,
      listing(users, 4),
      model$history,
      knots,
      uses = if (is.null(constraint)) length(users) else 1
    )
  })
  model$blocks <- lapply(built, `[[`, "block")
  check_knots_used(knots, model$blocks)
  model$grid <- choose_grid(grid, model)
  predictors <- Map(predictors, match(first, unique(first)), f = function(predictor, block) {
    list(
      name = predictor$name,
      family = predictor$family,
      formula = predictor$side$formula,
      block = block
    )
  })
  layout <- build_layout(predictors, model$blocks, constraint, model$process$transitions$listed)
  matrices <- lapply(built, `[[`, "matrix")
  model[c("layout", "coordinates")] <- build_coordinates(
    layout,
    model$blocks,
    matrices,
    lapply(model$blocks, row_weights, model)
  )
  model$predictors <- NULL
  list(model = model, matrices = matrices)
}

check_knots_used <- function(knots, blocks) {
  if (is.null(knots)) {
    return(invisible())
  }
  smoothed <- unlist(lapply(blocks, function(block) {
    restore_names(unlist(lapply(block$smooths, `[[`, "term")), block$aliases)
  }))
  unused <- setdiff(names(knots), smoothed)
  if (length(unused) > 0) {
    warn("argument", "`knots` names %s, which no smooth uses.", toString(ticked(unused)))
  }
}

# How much each row of the history bears on a block.
row_weights <- function(block, model) {
  history <- model$history
  used <- switch(
    block$family,
    intensity = model$grid$rule != "visits" | !is_last(history),
    error = history$noisy,
    initial = TRUE
  )
  history$weight * (used | !any(used))
}
