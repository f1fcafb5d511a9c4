# Working coordinates for one group of predictors that share coefficients.
#
# `design` stands for the group's design matrices, one above the other: it has their
# cross-product. Unpenalised directions come first and are orthonormal in it. Each smooth's
# penalised directions follow, orthogonal to those and orthonormal among themselves.

whiten_group <- function(shape, blocks, roots) {
  spread <- function(predictor, field) {
    wide <- matrix(0, length(predictor$index), shape$size)
    signed <- roots[[predictor$block]][[field]] * rep(predictor$sign, each = nrow(wide))
    wide[, predictor$index] <- signed[, predictor$index > 0]
    wide
  }
  design <- do.call(rbind, lapply(shape$predictors, spread, "root"))
  spaces <- lapply(shape$smooths, function(entry) {
    block <- blocks[[entry$block]]
    smooth <- block$smooths[[entry$number]]
    if (!smooth$columns[1] %in% block$sparse) {
      return(penalty_spaces(smooth, entry$index, shape$size))
    }
    list(
      index = entry$index,
      active = 1L,
      null = matrix(0, shape$size, 0),
      ridge = diag(smooth$S[[1]])
    )
  })
  free <- whiten_unpenalised(design, spaces, intercepts(shape, blocks))
  group <- free[c("to_user", "from_user", "aliased", "overlapping")]
  for (j in seq_along(spaces)) {
    part <- whiten_penalised(design, spaces[[j]], free)
    group$smooths[[j]] <- list(
      coordinates = ncol(group$to_user) + seq_len(ncol(part$to_user)),
      roots = part$roots,
      active = spaces[[j]]$active
    )
    group$to_user <- cbind(group$to_user, part$to_user)
    group$from_user <- rbind(group$from_user, part$from_user)
  }
  group$maps <- lapply(shape$predictors, function(predictor) {
    list(
      block = predictor$block,
      map = spread(predictor, "softened") %*% group$to_user,
      shift = drop(roots[[predictor$block]]$softened %*% predictor$fixed)
    )
  })
  c(group, best_constants(shape, roots, free$basis, ncol(group$to_user)))
}

intercepts <- function(shape, blocks) {
  unique(unlist(lapply(shape$predictors, function(predictor) {
    predictor$index[blocks[[predictor$block]]$columns$name == "(Intercept)"]
  })))
}

# Splits a smooth's coefficients into the directions that are penalised and those that are not.
penalty_spaces <- function(smooth, index, size) {
  embed <- function(vectors) {
    whole <- matrix(0, size, ncol(vectors))
    whole[index, ] <- vectors
    whole
  }
  norms <- vapply(smooth$S, norm, 1, "F")
  active <- which(!smooth$fixed_sp %in% 0 & norms > 0)
  total <- Reduce(`+`, Map(`/`, smooth$S[active], norms[active]), diag(0, length(index)))
  whole <- split_spectrum(total)
  roots <- lapply(smooth$S[active], function(penalty) {
    part <- split_spectrum(penalty)
    t(embed(part$range)) * sqrt(part$values)
  })
  list(
    index = index,
    active = active,
    null = embed(whole$null),
    range = embed(whole$range),
    values = whole$values,
    roots = roots
  )
}

# Columns are aliased if what is left of one is below this share of it, as in lm(). One is
# `constant` if its spread is below this share of its size, and a `penalty` is null below this
# share.
rank_tolerance <- c(aliased = 1e-7, constant = 1e-11, penalty = 1e-13)

split_spectrum <- function(matrix) {
  spectrum <- eigen(matrix, symmetric = TRUE)
  positive <- spectrum$values > rank_tolerance[["penalty"]] * max(spectrum$values, 0)
  list(
    values = spectrum$values[positive],
    range = spectrum$vectors[, positive, drop = FALSE],
    null = spectrum$vectors[, !positive, drop = FALSE]
  )
}

