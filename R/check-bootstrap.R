#' Bootstrap any statistic of a fit
#'
#' Refits the model to subjects drawn with replacement, or to whole clusters if it has a `cluster`.
#' Each refit starts from the fit and keeps its bases and prior, and chooses its smoothing
#' parameters again. [set.seed()] reproduces the results, which are the same with any `workers` or
#' none.
#'
#' A refit fails if it does not converge or `statistic` gives an error. Its row is then `NA`, the
#' intervals are from the others, and a warning counts the failures. Inside `statistic`, [update()]
#' refits the resample. broom has a `bootstrap()` too: if it is attached, write
#' `splinemsm::bootstrap()`.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param statistic A function that takes a fit and returns a numeric vector. Workers need
#'   [parallel::clusterExport()] for any global variables that it uses.
#' @param n Integer: the number of refits.
#' @param workers A cluster from [parallel::makeCluster()], or `NULL`.
#' @param level Number: the level of the percentile intervals.
#' @param x The result.
#' @param ... Must be empty.
#' @return A list of class `"splinemsm_bootstrap"`: `replicates`, a matrix with a row for each
#'   refit; `intervals`, a data frame of each `term` with its `estimate`, `std.error`, `lower` and
#'   `upper`; `failed`, the number of failures; and `failures`, their reasons.
#' @seealso [derive()] for an interval without refits, and [cross_validate()].
#' @examples
#' fit <- splinemsm(years ~ dage, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' alive <- function(fit) {
#'   predict(fit, data.frame(dage = 30), 5, from = 1, to = list(alive = 1:2), n.sim = 0)$estimate
#' }
#' splinemsm::bootstrap(fit, alive, n = 20)
#' @export
bootstrap <- function(object, statistic = coef, n = 200, workers = NULL, level = 0.95) {
  object <- check_fit(object)
  matrices <- block_matrices(object$model)
  n <- check_draws(n, "n", 2)
  levels <- tail_levels(check_fraction(level, "level"))
  estimate <- statistic_estimate(statistic, object)
  local_progress("Refitting")
  seeds <- sample.int(.Machine$integer.max, n)
  results <- map_refits(seeds, bootstrap_once, workers, object, matrices, statistic, estimate)
  failures <- refit_failures(results)
  results[as.integer(names(failures))] <- list(rep(NA_real_, length(estimate)))
  terms <- names(estimate)
  replicates <- matrix(unlist(results), n, byrow = TRUE, dimnames = list(NULL, terms))
  limits <- apply(replicates, 2, stats::quantile, levels, na.rm = TRUE, names = FALSE)
  intervals <- list(
    term = terms,
    estimate = as.numeric(estimate),
    std.error = unname(apply(replicates, 2, stats::sd, na.rm = TRUE)),
    lower = unname(limits[1, ]),
    upper = unname(limits[2, ])
  )
  structure(
    list(
      replicates = replicates,
      intervals = as_frame(intervals),
      failed = length(failures),
      failures = failures,
      level = level,
      units = if (is.null(c(object$model$columns$cluster, object$model$columns$group))) {
        "subjects"
      } else {
        "clusters"
      }
    ),
    class = "splinemsm_bootstrap"
  )
}

# One replicate of the nonparametric cluster bootstrap: resamples the independent units, and refits.
bootstrap_once <- function(seed, object, matrices, statistic, estimate) {
  local_portable_seed(seed)
  count <- max(sampling_units(object$model$history))
  sample <- resampled_history(object$model$history, sort(sample.int(count, replace = TRUE)))
  values <- statistic(converged_refit(object, sample$history, sample$rows, matrices))
  statistic_values(values, estimate)
}

#' @rdname bootstrap
#' @export
print.splinemsm_bootstrap <- function(x, ...) {
  check_no_dots(...)
  cat(
    "Bootstrap of ",
    x$units,
    ": ",
    nrow(x$replicates),
    " refits, of which ",
    x$failed,
    " failed\n\n",
    sep = ""
  )
  print_test_table(x$intervals)
  print_sentence(
    "Each interval holds the middle %s%% of the refits that did not fail.",
    100 * x$level
  )
  invisible(x)
}
