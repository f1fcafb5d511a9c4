# Fits a model, under grid = "auto" on ever finer grids.

# What a way of integrating over time supplies. A `trial` has the `problem` on the present grid, the
# first `point`, the latest `solution`, and its `audit`: the value and gradient on a finer grid.
#
# start(problem, point)         The first search, as a trial on the grid that it calls for.
# audit(trial), finer(trial)    The trial with its audit; and on the next grid, or NULL.
# limit(trial)                  The `value` in continuous time, and a bound on its `error`.
# settle(problem, coordinates)  The `problem` on a grid whose own value has only a small `error`.
# finer_input(problem)          Rust's `Model`, on a finer grid than estimates need.
# cheaper_grids(model)          Those that may steer the sampler, from the cheapest.
integrator_of <- function(model) {
  if (has_cohorts(model$grid)) cohort_integrator else magnus_integrator
}

is_refined <- function(grid) grid$rule == "auto" && grid$moves

# With more rows than this, Rust needs enough memory for R's garbage to matter.
many_rows <- 5e5

# Fits from `point`, or with `fits = FALSE` only evaluates there. Returns the `model` with its final
# grid and prior, and the `solution`.
solve_model <- function(model, shards, point, control, fits) {
  problem <- shards_problem(
    shards,
    model,
    control,
    if (fits && control$method != "fixed") model$periods
  )
  if (model$grid$moves && length(problem$history$row) > many_rows) {
    gc()
  }
  if (is_singular(model)) {
    over_problem(problem, check_integrable, point$coordinates)
  }
  solved <- (if (fits) fit_on_grid else evaluate_on_grid)(problem, point)
  if (fits && is_singular(model)) {
    over_problem(problem, check_integrable, solved$solution$coordinates)
  }
  model[c("grid", "prior")] <- list(solved$model$grid, solved$solution$prior %||% model$prior)
  list(model = model, solution = solved$solution[without(names(solved$solution), "prior")])
}

# Each later fit starts from the one before, and needs only a few evaluations.
fit_on_grid <- function(problem, point) {
  if (!is_refined(problem$model$grid)) {
    return(list(model = problem$model, solution = fit_giving_way(problem, point)))
  }
  integrator <- integrator_of(problem$model)
  assess <- function(trial) {
    solution <- resume_fit(trial$problem, trial$solution, trial$audit$gradient)
    trial$solution <- solution
    trial <- integrator$audit(trial)
    trial$excess <- estimate_excess(problem, solution, trial$audit$gradient - solution$gradient)
    trial
  }
  last <- refine(integrator$start(problem, point), assess, integrator$finer, grid_rounds)
  limit <- integrator$limit(last)
  last$solution$value <- limit$value %||% last$solution$value
  error <- max(limit$error, if (last$excess > 1) last$excess * grid_tolerance[["value"]])
  finish_grid(last$problem$model, last$solution, error)
}

# The value and its derivatives must agree, so the grid itself has to be fine enough.
evaluate_on_grid <- function(problem, point) {
  if (!is_refined(problem$model$grid)) {
    return(list(model = problem$model, solution = evaluate_model(problem, point)))
  }
  settled <- integrator_of(problem$model)$settle(problem, point$coordinates)
  finish_grid(settled$problem$model, evaluate_model(settled$problem, point), settled$error)
}

# The negative log-likelihood of another `history` at the estimate, by the fit's rule for time.
value_for <- function(object, history) {
  problem <- new_problem(object$model, object$control, history = history)
  evaluate_on_grid(problem, object$working[c("coordinates", "lambdas")])$solution$value
}

# The log-likelihood of each of its subjects.
subject_values <- function(object, history) {
  model <- object$model
  problem <- new_problem(model, object$control, history = history)
  input <- (if (is_refined(model$grid)) integrator_of(model)$finer_input else engine_model)(problem)
  values <- from_rust(rust_scores(input, object$working$coordinates, problem$control))$values
  c(less_shadows(cbind(values), input))
}
