# The calls that make Rust fit or evaluate a model.

# `stage` is Rust's `Stage`.
fit_model <- function(problem, point, stage = "only") {
  penalties <- engine_penalties(problem$model, point$lambdas)
  from_rust(with_objective(problem, function(source) {
    rust_fit(source, penalties, point$coordinates, c(problem$control, stage = stage))
  }))
}

# The negative log-likelihood and its gradient with Magnus steps on `split` times the panels, and
# the errors of half that many. NULL where the likelihood overflows.
audit_grid <- function(problem, coordinates, split = 2) {
  if (!has_duration(problem$model)) {
    problem$model$grid$stepping <- "magnus"
  }
  problem$periods <- NULL
  parts <- over_problem(problem, audit_shard, coordinates, split)
  if (all(lengths(parts) > 0)) add_up(parts)
}

audit_shard <- function(problem, coordinates, split) {
  unless_failed(from_rust(rust_audit(engine_model(problem, split), coordinates, problem$control)))
}

evaluate_model <- function(problem, point) {
  penalties <- engine_penalties(problem$model, point$lambdas)
  found <- from_rust(with_objective(problem, function(source) {
    rust_evaluate(source, penalties, point$coordinates, problem$control, 1L)
  }))
  c(found, point["coordinates"])
}

# The `value`, `gradient` and `hessian` of the penalties and the prior together.
evaluate_penalty <- function(model, lambdas, coordinates) {
  from_rust(rust_penalty(engine_penalties(model, lambdas), coordinates))
}

# Runs one of Rust's by-subject functions at the estimate.
run_by_subject <- function(object, work, history = rows_of(object$model)) {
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

is_weighted <- function(object) !is.null(object$model$columns$weight)

# Whether standard errors are sandwich ones by default.
is_robust <- function(object) is_weighted(object) || !is.null(object$model$columns$cluster)

# The sum of the outer products of the scores of the subjects, or of the clusters.
score_products <- function(object, shards = own_shards(history = rows_of(object$model))) {
  local_progress("Working")
  problem <- shards_problem(shards, object$model, object$control)
  parts <- over_problem(problem, shard_products, object$working$coordinates)
  if (is.null(object$model$columns$cluster)) {
    return(add_up(parts))
  }
  # A cluster may be on several workers.
  crossprod(rowsum(do.call(rbind, parts), unlist(lapply(parts, rownames))))
}

shard_products <- function(problem, coordinates) {
  history <- problem$history
  first <- is_first(history)
  scores <- from_rust(rust_scores(engine_model(problem), coordinates, problem$control))$scores
  scores <- scores * history$weight[first]
  if (is.null(history$cluster)) {
    crossprod(scores)
  } else {
    rowsum(scores, plain_text(history$cluster[first]))
  }
}

# The most likely `path`, and `probabilities` by row and state.
decode_history <- function(object, history) {
  decoded <- run_by_subject(object, rust_decode, history)
  decoded$probabilities <- matrix(decoded$probabilities, nrow = length(decoded$path), byrow = TRUE)
  decoded
}
