# The times at which intensities jump. Intervals are cut there, as no grid would resolve them.

# For each call in the intensities that uses a `clock`, `alone` or else with other variables, a
# function that evaluates it on a frame.
time_recipes <- function(
  model,
  alone,
  clock = model$columns$time,
  blocks = intensity_blocks(model)
) {
  unlist(lapply(blocks, function(block) {
    time <- name_in_block(clock, block)
    others <- without(c(block$variables, block$aliases), time)
    is_wanted <- function(code) {
      # The jumps of the calendar are known, and may be very many.
      is.call(code) &&
        time %in% all.vars(code) &&
        alone != any(others %in% all.vars(code)) &&
        !reads_calendar(code)
    }
    lapply(Filter(is_wanted, as.list(attr(block$terms, "predvars"))[-1]), function(code) {
      function(frame) {
        suppressWarnings(eval(code, rename_columns(frame, block$aliases), environment(block$terms)))
      }
    })
  }))
}

# A jump is sought among so many `parts` of each cell, and of each suspect part in turn, for enough
# `rounds` to reach the precision of a double. It must `stand_out` from a neighbour by this factor,
# and `keep` this share of its size. A term with more than the `most` is taken as rough.
jump_search <- list(parts = 64, rounds = 9, stand_out = 3, keep = 1 / 4, most = 500)

# Those of terms of a `clock` alone, such as I(t >= 5) and cut(). For one `profile`, those of terms
# that join it with covariates too, and of any `more` recipes.
time_jumps <- function(model, edges, clock = model$columns$time, profile = NULL, more = NULL) {
  recipes <- c(
    more,
    time_recipes(model, TRUE, clock),
    if (!is.null(profile)) time_recipes(model, FALSE, clock, blocks_within(model, profile))
  )
  jumps <- lapply(recipes, function(recipe) {
    evaluate <- function(times) {
      values <- recipe(as_frame(replace(lapply(profile, rep, length(times)), clock, list(times))))
      matrix(if (is.character(values)) match(values, values) else as.numeric(values), length(times))
    }
    find_jumps(evaluate, divide_cells(edges, jump_search$parts))
  })
  sort(unique(as.numeric(unlist(jumps))))
}

# Closes in on the changes between `times` that stand out, and keeps those that do not shrink.
find_jumps <- function(evaluate, times) {
  changes <- function(times) {
    found <- rowSums(abs(diff(evaluate(times))))
    replace(found, !is.finite(found), 0)
  }
  sizes <- changes(times)
  slopes <- sizes / diff(times)
  suspects <- which(
    slopes > jump_search$stand_out * pmin(c(Inf, head(slopes, -1)), c(slopes[-1], Inf))
  )
  locate <- function(at) {
    ends <- times[at + 0:1]
    for (round in seq_len(jump_search$rounds)) {
      inner <- seq(ends[1], ends[2], length.out = jump_search$parts + 1)
      found <- changes(inner)
      if (max(found) < sizes[at] * jump_search$keep) {
        return(NULL)
      }
      ends <- inner[which.max(found) + 0:1]
    }
    ends[2]
  }
  unlist(lapply(head(suspects[order(-sizes[suspects])], jump_search$most), locate))
}

# Rust's `Breaks`: those of terms such as I(t > wait) and I(u > 1), which differ from row to row of
# the `history`. Each kind is a matrix of rows and times. A fixed step is cut at none.
row_breaks <- function(model, history) {
  if (model$grid$stepping == "nodes") {
    return(NULL)
  }
  stacked <- function(...) rbind(matrix(0, 0, 2), ...)
  changes <- lapply(time_recipes(model, alone = FALSE), changes_of_level, history$frame)
  is_timed <- history$scheme %in% schemes[c("exact", "stay")]
  triggers <- all_triggers(model, background_rates(model))
  is_seasonal <- vapply(triggers, function(own) is_calendar(own$thresholds), NA)
  list(
    terms = stacked(
      do.call(stacked, changes),
      formula_breaks(triggers[is_seasonal], model, history)
    ),
    minor = stacked(
      formula_breaks(triggers[!is_seasonal], model, history),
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
    interval_breaks(triggers, history$frame, rows, model$duration$name)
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
  found <- cbind(cummax(sorted * !is_break), c(history$time, times)[sorted])[
    is_break,
    ,
    drop = FALSE
  ]
  found[found[, 1] > 0, , drop = FALSE]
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

# So many are found in one interval.
most_changes <- 100

# A matrix of the rows and times at which a term with levels or whole values changes, by bisection.
changes_of_level <- function(recipe, frame) {
  level <- function(rows, times) {
    values <- recipe(replace(take_rows(frame, rows), 1, list(times)))
    if (is.factor(values)) as.character(values) else c(values)
  }
  rows <- which(diff(frame[[1]]) > 0)
  from <- frame[[1]][rows]
  # Visits are often at whole times, so look in between.
  probe <- level(rows, from + (frame[[1]][rows + 1] - from) / pi)
  if (length(probe) != length(rows) || is.numeric(probe) && !isTRUE(all(probe == round(probe)))) {
    return(NULL)
  }
  found <- NULL
  for (jump in seq_len(most_changes)) {
    changes <- which(level(rows, from) != level(rows, frame[[1]][rows + 1]))
    if (length(changes) == 0) {
      break
    }
    rows <- rows[changes]
    from <- first_change(function(times) level(rows, times), from[changes], frame[[1]][rows + 1])
    found <- rbind(found, cbind(rows, from))
  }
  found
}
