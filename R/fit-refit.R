# Fits a model again to other subjects, with its bases and prior, and from its estimate and grid.

# The fit to the `rows` of its history that `history` was made from. `matrices` are the blocks'
# designs on all of them.
refit <- function(object, history, rows, matrices) {
  model <- object$model
  if (is_weighted(object) && !isTRUE(model$has_raw_weights)) {
    model$weight_scale <- mean(given_weights(history)[is_first(history)])
    history <- divide_weights(history, model$weight_scale)
  }
  model[c("history", "totals")] <- list(history, totals_of(history))
  matrices <- lapply(matrices, function(matrix) matrix[rows, , drop = FALSE])
  start <- object$working[c("coordinates", "lambdas")]
  shards <- single_shard(history = history, matrices = matrices)
  solve <- function(coordinates) {
    point <- replace(start, "coordinates", list(coordinates))
    solve_model(model, shards, point, object$control, fits = TRUE, is_warm = TRUE)
  }
  solved <- in_stated_order(solve(restarting_coordinates(object)), relabeller(model), solve)
  source <- .subset(object, intersect(c("call", "settings", "data"), names(object)))
  fit <- new_fit(solved$model, object$control, start, object$formula, source)
  fit$is.refit <- TRUE
  add_estimates(fit, solved$solution, !is.null(object$Q.range), shards)
}

block_matrices <- function(model) lapply(model$blocks, block_matrix, rows_of(model))

# For each subject, the number of the unit that is resampled: its cluster, or else its latent
# cluster.
sampling_units <- function(history) {
  clusters <- history$cluster[is_first(history)]
  if (is.null(clusters)) latent_clusters(history) else match(clusters, unique(clusters))
}

# The `history` of these `units`, each of which is a new one however often it occurs, and the `rows`
# that it was made from.
resampled_history <- function(history, units) {
  members <- split(seq_along(history$time), sampling_units(history)[history$subject])[units]
  rows <- unlist(members, use.names = FALSE)
  fields <- c(rows_at(history, rows), list(tied = history$tied[rows]))
  first <- is_first(history)[rows]
  fields$subject <- cumsum(first)
  if (!is.null(history$cluster)) {
    fields$cluster <- rep(seq_along(units), lengths(members))
  }
  if (!is.null(history$group)) {
    fields$group <- first_alike(as_frame(list(
      fields$group,
      rep(seq_along(units), lengths(members))
    )))
  }
  id <- if (anyDuplicated(units)) seq_len(sum(first)) else history$id[history$subject[rows[first]]]
  list(history = with_rows(history, fields, id = id), rows = rows)
}

# The number of refits that each worker makes in a round. An interrupt takes effect between rounds.
round_refits <- 8

# Runs `task(item, ...)` on each item, on the `workers` if there are any. A refit that fails gives
# its reason, as a string. Others' messages are not shown, as there would be one set for each.
map_refits <- function(items, task, workers, ...) {
  if (is.null(workers)) {
    return(lapply(items, quiet_attempt, task, ...))
  }
  rounds <- split(items, (seq_along(items) - 1) %/% (round_refits * length(check_workers(workers))))
  results <- lapply(rounds, function(round) {
    show_progress()
    shares <- lapply(
      parallel::splitIndices(length(round), min(length(round), length(workers))),
      function(i) round[i]
    )
    unlist(replay(on_workers_each(workers, shares, attempt_all, task, ...)), recursive = FALSE)
  })
  unlist(unname(results), recursive = FALSE)
}

# Runs a worker's share of the refits. A user's function expects the package to be attached, as it
# is where that was written.
attempt_all <- function(items, task, ...) {
  if (!"package:splinemsm" %in% search()) {
    attachNamespace("splinemsm")
    on.exit(detach("package:splinemsm"))
  }
  attempt(lapply(items, quiet_attempt, task, ...))
}

quiet_attempt <- function(item, task, ...) {
  show_progress()
  tryCatch(suppressWarnings(suppressMessages(task(item, ...))), error = function(e) {
    if (conditionMessage(e) %in% time_limits()) stop(e) else conditionMessage(e)
  })
}

converged_refit <- function(...) {
  fit <- refit(...)
  if (!fit$converged) {
    abort("fit", "The fit did not converge: %s", why_unconverged(fit))
  }
  fit
}

# The reason for each refit that failed, named by its number. Warns of them.
refit_failures <- function(results) {
  failures <- unlist(setNames(results, seq_along(results))[vapply(results, is.character, NA)])
  if (length(failures) == length(results)) {
    abort("fit", "Every refit failed. The first: %s", failures[[1]])
  }
  if (length(failures) > 0) {
    warn(
      "refit",
      "%s of %s refits failed. The first: %s",
      length(failures),
      length(results),
      failures[[1]]
    )
  }
  failures %||% character()
}
