# Reads a life table as a statistics office publishes it.

# In lower case, without spaces or punctuation, and in order of preference.
published_names <- list(
  age = c("age", "x", "agegroup", "ageband", "agex"),
  sex = c("sex", "gender"),
  year = c("year", "period", "timeperiod"),
  rate = c("rate", "mx", "nmx", "hazard"),
  probability = c("qx", "q", "probability", "prob", "nqx")
)

plain_name <- function(names) gsub("[^a-z]", "", tolower(valid_text(names)))

# The `table` of `as_life_table()`, with yearly rates.
read_published <- function(data, given, per) {
  columns <- published_columns(data, given)
  wanted <- columns$rate %||% columns$probability
  ages <- read_bands(data[[columns$age]], "age")
  years <- if (!is.null(columns$year)) read_bands(data[[columns$year]], "year")
  sex <- if (length(wanted) > 1 || !is.null(names(wanted))) {
    rep(names(wanted) %||% wanted, each = nrow(data))
  } else if (!is.null(columns$sex)) {
    trimws(complete_labels(data[[columns$sex]], "sex"))
  }
  table <- list(ages = ages$starts, sexes = unique(sex), years = years$starts)
  table$rates <- array(NA_real_, pmax(unname(lengths(table)), 1))
  places <- cbind(ages$place, match(sex %||% 1, table$sexes %||% 1), years$place %||% 1L)
  if (anyDuplicated(places)) {
    twice <- replace(
      array(FALSE, dim(table$rates)),
      places[anyDuplicated(places), , drop = FALSE],
      TRUE
    )
    abort(
      "data",
      "The life table has more than one row %s. Name its `sex` and `year`, or take one region.",
      cell_name(table, twice)
    )
  }
  table$rates[places] <- unlist(Map(published_numbers, data[wanted], wanted)) / per
  if (is.null(columns$rate)) from_probabilities(table, plain_name(wanted[1]) == "nqx") else table
}

published_columns <- function(data, given) {
  for (name in names(Filter(length, given))) {
    if (
      !is.character(given[[name]]) ||
        !name %in% c("rate", "probability") && !is_string(given[[name]])
    ) {
      abort("argument", "`%s` must be the name of a column.", name)
    }
    check_columns(given[[name]], data, "data", paste("as", ticked(name)), "x")
  }
  if (length(given$rate) > 0 && length(given$probability) > 0) {
    abort("argument", "Give `rate` or `probability`, and not both.")
  }
  columns <- Map(given, published_names, f = function(own, known) {
    found <- names(data)[match(known, plain_name(names(data)), 0L)]
    own %||% if (length(found) > 0) found[1]
  })
  if (!is.null(given$probability)) {
    columns["rate"] <- list(NULL)
  }
  lacking <- c(
    "ages. Name that column as `age`" = is.null(columns$age),
    "death rates. Name that column, or one for each sex, as `rate` or `probability`" = is.null(c(
      columns$rate,
      columns$probability
    ))
  )
  if (any(lacking)) {
    template <- "Cannot tell which column of `x` holds the %s. Its columns are %s."
    abort("data", template, names(which(lacking))[1], listing(valid_text(names(data)), 12))
  }
  columns
}

complete_labels <- function(values, name) {
  labels <- without_blanks(as.character(values))
  if (anyNA(labels)) {
    abort("data", "The life table's %s is missing on row %s.", name, which(is.na(labels))[1])
  }
  labels
}

# Offices mark a missing value with a dot or a colon.
published_numbers <- function(values, name) {
  if (is.numeric(values)) {
    return(as.numeric(values))
  }
  text <- trimws(valid_text(as.character(values)))
  text[grepl("^[.:-]*$", text)] <- NA
  wrong <- which(!is.na(text) & !looks_numeric(text))
  if (length(wrong) > 0) {
    template <- "Column `%s` of the life table must hold numbers, and has %s on row %s."
    abort("data", template, name, quoted(text[wrong[1]]), wrong[1])
  }
  as.numeric(text)
}

from_probabilities <- function(table, is_by_band) {
  chances <- table$rates
  if (any(chances > 1, na.rm = TRUE)) {
    template <- "The life table has a probability above 1 %s. For percentages, give `per = 100`."
    abort("data", template, cell_name(table, chances > 1))
  }
  widths <- diff(table$ages)
  if (!is_by_band && any(widths != 1)) {
    inform(
      "life_table",
      c(
        "The probabilities are read as yearly ones. If each is for its whole band of ages, name ",
        "that column `nqx`."
      )
    )
  }
  last <- length(table$ages)
  table$rates <- -log1p(-chances) / if (is_by_band) c(widths, c(1, widths)[last]) else 1
  closes <- which(chances == 1 & slice.index(chances, 1) == last & last > 1)
  table$rates[closes] <- table$rates[closes - 1]
  table
}

# Abridged tables have narrower bands below this age.
infant_ages <- 5

# The `starts` of the bands of age or year, in order, and the `place` of each value among them.
read_bands <- function(values, name) {
  labels <- complete_labels(values, name)
  distinct <- unique(labels)
  ends <- vapply(distinct, band_ends, c(0, 0), name)
  starts <- sort(unique(ends[1, ]))
  place <- match(ends[1, ], starts)
  following <- c(starts[-1], NA)[place]
  # A plain number has no end of its own.
  is_plain <- is.na(ends[2, ])
  is_regular <- is_plain & (name == "year" | ends[1, ] >= infant_ages)
  usual <- min(following[is_regular] - ends[1, is_regular], Inf, na.rm = TRUE)
  widths <- following - ends[1, ]
  is_off <- ifelse(is_plain, widths > usual + typed_error, ends[2, ] != following)
  if (any(is_off, na.rm = TRUE)) {
    at <- which(is_off)[which.min(ends[1, which(is_off)])]
    abort(
      "data",
      "The life table has %s between %s %s and %s.%s",
      if (isTRUE(ends[2, at] > following[at])) "an overlap" else "a gap",
      name,
      quoted(distinct[at]),
      quoted(distinct[match(following[at], ends[1, ])]),
      if (is_plain[at]) " If that is one band, label each band by its first and last, as \"5-9\"."
    )
  }
  check_in_years(max(starts), name)
  list(starts = starts, place = place[match(labels, distinct)])
}

# Where a band starts, and where the next should.
band_ends <- function(label, name) {
  numbers <- as.numeric(regmatches(label, gregexpr("[0-9]+([.][0-9]+)?", label))[[1]])
  has <- function(pattern) grepl(pattern, label, ignore.case = TRUE)
  if (!length(numbers) %in% 1:2 || has("^ *-")) {
    abort("data", "The life table has %s for its %s. Remove that row.", quoted(label), name)
  }
  if (length(numbers) == 2) {
    numbers + c(0, !has("<|under"))
  } else if (has("<|under|less|LT")) {
    c(0, numbers)
  } else {
    c(numbers, if (has("[+>\u2265]|over|more|older|above|GE[0-9]")) Inf else NA)
  }
}
