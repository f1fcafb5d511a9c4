# The least difference in degrees of freedom for which two fits have a test between them.
same_df <- 1e-3

# A likelihood ratio statistic below this counts as zero: the larger fit is on its boundary.
zero_statistic <- 1e-3

#' Compare nested fits, or test the terms of one
#'
#' With several fits, each is compared with the one before by a likelihood ratio test. They must
#' be nested, and a warning says if the larger fits worse. With smooths or `borrow`, each fit
#' chooses its own smoothing, and that test would reject too often. The p-value is then from a test,
#' within the larger fit, of what the smaller one leaves out: a term, the bends of a smooth, or the
#' differences between transitions. It is the test of `type = "joint"`, below. Fits that differ only
#' in their smoothing or borrowing have no p-value: compare them by AIC. `Df` counts the reference
#' degrees of freedom of [summary.splinemsm()].
#'
#' With `weights` or a `cluster`, the statistic is divided by its design effect, `Deff`, and the
#' p-value is Rao and Scott's of second order, from an F distribution that allows for the number of
#' clusters. Only the column `logLik` depends on the scale of the weights. `vignette("evidence")`
#' has the sizes of these tests.
#'
#' A [latent] variable with one coefficient can be tested against the fit without it, and its
#' p-value is halved. Other differences in latent variables are refused.
#'
#' With one fit, `type` chooses the tests, which are Wald's for parametric terms:
#'
#' * `"terms"`: each term of each transition.
#' * `"joint"`: each term on all the transitions together. Smooths have a score test at a fixed
#'   smoothness. For a borrowed term, `Df` counts how far its effects are free to differ.
#' * `"constant"`: that each parametric effect is constant in time, so that hazards are
#'   proportional. The model is refitted for each term, with a log hazard ratio that is linear in
#'   time. `Slope` is its change in one unit of time. With smooths it has a score test.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param ... More fits to the same data, with the same `grid` rule.
#' @param test A string, `"Chisq"` or `"LRT"`, which mean the same.
#' @param type A string: with one fit, `"terms"`, `"joint"` or `"constant"`.
#' @return A data frame of class `"anova"`.
#' @examples
#' f <- years ~ years
#' small <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' large <- update(small, . ~ . + dage + pdiag)
#' anova(small, large)
#' anova(large, type = "joint")
#' anova(large, type = "constant")
#' @export
anova.splinemsm <- function(object, ..., test = "Chisq", type = "terms") {
  check_choice(test, "test", c("Chisq", "LRT"))
  fits <- lapply(unname(list(object, ...)), check_fit)
  type <- check_choice(type, "type", c("terms", "joint", "constant"))
  caller <- parent.frame()
  if (length(fits) > 1) {
    inform_of_idle(c(type = type != "terms"), "there are several fits")
    return(ratio_tests(fits))
  }
  if (type == "constant") {
    constancy_tests(fits[[1]], caller)
  } else {
    term_tests(fits[[1]], type == "joint")
  }
}

within_larger_note <- "With smoothing, p-values are from a test within the larger fit.\n"

ratio_tests <- function(fits, needs_p = TRUE) {
  check_comparable(fits)
  values <- vapply(fits, function(fit) fit$logLik, 1)
  df <- c(NA, diff(vapply(fits, function(fit) sum(fit$working$reference_df), 1)))
  added <- c(0, diff(lengths(lapply(fits, coef))))
  # Each fit with the one before, the smaller first.
  nested <- lapply(seq_along(fits), function(i) fits[if (added[i] > 0) i - 1:0 else i - 0:1])
  is_boundary <- c(FALSE, vapply(nested[-1], do.call, NA, what = is_boundary_test))
  df[is_boundary] <- added[is_boundary]
  statistic <- c(NA, 2 * diff(values)) / fits[[1]]$model$weight_scale * ifelse(df < 0, -1, 1)
  warn_if_not_nested(statistic)
  is_adjusted <- any(vapply(fits, has_design, NA))
  designs <- vapply(seq_along(fits), FUN.VALUE = c(effect = 1, share = 1), function(i) {
    if (i == 1 || abs(df[i]) < same_df) {
      return(c(NA, NA))
    }
    pair <- fits[if (df[i] > 0) i - 1:0 else i - 0:1]
    if (is_adjusted) design_effect(pair[[1]], pair[[2]]) else c(1, 1)
  })
  statistic[!is.na(designs["effect", ])] <- stats::na.omit(statistic / designs["effect", ])
  kept <- abs(df) * designs["share", ]
  p <- stats::pf(
    statistic / abs(df),
    kept,
    pmax(kept, 1) * cluster_df(fits[[1]]),
    lower.tail = FALSE
  )

  p[is_boundary] <- stats::pchisq(statistic, 1, lower.tail = FALSE)[is_boundary] /
    (1 + (statistic[is_boundary] > zero_statistic))
  is_within <- c(FALSE, vapply(nested[-1], is_tested_within, NA)) & !is_boundary & needs_p
  p[is_within] <- vapply(nested[is_within], do.call, 1, what = p_within_larger)
  anova_table(
    c(
      list(
        edf = vapply(fits, function(fit) fit$t.edf, 1),
        logLik = values,
        AIC = vapply(fits, stats::AIC, 1),
        Df = df
      ),
      if (is_adjusted) list(Deff = designs["effect", ]),
      list(Chisq = statistic, `Pr(>Chisq)` = p)
    ),
    c(
      paste0(
        "Likelihood ratio tests",
        if (is_adjusted) ", divided by the design effect (Deff)",
        if (any(is_boundary)) {
          ". The p-value for a latent variable is halved, as it is on a boundary"
        },
        "\n"
      ),
      if (any(is_within)) within_larger_note,
      paste0("Model ", seq_along(fits), ": ", vapply(fits, describe_formulas, ""))
    )
  )
}

# The likelihood ratio statistic below which fits are suspected not to be nested. Smoothing can take
# it a little below zero, but not this far.
least_statistic <- -4

warn_if_not_nested <- function(statistics) {
  for (i in which(statistics < least_statistic)) {
    template <- "Of models %s and %s the larger fits worse. If they are not nested, use AIC."
    warn("argument", template, i - 1, i)
  }
}

# Whether a fit has clusters, or weights that may differ between subjects.
has_design <- function(fit) {
  weights <- fit$model$history$weight
  !is.null(fit$model$columns$cluster) ||
    is_weighted(fit) && (is.null(weights) || any(weights != weights[1]))
}
