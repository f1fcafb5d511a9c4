# Finds the user's columns and turns them into plain vectors.

# The name of a column that was given as a bare name, a string, or a variable that holds a string.
# `living.exact` may instead be TRUE or FALSE for every row, which is returned as it is.
column_name <- function(expression, value, data, argument, optional = FALSE, within = "data") {
  if (optional && is.null(expression)) {
    return(NULL)
  }
  bare <- if (is.name(expression)) as.character(expression)
  value <- tryCatch(value, error = function(e) NA)
  if (isTRUE(bare %in% names(data))) {
    check_unambiguous(bare, value, data, argument)
    return(bare)
  }
  is_flag <- argument == "living.exact" & (isTRUE(value) | isFALSE(value))
  if (any(is_flag, optional & is.null(value))) {
    return(value)
  }
  name <- if (is_string(value)) value else bare
  if (is.null(name)) {
    abort("argument", "`%s` must be the name of a column of `data`.", argument)
  }
  check_columns(name, data, "data", paste0("for ", ticked(argument)), within)
  name
}

# Every element of `columns` names a column, so `exact = TRUE` becomes the attribute `all_exact`.
without_exact_flag <- function(columns) {
  if (!is.logical(columns$exact)) {
    return(columns)
  }
  structure(replace(columns, "exact", list(NULL)), all_exact = if (columns$exact) TRUE)
}

check_unambiguous <- function(bare, value, data, argument) {
  if (is_string(value) && value != bare && value %in% names(data)) {
    meanings <- paste(ticked(c(bare, value)), collapse = " or ")
    given <- ticked(paste(argument, "=", bare))
    abort("argument", "%s could mean column %s. Write its name in quotes.", given, meanings)
  }
}

check_columns <- function(names, data, kind, purpose, argument = kind) {
  if (all(names %in% names(data)) && !anyDuplicated(names(data))) {
    return(invisible())
  }
  absent <- setdiff(names, names(data))
  if (length(absent) > 0) {
    abort(
      kind,
      "`%s` has no column %s, needed %s. Its columns are %s.",
      argument,
      toString(paste0(ticked(absent), suggestion(absent, names(data)))),
      purpose,
      listing(names(data), 12)
    )
  }
  repeated <- intersect(names, names(data)[duplicated(names(data))])
  if (length(repeated) > 0) {
    abort(kind, "`%s` has more than one column named `%s`.", argument, repeated[1])
  }
}

# Converts a column to numbers, logicals, text or a factor, with blanks as missing values.
plain_column <- function(values, name, kind = "data") {
  if (inherits(values, timed_classes)) {
    return(as_time(values, read_clock(values)))
  }
  if (!typeof(values) %in% c("logical", "integer", "double", "character") || NCOL(values) != 1) {
    abort(kind, "Column `%s` must hold one number or label for each row.", name)
  }
  if (is.factor(values)) {
    levels(values) <- without_blanks(levels(values))
    return(values)
  }
  if (inherits(values, "integer64")) {
    return(as.numeric(as.character(values)))
  }
  if (!is.null(attributes(values))) {
    # SPSS columns know their own codes for missing values.
    values <- replace(as.vector(unclass(values)), as.vector(is.na(values)), NA)
  }
  if (is.character(values)) without_blanks(values) else values
}

without_blanks <- function(text) {
  replace(valid_text(text), grepl("^[ \t]*$", text, useBytes = TRUE), NA)
}

# Applies `read`, which refuses missing values, to the known `values`. The missing ones stay NA.
where_known <- function(values, read) {
  unknown <- is.na(values) | values %in% ""
  if (all(unknown)) {
    return(read(values))
  }
  replace(read(values[replace(seq_along(values), unknown, match(FALSE, unknown))]), unknown, NA)
}

# A column's descriptive label, as haven, labelled and Hmisc keep it, or NULL.
column_label <- function(values) {
  label <- attr(values, "label", exact = TRUE)
  if (is_string(label) && nzchar(label)) unname(label)
}

column_in <- function(column, argument) paste("Column", ticked(column), "of", ticked(argument))
