# Simulates paths of a Markov process with any intensities, exactly in time.
#
# A subject moves when their cumulative exit intensity reaches an exponential draw. All subjects
# integrate towards that point together, each with a step of their own: adaptive quadrature finds
# the steps, and Newton's method the last one. Nothing is assumed of the intensities' bounds.

# The seven-point Kronrod rule on [0, 1], and the four-point Lobatto rule inside it. The ends are
# nodes, so that a jump cannot hide, but lie a hair inside in case an intensity is infinite there.
kronrod <- list(
  nodes = (1 + c(-1 + 1e-9, -sqrt(2 / 3), -sqrt(0.2), 0, sqrt(0.2), sqrt(2 / 3), 1 - 1e-9)) / 2,
  weights = c(77, 432, 625, 672, 625, 432, 77) / 2940,
  lobatto = c(1, 0, 5, 0, 5, 0, 1) / 12
)

# `schedule` has each visit's `subject` and `time`, in order, and `first` is each subject's first
# state. `intensities(rows, times)` gives a column for each of `transitions`, at the covariates of
# those rows. Returns the `states` at the visits, and the `moves`: for each, the `row` before it,
# its `time` and the new `state`.
simulate_paths <- function(schedule, first, transitions, intensities) {
  last <- which(is_last(schedule))
  row <- which(is_first(schedule))
  states <- replace(rep(NA_integer_, length(schedule$time)), row, first)
  walk <- list(
    row = row,
    last = last,
    state = first,
    time = schedule$time[row],
    budget = stats::rexp(length(row)),
    width = (schedule$time[last] - schedule$time[row]) / 4
  )
  moves <- list()
  for (round in seq_len(5000 + 500 * max(last - row))) {
    walk <- lapply(walk, `[`, which(walk$row < walk$last & walk$state %in% transitions$from))
    if (length(walk$row) == 0) {
      return(finish_paths(states, moves))
    }
    walk <- advance_walk(walk, schedule$time[walk$row + 1], transitions, intensities)
    moved <- which(walk$moved)
    moves[[round]] <- cbind(
      row = walk$row[moved],
      time = walk$time[moved],
      state = walk$state[moved]
    )
    arrived <- which(walk$time >= schedule$time[walk$row + 1])
    walk$row[arrived] <- walk$row[arrived] + 1L
    states[walk$row[arrived]] <- walk$state[arrived]
  }
  abort(
    "limit",
    c(
      "The simulation needs too many steps. Are the intensities enormous, or in another unit than ",
      "the times?"
    )
  )
}

finish_paths <- function(states, moves) {
  moves <- as.data.frame(do.call(rbind, c(list(cbind(row = 0, time = 0, state = 0)[0, ]), moves)))
  moves <- take_rows(moves, order(moves$row, moves$time))
  # Visits after absorption were never reached. The last move says where the subject is.
  unreached <- is.na(states[moves$row + 1])
  states[moves$row[unreached] + 1] <- as.integer(moves$state[unreached])
  known <- !is.na(states)
  list(states = states[known][cumsum(known)], moves = moves)
}

# One trial step for every subject, none past their next visit at `until`.
advance_walk <- function(walk, until, transitions, intensities) {
  count <- length(walk$row)
  width <- pmin(walk$width, until - walk$time)
  rates <- intensities(rep(walk$row, 7), walk$time + c(outer(width, kronrod$nodes)))
  rates[!outer(rep(walk$state, 7), transitions$from, `==`)] <- 0
  exit <- matrix(rowSums(rates), count)
  integral <- drop(exit %*% kronrod$weights) * width
  error <- abs(integral - drop(exit %*% kronrod$lobatto) * width)
  # A step cannot be shorter than the spacing of the floating-point times.
  least <- pmax(8 * .Machine$double.eps * abs(walk$time), 1e-200)
  accurate <- error < 1e-8 | width <= least
  walk$moved <- accurate &
    integral > 0 &
    (abs(integral - walk$budget) < 1e-8 | integral > walk$budget & width <= least)
  taken <- accurate & integral < walk$budget | walk$moved

  newton <- width - (integral - walk$budget) / exit[, 7]
  shorter <- ifelse(newton > 0 & is.finite(newton), newton, width * walk$budget / integral)
  longer <- pmin(2 * pmax(width, walk$width), (walk$budget - integral) / exit[, 7], na.rm = TRUE)
  walk$width <- pmax(ifelse(!accurate, width / 4, ifelse(taken, longer, shorter)), least)
  walk$budget[taken] <- (walk$budget - integral)[taken]
  walk$time[taken] <- ifelse(width >= until - walk$time, until, walk$time + width)[taken]

  moved <- which(walk$moved)
  walk$state[moved] <- transitions$to[draw_column(
    rates[6 * count + moved, , drop = FALSE] + 1e-200 * rates[moved, , drop = FALSE]
  )]
  walk$budget[moved] <- stats::rexp(length(moved))
  walk$width[moved] <- pmax(until - walk$time, width)[moved]
  walk
}

# For each row, a column drawn in proportion to its entries.
draw_column <- function(weights) {
  cumulative <- weights %*% upper.tri(diag(ncol(weights)), diag = TRUE)
  1L + as.integer(rowSums(cumulative < stats::runif(nrow(weights)) * cumulative[, ncol(weights)]))
}

# What is seen of the paths: visits until absorption, exact deaths, and every move in the
# intervals that end at a `watched` row. For each row seen: the visit that is its `source` of
# covariates, its `time` and true `state`, and whether it `is_visit` and is `exact`.
observe_paths <- function(paths, schedule, process, watched) {
  moves <- paths$moves
  seen <- watched[moves$row + 1] | moves$state %in% process$death
  absorbed <- paths$states %in% process$absorbing
  entry <- is_first(schedule)
  announced <- seq_along(entry) %in% (moves$row[seen & moves$state %in% process$absorbing] + 1)
  visits <- which(entry | !announced & !previous(absorbed))
  rows <- list(
    source = c(visits, moves$row[seen]),
    time = c(schedule$time[visits], moves$time[seen]),
    state = c(paths$states[visits], moves$state[seen]),
    is_visit = rep(c(TRUE, FALSE), c(length(visits), sum(seen))),
    exact = watched[c(visits, moves$row[seen] + 1)]
  )
  lapply(rows, `[`, order(rows$source, rows$time))
}
