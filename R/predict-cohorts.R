# Forecasts for intensities that depend on the time in a state.

# The difference allowed between the rule that draws take and the next, which estimates take, and
# that beyond which the estimate's own error may pass 1e-4.
cohort_tolerance <- c(aim = 2e-4, promise = 1e-3)

# The first level, and one more for a singular intensity. A forecast has few cells, so it can start
# higher than a fit.
forecast_level <- 3L

# Work grows with the square of the `cohorts`, so refining stops at this many, or so many `rounds`.
# Cells with this `share` of the largest error are halved. Below an error that is `small`, a round
# that does not halve it has met a singularity, for which shorter cells do little.
cohort_effort <- c(cohorts = 1500, rounds = 30, share = 1 / 8, small = 0.01)

# Cells are few, as each adds cohorts to all that follow. Times need not be edges.
first_cohort_edges <- function(model, pass, pool, jumps, times) {
  ends <- c(pool$profiles[[1]][1], max(times))
  # Far beyond the data, cells grow with their distance from it.
  end <- max(last_time(model), ends[1])
  corners <- c(pass$ends[[1]], end + time_span(model) * 2^(0:max(late_doublings(model))))
  grid <- model$grid
  corners <- c(corners, jumps, last_time(model), grid$breaks, if (grid$rule == "auto") grid$edges)
  edges <- edges_within(ends, corners, model)
  edges_within(ends, c(edges, profile_jumps(model, pass, pool$profiles, edges)), model)
}

edges_within <- function(ends, corners, model) {
  corners <- sort(corners[corners > ends[1] & corners < ends[2] - time_margin(model)])
  unique(c(ends[1], corners[diff(c(ends[1], corners)) > time_margin(model)], ends[2]))
}

# Each jump adds a cell, so they are sought for at most so many `profiles`, and used if there are at
# most so many `jumps`: a lifetime of years.
most_jumps <- c(profiles = 16, jumps = 120)

# The times at which a function of the user's jumps for some profile, which its code cannot show.
profile_jumps <- function(model, pass, profiles, edges) {
  opaque <- lapply(Filter(function(own) own$is_opaque, pass_knowns(pass)), `[[`, "evaluate")
  profiles <- take_rows(profiles, unique(first_alike(profiles[-1])))
  if (nrow(profiles) > most_jumps[["profiles"]] || length(edges) < 2) {
    return(NULL)
  }
  jumps <- unique(unlist(lapply(seq_len(nrow(profiles)), function(row) {
    time_jumps(model, edges, profile = take_rows(profiles, row), more = opaque)
  })))
  if (length(jumps) <= most_jumps[["jumps"]]) jumps
}

# A flow is the count of moves in this share of the span of the data, over its length.
cohort_instant <- 1e-9

