# Event-free periods, or stretches, at either end of time: subjects are at risk of a move for long,
# and none makes it.
#
# The data there bound the intensity only from above, and hardly at all where few are at risk. A
# smooth is then free to plunge and to rebound, and the prior draws it back up at the rows of entry.
# So "hz" is constant there: one level, which all the time at risk in the stretch holds down.

# A stretch is long if it takes the `least` share of the time, at the start or the end. The clock of
# "hz" is logarithmic, so the end counts for much less. If the moves fell evenly over the time at
# risk, its emptiness would have no more than this `chance`, which a steady trend seldom reaches.
#
# The smooth is left room to fall: `risk` times the way to the middle of the stretch's time at risk,
# but no more than `moves` times the range of the moves. Each pair is for the start and the end.
event_free_rule <- list(least = c(0.05, 0.8), chance = 1e-6, risk = c(0.5, 1.5), moves = c(0.5, 5))

# The weight of a row during a delay, an event-free period at the start. The prior is stated over
# the rows, half of which may be rows of entry then. This weight lets the intensity fall until about
# one move is expected there.
delay_share <- 0.1

# The time at which a block's smooths begin to run, or -Inf if there is no delay.
delay_of <- function(block) {
  max(unlist(lapply(block$smooths, function(smooth) smooth[["active"]][1])), -Inf)
}

# For each predictor, the times outside which its "hz" smooths of time are constant, or NULL.
active_ranges <- function(study, shards, is_default) {
  ranges <- vector("list", length(study$predictors))
  has_smooth <- function(code) {
    any(vapply(calls_in(code), FUN.VALUE = NA, function(call) {
      callee(call) == "s" &&
        study$columns$time %in% all.vars(call) &&
        (is_default || "hz" %in% as.list(call))
    }))
  }
  wanted <- Filter(
    function(k) has_smooth(study$predictors[[k]]$side$formula),
    seq_along(study$process$transitions$from)
  )
  if (length(wanted) == 0) {
    return(ranges)
  }
  seen <- over_shards(shards, seen_moves, study$process, wanted)
  ranges[wanted] <- lapply(seq_along(wanted), function(j) {
    active_range(lapply(seen, `[[`, j), wanted[j], study, shards)
  })
  for (k in Filter(function(k) any(is.finite(ranges[[k]])), wanted)) {
    formula <- study$predictors[[k]]$side$formula
    if (all(unlist(over_shards(shards, is_time_aliased, formula, study$speeds)))) {
      ranges[[k]] <- c(-Inf, Inf)
    }
  }
  # Transitions can share a smooth only if it is built in the same way for each.
  is_shared <- any(grepl(
    paste0("s(", squeeze(study$columns$time)),
    squeeze(shared_terms(study$sharing)),
    fixed = TRUE
  ))
  if (is_shared) {
    ranges[wanted] <- list(range(unlist(ranges)))
  }
  lapply(ranges, function(limits) if (any(is.finite(limits))) limits)
}

# Whether the time follows exactly from the other variables of a `formula`, as age does from period
# and cohort. A smooth that levelled off would hide that, and leave their slopes all but
# unidentified.
is_time_aliased <- function(shard, formula, speeds) {
  frame <- as_readings(shard$history$frame, list(speeds = speeds))
  frame <- take_rows(frame, spread_rows(seq_len(nrow(frame)), identity_rows))
  terms <- lapply(formula_labels(formula), str2lang)
  codes <- unlist(lapply(terms, function(code) {
    if (is.call(code) && callee(code) %in% smooth_makers) smooth_arguments(code) else code
  }))
  others <- Filter(function(code) length(without(all.vars(code), names(frame)[1])) > 0, codes)
  values <- lapply(others, function(code) {
    tryCatch(suppressWarnings(eval(code, frame, environment(formula))), error = function(e) NULL)
  })
  is_plain <- function(column) {
    is.numeric(column) && length(column) == nrow(frame) && all(is.finite(column))
  }
  design <- do.call(cbind, c(list(rep(1, nrow(frame))), Filter(is_plain, values)))
  left <- qr.resid(qr(design), frame[[1]])
  max(abs(left)) < rank_tolerance[["aliased"]] * diff(range(frame[[1]]))
}

