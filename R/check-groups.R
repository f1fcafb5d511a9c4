# Reads `by`: the groups of a check.

# A factor with a value for each row of the history, and the attribute `name`. NULL without `by`.
# `code` is the argument as written, and `caller` where the fit's data may be found.
read_groups <- function(object, code, value, caller) {
  history <- rows_of(object$model)
  if (is.null(code)) {
    return(NULL)
  }
  value <- tryCatch(value, error = function(e) NA)
  named <- group_name(value, code)
  values <- if (length(named) == 1) fitted_column(object, named, caller)
  if (is.null(values) && is.null(value)) {
    return(NULL)
  }
  if (is.null(values) && is.atomic(value) && length(value) == history$input_rows) {
    values <- value[history$row]
  }
  if (is.null(values)) {
    abort(
      "argument",
      "`by` must name one column of the fit's data, or have a value for each of its %s.",
      counted(history$input_rows, "row")
    )
  }
  structure(as_groups(values, history), name = named)
}

group_name <- function(value, code) {
  if (is_formula(value)) {
    all.vars(value)
  } else if (is_string(value)) {
    value
  } else {
    deparse1(code)
  }
}

# A column on the rows of the history: from the fit if it has it, or else from its data, or NULL.
fitted_column <- function(object, name, caller) {
  history <- object$model$history
  if (name %in% covariate_names(object$model)) {
    return(history$frame[[name]])
  }
  data <- tryCatch(eval(object$call$data, caller), error = function(e) NULL)
  if (is.data.frame(data) && nrow(data) == history$input_rows) data[[name]][history$row]
}

# Numbers with many values are cut into thirds, and missing values are a group.
as_groups <- function(values, history) {
  if (is.numeric(values) && length(unique(values)) > 6) {
    cuts <- unique(stats::quantile(values[!is_last(history)], 1:2 / 3, na.rm = TRUE, names = FALSE))
    values <- factor(
      findInterval(values, cuts, left.open = TRUE),
      0:length(cuts),
      range_labels(cuts)
    )
  }
  groups <- addNA(factor(values), ifany = TRUE)
  levels(groups)[is.na(levels(groups))] <- "missing"
  if (nlevels(groups) > 30) {
    abort(
      "argument",
      "`by` has %s groups, and at most 30 can be compared. Merge some.",
      nlevels(groups)
    )
  }
  groups
}

# For the ranges that some increasing `cuts` divide. `show` formats them.
range_labels <- function(cuts, show = NULL) {
  if (length(cuts) == 0) {
    return("all")
  }
  digits <- match(TRUE, vapply(3:15, function(digits) !anyDuplicated(signif(cuts, digits)), NA)) + 2
  text <- make.unique(if (is.null(show)) plain_text(signif(cuts, digits)) else show(cuts))
  c(
    paste("to", text[1]),
    paste(head(text, -1), "to", text[-1], recycle0 = TRUE),
    paste("over", text[length(text)])
  )
}
