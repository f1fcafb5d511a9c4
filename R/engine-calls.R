# The calls that make Rust fit or evaluate a model.

# Searches from a `point`. Given a `first` grid, which must be an exact likelihood, it starts there
# and explores the smoothing parameters. Otherwise it only goes to the nearest optimum. `...` is for
# `engine_penalties()`.
fit_model <- function(problem, point, first = NULL, ...) {
  penalties <- engine_penalties(problem$model, point$lambdas, ...)
  start <- list(coordinates = point$coordinates, grid = if (!is.null(first)) engine_grid(first))
  with_source(problem, function(source) rust_fit(source, penalties, start, search_control(problem)))
}

# Evaluates the likelihood and its derivatives at a `point`. With `refines`, that is on a `grid`
# whose `error` is small.
evaluate_model <- function(problem, point, refines = FALSE) {
  penalties <- engine_penalties(problem$model, point$lambdas)
  control <- search_control(problem, refines)
  evaluation <- with_source(problem, function(source) {
    rust_evaluate(source, penalties, point$coordinates, control)
  })
  c(evaluation, point["coordinates"])
}

search_control <- function(problem, refines = is_refined(problem$model$grid)) {
  noise <- if (length(problem$model$process$latent$normals) > 0) lattice_rule$noise else 0
  c(
    problem$control,
    list(refines = refines, may_jump = refines && may_jump(problem), noise = noise)
  )
}

# Whether an intensity may jump where the grid does not know of it.
may_jump <- function(problem) {
  if (has_cohorts(problem$model$grid)) {
    return(length(problem$model$grid$stay_breaks) > 0)
  }
  is_opaque <- vapply(background_rates(problem$model), `[[`, NA, "is_opaque")
  any(is_opaque, untabled_columns(problem, except = "smooth") > 0)
}

# One `kind` of sum over the subjects, such as their "trend". The kind "finer" is the negative
# log-likelihood and its gradient, for an error estimate. `split` is the number of parts into which
# each segment is divided.
model_sums <- function(problem, kind, coordinates, split = 1L) {
  with_source(problem, function(source) {
    grid <- replace(source$grid, "split", split * source$grid$split)
    rust_sums(source, list(kind = kind, grid = grid, coordinates = coordinates), problem$control)
  })
}

# The `value`, `gradient` and `hessian` of the penalties and the prior together.
evaluate_penalty <- function(model, lambdas, coordinates) {
  from_rust(rust_penalty(engine_penalties(model, lambdas), coordinates))
}

# The weighted score of each subject of a `history`, in working coordinates. `input` is Rust's
# `Model`.
weighted_scores <- function(history, input, coordinates, control) {
  scores <- less_truncation_terms(
    from_rust(rust_scores(input, coordinates, watched(control)))$scores,
    input
  )
  scores * history$weight[is_first(history)]
}

shard_scores <- function(problem, coordinates) {
  weighted_scores(problem$history, engine_model(problem), coordinates, problem$control)
}

subject_scores <- function(object, history = rows_of(object$model)) {
  local_progress("Working")
  problem <- new_problem(object$model, object$control, history = history)
  shard_scores(problem, object$working$coordinates)
}

is_weighted <- function(object) !is.null(object$model$columns$weight)

# Whether standard errors are sandwich ones by default.
is_robust <- function(object) is_weighted(object) || !is.null(object$model$columns$cluster)

# The meat of the sandwich estimator: the sum of the outer products of the scores of the subjects,
# or of the clusters.
score_products <- function(object, shards = single_shard(history = rows_of(object$model))) {
  local_progress("Working")
  problem <- shards_problem(shards, object$model, object$control)
  pooled_products(over_problem(problem, shard_products, object$working$coordinates))
}

shard_products <- function(problem, coordinates) {
  cluster_products(shard_scores(problem, coordinates), problem$history)
}

# The cross-product of the subjects' `scores`. A cluster may be on several workers, so its scores
# are only summed, in a row that has its name.
cluster_products <- function(scores, history) {
  clusters <- history$cluster[is_first(history)]
  if (!is.null(clusters)) {
    return(rowsum(scores, plain_text(clusters)))
  }
  unname(fast_crossprod(
    if (is.null(history$group)) scores else rowsum(scores, latent_clusters(history))
  ))
}

pooled_products <- function(parts) {
  clusters <- unlist(lapply(parts, rownames))
  if (is.null(clusters)) add_up(parts) else fast_crossprod(rowsum(do.call(rbind, parts), clusters))
}
