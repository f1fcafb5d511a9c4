# Finds the table in a spreadsheet that was read whole, with its titles, empty rows and footnotes.

# A sheet is such a spreadsheet, with its numbers parted from the text around them.
#
# columns   The columns, on the rows that hold numbers.
# rows      The numbers of those rows in the data frame.
# headings  A matrix of the text above each column: its name, and then its cell in each title row.
# notes     What was left out, in words.
read_sheet <- function(data) {
  columns <- lapply(data, function(values) {
    if (is.numeric(values)) values else without_blanks(trimws(valid_text(as.character(values))))
  })
  names <- bare_headings(names(data))
  # write.csv() numbers every row, even an empty one, in a first column with no name.
  is_numbering <- seq_along(columns) == 1 & is.na(names) & is.numeric(columns[[1]])
  has_cell <- function(test) Reduce(`|`, lapply(columns[!is_numbering], test), FALSE)
  filled <- which(has_cell(Negate(is.na)))
  numbered <- which(has_cell(is_number_cell))
  if (length(numbered) == 0) {
    template <- "`x` has no numbers. Check the `sep` with which it was read. Its columns are %s."
    abort("data", template, listing(valid_text(names(data))))
  }
  above <- filled[filled < min(numbered)]
  below <- filled[filled > max(numbered)]
  rows <- without(filled, c(above, below))
  titles <- unlist(lapply(columns, function(values) as.character(values[above])))
  list(
    columns = lapply(columns, `[`, rows),
    rows = rows,
    headings = unname(rbind(names, matrix(titles, length(above), length(columns)))),
    notes = c(
      if (length(above) > 0) paste("Took", counted(length(above), "row"), "as headings."),
      if (length(below) > 0) paste("Left out", counted(length(below), "row"), "of footnotes.")
    )
  )
}

# Names as they were before read.csv() or readr made them valid and distinct, so that `mx.1` is
# `mx` and `X_age` is `_age`. NA for a column that had none.
bare_headings <- function(names) {
  names <- sub("^X[.]U[.]FEFF[.]", "", valid_text(names))
  names <- sub("([.]{3}[0-9]+|[._][0-9])$", "", names)
  sub("^X([._0-9])", "\\1", replace(names, grepl("^([XV][0-9]*|NA[.]?)?$", names), NA))
}

# Statistics offices mark a missing value with dots, a colon or a dash.
missing_mark <- "^[.:-]+$"

is_number_cell <- function(values) {
  if (is.numeric(values)) {
    return(!is.na(values))
  }
  looks_numeric(gsub(",", "", values, fixed = TRUE)) | grepl(missing_mark, values)
}

# How messages name these columns of a sheet. A name that is blank or repeated needs a number.
sheet_labels <- function(sheet, places) {
  names <- valid_text(names(sheet$columns))
  is_plain <- !names %in% c("", names[duplicated(names)]) & nrow(sheet$headings) == 1
  vapply(places, FUN.VALUE = "", function(place) {
    heading <- utils::tail(c(names[place], stats::na.omit(sheet$headings[, place])), 1)
    if (is_plain[place]) ticked(names[place]) else paste0(ticked(heading), " (column ", place, ")")
  })
}

sheet_numbers <- function(sheet, place) {
  text <- sheet$columns[[place]]
  if (is.numeric(text)) {
    return(as.numeric(text))
  }
  text[grepl(missing_mark, text)] <- NA
  # The comma of 1,234 could be a decimal mark, unless the column has a number that shows otherwise.
  if (any(looks_numeric(text) | grepl(",[0-9]{3}[.,]", text))) {
    is_grouped <- grepl("^[1-9][0-9]{0,2}(,[0-9]{3})+([.][0-9]*)?$", text)
    text[is_grouped] <- gsub(",", "", text[is_grouped], fixed = TRUE)
  }
  wrong <- which(!is.na(text) & !looks_numeric(text))[1]
  if (!is.na(wrong)) {
    abort(
      "data",
      "The life table's %s must hold numbers, and has %s on row %s.%s",
      sheet_labels(sheet, place),
      quoted(text[wrong]),
      sheet$rows[wrong],
      if (grepl(",", text[wrong])) " If that is a decimal comma, read the file with `dec = \",\"`."
    )
  }
  as.numeric(text)
}

# The text of a sheet's column of ages, sexes or years, which messages call by this `name`.
sheet_text <- function(sheet, place, name) {
  labels <- as.character(sheet$columns[[place]])
  if (anyNA(labels)) {
    abort("data", "The life table's %s is missing on row %s.", name, sheet$rows[is.na(labels)][1])
  }
  labels
}
