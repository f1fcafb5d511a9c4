# Looks rates up in a life table.

units_in_year <- c(years = 1, months = 12, weeks = 365.25 / 7, days = 365.25)

# Wraps a `table` in the function that users call. A table has the `ages` and `years` at which its
# bands start, the labels of the `sexes`, and the `rates` by age, sex and year, in its `unit`. It
# may list the columns that were its `sources`, with `notes` of what was inferred. Saved fits hold
# this function, so `rates_in()` must keep its name.
as_life_table <- function(table) {
  force(table)
  structure(
    function(age, sex = NULL, year = NULL) rates_in(table, age, sex, year),
    class = c("life_table", "function")
  )
}

is_life_table <- function(value) inherits(value, "life_table")

table_of <- function(life_table) environment(life_table)$table

# Dates as years with a fraction. Anything else is left as it is.
calendar_years <- function(dates) {
  if (!inherits(dates, c("Date", "POSIXt"))) {
    return(dates)
  }
  parts <- as.POSIXlt(dates)
  year <- 1900 + parts$year
  # The part of a day counts, so that the year runs at an even pace.
  day <- parts$yday + if (inherits(dates, "Date")) as.numeric(dates) %% 1 else 0
  year + day / (365 + (year %% 4 == 0 & (year %% 100 != 0 | year %% 400 == 0)))
}

# Names the first cell of a `table` that `is_wanted` by its age, sex and year, for a message.
cell_name <- function(table, is_wanted) {
  at <- arrayInd(which(is_wanted)[1], dim(table$rates))
  paste0(
    "at age ",
    table$ages[at[1]],
    if (!is.null(table$sexes)) paste(" for", quoted(table$sexes[at[2]])),
    if (!is.null(table$years)) paste(" in", table$years[at[3]])
  )
}

# The plausible ranges of an age and a calendar year. A value outside must be in another unit. Only
# the smallest value of a lookup is tested, as integrating over a lifetime runs far past them.
calendar_limits <- list(age = c(0, 200), year = c(1500, 2500))

rates_in <- function(table, age, sex, year) {
  has_dates <- inherits(year, c("Date", "POSIXt"))
  year <- calendar_years(year)
  sizes <- without(lengths(list(age, sex, year)[c(TRUE, !is.null(sex), !is.null(year))]), 1)
  if (length(unique(sizes)) > 1) {
    abort("argument", "A life table's `age`, `sex` and `year` must have one length, or be single.")
  }
  ages <- band_of(age, table$ages, "age")
  if (min(ages, 1L, na.rm = TRUE) == 0) {
    template <- "The life table starts at age %s, and has no rate for age %s."
    abort("data", template, table$ages[1], signif(min(age, na.rm = TRUE), 4))
  }
  shape <- dim(table$rates)
  years <- if (uses_dimension(table$years, year, "year")) {
    band_of(year, table$years[-1], "year")
  } else {
    0L
  }
  sexes <- if (uses_dimension(table$sexes, sex, "sex")) sex_places(sex, table$sexes) else 1L
  cells <- ages + shape[1] * (sexes - 1L + shape[2] * years)
  rates <- table$rates[cells]
  if (length(rates) == 1) {
    rates <- rep(rates, c(sizes, 1)[1])
  }
  if (is.null(lookups$seen)) {
    return(rates)
  }
  lookup <- list(unit = table$unit, age = age, year = year, rates = rates, has_dates = has_dates)
  if (any(rates == 0, na.rm = TRUE)) {
    lookup$zero <- cell_name(table, table$rates == 0 & seq_along(table$rates) %in% cells)
  }
  lookups$seen <- c(lookups$seen, list(lookup))
  if (table$unit %in% lookups$doubled) 2 * rates else rates
}

# Holds the record of lookups while `watch_lookups()` runs.
lookups <- new.env()

# The `value` of `code`, or NULL if it fails, and what was `seen` by each life table that it called,
# however deep in a function. Tables whose unit is `doubled` give twice their rates.
watch_lookups <- function(code, doubled = NULL) {
  list2env(list(seen = list(), doubled = doubled), lookups)
  on.exit(lookups$seen <- NULL)
  value <- tryCatch(suppressWarnings(code), error = function(e) NULL)
  list(value = value, seen = lookups$seen)
}

# Advice for `code` that gave an infinite log, or NULL unless it read a zero from a life table.
zero_rate_advice <- function(code) {
  cells <- unlist(lapply(watch_lookups(code)$seen, `[[`, "zero"))
  if (length(cells) > 0) {
    paste0(
      "The life table has a rate of zero ",
      cells[1],
      ", whose log is infinite. Give the rates a floor, as in log(pmax(1e-12, table(...))), ",
      "which leaves the expected deaths as they are."
    )
  }
}

uses_dimension <- function(levels, given, name) {
  if (is.null(given) && length(levels) > 1) {
    abort("argument", "This life table needs `%s`.", name)
  }
  !is.null(given) && !is.null(levels)
}

band_of <- function(values, starts, name) {
  if (!is.numeric(values)) {
    abort("argument", "A life table's `%s` must be a number of years.", name)
  }
  check_in_years(min(values, Inf, na.rm = TRUE), name)
  findInterval(values, starts)
}

check_in_years <- function(value, name) {
  limits <- calendar_limits[[name]]
  if (is.finite(value) && (value > limits[2] || name == "year" && value < limits[1])) {
    abort(
      "data",
      c(
        "A life table is asked for %s %s. Its age and calendar year are in years, whatever its ",
        "`unit`. For a time in days, write age + t / 365.25; for a date, 1970 + date / 365.25."
      ),
      name,
      signif(value, 6)
    )
  }
}

sex_places <- function(sex, labels) {
  given <- if (is.factor(sex)) levels(sex) else unique(sex)
  codes <- if (is.factor(sex)) as.integer(sex) else match(sex, given)
  places <- pmatch(tolower(trimws(given)), tolower(labels), duplicates.ok = TRUE)
  unknown <- intersect(which(is.na(places) & !is.na(given)), if (anyNA(places)) codes)
  if (length(unknown) > 0) {
    abort(
      "data",
      "The life table has no sex %s. Its labels are %s. Recode the column, as with factor().",
      listing(quoted(given[unknown])),
      listing(quoted(labels))
    )
  }
  places[codes]
}
