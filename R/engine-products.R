# Terms that Rust evaluates from a table over each of their clocks, as its `Product`s.
#
# Such a term is linear in the basis of each of its margins. So it is fixed by its values on a small
# grid, with as many points on each margin as that has functions.

# The moving terms of a block that are products of margins, but for any that are `tabled` already. A
# margin that runs on gains its `code` and `speeds`.
product_terms <- function(block, model, tabled) {
  if (all(which(block$columns$on_time) %in% tabled)) {
    return(list())
  }
  names <- block_names(block, model)
  recipes <- block_recipes(block)
  is_matrix <- startsWith(attr(block$terms, "dataClasses"), "nmatrix")
  with_speeds <- function(margin) {
    code <- as.call(c(quote(list), recipes[margin$variables]))
    if (
      any(
        is_matrix[names(recipes) %in% margin$variables],
        all.vars(code) %in% names(block$latent$typical)
      )
    ) {
      return(NULL)
    }
    if (!any(c(names$time, names$duration) %in% all.vars(code))) {
      return(margin)
    }
    speeds <- if (length(code) == 2) speeds_of(code[[2]], names, environment(block$terms))
    if (!is.null(speeds)) {
      c(margin, list(code = standalone_in(code[[2]], block, names), speeds = speeds))
    }
  }
  terms <- lapply(block_terms(block), function(term) {
    if (any(block$columns$on_time[term$columns]) && !any(term$columns %in% tabled)) {
      margins <- lapply(term$margins, with_speeds)
      variables <- unlist(lapply(margins, `[[`, "variables"))
      if (all(lengths(margins) > 0) && !anyDuplicated(variables)) {
        replace(term, "margins", list(margins))
      }
    }
  })
  Filter(length, terms)
}

# Rust's `Product`s for these `terms`, on the rows of a `history`. One that no table can hold is
# left out.
engine_products <- function(terms, block, model, history) {
  if (length(terms) == 0) {
    return(list())
  }
  frame <- with_context(block_frame(block, history$frame), "data", "The terms cannot be evaluated")
  products <- lapply(terms, function(term) {
    margins <- lapply(term$margins, function(margin) {
      if (is.null(margin$speeds)) {
        fixed_margin(margin, frame)
      } else {
        running_margin(margin, model, history)
      }
    })
    if (any(lengths(margins) == 0)) {
      return(NULL)
    }
    places <- expand.grid(lapply(margins, function(margin) seq_len(nrow(margin$points))))
    grid <- frame[rep(1L, nrow(places)), , drop = FALSE]
    for (j in seq_along(margins)) {
      grid[names(margins[[j]]$points)] <- take_rows(margins[[j]]$points, places[[j]])
    }
    list(
      positions = term$columns,
      margins = margins,
      map = frame_columns(block, grid, term$columns)
    )
  })
  Filter(length, products)
}

# Functions that span all that a `margin` can be, on the rows of `data`.
margin_basis <- function(margin, data) {
  if (!is.null(margin$smooth)) {
    return(in_runs(data, function(rows) Predict.matrix(margin$smooth, rows)))
  }
  values <- data[[1]]
  if (is.numeric(values)) {
    return(cbind(as.numeric(values)))
  }
  1 * outer(as.character(values), margin$level %||% unique(as.character(values)), `==`)
}

# A cardinal basis with the span of `basis`: each function is one at one of the `points`, and zero
# at the others. The points are rows of `data`, chosen by a pivoted QR decomposition. `values` has
# the functions on every row.
cardinal_basis <- function(basis, data) {
  # A column of tiny values must count as much as any other.
  basis <- basis / rep(pmax(column_norms(basis), tiny_chance), each = nrow(basis))
  pivoted <- qr(t(basis), LAPACK = TRUE)
  root <- qr.R(pivoted)
  sizes <- abs(diag(root))
  rank <- seq_len(sum(sizes > negligible[["sums"]] * sizes[1]))
  values <- if (length(rank) == 0) {
    matrix(0, nrow(basis), 1)
  } else {
    t(backsolve(root[rank, rank, drop = FALSE], root[rank, order(pivoted$pivot), drop = FALSE]))
  }
  list(points = take_rows(data, pivoted$pivot[seq_len(ncol(values))]), values = values)
}

fixed_margin <- function(margin, frame) {
  data <- as_frame(.subset(frame, margin$variables))
  alike <- first_alike(data)
  distinct <- take_rows(data, unique(alike))
  basis <- cardinal_basis(margin_basis(margin, distinct), distinct)
  replace(basis, "values", list(basis$values[match(alike, unique(alike)), , drop = FALSE]))
}

# The table and clock of a margin that runs on with time, or NULL if it bends too fast for a table.
running_margin <- function(margin, model, history) {
  speeds <- margin$speeds
  at_zero <- history$frame
  at_zero[clock_columns(model)] <- 0
  zeros <- clock_readings(margin$code, at_zero)
  # Each row's zero holds until the next row.
  times <- cbind(history$time, history$time + time_to_next(history))
  longest <- max(model$totals$longest, if (!is.null(history$spent)) unmoved_durations(history))
  ends <- range(zeros + speeds[1] * times) + range(0, speeds[2] * longest)
  mesh <- clock_mesh(margin, model, ends)
  table <- margin_table(margin, mesh) %||% margin_table(margin, divide_cells(mesh, finer_table))
  has_own_mesh <- all(speeds[2] == 0, speeds[1] != 0, !is.null(margin$smooth), is.call(margin$code))
  clock <- list(zeros = zeros, with_time = speeds[1], with_duration = speeds[2])
  clock$edges <- if (has_own_mesh) mesh else numeric()
  if (!is.null(table)) c(table, list(clock = clock))
}

# The margin's `cardinal_basis()` across the cells between these `edges`, unless they are too wide
# for it.
margin_table <- function(margin, edges) {
  data <- as_frame(setNames(list(divide_cells(edges, table_density)), margin$variables))
  # Cells too narrow to divide would leave the table uneven.
  is_even <- length(edges) > 1 && nrow(data) == (length(edges) - 1) * table_density + 1
  basis <- if (is_even) margin_basis(margin, data)
  if (is_even && all(interpolates_well(basis))) {
    c(cardinal_basis(basis, data), list(edges = edges, density = table_density))
  }
}

# Cells over a margin's clock, which cover these `ends`. As far as the fit's own rows reach they are
# the same for any history, so that workers and resamples have one mesh.
clock_mesh <- function(margin, model, ends) {
  knots <- if (!is.null(margin$smooth)) time_knots(margin$smooth, margin$variables)
  fitted <- if (length(knots) > 0) {
    range(knots)
  } else if (identical(margin$code, as.name(model$columns$time))) {
    model$totals$times
  } else if (!is.null(margin$smooth)) {
    clock_ranges(model, setNames(list(margin$code), deparse1(margin$code)))[[1]]
  }
  fitted <- if (isTRUE(diff(fitted) > 0)) fitted else ends + c(0, diff(ends) == 0)
  edges <- mesh_edges(fitted, Filter(length, list(knots)))
  # Beyond them, cells double in width.
  beyond <- function(distance) {
    width <- diff(fitted) / even_cells
    if (distance > same_time * width) width * (2^seq_len(ceiling(log2(distance / width + 1))) - 1)
  }
  c(rev(fitted[1] - beyond(fitted[1] - ends[1])), edges, fitted[2] + beyond(ends[2] - fitted[2]))
}
