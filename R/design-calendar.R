# Functions of the calendar, such as the month or the weekday, which change only at midnight.

# The Gregorian calendar repeats after so many days, weekdays and all.
calendar_cycle <- 146097

# A function of dates is tried on these: four years from 2000, and a sample from 1900 to 2100.
running_days <- 10957 + 0:1460
trial_days <- c(running_days, seq(-25567, 47482, 97))

# NULL unless the `body`, in which `.day` is a number of days, gives one number, flag or label for
# each day. Text is left as it is if another call `can_join` it.
read_calendar <- function(body, home, be_smooth, can_join) {
  of_days <- as.function(c(alist(.day = ), body), home)
  tried <- function(days) tryCatch(suppressWarnings(of_days(days)), error = function(e) NULL)
  values <- tried(trial_days)
  is_plain <- is.numeric(values) ||
    is.logical(values) ||
    !can_join && (is.character(values) || is.factor(values))
  if (
    !is_plain || length(values) != length(trial_days) || !identical(values, tried(trial_days + 0.5))
  ) {
    return(NULL)
  }
  # The day of the year goes up by one, except at each new year.
  is_yearly_count <- is.numeric(values) &&
    isTRUE(sum(diff(values[seq_along(running_days)]) != 1) <= 4)
  new_calendar(
    of_days,
    identical(values, tried(trial_days + calendar_cycle)),
    be_smooth && is_yearly_count
  )
}

# A function of days since 1970, which calls `of_days()` once for each. One that `runs_on` counts
# the part of the day too, as time does. A saved fit keeps it, so it needs only base R.
new_calendar <- function(of_days, is_cyclic, runs_on) {
  calendar <- function(days) {
    whole <- floor(days)
    # R is slow to place a far date, and has none beyond the year 9999.
    near <- if (is_cyclic) whole %% cycle else pmin(whole, 20 * cycle)
    distinct <- unique(near)
    values <- of_days(distinct)[match(near, distinct)]
    if (runs_on) values + (days - whole) else values
  }
  cycle <- calendar_cycle
  environment(calendar) <- list2env(
    mget(c("of_days", "is_cyclic", "runs_on", "cycle")),
    parent = baseenv()
  )
  structure(utils::removeSource(calendar), class = "splinemsm_calendar")
}

is_calendar <- function(x) inherits(x, "splinemsm_calendar")

is_cyclic_calendar <- function(x) is_calendar(x) && environment(x)$is_cyclic

# Its changes are sought over so many days, which is longer than a life.
most_calendar_days <- 50000

# The days between two `ends` on which a `calendar` jumps: the `most` of them, and with the `last`
# day that they cover.
calendar_changes <- function(calendar, ends, most) {
  first <- floor(ends[1])
  days <- seq(first, min(ceiling(ends[2]), first + most_calendar_days))
  values <- calendar(days)
  expected <- if (environment(calendar)$runs_on) previous(values) + 1 else previous(values)
  changes <- days[-1][which((values != expected)[-1])]
  structure(head(changes, most), last = min(days[length(days)], changes[most + 1], na.rm = TRUE))
}
