# The jumps that a formula's code shows: a life table's at birthdays, and those of `t < 2`.
#
# Each is where a quantity crosses a threshold, which is found for all rows at once.

# The call, and all those within it.
calls_in <- function(code) {
  if (is.call(code)) c(code, unlist(lapply(Filter(is.call, as.list(code)[-1]), calls_in)))
}

called_function <- function(call, home) {
  if (is.name(call[[1]])) {
    return(get0(as.character(call[[1]]), home, mode = "function"))
  }
  tryCatch(eval(call[[1]], home), error = function(e) NULL)
}

# A list of triggers. Each has the `code` of a quantity that moves with the `time`, its `home` and
# `aliases`, its `thresholds`, which are NULL for every whole number, and whether it `is_table`'s.
# With `kinks`, those at which only a slope jumps count too.
find_triggers <- function(code, home, time, aliases = NULL, kinks = FALSE) {
  calls <- Filter(function(call) kinks || !callee(call) %in% c("pmin", "pmax"), calls_in(code))
  triggers <- unlist(lapply(calls, triggers_of_call, home), recursive = FALSE)
  triggers <- Filter(function(trigger) time %in% all.vars(trigger$code), triggers)
  lapply(triggers, c, list(home = home, aliases = aliases))
}

triggers_of_call <- function(call, home) {
  called <- called_function(call, home)
  trigger <- function(code, thresholds = NULL) {
    list(list(code = code, thresholds = thresholds, is_table = is_life_table(called)))
  }
  if (is_life_table(called)) {
    given <- match.call(called, call)
    table <- table_of(called)
    return(c(
      trigger(given$age, table$ages),
      if (length(table$years) > 1) trigger(as.call(list(calendar_years, given$year)), table$years)
    ))
  }
  switch(
    callee(call),
    pmin = ,
    pmax = ,
    "<" = ,
    ">" = ,
    "<=" = ,
    ">=" = if (length(call) == 3) {
      trigger(bquote(as.numeric(.(call[[2]])) - as.numeric(.(call[[3]]))), 0)
    },
    floor = ,
    ceiling = ,
    trunc = trigger(call[[2]]),
    "%/%" = trigger(bquote(.(call[[2]]) / .(call[[3]]))),
    findInterval = ,
    cut = if (length(call) > 2) {
      breaks <- tryCatch(eval(call[[3]], home), error = function(e) NULL)
      if (is.numeric(breaks)) trigger(call[[2]], sort(breaks[is.finite(breaks)]))
    }
  )
}

# Those of the terms of the intensities, and of some `knowns`.
all_triggers <- function(model, knowns) {
  triggers <- lapply(intensity_blocks(model), function(block) {
    time <- name_in_block(model$columns$time, block)
    find_triggers(attr(block$terms, "predvars"), environment(block$terms), time, block$aliases)
  })
  unlist(c(triggers, lapply(knowns, `[[`, "triggers")), recursive = FALSE)
}

# A matrix of the rows of `frame` and the times, from their own `to` a later one, at which they meet
# any of the `triggers`. Those that use the `duration` lie at no fixed time.
trigger_breaks <- function(triggers, frame, to, duration) {
  is_fixed <- function(trigger) {
    !any(duration %in% restore_names(all.vars(trigger$code), trigger$aliases))
  }
  triggers <- Filter(is_fixed, triggers)
  triggers <- triggers[!duplicated(lapply(triggers, `[`, c("code", "thresholds")))]
  do.call(rbind, c(list(matrix(0, 0, 2)), lapply(triggers, breaks_of, frame, to)))
}

# The same, for the intervals from some `rows` of a frame to the rows after them.
interval_breaks <- function(triggers, frame, rows, duration) {
  found <- trigger_breaks(triggers, take_rows(frame, rows), frame[[1]][rows + 1], duration)
  cbind(rows[found[, 1]], found[, 2])
}

# A quantity that is rounded has no last jump, so only this many from its start are found.
most_roundings <- 500

breaks_of <- function(trigger, frame, to) {
  from <- frame[[1]]
  to <- rep_len(to, length(from))
  frame <- rename_columns(frame, trigger$aliases)
  frame <- frame[union(names(frame)[1], intersect(all.vars(trigger$code), names(frame)))]
  at <- function(rows, times) {
    rows <- replace(take_rows(frame, rows), 1, list(times))
    suppressWarnings(as.numeric(eval(trigger$code, rows, trigger$home)))
  }
  # The formula itself says why it cannot be evaluated.
  ends <- tryCatch(lapply(list(from, to), at, rows = seq_along(from)), error = function(e) NULL)
  if (!identical(lengths(ends), rep(length(from), 2))) {
    return(NULL)
  }
  met <- thresholds_between(ends[[1]], ends[[2]], trigger$thresholds)
  rows <- met$rows
  share <- (met$thresholds - ends[[1]][rows]) / (ends[[2]] - ends[[1]])[rows]
  times <- from[rows] + pmin(pmax(share, 0, na.rm = TRUE), 1) * (to - from)[rows]
  gaps <- abs(at(rows, times) - met$thresholds)
  bent <- which(!gaps <= negligible[["sums"]] * pmax(abs(met$thresholds), abs(times), 1))
  if (length(bent) > 0) {
    is_above <- function(times) at(rows[bent], times) > met$thresholds[bent]
    times[bent] <- first_change(is_above, from[rows[bent]], to[rows[bent]])
  }
  cbind(rows, times, deparse.level = 0)
}

# The `thresholds` that lie from each of `first` to `last`, and the `rows` that they belong to.
thresholds_between <- function(first, last, thresholds) {
  if (is.null(thresholds)) {
    last <- pmin(pmax(last, first - most_roundings), first + most_roundings)
  }
  low <- pmin(first, last)
  high <- pmax(first, last)
  below <- if (is.null(thresholds)) {
    ceiling(low) - 1
  } else {
    findInterval(low, thresholds, left.open = TRUE)
  }
  counts <- (if (is.null(thresholds)) floor(high) else findInterval(high, thresholds)) - below
  rows <- which(counts > 0 & low < high)
  places <- rep(below[rows], counts[rows]) + sequence(counts[rows])
  list(rows = rep(rows, counts[rows]), thresholds = thresholds[places] %||% places)
}

# They reach about 1e-14 of an interval's length.
bisections <- 45

first_change <- function(level, low, high) {
  first <- level(low)
  for (halving in seq_len(bisections)) {
    middle <- (low + high) / 2
    same <- (level(middle) == first) %in% TRUE
    low[same] <- middle[same]
    high[!same] <- middle[!same]
  }
  high
}
