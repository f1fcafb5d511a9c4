# The duration: the time spent in the current state, which makes a model semi-Markov.

# name    The name by which formulas refer to the duration.
# states  The states with an intensity that uses it.
# tied    Those of them in which it is just the time since `origin`, for everyone.
new_duration <- function(name, states, tied = integer(), origin = NULL) {
  list(name = name, states = states, tied = tied, origin = origin)
}

has_duration <- function(model) !is.null(model$duration)

check_duration_name <- function(name, columns) {
  if (!is.null(name) && (!is_string(name) || !nzchar(name))) {
    abort("argument", "`duration` must be a string, such as \"u\", or NULL.")
  }
  if (isTRUE(name %in% unlist(columns))) {
    abort("argument", "`duration` must be a name of its own, and `%s` has another role.", name)
  }
  name
}

# The `data` with a numeric column of this `name`: the time already spent in the state, in the unit
# of the `clock`. It is NA if the data have no such column.
with_spent <- function(data, name, clock) {
  values <- .subset2(data, name) %||% rep(NA_real_, nrow(data))
  if (inherits(values, timed_classes)) {
    values <- where_known(values, function(known) as_amount(known, clock, name))
  }
  as_frame(replace(as.list(data), name, list(values)), nrow(data))
}

as_amount <- function(values, clock, name) {
  if (!has_amounts(read_clock(values)) || clock$class == "numeric") {
    abort("data", "`%s` must be a length of time, in the unit of the times.", name)
  }
  as_time(values, clock)
}

# The time that each subject has already spent in their first state, or zero if it is not given.
first_durations <- function(history) {
  spent <- history$spent[is_first(history)] %||% numeric(sum(is_first(history)))
  replace(spent, is.na(spent), 0)
}

# The time in the state on each row, for a subject who has never moved.
unmoved_durations <- function(history) {
  entries <- history$time[is_first(history)] - first_durations(history)
  history$time - entries[cumsum(is_first(history))]
}

# The time in the state just before each row, if each change of record had been halfway through its
# interval. Bases are built on these, as the true times are unseen.
crude_durations <- function(history) {
  rows <- seq_along(history$time)
  first <- is_first(history)
  known <- lengths(history$sets)[history$recorded] == 1
  last_known <- history$recorded[cummax(rows * (known | first))]
  changed <- !first & known & last_known != previous(last_known)
  entries <- history$time - history$elapsed / 2 * (history$scheme == schemes[["panel"]])
  entries[first] <- history$time[first] - first_durations(history)
  entries <- entries[cummax(rows * (first | changed))]
  history$time - ifelse(first, entries, previous(entries))
}

# Whether the subject was last seen in one of `states`, just before each row.
is_waiting_in <- function(history, states) {
  waits <- vapply(history$sets, function(set) any(set %in% states), NA)[history$recorded]
  ifelse(is_first(history), waits, previous(waits))
}

# The longest crude duration in the `duration`'s states, and in any.
longest_durations <- function(history, duration, shard = NULL) {
  values <- crude_durations(history)
  longest <- function(rows) shard_ends(shard, c(0, values[rows]), c(0, history$subject[rows]))[2]
  c(longest(is_waiting_in(history, duration$states)), longest(TRUE))
}

# Adds the crude durations to a history's frame. Those in states that do not use the `duration` are
# shrunk into the range of the others, so that they stretch no basis.
with_crude_durations <- function(
  history,
  duration,
  longest = longest_durations(history, duration)
) {
  if (is.null(duration)) {
    return(history)
  }
  values <- crude_durations(history)
  other <- !is_waiting_in(history, duration$states) & longest[1] > 0
  history$frame[[duration$name]] <- values * ifelse(other, longest[1] / longest[2], 1)
  history
}

# As `observed_moves()`, with crude durations in place of times.
duration_moves <- function(history, duration) {
  values <- history$frame[[duration$name]]
  later <- !is_first(history)
  rows <- which(
    later & is_waiting_in(history, duration$states) & history$recorded != previous(history$recorded)
  )
  if (length(rows) == 0) {
    rows <- which(later)
  }
  is_panel <- history$scheme[rows] == schemes[["panel"]]
  list(
    start = pmax(values[rows] - history$elapsed[rows] * is_panel, 0),
    end = values[rows],
    weight = history$weight[rows],
    subject = history$subject[rows]
  )
}

# Reports the subjects who are assumed to have just entered their first state. `origin` is the
# earliest time in the fit's data, and `entered` the states that a move can enter.
inform_of_assumed_entry <- function(history, duration, origin, entered) {
  first <- is_first(history)
  is_late <- history$time > origin | history$recorded != 1
  assumed <- first & is_late & is.na(history$spent) & is_waiting_in(history, duration$states)
  # A prevalent case has been ill for some time, so the assumption is surely wrong, and gets a
  # warning.
  is_prevalent <- assumed & history$recorded %in% without(entered, 1)
  if (any(assumed)) {
    (if (any(is_prevalent)) warn else inform)(
      "duration",
      c(
        "The time already spent in the first state is not known for %1$s, who enter late or in a ",
        "later state. They are taken to have just entered it%3$s. To say otherwise, give that ",
        "time in a column `%2$s`, on each subject's first row. If it is unknown, give an `origin`."
      ),
      counted(sum(assumed), "subject"),
      duration$name,
      if (any(is_prevalent)) ", which can badly bias the effect of the duration"
    )
  }
}

# Refuses stays of no length, for a model with an intensity such as log(u) that is undefined there.
check_no_instant_stays <- function(history, study) {
  rows <- ends_instant_stay(history, study$process) & is_waiting_in(history, study$duration$states)
  rows <- which(rows & history$elapsed < tie_reach * diff(range(history$time)))
  refuse_records(
    paste(
      "An intensity is undefined at",
      ticked(study$duration$name),
      "= 0, and stays take no time"
    ),
    records_of(history),
    rows,
    function(at) paste("time", show_times(history$time[at], study$clock)),
    "Give such stays a plausible length, such as half a day, or use a smooth of the duration.",
    previous = TRUE
  )
}
