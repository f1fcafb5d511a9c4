# Builds and runs Rust's `Forecast`: one pass of a request, for a pool of profiles, along a mesh.

# profiles  A frame like the history's.
# initial   As a population's, and `origins`, the place of each profile in it.
# cohorts   As a population's, or NULL.
# jumps     The times at which something jumps for any of them, in order.
new_pool <- function(profiles, initial, origins = 1L, cohorts = NULL, jumps = numeric()) {
  origins <- rep_len(origins, nrow(profiles))
  list(profiles = profiles, initial = initial, origins = origins, cohorts = cohorts, jumps = jumps)
}

take_pool <- function(pool, rows) {
  cohorts <- take_cohorts(pool$cohorts, rows)
  new_pool(take_rows(pool$profiles, rows), pool$initial, pool$origins[rows], cohorts, pool$jumps)
}

# nodes    A frame of the columns that change from node to node, and are the same for all profiles.
# cells    Their widths, and `stops`, the number that lie before each result, at these `times`.
# is_held  Whether a cell has one node, whose intensities hold. Otherwise see Rust's `Rule`, and its
#          `first_nodes`.
# since    NULL, or by name, what is added at each node to a column of each profile's own.
# cohorts  NULL, or Rust's `CohortMesh`.
# windows  NULL, or the `new_windows()` over which a life table may be averaged.
new_mesh <- function(
  nodes,
  cells,
  stops,
  times = NULL,
  is_held = FALSE,
  first_nodes = integer(),
  since = NULL,
  cohorts = NULL,
  windows = NULL
) {
  list(
    nodes = nodes,
    cells = cells,
    stops = as.integer(stops),
    times = times,
    is_held = is_held,
    first_nodes = as.integer(first_nodes),
    since = since,
    cohorts = cohorts,
    windows = windows
  )
}

node_frame <- function(model, times) as_frame(setNames(list(times), model$columns$time))

# Its `order` takes the columns of `stack_coefficients()` to those of its blocks. They may be those
# of an earlier forecast with the same profiles and nodes.
new_forecast <- function(model, pass, pool, mesh, blocks = NULL) {
  process <- model$process
  blocks <- blocks %||% lapply(forecast_blocks(model), split_block, pool$profiles, mesh, pass)
  used <- vapply(forecast_predictors(model), `[[`, 1L, "block")
  orders <- lapply(blocks[used], `[[`, "order")
  firsts <- cumsum(lengths(orders)) - lengths(orders)
  initial <- if (dim(pool$initial)[3] > 1) initial_of(pool$initial, pool$origins) else pool$initial
  forecast <- c(
    pass[c("type", "discount", "outputs", "blocked")],
    mesh[c("cells", "stops", "is_held", "first_nodes", "cohorts")],
    known_inputs(pass, pool$profiles, mesh),
    list(initial = initial, shape = dim(initial), transitions = length(process$transitions$from)),
    list(process = engine_process(process, moves_of(process))),
    list(blocks = blocks, block_of_predictor = used, order = unlist(Map(`+`, orders, firsts)))
  )
  structure(forecast, cases = pool[["cases"]])
}

# Splits a block's columns by what they depend on, so that the design for many profiles at many
# nodes need not be formed.
split_block <- function(block, profiles, mesh, pass) {
  nodes <- mesh$nodes
  moves <- moving_at_nodes(block, pass$set, c(names(nodes), names(mesh$since)))
  # For one profile, what moves is the node's.
  is_own <- own_to_profiles(block, pass) & (!moves | nrow(profiles) > 1)
  runs <- list(which(!is_own), which(is_own & !moves), which(is_own & moves))
  design <- function(wanted, rows, places) {
    held_columns(block, frame_at(profiles, mesh, rows, places, pass$set), wanted, pass$ends)
  }
  everyone <- seq_len(nrow(profiles))
  list(
    by_node = design(runs[[1]], 1L, seq_len(nrow(nodes))),
    by_profile = design(runs[[2]], everyone, 1L),
    by_both = design(runs[[3]], everyone[length(runs[[3]]) > 0], seq_len(nrow(nodes))),
    order = unlist(runs)
  )
}

# The values for every column of every transition, from one set of coefficients in each row.
stack_coefficients <- function(model, coefficients) {
  values <- do.call(cbind, lapply(forecast_predictors(model), column_values, coefficients))
  structure(values, coefficients = coefficients)
}

# The `forecast` of a `trial` on a `mesh`, its `values` at the estimate with a column for each
# profile, and the `errors` that its cells add.
estimated <- function(trial, mesh, blocks = NULL) {
  object <- trial$object
  forecast <- new_forecast(object$model, trial$pass, trial$pool, mesh, blocks)
  coefficients <- stack_coefficients(object$model, t(coef(object)))[forecast$order]
  found <- from_rust(rust_estimate(forecast, coefficients, watched(object$control)))
  count <- nrow(trial$pool$profiles)
  dim(found$values) <- c(length(found$values) / count, count)
  c(found, list(forecast = forecast))
}

# The results of each mixture in turn, in a column for each of the `draws`. A mixture is a column of
# `profiles`, with these `weights`.
values_at <- function(object, forecast, draws, profiles = matrix(1L), weights = 1) {
  mixtures <- list(profile = profiles, weight = rep_len(weights, length(profiles)))
  cases <- attr(forecast, "cases")
  if (!is.null(cases)) {
    own <- c(outer(seq_len(cases$count), cases$count * (profiles - 1L), `+`))
    chances <- cases$weights(attr(draws, "coefficients"))[own, , drop = FALSE]
    mixtures$weight <- c(t(chances * rep(mixtures$weight, each = cases$count)))
    mixtures$profile <- matrix(as.integer(own), ncol = ncol(profiles))
  }
  draws <- draws[, forecast$order, drop = FALSE]
  values <- from_rust(rust_at_draws(forecast, mixtures, draws, watched(object$control)))$values
  `dim<-`(values, c(length(values) / nrow(draws), nrow(draws)))
}
