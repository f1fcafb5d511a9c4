# Decides which column of a published life table holds what. If two could, it stops and names both.

# Patterns for headings, in lower case and with letters only.
key_headings <- c(
  age = "x|(exact|attained)?age(x|s|group|grp|band|interval)?((in)?years?)?",
  sex = "sex|gender",
  year = "(calendar)?years?|(time)?period"
)

# Patterns for the headings of mortality, in order of preference. A table often gives it in several
# ways, and the earlier ones need less converting.
value_headings <- c(
  rate = "(?:death|mortality|centraldeath)?rate|n?mx|haz|hazard",
  dying = "n?qx|q|probabilityof(?:dying|death)[a-z]*?|deathprobability[a-e]?",
  either = "prob|probability|n?px"
)

sex_headings <- "(?:fe)?males?|(?:wo)?men|total|persons|both(?:sexes)?"

plain_name <- function(names) gsub("[^a-z]", "", tolower(names))

# Whether each of the `headings` of a sheet matches, as a matrix.
is_heading <- function(headings, pattern) {
  array(grepl(paste0("^(", pattern, ")$"), plain_name(headings), perl = TRUE), dim(headings))
}

# The positions of the columns of a `sheet` that have a heading like this `pattern`.
headed <- function(sheet, pattern) which(colSums(is_heading(sheet$headings, pattern)) > 0)

# The places of the columns with this `name`, or else with it in a title row.
named_columns <- function(sheet, name, argument) {
  places <- which(names(sheet$columns) == name)
  if (length(places) == 0) {
    places <- which(colSums(sheet$headings == name, na.rm = TRUE) > 0)
  }
  if (length(places) == 0) {
    check_columns(name, sheet$columns, "data", paste("as", ticked(argument)), "x")
  }
  places
}

check_column_arguments <- function(given) {
  for (name in names(Filter(length, given))) {
    most <- if (name %in% c("rate", "probability")) Inf else 1
    if (!is.character(given[[name]]) || anyNA(given[[name]]) || length(given[[name]]) > most) {
      abort("argument", "`%s` must be the name of a column.", name)
    }
  }
  if (all(lengths(given[c("rate", "probability")]) > 0)) {
    abort("argument", "Give `rate` or `probability`, and not both.")
  }
}

abort_unidentified_column <- function(sheet, what) {
  template <- "Cannot tell which column of `x` holds the %s. Its columns are %s."
  abort("data", template, what, listing(sheet_labels(sheet, seq_along(sheet$columns)), 12))
}

# The place of the column of "age", "sex" or "year", or NULL. A repeated column counts once.
key_column <- function(sheet, key, given) {
  places <- if (length(given) > 0) named_columns(sheet, given, key) else headed(sheet, key)
  if (length(places) == 0) {
    places <- headed(sheet, key_headings[[key]])
  }
  # Row numbers start at one, so a first column `X` that has a zero is something else.
  if (key == "age" && length(places) == 0) {
    places <- which(names(sheet$columns)[1] == "X" && any(grepl("^0", sheet$columns[[1]])))
    if (length(places) == 0) abort_unidentified_column(sheet, "ages. Name that column as `age`")
  }
  places <- places[!duplicated(lapply(sheet$columns[places], as.character))]
  if (length(places) > 1) {
    template <- "The life table's %s could be in %s, which differ. Name one as `%s`."
    abort("data", template, key, paste(sheet_labels(sheet, places), collapse = " or "), key)
  }
  if (length(places) == 1) places
}

# The `places` of the columns of mortality, whether each `is_rate` and not a probability, the
# `sexes` if each is for one, and `notes` of what was inferred.
value_columns <- function(sheet, given, has_sex) {
  named <- c(given$rate, given$probability)
  if (length(named) > 0) {
    argument <- if (length(given$rate) > 0) "rate" else "probability"
    return(c(named_values(sheet, named, argument, has_sex), is_rate = argument == "rate"))
  }
  sex <- paste0("(", sex_headings, "|m|f)?")
  for (kind in names(value_headings)) {
    places <- headed(sheet, paste0(sex, "(", value_headings[[kind]], ")", sex))
    if (length(places) > 0) {
      return(c(mortality_columns(sheet, places, has_sex), is_rate = kind == "rate"))
    }
  }
  places <- headed(sheet, "female|male|total")
  if (length(places) != 3) {
    what <- "death rates. Name that column, or one for each sex, as `rate` or `probability`"
    abort_unidentified_column(sheet, what)
  }
  columns <- mortality_columns(sheet, places, has_sex)
  columns$notes <- "Took these for death rates, as in the Human Mortality Database."
  c(columns, is_rate = TRUE)
}

