# Builds Rust's `Forecast`: the design at the nodes of a mesh, for some profiles.
#
# Here a `request` is joined with one of its passes, and with a population's `initial` and
# `cohorts`.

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

# `nodes` is a frame of the columns that change from node to node. For intensities, the duration of
# each profile runs on by the times `since` the first node.
split_block <- function(block, profiles, nodes, since = NULL) {
  runs <- column_runs(block)
  design <- function(columns, rows, nodes) {
    frame <- take_rows(profiles, rows)
    frame[names(nodes)] <- lapply(nodes, rep_len, length(rows))
    for (name in names(since)) {
      frame[[name]] <- frame[[name]] + rep_len(since[[name]], length(rows))
    }
    design_columns(block, frame, columns, "newdata")
  }
  everyone <- seq_len(nrow(profiles))
  list(
    by_node = design(runs$by_node, rep(1L, nrow(nodes)), nodes),
    by_profile = design(runs$by_profile, everyone, take_rows(nodes, 1)),
    by_both = design(
      runs$by_both,
      rep(everyone[length(runs$by_both) > 0], each = nrow(nodes)),
      nodes
    )
  )
}

# The frame of some nodes, which stop at the request's `ends`.
node_frame <- function(model, request, times) {
  if (!is.null(request$ends)) {
    times <- pmin(pmax(times, request$ends[1]), request$ends[2])
  }
  as_frame(setNames(list(times), model$columns$time))
}

# The fit with the columns that `is_own(columns)` picks marked as each profile's own.
with_own_columns <- function(object, is_own) {
  object$model$blocks <- lapply(object$model$blocks, function(block) {
    block$columns$on_covariates <- is_own(block$columns)
    block
  })
  object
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
  since <- if (has_duration(model)) setNames(list(nodes - nodes[1]), model$duration$name)
  nodes <- node_frame(model, request, nodes)
  blocks <- lapply(intensity_blocks(model), split_block, profiles, nodes, since)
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
