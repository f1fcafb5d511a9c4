# A problem: all that a call of Rust needs, for one shard or for those on the workers.

# `matrices` are the blocks' designs on the rows of the history, where those are to hand. With
# `periods`, a fit returns its `trend` over them. With `shards`, the rows are theirs.
new_problem <- function(
  model,
  control,
  matrices = NULL,
  history = model$history,
  periods = NULL,
  shards = NULL
) {
  if (model$grid$moves && !is.null(history)) {
    # A row on which nothing is seen keeps the time of the visit before, for holding.
    history$frame[[1]] <- history$time
  }
  list(
    model = model,
    control = watched(control),
    matrices = matrices,
    history = history,
    periods = periods,
    shards = shards,
    tables = time_tables(model, history)
  )
}

shards_problem <- function(shards, model, control, periods = NULL) {
  if (is_remote(shards)) {
    return(new_problem(without_rows(model), control, periods = periods, shards = shards))
  }
  new_problem(model, control, shards$local$matrices, shards$local$history, periods)
}

# The model as it goes to a worker, with one row of its outline for the types of the columns.
without_rows <- function(model) {
  outline <- list(frame = take_rows(outline_of(model)$frame, 1), elapsed = 0)
  replace(model, c("history", "outline"), list(NULL, outline))
}

# A list of `task(problem, ...)` for the problem of each shard.
over_problem <- function(problem, task, ...) {
  if (is.null(problem$shards)) {
    return(list(task(problem, ...)))
  }
  control <- problem$control[without(names(problem$control), "watch")]
  over_shards(problem$shards, on_shard_problem, problem$model, control, problem$periods, task, ...)
}

on_shard_problem <- function(shard, model, control, periods, task, ...) {
  problem <- new_problem(model, control, shard$matrices, shard$history, periods)
  task(c(problem, list(shard = shard)), ...)
}

# A list of `task(shard, fit, ...)`, where the fit has no more than a worker needs.
over_fit <- function(shards, object, task, ...) {
  fit <- .subset(object, c("control", "coefficients", "working"))
  fit$model <- without_rows(object$model)
  over_shards(shards, task, fit, ...)
}

# Shards on the `workers`, to which a `model`'s subjects are dealt in rotation, with each latent
# cluster kept whole. They last until the calling function ends.
local_dealt_shards <- function(workers, model, caller = parent.frame()) {
  clusters <- latent_clusters(rows_of(model))
  count <- min(length(check_workers(workers)), max(clusters))
  shards <- local_worker_shards(some_workers(workers, seq_len(count)), caller = caller)
  owners <- rep_len(seq_len(count), max(clusters))[clusters]
  parts <- lapply(seq_len(count), function(number) {
    isolated_history(rows_of(model), owners == number)
  })
  over_shards(shards, take_part, model$blocks, each = parts)
  shards
}

take_part <- function(shard, history, blocks) {
  shard$history <- history
  shard$matrices <- lapply(blocks, block_matrix, history)
  NULL
}

# Returns `work(source)` from Rust. The source of its `Subjects` is a model or, for workers, a
# function that adds up their sums. Each builds its own model once.
with_source <- function(problem, work) {
  if (is.null(problem$shards)) {
    return(from_rust(work(engine_model(problem))))
  }
  shards <- problem$shards
  over_problem(problem, hold_model)
  sums <- function(request) {
    parts <- over_shards(shards, held_sums, request)
    if (any(lengths(parts) == 0)) {
      return(list())
    }
    if (request$kind %in% c("hessian", "sampled", "outer")) {
      shards$reached <- coefficients_at(problem$model, request$coordinates)
    }
    add_up(parts)
  }
  result <- from_rust(work(list(
    sums = shielded(sums),
    grid = engine_grid(problem$model$grid),
    periods = as.numeric(problem$periods)
  )))
  over_shards(shards, drop_model)
  result
}

hold_model <- function(problem) {
  drop_model(problem$shard)
  problem$shard$control <- problem$control
  problem$shard$held <- from_rust(rust_hold(engine_model(problem), problem$control))
  NULL
}

# Frees the model that Rust holds for a shard. R cannot see how large that is, and would be in no
# hurry to collect it.
drop_model <- function(shard) {
  if (!is.null(shard$held)) {
    from_rust(rust_release(shard$held$handle))
    shard$held <- NULL
  }
  NULL
}

# The sums of a `request` on a shard's held model, or an empty list where the likelihood overflows.
held_sums <- function(shard, request) {
  sums <- rust_sums(shard$held, request, shard$control)
  if (identical(sums$failure, "infeasible")) list() else from_rust(sums)
}
