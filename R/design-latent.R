# Latent variables in a design.
#
# Each column is a *base* column, times a number for the class and times some normal variables. A
# history's matrices are of base columns, and Rust multiplies them for each latent node: one value
# of every latent variable.

# The term that sets a stayer's intensity to zero, in a mover-stayer model. No other term can
# outweigh it, however far it is extrapolated.
stayer_term <- quote(I(-1e12 * stayer))

latent_in <- function(formula, latent) {
  intersect(latent_names(latent), all.vars(formula[[length(formula)]]))
}

# The home of a formula whose terms are searched for jumps, where no latent variable hides one.
latent_home <- function(formula, latent) {
  shown <- latent_node_frame(latent, new_latent_nodes(latent, nrow(latent$classes), 1))
  list2env(shown, parent = environment(formula))
}

# A block's `latent`, found on the rows of `data`:
#
# typical   The values that its variables have where a frame gives none.
# uses      For each of those, whether each column does.
# by_class  Each column's multiplier in each class.
# bases     The values that make base columns in each class, and each column's own, `base`.
# is_shut   Whether each column is the one that stops stayers.
block_latent <- function(block, latent, data, where) {
  names <- names(block$latent$typical)
  classes <- seq_len(nrow(latent$classes))
  fields <- list(
    typical = block$latent$typical,
    uses = sapply(names, columns_using, block = block, simplify = FALSE),
    by_class = matrix(1, length(classes), length(block$columns$name)),
    bases = latent_node_frame(latent, new_latent_nodes(latent, classes, 1))[names],
    base = rep(1L, length(block$columns$name)),
    is_shut = block$columns$name == deparse1(stayer_term)
  )
  wanted <- which(Reduce(`|`, fields$uses))
  designs <- lapply(classes, function(class) {
    design_columns(block, at_latent_nodes(data, take_rows(fields$bases, class)), wanted)
  })
  telling <- spread_rows(seq_len(nrow(data)), separable_rule$rows)
  for (j in seq_along(wanted)) {
    values <- vapply(designs, function(design) design[, j], numeric(nrow(data)))
    top <- arrayInd(which.max(abs(values)), dim(values))
    fields$base[wanted[j]] <- top[2]
    fields$by_class[, wanted[j]] <- if (values[top] != 0) values[top[1], ] / values[top] else 0
    telling <- union(telling, top[1])
  }
  check_separable(replace(block, "latent", list(fields)), latent, take_rows(data, telling), where)
  # A move that stayers never make has no effect of being one.
  if (any(fields$is_shut)) {
    fields$by_class[latent$classes$stayer, fields$uses$stayer & !fields$is_shut] <- 0
  }
  fields
}

# How `check_separable()` tries a block: the number of `rows`, and the `values` of the normal
# variables.
separable_rule <- list(rows = 40, values = c(-0.7, 2.3, 1.6, -1.9))

check_separable <- function(block, latent, data, where) {
  class <- rep(seq_len(nrow(latent$classes)), each = 2)
  values <- matrix(separable_rule$values, 2)[rep_len(1:2, length(class)), seq_along(latent$normals)]
  nodes <- new_latent_nodes(latent, class, values)
  rows <- rep(seq_len(nrow(data)), each = length(class))
  actual <- design_matrix(
    block,
    at_latent_nodes(take_rows(data, rows), latent_node_frame(latent, nodes))
  )
  wanted <- base_columns(block, data)[rows, , drop = FALSE] *
    multipliers(block, nodes)[rep_len(seq_along(class), length(rows)), , drop = FALSE]
  is_wrong <- colSums(abs(actual - wanted)) > negligible[["half"]] * colSums(abs(actual))
  if (any(is_wrong)) {
    abort(
      "formula",
      c(
        "%s, %s is not linear in its latent variable. Write that as in z, z:x, s(t, by = z) or ",
        "s(t, by = g). An offset can have it only as offset(z)."
      ),
      where,
      ticked(block$columns$term[is_wrong][1])
    )
  }
}

