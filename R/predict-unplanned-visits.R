# Simulated visits that subjects seek. In a path, each is a move from a state to itself.

# The `paths` with a row for each such visit, which `is_new`. Each row has a `time`, and its
# `source` is the row of the `schedule` that it is or follows.
with_unplanned_visits <- function(schedule, paths) {
  moves <- paths$moves
  before <- ifelse(duplicated(moves$row), previous(moves$state), paths$states[moves$row])
  is_visit <- moves$state == before
  source <- sort(c(seq_along(schedule$time), moves$row[is_visit]))
  is_new <- duplicated(source)
  states <- replace(paths$states[source], is_new, moves$state[is_visit])
  time <- replace(schedule$time[source], is_new, moves$time[is_visit])
  moves$row <- moves$row + cumsum(is_visit)
  paths <- list(states = states, moves = lapply(moves, `[`, !is_visit))
  list(paths = paths, source = source, is_new = is_new, time = time)
}

# The rows of a fit that were fixed in advance: the ends, the changes, and any planned visits.
scheduled_history <- function(model) {
  history <- entered_history(model$history)
  if (!has_visits(model)) {
    return(history)
  }
  is_planned <- !history$unplanned & !is.null(model$columns$planned)
  is_fixed <- is_first(history) | is_last(history) | is_unseen(history, model$process)
  kept <- take_history(history, is_fixed | is_planned)
  replace(kept, "unplanned", list(logical(length(kept$time))))
}

# A continued `history` and its `paths`, with the unplanned visits. Each is recorded as a
# random one of the fit's was: in full or censored, and with the same measurements.
with_unplanned_rows <- function(history, paths, model) {
  visited <- with_unplanned_visits(history, paths)
  rows <- rows_at(history, visited$source)
  real <- which(model$history$unplanned)
  drawn <- real[sample.int(length(real), sum(visited$is_new), replace = TRUE)]
  for (field in intersect(
    c("row", "recorded", "true", "noisy", "measured"),
    names(Filter(length, rows))
  )) {
    rows[[field]][visited$is_new] <- model$history[[field]][drawn]
  }
  is_watched <- history$scheme[visited$source[visited$is_new] + 1] == schemes[["exact"]]
  rows$scheme[visited$is_new] <- ifelse(is_watched, schemes[["exact"]], schemes[["panel"]])
  rows[c("time", "unplanned")] <- visited[c("time", "is_new")]
  if (is.null(model$columns$planned)) {
    rows <- ending_censored(rows, history$sets, model$process)
  }
  list(history = with_rows(history, rows), paths = visited$paths)
}

# Gives the last `rows` the censoring code, if there is one. If no visit is planned, only that code
# can say that a last row is no visit.
ending_censored <- function(rows, sets, process) {
  codes <- which(vapply(sets, setequal, NA, process$visits$states))
  code <- codes[codes > length(process$states)][1]
  if (!is.na(code)) {
    rows$recorded[is_last(rows)] <- code
    rows$measured <- if (!is.null(rows$measured)) rows$measured & !is_last(rows)
  }
  rows
}
