# What the converters of other layouts share: the reading of ids and times, and the frame that they
# return.

# The `id` and the `row` number of each row of `data` that is not empty in its `used` columns. Those
# with no id are dropped too, unless the caller `checks_ids`.
identified_rows <- function(data, id, used, checks_ids = FALSE) {
  records <- list(id = read_ids(data[[id]], id), row = seq_len(nrow(data)))
  if (!anyNA(records$id)) {
    return(records)
  }
  is_blank <- function(values) is.na(values) | is.na(without_blanks(as.character(values)))
  is_empty <- Reduce(`&`, lapply(.subset(data, used), is_blank), is.na(records$id))
  records <- drop_records(records, is_empty, "empty")
  records <- drop_records(records, is.na(records$id) & !checks_ids, "with a missing id")
  report_dropped(records, nrow(data))
  records[c("id", "row")]
}

# The rows of `data` that the `records` have, with their ids as they were read if those are text.
identified_frame <- function(data, id, records) {
  columns <- take_labelled(as.list(data), records$row)
  if (is.character(columns[[id]]) || is.factor(columns[[id]])) {
    columns[[id]] <- structure(records$id, label = attr(data[[id]], "label", exact = TRUE))
  }
  as_frame(columns, length(records$row))
}

# A column of times, in its own class, once it has passed the checks of a fit.
checked_times <- function(values, name, records) {
  times <- as_times(values, name, records)
  if (inherits(values, timed_classes)) values else times
}

# The `source` rows of `data` without its `used` columns, and with the `new` ones after the id.
visit_frame <- function(data, id, used, source, new) {
  others <- without(names(data), c(id, used))
  columns <- c(new, take_labelled(.subset(data, c(id, others)), source))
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
    for (name in c("label", "labels")) {
      attr(taken, name) <- attr(values, name, exact = TRUE)
    }
    taken
  })
}

# One vector of times from several `checked_times()`, which must be of one kind. A column may be
# wholly missing.
join_times <- function(columns, names) {
  zones <- lapply(Filter(function(values) inherits(values, "POSIXt"), columns), read_clock)
  # Beside date-times, a date is its midnight there.
  for (j in which(vapply(columns, inherits, NA, "Date") & length(zones) > 0)) {
    columns[[j]] <- as.POSIXct(format(columns[[j]]), zones[[1]]$zone, format = "%Y-%m-%d")
  }
  filled <- !vapply(columns, function(values) all(is.na(values)), NA)
  clocks <- lapply(columns[filled], read_clock)
  if (length(unique(vapply(clocks, `[[`, "", "class"))) > 1) {
    abort(
      "data",
      "The times in %s must be all numbers, or all dates.",
      toString(ticked(unique(names)))
    )
  }
  clock <- c(clocks, list(read_clock(columns[[1]])))[[1]]
  as_given_times(
    merge_close_times(unlist(lapply(columns, as_time, clock), use.names = FALSE)),
    clock
  )
}

warn_of_odd_columns <- function(times, names) {
  clock <- read_clock(times)
  warn_of_odd_times(as_time(times, clock), paste(unique(names), collapse = "` or `"), clock)
}

# Numbers if the codes all look like them, and otherwise a factor with its levels in this `order`.
as_states <- function(codes, order) {
  if (all(looks_numeric(unique(codes[!is.na(codes)])))) {
    as.numeric(codes)
  } else {
    factor(codes, order[order %in% codes])
  }
}
