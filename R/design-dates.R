# Dates in formulas. A model holds them as days since 1970, and arithmetic sees those numbers. Any
# other function, such as months(), is given a date again.

# The `code` of one variable, to be evaluated on numbers. `classes` has the `read_clock()` of each
# column that it may use.
with_dates <- function(code, classes, home) {
  dated <- Filter(is_dated, classes[intersect(all.vars(code), names(classes))])
  if (length(dated) == 0 || !is.call(code)) {
    return(code)
  }
  marked <- marked_dates(code, classes, home)$code
  row <- replace(lapply(classes, function(class) 1), names(dated), trial_days[1])
  tried <- function(code) tryCatch(list(suppressWarnings(eval(code, row, home))), error = identity)
  value <- tried(marked)
  # A function that refuses a date may want its number.
  if (inherits(value, "error") && !inherits(tried(code), "error")) {
    return(code)
  }
  if (inherits(value[[1]], c("Date", "difftime"))) {
    marked <- call("as.numeric", marked)
  } else if (inherits(value[[1]], "POSIXt")) {
    marked <- bquote(as.numeric(as.POSIXct(.(marked))) / .(seconds_in_day))
  }
  reading <- list(
    columns = names(classes),
    home = home,
    is_noon = all(vapply(dated, stands_for_noon, NA))
  )
  with_calendars(marked, reading)
}

seconds_in_day <- 86400

# An event on a whole date came during that day, and not at the midnight before it.
stands_for_noon <- function(class) class$class == "Date" && is.null(class$has_hours)

# Whether a `call` treats dates as counts of days. With text among its arguments, as in cut(date,
# "year"), it does not.
counts_days <- function(call) {
  name <- callee(call)
  others <- c("ns", "bs", "c", "mean", "median", "min", "max", "unclass", "factor", "as.factor")
  has_text <- any(vapply(as.list(call)[-1], is.character, NA))
  name %in% comparisons || name %in% c(names(shape_rules), others) && !has_text
}

# The `code` with each date that a function needs marked as one. If its own result is a number of
# days that stands for a date or a difference of two, `class` says so.
marked_dates <- function(code, classes, home) {
  if (is.name(code) && is_dated(classes[[as.character(code)]])) {
    return(list(code = code, class = classes[[as.character(code)]]))
  }
  if (!all(is.call(code), any(all.vars(code) %in% names(classes)))) {
    return(list(code = code))
  }
  if (callee(code) %in% c("$", "@")) {
    return(list(code = replace(code, 2, list(marked_dates(code[[2]], classes, home)$code))))
  }
  parts <- lapply(as.list(code)[-1], marked_dates, classes, home)
  kinds <- Filter(length, lapply(parts, `[[`, "class"))
  if (callee(code) == ".Date") {
    return(list(code = parts[[1]]$code, class = read_clock(.Date(0))))
  }
  if (length(kinds) > 0 && counts_days(code)) {
    arguments <- lapply(parts, function(part) as_days(part$code, kinds[[1]], code, classes, home))
    return(list(code = as.call(c(code[[1]], arguments)), class = result_class(code, kinds)))
  }
  is_table <- is_life_table(called_function(code, home))
  list(code = as.call(c(code[[1]], lapply(parts, as_marked, is_table))))
}

# The class of the result of a `call` that counts days, where some arguments are of these `kinds`.
result_class <- function(call, kinds) {
  if (callee(call) == "-" && sum(vapply(kinds, is_dated, NA)) == 2) {
    return(list(class = "difftime", unit = "days"))
  }
  if (callee(call) %in% c("(", "I", "+", "-", "pmin", "pmax")) Find(is_dated, kinds) %||% kinds[[1]]
}

likely_years <- 1800:2200

