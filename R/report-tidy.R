#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' Tidy tables of a fit
#'
#' These follow broom's conventions, so table packages and `mice::pool()` work.
#'
#' @param x A fit from [splinemsm()] or [fmsm()].
#' @param conf.int Logical: add confidence limits?
#' @param conf.level Number: their level.
#' @param exponentiate Logical: give hazard ratios, and odds ratios for misclassification? The
#'   standard error stays on the log scale. An outcome's scales stay as they are, and so does its
#'   mean unless its link is the log or the logit.
#' @param parametric Logical: `TRUE` for the parametric coefficients, `FALSE` for the smooths.
#' @param type A string or `NULL`: the type of covariance, as in [vcov.splinemsm()].
#' @param ... Must be empty, but for `effects`, `dfcom`, `component` and `quick`, which mice and
#'   table packages pass. These are ignored, as are the arguments of `tidy()` in `glance()`.
#' @return `tidy()` gives a data frame with columns `term`, `estimate`, `std.error`, `statistic`,
#'   `p.value`, optionally `conf.low` and `conf.high`, and `transition`. For smooths they are
#'   `term`, `edf`, `ref.df`, `statistic` and `p.value`.
#'
#'   `glance()` gives one row: `df`, `logLik`, `AIC`, `BIC`, `df.residual`, `nobs`, `n.subjects`
#'   and `converged`.
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' tidy(fit, conf.int = TRUE, exponentiate = TRUE)
#' tidy(fit, parametric = FALSE)
#' glance(fit)
#' @export
# nolint start: object_name_linter.
tidy.splinemsm <- function(
  x,
  conf.int = FALSE,
  conf.level = 0.95,
  exponentiate = FALSE,
  parametric = TRUE,
  type = NULL,
  ...
) {
  # nolint end
  check_no_dots(..., .allowed = table_arguments)
  x <- check_fit(x)
  model <- x$model
  if (!check_flag(parametric, "parametric")) {
    return(tidy_frame(smooth_table(x, type), c("edf", "ref.df", "statistic", "p.value")))
  }
  owner <- rep(NA_character_, length(coef(x)))
  is_ratio <- logical(length(owner))
  for (predictor in rev(model$layout$predictors)) {
    owner[predictor$index[is_parametric(predictor, model)]] <- predictor$name
    is_ratio[predictor$index] <- has_ratios(predictor, model)
  }
  table <- wald_table(x, type)
  names <- c("estimate", "std.error", "statistic", "p.value")
  if (check_flag(conf.int, "conf.int")) {
    table <- cbind(
      table,
      stats::confint(x, level = check_fraction(conf.level, "conf.level"), type = type)
    )
    names <- c(names, "conf.low", "conf.high")
  }
  inform_of_idle(c(conf.level = !conf.int && !identical(conf.level, 0.95)), "`conf.int` is FALSE")
  if (check_flag(exponentiate, "exponentiate")) {
    table[is_ratio, -(2:4)] <- exp(table[is_ratio, -(2:4)])
  }
  result <- tidy_frame(table[!is.na(owner), , drop = FALSE], names)
  result$transition <- owner[!is.na(owner)]
  result
}

# What mice and the table packages pass to every tidier.
table_arguments <- c("effects", "dfcom", "component", "quick")

tidy_frame <- function(table, names) {
  columns <- lapply(seq_along(names), function(j) unname(table[, j]))
  as_frame(c(list(term = as.character(rownames(table))), setNames(columns, names)))
}

#' @rdname tidy.splinemsm
#' @export
glance.splinemsm <- function(x, ...) {
  check_no_dots(
    ...,
    .allowed = c(table_arguments, "conf.int", "conf.level", "exponentiate", "parametric")
  )
  data.frame(
    df = check_fit(x)$t.edf,
    logLik = x$logLik,
    AIC = stats::AIC(x),
    BIC = stats::BIC(x),
    df.residual = nobs(x) - x$t.edf,
    nobs = nobs(x),
    n.subjects = x$N,
    converged = x$converged
  )
}
