# Prints and compares the results of validate_predictions().

#' @rdname validate_predictions
#' @export
print.splinemsm_validation <- function(x, ...) {
  check_no_dots(...)
  about <- attr(x, "about")
  if (
    is.null(about) || !identical(x$measure, rep(validation_measures$name, length(about$horizons)))
  ) {
    print(as.data.frame(x))
    return(invisible(x))
  }
  print_validation_heading(about)
  samples <- attr(x, "samples")
  for (k in seq_along(about$horizons)) {
    rows <- take_rows(x, which(x$horizon == about$horizons[k]))
    cat(sprintf(
      "\n%s: %s\nCases: %.0f seen and %.0f inferred. Information: %s%%\n",
      horizon_titles(about)[k],
      counted(samples$n[k], "subject"),
      samples$seen[k],
      samples$cases[k] - samples$seen[k],
      round(100 * samples$information[k])
    ))
    shown <- lapply(rows[c("estimate", "lower", "upper")], sprintf, fmt = "%.3f")
    print(data.frame(shown, row.names = paste0("  ", validation_measures$label)))
  }
  cat("\n")
  print_sentence(
    c(
      "Limits are of %s%% intervals. Well calibrated risks have a ratio and a slope of 1: a lower ",
      "slope says that they are too extreme. A lower Brier score is better, and a higher AUC."
    ),
    100 * about$level
  )
  if (any(samples$sparse)) {
    print_sentence(
      "The results may rest on a model, as too little was seen for the data to decide."
    )
  }
  invisible(x)
}

print_validation_heading <- function(about) {
  start <- if (is.null(about$landmark)) {
    "each subject's first row"
  } else {
    paste("each history up to", time_titles(about$landmark, about))
  }
  title <- if (!is.null(about$folds)) {
    paste("Cross-validation in", about$folds, "folds")
  } else if (isTRUE(about$shared > 0)) {
    paste("Validation on data with", counted(about$shared, "subject"), "used in the fit")
  } else {
    "Validation on new data"
  }
  writeLines(c(title, paste("Risk of", outcome_title(about)), paste("Predicted from", start)))
}

# The measures in which models are compared.
compared_measures <- c("brier", "scaled_brier", "auc")

#' @rdname validate_predictions
#' @export
anova.splinemsm_validation <- function(object, ...) {
  results <- list(object, ...)
  check_same_validation(results)
  about <- attr(object, "about")
  predictions <- lapply(results, function(result) attr(result, "about")$predictions)
  local_progress("Comparing")
  pairs <- expand.grid(k = seq_along(about$horizons), model = seq_along(results)[-1])
  tables <- Map(pairs$k, pairs$model, f = function(k, model) {
    gaps <- measure_differences(predictions[[1]], predictions[[model]], k, about$level)
    data.frame(model = model, horizon = about$horizons[k], measure = compared_measures, gaps)
  })
  about$predictions <- NULL
  about$formula <- vapply(
    predictions,
    function(prediction) describe_formulas(prediction$object),
    ""
  )
  structure(do.call(rbind, tables), about = about, class = c("splinemsm_comparison", "data.frame"))
}

# How the measures of some `other` predictions differ from those of the `first`, at horizon `k`.
measure_differences <- function(first, other, k, level) {
  # The outcomes are inferred with the structure of the richer model.
  outcomes <- if (other$object$t.edf > first$object$t.edf) {
    inferred_outcomes(other, k, first)
  } else {
    inferred_outcomes(first, k, other)
  }
  measures <- lapply(list(first, other), function(prediction) {
    all <- score_measures(prediction$risks[outcomes$is_scored, k], outcomes$chance, outcomes$weight)
    wanted <- match(compared_measures, validation_measures$name)
    new_measure(all$estimate[wanted], all$influence[, wanted], all$by_outcome[, wanted])
  })
  gaps <- Map(`-`, measures[[2]], measures[[1]])
  intervals <- new_intervals(outcomes$fit, level)
  limits <- measure_limits(gaps, outcomes, intervals)
  statistic <- ifelse(limits$estimate == 0, 0, limits$estimate / measure_errors(gaps, outcomes))
  c(
    setNames(limits, c("difference", "lower", "upper")),
    list(p.value = 2 * stats::pt(-abs(statistic), intervals$df))
  )
}

check_same_validation <- function(results) {
  is_result <- function(x) inherits(x, "splinemsm_validation") && !is.null(attr(x, "about"))
  if (length(results) < 2 || !all(vapply(results, is_result, NA))) {
    abort("argument", "Give anova() two or more results of validate_predictions().")
  }
  aspects <- lapply(results, function(result) {
    about <- attr(result, "about")
    history <- about$predictions$history
    folds <- about$predictions$folds
    list(
      "outcome" = about[c("outcome", "type")],
      "horizon or landmark" = about[c("horizons", "landmark", "since_entry")],
      "`level`" = about$level,
      "use of `newdata`" = is.null(about$folds),
      "data" = list(plain_text(history$id), history$time[is_entry(history) | is_last(history)]),
      "subjects who are scored" = is.na(about$predictions$risks),
      "weights" = proportions(history$weight[is_first(history)]),
      "clusters" = sampling_units(history),
      "`folds`" = match(folds, unique(folds))
    )
  })
  for (name in names(aspects[[1]])) {
    is_same <- vapply(
      aspects,
      function(aspect) isTRUE(all.equal(aspect[[name]], aspects[[1]][[name]])),
      NA
    )
    if (!all(is_same)) {
      hint <- if (name %in% c("data", "subjects who are scored")) {
        " If covariates are missing, use only the complete cases of all the models."
      }
      abort("argument", "The results cannot be compared, as they differ in the %s.%s", name, hint)
    }
  }
}

#' @export
print.splinemsm_comparison <- function(x, ...) {
  check_no_dots(...)
  about <- attr(x, "about")
  if (!is.null(about)) {
    print_validation_heading(about)
    writeLines(c("", paste0("Model ", seq_along(about$formula), ": ", about$formula), ""))
  }
  table <- as.data.frame(x)
  limits <- intersect(c("difference", "lower", "upper"), names(table))
  table[limits] <- lapply(table[limits], function(values) {
    format(sprintf("%.4f", values), justify = "right")
  })
  print_test_table(table)
  print_sentence(
    "Differences are from model 1. A lower Brier score is better, and a higher scaled one or AUC."
  )
  invisible(x)
}
