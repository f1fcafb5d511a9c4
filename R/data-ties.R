# Rows of one subject at one time: the limit of a vanishing gap between them.

# The gap, as a share of the span of the times, that stands for that limit.
tie_gap <- 1e-9

# Rows closer than this were tied, as a run of ties is seldom longer than ten.
tie_reach <- 10 * tie_gap

# The rows with the time and subject of the row before.
tied_rows <- function(records) {
  tied <- which(records$time == previous(records$time))[-1]
  tied[records$subject[tied] == records$subject[tied - 1]]
}

# Puts each run of tied rows in an order that the diagram allows. Any that has none is left for
# `check_ties()`.
order_ties <- function(records, process) {
  tied <- tied_rows(records)
  if (length(tied) == 0) {
    return(records)
  }
  rules <- tie_rules(process)
  noisy <- is_noisy(records, process)
  exact <- records$exact %in% TRUE
  rows <- seq_along(records$row)
  known <- new.env()
  for (run in split(tied, cumsum(tied != previous(tied) + 1))) {
    run <- c(run[1] - 1L, run)
    is_later <- run[1] > 1 && records$subject[run[1] - 1] == records$subject[run[1]]
    before <- if (is_later) records$recorded[rows[run[1] - 1]]
    key <- paste(c(before, "", records$recorded[run], exact[run], noisy[run]), collapse = " ")
    known[[key]] <- known[[key]] %||% tie_order(records$recorded[run], exact[run], before, rules)
    rows[run] <- run[known[[key]]]
  }
  take_records(records, rows)
}

# For the states and then the censoring codes: whether each can be the `same` state as each other,
# lead to it in one `move` or by any `path`, and its `rank` in the course of the process.
tie_rules <- function(process) {
  count <- length(process$states)
  sets <- record_sets(process)
  members <- vapply(sets, function(set) seq_len(count) %in% set, logical(count))
  lengths <- path_lengths(process)
  links <- function(allowed) crossprod(members, allowed %*% members) > 0
  ahead <- rowSums(is.finite(lengths))
  list(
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

# The orders of more tied rows than this are too many to search.
most_ordered <- 8

# The first order that works, trying earlier states first. Between states that lead to each other,
# the order of the data decides.
tie_order <- function(recorded, exact, before, rules) {
  preferred <- order(rules$rank[recorded], !exact)
  search <- function(done, left) {
    last <- c(before, recorded[done])[length(before) + length(done)]
    for (row in left[!duplicated(cbind(recorded, exact)[left, , drop = FALSE])]) {
      is_free <- length(last) == 0 ||
        length(done) == 0 && !exact[row] && rules$path[last, recorded[row]]
      found <- if (is_free || can_follow(last, recorded[row], exact[row], rules)) {
        if (length(left) == 1) c(done, row) else search(c(done, row), without(left, row))
      }
      if (!is.null(found)) {
        return(found)
      }
    }
  }
  (if (length(recorded) <= most_ordered) search(integer(), preferred)) %||% preferred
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
