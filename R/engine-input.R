# A model in the form that Rust reads.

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
