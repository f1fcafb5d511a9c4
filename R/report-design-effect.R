# Likelihood ratio tests with weights or clusters (Rao and Scott, 1984).
#
# Under the smaller model, twice the difference in log-likelihood is U' D U, where U is the larger
# model's score. So it is a sum of chi-squared variables, weighted by the eigenvalues of D var(U).

# The `effect` by which the design inflates the statistic, and the `share` of the degrees of freedom
# that is left when its weights are unequal (Satterthwaite).
design_effect <- function(small, large) {
  inside <- nested_directions(small, large)
  form <- gain_form(large) - inside %*% tcrossprod(gain_form(small), inside)
  moments <- function(variance) {
    product <- form %*% variance
    c(sum(diag(product)), sum(product * t(product)))
  }
  clusters <- cluster_df(large)
  robust <- moments(sandwich_meat(large) * (1 + 1 / clusters))
  plain <- moments(large$working$information)
  effect <- robust[1] / plain[1]
  c(effect = if (isTRUE(effect > 0)) effect else NA, share = min(effect^2 * plain[2] / robust[2], 1))
}

# Twice a fit's gain in log-likelihood over the truth, as a quadratic form in its score.
gain_form <- function(fit) {
  variance <- tcrossprod(fit$working$root)
  2 * variance - variance %*% fit$working$information %*% variance
}

# For each working coordinate of the `small` fit, those of the `large` one that give the same
# predictors.
nested_directions <- function(small, large) {
  models <- list(large$model, small$model)
  # Made-up rows differ from fit to fit, so both take the larger's.
  histories <- if (is_stand_in(large$model$history)) models[c(1, 1)] else models
  matrices <- Map(models, histories, f = function(model, other) {
    lapply(model$blocks, block_matrix, other$history)
  })
  key <- function(own) paste(own$name, own$label)
  keys <- vapply(small$model$layout$predictors, key, "")
  parts <- lapply(large$model$layout$predictors, function(predictor) {
    other <- small$model$layout$predictors[keys == key(predictor)]
    both <- c(list(predictor), other)
    designs <- Map(function(own, side) matrices[[side]][[own$block]], both, seq_along(both))
    root <- triangular_root(do.call(cbind, designs))
    side <- rep(seq_along(both), vapply(designs, ncol, 1L))
    lapply(1:2, function(j) {
      to_user <- models[[j]]$coordinates$to_user
      slopes <- if (j <= length(both)) column_slopes(both[[j]], to_user) else to_user[0, ] |> t()
      tcrossprod(root[, side == j, drop = FALSE], slopes)
    })
  })
  stacked <- lapply(1:2, function(j) do.call(rbind, lapply(parts, `[[`, j)))
  directions <- qr.coef(qr(stacked[[1]]), stacked[[2]])
  replace(directions, is.na(directions), 0)
}
