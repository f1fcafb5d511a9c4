# Builds and runs Rust's `Forecast`: one pass of a request, for a pool of profiles, on given nodes.

# profiles  A frame like the history's. Its times are those at which they start.
# initial   As a population's, and `origins`, the place of each profile in it.
# cohorts   As a population's, or NULL.
new_pool <- function(profiles, initial, origins = 1L, cohorts = NULL) {
  origins <- rep_len(origins, nrow(profiles))
  list(profiles = profiles, initial = initial, origins = origins, cohorts = cohorts)
}

take_pool <- function(pool, rows) {
  origins <- pool$origins[rows]
  initial <- pool$initial
  if (dim(initial)[3] > length(rows)) {
    initial <- initial_of(initial, origins)
    origins <- seq_along(rows)
  }
  new_pool(take_rows(pool$profiles, rows), initial, origins, take_cohorts(pool$cohorts, rows))
}

# nodes    A frame of the columns that change from node to node, and are the same for all profiles.
# cells    Their widths, and `stops`, the number that lie before each result, at these `times`.
# rule     As Rust's `Rule`: "intensities", "held" or "cohorts".
# since    NULL, or by name, what is added at each node to a column of each profile's own.
# cohorts  NULL, or Rust's `CohortMesh`.
# windows  NULL, or the `new_windows()` over which a life table may be averaged.
new_mesh <- function(
  nodes,
  cells,
  stops,
  rule,
  times = NULL,
  since = NULL,
  cohorts = NULL,
  windows = NULL
) {
  list(
    nodes = nodes,
    cells = cells,
    stops = as.integer(stops),
    times = times,
    rule = rule,
    since = since,
    cohorts = cohorts,
    windows = windows
  )
}

node_frame <- function(model, times) as_frame(setNames(list(times), model$columns$time))

# Its `order` takes the columns of `stack_coefficients()` to those of its blocks. They may be those
# of an earlier forecast with the same profiles and nodes.
new_forecast <- function(model, pass, pool, mesh, blocks = NULL) {
  blocks <- blocks %||% lapply(forecast_blocks(model), split_block, pool$profiles, mesh, pass)
  used <- vapply(forecast_predictors(model), `[[`, 1L, "block")
  orders <- lapply(blocks[used], `[[`, "order")
  firsts <- cumsum(lengths(orders)) - lengths(orders)
  initial <- if (dim(pool$initial)[3] > 1) initial_of(pool$initial, pool$origins) else pool$initial
  times <- mesh
  if (pass$type == "probability") {
    times$nodes <- node_frame(model, mesh$times)
  }
  given <- function(mesh) function(known) known_input(known, pool$profiles, mesh, pass$set)
  c(
    tally_inputs(model, pass, given(mesh), given(times)),
    mesh[c("cells", "stops", "rule", "cohorts")],
    list(initial = initial, shape = dim(initial)),
    list(blocks = blocks, block_of_predictor = used, order = unlist(Map(`+`, orders, firsts)))
  )
}

# Rust's `Tallies`. Two functions give the input for a known change and for a value, and each is
# called once for a number that several use.
tally_inputs <- function(model, pass, of_known, of_value) {
  process <- pass$process %||% model$process
  inputs <- function(knowns, input) {
    map_distinct(knowns, function(own) if (!is.null(own)) input(own))
  }
  kinds <- names(pass$changes[[1]])
  changes <- inputs(unlist(pass$changes, FALSE), of_known)
  names(changes) <- rep(kinds, length(pass$changes))
  values <- inputs(pass_values(pass), of_value)
  list(
    process = engine_process(process, moves_of(process)),
    transitions = if (is.null(pass$process)) length(process$transitions$from) else 0L,
    changes = split(changes, rep(seq_along(pass$changes), each = length(kinds))),
    valuations = Map(pass$valuations, values, f = function(own, value) {
      replace(own, "value", list(value))
    }),
    blocked = pass$blocked,
    discount = pass$discount,
    counts_flows = pass$type == "hazard",
    outputs = pass$outputs
  )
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

# The results of a `forecast` at the estimate, with a column for each profile.
estimate_of <- function(forecast, object) {
  coefficients <- stack_coefficients(object$model, t(coef(object)))[forecast$order]
  values <- from_rust(rust_estimate(forecast, coefficients, watched(object$control)))$values
  matrix(values, ncol = nrow(forecast$blocks[[1]]$by_profile))
}

# The results of each mixture in turn, in a column for each of the `draws`.
values_at <- function(object, forecast, draws, shares) {
  mixtures <- c(shares[c("count", "mixture", "weight")], list(profile = shares$row))
  draws <- draws[, forecast$order, drop = FALSE]
  values <- from_rust(rust_at_draws(forecast, mixtures, draws, watched(object$control)))$values
  `dim<-`(values, c(length(values) / nrow(draws), nrow(draws)))
}

# As `forecast_mixtures()`, from the `estimates` of each profile and the `forecast` for draws.
mixtures_of <- function(object, estimates, forecast, shares, intervals) {
  weights <- matrix(shares$weight, ncol = length(shares$row))[1, ]
  list(
    estimate = c(t(rowsum(t(estimates)[shares$row, , drop = FALSE] * weights, shares$mixture))),
    values = if (!is.null(intervals)) values_at(object, forecast, intervals$draws, shares),
    error = 0
  )
}

# As `forecast_mixtures()`, on a `mesh` that needs no refining.
mixtures_on <- function(mesh, object, pass, pool, shares, intervals) {
  pool <- pool_in_cases(object, pool)
  shares <- shares_in_cases(shares, pool, object, intervals$draws)
  forecast <- new_forecast(object$model, pass, pool, mesh)
  mixtures_of(object, estimate_of(forecast, object), forecast, shares, intervals)
}

# Intensities need no integral, so their nodes are the times. Each profile's duration runs on.
intensity_mesh <- function(model, times) {
  since <- sapply(model$duration$name, function(name) times - times[1], simplify = FALSE)
  new_mesh(node_frame(model, times), numeric(), seq_along(times), "intensities", since = since)
}

intensity_batches <- function(object, pass, pool, times_from) {
  times <- times_from(pool$profiles[[1]][1])
  mesh <- intensity_mesh(object$model, times)
  widths <- own_moving_width(object$model, pass) + length(pass_knowns(pass))
  entries <- length(times) * max(widths, dim(pool$initial)[2] * ncol(pass$outputs))
  size <- max(joint_entries %/% (entries * count_cases(object, pool)), 1)
  solve <- function(pool, shares, intervals) {
    mixtures_on(mesh, object, pass, pool, shares, intervals)
  }
  lapply(runs_of(seq_len(nrow(pool$profiles)), size), function(rows) {
    list(rows = rows, solve = solve)
  })
}
