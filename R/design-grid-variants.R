# Other grids for the same model: cheaper ones to search or sample on, and finer ones to check by.
# Callers need not know whether a grid has cohorts.

# The `grid`, with its level for cohorts capped. The `level` is evaluated only for a grid that has
# one.
at_most_level <- function(grid, level) {
  if (is.null(grid$level)) grid else replace(grid, "level", min(grid$level, level))
}

# The next more accurate rule, if the grid is one whose error is controlled.
finer_grid <- function(grid) {
  if (!is_refined(grid)) {
    grid
  } else if (has_cohorts(grid)) {
    replace(grid, "level", max(min(grid$level + 1L, top_level), grid$level))
  } else {
    replace(grid, "split", 2L * (grid$split %||% 1L))
  }
}

# The model, with a grid that a search can refine: Magnus steps on whole segments. A fit of format 1
# has another rule.
with_searchable_grid <- function(model) {
  if (is_refined(model$grid) && !has_cohorts(model$grid)) {
    model$grid[c("stepping", "split")] <- list("magnus", 1L)
  }
  model
}

# A grid for continuous time, whatever rule the model was fitted by.
continuous_grid <- function(model) {
  model$duration <- NULL
  first_grid(list(rule = "auto", named = TRUE), model)
}

# The grid on which a search starts. Its sum is the exact likelihood of a simpler process, so it has
# no error that the search could gain from.
exact_grid <- function(model) {
  if (!model$grid$moves) {
    return(model$grid)
  }
  # Workers blur the range of their times, so any knots beyond it make their mesh the local one.
  ends <- range(model$totals$times, clock_knots(model, model$columns$time))
  edges <- finer_at_origin(first_edges(model, ends), model$totals)
  new_grid(list(rule = "step"), TRUE, "shared", edges, model$grid$breaks)
}

# The grid on which several starts are compared. The exact one reads durations off the records,
# which is too rough for that, so a model with a duration keeps its own.
comparing_grid <- function(model) {
  if (has_cohorts(model$grid)) replace(model$grid, "rule", "step") else exact_grid(model)
}

# Each grid that a sampler's trajectory may follow, from the cheapest to the fit's own.
sampled_grids <- function(model) {
  grid <- model$grid
  cheaper <- if (has_cohorts(grid)) {
    lapply(seq_len(min(grid$level - 1L, 2L)), replace, x = grid, list = "level")
  } else if (grid$moves) {
    first <- continuous_grid(model)
    coarse <- replace(first, "edges", list(even_edges(first$edges, 2 * diff(first$edges))))
    list(replace(coarse, "stepping", "averaged"), coarse, first)
  }
  unique(c(cheaper, list(grid)))
}
