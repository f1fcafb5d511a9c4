# Finds a mesh on which a forecast is accurate, for batches of profiles.

# What a way of forecasting supplies. A `trial` has the `object`, `pass`, `pool`, `times` and
# `edges`.
#
# first_edges(model, pass, pool, corners, times)  A mesh with an edge at each corner.
# assess(trial), finer(trial), rounds       For `refine()`. The first adds each cell's `errors`.
# promise                                   The error beyond which there is a warning.
# finish(trial)                             The `forecast` for draws, and the estimate's `values`.
#                                           It may add a cheaper `sketch` for intervals.
# nodes(edges, times), most(model, pool)    How many nodes, and profiles in a batch, it may take.
# spare_jumps                               How many jumps of others a profile's mesh can bear.
forecaster_of <- function(model, pass) {
  if (pass$type == "intensity") {
    return(intensity_forecaster)
  }
  if (has_duration(model)) cohort_forecaster else magnus_forecaster
}

# The design entries or results that are held at once.
joint_entries <- 2e7

# With more than twice so many profiles, most of the refining is done on these few.
pilot_profiles <- 32

# Far beyond the data, cells grow with their distance from it.
mesh_corners <- function(model, pass, start, times) {
  end <- max(last_time(model), start)
  corners <- c(pass$ends[[1]], end + time_span(model) * 2^(0:max(late_doublings(model))))
  c(start, corners[corners > start & corners < max(times)])
}

# As a forecaster's `finish()`, with the `pool`, the final `edges` and any `error` beyond what is
# promised.
converged_forecast <- function(object, pass, pool, edges, times) {
  way <- forecaster_of(object$model, pass)
  whole <- pool_in_cases(object, pool, edges[1])
  trial <- list(object = object, pass = pass, pool = whole, times = times, edges = edges)
  assess <- function(trial) {
    trial <- way$assess(trial)
    replace(trial, "excess", trial$excess / pass$slack)
  }
  trial <- refine(trial, assess, way$finer, way$rounds)
  error <- sum(trial$errors)
  found <- way$finish(trial)
  found$values <- over_pool_cases(object, found$values, whole[["cases"]])
  found <- c(found[c("forecast", "values")], list(sketch = found$sketch %||% found$forecast))
  c(
    found,
    list(pool = pool, edges = trial$edges, error = error * (error > way$promise * pass$slack))
  )
}

# Calls `use(rows, profiles, converged)` on batches that are small enough for memory: some `rows` of
# `members`, and the `profiles` of the pool that those list. Rows that are `together` share a mesh.
map_batches <- function(
  object,
  pass,
  pool,
  start,
  times,
  use,
  members = cbind(seq_len(nrow(pool$profiles))),
  together = FALSE
) {
  model <- object$model
  way <- forecaster_of(model, pass)
  corners <- mesh_corners(model, pass, start, times)
  spare <- if (together) Inf else way$spare_jumps
  end <- if (pass$type == "intensity") start else max(times)
  groups <- jump_groups(model, pass, pool$profiles, members, start, end, spare)
  cases <- count_cases(object, pool) %||% 1
  parts <- lapply(groups, function(group) {
    pool$jumps <- group$jumps
    needed <- function(rows) unique(c(members[rows, ]))
    edges <- way$first_edges(model, pass, take_pool(pool, needed(group$rows)), corners, times)
    converge <- function(rows) {
      converged_forecast(object, pass, take_pool(pool, needed(rows)), edges, times)
    }
    if (length(group$rows) > 2 * pilot_profiles) {
      edges <- converge(spread_rows(group$rows, pilot_profiles))$edges
    }
    size <- batch_size(model, pass, pool, edges, times, cases)
    lapply(split(group$rows, (seq_along(group$rows) - 1) %/% size), function(rows) {
      converged <- converge(rows)
      list(error = converged$error, result = use(rows, needed(rows), converged))
    })
  })
  parts <- unname(unlist(parts, recursive = FALSE))
  warn_of_accuracy(max(vapply(parts, `[[`, 1, "error")))
  lapply(parts, `[[`, "result")
}

batch_size <- function(model, pass, pool, edges, times, cases) {
  way <- forecaster_of(model, pass)
  clocks <- c(model$columns$time, model$duration$name)
  widths <- vapply(forecast_blocks(model), FUN.VALUE = 1, function(block) {
    is_own <- own_to_profiles(block, pass) & moving_at_nodes(block, pass$set, clocks)
    length(is_own) * any(is_own)
  })
  results <- length(times) * dim(pool$initial)[2] * ncol(pass$outputs)
  nodes <- way$nodes(edges, times) * sum(widths, length(pass_knowns(pass)))
  max(floor(min(joint_entries / max(nodes, results) / cases, way$most(model, pool))), 1)
}

warn_of_accuracy <- function(error) {
  if (error > 0) {
    warn(
      "accuracy",
      c(
        "The prediction is accurate only to about %s, as an intensity changes too abruptly. ",
        "Report no more digits than that."
      ),
      signif(error, 1)
    )
  }
}
