#' Summarise a fit
#'
#' Gives two tables for each transition: the parametric coefficients, which are log hazard ratios,
#' with the ratios themselves (`HR`), their limits and Wald tests; and tests that each smooth is
#' zero. Any rates of visits follow the transitions, on the log scale; then errors of
#' misclassification and estimated first states, on the logit scale. Then comes each outcome in each
#' state, on the scale of its link, with the logarithms of its scales.
#'
#' An effect that transitions share is printed once, for their group. One that they borrow is
#' printed for each transition, and for the group with its spread: see [sharing].
#'
#' Any other term may be marked `[shared]` or `[opposite]` (see `constraint`); `[prior]` if it rests
#' mostly on the prior; or `[weak]`, `[run off]` or `[too coarse]` if it is not to be trusted (see
#' [conv.check()]).
#'
#' A term rests on the prior if more than half of its variance is the prior's, and its test is then
#' not printed. Centring a covariate does not change which terms are marked. For an intensity that
#' changes with time, a line gives the periods in which, at average covariates, the prior and the
#' smooth's penalty outweigh the data. Do not read a trend from those periods.
#'
#' Smooths are tested as in [mgcv::summary.gam()]: by Wood (2013a), or by Wood (2013b) if the
#' whole term is penalised. The first takes the corrected covariance after [splinemsm()], as it
#' would otherwise reject too often where few moves are seen. `type = "bayes"` gives mgcv's test. A
#' fit with weights or clusters uses sandwich standard errors. For `t2()` terms mgcv 1.8 takes the
#' design from another parameterisation than the coefficients, so its statistic differs from this
#' one. With `select = TRUE` a smooth has a score test instead, at a fixed smoothness of one and a
#' half degrees of freedom beyond a line. That test allows for any weights and clusters, whatever
#' `type` is.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param x Its summary.
#' @param digits Integer: significant digits.
#' @param signif.stars Logical: mark small p-values?
#' @param type A string or `NULL`: the type of covariance, as in [vcov.splinemsm()].
#' @param per A named numeric vector such as `c(age = 10)`, or `NULL`: the steps for which effects
#'   are given, in place of one unit. Name a term as the formula does, such as `"log(bili)"`.
#' @param level Number: the level of the limits, which are those of [confint.splinemsm()].
#' @param ... Must be empty for `summary()`. Passed to [printCoefmat()] by `print()`.
#' @return A list of class `"summary.splinemsm"`. `table[[k]]` is the parametric table of
#'   transition `k` (a number or a name), and `tableN[[k]]` its table of smooths, with columns
#'   `edf`, `Ref.df`, `Chi.sq` and `p-value`, or `NULL` if it has none. `ratios` is a data frame
#'   of the hazard ratios: `transition`, `term`, `label`, `per`, `estimate`, `lower`, `upper` and
#'   `p.value`. `shared` has the same for each group of transitions, with its `group` and
#'   `transitions`, and for a borrowed effect its `spread`: the standard deviation between
#'   transitions of the log hazard ratio. `smooth.spreads` has that for each borrowed smooth.
#'   `logLik`, `t.edf`, `n`, `N`,
#'   `converged`, `weak` and `on.prior` are as in the fit. `prior.stretches` is a data frame of each
#'   `transition` and `clock` that rests on the prior `from` one time `to` another. `tableP1`,
#'   `tableNP1` and so on are flexmsm's names for the tables. With a [visit_process()], `visits`
#'   has the `table` of its rates and ratios, and the `test` that they are equal.
#' @references Wood, S. N. (2013a). On p-values for smooth components of an extended generalized
#'   additive model. *Biometrika*, 100, 221-228.
#'
#'   Wood, S. N. (2013b). A simple test for random effects in regression models. *Biometrika*,
#'   100, 1005-1010.
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' summary(fit, per = c(dage = 10))
#' summary(fit)$tableN[["2->3"]]
#' @export
summary.splinemsm <- function(object, type = NULL, ..., per = NULL, level = 0.95) {
  check_no_dots(...)
  object <- check_fit(object)
  model <- object$model
  inform_if_held(object)
  predictors <- model$layout$predictors
  names(predictors) <- vapply(predictors, `[[`, "", "name")
  is_scale <- !vapply(predictors, function(predictor) is.null(predictor$label), NA)
  # The scales of a state join the table of its mean.
  joined <- function(parts, join) {
    lapply(split(parts, cumsum(!is_scale)), join) |> setNames(names(predictors)[!is_scale])
  }
  effects <- wald_effects(object, per, level, type)
  smooths <- smooth_table(object, type)
  shared <- shared_summary(object, per, level, type, smooths)
  type <- covariance_type(object, type)
  table <- lapply(setNames(nm = names(predictors)[!is_scale]), function(name) {
    rows <- effects[effects$transition == name, ]
    structure(
      unname(as.matrix(rows[c("estimate", "error", "z", "p")])),
      dimnames = list(rows$name, c("Estimate", "Std. Error", "z value", "Pr(>|z|)"))
    )
  })
  marks <- joined(lapply(predictors, term_marks, object), function(parts) {
    do.call(Map, c(c, unname(parts)))
  })
  predictors <- predictors[!is_scale]
  stretches <- prior_led_periods(object)
  smooth_tables <- lapply(predictors, smooth_rows, model, smooths)
  structure(
    class = "summary.splinemsm",
    c(
      list(
        table = table,
        tableN = smooth_tables,
        ratios = hazard_ratios(effects, model),
        level = level,
        steps = split(effects$step, factor(effects$transition, names(table))),
        marks = marks,
        elsewhere = lapply(predictors, printed_as_shared, model, grouped_columns(model)),
        titles = vapply(predictors, predictor_title, "", model),
        notes = lapply(names(predictors), describe_stretches, stretches, model),
        heading = c(describe_model(object), describe_errors(object, type)),
        footing = describe_fit(object),
        trouble = trouble(object),
        visits = if (has_visits(model)) visit_summary(object, type),
        latent = if (has_latent(model)) latent_summary(object, type),
        errors = if (has_errors(model)) average_errors(object)
      ),
      shared,
      unclass(object)[c("logLik", "t.edf", "n", "N", "converged", "weak")],
      list(on.prior = as.character(object$on.prior), prior.stretches = stretches),
      numbered_tables(table, "tableP"),
      numbered_tables(smooth_tables, "tableNP")
    )
  )
}