# The entries of each profile's starting distribution are cohorts.
cohort_mesh <- function(trial, times, level) {
  model <- trial$object$model
  edges <- trial$edges
  name <- model$duration$name
  spent <- trial$pool$profiles[[name]]
  states <- seq_along(model$process$states)
  starts <- trial$pool$cohorts %||%
    list(state = rep(states, length(spent)), age = rep(spent, each = length(states)))
  stops <- findInterval(times, edges)
  cohorts <- list(states = model$duration$states, level = level, is_singular = is_singular(model))
  cohorts[c("ages", "cohort_state")] <- list(unique(c(starts$age)), c(starts$state))
  cohorts[c("cohort_age", "overshoots")] <- list(
    match(starts$age, cohorts$ages),
    times - edges[stops]
  )
  cohorts$instant <- cohort_instant * time_span(model) * (trial$pass$type == "hazard")
  mesh <- new_mesh(NULL, diff(edges), stops - 1, "cohorts", times, cohorts = cohorts)
  places <- from_rust(rust_cohort_nodes(mesh))
  # Levels differ in their degree, so that their difference shows what averaging loses.
  trips <- rep(seq_along(places$count), places$count)
  mesh$windows <- new_windows(
    edges[1] + places$start,
    edges[1] + places$end,
    trips,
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

cohort_estimate <- function(trial, mesh, blocks = NULL) {
  forecast <- new_forecast(trial$object$model, trial$pass, trial$pool, mesh, blocks)
  list(forecast = forecast, values = estimate_of(forecast, trial$object))
}

assess_cohorts <- function(trial) {
  trial$level <- trial$level %||% (forecast_level + is_singular(trial$object$model))
  found <- if (length(trial$edges) > 1) cohort_errors(trial)
  trial[c("errors", "blocks")] <- list(found$errors %||% 0, found$blocks)
  replace(trial, "excess", sum(trial$errors) / cohort_tolerance[["aim"]] / trial$pass$slack)
}

# The `blocks` at two levels, and the `errors`: how much each cell changes the difference between
# them, in any probability or result.
cohort_errors <- function(trial) {
  model <- trial$object$model
  count <- length(model$process$states)
  outputs <- trial$pass$outputs
  # The flows are not needed to judge the mesh.
  trial$pass$type[trial$pass$type == "hazard"] <- "entries"
  is_time <- colSums(outputs[count + seq_len(count), , drop = FALSE] != 0) > 0
  scales <- c(ifelse(is_time, time_span(model), 1), rep(1, count))
  trial$pass$outputs <- cbind(outputs, diag(1, nrow(outputs), count))
  both <- lapply(trial$level + 0:1, function(level) {
    cohort_estimate(trial, cohort_mesh(trial, trial$edges, level))
  })
  gaps <- (both[[1]]$values - both[[2]]$values) / pmax(abs(both[[2]]$values), scales)
  edges <- length(trial$edges)
  dim(gaps) <- c(nrow(gaps) / edges, edges, ncol(gaps))
  changes <- abs(gaps[, -1, , drop = FALSE] - gaps[, -edges, , drop = FALSE])
  errors <- apply(replace(changes, is.na(changes), 1), 2, max)
  list(errors = errors, blocks = lapply(both, function(own) own$forecast$blocks))
}

finer_cohort_rule <- function(trial) {
  errors <- trial$errors
  if (
    length(trial$edges) * from_rust(rust_cohort_rule(trial$level + 1L))$order >
      cohort_effort[["cohorts"]]
  ) {
    return(NULL)
  }
  is_stalled <- sum(errors) > (trial$before %||% Inf) / 2 && sum(errors) < cohort_effort[["small"]]
  if (is_stalled && trial$level + 1L < top_level) {
    return(replace(trial, c("level", "before"), list(trial$level + 1L, Inf)))
  }
  edges <- divide_cells(trial$edges, 1 + (errors > max(errors) * cohort_effort[["share"]]))
  replace(trial, c("edges", "before"), list(edges, sum(errors)))
}

# A trial, with the `edges` and `level` at which the forecast for a `pool` is accurate.
refined_cohorts <- function(object, pass, pool, edges, times) {
  pool <- pool_in_cases(object, pool)
  trial <- list(object = object, pass = pass, pool = pool, times = times, edges = edges)
  refine(trial, assess_cohorts, finer_cohort_rule, cohort_effort[["rounds"]])
}

# As `forecast_mixtures()`, with any `error` beyond what is promised.
cohort_mixtures <- function(trial, shares, intervals) {
  object <- trial$object
  mesh <- function(level) cohort_mesh(trial, trial$times, level)
  # Only a time within a cell adds nodes, unless each time has those of its flows.
  blocks <- if (all(trial$times %in% trial$edges) && trial$pass$type != "hazard") trial$blocks
  found <- mixtures_of(
    object,
    cohort_estimate(trial, mesh(trial$level + 1L), blocks[[2]])$values,
    new_forecast(object$model, trial$pass, trial$pool, mesh(trial$level), blocks[[1]]),
    shares_in_cases(shares, trial$pool, object, intervals$draws),
    intervals
  )
  error <- sum(trial$errors)
  replace(found, "error", error * (error > cohort_tolerance[["promise"]] * trial$pass$slack))
}

# Each distinct time already spent has nodes of its own, for every profile in its batch. So there
# are at most so many `ages` in one, and each history is alone. A pair of cells has about so many
# `nodes`. With more than twice so many profiles, most of the refining is done on a `few`.
cohort_batch <- c(ages = 64, nodes = 250, few = 32)

# The profiles of a batch share a start and a mesh.
cohort_batches <- function(object, pass, pool, times_from) {
  model <- object$model
  pass <- with_averaged_tables(pass, model)
  groups <- lapply(same_values(pool$profiles[[1]]), function(rows) {
    end <- max(times_from(pool$profiles[[1]][rows[1]]))
    groups <- jump_groups(model, pass, take_rows(pool$profiles, rows), end)
    lapply(groups, function(group) replace(group, "rows", list(rows[group$rows])))
  })
  batches <- lapply(unlist(groups, recursive = FALSE), function(group) {
    own <- take_pool(pool, group$rows)
    times <- times_from(own$profiles[[1]][1])
    edges <- first_cohort_edges(model, pass, own, group$jumps, times)
    if (length(group$rows) > 2 * cohort_batch[["few"]]) {
      few <- take_pool(pool, spread_rows(group$rows, cohort_batch[["few"]]))
      edges <- refined_cohorts(object, pass, few, edges, times)$edges
    }
    solve <- function(pool, shares, intervals) {
      cohort_mixtures(refined_cohorts(object, pass, pool, edges, times), shares, intervals)
    }
    runs <- runs_of(seq_along(group$rows), cohort_batch_size(object, pass, own, edges, times))
    lapply(runs, function(run) list(rows = group$rows[run], solve = solve))
  })
  unlist(batches, recursive = FALSE)
}

cohort_batch_size <- function(object, pass, pool, edges, times) {
  model <- object$model
  nodes <- cohort_batch[["nodes"]] * length(edges) * length(c(edges, times))
  entries <- max(
    nodes * (own_moving_width(model, pass) + length(pass_knowns(pass))),
    length(times) * dim(pool$initial)[2] * ncol(pass$outputs)
  )
  is_varied <- length(unique(pool$profiles[[model$duration$name]])) > cohort_batch[["ages"]]
  most <- min(if (is_varied) cohort_batch[["ages"]], if (!is.null(pool$cohorts)) 1, Inf)
  max(min(joint_entries %/% (entries * count_cases(object, pool)), most), 1)
}
