# The times at which a model's formulas need an edge, so that no window of risk lies between nodes.
#
# Fits, forecasts and simulations all take them from `trigger_breaks()`.

# A list of every `new_trigger()` of some standalone `code`, on one `clock`. Each also has the
# `range` of the data's times, the `label` of its formula, and says whether it
#
# is_needed  Always gets an edge. Jumps do, and with `kinks` so do kinks and turns. Others get one
#            only where they crowd together.
# is_unread  May jump or bend where samples do not show it.
find_triggers <- function(code, model, label, kinks = FALSE, clock = model$columns$time) {
  flat <- function(triggers) {
    c(
      triggers,
      do.call(c, lapply(triggers, function(trigger) if (length(trigger$inner)) flat(trigger$inner)))
    )
  }
  range <- if (clock == model$columns$time) model$totals$times else c(0, time_span(model))
  lapply(flat(shape_of(code, clock)$triggers), function(trigger) {
    is_sampled <- "samples" %in% vapply(flat(list(trigger)), `[[`, "", "search")
    more <- list(
      range = range,
      label = label,
      is_needed = trigger$kind == "jump" || kinks && trigger$kind != "flank",
      is_unread = is_sampled && trigger$kind %in% c("jump", "kink")
    )
    c(trigger, more)
  })
}

# The triggers of the terms of the intensities, on one `clock`.
term_triggers <- function(model, clock = model$columns$time) {
  triggers <- lapply(intensity_blocks(model), function(block) {
    terms <- Filter(is.call, block_recipes(block))
    triggers <- Map(terms, restore_names(names(terms), block$aliases), f = function(term, label) {
      code <- standalone_in(term, block, block_names(block, model))
      find_triggers(with_columns_set(code, attr(model, "set")), model, label, clock = clock)
    })
    unlist(unname(triggers), recursive = FALSE)
  })
  unlist(triggers, recursive = FALSE)
}

known_triggers <- function(knowns) unlist(lapply(knowns, `[[`, "triggers"), recursive = FALSE)

all_triggers <- function(model, knowns) c(term_triggers(model), known_triggers(knowns))

# A matrix of the rows of `frame` and the times, from their own `to` a later one, at which the
# `triggers` need an edge. Those that use the `model`'s duration lie at no fixed time.
trigger_breaks <- function(triggers, frame, to, model = NULL) {
  duration <- model$duration$name
  triggers <- Filter(function(trigger) !any(duration %in% all.vars(trigger$code)), triggers)
  keys <- lapply(triggers, `[`, c("code", "thresholds", "search", "is_needed", "is_unread"))
  triggers <- triggers[unique(first_identical(keys))]
  if (length(triggers) == 0 || nrow(frame) == 0) {
    return(matrix(0, 0, 2))
  }
  searches <- lapply(triggers, distinct_row_breaks, frame, rep_len(to, nrow(frame)))
  breaks <- lapply(searches, `[[`, "breaks")
  is_needed <- vapply(triggers, `[[`, NA, "is_needed")
  spare <- stacked_breaks(breaks[!is_needed])
  spare <- spare[is_crowded(spare, diff(triggers[[1]]$range)), , drop = FALSE]
  inform_of_samples(Filter(function(trigger) trigger$is_unread, triggers))
  inform_of_last_edge(min(vapply(searches[is_needed | nrow(spare) > 0], `[[`, 1, "until"), Inf))
  stacked_breaks(c(breaks[is_needed], list(spare)))
}

# As `trigger_breaks()`, for the intervals from some `rows` of a frame to the rows after them.
interval_breaks <- function(triggers, frame, rows, model) {
  breaks <- trigger_breaks(triggers, take_rows(frame, rows), frame[[1]][rows + 1], model)
  cbind(rows[breaks[, 1]], breaks[, 2])
}

