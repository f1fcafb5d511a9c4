# Degrees of freedom and tests for smooth terms (Wood 2013a and 2013b; see ?summary.splinemsm).

# A row for each distinct smooth.
smooth_table <- function(object, type = NULL) {
  model <- object$model
  # A smooth that was free to follow the noise must not be tested as if its smoothness were known.
  corrected <- if (isTRUE(object$control$corrects_tests)) "corrected"
  delayedAssign("covariance", covariance_root(object, type %||% corrected))
  robust <- is_sandwich(object, type)
  delayedAssign("meat", if (robust) sandwich_meat(object) else object$working$information)
  delayedAssign("inverse", penalised_inverse(object))
  one <- function(number) {
    entry <- model$layout$smooths[[number]]
    penalised <- model$coordinates$of_smooth[[number]]
    smooth <- smooth_of(model, entry)
    index <- entry$coefficients
    test <- if (!has_band(object, number)) {
      rep(NA, 3)
    } else if (isTRUE(smooth$is_selected)) {
      smooth_score_test(object, number)
    } else if (
      isTRUE(smooth$null.space.dim == 0) &&
        length(index) == length(penalised) &&
        !is_borrowed(index[1], model)
    ) {
      is_uneven <- robust && is_weighted(object) && has_rows(model)
      variance <- if (is_uneven) products_without(object, index) else meat
      random_effect_test(object, penalised, variance, inverse)
    } else {
      rank <- min(length(index), smooth_edf(object, number, "reference_df", inverse))
      effects <- model$coordinates$from_user[, index, drop = FALSE]
      design <- information_root(object$working$information, effects)
      smooth_test(coef(object)[index], covariance[index, , drop = FALSE], design, rank)
    }
    c(smooth_edf(object, number, "edf", inverse), test)
  }
  rows <- lapply(seq_along(model$layout$smooths), one)
  matrix(
    as.numeric(unlist(rows)),
    ncol = 4,
    byrow = TRUE,
    dimnames = list(smooth_names(model), c("edf", "Ref.df", "Chi.sq", "p-value"))
  )
}

# The outer product of the scores where some `coefficients` are zero. At the estimate, a heavy
# subject draws their own level's effect towards themselves, and so has too small a score.
products_without <- function(object, coefficients) {
  score_products(moved_fit(object, replace(coef(object), coefficients, 0)))
}

penalised_inverse <- function(fit) inverse_of(fit$working$information + fit$working$penalty)

# A matrix whose cross-product is the information along the columns of `effects`.
information_root <- function(information, effects) {
  used <- which(rowSums(effects != 0) > 0)
  chol(information[used, used]) %times% effects[used, , drop = FALSE]
}

# Whether a smooth's covariance means anything.
has_band <- function(object, number) {
  names <- object$model$layout$names[object$model$layout$smooths[[number]]$coefficients]
  !any(names %in% object$weak) && !number %in% distrusted_smooths(object)
}

# A smooth's effective degrees of freedom: one for each coefficient, less what the penalties and the
# prior take away.
smooth_edf <- function(object, number, kind = "edf", inverse = penalised_inverse(object)) {
  model <- object$model
  index <- model$layout$smooths[[number]]$coefficients
  # A direction that was dropped as aliased counts for nothing.
  size <- round(sum(
    model$coordinates$to_user[index, , drop = FALSE] *
      t(model$coordinates$from_user[, index, drop = FALSE])
  ))
  if (is.null(model$prior) && !has_borrowing(model)) {
    return(size - sum(1 - object$working[[kind]][model$coordinates$of_smooth[[number]]]))
  }
  # The prior and borrowing mix the smooth's coordinates with those of other terms.
  shrunk <- model$coordinates$from_user[, index, drop = FALSE]
  for (power in seq_len(1 + (kind != "edf"))) {
    shrunk <- inverse %times% (object$working$penalty %times% shrunk)
  }
  size - sum(model$coordinates$to_user[index, , drop = FALSE] * t(shrunk))
}

# Wood's (2013) Wald test for a smooth, in the leading principal components of its fitted values. A
# fractional `rank` takes in part of one more. Returns the rank, the statistic and the p-value.
smooth_test <- function(estimate, covariance_root, design, rank) {
  design <- triangular_root(design)
  components <- eigen(fast_tcrossprod(design %times% covariance_root), symmetric = TRUE)
  usable <- sum(components$values > negligible[["exact"]] * components$values[1])
  if (usable == 0) {
    return(rep(NA, 3))
  }
  rank <- min(rank, usable)
  used <- seq_len(max(ceiling(rank), 1))
  vectors <- components$vectors[, used, drop = FALSE]
  z <- drop(crossprod(vectors, design %*% estimate)) /
    sqrt(components$values[used]) *
    ifelse(vectors[1, ] < 0, -1, 1)
  whole <- floor(rank)
  part <- rank - whole
  if (whole == 0 || part == 0) {
    return(c(rank, sum(z^2), stats::pchisq(sum(z^2), length(z), lower.tail = FALSE)))
  }
  # The sign of the cross term is arbitrary, so the p-value averages over both.
  cross <- sqrt(2 * part * (1 - part)) * z[whole] * z[whole + 1]
  statistics <- sum(z[seq_len(whole)]^2) + part * z[whole + 1]^2 + c(cross, -cross)
  weights <- c(rep(1, whole - 1), (1 + part + c(1, -1) * sqrt(1 - part^2)) / 2)
  c(rank, statistics[1], mean(vapply(statistics, weighted_chisq_tail, 1, weights)))
}

# Wood's (2013) test that a wholly penalised term is zero, with the other random effects treated as
# random. `tested` are its coordinates.
random_effect_test <- function(object, tested, meat, inverse) {
  working <- object$working
  model <- object$model
  is_other <- function(entry, coordinates) {
    isTRUE(smooth_of(model, entry)$random) && !identical(coordinates, tested)
  }
  others <- unlist(Map(is_other, model$layout$smooths, model$coordinates$of_smooth))
  random <- unlist(model$coordinates$of_smooth[others])
  added <- 0
  if (length(random) > 0) {
    effects <- model$coordinates$from_user[,
      unlist(lapply(model$layout$smooths[others], `[[`, "coefficients")),
      drop = FALSE
    ]
    link <- working$information %times% effects
    added <- link %times%
      fast_tcrossprod(inverse_of(fast_crossprod(effects, working$penalty %times% effects)), link)
  }
  fixed <- setdiff(seq_along(working$coordinates), random)
  within <- function(matrix, kept) inverse_of(matrix[kept, kept, drop = FALSE])
  conditional <- within(working$information + added + working$penalty, fixed)
  precision_root <- chol(within(conditional, match(tested, fixed)))
  influence <- precision_root %times% inverse[tested, , drop = FALSE]
  spread <- influence %times% fast_tcrossprod(meat + added, influence)
  weights <- notable_weights(spectrum_of(spread)$values)
  statistic <- sum((precision_root %times% working$coordinates[tested])^2)
  c(length(weights), statistic, weighted_chisq_tail(statistic, weights))
}
