# Likelihood ratio tests with weights or clusters (Rao and Scott, 1984).
#
# Under the smaller model, twice the difference in log-likelihood is U' D U, where U is the larger
# model's score. So it is a sum of chi-squared variables, weighted by the eigenvalues of D var(U).

# The `effect` by which the design inflates the statistic, and the `share` of the degrees of freedom
# that is left when its weights are unequal (Satterthwaite).
design_effect <- function(small, large) {
  nesting <- nested_directions(small, large)
  inside <- nesting[, -1, drop = FALSE]
  form <- gain_form(large) - inside %*% tcrossprod(gain_form(small), inside)
  moments <- function(variance) {
    product <- form %*% variance
    c(sum(diag(product)), sum(product * t(product)))
  }
  robust <- moments(null_meat(large, drop(nesting %*% c(1, small$working$coordinates))))
  plain <- moments(large$working$information)
  effect <- robust[1] / plain[1]
  c(
    effect = if (isTRUE(effect > 0)) effect else NA,
    share = min(effect^2 * plain[2] / robust[2], 1)
  )
}

# The variance of the `large` fit's score, from the clusters' scores at the smaller one's
# `coordinates`. At its own estimate they are too small, as it has been fitted to them; but that is
# all there is if the rows stayed on workers.
null_meat <- function(large, coordinates) {
  history <- large$model$history
  if (is.null(history)) {
    return(sandwich_meat(large) * (1 + 1 / cluster_df(large)))
  }
  large$working$coordinates <- coordinates
  stats::var(rowsum(subject_scores(large), sampling_units(history))) * max(sampling_units(history))
}

# Twice a fit's gain in log-likelihood over the truth, as a quadratic form in its score.
gain_form <- function(fit) {
  variance <- tcrossprod(fit$working$root)
  2 * variance - variance %*% fit$working$information %*% variance
}

# The working coordinates of the `large` fit that give the predictors of the `small` one: a column
# for its offsets, and then one for each of its coordinates.
nested_directions <- function(small, large) {
  # Outlines differ from fit to fit, so both take the larger's.
  designs <- function(model) {
    lapply(model$blocks, function(block) {
      base <- block_matrix(block, model$history %||% large$model$outline)
      values <- multipliers(block, corner_cases(model$process$latent))
      values[, block$latent$is_shut] <- 0
      do.call(
        rbind,
        apply(values, 1, function(own) base * rep(own, each = nrow(base)), simplify = FALSE)
      )
    })
  }
  wide <- designs(large$model)
  narrow <- designs(small$model)
  key <- function(own) paste(own$name, own$label)
  others <- small$model$layout$predictors
  names(others) <- vapply(others, key, "")
  parts <- lapply(large$model$layout$predictors, function(own) {
    other <- others[[key(own)]] %||%
      abort(
        "argument",
        "The fits are not nested: only one of them has %s. Compare them by cross_validate().",
        own$name
      )
    root <- triangular_root(cbind(wide[[own$block]], narrow[[other$block]]))
    image <- function(fit, predictor, columns) {
      slopes <- column_slopes(predictor, fit$model$coordinates$to_user)
      root[, columns, drop = FALSE] %*% cbind(predictor$fixed, t(slopes))
    }
    cbind(image(large, own, seq_along(own$index)), image(small, other, -seq_along(own$index)))
  })
  parts <- do.call(rbind, parts)
  own <- 1 + seq_along(large$working$coordinates)
  wanted <- parts[, -c(1, own), drop = FALSE]
  wanted[, 1] <- wanted[, 1] - parts[, 1]
  directions <- qr.coef(qr(parts[, own, drop = FALSE]), wanted)
  replace(directions, is.na(directions), 0)
}
