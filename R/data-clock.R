# Times, dates and quantities with units, as plain numbers and back.

timed_classes <- c("Date", "POSIXt", "difftime", "units", "Period", "Duration", "Interval")

# Describes how times were given: their `class` and `unit`, and whether any Date `has_hours`. This
# description is called a `clock`. lubridate's spans count as difftimes.
read_clock <- function(values) {
  if (inherits(values, "difftime")) {
    return(list(class = "difftime", unit = units(values)))
  }
  if (is_span(values)) {
    return(list(class = "difftime", unit = "days"))
  }
  if (inherits(values, "units")) {
    return(list(class = "units", unit = units::deparse_unit(values)))
  }
  if (inherits(values, "Date")) {
    is_whole <- all(unclass(values) %% 1 == 0, na.rm = TRUE)
    return(c(list(class = "Date", unit = "days"), if (!is_whole) list(has_hours = TRUE)))
  }
  if (inherits(values, "POSIXt")) {
    return(list(class = "POSIXct", unit = "days", zone = c(attr(values, "tzone"), "")[1]))
  }
  list(class = "numeric")
}

is_span <- function(values) isS4(values) && inherits(values, c("Period", "Duration", "Interval"))

# Whether a clock measures amounts, and not points in the calendar.
has_amounts <- function(clock) clock$class %in% c("difftime", "units")

is_dated <- function(clock) isTRUE(clock$class %in% c("Date", "POSIXct"))

as_time <- function(values, clock) {
  if (is_span(values)) {
    values <- as.difftime(as.numeric(values), units = "secs")
  }
  if (clock$class == "units" && inherits(values, "difftime")) {
    values <- units::as_units(as.numeric(values, units = "secs"), "s")
  }
  if (inherits(values, "units") && clock$class == "units") {
    return(as.numeric(units::set_units(values, clock$unit, mode = "standard")))
  }
  if (inherits(values, "units")) {
    values <- as.difftime(
      as.numeric(units::set_units(values, "s", mode = "standard")),
      units = "secs"
    )
  }
  if (inherits(values, "difftime")) {
    return(as.numeric(values, units = clock$unit))
  }
  if (inherits(values, "POSIXt")) as.numeric(as.POSIXct(values)) / 86400 else as.numeric(values)
}

from_time <- function(times, clock) {
  switch(
    clock$class,
    difftime = as.difftime(times, units = clock$unit),
    Date = .Date(times),
    POSIXct = .POSIXct(times * 86400, clock$zone),
    times
  )
}

# As `from_time()`, for a column that is to look as the user's did.
as_given_times <- function(times, clock) {
  if (clock$class == "units") units::as_units(times, clock$unit) else from_time(times, clock)
}

# Times for a message, with dates as dates.
show_times <- function(times, clock) {
  if (is_dated(clock)) format(from_time(times, clock)) else as.character(signif(times, 7))
}

announce_clock <- function(clock, name) {
  if (clock$class %in% c("numeric", "units")) {
    return(invisible())
  }
  origin <- if (clock$class != "difftime") " since 1970-01-01"
  inform(
    "time",
    "`%s` is a %s. Time is measured in %s%s, and intensities are per %s.",
    name,
    clock$class,
    clock$unit,
    origin,
    sub("s$", "", clock$unit)
  )
}

# The `read_clock()` of a model's time and of each covariate.
column_classes <- function(model) {
  c(setNames(list(model$clock), model$columns$time), model$covariate_clocks)
}
