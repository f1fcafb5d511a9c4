# Warns of suspect values: those that are valid, but are probably typing errors, variant spellings,
# or codes for missing data.

missing_words <- c(".", "NA", "N/A", "NaN", "NULL", "?", "-")

missing_codes <- c(outer(
  c(-1, 1),
  c(9, 77, 88, 97:99, 666, 777, 888, 996:999, 8888, 9998, 9999, 99999, 999999)
))

# A value is an outlier if its gap from the others exceeds `outlier_gap` times their range. There
# must be `least_others` values to judge by.
outlier_gap <- 3
least_others <- 20

# Joins the labels of a column that differ only in spaces, and warns of other slips.
clean_labels <- function(values, name) {
  if (!is.character(values) && !is.factor(values)) {
    return(values)
  }
  labels <- if (is.factor(values)) {
    levels(values)[tabulate(values, nlevels(values)) > 0]
  } else {
    unique(values)
  }
  labels <- labels[!is.na(labels)]
  bare <- trimws(labels)
  joins <- bare != labels & bare %in% bare[duplicated(bare)]
  if (any(joins)) {
    inform(
      "values",
      "In `%s`, values that differ only in spaces are taken to be the same, such as %s and %s.",
      name,
      quoted(labels[joins][1]),
      quoted(bare[joins][1])
    )
    join <- function(text) ifelse(text %in% labels[joins], bare[match(text, labels)], text)
    values <- if (is.factor(values)) `levels<-`(values, join(levels(values))) else join(values)
  }
  warn_of_labels(unique(bare), name)
  values
}

# One spelling for labels that look alike: in lower case, with ASCII for full-width characters,
# single spaces between words, and no full stop, comma or semicolon except before a digit.
folded_labels <- function(labels) {
  text <- valid_text(as.character(labels))
  rare <- grep("[^ -~]", text, useBytes = TRUE)
  if (length(rare) > 0) {
    text[rare] <- chartr("\uff01-\uff5e", "!-~", text[rare])
    text[rare] <- gsub("[\u200b\ufeff]", "", gsub("[\t\r\n\u00a0\u3000]", " ", text[rare]))
    text[rare] <- with_composed_accents(tolower(text[rare]))
  }
  trimws(gsub("[.,;](?![0-9])| (?= )", "", tolower(text), perl = TRUE))
}

death_words <- "death|dead|died|deceased"

is_worded <- function(words, values) grepl(words, folded_labels(values), useBytes = TRUE)

# Unicode writes an accented letter as one character, or as a letter and combining marks. Base R
# cannot convert between them, so a label with such marks takes the spelling of any other that has
# one accented letter in place of each marked letter.
with_composed_accents <- function(text) {
  marked_letter <- ".[\u0300-\u036f\u3099\u309a]+"
  composed_letter <- "[\u00c0-\u1fff\u3040-\u30ff]"
  is_marked <- grepl(marked_letter, text, perl = TRUE)
  for (at in which(is_marked)) {
    pattern <- gsub(marked_letter, paste0("\\\\E", composed_letter, "\\\\Q"), text[at], perl = TRUE)
    twins <- grep(paste0("^\\Q", pattern, "\\E$"), text[!is_marked], perl = TRUE, value = TRUE)
    text[at] <- c(twins, text[at])[1]
  }
  text
}

warn_of_labels <- function(labels, name) {
  folded <- folded_labels(labels)
  if (anyDuplicated(folded)) {
    warn(
      "values",
      c(
        "In `%s`, values that differ only in case, punctuation or the form of a letter are kept ",
        "apart, such as %s. If they are the same, spell them alike."
      ),
      name,
      paste(quoted(labels[folded == folded[anyDuplicated(folded)]]), collapse = " and ")
    )
  }
  blanks <- labels[tolower(labels) %in% tolower(missing_words)]
  if (length(blanks) > 0) {
    warn(
      "values",
      "In `%s`, %s is taken as a value like any other. If it means missing, set it to NA.",
      name,
      paste(quoted(blanks), collapse = " or ")
    )
  }
}

