#' Compare nested fits, or test the terms of one
#'
#' With several fits, each is compared with the one before by a likelihood ratio test. They must
#' be nested, which is not checked. With smooths the degrees of freedom are the reference ones of
#' [summary.splinemsm()] and the p-values are approximate. With `weights` the test holds only for
#' weights that count identical subjects, and there is a warning.
#'
#' With one fit, each term of each transition has a Wald test.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param ... More fits to the same data, with the same `grid` rule.
#' @param test A string, `"Chisq"` or `"LRT"`, which mean the same.
#' @return A data frame of class `"anova"`.
#' @examples
#' f <- years ~ years
#' small <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' large <- update(small, . ~ . + dage + pdiag)
#' anova(small, large)
#' anova(large)
#' @export
anova.splinemsm <- function(object, ..., test = "Chisq") {
  check_choice(test, "test", c("Chisq", "LRT"))
  fits <- lapply(unname(list(object, ...)), check_fit)
  if (length(fits) == 1) {
    return(term_tests(fits[[1]]))
  }
  check_comparable(fits)
  values <- vapply(fits, function(fit) fit$logLik, 1)
  df <- c(NA, diff(vapply(fits, function(fit) sum(fit$working$reference_df), 1)))
  statistic <- c(NA, 2 * diff(values)) * ifelse(df < 0, -1, 1)
  p <- ifelse(abs(df) > 1e-3, stats::pchisq(statistic, abs(df), lower.tail = FALSE), NA)

  anova_table(
    list(
      edf = vapply(fits, function(fit) fit$t.edf, 1),
      logLik = values,
      AIC = vapply(fits, stats::AIC, 1),
      Df = df,
      Chisq = statistic,
      `Pr(>Chisq)` = p
    ),
    c(
      "Likelihood ratio tests\n",
      paste0("Model ", seq_along(fits), ": ", vapply(fits, describe_formulas, ""))
    )
  )
}

anova_table <- function(columns, heading, names = NULL) {
  table <- as_frame(columns)
  rownames(table) <- names
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

check_comparable <- function(fits) {
  data <- lapply(fits, function(fit) {
    c(
      fit$model$history[c("time", "recorded", "scheme", "weight")],
      list(fit$model$history$measurements$values, fit$model$totals$pairs$count)
    )
  })
  if (length(unique(data)) > 1) {
    abort(
      "argument",
      c(
        "The fits are not to the same data. They have %s intervals; a covariate with missing ",
        "values drops rows."
      ),
      toString(vapply(fits, nobs, 1L))
    )
  }
  timed <- Filter(function(fit) depends_on_time(fit$model), fits)
  if (length(unique(lapply(timed, function(fit) fit$model$grid$moves))) > 1) {
    abort(
      "argument",
      c(
        "The fits are not nested: time runs between visits in some and not in others. Give them ",
        "the same `grid`."
      )
    )
  }
  if (
    is_weighted(fits[[1]]) &&
      (is_stand_in(fits[[1]]$model$history) || any(fits[[1]]$model$history$weight != 1))
  ) {
    warn(
      "weights",
      c(
        "With weights, likelihood ratio tests hold only if the weights count identical subjects. ",
        "For sampling weights use the Wald tests of anova(fit)."
      )
    )
  }
}

term_tests <- function(object) {
  model <- object$model
  terms <- character(length(coef(object)))
  for (predictor in rev(model$layout$predictors)) {
    term <- model$blocks[[predictor$block]]$columns$term
    tested <- is_parametric(predictor, model) & term != "(Intercept)"
    terms[predictor$index[tested]] <- paste0(predictor$name, ":", term[tested])
  }
  root <- covariance_root(object)
  wald <- vapply(setdiff(terms, ""), FUN.VALUE = numeric(3), function(term) {
    own <- which(terms == term)
    if (any(names(coef(object))[own] %in% object$weak)) {
      return(c(length(own), NA, NA))
    }
    statistic <- sum(
      backsolve(
        triangular_root(t(root[own, , drop = FALSE])),
        coef(object)[own],
        transpose = TRUE
      )^2
    )
    c(length(own), statistic, stats::pchisq(statistic, length(own), lower.tail = FALSE))
  })
  tests <- rbind(t(wald), smooth_table(object)[, -1, drop = FALSE])
  anova_table(
    list(Df = unname(tests[, 1]), Chisq = unname(tests[, 2]), `Pr(>Chisq)` = unname(tests[, 3])),
    "Wald tests of each term\n",
    make.unique(as.character(rownames(tests)))
  )
}
