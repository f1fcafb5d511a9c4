# The grid in the form that Rust reads, and the design at its nodes.

# Points of a table in each cell of the first mesh.
table_density <- 64L

# Rust's `Mesh`, for the intervals between the rows of `frame`.
engine_mesh <- function(model, frame, split = 1) {
  c(
    model$grid[c("stepping", "edges", "breaks", "grading")],
    row_jumps(model, frame),
    list(split = as.integer(split), times = frame[[1]], singular = singular_rows(model, frame))
  )
}

count_nodes <- function(mesh, visits) from_rust(rust_count_nodes(mesh, visits))$count

design_entries <- function(rows, model) {
  rows * sum(vapply(intensity_blocks(model), function(block) length(block$columns$name), 1L))
}

# An audit holds only a few of its nodes' design rows at a time.
check_grid_size <- function(nodes, model, split = 1) {
  remedy <- "Use a larger `grid`."
  check_limit("steps", nodes / split * 2 / 3, "grid steps", remedy)
  check_limit(
    "design",
    design_entries(nodes / split * 2 / 3, model),
    "design matrix entries",
    remedy
  )
}

# The `frame` at each node, with its time moved on, and the node's `row` and `weight`.
grid_nodes <- function(mesh, visits, frame) {
  nodes <- from_rust(rust_nodes(mesh, visits))
  nodes$frame <- take_rows(frame, nodes$row)
  nodes$frame[[1]] <- nodes$time
  nodes
}

# The `values` of a block's columns at some `positions`, across the cells between the `edges`.
new_table <- function(edges = numeric(), positions = integer(), values = matrix(0, 0, 0)) {
  list(edges = edges, density = table_density, positions = positions, values = values)
}

# For each block, a table of the columns that Rust can interpolate. A grid of a fixed step is
# evaluated exactly.
time_tables <- function(model, history = model$history) {
  if (!model$grid$moves || model$grid$stepping == "nodes") {
    return(NULL)
  }
  edges <- first_edges(model, range(model$history$time, history$time))
  times <- divide_cells(edges, table_density)
  # Cells too narrow to divide would leave the table uneven.
  if (length(times) != (length(edges) - 1) * table_density + 1) {
    return(NULL)
  }
  frame <- take_rows(history$frame, rep(1L, length(times)))
  frame[[1]] <- times
  lapply(model$blocks, function(block) {
    wanted <- block$family == "intensity" & block$columns$on_time & !block$columns$on_covariates
    values <- design_columns(block, frame, which(wanted))
    smooth <- interpolates_well(values)
    new_table(edges, which(wanted)[smooth], values[, smooth, drop = FALSE])
  })
}

# Whether each column's odd points follow from its even ones, within every cell. The whole table
# is then at least eight times as accurate.
interpolates_well <- function(values) {
  at <- 1 + c(outer(seq(3, table_density - 3, 2), seq(0, nrow(values) - 2, table_density), `+`))
  near <- function(offset) values[at - offset, , drop = FALSE] + values[at + offset, , drop = FALSE]
  errors <- abs((9 * near(1) - near(3) - 8 * near(0)) / 16)
  vapply(seq_len(ncol(values)), FUN.VALUE = NA, function(j) {
    isTRUE(max(errors[, j]) <= 5e-5 * diff(range(values[, j])))
  })
}

# Rust's `Moving`. `nodes` is not evaluated unless some column is missing from the `table`.
moving_columns <- function(block, table, nodes) {
  rest <- without(which(block$columns$on_time), table$positions)
  values <- if (length(rest) > 0) design_columns(block, nodes$frame, rest) else matrix(0, 0, 0)
  list(tabled = table %||% new_table(), by_node = list(positions = rest, values = values))
}
