# The calls that make Rust fit or evaluate a model.

# `stage` is Rust's `Stage`.
fit_model <- function(problem, point, stage = "only") {
  penalties <- engine_penalties(problem$model, point$lambdas)
  from_rust(with_objective(problem, function(source) {
    rust_fit(source, penalties, point$coordinates, c(problem$control, stage = stage))
  }))
}

# The negative log-likelihood and its gradient on `split` times the segments, and
# the errors of half that many. NULL where the likelihood overflows.
audit_grid <- function(problem, coordinates, split = 2) {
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

# The weighted score of each subject of a `history`, in working coordinates. `input` is Rust's
# `Model`.
weighted_scores <- function(history, input, coordinates, control) {
  scores <- less_shadows(from_rust(rust_scores(input, coordinates, watched(control)))$scores, input)
  scores * history$weight[is_first(history)]
}

shard_scores <- function(problem, coordinates) {
  weighted_scores(problem$history, engine_model(problem), coordinates, problem$control)
}

subject_scores <- function(object) {
  local_progress("Working")
  problem <- new_problem(object$model, object$control, history = rows_of(object$model))
  shard_scores(problem, object$working$coordinates)
}

is_weighted <- function(object) !is.null(object$model$columns$weight)

# Whether standard errors are sandwich ones by default.
is_robust <- function(object) is_weighted(object) || !is.null(object$model$columns$cluster)

# The sum of the outer products of the scores of the subjects, or of the clusters.
score_products <- function(object, shards = own_shards(history = rows_of(object$model))) {
  local_progress("Working")
  problem <- shards_problem(shards, object$model, object$control)
  pooled_products(over_problem(problem, shard_products, object$working$coordinates))
}

shard_products <- function(problem, coordinates) {
  unit_products(shard_scores(problem, coordinates), problem$history)
}

# The cross-product of the subjects' `scores`. A cluster may be on several workers, so its scores
# are only summed, in a row that has its name.
unit_products <- function(scores, history) {
  clusters <- history$cluster[is_first(history)]
  if (!is.null(clusters)) {
    return(rowsum(scores, plain_text(clusters)))
  }
  unname(crossprod(if (is.null(history$group)) scores else rowsum(scores, latent_units(history))))
}

pooled_products <- function(parts) {
  clusters <- unlist(lapply(parts, rownames))
  if (is.null(clusters)) add_up(parts) else crossprod(rowsum(do.call(rbind, parts), clusters))
}
