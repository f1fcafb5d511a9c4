#' Basic methods for a fit
#'
#' `AIC()` and `BIC()` charge for the effective degrees of freedom. The sample size is the number of
#' intervals between visits.
#'
#' With `weights`, `logLik()` and `deviance()` are on the scale of the weights as given. `AIC()` and
#' `BIC()` divide the log-likelihood by the subjects' mean weight, so that the scale does not choose
#' the model. They still favour large models if the weights vary much, which [anova.splinemsm()]
#' and [cross_validate()] allow for.
#'
#' @param x,object,formula A fit from [splinemsm()] or [fmsm()].
#' @param newdata A data frame of other subjects' visits, with the columns of the fit's data; or
#'   `NULL` for those data. The fit's own coefficients and bases are used.
#' @param k Number: the cost of a degree of freedom.
#' @param ... For `AIC()` and `BIC()`, more fits. Otherwise it must be empty, but for what R's own
#'   functions pass to any model: `complete`, `REML`, `use.fallback` and the settings of
#'   [print.default()], which are ignored; and `env`, with which [as.formula()] gets the one formula
#'   of [terms.splinemsm()].
#' @return `print()` returns `x`, invisibly. `coef()` gives a named vector, with a shared
#'   coefficient once, under its first transition. `logLik()` gives the unpenalised
#'   log-likelihood, `nobs()` the number of intervals, and `formula()` the formula list.
#'   `deviance()` is minus twice the log-likelihood, and `df.residual()` the number of intervals
#'   less the effective degrees of freedom. `model.frame()` gives the rows and columns that were
#'   used, in order and named by their numbers in the data, and `weights()` the weight of each.
#'   `fitted()` is an error: use [predict.splinemsm()] or [decode()].
#' @examples
#' f <- years ~ years + dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' fit
#' coef(fit)
#' c(AIC(fit), BIC(fit), nobs(fit))
#' @name splinemsm-methods
#' @export
print.splinemsm <- function(x, ...) {
  check_no_dots(..., .allowed = names(formals(print.default)))
  x <- check_fit(x, fitted = FALSE)
  writeLines(describe_model(x))
  predictors <- Filter(
    function(predictor) predictor$submodel != "outcome",
    x$model$layout$predictors
  )
  outcomes <- seq_along(x$model$process$outcomes)
  names <- c(vapply(predictors, `[[`, "", "name"), rep("outcome", length(outcomes)))
  formulas <- c(
    vapply(predictors, function(predictor) deparse1(predictor$formula), ""),
    vapply(outcomes, describe_outcome, "", x$model)
  )
  cat("\n", paste0("  ", format(names), "  ", formulas, "\n"), "\n", sep = "")
  if (!is_fitted(x)) {
    cat(
      "Set up with ",
      counted(length(x$model$layout$names), "coefficient"),
      ", and not fitted.\n",
      sep = ""
    )
  } else {
    writeLines(describe_fit(x))
    print_trouble(trouble(x))
  }
  invisible(x)
}

describe_model <- function(object) {
  model <- object$model
  grid <- model$grid
  unit <- if (!is.null(model$clock$unit)) paste0(" Time is in ", model$clock$unit, ".")
  timing <- if (!depends_on_time(model)) {
    "No intensity depends on time."
  } else if (grid$rule == "auto") {
    "Time runs continuously between visits."
  } else if (grid$moves) {
    paste0("Time runs between visits, in steps of at most ", signif(grid$step, 3), ".")
  } else {
    "Intensities are held constant between visits."
  }
  c(
    paste0(
      if (has_errors(model) || has_outcomes(model)) "Hidden " else "Multi-state ",
      if (has_duration(model)) "semi-",
      "Markov model: ",
      counted(length(model$process$states), "state"),
      ", ",
      counted(object$N, "subject"),
      ", ",
      counted(nobs(object), "interval"),
      if (is_weighted(object)) ", weighted"
    ),
    paste0(timing, unit, describe_prior(model$prior)),
    if (has_duration(model)) paste(model$duration$name, "is the time spent in the current state."),
    background_lines(model),
    describe_known_errors(model$process),
    describe_sharing(model),
    if (has_visits(model)) describe_visits(model),
    describe_latent(model),
    if (has_origin(model)) describe_origin(model)
  )
}

describe_sharing <- function(model) {
  borrowed <- unique(vapply(model$layout$borrowed, `[[`, "", "term"))
  uses <- coefficient_uses(model$layout)
  shared <- unique(unlist(lapply(predictors_of(model, "intensity"), function(predictor) {
    model$blocks[[predictor$block]]$columns$term[predictor$index %in% which(uses > 1)]
  })))
  strwrap(c(
    if (length(shared) > 0) paste0("Transitions share ", listing(shared), "."),
    if (length(borrowed) > 0) paste0("Transitions borrow strength for ", listing(borrowed), ".")
  ))
}

