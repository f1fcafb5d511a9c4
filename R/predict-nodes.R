# Builds Rust's `NodeForecast`: one pass of a request, for a set of profiles, on given nodes.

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

node_forecast <- function(model, pass, profile_set, mesh) {
  initial <- if (dim(profile_set$initial)[3] > 1) {
    initial_of(profile_set$initial, profile_set$origins)
  } else {
    profile_set$initial
  }
  times <- mesh
  if (pass$type == "probability") {
    times$nodes <- node_frame(model, mesh$times)
  }
  given <- function(mesh) function(known) known_input(known, profile_set$profiles, mesh, pass$set)
  c(
    forecast_spec(model, pass, given(mesh), given(times)),
    mesh[c("cells", "stops", "rule", "cohorts")],
    list(
      initial = initial,
      shape = dim(initial),
      blocks = lapply(forecast_blocks(model), split_block, profile_set$profiles, mesh, pass),
      block_of_predictor = vapply(forecast_predictors(model), `[[`, 1L, "block")
    )
  )
}

# Splits a block's columns by what they depend on, so that the design for many profiles at many
# nodes need not be formed.
split_block <- function(block, profiles, mesh, pass) {
  nodes <- mesh$nodes
  moves <- moving_at_nodes(block, pass$set, c(names(nodes), names(mesh$since)))
  # With only one profile, a column that changes with time depends on the node alone.
  is_own <- varies_by_profile(block, pass) & (!moves | nrow(profiles) > 1)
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

# How many columns of the design or known numbers may differ both between profiles and between
# nodes.
count_varying_columns <- function(model, pass) {
  clocks <- clock_columns(model)
  widths <- vapply(forecast_blocks(model), FUN.VALUE = 1L, function(block) {
    is_own <- varies_by_profile(block, pass) & moving_at_nodes(block, pass$set, clocks)
    length(is_own) * any(is_own)
  })
  sum(widths, length(pass_knowns(pass)))
}

# The mesh for predicting intensities. They need no integral, so the nodes are the `times`. Each
# profile's duration runs on.
intensity_mesh <- function(model, times) {
  since <- sapply(model$duration$name, function(name) times - times[1], simplify = FALSE)
  new_mesh(node_frame(model, times), numeric(), seq_along(times), "intensities", since = since)
}

# Rust's `FixedSolver`, for the `followed_profiles()`.
fixed_solver <- function(model, pass, followed, mesh) {
  list(
    kind = "fixed",
    outputs = ncol(pass$outputs),
    entries = as.integer(min(
      nrow(mesh$nodes) * (1 + count_varying_columns(model, pass)),
      .Machine$integer.max
    )),
    answer = shielded(function(request) {
      node_forecast(model, pass, take_profiles(followed, request$rows), mesh)
    }),
    jumps = function(ends) matrix(0, 0, 2)
  )
}
