# The grid: how time runs between visits.
#
# Under "visits" an interval is one step, with the intensities of its left row. Otherwise it is
# cut into equal steps, each with the intensities at its midpoint.

# The error allowed under "auto". The promise is 0.01, and the error is only estimated.
grid_tolerance <- 0.004

choose_grid <- function(grid, model) {
  grid <- grid %||% if (any(model$history$scheme == schemes[["exact"]])) "auto" else "visits"
  if (is_number(grid) && grid > 0) {
    chosen <- list(rule = "step", step = as.numeric(grid))
  } else if (inherits(grid, "difftime") && model$clock$class != "numeric") {
    return(choose_grid(as_time(grid, model$clock), model))
  } else if (is_string(grid) && grid %in% c("visits", "auto")) {
    chosen <- list(rule = grid, step = if (grid == "auto") diff(range(model$history$time)) / 24)
  } else {
    abort("argument", "`grid` must be \"visits\", \"auto\", a positive number or NULL.")
  }
  on_time <- function(block) block$family == "intensity" && any(block$columns$on_time)
  # If no intensity depends on time, one step is exact.
  chosen$moves <- chosen$rule != "visits" && any(vapply(model$blocks, on_time, NA))
  if (chosen$moves) check_steps(step_counts(model$history$elapsed, chosen$step), model)
  chosen
}

# The margin keeps rounding error from adding a step.
step_counts <- function(elapsed, step) pmax(ceiling(elapsed / step - 1e-7), elapsed > 0)

design_entries <- function(steps, model) {
  steps * sum(vapply(model$blocks, function(block) length(block$columns$name), 1L))
}

check_steps <- function(counts, model) {
  remedy <- "Use a larger `grid`."
  check_limit("steps", sum(counts), "grid steps", remedy)
  check_limit("design", design_entries(sum(counts), model), "design matrix entries", remedy)
}

# The rows `left` of `frame`, each repeated `counts` times with time (its first column) at the
# midpoints of equal steps.
midpoint_rows <- function(frame, left, start, elapsed, counts) {
  nodes <- take_rows(frame, rep(left, counts))
  nodes[[1]] <- rep(start, counts) + (sequence(counts) - 0.5) * rep(elapsed / counts, counts)
  nodes
}

# For each row of the history, the design rows of the interval that ends there: `steps` of them
# from `first_row`, and `event_row` for a move at its end. They are rows of `nodes`, or of the
# history itself if that is NULL.
grid_steps <- function(model, split = 1, history = model$history) {
  later <- history$scheme != schemes[["entry"]]
  left <- seq_along(later) - 1L
  if (!model$grid$moves) {
    return(list(first_row = left, steps = as.integer(later), event_row = left, nodes = NULL))
  }
  counts <- split * step_counts(history$elapsed, model$grid$step)
  check_steps(counts, model)
  midpoints <- midpoint_rows(history$frame, left[later], history$time[left[later]],
                             history$elapsed[later], counts[later])
  is_event <- history$scheme %in% schemes[c("exact", "death")]
  events <- take_rows(history$frame, left[is_event])
  events[[1]] <- history$time[is_event]
  list(
    first_row = as.integer(cumsum(counts) - counts + 1), steps = as.integer(counts),
    event_row = as.integer(is_event * (sum(counts) + cumsum(is_event))),
    nodes = as_frame(Map(c, midpoints, events))
  )
}

# How far the maximised log-likelihood is from its value in continuous time. Halving the steps
# removes three quarters of the midpoint rule's error, in the value and in the gradient.
grid_error <- function(model, solution, control) {
  finer <- evaluate_model(model, solution, control, split = 2)
  pull <- if (is.null(solution$root)) 0 else crossprod(solution$root, finer$gradient - solution$gradient)
  4 / 3 * abs(finer$value - solution$value) + sum((4 / 3 * pull)^2) / 2
}

# A shorter step that should be enough, or NULL if it would be too costly to check.
finer_step <- function(model, error) {
  step <- model$grid$step * min(max(sqrt(0.6 * grid_tolerance / error), 1 / 8), 0.7)
  steps <- 2 * sum(step_counts(model$history$elapsed, step))
  if (steps <= limits$steps / 4 && design_entries(steps, model) <= limits$design / 4) step
}
