# Rows of one subject at one time: the limit of a vanishing gap between them.

# The gap, as a share of the span of the times, that stands for that limit.
tie_gap <- 1e-9

# Rows closer than this share of the span were tied before `separate_ties()`, as a run of ties is
# seldom longer than ten.
tie_reach <- 10 * tie_gap

# The rows with the time and subject of the row before.
tied_rows <- function(records) {
  tied <- which(records$time == previous(records$time))[-1]
  tied[records$subject[tied] == records$subject[tied - 1]]
}

# Puts each run of tied rows in an order that the diagram allows. Any that has none is left for
# `check_ties()`. The order of the data counts only if each subject's rows came in order of time.
order_ties <- function(records, process, is_sorted = came_in_order(records)) {
  tied <- tied_rows(records)
  if (length(tied) == 0) {
    return(records)
  }
  rules <- tie_rules(process)
  exact <- records$exact %in% TRUE
  opens <- is_first(records)
  rows <- seq_along(records$row)
  # A row can tell the order of the run before it if it is tied to none, and is no last row.
  is_witness <- c(!opens & !is_last(records) & !rows %in% (tied - 1L), FALSE)
  is_doubtful <- logical(length(rows))
  cache <- new.env()
  for (run in split(tied, cumsum(tied != previous(tied) + 1))) {
    run <- c(run[1] - 1L, run)
    before <- if (!opens[run[1]]) records$recorded[rows[run[1] - 1]]
    judged <- c(run, if (is_witness[max(run) + 1]) max(run) + 1)
    key <- paste(
      c(length(run), before, "", records$recorded[judged], exact[judged]),
      collapse = " "
    )
    cache[[key]] <- cache[[key]] %||%
      tie_order(records$recorded[judged], exact[judged], length(run), before, rules, is_sorted)
    rows[run] <- run[cache[[key]]$order]
    is_doubtful[run[1]] <- cache[[key]]$is_doubtful
  }
  report_doubtful_ties(records, which(is_doubtful), is_sorted)
  take_records(records, rows)
}

# Whether each subject's rows were in order of time in the user's data. Takes sorted records.
came_in_order <- function(records) all(records$row >= previous(records$row) | is_first(records))

report_doubtful_ties <- function(records, runs, is_sorted) {
  if (length(runs) > 0) {
    (if (is_sorted) inform else warn)(
      "ties",
      c(
        "On %s, such as for subject %s on rows %s and %s, moves at one time could have come in ",
        "either order. %s"
      ),
      counted(length(runs), "occasion"),
      plain_text(records$id[runs[1]]),
      records$row[runs[1]],
      records$row[runs[1] + 1],
      if (is_sorted) {
        "The order of the rows is used."
      } else {
        "The order of the states is used. For another, put each subject's rows in order."
      }
    )
  }
}

# The tables by which tied rows are ordered, for the states and then the censoring codes: whether
# each can be the `same` state as each other, lead to it in one `move` or by any `path`, and its
# `rank` in the course of the process. The first `count` are states.
tie_rules <- function(process) {
  count <- length(process$states)
  sets <- record_sets(process)
  members <- vapply(sets, function(set) seq_len(count) %in% set, logical(count))
  lengths <- path_lengths(process)
  links <- function(allowed) crossprod(members, allowed %*% members) > 0
  ahead <- rowSums(is.finite(lengths))
  list(
    count = count,
    same = links(lengths == 0),
    move = links(lengths == 1),
    path = links(is.finite(lengths)),
    is_final = seq_along(sets) %in% process$absorbing,
    # A censoring code goes after the living states, and before death.
    rank = c(-ahead, rep(-1.5, length(process$censoring)))
  )
}

# Whether a row can follow another at once. Only an exact move or an absorption takes no time.
can_follow <- function(before, recorded, exact, rules) {
  pair <- cbind(before, recorded)
  rules$same[pair] | exact & rules$move[pair] | !exact & rules$is_final[recorded] & rules$path[pair]
}

# The most tied rows whose possible orders are searched, as their number grows factorially.
most_ordered <- 8

# The `order` of a run of `count` rows, which may be followed by one later row, and whether it
# `is_doubtful`. Where states lead to each other, several orders can be possible. The best then has
# the fewest exact rows without a move, but rows that came sorted keep their order if they can.
tie_order <- function(recorded, exact, count, before, rules, is_sorted) {
  run <- seq_len(count)
  preferred <- order(rules$rank[recorded[run]], !exact[run], recorded[run] * !is_sorted)
  orders <- if (count <= most_ordered) possible_orders(preferred, recorded, exact, before, rules)
  if (length(orders) < 2) {
    return(list(order = c(orders, list(preferred))[[1]], is_doubtful = FALSE))
  }
  paths <- lapply(orders, function(order) {
    states <- c(before, recorded[order])
    rle(states[states <= rules$count])$values
  })
  costs <- vapply(orders, FUN.VALUE = 0, function(order) {
    rows <- c(order, seq_along(recorded)[-run])
    from <- c(before %||% NA, recorded[rows])[seq_along(rows)]
    pairs <- cbind(from, recorded[rows])
    is_possible <- ifelse(exact[rows], (rules$same | rules$move)[pairs], rules$path[pairs])
    if (all(is_possible, na.rm = TRUE)) {
      sum(exact[rows] & from == recorded[rows], na.rm = TRUE)
    } else {
      Inf
    }
  })
  chosen <- if (is_sorted) match(TRUE, is.finite(costs), 1) else which.min(costs)
  rivals <- unique(paths[costs <= costs[chosen]])
  list(order = orders[[chosen]], is_doubtful = length(rivals) > 1)
}

# Every order of the rows in which each can follow the last, by depth-first search among the `left`.
possible_orders <- function(left, recorded, exact, before, rules, done = integer()) {
  if (length(left) == 0) {
    return(list(done))
  }
  last <- c(before, recorded[done])[length(before) + length(done)]
  rows <- left[!duplicated(cbind(recorded, exact)[left, , drop = FALSE])]
  if (length(last) > 0) {
    has_time <- length(done) == 0 & !exact[rows] & rules$path[last, recorded[rows]]
    rows <- rows[has_time | can_follow(last, recorded[rows], exact[rows], rules)]
  }
  unlist(
    lapply(rows, function(row) {
      possible_orders(without(left, row), recorded, exact, before, rules, c(done, row))
    }),
    recursive = FALSE
  )
}

# Moves each tied row on by a gap too small to change any estimate.
separate_ties <- function(records) {
  tied <- tied_rows(records)
  if (length(tied) == 0) {
    return(records)
  }
  span <- diff(range(records$time))
  if (span == 0) {
    abort("data", "Every row has the same time. Is the right column on the left of the formula?")
  }
  places <- sequence(tabulate(cumsum(tied != previous(tied) + 1)))
  gaps <- diff(records$time)[diff(records$subject) == 0]
  gap <- min(tie_gap * span, gaps[gaps > 0] / (max(places) + 1))
  gap <- pmax(gap, float_steps[["room"]] * abs(records$time[tied]))
  records$time[tied] <- records$time[tied] + places * gap
  records$tied <- seq_along(records$row) %in% tied
  records
}

# The times as the data gave them.
given_times <- function(history) {
  rows <- seq_along(history$time)
  history$time[cummax(replace(rows, history$tied, 0L))]
}
