# Reads the bands of age or of calendar year by which a life table is laid out.

# Abridged tables have narrower bands below this age.
infant_ages <- 5

# The `starts` of the bands of age or year, in order, and the `place` of each value among them.
read_bands <- function(labels, name) {
  distinct <- unique(labels)
  ends <- vapply(distinct, band_ends, c(0, 0), name, name == "age" && shares_ends(distinct))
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

# A dash in another encoding has become text such as <96>.
label_numbers <- function(labels) {
  labels <- gsub("(<[0-9a-f]{2}>|<U[+][0-9A-F]{4}>)+", "-", labels)
  lapply(regmatches(labels, gregexpr("[0-9]+([.][0-9]+)?", labels)), as.numeric)
}

# Whether bands are labelled by exact ages, as "0-1", "1-5", "5-10" in the US, and not by the ages
# that they include, as "0", "1-4", "5-9".
shares_ends <- function(labels) {
  ranges <- matrix(as.numeric(unlist(Filter(function(x) length(x) == 2, label_numbers(labels)))), 2)
  is_round <- ranges[2, ] - ranges[1, ] == 1 | ranges[2, ] %% 5 == 0
  all(is_round) && any(ranges[2, ] %in% ranges[1, ] & ranges[2, ] > ranges[1, ])
}

# The age or year at which the band with this `label` starts, and that at which the next should.
band_ends <- function(label, name, is_end_shared) {
  numbers <- label_numbers(label)[[1]]
  has <- function(pattern) grepl(pattern, label, ignore.case = TRUE)
  if (!length(numbers) %in% 1:2 || has("^ *-")) {
    abort("data", "The life table has %s for its %s. Remove that row.", quoted(label), name)
  }
  if (length(numbers) == 2) {
    numbers + c(0, !is_end_shared && !has("<|under"))
  } else if (has("<|under|less|LT[0-9]")) {
    c(0, numbers)
  } else {
    c(numbers, if (has("[+>\u2265]|over|more|older|above|GE[0-9]")) Inf else NA)
  }
}
