# Latent variables in the form that Rust reads.

# Whether a history's likelihood is a sum over latent nodes. Its frame may give their values
# instead.
is_mixed <- function(model, history) {
  !all(latent_columns(model) %in% names(history$frame))
}

# The quadrature rule for a normal variable, whose nodes are at most a `step` apart. The error
# allowed in the log-likelihood is `each` for a latent cluster, and less if that would pass `all`
# for them together. Errors of both signs are then far below the 0.01 that is promised. The sum
# jumps whenever a cluster's nodes change, which between two nearby points is by less than the
# `noise`.
lattice_rule <- list(step = 0.6, each = 2e-5, all = 0.01, noise = 1e-3)

# Rust's `Latent`. A `step` narrows that of the `lattice_rule`.
engine_latent <- function(model, history, step = Inf) {
  latent <- model$process$latent
  submodels <- vapply(model$blocks, `[[`, "", "submodel")
  loadings <- lapply(seq_along(submodels), function(b) {
    block_uses <- model$blocks[[b]]$latent
    lapply(which(Reduce(`|`, block_uses$uses, FALSE)), function(column) {
      is_used <- vapply(latent$normals, function(name) isTRUE(block_uses$uses[[name]][column]), NA)
      list(
        submodel = submodels[b],
        block = sum(submodels[seq_len(b)] == submodels[b]),
        column = column,
        by_class = block_uses$by_class[, column],
        normals = which(is_used)
      )
    })
  })
  list(
    normals = length(latent$normals),
    classes = nrow(latent$classes),
    factors = unname(Map(
      function(values, all) list(levels = match(values, all)),
      latent$classes,
      latent$factors
    )),
    loadings = unlist(loadings, recursive = FALSE),
    units = latent_clusters(history),
    step = min(step, lattice_rule$step),
    tolerance = min(lattice_rule$each, lattice_rule$all / model$totals$subjects)
  )
}
