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
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param times A vector of times, numeric or of the class used in the fit. By default, 21 across
#'   the bulk of the data.
#' @param level Number: the level of the intervals.
#' @return A data frame of class `"splinemsm_prevalence"`, with a [plot
#'   method][plot.splinemsm_prediction]. Its columns are `time`; `state`; `n`, the number of
#'   subjects who count; the shares `observed` and `expected`; and `lower` and `upper`, a Wilson
#'   interval for the observed share, as a rough guide. Shares are `NA` where nobody counts.
#' @examples
#' f <- years ~ 1
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' prevalence(fit, times = c(5, 10))
#' plot(prevalence(fit))
#' @export
prevalence <- function(object, times = NULL, level = 0.95) {
  object <- check_fit(object)
  model <- object$model
  local_progress("Working")
  bulk <- stats::quantile(model$history$time, c(0, 0.99), names = FALSE)
  times <- times %||% seq(bulk[1], bulk[2], length.out = 21)
  times <- sort(unique(read_times(times, model, "`times`")))
  z <- stats::qnorm(tail_levels(check_fraction(level, "level"))[2])
  check_limit(
    "steps",
    as.numeric(object$N) * length(times),
    "pairs of a subject and a time",
    "Ask for fewer times."
  )
  warn_if_outside(times, model)
  # Every time adds cohorts, and shares need no more than this level.
  object$model$grid$level <- if (has_duration(model)) min(model$grid$level, 3L)
  queries <- prevalence_queries(model, times)
  states <- model$process$states
  # One value for each time and state, from one for each query and perhaps each state.
  total <- function(values) {
    values <- matrix(values * queries$weight, length(queries$time), length(states))
    sums <- rowsum(values, match(queries$time, times))
    c(t(sums[match(seq_along(times), rownames(sums)), , drop = FALSE]))
  }
  n <- total(1)
  observed <- total(observed_states(object, queries)) / n
  effective <- n^2 / total(model$history$weight[is_first(model$history)][queries$subject])
  columns <- list(
    time = from_time(rep(times, each = length(states)), model$clock),
    state = factor(rep(states, length(times)), states),
    n = replace(n, is.na(n), 0),
    observed = observed,
    expected = total(expected_states(object, queries)) / n
  )
  structure(
    as_frame(c(columns, wilson_interval(observed, effective, z))),
    about = list(time = model$columns$time),
    class = c("splinemsm_prevalence", "data.frame")
  )
}

wilson_interval <- function(share, n, z) {
  centre <- (share + z^2 / (2 * n)) / (1 + z^2 / n)
  half <- z * sqrt(pmax(share * (1 - share), 0) / n + z^2 / (4 * n^2)) / (1 + z^2 / n)
  list(lower = ifelse(share == 0, 0, centre - half), upper = pmin(centre + half, 1))
}

# Each `subject` and `time` that counts, with its `weight`.
prevalence_queries <- function(model, times) {
  history <- model$history
  first <- which(is_first(history))
  last <- which(is_last(history))
  entry <- history$time[first]
  duration <- history$time[last] - entry
  absorbed <- history$recorded[last] %in% model$process$absorbing
  followed <- follow_up_survival(duration, !absorbed, history$weight[first])
  subject <- rep(seq_along(first), each = length(times))
  time <- rep(times, length(first))
  # Rounding must not decide who is still followed.
  since <- time - entry[subject] - 1e-9 * time_span(model)
  after <- absorbed[subject] *
    followed(since) /
    followed(duration - 1e-9 * time_span(model))[subject]
  weight <- (time >= entry[subject]) * ifelse(since <= duration[subject], 1, after)
  counts <- which(weight > 0)
  if (length(counts) == 0) {
    abort("newdata", "No subject is being followed at any of `times`.")
  }
  list(
    subject = subject[counts],
    time = time[counts],
    weight = (weight * history$weight[first][subject])[counts]
  )
}

# The Kaplan-Meier chance of being followed for at least a given duration.
follow_up_survival <- function(duration, ended, weight) {
  lengths <- sort(unique(duration))
  sums <- rowsum(cbind(weight, weight * ended), match(duration, lengths))
  survival <- c(1, cumprod(1 - sums[, 2] / rev(cumsum(rev(sums[, 1])))))
  function(since) survival[findInterval(since, lengths, left.open = TRUE) + 1]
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
  horizon[queries$subject] <- pmax(horizon[queries$subject], queries$time)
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
