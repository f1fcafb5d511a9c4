# Fits a model, under grid = "auto" on ever finer grids.

# Fits from `point`, or with `fits = FALSE` only evaluates there. Returns the `model` with its final
# grid and prior, and the `solution`.
solve_model <- function(model, shards, point, control, fits) {
  problem <- shards_problem(
    shards,
    model,
    control,
    if (fits && control$method != "fixed") model$periods
  )
  if (model$grid$moves && length(problem$history$row) > 5e5) {
    # R cannot see how much Rust is about to need.
    gc()
  }
  if (is_singular(model)) {
    over_problem(problem, check_integrable, point$coordinates)
  }
  solved <- if (model$grid$rule != "auto" || !model$grid$moves) {
    list(model = model, solution = (if (fits) fit_giving_way else evaluate_model)(problem, point))
  } else if (fits) {
    fit_in_continuous_time(problem, point)
  } else {
    evaluate_in_continuous_time(problem, point)
  }
  if (fits && is_singular(model)) {
    over_problem(problem, check_integrable, solved$solution$coordinates)
  }
  model[c("grid", "prior")] <- list(solved$model$grid, solved$solution$prior %||% model$prior)
  list(model = model, solution = solved$solution[without(names(solved$solution), "prior")])
}

# Most of the search is on the first grid, whose steps are cheap. Each later fit starts from the
# one before, and needs only a few evaluations.
fit_in_continuous_time <- function(problem, point) {
  if (has_duration(problem$model)) {
    return(fit_with_cohorts(problem, point))
  }
  solution <- fit_model(problem, point, "first")
  check_not_undersmoothed(problem$model, solution)
  audit <- audit_grid(problem, solution$coordinates)
  excess <- first_excess(problem, solution, audit)
  problem$model$grid$stepping <- "magnus"
  problem <- finer_problem(problem, audit, excess) %||% problem
  for (round in 1:12) {
    # A fit to a grid that was far too coarse is no place to start from.
    if (is.null(audit) || sum(audit$error) > 10 + 1e-3 * abs(solution$value)) {
      solution <- fit_model(problem, point, "first")
      audit <- solution
    }
    solution <- resume_fit(problem, solution, audit$gradient)
    check_not_undersmoothed(problem$model, solution)
    audit <- audit_grid(problem, solution$coordinates)
    excess <- if (is.null(audit)) {
      Inf
    } else {
      estimate_excess(problem, solution, audit$gradient - solution$gradient)
    }
    finer <- if (may_refine(problem$model, solution, round)) finer_problem(problem, audit, excess)
    if (is.null(finer)) {
      break
    }
    problem <- finer
  }
  limit <- if (is.null(audit)) list(error = Inf) else limiting_value(problem, solution, audit)
  solution$value <- limit$value %||% solution$value
  finish_grid(
    problem$model,
    solution,
    max(limit$error, if (excess > 1) excess * grid_tolerance[["value"]])
  )
}

# A finer grid cannot settle a search that large weights have left without smoothing.
may_refine <- function(model, solution, round) {
  round < 12 && (solution$converged || model$totals$weight <= heavy_weight)
}

# The excess that the first mesh would leave with Magnus steps. If much of the error is the mesh's
# own, and not that of its cheap steps, no further pass is needed to tell.
first_excess <- function(problem, solution, audit) {
  if (is.null(audit)) {
    return(Inf)
  }
  is_mesh <- abs(sum(audit$error)) > abs(audit$value - solution$value) / 3
  stepped <- if (!is_mesh) audit_grid(problem, solution$coordinates, split = 1)
  estimate_excess(problem, solution, audit$gradient - (stepped %||% solution)$gradient)
}

# The problem on a finer grid, or NULL if that is not needed or would be too costly.
finer_problem <- function(problem, audit, excess) {
  if (excess <= 1) {
    return(NULL)
  }
  problem$model$grid <- finer_grid(problem$model$grid, audit, excess)
  if (length(problem$model$grid$edges) < 1e5 && is_affordable(problem)) problem
}

# The value and its derivatives must agree, so the grid itself has to be fine enough.
evaluate_in_continuous_time <- function(problem, point) {
  if (has_duration(problem$model)) {
    return(evaluate_with_cohorts(problem, point))
  }
  problem$model$grid$stepping <- "magnus"
  for (round in 1:12) {
    audit <- audit_grid(problem, point$coordinates)
    error <- if (is.null(audit)) 0 else abs(sum(audit$error))
    excess <- error / grid_tolerance[["value"]]
    finer <- if (round < 12) finer_problem(problem, audit, excess)
    if (is.null(finer)) {
      break
    }
    problem <- finer
  }
  finish_grid(problem$model, evaluate_model(problem, point), error)
}

# The negative log-likelihood of another `history` at the estimate, by the fit's rule for time.
value_for <- function(object, history) {
  problem <- new_problem(object$model, object$control, history = history)
  point <- object$working[c("coordinates", "lambdas")]
  is_auto <- object$model$grid$rule == "auto" && object$model$grid$moves
  (if (is_auto) {
    evaluate_in_continuous_time(problem, point)$solution
  } else {
    evaluate_model(problem, point)
  })$value
}
