# The grid in the form that Rust reads, and the design at its nodes.

# Rust's `Grid`.
engine_grid <- function(grid) {
  list(
    stepping = if (grid$moves) grid$stepping else "held",
    edges = grid$edges,
    breaks = grid$breaks,
    grading = grid$grading,
    end_cuts = grid$end_cuts %||% 0L,
    split = grid$split %||% 1L,
    level = grid$level %||% 1L,
    wide = as.numeric(grid$wide),
    is_narrowed = isTRUE(grid$is_narrowed)
  )
}

# The `grid`, as Rust has `refined` it.
refined_grid <- function(grid, refined) {
  grid[c("edges", "grading", "split")] <- refined[c("edges", "grading", "split")]
  grid$end_cuts <- if (refined$end_cuts > 0) refined$end_cuts
  if (has_cohorts(grid)) {
    grid[c("level", "wide", "is_narrowed")] <- refined[c("level", "wide", "is_narrowed")]
  }
  grid
}

# As much of Rust's `Model` as places its nodes, with its `grid`.
engine_timeline <- function(model, history) {
  outcomes <- if (is.null(history$measured)) list() else engine_outcomes(model$process, history)
  moves <- model$grid$moves
  list(
    process = engine_process(model$process, likelihood_moves(model$process), outcomes),
    visits = engine_visits(history),
    times = history$time,
    grid = engine_grid(model$grid),
    breaks = if (moves) row_breaks(model, history),
    singular = if (moves) singular_rows(model, history$frame) else integer(),
    durations = if (has_cohorts(model$grid)) engine_durations(model, history),
    submodels = list(),
    periods = numeric(),
    coordinates = 0L
  )
}

# The edges of the duration for a shared mesh, as multiples of the mean follow-up. Intensities are
# held constant between these, and between any knots.
crude_stay_edges <- c(0, 2^(-5:2))

# Rust's `Durations`.
engine_durations <- function(model, history) {
  jumps <- as.numeric(model$grid$stay_breaks)
  follow_up <- model$totals$follow_up / model$totals$subjects
  list(
    states = model$duration$states,
    spent = first_durations(history),
    jumps = jumps,
    is_singular = is_singular(model),
    crude = list(
      at_rows = pmax(c((crude_durations(history) - history$elapsed)[-1], 0), 0),
      # Two moves at random times in an interval are a third of it apart, on average.
      unseen = mean_interval(model$totals) / 3,
      edges = sort(unique(c(crude_stay_edges * follow_up, model$grid$stay_knots, jumps)))
    )
  )
}

# Refuses a grid that would take too much memory. `untabled` is the number of columns that are
# evaluated at every node.
check_grid_size <- function(timeline, model, untabled = 0) {
  size <- from_rust(rust_grid_size(timeline))
  remedy <- "Use a larger `grid`."
  check_limit("steps", size$steps, "grid steps", remedy)
  check_design_size(size$steps, model, remedy)
  remedy <- "Use fewer rows for each subject, or a larger `grid`."
  check_limit("nodes", size$cohort_nodes, "pairs of a time and a duration", remedy)
  check_design_size(size$cohort_nodes * (untabled > 0), model, untabled_remedy)
}

check_design_size <- function(rows, model, remedy) {
  columns <- vapply(intensity_blocks(model), function(block) length(dense_columns(block)), 1L)
  check_limit("design", rows * sum(columns), "design matrix entries", remedy)
}

# The row of `frame` for each of Rust's `nodes`, with its clocks moved on.
frame_at_nodes <- function(nodes, frame, model) {
  frame <- take_rows(frame, nodes$row)
  frame[[1]] <- nodes$time
  frame <- with_duration_column(frame, model, nodes$duration)
  frame
}

# How many columns move and have no table, `except` those of one kind.
untabled_columns <- function(problem, except = NULL) {
  counts <- vapply(seq_along(problem$model$blocks), FUN.VALUE = 1L, function(b) {
    block <- problem$model$blocks[[b]]
    moves <- block$submodel == "intensity" & block$columns$on_time & !block$columns$kind %in% except
    tables <- problem$tables[[b]]
    in_products <- lapply(products_beside(tables, block, problem$model), `[[`, "columns")
    length(without(which(moves), c(tabled_positions(tables), unlist(in_products))))
  })
  sum(counts)
}

# The `product_terms()` that a block's `tables` leave over. There are none where nothing is tabled.
products_beside <- function(tables, block, model) {
  if (!is.null(tables) && block$submodel == "intensity") {
    product_terms(block, model, tabled_positions(tables))
  }
}

# Rust's `MovingColumns`: the `tables` and `products`, and the positions of the columns that are in
# neither. On a frame, `evaluate` gives those.
new_moving <- function(tables, by_node, evaluate, products = list()) {
  tables <- tables %||% list(by_time = new_table(), by_duration = new_table())
  c(tables, list(products = products, by_node = by_node, evaluate = evaluate))
}

moving_columns <- function(block, tables, model, history) {
  products <- engine_products(products_beside(tables, block, model), block, model, history)
  rest <- without(which(block$columns$on_time), tabled_positions(c(tables, products)))
  new_moving(tables, rest, function(frame) base_columns(block, frame, rest), products)
}

# The function by which Rust asks for the untabled columns of some `blocks`, on each new grid.
node_columns <- function(blocks, frame, model) {
  evaluators <- lapply(blocks, function(block) block$moving$evaluate)
  shielded(function(numbers, nodes) {
    frame <- frame_at_nodes(nodes, frame, model)
    map_distinct(evaluators[numbers], keys = evaluators[numbers], function(evaluate) {
      evaluate(frame)
    })
  })
}