describe_errors <- function(object, type) {
  model <- object$model
  clusters <- if (!is.null(model$columns$cluster)) {
    paste0(", for ", counted(model$totals$clusters, "cluster"), " of ", model$columns$cluster)
  }
  c(
    if (is_sandwich(object, type)) paste0("Standard errors are sandwich ones", clusters, "."),
    if (type == "corrected") {
      chosen <- if (has_borrowing(model)) "how much to borrow" else "the smoothing parameters"
      paste0("Standard errors allow for the choice of ", chosen, ".")
    }
  )
}

describe_stretches <- function(transition, stretches, model) {
  rows <- stretches[stretches$transition == transition, ]
  when <- function(times, clock) {
    if (clock != model$columns$time) {
      return(format(times, digits = 2))
    }
    # To about a hundredth of the time that the data span.
    format(from_time(round(times, 2 - round(log10(time_span(model)))), model$clock))
  }
  spans <- Map(rows$clock, rows$from, rows$to, f = function(clock, from, to) {
    ends <- c(when(from, clock), when(to, clock))
    paste("for", clock, if (ends[1] == ends[2]) "near" else paste("from", ends[1], "to"), ends[2])
  })
  if (length(spans) > 0) {
    paste0("This intensity rests mostly on the prior ", paste(spans, collapse = ", and "), ".")
  }
}

# flexmsm's names for the tables of the first transitions.
numbered_tables <- function(tables, prefix) setNames(tables, paste0(prefix, seq_along(tables)))

# As `with_effects()`, with each one's `z` and `p`.
wald_effects <- function(object, per, level, type) {
  effects <- with_effects(effect_columns(object$model, per), object, level, type)
  is_untested <- effects$index %in% boundary_coefficients(object$model)
  effects$z <- replace(effects$estimate / effects$error, is_untested, NA)
  effects$p <- wald_p(effects$z, object)
  effects
}

hazard_ratios <- function(effects, model) {
  is_ratio <- effects$transition %in% model$process$transitions$name & effects$name != "(Intercept)"
  ratios <- take_rows(effects, which(is_ratio))
  as_frame(c(
    setNames(
      ratios[c("transition", "name", "label", "step")],
      c("transition", "term", "label", "per")
    ),
    lapply(ratios[c("estimate", "lower", "upper")], exp),
    list(p.value = ratios$p)
  ))
}

# The parametric table `k` of a summary, with any hazard ratios before its tests.
with_ratios <- function(x, k) {
  table <- x$table[[k]]
  rows <- x$ratios[x$ratios$transition == names(x$table)[k], ]
  if (NROW(rows) == 0 || all(x$elsewhere[[k]]$parametric | !rownames(table) %in% rows$term)) {
    return(table)
  }
  ratios <- as.matrix(rows[match(rownames(table), rows$term), c("estimate", "lower", "upper")])
  colnames(ratios) <- c("HR", paste0(100 * tail_levels(x$level), "%"))
  cbind(table[, 1:2, drop = FALSE], signif(ratios, 3), table[, 3:4, drop = FALSE])
}

smooth_rows <- function(predictor, model, tests) {
  smooths <- model$blocks[[predictor$block]]$smooths
  if (length(smooths) == 0) {
    return(NULL)
  }
  firsts <- vapply(smooths, function(smooth) predictor$index[smooth$columns[1]], 1L)
  distinct <- vapply(model$layout$smooths, function(entry) entry$coefficients[1], 1L)
  table <- tests[match(firsts, distinct), , drop = FALSE]
  rownames(table) <- vapply(smooths, `[[`, "", "name")
  table
}

