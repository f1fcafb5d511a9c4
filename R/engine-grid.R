# The grid: how time runs between visits.
#
# Under "visits" an interval is one step, with the intensities of its left row. Otherwise it is
# cut into steps whose lengths are the weights of Simpson's rule, each with the intensities at
# that rule's node. A cumulative intensity is then accurate to fourth order, and a probability
# that involves several moves to second order. The last node is the end of the interval, where an
# event takes its intensity. With midpoints it would not be, and a spline could gain without limit
# from a spike at an event that no node sees.
#
# A grid has a `rule`, a longest `step`, `breaks` at which intervals are cut first, and `moves`:
# whether time runs at all.

# Cuts intervals at the grid's breaks. For each piece: its `interval`, `start` and `length`, and
# its `count` of steps, with `split` times as many panels as the grid asks for.
grid_pieces <- function(start, elapsed, grid, split = 1) {
  before <- findInterval(start + 1e-7 * elapsed, grid$breaks)
  pieces <- findInterval(start + (1 - 1e-7) * elapsed, grid$breaks) - before + 1L
  interval <- rep(seq_along(start), pieces)
  place <- sequence(pieces)
  edges <- c(NA, grid$breaks, NA)
  from <- ifelse(place == 1, 0, edges[before[interval] + place] - start[interval])
  to <- ifelse(
    place == pieces[interval],
    elapsed[interval],
    edges[before[interval] + place + 1] - start[interval]
  )
  # The longest step is two thirds of a panel. The margin keeps rounding from adding a panel.
  panels <- pmax(ceiling((to - from) / (1.5 * grid$step) - 1e-7), 1)
  list(
    interval = interval,
    start = start[interval] + from,
    length = to - from,
    count = 1 + 2 * split * panels
  )
}

history_pieces <- function(history, grid, split = 1) {
  left <- which(!is_last(history))
  c(grid_pieces(history$time[left], history$elapsed[left + 1], grid, split), list(left = left))
}

design_entries <- function(rows, model) {
  rows * sum(vapply(intensity_blocks(model), function(block) length(block$columns$name), 1L))
}

# The steps' `lengths` and `nodes`: row `left[i]` of `frame` for interval i, with time (its first
# column) moved on. `steps` counts them for each interval.
simpson_steps <- function(frame, left, pieces, model) {
  counts <- pieces$count
  remedy <- "Use a larger `grid`."
  check_limit("steps", sum(counts), "grid steps", remedy)
  check_limit("design", design_entries(sum(counts), model), "design matrix entries", remedy)
  place <- sequence(counts) - 1L
  gaps <- rep(counts - 1, counts)
  length <- rep(pieces$length, counts)
  weights <- 2 + 2 * (place %% 2L) - (place == 0 | place == gaps)
  # The ends lie a hair inside, in case an intensity jumps there.
  share <- pmin(pmax(place / gaps, 1e-10), 1 - 1e-10)
  interval <- rep(pieces$interval, counts)
  nodes <- take_rows(frame, left[interval])
  nodes[[1]] <- rep(pieces$start, counts) + share * length
  list(
    nodes = nodes,
    lengths = length * weights / (3 * gaps),
    steps = tabulate(interval, length(left))
  )
}

# For each row of the history, the design rows of the interval that ends there: `steps` of them
# from `first_row`. They are rows of `nodes`, or of the history itself if that is NULL.
grid_steps <- function(model, split = 1, history = model$history) {
  later <- history$scheme != schemes[["entry"]]
  if (!model$grid$moves) {
    return(list(
      first_row = seq_along(later) - 1L,
      steps = as.integer(later),
      lengths = c(history$elapsed[-1], 0)
    ))
  }
  pieces <- history_pieces(history, model$grid, split)
  grid <- simpson_steps(history$frame, pieces$left, pieces, model)
  grid$steps <- replace(integer(length(later)), later, grid$steps)
  c(grid, list(first_row = cumsum(grid$steps) - grid$steps + 1L))
}
