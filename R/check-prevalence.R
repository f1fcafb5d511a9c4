#' Observed against expected prevalence
#'
#' Checks a fit by comparing the share of subjects in each state with the share that the model
#' expects, given only each subject's first row and covariates.
#'
#' Both shares are for the same subjects, so that they agree when the model is right:
#'
#' * **Late entry.** A subject counts from their first row.
#' * **Drop-out.** A living subject counts until their last row. One who has been absorbed counts
#'   by the chance that they would still have been followed, from the Kaplan-Meier estimate of
#'   the length of follow-up. This assumes that it does not depend on covariates or entry time.
#' * **Between visits.** A state recorded at that very time is used as it is. Otherwise the
#'   subject is divided among the states by their probabilities given the subject's whole history.
#'   Carrying the last state forward would lag, and fault even the right model.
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
#'   closer where more moves are seen, over the span in which enough subjects are followed.
#' @param level Number: the level of the intervals.
#' @param by Groups, as for [fit_test()], or `NULL`. Each subject is in that of their first row.
#' @param x The result.
#' @param ... Passed to [print.data.frame()].
#' @return A data frame of class `"splinemsm_prevalence"`, with a [plot
#'   method][plot.splinemsm_prediction]. Its columns are `time`; `state`; `n`, the number of
#'   subjects who count; the shares `observed` and `expected`; `lower` and `upper`, a Wilson
#'   interval for the observed share, as a rough guide; and with `by`, the `group`. Shares are `NA`
#'   where nobody counts.
#'
#'   Its attribute `"survival"` is `NULL`, or a data frame of the `time` since the first row,
#'   `kaplan.meier` with Greenwood's `lower` and `upper`, `expected` and any `group`.
#' @examples
#' fit <- splinemsm(years ~ 1, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' prevalence(fit, times = c(5, 10))
#' plot(prevalence(fit, by = pdiag))
#' @export
prevalence <- function(object, times = NULL, level = 0.95, by = NULL) {
  object <- check_fit(object)
  model <- object$model
  groups <- read_groups(object, substitute(by), by, parent.frame())
  local_progress("Working")
  times <- sort(unique(read_times(times %||% prevalence_times(model), model, "`times`")))
  z <- stats::qnorm(tail_levels(check_fraction(level, "level"))[2])
  check_limit(
    "steps",
    as.numeric(object$N) * length(times),
    "pairs of a subject and a time",
    "Ask for fewer times."
  )
  warn_if_outside(times, model)
  # Every time adds cohorts, and shares need no more than this level.
  object$model$grid$level <- if (has_duration(model)) min(model$grid$level, 2L)
  followed <- follow_up(model$history, model$process)
  followed$group <- (groups %||% factor(integer(object$n)))[followed$first]
  queries <- prevalence_queries(model, followed, times)
  waits <- survival_waits(model, followed, times)
  expected <- expected_states(object, Map(c, queries[names(waits)], waits))
  counted <- seq_along(queries$time)
  shares <- list(
    observed = observed_states(object, queries),
    expected = expected[counted, , drop = FALSE]
  )
  table <- prevalence_table(model, followed, queries, times, shares, z)
  survival <- survival_table(model, followed, expected[-counted, , drop = FALSE], waits, z)
  shown <- function(frame) if (is.null(groups)) frame[without(names(frame), "group")] else frame
  structure(
    shown(table),
    survival = shown(survival),
    about = list(
      time = model$columns$time,
      by = attr(groups, "name"),
      origin = common_entry(model$history)
    ),
    class = c("splinemsm_prevalence", "data.frame")
  )
}

# Half follow the clock and half the moves, while at least a twentieth of the most are followed.
prevalence_times <- function(model) {
  history <- model$history
  entries <- sort(history$time[is_first(history)])
  exits <- sort(history$time[is_last(history)])
  lattice <- sort(unique(c(entries, exits)))
  followed <- findInterval(lattice, entries) - findInterval(lattice, exits, left.open = TRUE)
  ends <- range(lattice[followed >= min(max(max(followed) / 20, 10), max(followed) / 2)])
  moves <- sort(observed_moves(history)$end)
  lattice <- sort(unique(c(ends, moves[moves > ends[1] & moves < ends[2]])))
  if (length(lattice) == 1) {
    return(lattice)
  }
  made <- findInterval(lattice, moves) - findInterval(ends[1], moves)
  mixture <- (lattice - ends[1]) / diff(ends) + made / max(made, 1)
  stats::approx(mixture, lattice, seq(0, max(mixture), length.out = 21), ties = "ordered")$y
}

