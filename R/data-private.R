# Disclosure control. A worker may send summaries over several subjects, and no one subject's value.

# The fewest subjects behind any summary that leaves a worker.
least_subjects <- 10L

# The least and greatest values are rounded outwards, to a power of ten that is at most this share
# of the range.
range_rounding <- 0.1

# The most groups into which a worker averages its moves. That places a knot to within a percentile.
move_groups <- 100

least_summarised <- function(shard) if (isTRUE(shard$is_private)) least_subjects else 1L

# Returns the `subject` of some rows, unless they are too few to hide each other.
check_subjects <- function(shard, subject, what = "It", remedy = "Join it to another site.") {
  count <- if (isTRUE(shard$is_private)) length(unique(subject)) else Inf
  if (count < least_subjects) {
    template <- "%s has %s, and summaries of fewer than %s could reveal them. %s"
    abort("data", template, what, counted(count, "subject"), least_subjects, remedy)
  }
  subject
}

# The least and greatest of some `values`. One that too few subjects share is rounded outwards, and
# never past zero, where a logarithm would fail.
private_range <- function(values, subject) {
  ends <- range(values)
  is_shared <- vapply(
    ends,
    function(end) length(unique(subject[values == end])) >= least_subjects,
    NA
  )
  width <- if (ends[2] > ends[1]) diff(ends) else abs(ends[1])
  grain <- 10^floor(log10(pmin(range_rounding * width, abs(ends))))
  ifelse(is_shared | ends == 0, ends, (floor(ends * c(1, -1) / grain) * grain) * c(1, -1))
}

# The range of a shard's `values`: exact for a local shard, and a `private_range()` on a worker.
shard_ends <- function(shard, values, subject) {
  if (isTRUE(shard$is_private)) private_range(values, subject) else range(values)
}

# Assigns consecutive rows to at most `most` groups, each with at least `least_subjects`, and
# returns each row's group. The last rows join the group before if they have too few.
subject_groups <- function(subject, most) {
  size <- ceiling(length(subject) / most)
  ends <- integer()
  first <- 1
  repeat {
    # Most groups end within twice their size, so that is looked at first.
    for (width in c(2 * size + 10 * least_subjects, length(subject))) {
      seen <- cumsum(
        !duplicated(subject[seq.int(first, length.out = min(width, length(subject) - first + 1))])
      )
      enough <- match(TRUE, seen >= least_subjects & seq_along(seen) >= size)
      if (!is.na(enough)) break
    }
    if (is.na(enough)) {
      return(pmin(findInterval(seq_along(subject), ends + 1) + 1, max(length(ends), 1)))
    }
    ends <- c(ends, first + enough - 1)
    first <- first + enough
  }
}

# Summarises a numeric column by `values` and their `counts`. They are exact if enough subjects
# share each value. Otherwise they are the means of groups of sorted values (microaggregation),
# between the ends of the `private_range()`.
private_numbers <- function(values, subject, most) {
  distinct <- sort(unique(values))
  place <- match(values, distinct)
  holders <- tabulate(place[!duplicated(place + length(distinct) * as.numeric(subject))])
  if (all(holders >= least_subjects) && length(distinct) <= most) {
    return(list(values = distinct, counts = tabulate(place), is_exact = TRUE))
  }
  sorted <- order(values)
  sums <- unname(rowsum(cbind(1, values[sorted]), subject_groups(subject[sorted], most)))
  ends <- private_range(values, subject)
  means <- pmin(pmax(sums[, 2] / sums[, 1], ends[1]), ends[2])
  list(values = c(ends[1], means, ends[2]), counts = c(0.5, sums[, 1], 0.5), is_exact = FALSE)
}

# The averages of groups of moves, in order of time. Moves that are too few to hide each other are
# summed up by the middle of all the `times`.
private_moves <- function(moves, times) {
  sorted <- order(moves$end)
  terms <- (cbind(1, moves$start, moves$end) * moves$weight)[sorted, , drop = FALSE]
  sums <- unname(rowsum(terms, subject_groups(moves$subject[sorted], move_groups)))
  if (length(unique(moves$subject)) < least_subjects) {
    sums <- length(sorted) * cbind(1, mean(times), mean(times))
  }
  list(start = sums[, 2] / sums[, 1], end = sums[, 3] / sums[, 1], weight = sums[, 1])
}
