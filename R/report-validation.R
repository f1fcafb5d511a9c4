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
    cat("\n")
    print_sentence(
      "%s: %s, of whose outcomes %s are known. Information: %s%%.",
      horizon_titles(about)[k],
      counted(samples$n[k], "subject"),
      format(samples$known[k], big.mark = ","),
      round(100 * samples$information[k])
    )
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
  if (any(samples$information < least_information)) {
    print_sentence("With so little information, the results rest on a model of what was not seen.")
  }
  invisible(x)
}

print_validation_heading <- function(about) {
  start <- if (is.null(about$landmark)) {
    "each subject's first row"
  } else {
    paste("each history up to", time_titles(about$landmark, about))
  }
  source <- if (is.null(about$folds)) "new data" else paste0(about$folds, "-fold cross-validation")
  print_sentence(
    "Validation of the risk of %s, from %s, by %s",
    outcome_title(about),
    start,
    source
  )
}

# The measures in which models are compared.
compared_measures <- c("brier", "scaled_brier", "auc")

#' @rdname validate_predictions
#' @export
anova.splinemsm_validation <- function(object, ...) {
  results <- list(object, ...)
  check_same_validation(results)
  about <- attr(object, "about")
  columns <- match(compared_measures, validation_measures$name)
  pairs <- expand.grid(horizon = seq_along(about$horizons), model = seq_along(results)[-1])
  tables <- Map(pairs$horizon, pairs$model, f = function(k, model) {
    first <- about$paired[[k]]
    other <- attr(results[[model]], "about")$paired[[k]]
    difference <- unname(other$estimate - first$estimate)[columns]
    error <- sqrt(unit_variance(other$influence - first$influence))[columns]
    reach <- stats::qt(tail_levels(about$level)[2], first$df) * error
    data.frame(
      model = model,
      horizon = about$horizons[k],
      measure = compared_measures,
      difference = difference,
      lower = difference - reach,
      upper = difference + reach,
      p.value = ifelse(difference == 0, 1, 2 * stats::pt(-abs(difference) / error, first$df))
    )
  })
  about$paired <- NULL
  about$formula <- vapply(results, function(result) attr(result, "about")$formula, "")
  structure(do.call(rbind, tables), about = about, class = c("splinemsm_comparison", "data.frame"))
}

check_same_validation <- function(results) {
  is_result <- function(x) inherits(x, "splinemsm_validation") && !is.null(attr(x, "about"))
  if (length(results) < 2 || !all(vapply(results, is_result, NA))) {
    abort("argument", "Give anova() two or more results of validate_predictions().")
  }
  aspects <- lapply(results, function(result) {
    about <- attr(result, "about")
    list(
      "outcome" = about[c("outcome", "type")],
      "horizon or landmark" = about[c("horizons", "landmark", "since_entry")],
      "`level`" = about$level,
      "data" = list(plain_text(about$ids), about$exits, is.null(about$folds)),
      "subjects who are scored" = plain_text(attr(result, "subjects")$id),
      "weights or clusters" = list(
        proportions(attr(result, "subjects")$weight),
        about$paired[[1]]$units
      )
    )
  })
  for (name in names(aspects[[1]])) {
    is_same <- vapply(
      aspects,
      function(own) isTRUE(all.equal(own[[name]], aspects[[1]][[name]])),
      NA
    )
    if (!all(is_same)) {
      abort("argument", "The results cannot be compared, as they differ in the %s.", name)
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
  table[limits] <- lapply(table[limits], sprintf, fmt = "%.4f")
  print_test_table(table)
  print_sentence(
    "Differences are from model 1. A lower Brier score is better, and a higher scaled one or AUC."
  )
  invisible(x)
}