# What to print after the name of each row of a predictor's two tables.
term_marks <- function(predictor, object) {
  model <- object$model
  uses <- coefficient_uses(model$layout)
  firsts <- vapply(model$layout$smooths, function(entry) entry$coefficients[1], 1L)
  mark <- function(columns) {
    index <- predictor$index[columns]
    names <- model$layout$names[index]
    smooth <- match(index[1], firsts)
    fault <- c(
      if (smooth %in% object$faults$run_off) " [run off]",
      if (smooth %in% object$faults$coarse) " [too coarse]",
      if (any(names %in% object$weak)) " [weak]",
      if (mean(names %in% object$on.prior) > 0.5) " [prior]"
    )
    paste0(
      "",
      if (predictor$sign[columns[1]] < 0) {
        " [opposite]"
      } else if (uses[index[1]] > 1) {
        " [shared]"
      },
      fault[1]
    )
  }
  list(
    parametric = vapply(which(is_parametric(predictor, model$blocks)), mark, ""),
    smooth = vapply(model$blocks[[predictor$block]]$smooths, FUN.VALUE = "", function(smooth) {
      mark(smooth$columns)
    })
  )
}

predictor_title <- function(predictor, model) {
  if (predictor$submodel == "outcome") {
    state <- model$process$states[predictor$state]
    return(paste0("In state ", state, ": ", describe_outcome(predictor$outcome, model)))
  }
  if (predictor$submodel == "visit") {
    state <- sub("visit|", "", predictor$name, fixed = TRUE)
    return(paste0("Unplanned visits in state ", state, ": ", deparse1(predictor$formula)))
  }
  if (predictor$submodel == "membership") {
    whom <- if (predictor$name == "stayer") {
      "being a stayer"
    } else {
      sub("|", " = ", predictor$name, fixed = TRUE)
    }
    return(paste0("Log odds of ", whom, ": ", deparse1(predictor$formula)))
  }
  kinds <- c(intensity = "Transition ", error = "Misclassification ", initial = "First state ")
  name <- if (predictor$submodel == "intensity") {
    predictor$name
  } else {
    sub("^\\S+ ", "", predictor$name)
  }
  is_excess <- name %in%
    model$process$transitions$name[known_transitions(model$process)] &&
    predictor$submodel == "intensity"
  paste0(
    kinds[[predictor$submodel]],
    name,
    if (is_excess) ", excess",
    ": ",
    deparse1(predictor$formula)
  )
}

#' @rdname summary.splinemsm
#' @export
# nolint start: object_name_linter.
print.summary.splinemsm <- function(
  x,
  digits = max(3, getOption("digits") - 3),
  signif.stars = getOption("show.signif.stars"),
  ...
) {
  # nolint end
  show <- function(table, marks, elsewhere, ...) {
    if (NROW(table) == sum(elsewhere)) {
      return(invisible())
    }
    rownames(table) <- paste0(rownames(table), marks)
    # Such a test would be of the prior, and not of the data.
    table[grepl("[prior]", marks, fixed = TRUE), ncol(table) - 1:0] <- NA
    stats::printCoefmat(
      table[!seq_len(nrow(table)) %in% which(as.logical(elsewhere)), , drop = FALSE],
      digits = digits,
      signif.stars = signif.stars,
      signif.legend = FALSE,
      has.Pvalue = TRUE,
      ...
    )
  }
  writeLines(x$heading)
  for (k in seq_along(x$table)) {
    cat("\n", x$titles[k], "\n", sep = "")
    table <- with_ratios(x, k)
    marks <- paste0(step_note(x$steps[[k]]), x$marks[[k]]$parametric)
    show(
      table,
      marks,
      x$elsewhere[[k]]$parametric,
      cs.ind = 1:2,
      tst.ind = ncol(table) - 1,
      na.print = if (ncol(table) > 4 && !any(grepl("[weak]", marks, fixed = TRUE))) "" else "NA",
      ...
    )
    show(
      x$tableN[[k]],
      x$marks[[k]]$smooth,
      x$elsewhere[[k]]$smooth,
      cs.ind = 1:2,
      zap.ind = 1:3,
      ...
    )
    print_trouble(x$notes[[k]])
  }
  if (NROW(x$shared.smooths) > 0) {
    cat("\nSmooths that transitions share\n")
    show(x$shared.smooths, "", NULL, cs.ind = 1:2, zap.ind = 1:3, ...)
  }
  if (isTRUE(signif.stars)) {
    cat("---\nSignif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1\n")
  }
  print_shared(x, digits)
  if (!is.null(x$visits)) {
    print_visit_summary(x$visits, digits)
  }
  if (!is.null(x$latent)) {
    print_latent_summary(x$latent, digits)
  }
  if (!is.null(x$errors)) {
    cat("\nChance of each record, averaged over the rows:\n")
    print(round(x$errors, digits))
  }
  if (any(grepl("[prior]", unlist(x$marks), fixed = TRUE))) {
    cat("[prior]: the estimate rests mostly on the prior, so it has no test.\n")
  }
  writeLines(c("", x$footing))
  print_trouble(x$trouble)
  invisible(x)
}
