# Finds a mesh on which a forecast is accurate, for batches of profiles.

# The design entries held at once for terms that join time with covariates.
joint_entries <- 2e7

# The summed error estimates that a mesh may have. They are for whole steps, which draws take;
# estimates take half steps, which are about 16 times as accurate.
mesh_tolerance <- 2e-6

first_mesh <- function(model, request, start, times, profiles) {
  # Far beyond the data, cells grow with their distance from it.
  end <- max(last_time(model), start)
  corners <- c(request$ends, end + time_span(model) * 2^(0:14))
  if (has_duration(model)) {
    return(first_cohort_mesh(model, start, max(times), c(corners, end)))
  }
  edges <- sort(unique(c(start, times, corners[corners > start & corners < max(times)])))
  scales <- ifelse(
    edges[-1] <= end,
    time_span(model),
    pmax(4 * time_span(model), 12 * (head(edges, -1) - end))
  )
  pieces <- if (depends_on_time(model)) pmin(ceiling(24 * diff(edges) / scales), 200) else 1
  edges <- divide_cells(edges, pieces)
  if (length(edges) > 1 && is_singular_at(start, model, profiles)) {
    # The first cell ends so soon that it adds nothing, even with an intensity on its way to
    # infinity.
    gap <- closest_gap(start)
    edges <- c(
      start,
      start + gap * 8^seq(0, max(log((edges[2] - start) / gap / 2, 8), 0)),
      edges[-1]
    )
  }
  edges
}

is_singular_at <- function(time, model, profiles) {
  profiles[[1]] <- rep(time, nrow(profiles))
  length(singular_rows(model, profiles)) > 0
}

# Divides the cells that add most error until the total is small. Returns the final `edges` and
# `forecast`, its `values` with a column for each profile, and any `error` beyond what is promised.
converged_forecast <- function(object, request, profiles, edges, times) {
  coefficients <- drop(stack_coefficients(object$model, t(coef(object)), split = TRUE))
  estimate <- function(forecast) {
    found <- from_rust(rust_estimate(forecast, coefficients, watched(object$control)))
    dim(found$values) <- c(length(found$values) / nrow(profiles), nrow(profiles))
    found
  }
  if (has_duration(object$model) && request$type != "intensity") {
    return(converged_cohorts(object$model, request, profiles, edges, times, estimate))
  }
  for (round in 1:40) {
    forecast <- smooth_forecast(object$model, request, profiles, edges, times)
    found <- estimate(forecast)
    error <- sum(found$errors)
    if (error < mesh_tolerance || round == 40 || length(edges) > length(times) + 2e4) {
      break
    }
    excess <- found$errors * 2 * length(found$errors) / mesh_tolerance
    edges <- divide_cells(edges, pmin(pmax(ceiling(excess^(1 / 4)), 1), 4))
  }
  list(edges = edges, forecast = forecast, values = found$values, error = error * (error > 1e-5))
}

# Calls `use(rows, converged)` on batches of `count` items small enough for memory, where
# `profiles_of(rows)` are the profiles that a batch needs. They have the one start of `population`.
map_batches <- function(object, request, population, times, count, profiles_of, use) {
  model <- object$model
  request[c("initial", "cohorts")] <- population[c("initial", "cohorts")]
  edges <- if (request$type == "intensity") {
    times
  } else {
    first_mesh(model, request, population$start[1], times, profiles_of(seq_len(count)))
  }
  if (count > 64) {
    # Most of the refining can be done on a few.
    pilot <- profiles_of(round(seq(1, count, length.out = 32)))
    edges <- converged_forecast(object, request, pilot, edges, times)$edges
  }
  size <- batch_size(model, request, population, edges, times)
  parts <- lapply(seq(1, count, by = size), function(first) {
    rows <- first:min(first + size - 1, count)
    converged <- converged_forecast(object, request, profiles_of(rows), edges, times)
    list(error = converged$error, result = use(rows, converged))
  })
  warn_of_accuracy(max(vapply(parts, `[[`, 1, "error")))
  lapply(parts, `[[`, "result")
}

batch_size <- function(model, request, population, edges, times) {
  joint <- Filter(function(block) length(column_runs(block)$by_both) > 0, intensity_blocks(model))
  widths <- sum(vapply(joint, function(block) length(block$columns$name), 1L))
  results <- length(times) * dim(request$initial)[2] * ncol(request$outputs)
  if (!has_duration(model) || request$type == "intensity") {
    return(max(floor(joint_entries / max(16 * length(edges) * widths, results)), 1))
  }
  nodes <- 250 * length(edges) * (length(edges) + length(times))
  # Each distinct time already spent has nodes of its own.
  ages <- unique(population$profiles[[model$duration$name]])
  most <- if (!is.null(request$cohorts)) {
    1
  } else if (length(ages) > 64) {
    64
  } else {
    Inf
  }
  max(floor(min(joint_entries / max(nodes * widths, results), most)), 1)
}

warn_of_accuracy <- function(error) {
  if (error > 0) {
    warn(
      "accuracy",
      "The prediction is accurate only to about %s, as an intensity changes too abruptly.",
      signif(error, 1)
    )
  }
}
