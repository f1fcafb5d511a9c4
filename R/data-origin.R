# Delayed entry (left truncation): subjects who enter after an origin at which all were in one
# state.

has_origin <- function(model) !is.null(model$process$origin)

check_origin <- function(origin) {
  is_valid <- is.list(origin) &&
    setequal(names(origin), c("time", "state")) &&
    identical(unname(lengths(origin)), c(1L, 1L)) &&
    !anyNA(origin)
  if (!is.null(origin) && !is_valid) {
    abort(
      "argument",
      "`origin` must have one time and one state, as list(time = 0, state = 1) has."
    )
  }
  origin
}

# Reads the argument `origin`. Returns its `state`, its `time` unless a column gives that, and the
# states in which subjects can be `recruited`. `given` holds the arguments of fmsm().
read_origin <- function(given, states, dead, clock) {
  origin <- given$origin
  if (is.null(origin)) {
    return(NULL)
  }
  if (!is.null(given$initial)) {
    abort("argument", "An `origin` gives the chances of the first states. Leave out `initial`.")
  }
  if (!is.null(given$visits)) {
    abort("argument", "`origin` cannot be used with `visits`, as none are recorded before entry.")
  }
  state <- state_positions(origin$state, states, "origin")
  if (state %in% dead) {
    abort("argument", "The state of the `origin`, %s, is absorbing.", states[state])
  }
  time <- if (!is_string(origin$time)) {
    read_times(origin$time, list(clock = clock), "The time of the `origin`")
  }
  list(state = state, time = time, recruited = without(seq_along(states), dead))
}

# The data say little of the time before this share of the subjects have entered.
early_entry_share <- 0.02

# Warns if most of the time from the origin to entry lies before nearly everyone has entered.
warn_of_unfollowed_origin <- function(history) {
  origins <- history$time[is_first(history)]
  entries <- history$time[is_entry(history)]
  begun <- stats::quantile(entries, early_entry_share, names = FALSE)
  share <- sum(pmax(pmin(entries, begun) - origins, 0)) / sum(entries - origins)
  if (isTRUE(share > 0.5)) {
    warn(
      "origin",
      c(
        "Of the time from the `origin` to entry, %s%% lies where hardly anyone was followed. The ",
        "intensities there are an extrapolation, and so is what the origin adds. Compare a later ",
        "origin, or other terms of time."
      ),
      round(100 * share)
    )
  }
}
