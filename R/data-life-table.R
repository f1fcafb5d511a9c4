#' A population's death rates, as a function
#'
#' Turns a life table into a function of age, sex and calendar year, for the `background` of
#' [splinemsm()] or for a [scenario()]. Fits and predictions know where its rates jump.
#'
#' @section Units:
#' **Age and year are always in years.** `unit` is that of the model's time, and so of the rates.
#' With `t` in years, write `us(age + t, sex, year + t)`. With `t` in days, give `unit = "days"` and
#' write `us(age + t / 365.25, sex, year + t / 365.25)`. The year may be a date, and what is added
#' to a date counts as days. So if the column `dx` holds dates, write `dx + time * 365.25` with
#' `time` in years, and `dx + time` with `time` in days.
#'
#' The pace at which the age or the year runs shows the unit of time. If that is not `unit`, and the
#' formula does not convert the rates itself, it is an error in a background, an offset, a
#' scenario's rate or [simulate_panel()], and a warning in any other term, ratio or value.
#'
#' @section Data frames:
#' There is a row for each age, and for each sex and year if the table has those. Columns are found
#' by name, in any case, unless you name them. If two different columns could be meant, the error
#' names both. `print()` shows which column was taken for what, and so does a message if anything
#' more was inferred.
#'
#' | Argument | Found as | Holds |
#' |---|---|---|
#' | `age` | `age`, or else `x`, `age_group`, `Age (years)` | `0`, `"<1"`, `"5-9"`, `"110+"` |
#' | `sex` | `sex`, `gender` | Any labels or codes |
#' | `year` | `year`, `period` | Years or bands, such as `"2010-2014"` |
#' | `rate` | `rate`, `mx`, `nmx`, `haz`, `hazard` | Deaths in a person-year |
#' | `probability` | `qx`, `nqx`, or else `px`, `prob` | The chance of dying, or of surviving |
#'
#' A rate is preferred to a probability. Probabilities that start above a half and fall with age are
#' those of surviving. Certain death at the last age only closes the table, so the rate before it
#' goes on. A plain number starts a band that runs to the next. Those bands must be of one width,
#' apart from ages below 5, so that a missing row is noticed.
#'
#' With bands wider than a year, a probability is for its whole band if it is headed `nqx` or `5qx`,
#' or agrees with a column of survivors, `lx`. It is for one year if it is too low to be an adult
#' band's in any population, or if the table has no adults. Otherwise give `span`.
#'
#' @section Published tables:
#' Read the file whole, as with [read.csv()]. Title rows, footnotes, empty rows and columns, and the
#' row numbers of [write.csv()] are passed over. The Human Mortality Database's text files have no
#' commas: read them with `read.table(file, skip = 2, header = TRUE)`.
#'
#' | Source | Layout |
#' |---|---|
#' | UK national life tables | The sexes side by side, under `Males` and `Females` |
#' | US life tables | Ages from `"0-1"` to `"100 and over"`, and `qx` or its long title |
#' | Human Mortality Database | `Mx` or a life table, in any grouping of ages and years |
#' | `popmort` | `_age`, `_year`, `sex` in its own codes, and `rate` or `prob` |
#'
#' If the UK's row of sexes was skipped, the first `mx` is taken for males only if it is the higher.
#' Headings such as `qx_male` and `qx_f` name the sexes too. From age 95, the rate of the age before
#' stands in for one that is missing or `"."`, and for zeros that end the table.
#'
#' @section Rates of zero:
#' A small population may have no deaths at some age in some year. An offset needs the log of the
#' rate, so give it a floor: `offset(log(pmax(1e-12, us(age + t, sex, year + t))))`. The
#' standardised mortality ratio is still the observed deaths over the expected. A `background` needs
#' no floor.
#'
#' @section Beyond the table:
#' The rates of the last age hold for all later ages. Those of the first and last years hold before
#' and after them, so no future fall in mortality is assumed. An age below the first is an error.
#'
#' The rate is that of the calendar year at each moment. For its US tables [survival::survexp()]
#' takes the year of the last birthday, so its rates can be a year older.
#'
#' @param x A `ratetable` of the survival package, such as [survival::survexp.us], or a data frame.
#'   For `print()`, a life table.
#' @param unit A string: `"years"`, `"months"`, `"weeks"` or `"days"`.
#' @param age,sex,year Strings that name those columns of a data frame, or `NULL` to find them.
#' @param rate,probability A string that names that column, or `NULL`. For a column for each sex,
#'   give them all, as in `c("Female", "Male")`, or with their labels, as in `c(F = "Female")`.
#' @param per Number: 1000 if the rates or probabilities are for a thousand people, and so on.
#' @param span A string, or `NULL` to infer it: `"year"` if each probability is for one year, or
#'   `"band"` if it is for its whole band of ages.
#' @param ... Must be empty.
#' @return A vectorised `function(age, sex, year)` of class `"life_table"`. `sex` takes the table's
#'   labels, in any case, or their first letters. `year` is a number such as 2004.5, or a date. If
#'   the table has one sex or one year, that argument is not needed. If it has none, it is ignored.
#' @seealso [background] for models of excess mortality.
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' us <- life_table(survival::survexp.us)
#' us
#' us(c(60, 80), "female", 2010)
#'
#' published <- data.frame(age = c("60-69", "70-79", "80+"), mx = c(12, 30, 110))
#' life_table(published, per = 1000)(c(65, 95))
#' @export
life_table <- function(
  x,
  unit = "years",
  age = NULL,
  sex = NULL,
  year = NULL,
  rate = NULL,
  probability = NULL,
  per = 1,
  span = NULL
) {
  check_present(c(x = missing(x)))
  unit <- check_choice(unit, "unit", names(units_in_year))
  columns <- list(age = age, sex = sex, year = year, rate = rate, probability = probability)
  span <- if (!is.null(span)) check_choice(span, "span", c("year", "band"))
  table <- if (inherits(x, "ratetable")) {
    is_given <- c(lengths(columns) > 0, per = !missing(per), span = !is.null(span))
    inform_of_idle(is_given, "`x` is a ratetable")
    read_ratetable(x)
  } else if (is.data.frame(x)) {
    read_published(check_data_frame(x, "x", "data"), columns, check_positive(per, "per"), span)
  } else {
    abort("argument", "`x` must be a ratetable, such as survival::survexp.us, or a data frame.")
  }
  check_table_rates(table)
  if (length(table$notes) > 0) {
    inform("life_table", "%s", paste(source_lines(table), collapse = "\n"))
  }
  table$rates <- table$rates / units_in_year[[unit]]
  as_life_table(c(table, unit = unit))
}

