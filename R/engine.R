# The boundary with Rust: plain lists go in, and failures come back as values.

from_rust <- function(result) {
  if (is.null(result$failure)) {
    return(result)
  }
  switch(
    result$failure,
    interrupted = resume_interrupt(),
    infeasible = abort(
      "fit",
      c(
        "The likelihood is zero or overflows at the starting values. If you gave `params.0`, ",
        "leave it out. Otherwise look for a mistyped time or offset."
      )
    ),
    numerical = abort("fit", "The fit failed: %s. Try a simpler model.", result$message),
    abort("internal", "Internal error, which is a bug in splinemsm: %s", result$message)
  )
}

# Rust caught the interrupt in order to stop its threads. Pass it on.
resume_interrupt <- function() {
  signalCondition(structure(list(message = "", call = NULL), class = c("interrupt", "condition")))
  invokeRestart("abort")
}

engine_process <- function(process) {
  list(
    states = length(process$states),
    transitions = process$transitions[c("from", "to")],
    errors = process$errors[c("from", "to")],
    initial = process$initial,
    estimated = process$estimated
  )
}

engine_visits <- function(history, steps) {
  c(
    history[c("scheme", "recorded", "sets", "weight")],
    steps[c("first_row", "steps")],
    list(error_row = seq_along(history$noisy) * history$noisy)
  )
}

# `matrices` holds each block's design on the rows of the history, where that is to hand.
engine_model <- function(model, steps, matrices = NULL, history = model$history) {
  block_family <- vapply(model$blocks, `[[`, "", "family")
  map_block <- vapply(model$coordinates$maps, `[[`, 1L, "block")
  one_block <- function(b) {
    on_nodes <- block_family[b] == "intensity" && !is.null(steps$nodes)
    matrix <- if (on_nodes || is.null(matrices)) {
      design_matrix(model$blocks[[b]], if (on_nodes) steps$nodes else history$frame)
    } else {
      matrices[[b]]
    }
    list(matrix = matrix, whitener = model$coordinates$whiteners[[b]])
  }
  one_family <- function(family) {
    blocks <- which(block_family == family)
    own <- model$coordinates$maps[map_block %in% blocks]
    renumber <- function(map) replace(map, "block", match(map$block, blocks))
    list(blocks = lapply(blocks, one_block), predictors = lapply(own, renumber))
  }
  list(
    process = engine_process(model$process),
    visits = engine_visits(history, steps),
    families = lapply(c(intensity = "intensity", error = "error", initial = "initial"), one_family),
    lengths = steps$lengths,
    coordinates = ncol(model$coordinates$to_user)
  )
}

engine_penalties <- function(model, lambdas) {
  list(
    list = model$coordinates$penalties,
    starts = as.numeric(lambdas),
    free = as.integer(is.na(model$layout$fixed_sp))
  )
}

# Runs one of Rust's by-subject functions at the estimate.
run_by_subject <- function(object, work, history = object$model$history) {
  model <- object$model
  input <- engine_model(model, grid_steps(model, history = history), history = history)
  from_rust(work(input, object$working$coordinates, object$control))
}