# What multiplies each base column: a row for each of the latent `nodes`, and a column for each of
# the block's.
multipliers <- function(block, nodes) {
  latent <- block$latent
  if (is.null(latent)) {
    return(matrix(1, length(nodes$class), length(block$columns$name)))
  }
  values <- latent$by_class[nodes$class, , drop = FALSE]
  for (name in intersect(colnames(nodes$normals), names(latent$uses))) {
    values[, latent$uses[[name]]] <- values[, latent$uses[[name]]] * nodes$normals[, name]
  }
  values
}

# The multipliers of a predictor's base columns at the typical latent values: zero, in the first
# class.
typical_multipliers <- function(model, predictor) {
  c(multipliers(model$blocks[[predictor$block]], typical_node(model$process$latent)))
}

# A block's `wanted` base columns. If the `frame` gives the latent variables, these are its
# `design_columns()`.
base_columns <- function(block, frame, wanted = seq_along(block$columns$name)) {
  latent <- block$latent
  if (all(names(latent$typical) %in% names(frame))) {
    return(design_columns(block, frame, wanted))
  }
  matrix <- matrix(0, nrow(frame), length(wanted))
  for (class in unique(latent$base[wanted])) {
    in_class <- latent$base[wanted] == class
    matrix[, in_class] <- design_columns(
      block,
      at_latent_nodes(frame, take_rows(latent$bases, class)),
      wanted[in_class]
    )
  }
  matrix
}

# The QR factor `root` of a block's dense base columns and a column of ones, as it is at each of the
# latent `nodes`.
latent_node_roots <- function(block, root, nodes) {
  values <- multipliers(block, nodes)
  values[, block$latent$is_shut] <- 0
  values <- cbind(values[, dense_columns(block), drop = FALSE], 1)
  lapply(seq_len(nrow(values)), function(node) root * rep(values[node, ], each = nrow(root)))
}

# The QR factor of a block's columns, with their cross-product averaged over the latent variables.
mixed_root <- function(block, root, latent) {
  if (is.null(block$latent)) {
    return(root)
  }
  roots <- latent_node_roots(block, root, two_point_nodes(latent))
  triangular_root(do.call(rbind, roots)) / sqrt(length(roots))
}

# Sets of a block's dense columns that have the same multipliers, and so may be mixed.
column_patterns <- function(block) {
  dense <- dense_columns(block)
  latent <- block$latent
  if (is.null(latent)) {
    return(list(seq_along(dense)))
  }
  traits <- c(as.data.frame(t(latent$by_class)), latent$uses, latent["is_shut"])
  unname(split(seq_along(dense), first_alike(as_frame(traits))[dense]))
}

# Whether each of a predictor's columns uses a latent variable, other than to stop stayers.
loaded_columns <- function(model, predictor, name) {
  latent <- model$blocks[[predictor$block]]$latent
  uses <- latent$uses[[name]]
  if (is.null(uses)) logical(length(predictor$index)) else uses & !latent$is_shut
}

# The latent variables that any of these `predictors` depend on.
used_latent <- function(model, predictors) {
  unique(unlist(lapply(blocks_of(model, predictors), function(block) names(block$latent$typical))))
}

loaded_predictors <- function(model, name) {
  Filter(function(predictor) any(loaded_columns(model, predictor, name)), model$layout$predictors)
}

loaded_coefficients <- function(model, name) {
  indices <- lapply(model$layout$predictors, function(indices) {
    indices$index[loaded_columns(model, indices, name)]
  })
  without(unique(unlist(indices)), 0L)
}

# A function of coefficients, with a set in each row. It gives the chances of each level of a
# factor: a list of matrices, by row of `frame` and set.
level_chances <- function(model, name, frame) {
  predictors <- membership_of(model, name)
  design <- design_matrix(model$blocks[[predictors[[1]]$block]], frame, "newdata")
  function(coefficients) {
    logits <- lapply(predictors, function(predictor) {
      predictor_values(predictor, design)(coefficients)
    })
    logits <- c(list(0 * logits[[1]]), logits)
    top <- Reduce(pmax, logits)
    odds <- lapply(logits, function(logit) exp(logit - top))
    lapply(odds, `/`, Reduce(`+`, odds))
  }
}