# `shares` are the observed and the expected, with a row for each of the `queries`.
prevalence_table <- function(model, followed, queries, times, shares, z) {
  states <- model$process$states
  cells <- expand.grid(
    state = factor(states, states),
    time = times,
    group = sort(unique(followed$group))
  )
  place <- match(queries$time, times) +
    length(times) * (match(followed$group, unique(cells$group))[queries$subject] - 1)
  # One value for each cell, from one for each query and perhaps each state.
  total <- function(values) {
    sums <- rowsum(matrix(values * queries$weight, length(place), length(states)), place)
    c(t(sums[match(seq_len(nrow(cells) / length(states)), rownames(sums)), , drop = FALSE]))
  }
  n <- total(1)
  observed <- total(shares$observed) / n
  columns <- list(
    time = from_time(cells$time, model$clock),
    state = cells$state,
    n = replace(n, is.na(n), 0),
    observed = observed,
    expected = total(shares$expected) / n
  )
  effective <- n^2 / total(followed$weight[queries$subject])
  as_frame(c(columns, wilson_interval(observed, effective, z), list(group = cells$group)))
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
  shares <- split(replace(pairs(x$observed, x$expected), is.na(x$observed), ""), x$state)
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
  print_sentence("A lasting gap between observed and expected says that the model misses a trend.")
  invisible(x)
}

wilson_interval <- function(share, n, z) {
  centre <- (share + z^2 / (2 * n)) / (1 + z^2 / n)
  half <- z * sqrt(pmax(share * (1 - share), 0) / n + z^2 / (4 * n^2)) / (1 + z^2 / n)
  list(lower = ifelse(share == 0, 0, centre - half), upper = pmin(centre + half, 1))
}

# Each `subject` and `time` that counts, with its `weight`.
prevalence_queries <- function(model, followed, times) {
  entry <- model$history$time[followed$first]
  subject <- rep(seq_along(entry), each = length(times))
  time <- rep(times, length(entry))
  # Rounding must not decide who is still followed.
  margin <- 1e-9 * time_span(model)
  since <- time - entry[subject] - margin
  after <- numeric(length(time))
  for (members in split(seq_along(entry), followed$group, drop = TRUE)) {
    chance <- follow_up_survival(
      followed$length[members],
      !followed$absorbed[members],
      followed$weight[members]
    )
    own <- which(subject %in% members & followed$absorbed[subject])
    after[own] <- chance(since[own]) / chance(followed$length[subject[own]] - margin)
  }
  weight <- (time >= entry[subject]) * ifelse(since <= followed$length[subject], 1, after)
  counts <- which(weight > 0)
  if (length(counts) == 0) {
    abort("newdata", "No subject is being followed at any of `times`.")
  }
  list(
    subject = subject[counts],
    time = time[counts],
    weight = (weight * followed$weight[subject])[counts]
  )
}


observed_states <- function(object, queries) {
  history <- object$model$history
  count <- length(object$model$process$states)
  # A subject's last state, if it is absorbing, stands for all later times.
  queries$time <- pmin(queries$time, history$time[is_last(history)][queries$subject])
  added <- add_unobserved(history, queries, count)
  chances <- recorded_chances(object, added)
  recorded <- added$history$recorded[added$rows]
  seen <- which(recorded <= count)
  chances[seen, ] <- diag(count)[recorded[seen], ]
  chances
}

# Keeps only the first state of each history, and continues the visits of those who died.
expected_states <- function(object, queries) {
  history <- object$model$history
  count <- length(object$model$process$states)
  gap <- stats::median(history$elapsed[history$scheme != schemes[["entry"]]])
  last <- which(is_last(history))
  horizon <- history$time[last]
  sorted <- order(queries$time)
  horizon[queries$subject[sorted]] <- pmax(horizon[queries$subject], queries$time)[sorted]
  more <- pmin(floor((horizon - history$time[last]) / gap), 100) * !object$model$grid$moves
  visits <- list(
    subject = rep(seq_along(last), more),
    time = rep(history$time[last], more) + gap * sequence(more)
  )
  history <- add_unobserved(history, visits, count, are_visits = TRUE)$history
  later <- !is_first(history)
  history$recorded[later] <- length(history$sets)
  history$scheme[later] <- schemes[["panel"]]
  history$noisy[later] <- FALSE
  history$measured <- if (!is.null(history$measured)) history$measured & !later
  recorded_chances(object, add_unobserved(history, queries, count))
}

recorded_chances <- function(object, added) {
  chances <- decode_history(object, added$history)$probabilities[added$rows, , drop = FALSE]
  if (!has_errors(object$model)) {
    return(chances)
  }
  frame <- take_rows(added$history$frame, added$rows)
  frame[[1]] <- added$history$time[added$rows]
  joint <- record_chances(object$model, frame, coef(object)) * c(chances)
  recorded <- rowSums(aperm(joint, c(1, 3, 2)), dims = 2)
  # An entry that is taken as right has no error.
  right <- (is_first(added$history) & !added$history$noisy)[added$rows]
  recorded[right, ] <- chances[right, ]
  recorded
}
