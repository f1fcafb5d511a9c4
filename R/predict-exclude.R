# Leaves terms, or a cause of death, out of a prediction.

# The fit with the `exclude`d terms of its intensities at zero. Its model lists the covariates that
# are then `unneeded`, and any cause of death that is `excluded`.
without_terms <- function(object, exclude) {
  if (is.null(exclude)) {
    return(object)
  }
  model <- object$model
  blocks <- intensity_blocks(model)
  terms <- unique(unlist(lapply(blocks, function(block) {
    block$columns$term[!fixed_columns(block)]
  })))
  is_known <- function(term) any(lengths(lapply(blocks, matching_columns, term)) > 0)
  causes <- if (length(model$process$background) > 0) without(move_causes, terms)
  attr(object$model, "excluded") <- intersect(causes, exclude)
  if (
    !is.character(exclude) || anyNA(exclude) || !all(vapply(without(exclude, causes), is_known, NA))
  ) {
    abort(
      "argument",
      "`exclude` must name terms of the intensities, which are %s.",
      listing(c(causes, terms), 12)
    )
  }
  dropped <- lapply(blocks, function(block) {
    unlist(lapply(exclude, matching_columns, block = block))
  })
  for (k in seq_along(rated_states(model$process))) {
    object$model$layout$predictors[[k]]$index[dropped[[model$layout$predictors[[k]]$block]]] <- 0L
  }
  needed <- unlist(Map(variables_beyond, blocks, dropped))
  needed <- c(
    needed,
    model$duration$name,
    background_variables(model$process),
    membership_variables(model)
  )
  attr(object$model, "unneeded") <- without(
    submodel_variables(model, "intensity", visits = TRUE),
    needed
  )
  object
}

# The variables of a block's columns, other than those `dropped`.
variables_beyond <- function(block, dropped) {
  kept <- !seq_along(block$columns$name) %in% dropped
  Filter(function(name) any(columns_using(block, name)[kept]), block$variables)
}
