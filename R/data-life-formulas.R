# Life tables in the user's formulas and functions: their unit of time, and dates as their year.

# The relative error allowed in the length of a month or a year that is given in days.
unit_margin <- 0.03

# Checks a life table's unit against the model's, which shows in how fast the age that is looked up
# grows with time. `evaluate(wait)` gives a result at typical times plus that wait. A mismatch is an
# error if the result `is_rate`. Anything else may be meant in the table's own unit, so gets a
# warning. Advice quotes any `code`, in which time has the name `time`.
check_table_units <- function(evaluate, what, is_rate, code = NULL, time = "t") {
  now <- watch_lookups(evaluate(0))
  later <- if (length(now$seen) > 0) watch_lookups(evaluate(1))$seen
  for (k in seq_along(now$seen)) {
    unit <- now$seen[[k]]$unit
    paces <- lookup_speeds(now$seen[[k]], if (length(later) == length(now$seen)) later[[k]])
    needed <- paces * units_in_year[[unit]]
    wrong <- which(paces != 0 & abs(needed - 1) > unit_margin)[1]
    if (!is.na(wrong) && !is_converted(evaluate, now, unit, abs(needed[wrong]))) {
      signal <- if (is_rate) abort else warn
      runs_in_days <- abs(paces[wrong] * units_in_year[["days"]] - 1) < unit_margin
      if (all(now$seen[[k]]$has_dates, names(wrong) == "year", runs_in_days)) {
        return(signal(
          "formula",
          c(
            "%s gives a life table a date as its year, and what is added to a date counts as ",
            "days. If time is in %s, write `%s`. If it is in days, give `unit = \"days\"`."
          ),
          what,
          unit,
          date_in_days(code, time, unit)
        ))
      }
      return(signal(
        "formula",
        c(
          "%s has a life table whose `unit` is %s, but its %s runs on by %s years in one unit of ",
          "time. Age and year must be in years, and `unit` must be that of the model's time."
        ),
        what,
        quoted(unit),
        names(paces)[wrong],
        signif(paces[wrong], 3)
      ))
    }
  }
}

# How far the age and the year have advanced from one lookup (`now`) to a `later` one. It takes the
# median over the rows, as a capped or rounded age advances differently on a few.
lookup_speeds <- function(now, later) {
  vapply(c(age = "age", year = "year"), FUN.VALUE = 1, function(name) {
    if (!is.numeric(now[[name]])) {
      return(0)
    }
    check_in_years(max(now[[name]], -Inf, na.rm = TRUE), name)
    steps <- if (length(later[[name]]) == length(now[[name]])) later[[name]] - now[[name]]
    stats::quantile(as.numeric(steps), 0.5, na.rm = TRUE, names = FALSE, type = 1)
  })
}

# Whether the user's code already converts the rates from their `unit`. Doubling the rates shows by
# what factor the result multiplies them. That is a conversion if it is nearer to the `needed`
# factor than to one, or is zero because the unit cancels, as in a ratio of two rates.
is_converted <- function(evaluate, now, unit, needed) {
  doubled <- watch_lookups(evaluate(0), unit)$value
  if (!is.numeric(doubled) || !is.numeric(now$value)) {
    return(identical(doubled, now$value))
  }
  rates <- unlist(lapply(Filter(function(lookup) lookup$unit == unit, now$seen), `[[`, "rates"))
  factor <- max(abs(doubled - now$value), 0, na.rm = TRUE) / max(rates, na.rm = TRUE)
  !isTRUE(factor > negligible[["sums"]] && abs(log(factor / needed)) >= abs(log(factor)))
}

# The `code` as the user wrote it, without the `.Date()` that fits saved in formats up to 7 have
# around the year of a life table.
without_dated_years <- function(code) {
  if (!".Date" %in% all.names(code)) {
    return(code)
  }
  for (part in which(vapply(as.list(code), is.call, NA))) {
    code[[part]] <- without_dated_years(code[[part]])
  }
  if (is_marked_date(code)) code[[2]] else code
}

is_marked_date <- function(code) is.call(code) && identical(code[[1]], quote(.Date))

# The text of the date that `code` marks as a year, with its `time` turned from this `unit` to days.
date_in_days <- function(code, time, unit) {
  dates_in <- function(code) {
    if (is_marked_date(code)) code[[2]] else lapply(Filter(is.call, as.list(code)), dates_in)
  }
  date <- unlist(list(dates_in(code)))[[1]] %||% call("+", quote(entry), as.name(time))
  days <- call("*", as.name(time), units_in_year[["days"]] / units_in_year[[unit]])
  deparse1(do.call(substitute, list(date, setNames(list(days), time))))
}
