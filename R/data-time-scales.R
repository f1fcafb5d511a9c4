# Declared clocks: columns such as age, which run on with time at a known speed.
#
# A clock's *reading* is its value at a given time, such as the current age. Its *zero* is its
# reading at time zero, such as the age at baseline. A model's `speeds` are named by these columns.
# Every frame of rows or profiles holds the zero, which does not change between rows, so moving a
# frame's time moves all its clocks. Formulas see the readings: see `with_readings()`.

# The speed of each declared clock, by name, or NULL if there are none. `taken` are the columns that
# have other roles.
read_speeds <- function(clocks, data, time, taken) {
  if (length(clocks) == 0) {
    return(NULL)
  }
  speeds <- named_speeds(clocks)
  # The time is a clock in any case.
  speeds <- speeds[names(speeds) != time | speeds != 1]
  for (name in intersect(names(speeds), taken)) {
    abort("argument", "`%s` cannot be one of the `clocks`, as it has another role.", name)
  }
  check_columns(names(speeds), data, "data", "for `clocks`")
  if (length(speeds) > 0) speeds
}

# The argument `clocks` as a named vector of speeds. An entry with no name is a column, whose speed
# is one.
named_speeds <- function(clocks) {
  names <- names(clocks) %||% character(length(clocks))
  is_bare <- !nzchar(names)
  is_valid <- is.vector(clocks) && all(lengths(clocks) == 1, vapply(clocks[is_bare], is_string, NA))
  speeds <- if (is_valid) suppressWarnings(as.numeric(replace(clocks, is_bare, 1)))
  if (!is_valid || !all(is.finite(speeds) & speeds > 0)) {
    abort(
      "argument",
      c(
        "`clocks` must name columns, as in c(\"age\", \"year\"), or give each a positive speed, ",
        "as in c(age = 1 / 365.25)."
      )
    )
  }
  names[is_bare] <- unlist(clocks[is_bare])
  if (anyDuplicated(names)) {
    abort("argument", "`clocks` names `%s` twice.", names[anyDuplicated(names)])
  }
  setNames(speeds, names)
}

# The `variables` of a formula, which include the `time` if any of them runs on with it.
with_time_of_clocks <- function(variables, speeds, time) {
  if (any(variables %in% names(speeds))) union(variables, time) else variables
}

# A clock's values at time zero, from its `readings` at these `times`. They are raised by a rounding
# error where converting back would fall just short of the reading, as at a 65th birthday.
zeros_of <- function(readings, times, speed) {
  zeros <- readings - speed * times
  zeros + (zeros + speed * times < readings) * .Machine$double.eps * pmax(abs(zeros), abs(readings))
}

# Converts each declared clock of a `frame` from its readings to its zero, as a model holds it.
as_zeros <- function(frame, model) {
  for (name in intersect(names(model$speeds), names(frame))) {
    frame[[name]] <- zeros_of(frame[[name]], frame[[1]], model$speeds[[name]])
  }
  frame
}

# The significant digits to which readings are shown, which hides the rounding error of converting
# to a zero and back.
reading_digits <- 13

# Converts each declared clock of a `frame` from its zero to its readings at the frame's times.
as_readings <- function(frame, model) {
  for (name in intersect(names(model$speeds), names(frame))) {
    run <- model$speeds[[name]] * frame[[1]]
    places <- reading_digits - ceiling(log10(pmax(abs(frame[[name]]), abs(run), 1)))
    frame[[name]] <- round(frame[[name]] + run, places)
  }
  frame
}

# Moves `profiles` to the time `start`, and keeps the readings of their clocks as they are.
started_at <- function(profiles, start, model) {
  as_zeros(replace(as_readings(profiles, model), 1, list(rep_len(start, nrow(profiles)))), model)
}

# A `history` on the scale of the clock that has this named `speed`, if one is given.
on_clock <- function(history, speed) {
  for (name in names(speed)) {
    history$time <- history$frame[[1]] <- history$frame[[name]] + speed[[name]] * history$time
  }
  history
}

# The number of points (`places`) at which a subject's path through one interval is evaluated, and
# the most `intervals` of the data that are used.
path_sample <- c(places = 5, intervals = 20000)

# Copies each row of a `frame` at evenly spaced times between its `from` and `to`.
along_paths <- function(frame, from, to) {
  shares <- seq(0, 1, length.out = path_sample[["places"]])
  frame <- take_rows(frame, rep(seq_along(from), length(shares)))
  replace(frame, 1, list(from + c(outer(to - from, shares))))
}

# Points on the paths of a fit's subjects through time, from at most this number of `intervals`.
seen_paths <- function(model, intervals = path_sample[["intervals"]]) {
  history <- model$history
  rows <- spread_rows(which(!is_last(history)), intervals)
  along_paths(take_rows(history$frame, rows), history$time[rows], history$time[rows + 1])
}
