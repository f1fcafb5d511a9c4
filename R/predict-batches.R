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
first_mesh <- function(model, pass, pool, start, times) {
  end <- max(last_time(model), start)
  corners <- c(pass$ends, pool$course[[1]], end + time_span(model) * 2^(0:max(late_doublings)))
  corners <- c(start, corners[corners > start & corners < max(times)])
  forecaster_of(model, pass)$first_edges(model, pass, pool, corners, times)
}

# As a forecaster's `finish()`, with the final `edges` and any `error` beyond what is promised.
converged_forecast <- function(object, pass, pool, edges, times) {
  way <- forecaster_of(object$model, pass)
  trial <- list(object = object, pass = pass, pool = pool, times = times, edges = edges)
  assess <- function(trial) {
    trial <- way$assess(trial)
    replace(trial, "excess", trial$excess / pass$slack)
  }
  trial <- refine(trial, assess, way$finer, way$rounds)
  error <- sum(trial$errors)
  found <- way$finish(trial)
  found <- c(found[c("forecast", "values")], list(sketch = found$sketch %||% found$forecast))
  c(found, list(edges = trial$edges, error = error * (error > way$promise * pass$slack)))
}

# Calls `use(rows, converged)` on batches of `count` items small enough for memory, where
# `needed(rows)` are the profiles of the `pool` that a batch needs.
map_batches <- function(
  object,
  pass,
  pool,
  start,
  times,
  use,
  count = nrow(pool$profiles),
  needed = identity
) {
  edges <- first_mesh(object$model, pass, pool, start, times)
  converge <- function(rows) {
    converged_forecast(object, pass, take_pool(pool, needed(rows)), edges, times)
  }
  if (count > 2 * pilot_profiles) {
    edges <- converge(spread_rows(seq_len(count), pilot_profiles))$edges
  }
  size <- batch_size(object$model, pass, pool, edges, times)
  parts <- lapply(seq(1, count, by = size), function(first) {
    rows <- first:min(first + size - 1, count)
    converged <- converge(rows)
    list(error = converged$error, result = use(rows, converged))
  })
  warn_of_accuracy(max(vapply(parts, `[[`, 1, "error")))
  lapply(parts, `[[`, "result")
}

batch_size <- function(model, pass, pool, edges, times) {
  way <- forecaster_of(model, pass)
  widths <- vapply(intensity_blocks(model), FUN.VALUE = 1, function(block) {
    columns <- block$columns
    is_own <- columns$on_covariates | columns$on_duration & pass$type == "intensity"
    length(is_own) * any(is_own & (columns$on_time | !is.null(pool$course)))
  })
  results <- length(times) * dim(pool$initial)[2] * ncol(pass$outputs)
  fitting <- joint_entries / max(way$nodes(edges, times) * sum(widths), results)
  max(floor(min(fitting, way$most(model, pool))), 1)
}

warn_of_accuracy <- function(error) {
  if (error > 0) {
    template <- "The prediction is accurate only to about %s, as an intensity changes too abruptly."
    warn("accuracy", template, signif(error, 1))
  }
}
