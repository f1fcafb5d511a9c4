# Where one fit lies within a larger one, and the test of that restriction.

# The working coordinates of the `large` fit that give the predictors of the `small` one: a column
# for its offsets, and then one for each of its coordinates.
nested_directions <- function(small, large) {
  nesting <- nested_coefficients(small$model, large$model)
  slopes <- nesting[, -1, drop = FALSE] %times% small$model$coordinates$to_user
  large$model$coordinates$from_user %times% cbind(nesting[, 1], slopes)
}

# The coefficients of the `large` model that give the predictors of the `small` one: a column for
# its offsets, and then one for each of its coefficients. A column that both have keeps its value,
# and least squares finds the rest, such as the line within a smooth. The result then has a
# `misfit`.
nested_coefficients <- function(small, large) {
  pairs <- paired_predictors(small, large)
  nesting <- matrix(0, length(large$layout$names), 1 + length(small$layout$names))
  for (pair in pairs) {
    unknowns <- which(pair$small$index > 0 & pair$large$index[pair$twins] > 0)
    places <- cbind(pair$large$index[pair$twins[unknowns]], 1 + pair$small$index[unknowns])
    nesting[places] <- pair$large$sign[pair$twins[unknowns]] * pair$small$sign[unknowns]
  }
  # The values of a predictor's columns, for the offsets and for each of the `directions`.
  values <- function(predictor, directions) {
    cbind(predictor$fixed, t(column_slopes(predictor, directions)))
  }
  # What is still lacking, as values for the columns of the larger model and then of the smaller.
  gaps <- lapply(pairs, function(pair) {
    wide <- -values(pair$large, nesting[, -1, drop = FALSE])
    narrow <- values(pair$small, diag(ncol(nesting) - 1))
    twinned <- which(!is.na(pair$twins))
    wide[pair$twins[twinned], ] <- wide[pair$twins[twinned], ] + narrow[twinned, ]
    rbind(wide, narrow * is.na(pair$twins))
  })
  if (all(unlist(gaps) == 0)) {
    return(nesting)
  }
  parts <- Map(pairs, gaps, f = function(pair, gap) {
    root <- triangular_root(cbind(pair$wide, pair$narrow))
    slopes <- t(column_slopes(pair$large, large$coordinates$to_user))
    cbind(root[, seq_len(ncol(pair$wide)), drop = FALSE] %times% slopes, root %times% gap)
  })
  parts <- do.call(rbind, parts)
  unknowns <- seq_len(ncol(large$coordinates$to_user))
  split <- qr(parts[, unknowns, drop = FALSE])
  rest <- qr.coef(split, parts[, -unknowns, drop = FALSE])
  nesting <- nesting + large$coordinates$to_user %times% replace(rest, is.na(rest), 0)
  # For each working coordinate of the smaller model, the share of its effect that is not
  # reproduced.
  to_user <- small$coordinates$to_user
  lost <- qr.resid(split, parts[, -c(unknowns, length(unknowns) + 1), drop = FALSE]) %times% to_user
  kept <- parts[, unknowns, drop = FALSE] %times%
    (large$coordinates$from_user %times% nesting[, -1] %times% to_user)
  structure(nesting, misfit = sqrt(colSums(lost^2) / (colSums(lost^2) + colSums(kept^2))))
}

# Each predictor of the `large` model, with that of the `small` one. Their designs are `wide` and
# `narrow`, and each column of the second has the place of any of its `twins` in the first.
paired_predictors <- function(small, large) {
  # Outlines differ from fit to fit, so both take the larger's.
  rows <- large$history %||% large$outline
  for (name in lacking_variables(small, large)) {
    abort("argument", "The fits are not nested: only the smaller has `%s`. Use AIC.", name)
  }
  wide <- lapply(large$blocks, design_at_latent_nodes, large, rows)
  narrow <- lapply(small$blocks, design_at_latent_nodes, small, rows)
  key <- function(predictor) paste(predictor$name, predictor$label)
  others <- setNames(small$layout$predictors, vapply(small$layout$predictors, key, ""))
  lapply(large$layout$predictors, function(predictor) {
    other <- others[[key(predictor)]] %||%
      abort(
        "argument",
        "The fits are not nested: only one of them has %s. Compare them by cross_validate().",
        predictor$name
      )
    pair <- list(large = predictor, small = other, wide = wide[[predictor$block]])
    pair$narrow <- narrow[[other$block]]
    names <- small$blocks[[other$block]]$columns$name
    twins <- match(names, large$blocks[[predictor$block]]$columns$name)
    is_same <- function(j) identical(pair$narrow[, j], pair$wide[, twins[j]])
    c(pair, list(twins = replace(twins, !vapply(seq_along(twins), is_same, NA), NA)))
  })
}