named_values <- function(sheet, named, argument, has_sex) {
  places <- lapply(unname(named), named_columns, sheet = sheet, argument = argument)
  if (length(named) == 1 && is.null(names(named))) {
    places <- places[[1]]
    if (length(places) > 1) {
      return(mortality_columns(sheet, places, has_sex))
    }
    # `mx` beside `mx.1` is for one sex, and must not answer for the other.
    twins <- which(sheet$headings[1, ] == sheet$headings[1, places])
    sexes <- if (length(twins) > 1 && !has_sex) column_sexes(sheet, twins)$sexes
    return(list(places = places, sexes = sexes[twins == places]))
  }
  if (any(lengths(places) > 1)) {
    template <- "`x` has more than one column named `%s`. Give them different names."
    abort("data", template, named[lengths(places) > 1][1])
  }
  labels <- names(named) %||% named
  list(places = unlist(places), sexes = unname(ifelse(nzchar(labels), labels, named)))
}

# Chooses among the columns of mortality at these `places`, which must be copies or else one for
# each sex. Returns their `places`, with any `sexes` and `notes`.
mortality_columns <- function(sheet, places, has_sex) {
  columns <- if (!has_sex) column_sexes(sheet, places)
  if (is.null(columns) && length(unique(sheet$columns[places])) > 1) {
    abort(
      "data",
      c(
        "The life table's mortality could be in %s. Name one as `rate` or `probability`, or one ",
        "for each sex, as in c(male = \"mx\", female = \"mx.1\")."
      ),
      paste(sheet_labels(sheet, places), collapse = " or ")
    )
  }
  c(list(places = if (is.null(columns)) places[1] else places), columns)
}

# The `sexes` of the columns at these `places`, with `notes`. NULL if nothing shows them.
column_sexes <- function(sheet, places) {
  # In a heading such as `qx_male`, or else in a row with one title for each, such as "Males".
  column_sex <- apply(sheet$headings[, places, drop = FALSE], 2, sex_in_headings)
  is_title <- is_heading(sheet$headings, sex_headings)
  titles <- lapply(which(rowSums(is_title) == length(places)), function(row) {
    sheet$headings[row, is_title[row, ]]
  })
  readings <- Filter(
    function(sexes) !anyNA(sexes) && !anyDuplicated(sexes),
    c(list(column_sex), titles)
  )
  if (length(readings) > 0) {
    return(list(sexes = readings[[1]], notes = "Took the sexes from the headings."))
  }
  # As in "Life table for males".
  subject <- regexpr("(?<=for[ .])(fe)?males(?![ .]and)", sheet$headings, perl = TRUE)
  subject <- unique(regmatches(c(sheet$headings), subject))
  if (length(places) == 1 && length(subject) == 1) {
    return(list(sexes = subject, notes = "Took the sex from the title."))
  }
  if (is_uk_layout(sheet, places)) {
    note <- "No heading names the sexes. Took the first for males, as in the UK's tables."
    list(sexes = c("male", "female"), notes = paste(note, "Its mortality is the higher."))
  }
}

# The sex that starts or ends one of a column's `headings`, or NA. The m of `mx` is none.
sex_in_headings <- function(headings) {
  values <- paste(value_headings, collapse = "|")
  sex <- paste0(sex_headings, "|m|f")
  pattern <- sprintf("^(?|(%s)(?:%s)|(?:%s)(%s))$", sex, values, values, sex)
  sex_found <- grep(pattern, plain_name(headings), perl = TRUE, value = TRUE)
  sex_found <- sub(pattern, "\\1", sex_found, perl = TRUE)[1]
  switch(sex_found, m = "male", f = "female", sex_found)
}

# The share of ages at which male mortality can be relied on to exceed female, even in a small
# country.
male_excess_share <- 0.7

# Whether two columns are laid out as in the UK's tables, which repeat their headings for males and
# then females. Their row of sexes is often skipped with the titles. Any such row that remains would
# say that these are something else.
is_uk_layout <- function(sheet, places) {
  is_pair <- length(places) == 2 &&
    (identical(places, headed(sheet, "mx")) || identical(places, headed(sheet, "qx"))) &&
    any(sheet$headings[, places[1]] == sheet$headings[, places[2]], na.rm = TRUE)
  if (!is_pair || sum(rowSums(!is.na(sheet$headings)) > 1) > 1) {
    return(FALSE)
  }
  excess <- sheet_numbers(sheet, places[1]) - sheet_numbers(sheet, places[2])
  isTRUE(mean(excess[excess != 0] > 0, na.rm = TRUE) > male_excess_share)
}
