# Forecasts for intensities that depend on the time in a state. Rust chooses the mesh for each batch
# of profiles, and asks for the design on it.

# The most distinct times already spent in a state that one batch of profiles may have. Each needs
# nodes of its own, for every profile in the batch.
most_ages <- 64

# Rust's `CohortSolver`, for the `followed_profiles()`.
cohort_solver <- function(model, pass, followed) {
  pass <- with_averaged_tables(pass, model)
  profiles <- followed$profiles
  spent <- profiles[[model$duration$name]]
  # A history's cohorts are its own, at each of its latent nodes.
  owners <- if (is.null(followed$cohorts)) {
    (match(spent, unique(spent)) - 1) %/% most_ages
  } else {
    (seq_along(spent) - 1) %/% (followed$cases$count %||% 1)
  }
  grid <- model$grid
  kinks <- c(last_time(model), grid$breaks, if (grid$rule == "auto") grid$edges)
  list(
    kind = "cohorts",
    outputs = ncol(pass$outputs),
    timeline = forecast_timeline(model, pass, kinks),
    is_singular = is_singular(model),
    kinds = as.integer(first_alike(as_frame(list(profiles[[1]], owners)))),
    own_columns = count_varying_columns(model, pass),
    reads_stops = pass$type == "hazard" ||
      pass$type == "probability" && length(pass$valuations) > 0,
    answer = shielded(function(request) {
      # The flows are not needed to judge a mesh.
      pass$type[pass$type == "hazard" && !request$is_final] <- "entries"
      profile_set <- take_profiles(followed, request$rows)
      node_forecast(model, pass, profile_set, cohort_mesh(model, pass, profile_set, request))
    }),
    jumps = function(ends) cohort_jumps(model, pass, profiles, ends)
  )
}

# As `trigger_breaks()`, for the jumps that need an edge.
cohort_jumps <- function(model, pass, profiles, ends) {
  knowns <- distinct_knowns(c(pass$set, unlist(pass$changes, FALSE), pass_values(pass)))
  breaks <- rbind(
    trigger_breaks(term_triggers(model), profiles, ends, model),
    do.call(rbind, lapply(knowns, edged_breaks, profiles, ends, pass$set, model))
  )
  affordable_breaks(breaks, time_margin(model))
}

# The length of the instant over which a flow is measured, as a fraction of the span of the data.
# The flow is the expected number of moves in that instant, divided by its length.
cohort_instant <- 1e-9

# The `new_mesh()` that Rust's `CohortRequest` asks for. The entries of each profile's starting
# distribution are cohorts.
cohort_mesh <- function(model, pass, profile_set, request) {
  edges <- request$edges
  times <- request$times
  level <- request$level
  name <- model$duration$name
  spent <- profile_set$profiles[[name]]
  states <- seq_along(model$process$states)
  starts <- profile_set$cohorts %||%
    list(state = rep(states, length(spent)), age = rep(spent, each = length(states)))
  stops <- findInterval(times, edges)
  cohorts <- list(states = model$duration$states, level = level, is_singular = is_singular(model))
  cohorts[c("ages", "cohort_state")] <- list(unique(c(starts$age)), c(starts$state))
  cohorts[c("cohort_age", "overshoots")] <- list(
    match(starts$age, cohorts$ages),
    times - edges[stops]
  )
  cohorts$instant <- cohort_instant * time_span(model) * (pass$type == "hazard")
  mesh <- new_mesh(NULL, diff(edges), stops - 1, "cohorts", times, cohorts = cohorts)
  places <- from_rust(rust_cohort_nodes(mesh))
  # Levels differ in their degree, so that their difference shows what averaging loses.
  crossings <- rep(seq_along(places$count), places$count)
  mesh$windows <- new_windows(
    edges[1] + places$start,
    edges[1] + places$end,
    crossings,
    min(level + 1, 5)
  )
  if (length(places$offset) == 0) {
    places <- list(offset = 0, duration = time_span(model))
  }
  check_design_size(length(places$offset), model, "Ask for fewer times.")
  mesh$nodes <- node_frame(model, edges[1] + places$offset)
  mesh$nodes[[name]] <- places$duration
  mesh
}