# Codes for missing data, such as 998 and 999, are set aside together if one is at least this share
# of the other.
code_group_ratio <- 0.6

# Warns of a usual code for a missing number that is further from the rest than they are wide, or
# is the only negative value.
warn_of_codes <- function(values, name) {
  ends <- suppressWarnings(c(min(values, na.rm = TRUE), max(values, na.rm = TRUE)))
  if (!any(ends %in% missing_codes)) {
    return(invisible())
  }
  values <- values[!is.na(values)]
  for (end in ends[ends %in% missing_codes]) {
    is_code <- values %in%
      missing_codes[abs(missing_codes) >= code_group_ratio * abs(end)] &
      values * end > 0
    others <- values[!is_code & !values %in% ends[ends %in% missing_codes & ends * end < 0]]
    if (stands_apart(end, others)) {
      warn_of_value(end, values, others, name, "a code for a missing value, set it to NA")
    }
  }
}

stands_apart <- function(code, others) {
  is_lone_negative <- code < 0 && length(others) >= least_others && min(others) >= 0
  is_lone_negative || length(unique(others)) > 1 && is_far_outside(code, range(others))
}

# Warns of up to three distinct values at either end that are far further from the rest than those
# are wide, as a slip of the keyboard or a date that stands for "never" is.
warn_of_outliers <- function(values, name, clock = NULL) {
  distinct <- sort(unique(values))
  count <- length(distinct)
  if (count < least_others || any(distinct[c(1, count)] %in% missing_codes) && is.null(clock)) {
    return(invisible())
  }
  for (sorted in list(distinct, rev(distinct))) {
    kept <- 1:3 + 1
    far <- match(
      TRUE,
      abs(sorted[kept - 1] - sorted[kept]) > outlier_gap * abs(sorted[kept] - sorted[count - 3])
    )
    if (!is.na(far)) {
      remedy <- "mistyped, or stands for a value that is not known, correct it or set it to NA"
      warn_of_value(sorted[1], values, sorted[-seq_len(far)], name, remedy, clock)
    }
  }
}

warn_of_odd_times <- function(times, name, clock) {
  warn_of_codes(times, name)
  if (clock$class %in% c("Date", "POSIXct")) {
    warn_of_outliers(times, name, clock)
  }
}

warn_of_value <- function(value, values, others, name, remedy, clock = NULL) {
  warn(
    "values",
    "In `%s`, %s (on %s) lies far outside the other values, %s. If it is %s.",
    name,
    if (is.null(clock)) plain_text(value) else show_times(value, clock),
    counted(sum(values == value, na.rm = TRUE), "row"),
    paste(
      if (is.null(clock)) signif(range(others), 4) else show_times(range(others), clock),
      collapse = " to "
    ),
    remedy
  )
}

is_far_outside <- function(values, ends) pmax(values - ends[2], ends[1] - values) > diff(ends)

# Whole numbers in this range could be dates written as yyyymmdd.
date_numbers <- c(18000101, 21001231)

# Whether numbers are all dates such as 19900101.
looks_like_dates <- function(values) {
  first <- values[match(FALSE, is.na(values))]
  if (!isTRUE(first >= date_numbers[1] && first <= date_numbers[2])) {
    return(FALSE)
  }
  values <- unique(values[!is.na(values)])
  all(
    values >= date_numbers[1] &
      values <= date_numbers[2] &
      values %% 100 %in% 1:31 &
      values %/% 100 %% 100 %in% 1:12
  )
}

# Reports dates that were written as numbers. `signal` is `abort()` or `warn()`.
check_not_dates <- function(values, what, signal, kind) {
  if (looks_like_dates(values)) {
    signal(
      kind,
      c(
        "%s holds dates written as numbers, such as %s, whose differences are not lengths of ",
        "time. Convert them with as.Date(as.character(x), format = \"%%Y%%m%%d\")."
      ),
      what,
      plain_text(values[!is.na(values)][1])
    )
  }
}
