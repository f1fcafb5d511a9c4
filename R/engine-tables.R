# Tables of the columns that depend on the time alone, or on the duration, which Rust interpolates.

# Points of a table in each cell of the first mesh.
table_density <- 64L

# The factor by which a table's points are multiplied, if it cannot hold a spline.
finer_table <- 8

# The `values` of a block's columns at some `positions`, across the cells between the `edges`.
new_table <- function(edges = numeric(), positions = integer(), values = matrix(0, 0, 0)) {
  list(edges = edges, density = table_density, positions = positions, values = values)
}

# The significant digits to which two jumps must agree to count as one, found in two terms.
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
  abrupt <- abrupt_variables(model, range(edges))
  tables_on <- function(edges) {
    lapply(model$blocks, function(block) {
      by_stay <- has_one_clock(block, abrupt) & block$columns$on_duration
      list(
        by_time = tabulate_columns(block, has_one_clock(block, abrupt) & !by_stay, frame, edges, 1),
        by_duration = tabulate_columns(block, by_stay, frame, logs, model$duration$name, exp, jumps)
      )
    })
  }
  tables <- tables_on(edges)
  # A spline has no jump, so a denser table will hold one that bends too fast for this.
  is_missed <- function(block, block_tables) {
    is_spline <- has_one_clock(block, abrupt) &
      block$columns$kind == "smooth" &
      !block$columns$on_duration
    !all(which(is_spline) %in% block_tables$by_time$positions)
  }
  if (any(mapply(is_missed, model$blocks, tables))) {
    tables_on(divide_cells(edges, finer_table))
  } else {
    tables
  }
}

# For each column, whether it is a function of one clock and of nothing else, and of no variable
# that is `abrupt`.
has_one_clock <- function(block, abrupt) {
  columns <- block$columns
  is_alone <- columns$on_time & !columns$on_covariates & !columns$on_both
  if (length(abrupt) > 0) {
    variables <- names(block_recipes(block))
    offsets <- list(variables = variables[attr(block$terms, "offset")])
    offset <- list(columns = which(columns$kind == "offset"), margins = list(offsets))
    is_abrupt <- function(term) any(restore_names(term_variables(term), block$aliases) %in% abrupt)
    is_alone[unlist(lapply(
      Filter(is_abrupt, c(block_terms(block), list(offset))),
      `[[`,
      "columns"
    ))] <- FALSE
  }
  block$submodel == "intensity" & is_alone
}

# The variables that jump or have a narrow bump between two `ends` of time. A table could step over
# such a window, and never show it.
abrupt_variables <- function(model, ends) {
  time <- model$columns$time
  triggers <- Filter(
    function(trigger) identical(all.vars(trigger$code), time),
    term_triggers(model)
  )
  start <- as_frame(setNames(list(ends[1]), time))
  has_breaks <- function(term_set) nrow(trigger_breaks(term_set, start, ends[2])) > 0
  names(Filter(has_breaks, split(as.list(triggers), vapply(triggers, `[[`, "", "label"))))
}

# The edges of a table in log duration, relative to the longest stay. No node of a cohort lies below
# the first.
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

# The error allowed in a table at half its density, as a share of a column's range. It is far below
# that of a grid.
table_tolerance <- 5e-5

# Whether each column's odd points follow from its even ones by cubic interpolation, within every
# cell. The whole table is then at least eight times as accurate.
interpolates_well <- function(values) {
  at <- 1 + c(outer(seq(3, table_density - 3, 2), seq(0, nrow(values) - 2, table_density), `+`))
  near <- function(offset) values[at - offset, , drop = FALSE] + values[at + offset, , drop = FALSE]
  errors <- abs((9 * near(1) - near(3) - 8 * near(0)) / 16)
  vapply(seq_len(ncol(values)), FUN.VALUE = NA, function(j) {
    isTRUE(max(errors[, j]) <= table_tolerance * diff(range(values[, j])))
  })
}
