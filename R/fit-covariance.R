# The covariance of the coefficients, and draws from it.

#' Covariance and confidence intervals of the coefficients
#'
#' The Bayesian covariance is the inverse of the penalised information. The sandwich is robust to
#' sampling weights and to dependence within a subject that the model misses. With smooths it
#' keeps the Bayesian allowance for smoothing bias, as [mgcv::vcov.gam()] does.
#'
#' The corrected covariance adds the uncertainty of the smoothing parameters to whichever of those
#' two is the fit's default. Each parameter is integrated over its posterior, so a smooth that has
#' shrunk to a line still allows for a curve. Predictions and bands use it: see [intervals].
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param type `"bayes"`; `"sandwich"`, clustered by the fit's `cluster` or else by subject; or
#'   `"corrected"`. `NULL` means `"corrected"` for a fit with `borrow`, `"sandwich"` for any other
#'   with `weights` or `cluster`, and `"bayes"` otherwise.
#' @param parm Character or integer: which coefficients. By default, all. A shared one may be named
#'   by any of its transitions.
#' @param level Number: the confidence level.
#' @param ... Must be empty, but for `complete`, which other packages pass and which is ignored.
#' @return `vcov()` gives a matrix, and `confint()` a matrix of Wald limits on the log scale, from
#'   a t distribution if there are clusters; or
#'   after [sample_posterior()] and with no `type`, of the quantiles of the draws.
#'   Entries are `NA` for coefficients that the data do not identify (see [conv.check()]).
#' @examples
#' f <- years ~ dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' exp(confint(fit, c("1->2:dage", "1->2:pdiag")))
#' sqrt(diag(vcov(fit, type = "sandwich")))
#' @export
vcov.splinemsm <- function(object, type = NULL, ...) {
  check_no_dots(..., .allowed = "complete")
  covariance <- fast_tcrossprod(covariance_root(check_fit(object), type))
  is_weak <- rownames(covariance) %in% object$weak
  replace(covariance, outer(is_weak, is_weak, `|`), NA)
}

#' @rdname vcov.splinemsm
#' @export
confint.splinemsm <- function(object, parm, level = 0.95, type = NULL, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  estimate <- coef(object)
  tails <- tail_levels(check_fraction(level, "level"))
  limits <- if (is.null(type) && !is.null(object$posterior)) {
    t(row_quantiles(t(object$posterior$draws), tails))
  } else {
    estimate + outer(standard_errors(object, type), stats::qt(tails, cluster_df(object)))
  }
  dimnames(limits) <- list(
    names(estimate),
    paste(format(100 * tails, digits = 3, scientific = FALSE, trim = TRUE), "%")
  )
  if (missing(parm)) {
    return(limits)
  }
  chosen <- if (is.numeric(parm)) names(estimate)[parm] else as.character(parm)
  known <- coefficient_aliases(object$model$layout, object$model$blocks)
  places <- match(chosen, known$name)
  if (anyNA(places)) {
    abort("argument", "`parm` names no coefficient of the fit: %s.", listing(chosen[is.na(places)]))
  }
  limits <- `rownames<-`(limits[known$index[places], , drop = FALSE], chosen)
  is_opposite <- known$sign[places] < 0
  limits[is_opposite, ] <- -limits[is_opposite, 2:1]
  limits
}

tail_levels <- function(level) c(1 - level, 1 + level) / 2

standard_errors <- function(object, type = NULL) {
  replace(row_norms(covariance_root(object, type)), object$weak, NA)
}

# R, where R R' is the covariance with the weak directions held fixed.
covariance_root <- function(object, type = NULL) {
  root <- object$model$coordinates$to_user %times% working_covariance_root(object, type)
  rownames(root) <- object$model$layout$names
  root
}

covariance_type <- function(object, type) {
  check_choice(
    type %||% if (has_borrowing(object$model)) "corrected" else plain_type(object),
    "type",
    c("bayes", "sandwich", "corrected")
  )
}

plain_type <- function(object) if (is_robust(object)) "sandwich" else "bayes"