read_ratetable <- function(x) {
  names <- tolower(names(dimnames(x)) %||% attr(x, "dimid"))
  places <- match(c("age", "sex", "year"), names)
  if (is.na(places[1]) || length(names) > sum(!is.na(places))) {
    abort(
      "argument",
      "A ratetable needs an age, and may have a sex and a year. This has %s. Take one part of it.",
      toString(names)
    )
  }
  labels <- dimnames(x)[places]
  starts <- attr(x, "cutpoints")[places]
  # Tables differ in the days that they give a year.
  ages <- starts[[1]] / units_in_year[["days"]]
  ages <- ifelse(abs(ages - round(ages)) < 0.01, round(ages), ages)
  years <- if (inherits(starts[[3]], "Date")) {
    calendar_years(starts[[3]])
  } else if (!is.null(labels[[3]])) {
    read_bands(labels[[3]], "year")$starts
  }
  rates <- aperm(array(as.numeric(x), dim(x)), places[!is.na(places)]) * units_in_year[["days"]]
  rates <- array(rates, pmax(lengths(labels), 1))
  list(ages = ages, sexes = labels[[2]], years = years, rates = rates)
}

# The yearly death `rate` that no population exceeds before this `age`.
absurd_mortality <- c(rate = 1, age = 85)

check_table_rates <- function(table) {
  rates <- table$rates
  refuse <- function(is_wrong, problem, remedy = "") {
    if (any(is_wrong)) {
      abort("data", "The life table has %s %s.%s", problem, cell_name(table, is_wrong), remedy)
    }
  }
  refuse(is.na(rates), "a gap: there is no rate")
  refuse(rates < 0, "a negative rate")
  refuse(is.infinite(rates), "an infinite rate, or a probability of 1,")
  refuse(
    rates > absurd_mortality[["rate"]] & table$ages < absurd_mortality[["age"]],
    "more than one death in a person-year",
    " If its rates are for 1,000 people, give `per = 1000`. Counts of deaths will not do."
  )
}

#' @rdname life_table
#' @export
print.life_table <- function(x, ...) {
  check_no_dots(...)
  table <- table_of(x)
  span <- function(starts) paste(unique(range(starts)), collapse = " to ")
  writeLines(c(
    paste0("A life table: a function(age, sex, year) of deaths per ", sub("s$", "", table$unit)),
    paste0("  age   ", span(table$ages), "+, in ", counted(length(table$ages), "band")),
    paste("  sex  ", if (is.null(table$sexes)) "not used" else toString(table$sexes)),
    paste("  year ", if (is.null(table$years)) "not used" else span(table$years)),
    source_lines(table)
  ))
  invisible(x)
}

source_lines <- function(table) {
  if (length(table$sources) > 0) {
    columns <- paste0("  ", format(names(table$sources)), "  ", table$sources)
    c("The life table was read from these columns:", columns, table$notes)
  }
}