whiten_unpenalised <- function(design, spaces, intercepts) {
  size <- ncol(design)
  identity <- diag(size)
  nulls <- lapply(spaces, `[[`, "null")
  parametric <- without(seq_len(size), c(intercepts, unlist(lapply(spaces, `[[`, "index"))))
  # Later directions give way to earlier ones, so t + s(t) loses its `t`.
  directions <- do.call(
    cbind,
    c(list(identity[, intercepts, drop = FALSE]), nulls, list(identity[, parametric, drop = FALSE]))
  )
  of_smooth <- rep(vapply(spaces, function(space) space$index[1], 1L), vapply(nulls, ncol, 1L))
  source <- c(intercepts, of_smooth, parametric)
  directions <- centre_directions(directions, design, length(intercepts))
  decomposition <- qr.default(design %*% directions, tol = rank_tolerance[["aliased"]])
  rank <- seq_len(decomposition$rank)
  kept <- decomposition$pivot[rank]
  lost <- source[without(seq_along(source), kept)]
  to_user <- directions[, kept, drop = FALSE]
  if (length(rank) > 0) {
    to_user <- to_user %*% backsolve(decomposition$qr, diag(length(rank)), length(rank))
  }
  basis <- qr.Q(decomposition)[, rank, drop = FALSE]
  list(
    to_user = to_user,
    from_user = crossprod(basis, design),
    basis = basis,
    aliased = without(lost, of_smooth),
    overlapping = lost[lost %in% of_smooth]
  )
}

# Removes the intercepts first, so that collinearity is judged against a covariate's spread and
# not its distance from zero.
centre_directions <- function(directions, design, count) {
  others <- without(seq_len(ncol(directions)), seq_len(count))
  if (count == 0 || length(others) == 0) {
    return(directions)
  }
  images <- design %*% directions
  means <- qr.coef(
    qr.default(images[, seq_len(count), drop = FALSE]),
    images[, others, drop = FALSE]
  )
  means[is.na(means)] <- 0
  centred <- directions[, others, drop = FALSE] -
    directions[, seq_len(count), drop = FALSE] %*% means
  constant <- column_norms(design %*% centred) <=
    rank_tolerance[["constant"]] * column_norms(images)[others]
  centred[, constant] <- 0
  directions[, others] <- centred
  directions
}

whiten_penalised <- function(design, space, free) {
  if (!is.null(space$ridge)) {
    return(scale_sparse(design, space))
  }
  count <- length(space$values)
  if (count == 0) {
    return(list(to_user = space$range, from_user = t(space$range), roots = list()))
  }
  directions <- space$range / rep(sqrt(space$values), each = nrow(space$range))
  images <- design %*% directions
  overlap <- crossprod(free$basis, images)
  singular <- svd(images - free$basis %*% overlap, nu = 0)
  # A direction with no data, such as the mean of a random effect, takes the least scale seen.
  typical <- max(column_norms(images))
  seen <- singular$d > rank_tolerance[["aliased"]] * typical
  scales <- ifelse(seen, singular$d, if (any(seen)) min(singular$d[seen]) else 1)
  rotation <- singular$v / rep(scales, each = count)
  roots <- lapply(space$roots, function(root) root %*% directions %*% rotation)
  if (length(roots) == 1) {
    roots[[1]] <- diag(column_norms(roots[[1]]), count)
  }
  list(
    to_user = (directions - free$to_user %*% overlap) %*% rotation,
    from_user = scales * crossprod(singular$v, t(space$range) * sqrt(space$values)),
    roots = roots
  )
}

# Least squares in the unpenalised coordinates, for the starting values.
best_constants <- function(shape, roots, basis, size) {
  owner <- rep(seq_along(shape$predictors), lengths(lapply(shape$predictors, `[[`, "index")))
  ones <- unlist(lapply(shape$predictors, function(predictor) roots[[predictor$block]]$ones))
  offsets <- unlist(lapply(shape$predictors, function(predictor) {
    roots[[predictor$block]]$root %*% predictor$fixed
  }))
  fitted <- matrix(0, size, length(shape$predictors) + 1)
  targets <- cbind(offsets, ones * outer(owner, seq_along(shape$predictors), `==`))
  fitted[seq_len(ncol(basis)), ] <- crossprod(basis, targets)
  list(offset = fitted[, 1], constant = fitted[, -1, drop = FALSE])
}
