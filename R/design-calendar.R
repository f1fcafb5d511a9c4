# Functions of the calendar, such as the month or the weekday, which change only at midnight.

# The days after which the Gregorian calendar repeats, weekdays and all: 400 years.
calendar_cycle <- 146097

# The days on which a function of dates is tried: four years from 2000, and a sample from 1900 to
# 2100.
running_days <- 10957 + 0:1460
trial_days <- c(running_days, seq(-25567, 47482, 97))

# The `new_calendar()` of a `body` in which `.day` is a number of days. NULL unless that gives one
# number, flag or label for each day. Text is left as it is if another call `can_join` it.
read_calendar <- function(body, home, be_smooth, can_join) {
  of_days <- as.function(c(formals(function(.day) NULL), body), home)
  tried <- function(days) tryCatch(suppressWarnings(of_days(days)), error = function(e) NULL)
  values <- tried(trial_days)
  is_text <- is.character(values) | is.factor(values)
  is_plain <- any(is.numeric(values), is.logical(values), is_text & !can_join)
  is_daily <- is_plain && identical(values, tried(trial_days + 0.5))
  if (!is_daily || length(values) != length(trial_days)) {
    return(NULL)
  }
  is_cyclic <- identical(values, tried(trial_days + calendar_cycle))
  new_calendar(of_days, is_cyclic, if (be_smooth && is.numeric(values)) daily_step(values) else 0)
}

# The relative tolerance for a daily step. It exceeds the difference between a day's share of a
# common year and of a leap year.
step_margin <- 0.01

# What the `values` on the `trial_days` gain every day, except at a new year; or else zero.
daily_step <- function(values) {
  steps <- diff(values[seq_along(running_days)])
  step <- stats::median(steps)
  if (isTRUE(sum(abs(steps - step) > step_margin * abs(step)) <= 4)) step else 0
}

# A function of days since 1970, which calls `of_days()` once for each. It gains any daily `step`
# evenly through the day, as time does. A saved fit keeps it, so it needs only base R.
new_calendar <- function(of_days, is_cyclic, step) {
  calendar <- function(days) {
    whole <- floor(days)
    # R is slow to place a far date, and has none beyond the year 9999.
    near <- if (is_cyclic) whole %% cycle else pmin(whole, 20 * cycle)
    distinct <- unique(near)
    values <- of_days(distinct)[match(near, distinct)]
    if (step != 0) values + step * (days - whole) else values
  }
  cycle <- calendar_cycle
  environment(calendar) <- list2env(
    mget(c("of_days", "is_cyclic", "step", "cycle")),
    parent = baseenv()
  )
  structure(utils::removeSource(calendar), class = "splinemsm_calendar")
}

is_calendar <- function(x) inherits(x, "splinemsm_calendar")

runs_on <- function(calendar) environment(calendar)$step != 0

is_cyclic_calendar <- function(x) is_calendar(x) && environment(x)$is_cyclic

# The most days over which a calendar's changes are looked for, which is longer than a life.
most_calendar_days <- 50000

# The days between two `ends` on which a `calendar` jumps: the `most` of them, and with the `last`
# day that they cover.
calendar_changes <- function(calendar, ends, most) {
  first <- floor(ends[1])
  days <- seq(first, min(ceiling(ends[2]), first + most_calendar_days))
  values <- calendar(days)
  step <- environment(calendar)$step
  jumps <- if (step == 0) {
    values != previous(values)
  } else {
    abs(values - previous(values) - step) > step_margin * abs(step)
  }
  changes <- days[-1][which(jumps[-1])]
  structure(head(changes, most), last = min(days[length(days)], changes[most + 1], na.rm = TRUE))
}
