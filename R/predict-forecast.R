# Builds Rust's `Forecast`: the design at the nodes of a mesh, for some profiles.
#
# Here a `request` is joined with one of its passes, and with a population's `initial`.

# The design entries held at once for terms that join time with covariates.
joint_entries <- 2e7

# Splits each block's columns by what they depend on, so that the design for many profiles at many
# times need not be formed. Returns a list of three vectors of columns.
column_runs <- function(block) {
  on_time <- block$columns$on_time
  on_covariates <- block$columns$on_covariates
  list(
    by_node = which(!on_covariates),
    by_profile = which(on_covariates & !on_time),
    by_both = which(on_covariates & on_time)
  )
}

split_block <- function(block, profiles, nodes) {
  runs <- column_runs(block)
  design <- function(columns, rows, times) {
    frame <- take_rows(profiles, rows)
    frame[[1]] <- rep_len(times, length(rows))
    design_columns(block, frame, columns, "newdata")
  }
  everyone <- seq_len(nrow(profiles))
  list(
    by_node = design(runs$by_node, rep(1L, length(nodes)), nodes),
    by_profile = design(runs$by_profile, everyone, nodes[1]),
    by_both = design(
      runs$by_both,
      rep(everyone[length(runs$by_both) > 0], each = length(nodes)),
      nodes
    )
  )
}

# `origins` are the places of the profiles in the request's `initial`.
new_forecast <- function(model, request, blocks, cells, stops, held, origins = 1) {
  initial <- request$initial
  if (dim(initial)[3] > 1) {
    initial <- initial_of(initial, origins)
  }
  c(
    request[c("type", "discount", "outputs", "blocked")],
    list(
      initial = initial,
      shape = dim(initial),
      process = engine_process(model$process),
      blocks = blocks,
      cells = cells,
      stops = as.integer(stops),
      held = held,
      block_of_transition = vapply(predictors_of(model, "intensity"), `[[`, 1L, "block")
    )
  )
}

# The values for every column of every transition, from one set of coefficients in each row.
# With `split`, columns are in the order of `column_runs()`.
stack_coefficients <- function(model, coefficients, split) {
  do.call(
    cbind,
    lapply(predictors_of(model, "intensity"), function(predictor) {
      values <- column_values(predictor, coefficients)
      if (split) {
        values[, unlist(column_runs(model$blocks[[predictor$block]])), drop = FALSE]
      } else {
        values
      }
    })
  )
}

# A forecast for one profile whose covariates may change, with intensities held at each node.
held_forecast <- function(model, type, nodes, lengths, stops) {
  blocks <- lapply(intensity_blocks(model), function(block) {
    list(
      by_node = design_matrix(block, nodes, "newdata"),
      by_profile = matrix(0, 1, 0),
      by_both = matrix(0, 0, 0)
    )
  })
  request <- prediction_request(model, type)
  request <- c(request, request$passes[[1]], read_initial(model$process$states, NULL, NULL))
  new_forecast(model, request, blocks, lengths, stops, held = TRUE)
}

# A forecast in continuous time, from `edges[1]` to each of `times`, which are edges too.
smooth_forecast <- function(model, request, profiles, edges, times) {
  cells <- diff(edges)
  nodes <- if (request$type == "intensity") {
    times
  } else {
    c(rep(head(edges, -1), each = 4) + outer(0:3 / 4, cells), edges[length(edges)])
  }
  if (!is.null(request$ends)) {
    nodes <- pmin(pmax(nodes, request$ends[1]), request$ends[2])
  }
  blocks <- lapply(intensity_blocks(model), split_block, profiles, nodes)
  new_forecast(
    model,
    request,
    blocks,
    cells,
    match(times, edges) - 1,
    held = FALSE,
    profiles$.origin
  )
}

# The summed error estimates that a mesh may have. They are for whole steps, which draws take;
# estimates take half steps, which are about 16 times as accurate.
mesh_tolerance <- 2e-6

first_mesh <- function(model, request, start, times, profiles) {
  # Far beyond the data, cells grow with their distance from it.
  end <- max(model$history$time, start)
  corners <- c(request$ends, end + time_span(model) * 2^(0:14))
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
# `forecast`, and its `values` with a column for each profile.
converged_forecast <- function(object, request, profiles, edges, times) {
  coefficients <- drop(stack_coefficients(object$model, t(coef(object)), split = TRUE))
  for (round in 1:40) {
    forecast <- smooth_forecast(object$model, request, profiles, edges, times)
    found <- from_rust(rust_estimate(forecast, coefficients, watched(object$control)))
    error <- sum(found$errors)
    if (error < mesh_tolerance || round == 40 || length(edges) > length(times) + 2e4) {
      break
    }
    excess <- found$errors * 2 * length(found$errors) / mesh_tolerance
    edges <- divide_cells(edges, pmin(pmax(ceiling(excess^(1 / 4)), 1), 4))
  }
  dim(found$values) <- c(length(found$values) / nrow(profiles), nrow(profiles))
  list(edges = edges, forecast = forecast, values = found$values, error = error)
}

# Calls `use(rows, converged)` on batches of `count` items small enough for memory, where
# `profiles_of(rows)` are the profiles that a batch needs.
map_batches <- function(object, request, start, times, count, profiles_of, use) {
  model <- object$model
  singular <- !all(vapply(model$blocks, function(block) is.null(block$singular), NA))
  edges <- first_mesh(
    model,
    request,
    start,
    times,
    profiles_of(if (singular) seq_len(count) else 1)
  )
  if (count > 64) {
    # Most of the refining can be done on a few.
    pilot <- profiles_of(round(seq(1, count, length.out = 32)))
    edges <- converged_forecast(object, request, pilot, edges, times)$edges
  }
  joint <- Filter(function(block) length(column_runs(block)$by_both) > 0, intensity_blocks(model))
  widths <- sum(vapply(joint, function(block) length(block$columns$name), 1L))
  results <- length(times) * dim(request$initial)[2] * ncol(request$outputs)
  size <- max(floor(joint_entries / max(16 * length(edges) * widths, results)), 1)
  worst <- 0
  parts <- lapply(seq(1, count, by = size), function(first) {
    rows <- first:min(first + size - 1, count)
    converged <- converged_forecast(object, request, profiles_of(rows), edges, times)
    worst <<- max(worst, converged$error)
    use(rows, converged)
  })
  if (worst > 1e-5) {
    warn(
      "accuracy",
      "The prediction is accurate only to about %s, as an intensity changes too abruptly.",
      signif(worst, 1)
    )
  }
  parts
}
