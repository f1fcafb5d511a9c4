# The times at which one trigger is met, for all the rows of a frame at once.

# Lists the `breaks`, a matrix of rows and times; those together with the inner triggers', as
# `cuts`; and the time `until` which all of them were found. `range` is the data's times.
breaks_of <- function(trigger, frame, to, range) {
  inner <- lapply(trigger$inner, breaks_of, frame, to, range)
  cuts <- stacked_breaks(lapply(inner, `[[`, "cuts"))
  at <- quantity_at(trigger$code, frame)
  pieces <- pieces_between(frame[[1]], to, cuts, same_time * diff(range))
  # The formula itself says why it cannot be evaluated.
  ends <- tryCatch(lapply(pieces[c("from", "to")], at, rows = pieces$rows), error = function(e) {
    NULL
  })
  breaks <- if (all(length(ends) == 2, lengths(ends) == length(pieces$rows), lengths(ends) > 0)) {
    is_endless <- any(to - frame[[1]] > endless_spans * diff(range))
    switch(
      trigger$search,
      crossings = crossing_breaks(at, pieces, ends, trigger, most_roundings[[1 + is_endless]]),
      vertex = vertex_breaks(at, pieces, ends),
      samples = sampled_breaks(at, pieces, range)
    )
  }
  list(
    breaks = breaks,
    cuts = rbind(cuts, breaks),
    until = min(attr(breaks, "until"), vapply(inner, `[[`, 1, "until"), Inf)
  )
}

stacked_breaks <- function(breaks) do.call(rbind, c(list(matrix(0, 0, 2)), breaks))

# A function of rows and times that evaluates the `code` there. Labels, and the rows of a matrix,
# become numbers that change as they do.
quantity_at <- function(code, frame) {
  frame <- frame[union(names(frame)[1], intersect(all.vars(code), names(frame)))]
  function(rows, times) {
    rows <- replace(take_rows(frame, rows), 1, list(times))
    values <- with_context(
      suppressWarnings(eval(code, rows, asNamespace("stats"))),
      "formula",
      "A formula cannot be evaluated at some time"
    )
    mixed <- function(values) c(values %*% sqrt(seq_len(NCOL(values))))
    if (is.character(values) || is.factor(values)) {
      labels <- unique(as.character(values))
      vapply(labels, function(label) mixed(t(utf8ToInt(label))), 1)[match(values, labels)]
    } else if (is.matrix(values)) {
      mixed(values)
    } else {
      as.numeric(values)
    }
  }
}

# The `rows`, `from` and `to` of the pieces that some `cuts` make, in order. Each stops a `margin`
# short of its ends, so as to be on its own side of a jump.
pieces_between <- function(from, to, cuts, margin) {
  if (nrow(cuts) == 0) {
    return(list(rows = seq_along(from), from = from, to = to))
  }
  rows <- c(seq_along(from), cuts[, 1], seq_along(to))
  times <- c(from, cuts[, 2], to)
  sorted <- order(rows, times)
  rows <- rows[sorted]
  times <- times[sorted]
  margins <- margin + float_steps[["apart"]] * abs(times)
  starts <- which(diff(rows) == 0 & diff(times) > 2 * margins[-1])
  list(rows = rows[starts], from = (times + margins)[starts], to = (times - margins)[starts + 1])
}

# The most jumps of a rounded quantity that are found from a row's start, as it has no last one: one
# a day for fifty years. A lifetime, which is any horizon beyond `endless_spans` times the span of
# the data, always reaches the limit, and so has a lower one.
most_roundings <- c(finite = 20000, endless = 500)
endless_spans <- 1000

# The rows and times at which a quantity crosses its thresholds, by linear interpolation and, where
# that misses, by bisection. It is monotone on each piece, between the values at its `ends`. If
# there are more than the `most` roundings, the result says `until` when it has them all.
crossing_breaks <- function(at, pieces, ends, trigger, most) {
  met <- thresholds_between(ends$from, ends$to, trigger$thresholds, pieces$rows, most)
  crossed <- met$pieces
  if (length(crossed) == 0) {
    return(NULL)
  }
  rows <- pieces$rows[crossed]
  from <- pieces$from[crossed]
  to <- pieces$to[crossed]
  share <- (met$thresholds - ends$from[crossed]) / (ends$to - ends$from)[crossed]
  times <- from + pmin(pmax(share, 0, na.rm = TRUE), 1) * (to - from)
  gaps <- abs(at(rows, times) - met$thresholds)
  is_near <- gaps <= negligible[["sums"]] * pmax(abs(met$thresholds), abs(times), 1)
  bent <- which(!(gaps == 0 | is_near & trigger$is_linear) %in% TRUE)
  if (length(bent) > 0) {
    is_above <- function(times) at(rows[bent], times) > met$thresholds[bent]
    # Bisect a second time, as a lifetime's piece is far longer than the data.
    rough <- bisect_change(is_above, from[bent], to[bent])
    before <- pmax(rough - negligible[["sums"]] * (to - from)[bent], from[bent])
    times[bent] <- bisect_change(is_above, before, rough, bisections %/% 2)
  }
  is_cut <- rows %in% met$cut_rows
  until <- if (any(is_cut)) min(tapply(times[is_cut], rows[is_cut], max))
  structure(cbind(rows, times, deparse.level = 0), until = until)
}

# The `thresholds` that lie from each of `first` to `last`, and the `pieces` that they belong to.
# Whole numbers stop at the `most` for each of the pieces' `rows`, which are then `cut_rows`.
thresholds_between <- function(first, last, thresholds, rows, most) {
  low <- pmin(first, last)
  high <- pmax(first, last)
  if (is_calendar(thresholds)) {
    thresholds <- calendar_changes(thresholds, range(low, high), most)
  }
  is_whole <- is.null(thresholds)
  below <- if (is_whole) ceiling(low) - 1 else findInterval(low, thresholds, left.open = TRUE)
  counts <- (if (is_whole) floor(high) else findInterval(high, thresholds)) - below
  counts[!(low < high & counts > 0) %in% TRUE] <- 0
  kept <- counts
  if (is_whole) {
    before <- c(0, cumsum(pmin(counts, most)))[seq_along(counts)]
    kept <- pmax(pmin(counts, most - before + before[match(rows, rows)]), 0)
    below <- ifelse(last < first, floor(high) - kept, below)
  }
  check_limit("steps", sum(kept), "jumps of a formula", "Use a smooth one, or fewer rows.")
  places <- rep(below, kept) + sequence(kept)
  list(
    pieces = rep(seq_along(kept), kept),
    thresholds = thresholds[places] %||% places,
    cut_rows = rows[kept < counts | high > min(attr(thresholds, "last"), Inf)]
  )
}

vertex_breaks <- function(at, pieces, ends) {
  middle <- (pieces$from + pieces$to) / 2
  shift <- (ends$from - ends$to) / (ends$from + ends$to - 2 * at(pieces$rows, middle)) / 2
  times <- middle + shift * (pieces$to - middle)
  cbind(pieces$rows, times, deparse.level = 0)[which(abs(shift) < 1), , drop = FALSE]
}
