# Each subject's chance of an event, given their whole history.
#
# It is a ratio of two likelihoods: that of the history with the event settled one way, over that of
# the history alone. So its derivative comes from the difference of two scores.

# The `chance` of being in a `set` of states at the time `end`, or with a `start`, at any time from
# then until the `end`; and its `slopes`, with a column for each working coordinate. Subjects whose
# `end` is NA are left out.
event_chances <- function(object, history, set, end, start = NULL) {
  is_asked <- !is.na(end)
  history <- take_subjects(history, is_asked)
  # Settling one subject's event must not change the chance of another's.
  history["group"] <- list(NULL)
  marked <- with_event_rows(object$model, history, end[is_asked], start[is_asked])
  rows <- marked$start %||% marked$end
  in_set <- rowSums(decode_history(object, marked$history)$probabilities[rows, set, drop = FALSE])
  # The state is settled on its likelier side, which is surely possible. To have never been in the
  # set, a subject must start outside it.
  is_inside <- if (is.null(start)) in_set > 0.5 else in_set > 1 - sure_within
  settled <- with_settled_rows(marked$history, rows, is_inside, set, object$model$process)
  is_watched <- if (!is.null(start)) {
    rows_between(marked$history, marked$start, marked$end, !is_inside)
  }
  whole <- scores_without_entry(object, marked$history, marked$is_beyond)
  part <- scores_without_entry(object, settled, marked$is_beyond, is_watched, set)
  ratio <- pmin(exp(part$values - whole$values), 1)
  chance <- ifelse(is_inside, ratio, 1 - ratio)
  is_sure <- pmin(chance, 1 - chance) < sure_within
  list(
    chance = ifelse(is_sure, round(chance), chance),
    slopes = ifelse(is_inside, ratio, -ratio) * (!is_sure) * (part$scores - whole$scores)
  )
}

# The `history` with a row of unknown state just after each `start` and `end`, the numbers of those
# rows, and whether the time after each row `is_beyond` the subject's follow-up. For a subject who
# was absorbed by the `end`, their last row serves.
with_event_rows <- function(model, history, end, start) {
  last <- which(is_last(history))
  just_after <- function(times) {
    times + pmax(tie_gap * time_span(model), float_steps[["room"]] * abs(times)) / 2
  }
  is_absorbed <- history$recorded[last] %in% final_states(model$process) & !history$noisy[last]
  end <- pmin(just_after(end), ifelse(is_absorbed, history$time[last], Inf))
  subjects <- seq_along(last)
  times <- c(end, if (!is.null(start)) just_after(start))
  wanted <- list(subject = rep_len(subjects, length(times)), time = times)
  added <- add_unobserved(history, wanted, length(model$process$states))
  list(
    history = added$history,
    end = added$rows[subjects],
    start = if (!is.null(start)) added$rows[-subjects],
    is_beyond = added$history$time >= history$time[last][added$history$subject]
  )
}

# The history, in which each of the `rows` that had an unknown state is in the `set` or out of it.
with_settled_rows <- function(history, rows, is_inside, set, process) {
  unknown <- length(history$sets)
  is_open <- history$recorded[rows] == unknown
  history$recorded[rows[is_open]] <- unknown + 1L + is_inside[is_open]
  history$sets <- c(history$sets, list(without(seq_along(process$states), set), set))
  history
}

# Whether each row starts an interval between the `first` and `last` rows of a `wanted` subject.
rows_between <- function(history, first, last, wanted) {
  rows <- seq_along(history$time)
  subject <- history$subject
  wanted[subject] & rows >= first[subject] & rows < last[subject]
}

# Each subject's log-likelihood (`values`) and `scores`, counting only the paths that do not enter
# the `set` in the intervals that are watched. No visits are expected beyond follow-up.
scores_without_entry <- function(object, history, is_beyond, is_watched = NULL, set = NULL) {
  problem <- new_problem(object$model, object$control, history = history)
  taboo <- list(
    states = as.integer(if (!is.null(is_watched)) set),
    applies = as.integer(is_watched %||% logical(length(is_beyond))),
    is_unfollowed = as.integer(is_beyond)
  )
  input <- engine_model(problem, conditions = FALSE, taboo = taboo)
  from_rust(rust_scores(input, object$working$coordinates, problem$control))
}
