#' Observed against expected prevalence
#'
#' Checks a fit by comparing the share of subjects in each state with the share that the model
#' expects, given each subject's first state and their covariates as recorded on every row.
#'
#' Both shares are for the same subjects, so that they agree when the model is right:
#'
#' * **Late entry.** A subject counts from their first row.
#' * **Drop-out.** A living subject counts until their last row. One who has been absorbed counts
#'   by the chance that they would still have been followed, from the Kaplan-Meier estimate of
#'   the length of follow-up. This assumes that it does not depend on covariates or entry time.
#' * **Between visits.** A state recorded at that very time is used as it is. Otherwise the
#'   subject is divided among the states by their probabilities given the subject's whole history.
#'   Carrying the last state forward would show each move late, and make a right model look wrong.
#'
#' So an observed share may rest on the model. It is marked where more than half of it is imputed:
#' by a star in print, and by an open circle in the plot. Close to visits that does little harm.
#' Where nobody was seen for long, the share and its limits are no evidence of fit.
#'
#' A covariate that changes takes its later values, in the expected shares and survival alike. So
#' these are not forecasts from the first row: for those see [validate_predictions()].
#'
#' Time runs by the fit's `grid` rule. With misclassification, both shares are of recorded states.
#'
#' Where every absorption is timed exactly, survival since the first row is compared too: the
#' Kaplan-Meier estimate against the average that the model expects. Agreement does not show that a
#' model is right, as the shares hardly depend on the Markov assumption: see [markov_test()] and
#' [fit_test()].
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param times A vector of times, numeric or of the class used in the fit. By default 21, which are
#'   closer where more moves are seen and fall on any common visits, over the span in which enough
#'   subjects are followed.
#' @param level Number: the level of the intervals.
#' @param by Groups, as for [fit_test()], or `NULL`. Each subject is in that of their first row.
#' @param workers For a fit whose rows stayed [on_workers()], the cluster that holds them. Each
#'   worker is then a stratum, with Kaplan-Meier curves of its own.
#' @param newdata A data frame of a second cohort's visits, with the columns that the model uses; or
#'   `NULL` for the fit's own data. The model is not refitted.
#' @param x The result.
#' @param ... Passed to [print.data.frame()].
#' @return A data frame of class `"splinemsm_prevalence"`, with a [plot
#'   method][plot.splinemsm_prediction]. Its columns are `time`; `state`; `n`, the number of
#'   subjects who count; the shares `observed` and `expected`; `lower` and `upper`, a Wilson
#'   interval for the observed share, as a rough guide; `imputed`, the part of that share that
#'   comes from subjects whose records leave their state in doubt; and with `by`, the `group`.
#'   Shares are `NA` where nobody counts.
#'
#'   Its attribute `"survival"` is `NULL`, or a data frame of the `time` since the first row,
#'   `kaplan.meier` with Greenwood's `lower` and `upper`, `expected` and any `group`.
#' @examples
#' fit <- splinemsm(years ~ 1, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' prevalence(fit, times = c(5, 10))
#' plot(prevalence(fit, by = pdiag))
#' @export
prevalence <- function(
  object,
  times = NULL,
  level = 0.95,
  by = NULL,
  workers = NULL,
  newdata = NULL
) {
  object <- check_fit(object)
  shards <- local_check_shards(object, workers, newdata)
  groups <- read_groups(object, shards, substitute(by), by, parent.frame())
  local_progress("Working")
  times <- sort(unique(read_times(times %||% prevalence_times(shards), object$model, "`times`")))
  z <- stats::qnorm(tail_levels(check_fraction(level, "level"))[2])
  warn_if_outside(times, object$model)
  if (!is.null(newdata)) {
    object$model <- with_cohort_totals(object$model, shards$local$history)
  }
  model <- object$model
  origin <- if (model$totals$at_origin == 1) model$totals$origin
  waits <- survival_waits(model, shards, times, origin)
  sums <- add_up(over_fit(shards, object, prevalence_sums, times, waits, origin))
  if (all(sums$states$n == 0)) {
    abort("newdata", "No subject is being followed at any of `times`.")
  }
  # A table whose rows run through the groups, with only those in which anyone enters.
  by_group <- function(columns) {
    group <- rep(seq_along(sums$entered), each = length(columns[[1]]) / length(sums$entered))
    columns$group <- if (!is.null(groups)) factor(groups$levels, groups$levels)[group]
    take_rows(columns, which(sums$entered[group] > 0))
  }
  structure(
    by_group(prevalence_columns(model, sums$states, times, z)),
    survival = if (length(waits) > 0) by_group(survival_columns(sums$survival, waits, z)),
    about = list(time = model$columns$time, by = groups$name, origin = origin),
    class = c("splinemsm_prevalence", "data.frame")
  )
}

