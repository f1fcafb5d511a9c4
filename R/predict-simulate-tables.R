# Log intensities as tables over time, so that Rust draws paths without calling back to R.

# Whether nothing but the coefficients, the time and the covariates sets the intensities.
is_plain_request <- function(request, model) {
  length(c(request$knowns, request$set)) == 0 && !has_visits(model) && !has_latent(model)
}

# Rust's `Curves` for the rows of a `frame`, if every column that moves can be tabled, and otherwise
# NULL. They cover the data and any later time `until`. See `new_request()` for the `ends`.
fitted_curves <- function(model, coefficients, frame, until = -Inf, ends = NULL) {
  model$grid <- continuous_grid(model)
  blocks <- intensity_blocks(model)
  tables <- lapply(time_tables(model), `[[`, "by_time")[seq_along(blocks)]
  tables <- Map(extended_table, tables, blocks, list(frame), until, list(ends))
  shared <- Find(function(table) length(table$positions) > 0, tables) %||% new_table()
  parts <- lapply(seq_along(blocks), function(b) {
    moves <- blocks[[b]]$columns$on_time
    if (sum(moves) == length(tables[[b]]$positions)) {
      list(
        moves = moves,
        rows = design_columns(blocks[[b]], frame, which(!moves)),
        table = if (any(moves)) tables[[b]]$values else shared$values[, 0, drop = FALSE]
      )
    }
  })
  if (any(lengths(parts) == 0)) {
    return(NULL)
  }
  each <- function(field, moving) {
    do.call(
      cbind,
      lapply(predictors_of(model, "intensity"), function(predictor) {
        part <- parts[[predictor$block]]
        part[[field]] %*% column_values(predictor, t(coefficients))[part$moves == moving]
      })
    )
  }
  c(
    shared[c("edges", "density")],
    list(constants = each("rows", FALSE), curves = each("table", TRUE))
  )
}

# A block's `table` with more cells, each twice as wide as the last, up to the time `until`. It is
# empty if a column bends too fast for one of them.
extended_table <- function(table, block, frame, until, ends) {
  last <- table$edges[length(table$edges)]
  if (length(table$positions) == 0 || until <= last) {
    return(table)
  }
  width <- last - table$edges[length(table$edges) - 1]
  doublings <- seq_len(ceiling(log2((until - last) / width + 1)))
  edges <- unique(c(last, pmin(last + width * (2^doublings - 1), until)))
  times <- divide_cells(edges, table_density)
  if (length(times) != (length(edges) - 1) * table_density + 1) {
    return(new_table())
  }
  frame <- take_rows(frame, rep(1L, length(times)))
  frame[[1]] <- times
  values <- held_columns(block, frame, table$positions, ends)
  # Each cell is judged against its own range, as the last may span millions of times the first's.
  is_smooth <- vapply(seq_along(edges[-1]), FUN.VALUE = NA, function(cell) {
    in_cell <- values[(cell - 1) * table_density + 1 + 0:table_density, , drop = FALSE]
    all(interpolates_well(in_cell - rep(in_cell[1, ], each = nrow(in_cell))))
  })
  if (!all(is_smooth)) {
    return(new_table())
  }
  new_table(
    c(table$edges, edges[-1]),
    table$positions,
    rbind(table$values, values[-1, , drop = FALSE])
  )
}

# The `fitted_curves()` for the `schedule` of new subjects, who each have a row of the `frame`, or
# NULL. A term that jumps at a known time is left to R, which cuts the steps there.
new_subject_curves <- function(object, request, frame, schedule) {
  model <- object$model
  is_tabled <- is_plain_request(request, model) &&
    min(schedule$time) >= model$totals$times[1] &&
    length(term_triggers(model)) == 0
  curves <- if (is_tabled) {
    fitted_curves(model, coef(object), frame, max(schedule$time), request$ends)
  }
  if (!is.null(curves)) at_rows(curves, schedule$subject)
}
