#' Test observed against expected moves
#'
#' Counts the moves of each transition in groups of time, of interval length and of `by`, and
#' compares them with the numbers that the fitted intensities lead one to expect.
#'
#' Moves between visits are not seen, so *observed* is their expected number given each subject's
#' whole history, and *expected* is the integral of the intensity over the time probably spent in
#' the state. If the model is right the two differ only by chance, whatever the scheme of
#' observation. The statistic is Pearson's. Its p-value is from the weighted sum of chi-squared
#' variables that it follows once the unseen moves, the estimated coefficients, the smooths and any
#' weights or clusters are allowed for.
#'
#' A death or other timed move cuts its interval short, so short intervals would show too many moves
#' even if the model were right. With such moves, or a [visit_process()], the groups are by the time
#' since the last row instead.
#'
#' Too many deaths long after a row usually mean that deaths were recorded for longer than
#' survival was: give survivors a last row, with the censoring code, at the time they were last
#' known alive. Too many moves in short intervals suggest informative visits, made because the
#' subject had moved.
#'
#' The test is of the moves: for the distribution of an `outcome`, see [plot.splinemsm()].
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param by A column of the fit's data, as a bare name, a string or a one-sided formula; a vector
#'   with a value for each of its rows; or `NULL`. It need not be in the model. Numbers with more
#'   than six values are cut into thirds.
#' @param workers For a fit whose rows stayed [on_workers()], the cluster that holds them. `by` must
#'   then name a column.
#' @param newdata A data frame of a second cohort's visits, with the columns that the model uses; or
#'   `NULL` for the fit's own data. `by` then refers to it. The model is not refitted, and the test
#'   allows for the error of its estimate, so it asks whether both cohorts follow this one model.
#'   They must have no subject or cluster in common.
#' @param x The result.
#' @param ... Graphical arguments for `plot()`. Must be empty for `print()`.
#' @return A list of class `"splinemsm_fit_test"`:
#' \describe{
#'   \item{`table`}{A data frame with a row for each `transition`, `grouping` and `group`: the moves
#'     `observed` and `expected`, and `z`, their difference over its standard error.}
#'   \item{`statistic`, `p.value`}{For the whole table.}
#'   \item{`tests`}{A data frame of the same for each `grouping` alone.}
#' }
#' The plot shows each ratio of observed to expected, over the range that chance would give 19 times
#' in 20.
#' @seealso [markov_test()], [prevalence()]
#' @examples
#' constant <- splinemsm(years ~ 1, IDM_cav, PTNUM, state, death = TRUE,
#'                       transitions = c("1->2", "1->3", "2->3"))
#' test <- fit_test(constant, by = dage)
#' test
#' plot(test)
#' @export
fit_test <- function(object, by = NULL, workers = NULL, newdata = NULL) {
  object <- check_fit(object)
  shards <- local_check_shards(object, workers, newdata)
  groups <- read_groups(object, shards, substitute(by), by, parent.frame())
  warn_again(object)
  inform_if_held(object)
  local_progress("Testing")
  if (!is.null(newdata)) {
    warn_if_outside(shards$local$history$time, object$model)
    estimate_root <- working_covariance_root(object, "corrected")
    object$model <- with_cohort_totals(object$model, shards$local$history)
  }
  model <- object$model
  labels <- over_fit(shards, object, take_cell_probes, cell_cuts(model, shards), groups$name)[[1]]
  sizes <- lengths(labels)
  scores <- if (is.null(newdata)) {
    probe_scores(object, shards)
  } else {
    external_probe_scores(object, shards, estimate_root)
  }
  expected <- add_up(over_fit(shards, object, expected_moves))
  names <- model$process$transitions$name
  errors <- sqrt(diag(scores$variance))
  table <- data.frame(
    transition = factor(rep(names, each = sum(sizes)), names),
    grouping = factor(rep(names(sizes), sizes), names(sizes)),
    group = unlist(labels, use.names = FALSE),
    observed = pmax(expected + scores$score, 0),
    expected = expected,
    z = ifelse(
      errors > negligible[["variance"]] * object$control$unit,
      scores$efficient / errors,
      NA
    )
  )
  # A cell in which less than one move is expected must not decide the test.
  scales <- 1 / sqrt(pmax(expected, object$control$unit))
  test <- function(cells) {
    pearson_test(scores$efficient[cells], scores$variance[cells, cells], scales[cells])
  }
  tests <- vapply(split(seq_along(scales), table$grouping), test, c(0, 0))
  whole <- test(seq_along(scales))
  structure(
    list(
      table = table,
      statistic = whole[1],
      p.value = whole[2],
      tests = as_frame(list(
        grouping = names(sizes),
        statistic = unname(tests[1, ]),
        p.value = unname(tests[2, ])
      )),
      errors = errors
    ),
    class = "splinemsm_fit_test"
  )
}

# A Pearson-type statistic, and its p-value from a weighted sum of chi-squared variables. That is NA
# if the model leaves the cells no freedom.
pearson_test <- function(score, variance, scales) {
  statistic <- sum((score * scales)^2)
  weights <- eigen(variance * outer(scales, scales), symmetric = TRUE, only.values = TRUE)$values
  is_free <- weights[1] > negligible[["variance"]]
  c(statistic, if (is_free) weighted_chisq_tail(statistic, notable_weights(weights)) else NA)
}

