# The times at which intensities jump. Intervals are cut there, as no grid would resolve them.
# All are found from the triggers in the formulas' code: see `find_triggers()`.

# The readings of a `clock`, between two `ends`, at which a term jumps for every subject alike, as
# I(t >= 5) and cut(t, ...) do.
common_jumps <- function(model, ends, clock = model$columns$time) {
  triggers <- Filter(is_jump_of_term, term_triggers(model, clock))
  triggers <- Filter(function(trigger) identical(all.vars(trigger$code), clock), triggers)
  start <- as_frame(setNames(list(ends[1]), clock))
  jumps <- lapply(triggers, function(trigger) {
    times <- stacked_breaks(list(breaks_of(trigger, start, ends[2], trigger$range)$breaks))[, 2]
    times <- times[times > ends[1] & times < ends[2]]
    if (trigger$search == "samples") times[is_jump_at(times, trigger, start)] else times
  })
  sort(unique(as.numeric(unlist(jumps))))
}

# Whether a trigger marks an ordinary jump, and not the many of a life table or of a calendar.
is_jump_of_term <- function(trigger) {
  trigger$kind == "jump" && !trigger$is_table && !is_calendar(trigger$thresholds)
}

# Whether a sampled quantity truly jumps at each of the `times`, as samples also show where it is
# steep or turns. Only across a jump does its change not fall by half when the window is a thousand
# times narrower.
is_jump_at <- function(times, trigger, start) {
  if (length(times) == 0) {
    return(logical())
  }
  at <- quantity_at(trigger$code, start)
  rows <- rep(1L, length(times))
  change <- function(width) abs(at(rows, times + width) - at(rows, times - width))
  narrow <- same_time * diff(trigger$range)
  (change(narrow) > change(1000 * narrow) / 2) %in% TRUE
}

# Rust's `Breaks`: those of terms such as I(t > wait) and I(u > 1), which differ from row to row of
# the `history`. Each kind is a matrix of rows and times. A fixed step is cut at none.
row_breaks <- function(model, history) {
  if (model$grid$stepping == "nodes") {
    return(NULL)
  }
  stacked <- function(...) rbind(matrix(0, 0, 2), ...)
  is_timed <- history$scheme %in% schemes[c("exact", "stay")]
  of_terms <- term_triggers(model)
  triggers <- c(of_terms, known_triggers(background_rates(model)))
  is_major <- vapply(triggers, function(trigger) is_calendar(trigger$thresholds), NA) |
    seq_along(triggers) %in% which(vapply(of_terms, is_jump_of_term, NA))
  list(
    terms = stacked(formula_breaks(triggers[is_major], model, history)),
    minor = stacked(
      formula_breaks(triggers[!is_major], model, history),
      duration_breaks(model$grid$stay_breaks, history),
      knot_breaks(model$grid$stay_knots, history, which(is_timed))
    ),
    knots = stacked(knot_breaks(
      model$grid$stay_knots,
      history,
      which(!is_timed & !is_first(history))
    ))
  )
}

formula_breaks <- function(triggers, model, history) {
  if (length(triggers) > 0) {
    rows <- which(history$scheme[-1] != schemes[["entry"]])
    interval_breaks(triggers, history$frame, rows, model)
  }
}

# A matrix of the rows and times that lie one of the `lags` from a time at which a stay can be known
# to start or end. A jump after an unseen entry lies on no segment's edge, and is resolved slowly.
duration_breaks <- function(lags, history) {
  if (length(lags) == 0) {
    return(NULL)
  }
  first <- is_first(history)
  anchors <- replace(history$time, first, history$time[first] - first_durations(history))
  starts <- which(first | history$scheme == schemes[["exact"]])
  ends <- which(!first & history$recorded != previous(history$recorded))
  subject <- history$subject[c(rep(starts, length(lags)), rep(ends, length(lags)))]
  times <- c(outer(anchors[starts], lags, `+`), outer(anchors[ends], lags, `-`))
  sorted <- order(c(history$subject, subject), c(history$time, times))
  is_break <- sorted > length(first)
  breaks <- cbind(cummax(sorted * !is_break), c(history$time, times)[sorted])[
    is_break,
    ,
    drop = FALSE
  ]
  breaks[breaks[, 1] > 0, , drop = FALSE]
}

# As `duration_breaks()`, in the intervals that end on some `rows`, for the `knots` of a smooth of
# the duration. Those can be far closer than the segments are wide. In an untimed interval each cut
# adds cohorts, so only a grid that `is_narrowed` makes it.
knot_breaks <- function(knots, history, rows) {
  if (length(knots) == 0) {
    return(NULL)
  }
  times <- outer(history$time[rows] - crude_durations(history)[rows], knots, `+`)
  is_inside <- times > history$time[rows - 1] & times < history$time[rows]
  cbind(rows[row(times)[is_inside]] - 1, times[is_inside])
}
