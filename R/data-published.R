# Reads a life table as a statistics office publishes it.

# The `table` of `as_life_table()`, with yearly rates.
read_published <- function(data, given, per, span) {
  check_column_arguments(given)
  sheet <- read_sheet(data)
  keys <- sapply(names(key_headings), simplify = FALSE, function(key) {
    key_column(sheet, key, given[[key]])
  })
  values <- value_columns(sheet, given, !is.null(keys$sex))
  if (!is.null(values$sexes)) {
    inform_of_idle(c(sex = !is.null(given$sex)), "each sex has a column of its own")
    keys$sex <- NULL
  }
  table <- arrange_published(sheet, keys, values)
  table$rates <- table$rates / per
  table$notes <- c(sheet$notes, values$notes)
  if (values$is_rate) {
    inform_of_idle(c(span = !is.null(span)), "the table has rates")
  } else {
    table <- from_probabilities(table, span %||% inferred_span(sheet, values$places))
  }
  mortality <- paste0(sheet_labels(sheet, values$places), sprintf(" for %s", values$sexes))
  table$sources <- c(
    vapply(Filter(length, keys), sheet_labels, "", sheet = sheet),
    setNames(toString(mortality), if (values$is_rate) "rate" else "probability")
  )
  with_oldest_rates(table)
}

# A `table` whose `rates` are still the numbers as published.
arrange_published <- function(sheet, keys, values) {
  ages <- read_bands(sheet_text(sheet, keys$age, "age"), "age")
  years <- if (!is.null(keys$year)) read_bands(sheet_text(sheet, keys$year, "year"), "year")
  sex <- if (is.null(keys$sex)) {
    rep(values$sexes, each = length(sheet$rows))
  } else {
    sheet_text(sheet, keys$sex, "sex")
  }
  table <- list(ages = ages$starts, sexes = sex[!duplicated(tolower(sex))], years = years$starts)
  shape <- pmax(unname(lengths(table)), 1)
  sexes <- match(tolower(sex %||% 1), tolower(table$sexes %||% 1))
  cells <- ages$place + shape[1] * (sexes - 1 + shape[2] * ((years$place %||% 1) - 1))
  table$rates <- array(NA_real_, shape)
  counts <- tabulate(cells, prod(shape))
  if (any(counts > 1)) {
    abort(
      "data",
      "The life table has more than one row %s. Name its `sex` and `year`, or take one region.",
      cell_name(table, counts > 1)
    )
  }
  if (any(counts == 0)) {
    abort("data", "The life table has a gap: there is no row %s.", cell_name(table, counts == 0))
  }
  table$rates[cells] <- unlist(lapply(values$places, sheet_numbers, sheet = sheet))
  table
}

# From this age a country may have nobody alive, or see no death, in a year.
oldest_age <- 95

# Fills in missing rates from `oldest_age` on with the rate of the age before. It also replaces the
# zeros that end a table, with which its oldest would live for ever.
with_oldest_rates <- function(table) {
  rates <- matrix(table$rates, length(table$ages))
  is_ended <- TRUE
  is_unknown <- is.na(rates) & FALSE
  oldest <- without(which(table$ages >= oldest_age), 1)
  for (age in rev(oldest)) {
    is_ended <- is_ended & rates[age, ] %in% c(0, NA)
    is_unknown[age, ] <- is_ended | is.na(rates[age, ])
  }
  for (age in oldest) {
    rates[age, is_unknown[age, ]] <- rates[age - 1, is_unknown[age, ]]
  }
  table$rates[] <- rates
  if (any(is_unknown)) {
    table$notes <- c(
      table$notes,
      sprintf(
        "Used the rate of the age before for %s missing or finally zero, from age %s.",
        counted(sum(is_unknown), "rate"),
        min(table$ages[rowSums(is_unknown) > 0])
      )
    )
  }
  table
}
