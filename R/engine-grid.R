# The grid in the form that Rust reads, and the design at its nodes.

# Points of a table in each cell of the first mesh.
table_density <- 64L

# Rust's `Mesh`, for the intervals between the rows of a `history`.
engine_mesh <- function(model, history, split) {
  frame <- history$frame
  c(
    model$grid[c("stepping", "edges", "breaks", "grading")],
    row_jumps(model, history),
    list(
      split = as.integer(split),
      times = frame[[1]],
      singular = if (has_cohorts(model$grid)) integer() else singular_rows(model, frame)
    )
  )
}

engine_rule <- function(model, level) {
  list(
    states = model$duration$states,
    order = collocations[["order", level]],
    power = collocations[[if (is_singular(model)) "singular" else "regular", level]]
  )
}

# As much of Rust's `Model` as places its nodes.
engine_timeline <- function(model, history, split = 1) {
  outcomes <- if (is.null(history$measured)) list() else engine_outcomes(model$process, history)
  list(
    process = engine_process(model$process, likelihood_moves(model$process), outcomes),
    visits = engine_visits(history),
    mesh = if (model$grid$moves) engine_mesh(model, history, split),
    durations = if (has_cohorts(model$grid)) {
      widths <- as.numeric(model$grid$wide)
      rules <- lapply(model$grid$level + 0:length(widths), engine_rule, model = model)
      list(
        states = model$duration$states,
        spent = first_durations(history),
        rules = rules,
        widths = widths,
        jumps = as.numeric(model$grid$stay_breaks)
      )
    },
    submodels = list(),
    times = history$time,
    periods = numeric(),
    coordinates = 0L
  )
}

# Of the three nodes of a segment, one is shared with the next.
count_steps <- function(timeline) {
  from_rust(rust_count_nodes(timeline$mesh, timeline$visits))$count / timeline$mesh$split * 2 / 3
}

count_cohort_nodes <- function(timeline) {
  if (is.null(timeline$durations)) 0 else from_rust(rust_nodes(timeline, FALSE))$count
}

design_entries <- function(rows, model) {
  rows * sum(vapply(intensity_blocks(model), function(block) length(dense_columns(block)), 1L))
}

# An audit holds only a few of its nodes' design rows at a time.
check_grid_size <- function(timeline, model) {
  remedy <- "Use a larger `grid`."
  steps <- count_steps(timeline)
  check_limit("steps", steps, "grid steps", remedy)
  check_design_size(steps, model, remedy)
  remedy <- "Use fewer rows for each subject, or a larger `grid`."
  check_limit("nodes", count_cohort_nodes(timeline), "pairs of a time and a duration", remedy)
}

check_design_size <- function(rows, model, remedy) {
  check_limit("design", design_entries(rows, model), "design matrix entries", remedy)
}

# The `frame` at each node, with its time moved on, and the node's `row` and `weight`.
grid_nodes <- function(timeline, frame, model) {
  remedy <- "Terms that join a clock with another variable take most room: use fewer, or lower `k`."
  check_design_size(count_cohort_nodes(timeline), model, remedy)
  nodes <- from_rust(rust_nodes(timeline, TRUE))
  nodes$frame <- take_rows(frame, nodes$row)
  nodes$frame[[1]] <- nodes$time
  nodes$frame[model$duration$name] <- list(nodes$duration)
  nodes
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
  lapply(model$blocks, function(block) {
    columns <- block$columns
    alone <- block$submodel == "intensity" &
      columns$on_time &
      !columns$on_covariates &
      !columns$on_both
    by_stay <- alone & columns$on_duration
    list(
      by_time = tabulate_columns(block, alone & !by_stay, frame, edges, 1),
      by_duration = tabulate_columns(block, by_stay, frame, logs, model$duration$name, exp, jumps)
    )
  })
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

# Rust's `Moving`: the `tables`, and the `values` at every node of the columns at other `positions`.
new_moving <- function(tables, positions, values) {
  tables <- tables %||% list(by_time = new_table(), by_duration = new_table())
  c(tables, list(by_node = list(positions = positions, values = values %||% matrix(0, 0, 0))))
}

# `nodes` is not evaluated unless some column is missing from the `tables`.
moving_columns <- function(block, tables, nodes) {
  rest <- without(which(block$columns$on_time), tabled_positions(tables))
  new_moving(tables, rest, if (length(rest) > 0) base_columns(block, nodes$frame, rest))
}
