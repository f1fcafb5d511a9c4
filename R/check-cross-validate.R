#' Compare models on held-out subjects
#'
#' Divides the subjects into folds, or whole clusters if the fit has a `cluster`. The model is
#' refitted without each fold in turn, and gives the log-likelihood of the subjects left out. Each
#' refit starts from the fit and keeps its bases and prior, and chooses its smoothing
#' parameters again.
#'
#' The folds are a fixed shuffle of the subjects, so fits to the same data get the same ones, with
#' any `workers` or none. `anova()` compares such results, with a standard error from the
#' differences between subjects or clusters. The models need not be nested.
#'
#' If a refit fails, there is a warning, its subjects have `NA`, and so has the total. `anova()`
#' then uses the subjects that every model has.
#'
#' @param object A fit from [splinemsm()] or [fmsm()]. For `anova()`, a result.
#' @param folds Integer: the number of folds. Or a vector with the fold of each subject, in the
#'   order of their ids. Or a string: the column of the fit's data that has each subject's fold.
#' @param workers A cluster from [parallel::makeCluster()], or `NULL`.
#' @param x The result.
#' @param ... For `anova()`, more results. Must be empty for `print()`.
#' @return A list of class `"splinemsm_cv"`: the total `logLik` and its `std.error`; `subjects`, a
#'   data frame of each `id` with its `fold` and its `logLik` times its weight as given;
#'   `failed`, the number of refits that failed; and `failures`, their reasons.
#'
#'   `anova()` gives a data frame with each model's `logLik`, its `difference` from the first, and
#'   the `std.error` of that.
#' @seealso [validate_predictions()] for the calibration and discrimination of one prediction, and
#'   [bootstrap()].
#' @examples
#' constant <- splinemsm(years ~ dage, IDM_cav, PTNUM, state, death = TRUE,
#'                       transitions = c("1->2", "1->3", "2->3"))
#' trend <- update(constant, . ~ . + years)
#' anova(cross_validate(constant, folds = 5), cross_validate(trend, folds = 5))
#' @export
cross_validate <- function(object, folds = 10, workers = NULL) {
  object <- check_fit(object)
  history <- rows_of(object$model)
  units <- sampling_units(history)
  folds <- assign_folds(named_folds(folds, object, parent.frame()), units)
  local_progress("Refitting")
  matrices <- block_matrices(object$model)
  results <- map_refits(seq_len(max(folds)), held_out_values, workers, object, matrices, folds)
  failures <- refit_failures(results)
  results[as.integer(names(failures))] <- list(NA_real_)
  values <- numeric(length(folds))
  split(values, folds) <- results
  values <- values * given_weights(history)[is_first(history)]
  structure(
    list(
      logLik = sum(values),
      std.error = error_of_sum(values, units),
      subjects = as_frame(list(id = history$id, fold = folds, logLik = values)),
      failed = length(failures),
      failures = failures,
      fitted = object$logLik,
      units = units,
      formula = describe_formulas(object),
      data = data_summary(history)
    ),
    class = "splinemsm_cv"
  )
}

# The `folds`, or if they name a column of the fit's data, its value for each subject.
named_folds <- function(folds, object, caller) {
  if (!is_string(folds)) {
    return(folds)
  }
  data <- call_data(object, caller, folds)
  check_columns(folds, data, "argument", "for `folds`", "data")
  history <- entered_history(object$model$history)
  values <- plain_column(data[[folds]], folds)[history$row]
  first <- values[is_first(history)]
  if (!isTRUE(all(values == first[history$subject]))) {
    abort("argument", "Column `%s` must have one fold for each subject, on every row.", folds)
  }
  first
}

