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
  if (length(shape$borrowed) > 0) {
    averaging <- averaging_matrix(shape, blocks, roots)
    unaveraging <- solve(averaging, tol = 0)
    design <- design %times% unaveraging
  }
  spaces <- lapply(shape$smooths, smooth_space, shape, blocks)
  means <- lapply(
    Filter(function(borrowed) is.null(borrowed$smooth), shape$borrowed),
    function(borrowed) {
      list(
        index = c(group_index(borrowed, shape$predictors)),
        null = mean_embedding(borrowed, shape)
      )
    }
  )
  free <- whiten_unpenalised(design, c(spaces, means), intercepts(shape, blocks))
  deviations <- lapply(shape$borrowed, function(borrowed) {
    deviation_spaces(borrowed, shape, blocks, centred_columns(borrowed, shape, blocks, roots))
  })
  group <- free[c("to_user", "from_user", "aliased", "overlapping")]
  for (space in c(spaces, unlist(deviations, recursive = FALSE))) {
    part <- whiten_penalised(design, space, free)
    group$spaces[[length(group$spaces) + 1]] <- list(
      coordinates = ncol(group$to_user) + seq_len(ncol(part$to_user)),
      roots = part$roots,
      active = space$active,
      parameter = space$parameter,
      members = part$members
    )
    group$to_user <- cbind(group$to_user, part$to_user)
    group$from_user <- rbind(group$from_user, part$from_user)
  }
  if (length(shape$borrowed) > 0) {
    group$to_user <- unaveraging %times% group$to_user
    group$from_user <- group$from_user %times% averaging
  }
  group$maps <- lapply(shape$predictors, function(predictor) {
    list(
      block = predictor$block,
      map = spread(predictor, "softened") %times% group$to_user,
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

# The space of one of a `shape`'s smooths. Where transitions borrow it, that of the first is the
# space of their mean, and the others' are empty.
smooth_space <- function(entry, shape, blocks) {
  block <- blocks[[entry$block]]
  smooth <- block$smooths[[entry$number]]
  none <- matrix(0, shape$size, 0)
  if (smooth$columns[1] %in% block$sparse) {
    return(list(index = entry$index, active = 1L, null = none, ridge = diag(smooth$S[[1]])))
  }
  group <- Find(
    function(borrowed) entry$index[1] %in% group_index(borrowed, shape$predictors),
    shape$borrowed
  )
  if (is.null(group)) {
    embedding <- matrix(0, shape$size, length(entry$index))
    embedding[cbind(entry$index, seq_along(entry$index))] <- 1
    return(penalty_spaces(smooth, entry$index, embedding))
  }
  if (entry$index[1] != group_index(group, shape$predictors)[1]) {
    return(list(index = entry$index, null = none, directions = none))
  }
  space <- penalty_spaces(smooth, entry$index, mean_embedding(group, shape))
  replace(space, "roots", list(lapply(space$roots, `/`, sqrt(length(group$members)))))
}

# Splits a smooth's coefficients into the `null` space, which is not penalised, and the `directions`
# that are, with the `dual` rows that measure those. The columns of `embedding` are orthonormal.
penalty_spaces <- function(smooth, index, embedding) {
  embed <- function(vectors) embedding %times% vectors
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
    directions = t(t(embed(whole$range)) / sqrt(whole$values)),
    dual = t(embed(whole$range)) * sqrt(whole$values),
    roots = roots
  )
}

# Whitens the unpenalised directions by a pivoted QR decomposition, which also finds the aliased
# ones.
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
  decomposition <- qr.default(design %times% directions, tol = rank_tolerance[["aliased"]])
  rank <- seq_len(decomposition$rank)
  kept <- decomposition$pivot[rank]
  lost <- source[without(seq_along(source), kept)]
  to_user <- directions[, kept, drop = FALSE]
  if (length(rank) > 0) {
    to_user <- to_user %times% backsolve(decomposition$qr, diag(length(rank)), length(rank))
  }
  basis <- qr.Q(decomposition)[, rank, drop = FALSE]
  list(
    to_user = to_user,
    from_user = fast_crossprod(basis, design),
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
  columns <- design %times% directions
  means <- qr.coef(
    qr.default(columns[, seq_len(count), drop = FALSE]),
    columns[, others, drop = FALSE]
  )
  means[is.na(means)] <- 0
  centred <- directions[, others, drop = FALSE] -
    directions[, seq_len(count), drop = FALSE] %times% means
  constant <- column_norms(design %times% centred) <=
    rank_tolerance[["constant"]] * column_norms(columns)[others]
  centred[, constant] <- 0
  directions[, others] <- centred
  directions
}

# Whitens a penalised `space` by a singular value decomposition, once the unpenalised (`free`)
# directions have been projected out.
whiten_penalised <- function(design, space, free) {
  if (!is.null(space$ridge)) {
    return(scale_sparse(design, space))
  }
  directions <- space$directions
  count <- ncol(directions)
  if (count == 0) {
    return(list(to_user = directions, from_user = t(directions), roots = list()))
  }
  columns <- design %times% directions
  overlap <- fast_crossprod(free$basis, columns)
  singular <- svd(columns - free$basis %times% overlap, nu = 0)
  # A direction with no data, such as the mean of a random effect, takes the least scale seen.
  typical <- max(column_norms(columns))
  seen <- singular$d > rank_tolerance[["aliased"]] * typical
  scales <- ifelse(seen, singular$d, if (any(seen)) min(singular$d[seen]) else 1)
  rotation <- singular$v / rep(scales, each = count)
  in_coordinates <- function(root) root %times% directions %times% rotation
  roots <- lapply(space$roots, in_coordinates)
  if (length(roots) == 1) {
    roots[[1]] <- diag(column_norms(roots[[1]]), count)
  }
  list(
    to_user = (directions - free$to_user %times% overlap) %times% rotation,
    from_user = scales * fast_crossprod(singular$v, space$dual),
    roots = roots,
    members = lapply(space$members, in_coordinates)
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
  fitted[seq_len(ncol(basis)), ] <- fast_crossprod(basis, targets)
  list(offset = fitted[, 1], constant = fitted[, -1, drop = FALSE])
}
