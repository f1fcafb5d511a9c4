# A score test that some smooths, or other coefficients, are all zero. Its weights do not depend on
# the smoothing parameters: a test that used them would reject up to a third of true hypotheses, as
# several were each chosen to fit the same noise.

# The degrees of freedom at which the test looks at each smooth, beyond its unpenalised part.
tested_df <- 1.5

# The p-value below which the test is not made again at the null, as one step from the estimate
# would miss the fit without the smooths.
plain_effect <- 1e-8

# The degrees of freedom, statistic and p-value for the smooths with these `numbers`.
smooth_score_test <- function(object, numbers) {
  entries <- object$model$layout$smooths[numbers]
  score_test(object, new_hypothesis(unlist(lapply(entries, `[[`, "coefficients"))), entries)
}

# The hypothesis that the coefficients at `index` differ from their `null` values by nothing along
# the `contrasts`, which are orthonormal columns. Its field `own` is that index.
new_hypothesis <- function(index, contrasts = diag(length(index)), null = 0) {
  list(index = index, contrasts = contrasts, null = null)
}

# How far a fit is from a `hypothesis`, along each of its contrasts.
departure_from <- function(hypothesis, object) {
  c(crossprod(hypothesis$contrasts, coef(object)[hypothesis$index] - hypothesis$null))
}

has_estimated_smoothing <- function(fit) length(fit$sp) > 0 && fit$control$method != "fixed"

# The degrees of freedom, statistic and p-value of a score test of any `hypothesis`. The `entries`
# are the smooths that it restricts.
score_test <- function(object, hypothesis, entries = list()) {
  model <- object$model
  working <- object$working
  contrasts <- hypothesis$contrasts
  departure <- departure_from(hypothesis, object)
  effects <- model$coordinates$from_user[, hypothesis$index, drop = FALSE] %times% contrasts
  rows <- model$coordinates$to_user[hypothesis$index, , drop = FALSE]
  others <- null_space(fast_crossprod(contrasts, rows))
  # The `free` directions of the smooths, as the other coefficients follow them, and their
  # `precision`.
  profiled <- function(information) {
    curvature <- fast_crossprod(others, (information + working$penalty) %times% others)
    free <- effects -
      others %times%
        (inverse_of(curvature) %times% fast_crossprod(others, information %times% effects))
    # Beside a sparse random effect, it can be indefinite.
    tested <- made_positive(fast_crossprod(free, information %times% effects))
    list(
      free = free,
      information = tested,
      precision = test_precision(model, entries, hypothesis, tested)
    )
  }
  at <- profiled(working$information)
  meat <- if (is_robust(object)) sandwich_meat(object) else working$information
  score <- at$information %*% departure - crossprod(effects, working$gradient)
  test <- weighted_test(score, fast_crossprod(at$free, meat %times% at$free), at$precision)
  if (test[3] < plain_effect || !has_rows(model)) {
    return(test)
  }
  # That test is extrapolated from the estimate, and rejects too often if few moves are seen. So the
  # score and the information are found again where the smooths are zero.
  object$working$coordinates <- working$coordinates - c(at$free %*% departure)
  problem <- new_problem(model, object$control, history = model$history)
  information <- made_positive(evaluate_model(problem, object$working)$hessian)
  at <- profiled(information)
  scores <- subject_scores(object) %times% at$free
  variance <- pooled_products(list(cluster_products(scores, model$history)))
  if (!is_robust(object)) {
    variance <- (variance + fast_crossprod(at$free, information %times% at$free)) / 2
  }
  penalty <- evaluate_penalty(model, working$lambdas, object$working$coordinates)
  score <- colSums(scores) - crossprod(at$free - effects, penalty$gradient)
  weighted_test(score, variance, at$precision)
}

# A symmetric matrix, with the absolute values of its eigenvalues.
made_positive <- function(matrix) {
  spectrum <- spectrum_of(matrix)
  spectrum$vectors %times% (abs(spectrum$values) * t(spectrum$vectors))
}

# The `information` on some smooths, with the `test_penalty()` of each added.
test_precision <- function(model, entries, hypothesis, information) {
  penalties <- lapply(entries, function(entry) {
    contrasts <- hypothesis$contrasts[match(entry$coefficients, hypothesis$index), , drop = FALSE]
    contrasts[is.na(contrasts)] <- 0
    of_smooth <- contrasts %times% fast_tcrossprod(information, contrasts)
    # What is not tested, such as the line in a test of linearity, has next to no information.
    untested <- diag(nrow(of_smooth)) - fast_tcrossprod(contrasts)
    of_smooth <- of_smooth + untested * mean(diag(of_smooth)) * negligible[["half"]]
    fast_crossprod(contrasts, test_penalty(smooth_of(model, entry), of_smooth) %times% contrasts)
  })
  Reduce(`+`, penalties, information)
}

# The quadratic form of a `score` in the inverse of a `precision`, whose null distribution is a
# weighted sum of chi-squares. Returns the sum of the weights, the statistic and the p-value.
weighted_test <- function(score, variance, precision) {
  root <- chol(precision)
  scaled <- function(values) backsolve(root, values, transpose = TRUE)
  weights <- spectrum_of(scaled(t(scaled(variance))))$values
  statistic <- sum(scaled(score)^2)
  c(sum(weights), statistic, weighted_chisq_tail(statistic, weights[weights > 0]))
}

# Columns that span what the `rows` do not. A coordinate that none of them uses is kept as it is.
null_space <- function(rows) {
  used <- colSums(rows != 0) > 0
  basis <- diag(ncol(rows))
  basis[used, used] <- qr.Q(qr(t(rows[, used, drop = FALSE]), LAPACK = TRUE), complete = TRUE)
  basis[, -head(which(used), nrow(rows)), drop = FALSE]
}

# A smooth's penalties, without any from `select`, at the size that leaves it `tested_df` degrees of
# freedom.
test_penalty <- function(smooth, information) {
  penalties <- roughness_penalties(smooth)
  if (length(penalties) == 0) {
    return(0 * information)
  }
  penalty <- add_up(penalties)
  penalty <- penalty * sum(diag(information)) / sum(diag(penalty))
  half <- backsolve(chol(information + penalty), diag(nrow(penalty)))
  shares <- spectrum_of(fast_crossprod(half, penalty %times% half))$values
  shares <- pmin(shares[shares > negligible[["half"]]], 1)
  sizes <- 10^seq(-4, 8, 0.1)
  df <- vapply(sizes, function(size) sum((1 - shares) / (1 - shares + size * shares)), 1)
  penalty * sizes[which.min(abs(df - min(tested_df, length(shares) / 2)))]
}