assign_folds <- function(folds, units) {
  if (length(folds) == 1) {
    if (check_count(folds, "folds", 2) > max(units)) {
      abort(
        "argument",
        "`folds` must be at most the number of subjects or clusters, %s.",
        max(units)
      )
    }
    local_portable_seed(1)
    return(sample(rep_len(seq_len(folds), max(units)))[units])
  }
  if (
    !is.atomic(folds) || length(folds) != length(units) || anyNA(folds) || length(unique(folds)) < 2
  ) {
    abort(
      "argument",
      "`folds` must be a number, or give two or more folds for the %s.",
      counted(length(units), "subject")
    )
  }
  as.integer(factor(folds))
}

# The log-likelihood of each subject in a `fold`, from a fit to the others.
held_out_values <- function(fold, object, matrices, folds) {
  history <- object$model$history
  held_out <- take_history(history, (folds == fold)[history$subject])
  subject_values(refit_without(fold, object, matrices, folds), held_out)
}

refit_without <- function(fold, object, matrices, folds) {
  history <- object$model$history
  is_kept <- folds != fold
  converged_refit(
    object,
    take_subjects(history, is_kept),
    which(is_kept[history$subject]),
    matrices
  )
}

error_of_sum <- function(values, units) {
  totals <- rowsum(values, units)
  sqrt(length(totals)) * stats::sd(totals)
}

# A few sums of a history, which are enough to tell whether two fits are to the same data.
data_summary <- function(history) {
  c(
    length(history$time),
    sum(history$time),
    sum(given_weights(history) * history$recorded),
    sum(history$measurements$values, na.rm = TRUE)
  )
}

describe_formulas <- function(fit) {
  sharing <- fit$settings$values[intersect(c("constraint", "borrow"), names(fit$settings$values))]
  sharing <- vapply(
    Filter(function(setting) length(setting) > 0 && !isFALSE(setting), sharing),
    deparse1,
    ""
  )
  parts <- c(
    unique(vapply(fit$short.formula, deparse1, "")),
    sprintf("%s = %s", names(sharing), sharing)
  )
  paste(parts, collapse = "; ")
}

#' @rdname cross_validate
#' @export
print.splinemsm_cv <- function(x, ...) {
  check_no_dots(...)
  cat(
    "Cross-validation in ",
    max(x$subjects$fold),
    " folds, of which ",
    x$failed,
    " failed\n\n",
    sep = ""
  )
  values <- lapply(list(x$fitted, x$logLik, x$std.error), sprintf, fmt = "%.2f")
  print_test_table(as_frame(setNames(values, c("logLik, fitted", "held out", "std.error"))))
  print_sentence(
    "A higher held-out log-likelihood is better: compare models with anova() of their results."
  )
  invisible(x)
}

#' @rdname cross_validate
#' @export
anova.splinemsm_cv <- function(object, ...) {
  results <- list(object, ...)
  if (length(results) < 2 || !all(vapply(results, inherits, NA, "splinemsm_cv"))) {
    abort("argument", "Give anova() two or more results of cross_validate().")
  }
  if (
    length(unique(lapply(results, function(result) list(result$data, result$subjects$fold)))) > 1
  ) {
    abort("argument", "The results are not for the same data and folds.")
  }
  values <- vapply(results, function(result) result$subjects$logLik, object$subjects$logLik)
  is_complete <- stats::complete.cases(values)
  gaps <- values[is_complete, -1, drop = FALSE] - values[is_complete, 1]
  table <- list(
    logLik = colSums(values[is_complete, , drop = FALSE]),
    difference = c(NA, colSums(gaps)),
    std.error = c(NA, apply(gaps, 2, error_of_sum, object$units[is_complete]))
  )
  heading <- c(
    paste0(
      "Held-out log-likelihoods of ",
      sum(is_complete),
      " of ",
      counted(length(is_complete), "subject"),
      "\n"
    ),
    paste0("Model ", seq_along(results), ": ", vapply(results, `[[`, "", "formula")),
    "\nA model predicts better than the first if its difference is above two standard errors."
  )
  structure(as_frame(lapply(table, unname)), heading = heading, class = c("anova", "data.frame"))
}
