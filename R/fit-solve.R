# Fits a model on ever finer grids.

# Fits from `point`, or with `fits = FALSE` only evaluates there. Under "auto", refines the
# grid until that makes no difference. Returns the `model` with its final grid, and `solution`.
solve_model <- function(model, matrices, point, control, fits) {
  repeat {
    solution <- (if (fits) fit_model else evaluate_model)(model, point, control, matrices)
    if (model$grid$rule != "auto" || !model$grid$moves) {
      break
    }
    model$grid$error <- grid_error(model, solution, control)
    if (model$grid$error < grid_tolerance) {
      break
    }
    grid <- finer_grid(model, solution)
    if (is.null(grid)) {
      warn(
        "grid",
        c(
          "The grid cannot be refined further, and the log-likelihood may be %s from its value in ",
          "continuous time. An intensity may jump or grow without bound."
        ),
        signif(model$grid$error, 2)
      )
      break
    }
    # A fit to a grid that was far too coarse is no place to start from.
    if (model$grid$error < 10) {
      point <- solution
    }
    model$grid <- grid
  }
  list(model = model, solution = solution)
}
