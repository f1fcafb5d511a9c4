# Rows of plain data frames, and runs of rows by subject.

# A data frame from equally long columns, without the cost of data.frame().
as_frame <- function(columns, rows = length(columns[[1]])) {
  structure(columns, class = "data.frame", row.names = c(NA_integer_, -as.integer(rows)))
}

take_rows <- function(frame, rows) as_frame(lapply(frame, `[`, rows), length(rows))

# At most `count` of the `rows`, evenly spread.
spread_rows <- function(rows, count) {
  if (count < length(rows)) rows[round(seq.int(1, length(rows), length.out = count))] else rows
}

# For each row of a `frame`, the number of the first row with the same values.
first_alike <- function(frame) {
  first <- rep(1, nrow(frame))
  for (values in frame) {
    pair <- first + nrow(frame) * (match(values, values) - 1)
    first <- match(pair, pair)
  }
  first
}

# Each element's predecessor. The first stands for itself.
previous <- function(values) rep_len(c(values[1], values), length(values))

# Whether each row is its subject's first, a later one, or the last. `records` is any list whose
# `subject` numbers are sorted.
is_first <- function(records) flag_rows(records, function(counts) cumsum(counts) - counts + 1L)

is_later <- function(records) !is_first(records)

is_last <- function(records) flag_rows(records, cumsum)

flag_rows <- function(records, pick) {
  counts <- tabulate(records$subject)
  flags <- logical(length(records$subject))
  flags[pick(counts[counts > 0L])] <- TRUE
  flags
}

# For each row, the last row of its `subject` that `is_marked`, up to and including itself; or NA.
last_marked <- function(is_marked, subject) {
  rows <- cummax(seq_along(is_marked) * is_marked)
  replace(rows, rows < match(subject, subject), NA)
}

# As `last_marked()`, for the first such row from itself on.
next_marked <- function(is_marked, subject) {
  rev(length(is_marked) + 1L - last_marked(rev(is_marked), rev(subject)))
}

# For each item, the position of the first item that is identical to it.
first_identical <- function(items) {
  first <- rep(1L, length(items))
  for (i in seq_along(items)) {
    while (!identical(items[[first[i]]], items[[i]])) {
      first[i] <- first[i] + 1L
    }
  }
  first
}

# Permutes `values` without random numbers. The order differs by the number of the `column`, so that
# shuffled columns look independent.
shuffled <- function(values, column) values[order((seq_along(values) * sqrt(column + 0.3)) %% 1)]

# As lapply(), with one call for the items whose `keys` are identical.
map_distinct <- function(items, work, ..., keys = items) {
  first <- first_identical(keys)
  lapply(items[unique(first)], work, ...)[match(first, unique(first))]
}

# The golden-ratio (Weyl) sequence at these `numbers`: fractions that fall evenly between 0 and 1,
# and follow no cycle.
golden_shares <- function(numbers) (numbers * (sqrt(5) - 1) / 2) %% 1

# As split(), with the groups in the order of their first items.
in_groups <- function(items, keys) split(items, factor(keys, unique(keys)))

# A list with the positions of each distinct value, in order of first appearance.
same_values <- function(values) unname(split(seq_along(values), match(values, unique(values))))

# Splits the numbers from 1 to `count` into consecutive runs of this `size`.
runs_of <- function(count, size) unname(split(seq_len(count), (seq_len(count) - 1) %/% size))