# The active range of one `transition`, from the `parts` that each shard has seen of its moves.
active_range <- function(parts, transition, study, shards) {
  each <- function(field) unlist(lapply(parts, `[[`, field))
  moves <- sum(each("weight")) / study$totals$weight
  ends <- c(min(each("first")), max(each("last")))
  # The bound on one `side` of the range, beyond the outermost move, within a `span` of time.
  bound <- function(side, span) {
    move <- ends[side]
    direction <- c(-1, 1)[side]
    spare <- abs(study$totals$times[side] - move) - event_free_rule$least[side] * span
    if (moves == 0 || spare < 0) {
      return(direction * Inf)
    }
    is_timed <- all(each("is_timed"))
    sums <- over_shards(shards, time_beyond, study$process, transition, move, direction, is_timed)
    gap <- min(vapply(sums, `[[`, 1, "gap"))
    sums <- add_up(sums)
    chance <- (1 - sums[["beyond"]] / sums[["whole"]])^moves
    if (gap > spare || !isTRUE(chance < event_free_rule$chance)) {
      return(direction * Inf)
    }
    middle <- sums[["moment"]] / sums[["beyond"]] - gap
    room <- min(
      event_free_rule$risk[side] * middle,
      event_free_rule$moves[side] * (abs(diff(ends)) + gap)
    )
    move + direction * (gap + room)
  }
  end <- bound(2, time_span(study))
  c(bound(1, min(end, last_time(study)) - first_time(study)), end)
}

# A shard's intervals that follow a row of known state. Each has the `state` that was last known and
# the time `since`; the `record` and whether it `is_timed`; and its `start`, `end`, `weight` and
# `subject`.
followed_intervals <- function(shard, process) {
  history <- entered_history(shard$history)
  is_known <- history$recorded <= length(process$states)
  known <- previous(cummax(seq_along(is_known) * (is_known | is_first(history))))
  rows <- which(is_later(history) & is_known[known] & history$weight > 0)
  list(
    state = history$recorded[known[rows]],
    since = history$time[known[rows]],
    record = history$recorded[rows],
    is_timed = history$scheme[rows] != schemes[["panel"]],
    start = history$time[rows - 1],
    end = history$time[rows],
    weight = history$weight[rows],
    subject = history$subject[rows]
  )
}

# Summarises, for each of the `transitions`, the moves that lie on a shortest path between two
# records: their `weight`, whether each `is_timed`, the time by which the `first` had been made, and
# the time after which the `last` was.
seen_moves <- function(shard, process, transitions) {
  intervals <- followed_intervals(shard, process)
  steps <- path_lengths(process)
  to_record <- vapply(record_sets(process), FUN.VALUE = steps[, 1], function(set) {
    apply(steps[, set, drop = FALSE], 1, min)
  })
  cells <- intervals$state + nrow(steps) * (intervals$record - 1L)
  changes <- which(to_record[cells] > 0 & is.finite(to_record[cells]))
  lapply(transitions, function(k) {
    by_way <- outer(
      steps[, process$transitions$from[k]] + 1,
      to_record[process$transitions$to[k], ],
      `+`
    )
    moves <- lapply(intervals, `[`, changes[(by_way == to_record)[cells[changes]]])
    if (length(moves$end) == 0) {
      return(list(weight = 0, first = Inf, last = -Inf))
    }
    # Only the last step of a path is timed.
    is_timed <- moves$is_timed & moves$record == process$transitions$to[k]
    list(
      weight = sum(moves$weight),
      is_timed = all(is_timed),
      first = shard_ends(shard, moves$end, moves$subject)[1],
      last = shard_ends(shard, ifelse(is_timed, moves$end, moves$since), moves$subject)[2]
    )
  })
}

# The `whole` time at risk of a `transition`; the part that is `beyond` a `move` in one `direction`;
# that part's `moment` about the move; and the `gap` between them. If moves are not timed, only
# intervals that lie wholly beyond it and end in a known state can show that none was made.
time_beyond <- function(shard, process, transition, move, direction, is_timed) {
  intervals <- followed_intervals(shard, process)
  intervals <- lapply(intervals, `[`, intervals$state == process$transitions$from[transition])
  near <- direction * ((if (direction > 0) intervals$start else intervals$end) - move)
  far <- near + intervals$end - intervals$start
  rows <- which(if (is_timed) far > 0 else near > 0 & intervals$record <= length(process$states))
  whole <- sum(intervals$weight * (far - near))
  if (length(unique(intervals$subject[rows])) < least_summarised(shard)) {
    return(c(whole = whole, beyond = 0, moment = 0, gap = Inf))
  }
  near <- pmax(near[rows], 0)
  times <- intervals$weight[rows] * (far[rows] - near)
  c(
    whole = whole,
    beyond = sum(times),
    moment = sum(times * (near + far[rows]) / 2),
    gap = shard_ends(shard, near, intervals$subject[rows])[1]
  )
}