# The default times of prevalence() span the period in which the number followed is at least this
# `share` of its peak, and at `least` this number of subjects. Their `count` is enough to draw a
# curve.
default_times <- list(share = 1 / 20, least = 10, count = 21)

# The default times. They are evenly spaced on a scale that gives equal weight to elapsed time and
# to the number of moves made. A scheduled visit, at which more than one step's share of the moves
# are seen, takes the place of the time nearest to it.
prevalence_times <- function(shards) {
  entries <- pooled_values(shards, pick_rows, "time", is_entry, FALSE)
  exits <- pooled_values(shards, pick_rows, "time", is_last, FALSE)
  lattice <- sort(unique(c(entries$values, exits$values)))
  passed <- function(times, ...) findInterval(lattice, sort(times$values), ...) * times$weights[1]
  followed <- passed(entries) - passed(exits, left.open = TRUE)
  enough <- min(max(max(followed) * default_times$share, default_times$least), max(followed) / 2)
  ends <- range(lattice[followed >= enough])
  moves <- sort(pooled_moves(shards)$end)
  lattice <- sort(unique(c(ends, moves[moves > ends[1] & moves < ends[2]])))
  if (length(lattice) == 1) {
    return(lattice)
  }
  made <- findInterval(lattice, moves) - findInterval(ends[1], moves)
  mixture <- (lattice - ends[1]) / diff(ends) + made / max(made, 1)
  wanted <- seq(0, max(mixture), length.out = default_times$count)
  times <- stats::approx(mixture, lattice, wanted, ties = "ordered")$y
  is_scheduled <- diff(c(0, made)) > max(max(made) / (default_times$count - 1), 1)
  for (time in lattice[is_scheduled]) {
    times[which.min(abs(times - time))] <- time
  }
  times
}

# The columns of a prevalence, with Wilson score intervals, from `sums` that have a row for each
# time in each group, and a column for each state.
prevalence_columns <- function(model, sums, times, z) {
  states <- model$process$states
  sums <- lapply(sums, function(values) c(t(matrix(values, NROW(values), length(states)))))
  share <- function(values) ifelse(sums$n > 0, values / sums$n, NA)
  observed <- share(sums$observed)
  columns <- list(
    time = from_time(rep_len(rep(times, each = length(states)), length(observed)), model$clock),
    state = factor(rep_len(states, length(observed)), states),
    n = sums$n,
    observed = observed,
    expected = share(sums$expected)
  )
  limits <- wilson_interval(observed, sums$n / share(sums$squares), z)
  c(columns, limits, list(imputed = ifelse(observed > 0, sums$imputed / sums$observed, 0)))
}

#' @rdname prevalence
#' @export
print.splinemsm_prevalence <- function(x, ...) {
  keys <- intersect(c("group", "time"), names(x))
  count <- nlevels(x$state)
  is_whole <- all(c("time", "n", "observed", "expected") %in% names(x)) &&
    nrow(x) > 0 &&
    identical(as.integer(x$state), rep(seq_len(count), nrow(x) / count))
  if (!is_whole) {
    return(NextMethod())
  }
  pairs <- function(observed, expected) sprintf("%.1f (%.1f)", 100 * observed, 100 * expected)
  is_marked <- is_imputed(x)
  cells <- paste0(pairs(x$observed, x$expected), if (any(is_marked)) ifelse(is_marked, "*", " "))
  shares <- split(replace(cells, is.na(x$observed), ""), x$state)
  rows <- which(as.integer(x$state) == 1)
  table <- c(
    take_rows(.subset(x, keys), rows),
    list(n = round(x$n[rows])),
    setNames(shares, state_titles(names(shares)))
  )
  survival <- attr(x, "survival")
  if (!is.null(attr(x, "about")$origin) && NROW(survival) == length(rows)) {
    table$`Kaplan-Meier` <- pairs(survival$kaplan.meier, survival$expected)
  }
  cat("Percent observed (expected)\n\n")
  print_test_table(as_frame(table), ...)
  if (any(is_marked)) {
    print_sentence(c(
      "* Mostly imputed by the model, and not seen. Such a share leans towards the expected one, ",
      "the more so the further it is from any visit."
    ))
  }
  print_sentence("A lasting gap between observed and expected says that the model misses a trend.")
  invisible(x)
}

wilson_interval <- function(share, n, z) {
  centre <- (share + z^2 / (2 * n)) / (1 + z^2 / n)
  half <- z * sqrt(pmax(share * (1 - share), 0) / n + z^2 / (4 * n^2)) / (1 + z^2 / n)
  list(lower = ifelse(share == 0, 0, centre - half), upper = pmin(centre + half, 1))
}
