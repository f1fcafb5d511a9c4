# The data frames that the converters of other layouts return.

# The `source` rows of `data` without its `used` columns, and with the `new` ones after the id and
# any `more` at the end.
visit_frame <- function(data, id, used, source, new, more = NULL) {
  others <- without(names(data), c(id, used))
  columns <- c(new, take_labelled(.subset(data, c(id, others)), source), more)
  names <- make.unique(names(columns))
  renamed <- which(names != names(columns))
  if (length(renamed) > 0) {
    inform(
      "renamed",
      "To make room for the new columns, the data's own are now %s.",
      toString(ticked(names[renamed]))
    )
  }
  as_frame(setNames(columns, names)[unique(c(length(new) + 1, seq_along(columns)))], length(source))
}

# Some `rows` of each of the `columns`, which keep their labels.
take_labelled <- function(columns, rows) {
  lapply(columns, function(values) {
    taken <- if (is.null(dim(values))) values[rows] else values[rows, , drop = FALSE]
    attr(taken, "label") <- attr(values, "label", exact = TRUE)
    taken
  })
}

# One vector of times from several, which must be of one kind. A column may be wholly missing.
join_times <- function(columns, names) {
  zones <- lapply(Filter(function(values) inherits(values, "POSIXt"), columns), read_clock)
  # Beside date-times, a date is its midnight there.
  for (j in which(vapply(columns, inherits, NA, "Date") & length(zones) > 0)) {
    columns[[j]] <- as.POSIXct(format(columns[[j]]), zones[[1]]$zone, format = "%Y-%m-%d")
  }
  filled <- !vapply(columns, function(values) all(is.na(values)), NA)
  clocks <- lapply(columns[filled], read_clock)
  is_plain <- vapply(
    columns[filled],
    function(values) NCOL(values) == 1 && (is.numeric(values) || inherits(values, timed_classes)),
    NA
  )
  if (!all(is_plain) || length(unique(vapply(clocks, `[[`, "", "class"))) != 1) {
    abort(
      "data",
      c(
        "The times in %s must be all numbers, or all dates. Convert text with as.numeric(), or ",
        "as.Date() and its `format`."
      ),
      toString(ticked(unique(names)))
    )
  }
  as_given_times(
    snapped(unlist(lapply(columns, as_time, clocks[[1]]), use.names = FALSE)),
    clocks[[1]]
  )
}

# Numbers if the codes all look like them, and otherwise a factor with its levels in this `order`.
as_states <- function(codes, order) {
  if (all(looks_numeric(unique(codes[!is.na(codes)])))) {
    as.numeric(codes)
  } else {
    factor(codes, order[order %in% codes])
  }
}