lacking_variables <- function(small, large) {
  without(names(outline_of(small)$frame), names(outline_of(large)$frame))
}

# A block's columns on some `rows`, stacked for every latent class with each normal variable at -1
# and 1.
design_at_latent_nodes <- function(block, model, rows) {
  base <- block_matrix(block, rows)
  values <- multipliers(block, two_point_nodes(model$process$latent))
  values[, block$latent$is_shut] <- 0
  do.call(
    rbind,
    apply(
      values,
      1,
      function(multiplier) base * rep(multiplier, each = nrow(base)),
      simplify = FALSE
    )
  )
}

# Whether a `pair` of fits is tested within the larger, which is the second. Two fits each choose
# their own smoothing parameters, so their likelihood ratio would reject too often.
is_tested_within <- function(pair) {
  keys <- lapply(pair, function(fit) lapply(fit$model$layout$predictors, `[`, c("name", "label")))
  any(vapply(pair, has_estimated_smoothing, NA)) && setequal(keys[[1]], keys[[2]])
}

# The largest fraction of a term that the larger model may miss and still contain it. It is not
# zero, as a smooth with fewer knots lies only nearly within one with more.
most_misfit <- 1 / 4

# The p-value of the `small` fit's restriction, tested within the `large` one, or NA for none.
p_within_larger <- function(small, large) {
  is_lacking <- length(lacking_variables(small$model, large$model)) > 0
  nesting <- if (!is_lacking) nested_coefficients(small$model, large$model)
  if (is_lacking || any(attr(nesting, "misfit") > most_misfit, na.rm = TRUE)) {
    warn(
      "argument",
      "Two of the fits are not nested, so they have no p-value. Compare them by AIC."
    )
    return(NA_real_)
  }
  hypothesis <- restriction_of(nesting, large)
  restricted <- hypothesis$index
  layout <- large$model$layout
  numbers <- which(vapply(
    layout$smooths,
    function(entry) any(entry$coefficients %in% restricted),
    NA
  ))
  if (length(restricted) == 0 || !all(vapply(numbers, has_band, NA, object = large))) {
    return(NA_real_)
  }
  if (length(numbers) == 0) {
    return(wald_test_of(hypothesis, large)[3])
  }
  score_test(large, hypothesis, layout$smooths[numbers])[3]
}

# The `new_hypothesis()` that a fit's coefficients are among those of a `nesting`.
restriction_of <- function(nesting, fit) {
  slopes <- nesting[, -1, drop = FALSE]
  # A coefficient that one of the smaller model's gives alone is not restricted.
  is_lone <- colSums(slopes != 0) == 1
  restricted <- which(rowSums(slopes[, is_lone, drop = FALSE] != 0) == 0)
  # In standard errors, so that the units of a covariate do not decide what counts as rounding.
  errors <- row_norms(covariance_root(fit)[restricted, , drop = FALSE])
  spanned <- qr(slopes[restricted, !is_lone, drop = FALSE] / errors)
  free <- qr.Q(spanned, complete = TRUE)[, seq_along(restricted) > spanned$rank, drop = FALSE]
  is_used <- row_norms(free) > negligible[["half"]]
  contrasts <- (free / errors)[is_used, , drop = FALSE]
  new_hypothesis(restricted[is_used], qr.Q(qr(contrasts, tol = 0)), nesting[restricted[is_used], 1])
}