# Gives a shard an indicator of each cell as a probe, and returns the labels of the cells. A probe
# is a covariate that the model lacks, whose score is computed at a coefficient of zero.
take_cell_probes <- function(shard, fit, cuts, by) {
  model <- fit$model
  grouped <- grouped_history(shard$history, model, cuts)
  grouped$factors[by] <- list(shard$groups[grouped$source])
  factors <- grouped$factors[c(TRUE, vapply(grouped$factors[-1], nlevels, 1L) > 1)]
  indicators <- lapply(factors, function(grouping) {
    diag(nlevels(grouping))[grouping, , drop = FALSE]
  })
  # Every cut adds cohorts, and a score needs less accuracy than the fit did.
  model$grid <- at_most_level(model$grid, probe_level(model, shard$history, fit$coefficients) + 1L)
  problem <- new_problem(model, fit$control, history = grouped$history)
  shard$probed <- engine_model(problem, probes = row_probes(do.call(cbind, indicators)))
  lapply(factors, levels)
}

# The least distance from a cut to a row, as a fraction of the span of time. A closer cut would only
# make an empty interval.
cut_margin <- 1e-8

# Where the `periods` divide the moves, and the `lags` since the last row divide the time at risk
# into thirds. If no move is timed, the `lengths` divide the intervals into thirds instead.
cell_cuts <- function(model, shards) {
  intervals <- pooled_values(shards, pick_rows, "elapsed", is_later)
  cuts <- list(periods = period_cuts(model, pooled_moves(shards)))
  if (
    model$totals$exact ||
      has_visits(model) ||
      any(model$totals$pairs$count[, model$process$death] > 0)
  ) {
    return(c(cuts, list(lags = lag_cuts(intervals$values, intervals$weights))))
  }
  thirds <- stats::quantile(intervals$values, 1:2 / 3, type = 1, names = FALSE)
  c(cuts, list(lengths = distinct_cuts(thirds + cut_margin * time_span(model), intervals$values)))
}

# The `history` with a row wherever a subject passes one of the `cuts`, the `source` of each row,
# and the `factors` that give the groups of the interval from it.
grouped_history <- function(history, model, cuts) {
  left <- which(!is_last(history))
  times <- cbind(
    matrix(cuts$periods, length(left), length(cuts$periods), byrow = TRUE),
    outer(history$time[left], cuts$lags, `+`)
  )
  margin <- cut_margin * time_span(model)
  inside <- times > history$time[left] + margin & times < history$time[left + 1] - margin
  wanted <- list(subject = history$subject[left][row(times)[inside]], time = times[inside])
  added <- add_unobserved(history, wanted, length(model$process$states))
  source <- cumsum(!seq_along(added$history$time) %in% added$rows)
  middles <- added$history$time + time_to_next(added$history) / 2
  show <- if (model$clock$class %in% c("Date", "POSIXct")) {
    function(cuts) format(from_time(round(cuts), model$clock))
  }
  factors <- setNames(list(cut_at(middles, cuts$periods, show)), model$columns$time)
  factors[["time since last row"]] <- cut_at(middles - history$time[source], cuts$lags)
  factors[["interval length"]] <- cut_at(time_to_next(history)[source], cuts$lengths)
  list(history = added$history, source = source, factors = factors)
}

distinct_cuts <- function(cuts, values) unique(cuts[cuts > min(values) & cuts < max(values)])

# The number of periods in the test: one for every `moves` moves of each transition, but between the
# `least` and the `most`.
period_rule <- list(moves = 20, least = 3, most = 6)

period_cuts <- function(model, moves) {
  count <- moves$count %/% (period_rule$moves * length(model$process$transitions$from))
  count <- min(max(count, period_rule$least), period_rule$most)
  cuts <- vapply(
    seq_len(count - 1) / count,
    weighted_quantile,
    1,
    values = moves$end,
    weights = moves$weight
  )
  distinct_cuts(cuts, model$totals$times)
}

# Times since the last row that divide the time at risk into thirds.
lag_cuts <- function(lengths, weights) {
  sorted <- order(lengths)
  lengths <- c(0, lengths[sorted])
  at_risk <- c(0, cumsum(diff(lengths) * rev(cumsum(rev(weights[sorted])))))
  stats::approx(at_risk, lengths, max(at_risk) * 1:2 / 3, ties = "ordered")$y
}

#' @rdname fit_test
#' @export
print.splinemsm_fit_test <- function(x, ...) {
  check_no_dots(...)
  cat("Observed against expected moves\n\n")
  print_test_table(rbind(x$tests, list("all", x$statistic, x$p.value)))
  cat("Largest differences:\n")
  print_test_table(take_rows(x$table, head(order(-abs(x$table$z)), 3)))
  print_sentence("A small p-value says that the intensities miss a pattern: plot() shows where.")
  is_lag <- x$tests$grouping %in% c("time since last row", "interval length")
  if (any(x$tests$p.value[is_lag] < advice_level, na.rm = TRUE)) {
    print_sentence(paste(
      "The moves depend on the time since the last row. That can mean that visits come sooner when",
      "subjects fall ill, which biases the fit; that states are misclassified; that subjects",
      "differ in ways that the model lacks; or that the time in a state matters."
    ))
  }
  invisible(x)
}

#' @rdname fit_test
#' @export
plot.splinemsm_fit_test <- function(x, ...) {
  draw_move_ratios(x$table, x$errors, list(...))
  invisible(x$table)
}
