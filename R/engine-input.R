# A model in the form that Rust reads.

engine_model <- function(problem, split = 1) {
  model <- problem$model
  history <- problem$history
  visits <- engine_visits(history)
  mesh <- if (model$grid$moves) engine_mesh(model, history$frame, split)
  if (!is.null(mesh)) {
    check_grid_size(count_nodes(mesh, visits), model, split)
  }
  delayedAssign("nodes", grid_nodes(mesh, visits, history$frame))
  blocks <- lapply(seq_along(model$blocks), function(b) engine_block(problem, b, nodes))
  list(
    process = engine_process(model$process),
    visits = visits,
    families = sapply(
      c("intensity", "error", "initial"),
      engine_family,
      model,
      blocks,
      simplify = FALSE
    ),
    mesh = mesh,
    times = history$time,
    periods = as.numeric(problem$periods),
    lengths = if (is.null(mesh)) c(history$elapsed[-1], 0),
    coordinates = ncol(model$coordinates$to_user)
  )
}

engine_block <- function(problem, number, nodes) {
  block <- problem$model$blocks[[number]]
  moves <- problem$model$grid$moves && block$family == "intensity"
  matrix <- problem$matrices[[number]]
  if (is.null(matrix)) {
    # Rust overwrites the columns that move.
    wanted <- which(!(moves & block$columns$on_time))
    matrix <- matrix(0, nrow(problem$history$frame), length(block$columns$name))
    matrix[, wanted] <- design_columns(block, problem$history$frame, wanted)
  }
  list(
    matrix = matrix,
    whitener = problem$model$coordinates$whiteners[[number]],
    moving = if (moves) moving_columns(block, problem$tables[[number]], nodes)
  )
}

engine_family <- function(family, model, blocks) {
  numbers <- which(vapply(model$blocks, `[[`, "", "family") == family)
  maps <- model$coordinates$maps[vapply(model$coordinates$maps, `[[`, 1L, "block") %in% numbers]
  renumber <- function(map) replace(map, "block", match(map$block, numbers))
  list(blocks = blocks[numbers], predictors = lapply(maps, renumber))
}

engine_penalties <- function(model, lambdas) {
  list(
    list = Map(c, model$coordinates$penalties, least_spread = least_spreads(model)),
    starts = as.numeric(lambdas),
    free = as.integer(is.na(model$layout$fixed_sp)),
    prior = model$prior
  )
}

# For each penalty, the least roughness that its smooth asks to be allowed.
least_spreads <- function(model) {
  spreads <- numeric(length(model$layout$fixed_sp))
  for (entry in model$layout$smooths) {
    spreads[entry$sp] <- smooth_of(model, entry)$least.spread %||% 0
  }
  spreads[vapply(model$coordinates$penalties, `[[`, 1L, "parameter")]
}
