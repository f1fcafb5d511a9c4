# Fits or evaluates a model. The search itself is Rust's: see its module `fit`.

# The number of rows above which R's garbage is collected before a fit, as Rust then needs much
# memory.
many_rows <- 5e5

# Fits from `point`, or with `fits = FALSE` only evaluates there. Returns the `model` with its final
# grid and prior, and the `solution`. A point that `is_warm` is the estimate of a fit to nearly the
# same data, whose prior then stays as it is.
solve_model <- function(model, shards, point, control, fits, is_warm = FALSE) {
  model <- with_searchable_grid(model)
  periods <- if (fits && control$method != "fixed") model$periods
  problem <- shards_problem(shards, model, control, periods)
  if (all(model$grid$moves, length(problem$history$row) > many_rows)) {
    gc()
  }
  check <- function(at) if (is_singular(model)) over_problem(problem, check_integrable, at)
  check(point$coordinates)
  solution <- if (!fits) {
    evaluate_model(problem, point, is_refined(model$grid))
  } else if (is_warm) {
    fit_model(problem, point)
  } else {
    fit_model(problem, point, exact_grid(model), widening_of(model))
  }
  if (fits) {
    check(solution$coordinates)
  }
  model$grid <- final_grid(model$grid, solution)
  if (all(fits, !is_warm, !is.null(model$prior))) {
    model$prior[names(solution$prior)] <- solution$prior
  }
  list(model = model, solution = solution[without(names(solution), c("grid", "error", "prior"))])
}

# The grid that a `solution` ended on. Says if that is not what was asked for.
final_grid <- function(grid, solution) {
  if (has_cohorts(grid) && identical(solution$stop, "unconfirmed")) {
    abort(
      "fit",
      c(
        "Some intensity is too large to follow through the time between rows, so the `duration` ",
        "cannot be integrated. Merge a state that is left almost at once, or drop `duration`."
      )
    )
  }
  grid <- refined_grid(grid, solution$grid)
  grid["error"] <- list(solution$error)
  if (grid$rule == "step" && isTRUE(solution$refinements > 0)) {
    inform(
      "grid",
      c(
        "`grid = %s` is too coarse for these data, as the search gained from its error. A finer ",
        "grid was used. `grid = \"auto\"` would control the error."
      ),
      signif(grid$step, 3)
    )
  }
  warn_of_grid_error(solution)
  grid
}

warn_of_grid_error <- function(solution) {
  if (isTRUE(solution$error > promised_error) && !isFALSE(solution$converged)) {
    warn(
      "grid",
      c(
        "The grid cannot be refined further, and the log-likelihood may be %s from its value in ",
        "continuous time. An intensity may jump or grow without bound. An error below 0.1 does no ",
        "harm. Otherwise smooth the jump, or shift a term such as log(t) to log(t + 1)."
      ),
      signif(solution$error, 2)
    )
  }
}

# The negative log-likelihood of another `history` at the estimate, by the fit's rule for time.
value_for <- function(object, history) {
  problem <- new_problem(with_searchable_grid(object$model), object$control, history = history)
  evaluation <- evaluate_model(problem, object$working, is_refined(object$model$grid))
  warn_of_grid_error(evaluation)
  evaluation$value
}

# The log-likelihood of each subject of a `history`, at the estimate. A value needs a finer grid
# than an estimate does.
subject_values <- function(object, history) {
  model <- replace(object$model, "grid", list(finer_grid(object$model$grid)))
  problem <- new_problem(model, object$control, history = history)
  input <- engine_model(problem)
  values <- from_rust(rust_scores(input, object$working$coordinates, problem$control))$values
  c(less_truncation_terms(cbind(values), input))
}