# As `breaks_of()`. Unless the quantity is a straight line, rows that are alike are searched once.
distinct_row_breaks <- function(trigger, frame, to) {
  if (trigger$is_linear && trigger$kind == "jump" && length(trigger$inner) == 0) {
    return(breaks_of(trigger, frame, to, trigger$range))
  }
  used <- names(frame) %in% c(names(frame)[1], all.vars(trigger$code))
  alike <- first_alike(as_frame(c(frame[used], list(to))))
  rows <- unique(alike)
  search <- breaks_of(trigger, take_rows(frame, rows), to[rows], trigger$range)
  breaks <- stacked_breaks(list(search$breaks))
  owners <- split(seq_along(alike), match(alike, rows))[breaks[, 1]]
  rows <- as.integer(unlist(owners, use.names = FALSE))
  times <- rep(breaks[, 2], lengths(owners))
  # A smooth turn at either end changes nothing.
  is_idle <- trigger$kind %in% c("turn", "flank") & (times <= frame[[1]][rows] | times >= to[rows])
  replace(search, "breaks", list(cbind(rows, times, deparse.level = 0)[!is_idle, , drop = FALSE]))
}

# The share of the data's span below which a feature is narrow. The first nodes of any mesh lie
# about that far apart, or less, so they see what is wider.
narrow_share <- 1 / 50

# Whether each break has another of its row within `narrow_share` of the `span`, but not at the same
# time.
is_crowded <- function(breaks, span) {
  sorted <- order(breaks[, 1], breaks[, 2])
  gaps <- replace(diff(breaks[sorted, 2]), diff(breaks[sorted, 1]) != 0, Inf)
  is_new <- gaps > same_time * span
  is_near <- gaps[is_new] < narrow_share * span
  (c(is_near, FALSE) | c(FALSE, is_near))[cumsum(c(TRUE, is_new))][order(sorted)]
}

# The most edges in a mesh for cohorts. Its memory grows with their square, and is about 2 GB at
# this limit.
most_cohort_breaks <- 500

# The earliest of each row's `breaks`, of which those within a `margin` are one.
affordable_breaks <- function(breaks, margin) {
  if (max(tabulate(breaks[, 1])) <= most_cohort_breaks) {
    return(breaks)
  }
  breaks <- breaks[order(breaks[, 1], breaks[, 2]), ]
  breaks <- breaks[c(TRUE, diff(breaks[, 1]) > 0 | diff(breaks[, 2]) > margin), , drop = FALSE]
  is_kept <- sequence(tabulate(breaks[, 1])) <= most_cohort_breaks
  inform_of_last_edge(min(breaks[!is_kept, 2], Inf))
  breaks[is_kept, , drop = FALSE]
}

inform_of_samples <- function(triggers) {
  if (length(triggers) > 0) {
    inform_once(
      "window",
      c(
        "The jumps of %s cannot be read from the code, so they were sought by sampling. A window ",
        "of risk narrower than %s units of time may be missed, or beyond the data one narrower ",
        "than %s%% of the time since they began. To have every window found, write it with ",
        "stepfun(), approxfun() or comparisons, as in (t > 2) * (t < 2.01)."
      ),
      listing(ticked(unique(vapply(triggers, `[[`, "", "label")))),
      signif(diff(triggers[[1]]$range) / samples_in_span, 2),
      100 / samples_in_span
    )
  }
}

inform_of_last_edge <- function(time) {
  if (is.finite(time)) {
    inform_once(
      "jumps",
      c(
        "A formula jumps or turns too often to be followed beyond time %s, so later windows of ",
        "risk may be missed. That does no harm if hardly anyone is still at risk. Otherwise ask ",
        "for earlier, finite times, or replace the pattern by its average."
      ),
      signif(time, 4)
    )
  }
}

# As `inform()`, but once in a call of the user's, however many batches or refits that makes. The
# record is kept in the frame of that call, and so ends with it.
inform_once <- function(kind, ...) {
  is_in_package <- function(number) {
    identical(environment(sys.function(number)), environment(inform_once))
  }
  outermost <- sys.frame(Find(is_in_package, seq_len(sys.nframe())))
  if (!kind %in% outermost$.informed) {
    outermost$.informed <- c(outermost$.informed, kind)
    inform(kind, ...)
  }
}
