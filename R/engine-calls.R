# The calls that make Rust fit or evaluate a model.

# All that a call needs. `matrices` are the blocks' designs on the rows of the history, where those
# are to hand. With `periods`, a fit returns its `trend` over them.
new_problem <- function(model, control, matrices = NULL, history = model$history, periods = NULL) {
  if (model$grid$moves) {
    # A row on which nothing is seen keeps the time of the visit before, for holding.
    history$frame[[1]] <- history$time
  }
  list(
    model = model,
    control = watched(control),
    matrices = matrices,
    history = history,
    periods = periods,
    tables = time_tables(model, history)
  )
}

# `stage` is Rust's `Stage`.
fit_model <- function(problem, point, stage = "only") {
  from_rust(rust_fit(
    engine_model(problem),
    engine_penalties(problem$model, point$lambdas),
    point$coordinates,
    c(problem$control, stage = stage)
  ))
}

# Fits from the `solution` of nearly the same problem, and counts the work of both. If the
# `gradient` there is known, one Newton step comes first.
resume_fit <- function(problem, solution, gradient) {
  step <- drop(solution$root %*% crossprod(solution$root, solution$gradient - gradient))
  start <- list(
    coordinates = solution$coordinates + step * (sum(step^2) < 1),
    lambdas = solution$lambdas
  )
  found <- fit_model(replace(problem, "periods", list(NULL)), start, "later")
  counts <- c("iterations", "rounds", "evaluations")
  found[counts] <- Map(`+`, found[counts], solution[counts])
  replace(found, "trend", solution["trend"])
}

# The negative log-likelihood and its gradient with Magnus steps on `split` times the panels, and
# the errors of half that many. NULL where the likelihood overflows.
audit_grid <- function(problem, coordinates, split = 2) {
  if (!has_duration(problem$model)) {
    problem$model$grid$stepping <- "magnus"
  }
  problem$periods <- NULL
  tryCatch(
    from_rust(rust_audit(engine_model(problem, split), coordinates, problem$control)),
    splinemsm_error_fit = function(e) NULL
  )
}

evaluate_model <- function(problem, point) {
  found <- from_rust(rust_evaluate(
    engine_model(problem),
    engine_penalties(problem$model, point$lambdas),
    point$coordinates,
    problem$control,
    1L
  ))
  c(found, point["coordinates"])
}

# The `value`, `gradient` and `hessian` of the penalties and the prior together.
evaluate_penalty <- function(model, lambdas, coordinates) {
  from_rust(rust_penalty(engine_penalties(model, lambdas), coordinates))
}

# Runs one of Rust's by-subject functions at the estimate.
run_by_subject <- function(object, work, history = object$model$history) {
  local_progress("Working")
  input <- engine_model(new_problem(object$model, object$control, history = history))
  from_rust(work(input, object$working$coordinates, watched(object$control)))
}

# Each subject's weighted score, in working coordinates.
subject_scores <- function(object) {
  history <- object$model$history
  run_by_subject(object, rust_scores)$scores * history$weight[is_first(history)]
}

# The log-likelihood of each subject of a `history`, on a finer grid than the estimates needed.
subject_values <- function(object, history) {
  model <- object$model
  is_auto <- model$grid$rule == "auto" && model$grid$moves
  if (is_auto && has_duration(model)) {
    model$grid$level <- min(model$grid$level + 1L, ncol(collocations))
  }
  problem <- new_problem(model, object$control, history = history)
  input <- engine_model(problem, split = 1 + (is_auto && !has_duration(model)))
  from_rust(rust_scores(input, object$working$coordinates, problem$control))$values
}

score_products <- function(object) {
  history <- object$model$history
  scores <- subject_scores(object)
  crossprod(
    if (is.null(history$cluster)) scores else rowsum(scores, history$cluster[is_first(history)])
  )
}

# The most likely `path`, and `probabilities` by row and state.
decode_history <- function(object, history) {
  decoded <- run_by_subject(object, rust_decode, history)
  decoded$probabilities <- matrix(decoded$probabilities, nrow = length(decoded$path), byrow = TRUE)
  decoded
}
