# The directions that borrowing penalises, for `whiten_group()`. See `R/design-borrow.R`.

# A row for each of a block's columns: its coefficient in the least-squares fit to the predictor
# that leaves out the later terms which contain its variables. `root` has the cross-product of the
# block's dense columns.
average_effects <- function(block, root) {
  columns <- block$columns
  effects <- diag(length(columns$name))
  variables <- lapply(columns$term, function(term) strsplit(term, "[^[:alnum:]._]+")[[1]])
  variables <- lapply(variables, intersect, block$variables)
  dense <- dense_columns(block)
  for (term in unique(columns$term[columns$kind == "parametric"])) {
    in_term <- which(columns$term == term)
    contains <- vapply(variables, function(used) all(variables[[in_term[1]]] %in% used), NA)
    kept <- (!contains | seq_along(contains) <= max(in_term))[dense]
    if (!all(kept)) {
      fitted <- qr.coef(qr(root[, kept, drop = FALSE], tol = 0), root)
      effects[in_term, dense] <- fitted[match(in_term, dense[kept]), ]
    }
  }
  effects
}

# An effect is borrowed at the average of the variables that it interacts with, and not where they
# are zero. This matrix takes the coefficients of a `shape` to those averaged effects.
averaging_matrix <- function(shape, blocks, roots) {
  matrix <- diag(shape$size)
  for (group in Filter(function(borrowed) is.null(borrowed$smooth), shape$borrowed)) {
    for (i in seq_along(group$members)) {
      predictor <- shape$predictors[[group$members[i]]]
      effects <- average_effects(
        blocks[[predictor$block]],
        ridged_root(blocks, roots, predictor$block)
      )
      used <- is_parametric(predictor, blocks)
      rows <- effects[group$columns[[i]], used, drop = FALSE]
      matrix[predictor$index[group$columns[[i]]], predictor$index[used]] <- t(
        t(rows) * predictor$sign[used]
      )
    }
  }
  matrix
}

# A matrix that takes one member's coefficients to all those of a `shape`, with a column for each.
# The members take these `multiples` of them.
member_embedding <- function(group, shape, multiples) {
  index <- group_index(group, shape$predictors)
  embedding <- matrix(0, shape$size, nrow(index))
  embedding[cbind(c(index), c(row(index)))] <- (multiples * group$sign)[col(index)]
  embedding
}

mean_embedding <- function(group, shape) {
  count <- length(group$members)
  member_embedding(group, shape, rep(1 / sqrt(count), count))
}

# A space of `whiten_penalised()` for each part of a group's deviations. `design` has the
# cross-product of the first member's columns, without their means.
deviation_spaces <- function(group, shape, blocks, design) {
  count <- length(group$members)
  measures <- deviation_measures(deviation_parts(group, shape$predictors, blocks), design)
  inverse <- solve(do.call(rbind, measures))
  part <- rep(names(measures), vapply(measures, nrow, 1L))
  embeddings <- function(contrasts) {
    lapply(seq_len(ncol(contrasts)), function(j) member_embedding(group, shape, contrasts[, j]))
  }
  contrasts <- embeddings(qr.Q(qr(rep(1, count)), complete = TRUE)[, -1, drop = FALSE])
  against_rest <- embeddings((diag(count) - 1 / count) / sqrt(1 - 1 / count))
  lapply(names(measures), function(name) {
    measured <- function(embedding) fast_tcrossprod(measures[[name]], embedding)
    dual <- do.call(rbind, lapply(contrasts, measured))
    list(
      directions = do.call(cbind, lapply(contrasts, `%*%`, inverse[, part == name, drop = FALSE])),
      dual = dual,
      roots = list(dual),
      parameter = group$sp[[name]],
      members = setNames(lapply(against_rest, measured), paste(group$term, "on", group$names))
    )
  })
}

# For each of the `parts`, the rows that give a deviation's independent components. At a spread of
# one, each of the trend's has a standard deviation of one over the rows, and so have all of the
# shape's together.
deviation_measures <- function(parts, design) {
  measures <- list()
  rest <- design
  if (!is.null(parts$trend)) {
    basis <- qr.Q(qr(design %times% parts$trend, LAPACK = TRUE))
    measures$trend <- fast_crossprod(basis, design)
    rest <- design - basis %times% measures$trend
  }
  if (!is.null(parts$shape)) {
    components <- t(parts$shape / rowSums(parts$shape^2))
    measures$shape <- parts$shape * sqrt(sum((rest %times% components)^2))
  }
  measures
}

# The `design` for `deviation_spaces()`. A parametric term is taken without the terms within it.
centred_columns <- function(group, shape, blocks, roots) {
  block <- shape$predictors[[group$members[1]]]$block
  dense <- dense_columns(blocks[[block]])
  root <- ridged_root(blocks, roots, block)
  if (is.null(group$smooth)) {
    root <- root %times% solve(average_effects(blocks[[block]], root)[dense, dense], tol = 0)
  }
  is_mean <- blocks[[block]]$columns$name[dense] == "(Intercept)"
  root[!is_mean, match(group$columns[[1]], dense), drop = FALSE]
}

# The triangular QR factor of a block's dense columns, with only as much of a ridge as keeps aliased
# ones apart.
ridged_root <- function(blocks, roots, block) {
  dense <- dense_columns(blocks[[block]])
  ridge <- roots[[block]]$softened * rank_tolerance[["aliased"]] / whitening_ridge
  triangular_root(rbind(roots[[block]]$root, ridge)[, dense, drop = FALSE])
}