describe_known_errors <- function(process) {
  known <- process$errors$known
  if (!is.null(known)) {
    names <- arrow_names(process$states, known$from, known$to)
    chances <- toString(paste(signif(known$chance, 3), "for", names))
    strwrap(paste0("Known chances of errors: ", chances, "."))
  }
}

describe_visits <- function(model) {
  ratios <- model$process$visits$ratios
  held <- if (!is.null(ratios)) paste(", in the ratios", paste(signif(ratios, 3), collapse = " : "))
  paste0("Each living state has a rate of unplanned visits", held, ".")
}

describe_outcome <- function(number, model) {
  outcome <- model$process$outcomes[[number]]
  paste0(deparse1(outcome_formula(number, model)), ", ", outcome$family, "(", outcome$link, ")")
}

describe_prior <- function(prior) {
  if (length(prior$given) > 0) {
    paste0(" The prior is weak, but as given for ", listing(prior$given, 3), ".")
  } else if (isTRUE(prior$is_widened)) {
    " The prior is weak, and was widened to suit the data."
  } else if (!is.null(prior)) {
    " The prior is weak."
  }
}

describe_fit <- function(object) {
  mean_weight <- signif(object$model$weight_scale, 6)
  c(
    sprintf(
      "Log-likelihood %.2f, effective degrees of freedom %.2f, AIC %.2f",
      object$logLik,
      object$t.edf,
      stats::AIC(object)
    ),
    if (mean_weight != 1) {
      paste0("AIC is for the weights divided by their mean, ", plain_text(mean_weight), ".")
    },
    strwrap(describe_caveats(object)),
    if (!is.null(object$posterior)) {
      strwrap(c(
        describe_posterior(object$posterior),
        if (has_borrowing(object$model)) held_spreads
      ))
    }
  )
}

#' @rdname splinemsm-methods
#' @export
coef.splinemsm <- function(object, ...) {
  check_no_dots(..., .allowed = "complete")
  check_fit(object)$coefficients
}

#' @rdname splinemsm-methods
#' @export
logLik.splinemsm <- function(object, newdata = NULL, ...) {
  check_no_dots(..., .allowed = "REML")
  object <- check_fit(object)
  history <- if (!is.null(newdata)) read_history(object$model, newdata, "newdata")
  scale <- object$model$weight_scale
  value <- if (is.null(newdata)) object$logLik else -value_for(object, history) * scale
  count <- if (is.null(newdata)) nobs(object) else sum(!is_first(entered_history(history)))
  structure(value, df = object$t.edf, nobs = count, class = "logLik")
}

#' @rdname splinemsm-methods
#' @export
AIC.splinemsm <- function(object, ..., k = 2) {
  warn_if_incomparable(list(object, ...))
  values <- vapply(list(object, ...), function(fit) AIC(relative_log_likelihood(fit), k = k), 1)
  if (...length() == 0) values else replace(NextMethod(), "AIC", list(values))
}

#' @rdname splinemsm-methods
#' @export
BIC.splinemsm <- function(object, ...) {
  warn_if_incomparable(list(object, ...))
  values <- vapply(list(object, ...), function(fit) BIC(relative_log_likelihood(fit)), 1)
  if (...length() == 0) values else replace(NextMethod(), "BIC", list(values))
}

# The log-likelihood for weights that average one. Any other package's model is passed on as it is.
relative_log_likelihood <- function(fit) {
  if (inherits(fit, "splinemsm")) logLik(fit) / check_fit(fit)$model$weight_scale else fit
}

#' @rdname splinemsm-methods
#' @export
nobs.splinemsm <- function(object, ...) {
  check_no_dots(..., .allowed = "use.fallback")
  object$n - object$N
}

#' @rdname splinemsm-methods
#' @export
formula.splinemsm <- function(x, ...) {
  check_no_dots(..., .allowed = "env")
  # Only as.formula() gives an `env`, and it needs a single formula.
  if ("env" %in% ...names()) stats::formula(terms(x)) else x$formula
}

#' @rdname splinemsm-methods
#' @export
deviance.splinemsm <- function(object, ...) {
  check_no_dots(...)
  -2 * check_fit(object)$logLik
}

#' @rdname splinemsm-methods
#' @export
df.residual.splinemsm <- function(object, ...) {
  check_no_dots(...)
  nobs(object) - check_fit(object)$t.edf
}

#' @rdname splinemsm-methods
#' @export
model.frame.splinemsm <- function(formula, ...) {
  check_no_dots(...)
  model <- check_fit(formula, fitted = FALSE)$model
  user_rows(model, rows_of(model))
}

#' @rdname splinemsm-methods
#' @export
weights.splinemsm <- function(object, ...) {
  check_no_dots(...)
  given_weights(entered_history(rows_of(object$model)))
}

#' @rdname splinemsm-methods
#' @export
fitted.splinemsm <- function(object, ...) {
  abort(
    "argument",
    "A multi-state model has no single fitted value for a row. Use predict() or decode()."
  )
}
