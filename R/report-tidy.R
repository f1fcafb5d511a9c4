#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics augment
#' @export
generics::augment

#' @importFrom generics glance
#' @export
generics::glance

#' Tidy tables of a fit
#'
#' These follow broom's conventions, so `mice::pool()` and the table packages in [interop] work.
#'
#' @param x A fit from [splinemsm()] or [fmsm()].
#' @param newdata A data frame of other subjects' visits, or `NULL` for the fit's own.
#' @param conf.int Logical: add confidence limits?
#' @param conf.level Number: their level.
#' @param exponentiate Logical: give hazard ratios, and odds ratios for misclassification? The
#'   standard error stays on the log scale. An outcome's scales stay as they are, and so does its
#'   mean unless its link is the log or the logit.
#' @param parametric Logical: `TRUE` for the parametric coefficients, `FALSE` for the smooths.
#' @param type A string or `NULL`: the type of covariance, as in [vcov.splinemsm()].
#' @inheritParams summary.splinemsm
#' @param grouped Logical: give only the intensities, with a shared effect under each transition
#'   that has it, a `term` that leaves the transition out, and a column `y.level` to group by? With
#'   `NULL`, only if broom.helpers or gtsummary is asking.
#' @param ... Must be empty, but for `effects`, `dfcom`, `component` and `quick`, which mice and
#'   table packages pass. These change nothing, nor do the arguments of `tidy()` in `glance()`.
#'   `effects` and `component` may ask only for the fixed or conditional effects, or for all.
#' @return `tidy()` gives a data frame with columns `term`, `estimate`, `std.error`, `statistic`,
#'   `p.value`, optionally `conf.low` and `conf.high`, `transition` and `variable`. For smooths they
#'   are `term`, `edf`, `ref.df`, `statistic`, `p.value`, `transition` and `variable`. A shared
#'   effect has one row, whose `transition` is its group's label, or else the first of the group.
#'
#'   `glance()` gives one row: `df`, `logLik`, `AIC`, `BIC`, `df.residual`, `nobs`, `n.subjects`
#'   and `converged`.
#'
#'   `augment()` gives each usable row, as [model.frame()] does, with the most likely `.state` and
#'   the chance of each, such as `.p.1`, from [decode()]. Columns such as `.fitted.1->2` have the
#'   log intensities at that row, as [model.matrix.splinemsm()] describes them.
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' tidy(fit, conf.int = TRUE, exponentiate = TRUE)
#' tidy(fit, parametric = FALSE)
#' glance(fit)
#' head(augment(fit))
#' @export
# nolint start: object_name_linter.
tidy.splinemsm <- function(
  x,
  conf.int = FALSE,
  conf.level = 0.95,
  exponentiate = FALSE,
  parametric = TRUE,
  type = NULL,
  ...,
  per = NULL,
  grouped = NULL
) {
  # nolint end
  check_no_dots(..., .allowed = table_arguments)
  check_table_parts(list(...))
  x <- check_fit(x)
  model <- x$model
  # Those packages have no way to pass an argument by default.
  is_asked <- environmentName(topenv(parent.frame())) %in% c("broom.helpers", "gtsummary")
  grouped <- check_flag(grouped %||% is_asked, "grouped")
  if (!check_flag(parametric, "parametric")) {
    is_given <- c(
      conf.int = check_flag(conf.int, "conf.int"),
      conf.level = !identical(conf.level, 0.95),
      exponentiate = check_flag(exponentiate, "exponentiate")
    )
    inform_of_idle(c(is_given, per = !is.null(per), grouped = grouped), "`parametric` is FALSE")
    return(tidy_smooths(x, type))
  }
  rows <- wald_effects(x, per, check_fraction(conf.level, "conf.level"), type)
  inform_of_idle(
    c(conf.level = !check_flag(conf.int, "conf.int") && !identical(conf.level, 0.95)),
    "`conf.int` is FALSE"
  )
  if (check_flag(exponentiate, "exponentiate")) {
    logged <- Filter(function(predictor) has_ratios(predictor, model), model$layout$predictors)
    is_ratio <- rows$index %in% unlist(lapply(logged, `[[`, "index"))
    scaled <- c("estimate", "lower", "upper")
    rows[is_ratio, scaled] <- exp(rows[is_ratio, scaled])
  }
  is_kept <- if (grouped) {
    rows$transition %in% model$process$transitions$name
  } else {
    !duplicated(rows$index)
  }
  rows <- take_rows(rows, which(is_kept))
  if (!grouped) {
    rows$transition <- rows$owner
  }
  rows$term <- if (grouped) rows$name else model$layout$names[rows$index]
  columns <- c(
    c(term = "term", estimate = "estimate", std.error = "error", statistic = "z", p.value = "p"),
    if (conf.int) c(conf.low = "lower", conf.high = "upper"),
    c(transition = "transition", variable = "variable", y.level = if (grouped) "transition")
  )
  setNames(rows[columns], names(columns))
}

# What mice and the table packages pass to every tidier.
table_arguments <- c("effects", "dfcom", "component", "quick")

# Refuses a request for any other part of a model than the fixed effects, which are what the table
# has.
check_table_parts <- function(given) {
  for (name in intersect(names(given), c("effects", "component"))) {
    others <- without(given[[name]], c("fixed", "all", "cond", "conditional"))
    if (length(others) > 0) {
      template <- "tidy() has no `%s` %s. For smooths or random effects, give `parametric = FALSE`."
      abort("argument", template, name, listing(quoted(others)))
    }
  }
}

tidy_smooths <- function(object, type) {
  model <- object$model
  table <- smooth_table(object, type)
  each <- function(field) vapply(model$layout$smooths, field, "")
  as_frame(c(
    list(term = as.character(rownames(table))),
    lapply(c(edf = 1, ref.df = 2, statistic = 3, p.value = 4), function(j) unname(table[, j])),
    list(
      transition = without_ending(
        smooth_names(model),
        each(function(entry) paste0(":", smooth_of(model, entry)$name))
      ),
      variable = each(function(entry) smooth_of(model, entry)$term_name)
    )
  ))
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

#' @rdname tidy.splinemsm
#' @export
augment.splinemsm <- function(x, newdata = NULL, ...) {
  check_no_dots(...)
  x <- check_fit(x)
  model <- x$model
  history <- history_for(model, newdata)
  decoded <- decode_history(x, history)
  fitted <- linear_predictors(model, "intensity", evaluable_frame(model, history), coef(x))
  named <- function(values, prefix, names) setNames(as.data.frame(values), paste0(prefix, names))
  added <- cbind(
    .state = model$coding[decoded$path],
    named(decoded$probabilities, ".p.", model$process$states),
    named(fitted, ".fitted.", model$process$transitions$name)
  )
  cbind(user_rows(model, history), take_rows(added, which(!is_before(history))))
}
