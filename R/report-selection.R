#' Drop or add a term on every transition
#'
#' `drop1()` refits the model without each term in turn, and `add1()` with each, and they test it
#' as [anova.splinemsm()] does. So [step()] works, and chooses by AIC.
#'
#' They use the settings and the data that the fit has kept, so they work after a loop, on a worker
#' or from a saved file. `drop1()` keeps to the fit's rows. `add1()` and `step()` stop if a missing
#' covariate changes which rows are usable. Terms with a [latent] variable are not dropped, and a
#' transition with nothing to estimate gains none.
#' AIC favours large models with clusters or unequal weights, but the tests allow for both.
#'
#' After a search, p-values are too small and intervals too narrow. To let smooths drop out within
#' one fit, give `select = TRUE` to [splinemsm()].
#'
#' @param object,fit A fit from [splinemsm()] or [fmsm()].
#' @param scope A one-sided formula or a character vector of terms. For `drop1()`, by default all
#'   that are in no interaction.
#' @param test A string: `"Chisq"` or `"LRT"`, which mean the same, or `"none"`.
#' @param k Number: the cost of a degree of freedom. BIC has `log(nobs(fit))`.
#' @param scale Not used.
#' @param ... Must be empty, but for `scale` and `trace`, which `step()` passes and are ignored.
#' @return A data frame of class `"anova"`, with a row for the fit and one for each term.
#'   `extractAIC()` gives the effective degrees of freedom and the AIC.
#' @examples
#' fit <- splinemsm(years ~ years + dage + pdiag, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' drop1(fit)
#' step(fit, k = log(nobs(fit)), trace = 0)
#' @export
drop1.splinemsm <- function(object, scope, test = "Chisq", k = 2, ...) {
  check_no_dots(..., .allowed = c("scale", "trace"))
  object <- check_fit(object)
  labels <- labels(terms(object))
  scope <- if (missing(scope)) stats::drop.scope(object) else scope_labels(object, scope)
  if (!all(scope %in% labels)) {
    abort("argument", "`scope` must have terms of the fit: %s.", listing(labels, 12))
  }
  scope <- scope[!uses_any(scope, latent_columns(object$model))]
  caller <- user_frame(parent.frame())
  object <- comparable_fit(object, caller)
  refit <- function(label) refit_with(object, term_change("-", label, caller), caller)
  change_table(object, sapply(scope, refit, simplify = FALSE), test, k, "Each term dropped from")
}

#' @rdname drop1.splinemsm
#' @export
add1.splinemsm <- function(object, scope, test = "Chisq", k = 2, ...) {
  check_no_dots(..., .allowed = c("scale", "trace"))
  check_present(c(scope = missing(scope)))
  object <- check_fit(object)
  caller <- user_frame(parent.frame())
  object <- comparable_fit(object, caller)
  home <- if (is_formula(scope)) environment(scope) else caller
  if (!is.character(scope)) {
    upper <- stats::reformulate(c(labels(terms(object)), scope_labels(object, scope)))
    scope <- stats::add.scope(object, upper)
  }
  refit <- function(label) refit_with(object, term_change("+", label, home), caller, NULL)
  change_table(object, sapply(scope, refit, simplify = FALSE), test, k, "Each term added to")
}

#' @rdname drop1.splinemsm
#' @export
extractAIC.splinemsm <- function(fit, scale = 0, k = 2, ...) {
  c(check_fit(fit)$t.edf, stats::AIC(fit, k = k))
}

# step() writes the terms over a fit's formula, which would lose its transitions.
#' @export
# nolint start: object_name_linter.
`$<-.splinemsm` <- function(x, name, value) {
  if (inherits(if (name == "call") value$formula else value, "terms")) x else NextMethod()
}
# nolint end

scope_labels <- function(object, scope) {
  if (!is.character(scope) && !is_formula(scope)) {
    abort("argument", "`scope` must be a formula or a character vector of terms.")
  }
  if (is.character(scope)) scope else formula_labels(stats::update.formula(object, scope))
}

change_table <- function(object, fits, test, k, title) {
  test <- check_choice(test, "test", c("Chisq", "LRT", "none"))
  tables <- lapply(fits, function(fit) ratio_tests(list(object, fit), test != "none"))
  tests <- lapply(tables, function(table) table[2, ])
  headings <- unlist(lapply(tables, attr, "heading"))
  column <- function(name) c(NA, vapply(tests, `[[`, 1, name, USE.NAMES = FALSE))
  aic <- vapply(c(list(object), unname(fits)), stats::AIC, 1, k = check_positive(k, "k"))
  anova_table(
    c(
      list(Df = abs(column("Df")), AIC = aic),
      if (test != "none") list(LRT = column("Chisq"), `Pr(>Chi)` = column("Pr(>Chisq)"))
    ),
    c(paste(title, "every transition\n"), intersect(headings, within_larger_note)),
    c("<none>", names(fits))
  )
}
