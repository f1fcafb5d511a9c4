# The grid in the form that Rust reads, and the design at its nodes.

# Points of a table in each cell of the first mesh.
table_density <- 64L

# A table that cannot hold a spline is tried again with so many times the points.
finer_table <- 8

# Rust's `Grid`.
engine_grid <- function(grid) {
  list(
    stepping = if (grid$moves) grid$stepping else "held",
    edges = grid$edges,
    breaks = grid$breaks,
    grading = grid$grading,
    split = grid$split %||% 1L,
    level = grid$level %||% 1L,
    wide = as.numeric(grid$wide),
    is_narrowed = isTRUE(grid$is_narrowed)
  )
}

# The `grid`, as Rust has `refined` it.
refined_grid <- function(grid, refined) {
  grid[c("edges", "grading", "split")] <- refined[c("edges", "grading", "split")]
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

# A shared mesh holds intensities between these multiples of the mean follow-up, and between any
# knots.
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

# `untabled` is the number of columns that are evaluated at every node.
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
  frame[model$duration$name] <- list(nodes$duration)
  frame
}

# The `values` of a block's columns at some `positions`, across the cells between the `edges`.
new_table <- function(edges = numeric(), positions = integer(), values = matrix(0, 0, 0)) {
  list(edges = edges, density = table_density, positions = positions, values = values)
}

# Jumps that agree to so many digits are one, found in two terms.
jump_digits <- 12

# For each block, tables of the columns that Rust can interpolate, `by_time` and `by_duration`. A
# grid of a fixed step is evaluated exactly.
time_tables <- function(model, history = NULL) {
  if (!model$grid$moves || model$grid$stepping == "nodes") {
    return(NULL)
  }
  edges <- first_edges(model, range(model$totals$times, history$time))
  frame <- outline_of(model)$frame
  longest <- max(model$totals$longest, if (!is.null(history$spent)) unmoved_durations(history))
  jumps <- log(setdiff(signif(as.numeric(model$grid$stay_breaks), jump_digits), 0))
  logs <- log(longest) + log_duration_edges
  is_clear <- rowSums(abs(outer(logs, jumps, `-`)) < 2 * same_time) == 0
  logs <- sort(c(logs[is_clear], jumps - same_time, jumps + same_time))
  tables_on <- function(edges) {
    lapply(model$blocks, function(block) {
      by_stay <- has_one_clock(block) & block$columns$on_duration
      list(
        by_time = tabulate_columns(block, has_one_clock(block) & !by_stay, frame, edges, 1),
        by_duration = tabulate_columns(block, by_stay, frame, logs, model$duration$name, exp, jumps)
      )
    })
  }
  tables <- tables_on(edges)
  # A spline has no jump, so a denser table will hold one that bends too fast for this.
  is_missed <- function(block, own) {
    is_spline <- has_one_clock(block) & block$columns$kind == "smooth" & !block$columns$on_duration
    !all(which(is_spline) %in% own$by_time$positions)
  }
  if (any(mapply(is_missed, model$blocks, tables))) {
    tables_on(divide_cells(edges, finer_table))
  } else {
    tables
  }
}

# For each column, whether it is a function of one clock and of nothing else.
has_one_clock <- function(block) {
  columns <- block$columns
  is_alone <- columns$on_time & !columns$on_covariates & !columns$on_both
  # A table could step over a day.
  if (isTRUE(block$is_seasonal)) {
    seasonal <- names(Filter(reads_calendar, block_recipes(block)))
    is_seasonal <- function(term) any(term_variables(term) %in% seasonal)
    is_alone[unlist(lapply(Filter(is_seasonal, block_terms(block)), `[[`, "columns"))] <- FALSE
    is_alone[columns$kind == "offset"] <- FALSE
  }
  block$submodel == "intensity" & is_alone
}

# Relative to the longest stay. No node of a cohort lies below the first.
log_duration_edges <- c(-130, -90, -60, -40, -28, -20, -16, seq(-13, -3), seq(-2.75, 0, 0.25))

# The `wanted` columns, as the column `clock` of the `frame` runs over `scale()` of the `edges`.
# Each of the `jumps` has a cell of its own, across which the columns change evenly. Rust keeps
# its nodes out of those.
tabulate_columns <- function(block, wanted, frame, edges, clock, scale = identity, jumps = NULL) {
  times <- if (any(wanted)) divide_cells(edges, table_density)
  # Cells too narrow to divide would leave the table uneven.
  if (length(times) != (length(edges) - 1) * table_density + 1) {
    return(new_table())
  }
  frame <- take_rows(frame, rep(1L, length(times)))
  frame[[clock]] <- scale(times)
  values <- design_columns(block, frame, which(wanted))
  cells <- findInterval(jumps, edges)
  for (first in (cells - 1) * table_density + 1) {
    shares <- 0:table_density / table_density
    values[first + 0:table_density, ] <- cbind(1 - shares, shares) %*%
      values[first + c(0, table_density), ]
  }
  smooth <- interpolates_well(values)
  new_table(edges, which(wanted)[smooth], values[, smooth, drop = FALSE])
}

tabled_positions <- function(tables) unlist(lapply(tables, `[[`, "positions"))

# The error of a table at half its density, as a share of a column's range. It is far below that of
# a grid.
table_tolerance <- 5e-5

# Whether each column's odd points follow from its even ones, within every cell. The whole table
# is then at least eight times as accurate.
interpolates_well <- function(values) {
  at <- 1 + c(outer(seq(3, table_density - 3, 2), seq(0, nrow(values) - 2, table_density), `+`))
  near <- function(offset) values[at - offset, , drop = FALSE] + values[at + offset, , drop = FALSE]
  errors <- abs((9 * near(1) - near(3) - 8 * near(0)) / 16)
  vapply(seq_len(ncol(values)), FUN.VALUE = NA, function(j) {
    isTRUE(max(errors[, j]) <= table_tolerance * diff(range(values[, j])))
  })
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
