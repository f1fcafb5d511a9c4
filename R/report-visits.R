# The rates of unplanned visits, as the summary gives them.

# A `table` of each state's rate and its ratio to the first, and the Wald `test` that they are
# equal. That is NULL if the model leaves the ratios no freedom.
visit_summary <- function(object, type) {
  model <- object$model
  root <- covariance_root(object, type)
  logs <- t(vapply(predictors_of(model, "visit"), FUN.VALUE = c(0, root[1, ]), function(predictor) {
    means <- colMeans(block_matrix(
      model$blocks[[predictor$block]],
      model$history %||% model$outline
    ))
    means <- means * typical_multipliers(model, predictor)
    c(rbind(column_values(predictor, t(coef(object))), column_slopes(predictor, root)) %*% means)
  }))
  ratios <- sweep(logs, 2, logs[1, ])
  slopes <- ratios[, -1, drop = FALSE]
  errors <- row_norms(slopes)
  reach <- stats::qt(0.975, cluster_df(object)) * errors
  table <- data.frame(
    state = model$process$states[model$process$visits$states],
    rate = exp(logs[, 1]),
    ratio = exp(ratios[, 1]),
    lower = exp(ratios[, 1] - reach),
    upper = exp(ratios[, 1] + reach)
  )
  is_free <- errors > negligible[["half"]]
  table[!is_free, c("lower", "upper")] <- NA
  wald <- if (any(is_free)) {
    score_statistic(ratios[is_free, 1], tcrossprod(slopes[is_free, , drop = FALSE]))
  }
  test <- if (!is.null(wald)) {
    p <- stats::pf(wald[1] / wald[2], wald[2], cluster_df(object), lower.tail = FALSE)
    c(statistic = wald[1], df = wald[2], p.value = p)
  }
  list(table = table, test = test)
}

print_visit_summary <- function(visits, digits) {
  cat("\nUnplanned visits in a unit of time, and their ratio with its 95% interval:\n")
  shown <- format(visits$table, digits = digits)
  print(replace(shown, is.na(visits$table), ""), row.names = FALSE)
  if (!is.null(visits$test)) {
    test <- as.list(visits$test)
    p <- format.pval(test$p.value, digits = 2)
    cat(sprintf(
      "Test that the rates are equal: chi-squared %.1f on %d df, p-value %s\n",
      test$statistic,
      test$df,
      p
    ))
  }
}