# An `argument` of a `call` that counts days, as a number if it is a constant date or span.
as_days <- function(argument, class, call, classes, home) {
  if (any(all.vars(argument) %in% names(classes))) {
    return(argument)
  }
  value <- tryCatch(eval(argument, home), error = function(e) NULL)
  if (callee(call) %in% comparisons && is_dated(class)) {
    what <- paste("What", deparse1(call), "compares with")
    if (is.character(value)) {
      value <- read_iso_dates(value, class, what)
    } else if (is_number(value) && value %in% likely_years) {
      warn_of_undated(value, class, "The column in a comparison")
    }
  }
  if (inherits(value, timed_classes)) as_time(value, read_clock(.Date(0))) else argument
}

# The seconds added to a date and time, so that rounding does not leave it before its hour.
rounded_seconds <- 1e-4

# A life table takes its year as a Date, and anything else as a number.
as_marked <- function(part, is_table) {
  class <- part$class$class %||% "numeric"
  switch(
    if (!is_table) {
      class
    } else if (is_dated(part$class)) {
      "Date"
    } else {
      "numeric"
    },
    Date = call(".Date", part$code),
    difftime = call(".difftime", part$code, "days"),
    POSIXct = bquote(.POSIXct(
      .(part$code) * .(seconds_in_day) + .(rounded_seconds),
      .(part$class$zone)
    )),
    part$code
  )
}

# Whether some `code` reads the calendar, or the time of day.
reads_calendar <- function(code) {
  any(vapply(
    calls_in(code),
    function(call) is_calendar(call[[1]]) || callee(call) == ".POSIXct",
    NA
  ))
}

# The functions under which a count of days stays smooth in time.
smooth_functions <- c(
  c("(", "I", "offset", "+", "-", "*", "/", "^", "ns", "bs", "poly", "cbind"),
  c("sin", "cos", "sinpi", "cospi", "exp")
)

# Functions that coarsen a number of the calendar. They are read together with it, as their results
# change less often than it does.
coarsening_functions <- c(
  c("<", ">", "<=", ">=", "==", "!=", "%in%"),
  c("%/%", "floor", "round", "cut", "factor")
)

# The marked `code`, with a `new_calendar()` for each part that is a function of one date alone. The
# `reading` has the `columns` and their `home`, and says whether a date `is_noon`. The result may
# `be_smooth`. `around` names any call around it that is also of that date alone.
with_calendars <- function(code, reading, be_smooth = TRUE, around = NULL) {
  if (!is.call(code) || !".Date" %in% all.names(code)) {
    return(code)
  }
  name <- if (!is.null(of_one_date(code, reading$columns))) callee(code)
  inner_smooth <- be_smooth && callee(code) %in% smooth_functions
  code <- as.call(c(
    code[[1]],
    lapply(as.list(code)[-1], with_calendars, reading, inner_smooth, name)
  ))
  waits <- isTRUE(around %in% coarsening_functions)
  (if (!waits) as_calendar(code, reading, be_smooth, !is.null(around))) %||% code
}

# The call of a calendar that stands for this `code`, or NULL if there is none.
as_calendar <- function(code, reading, be_smooth, can_join) {
  dated <- if (!is_life_table(called_function(code, reading$home))) {
    of_one_date(code, reading$columns)
  }
  calendar <- if (!is.null(dated)) read_calendar(dated$body, reading$home, be_smooth, can_join)
  if (!is.null(calendar)) {
    is_shifted <- reading$is_noon && !runs_on(calendar)
    as.call(list(calendar, if (is_shifted) bquote(.(dated$days) + 0.5) else dated$days))
  }
}

# If the `code` uses the `columns` only through one marked date: the code of its `days`, and a
# `body` in which those are called `.day`.
of_one_date <- function(code, columns) {
  marks <- unique(Filter(is_marked_date, calls_in(code)))
  with_day <- function(code) {
    if (!is.call(code)) {
      return(code)
    }
    if (is_marked_date(code)) {
      quote(.Date(.day))
    } else {
      as.call(c(code[[1]], lapply(code[-1], with_day)))
    }
  }
  if (length(marks) == 1 && !any(value_names(with_day(code)) %in% columns)) {
    list(days = marks[[1]][[2]], body = with_day(code))
  }
}