is_sandwich <- function(object, type) {
  type <- covariance_type(object, type)
  type == "sandwich" || type == "corrected" && is_robust(object)
}

# A sandwich from few clusters is itself uncertain, which a t distribution allows for.
cluster_df <- function(object) {
  if (is.null(object$model$columns$cluster)) Inf else max(object$model$totals$clusters - 1, 1)
}

wald_p <- function(z, object) 2 * stats::pt(-abs(z), cluster_df(object))

sandwich_meat <- function(object) object$working$meat %||% score_products(object)

working_covariance_root <- function(object, type = NULL, ...) {
  root <- object$working$root
  if (is_sandwich(object, type) && ncol(root) > 0) {
    filling <- sandwich_meat(object) + object$working$penalty
    prior <- object$model$prior
    if (!is.null(prior)) {
      # A prior that was scaled like a score varies like one.
      filling <- filling - (1 - prior$scale) * fast_crossprod(prior$root)
    }
    root <- root %times% symmetric_root(fast_crossprod(root, filling %times% root))
  }
  root <- cbind(root, if (covariance_type(object, type) == "corrected") smoothing_root(object, ...))
  # Borrowing adds many columns, and each would cost a prediction one more solution.
  if (has_borrowing(object$model) && ncol(root) > nrow(root)) t(triangular_root(t(root))) else root
}

# The number of draws for an interval, unless the user asks for another or has sampled them.
default_draws <- 1000L

# A column for each draw, from a t distribution.
standard_noise <- function(size, count, df = Inf) {
  check_limit("values", as.numeric(count) * size, "drawn coefficients", "Ask for fewer draws.")
  noise <- matrix(stats::rnorm(count * size), size, count)
  if (is.finite(df)) noise * rep(sqrt(df / stats::rchisq(count, df)), each = size) else noise
}

# Draws of the coefficients from their normal approximation, one in each row.
normal_draws <- function(object, count, centre = coef(object)) {
  root <- covariance_root(object)
  t(centre + root %times% standard_noise(ncol(root), count))
}

# Draws of the coefficients, one in each row: from the exact posterior if it was sampled, or else
# from the normal approximation.
best_draws <- function(object, count = NULL) {
  draws <- object$posterior$draws
  if (is.null(draws)) {
    return(normal_draws(object, count %||% default_draws))
  }
  count <- count %||% nrow(draws)
  if (count > nrow(draws)) {
    inform(
      "draws",
      "The fit has only %s, which are all used. For more, raise `n` in sample_posterior().",
      counted(nrow(draws), "draw")
    )
  }
  draws[spread_rows(seq_len(nrow(draws)), count), , drop = FALSE]
}

#' Each subject's influence on the fit
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param type `"influence"` for the score residual `U' V U`, where `U` is the subject's score and
#'   `V` the Bayesian covariance: the squared distance, in standard errors, that the estimate
#'   would move without the subject. `"dfbeta"` for `V U`: how much the subject adds to each
#'   coefficient. Both are first-order approximations at fixed smoothing parameters.
#' @param ... Must be empty.
#' @param newdata A data frame of other subjects' visits, or `NULL` for the fit's own. Each result
#'   is then how far the estimate would move if that subject were added.
#' @return A numeric vector named by subject, or for `"dfbeta"` a matrix with a row for each.
#' @examples
#' f <- years ~ years + dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' head(sort(residuals(fit), decreasing = TRUE))
#' @export
residuals.splinemsm <- function(object, type = c("influence", "dfbeta"), ..., newdata = NULL) {
  check_no_dots(...)
  type <- check_choice(type, "type", c("influence", "dfbeta"))
  object <- check_fit(object)
  history <- history_for(object$model, newdata)
  scaled <- subject_scores(object, history) %times% object$working$root
  rownames(scaled) <- plain_text(history$id)
  if (type == "influence") {
    rowSums(scaled^2)
  } else {
    fast_tcrossprod(scaled, covariance_root(object, "bayes"))
  }
}
