#' Test whether the time in a state matters
#'
#' A score test of the Markov assumption, for each transition and for all together. The alternative
#' is a Weibull stay: the log intensity gains a multiple of the logarithm of the time since the
#' state was entered. No such model is fitted. The test integrates over the unseen times of entry,
#' and allows for the estimated coefficients, smooths, weights and clusters.
#'
#' A transition cannot be tested if its state is never entered during the study, as the time in it
#' is then only the time since the first row. Subjects who start in a state that can be entered
#' count as having just entered it, which costs power but does not change the size of the test.
#' Differences between subjects that the model lacks look like an intensity that falls with the time
#' in the state, so a rejection in that direction may call for a covariate and not a duration.
#'
#' @param object A fit from [splinemsm()] or [fmsm()], without a `duration`.
#' @param workers For a fit whose rows stayed [on_workers()], the cluster that holds them.
#' @param x The result.
#' @param ... Passed to [print.data.frame()].
#' @return A data frame of class `"splinemsm_markov_test"`, with a row for each `transition` and a
#'   last for `"all"`. Its other columns are `statistic`, `df`, `p.value` and `direction`: whether
#'   the intensity `"rises"` or `"falls"` with the time in the state. A transition that cannot be
#'   tested has `NA`, and no degrees of freedom.
#' @seealso [fit_test()], and [duration].
#' @examples
#' fit <- splinemsm(years ~ years + dage, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' markov_test(fit)
#' @export
markov_test <- function(object, workers = NULL) {
  object <- check_fit(object)
  if (has_duration(object$model)) {
    abort(
      "argument",
      "This model has a `duration` already. Its terms are tested by summary() and anova()."
    )
  }
  shards <- local_check_shards(object, workers)
  warn_again(object)
  inform_if_held(object)
  local_progress("Testing")
  moves <- object$model$process$transitions
  entered <- moves$from %in% moves$to
  scores <- if (any(entered)) {
    over_fit(shards, object, take_duration_probe, unique(moves$from[entered]))
    probe_scores(object, shards, entered)
  }
  variances <- if (any(entered)) diag(scores$variance) else 0
  tested <- which(entered & variances > negligible[["variance"]] * object$control$unit^2)
  sets <- c(lapply(seq_along(entered), intersect, tested), list(tested))
  statistics <- vapply(sets, FUN.VALUE = c(0, 0), function(set) {
    if (length(set) == 0) {
      c(NA, 0)
    } else {
      score_statistic(scores$efficient[set], scores$variance[set, set])
    }
  })
  direction <- rep(NA_character_, length(sets))
  direction[tested] <- ifelse(scores$efficient[tested] > 0, "rises", "falls")
  structure(
    as_frame(list(
      transition = c(moves$name, "all"),
      statistic = statistics[1, ],
      df = statistics[2, ],
      p.value = stats::pchisq(statistics[1, ], statistics[2, ], lower.tail = FALSE),
      direction = direction
    )),
    untested = list(
      unentered = moves$name[!entered],
      unseen = without(moves$name[entered], moves$name[tested])
    ),
    class = c("splinemsm_markov_test", "data.frame")
  )
}

# The score statistic U' V^- U, with a generalised inverse of the `variance`, and its degrees of
# freedom.
score_statistic <- function(score, variance) {
  spectrum <- eigen(stats::cov2cor(as.matrix(variance)), symmetric = TRUE)
  kept <- spectrum$values > negligible[["half"]]
  z <- crossprod(spectrum$vectors[, kept, drop = FALSE], score / sqrt(diag(as.matrix(variance))))
  c(sum(z^2 / spectrum$values[kept]), sum(kept))
}

# The fraction of the span of time that is added to a duration before its logarithm is taken, so
# that a stay that was rounded to nothing cannot decide the test.
probe_shift <- 1e-3

# Gives a shard cohorts in these `states`, and the logarithm of their duration as a probe: a
# covariate whose score is computed at a coefficient of zero.
take_duration_probe <- function(shard, fit, states) {
  model <- fit$model
  history <- shard$history
  model$duration <- new_duration(".duration", states)
  history$spent <- numeric(length(history$time))
  model$totals$longest <- time_span(model)
  model$grid <- cohort_grid(list(rule = "auto", named = TRUE), model)
  model$grid$wide <- NULL
  model$grid$level <- probe_level(model, history, fit$coefficients)
  probe <- duration_probe(function(u) log(u / time_span(model) + probe_shift), time_span(model))
  shard$probed <- engine_model(new_problem(model, fit$control, history = history), probes = probe)
  NULL
}

markov_advice <- function(tests) {
  if (!any(tests$direction %in% "falls" & tests$p.value < advice_level)) {
    return("If the time in the state matters, give it a `duration`.")
  }
  paste(
    "An intensity seems to fall with the time in the state if subjects differ in ways that the",
    "model lacks, as the quickest leave first; or if states are misclassified. Try more",
    "covariates, a `latent` frailty or, for states seen at visits, `misclass`, before a",
    "`duration`."
  )
}

#' @rdname markov_test
#' @export
print.splinemsm_markov_test <- function(x, ...) {
  cat("Score tests of whether the time in the state matters\n\n")
  print_test_table(x, ...)
  untested <- attr(x, "untested")
  reasons <- c(
    unentered = "nobody enters that state during the study",
    unseen = "the data say nothing of it"
  )
  for (cause in names(Filter(length, untested))) {
    print_sentence("%s cannot be tested, as %s.", listing(untested[[cause]]), reasons[[cause]])
  }
  print_sentence("A small p-value says that the model is not Markov. %s", markov_advice(x))
  invisible(x)
}
