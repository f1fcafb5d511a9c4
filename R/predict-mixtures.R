# The one way to a forecast: weighted sums of the results of a pool's profiles.

# The design entries or results that are held at once.
joint_entries <- 2e7

# Each share adds a `row` of a pool, with a `weight`, to one of so many (`count`) mixtures.
new_shares <- function(row, mixture = seq_along(row), weight = 1, count = max(mixture)) {
  list(
    row = as.integer(row),
    mixture = rep_len(as.integer(mixture), length(row)),
    weight = rep_len(as.numeric(weight), length(row)),
    count = count
  )
}

# The results of each mixture in turn, at `times_from(start)` for each profile's start: the
# `estimate`, and with `intervals` its `values`, in a column for each of their draws.
#
# A way of forecasting divides the pool into batches that are small enough for memory. Each has its
# `rows`, and can `solve(pool, shares, intervals)` for them.
forecast_mixtures <- function(object, pass, pool, times_from, shares, intervals = NULL) {
  way <- if (pass$type == "intensity") {
    intensity_batches
  } else if (has_duration(object$model)) {
    cohort_batches
  } else {
    markov_batches
  }
  solve_batches(way(object, pass, pool, times_from), pool, shares, intervals)
}

solve_batches <- function(batches, pool, shares, intervals = NULL) {
  rows <- lapply(batches, `[[`, "rows")
  number <- rep(seq_along(rows), lengths(rows))[order(unlist(rows))]
  members <- split(seq_along(shares$row), number[shares$row])
  total <- list(error = 0)
  for (own in members) {
    batch <- batches[[number[shares$row[own[1]]]]]
    used <- sort(unique(shares$mixture[own]))
    part <- new_shares(
      match(shares$row[own], batch$rows),
      match(shares$mixture[own], used),
      shares$weight[own]
    )
    found <- batch$solve(take_pool(pool, batch$rows), part, intervals)
    if (length(members) == 1 && length(used) == shares$count) {
      total <- found
      break
    }
    size <- length(found$estimate) / length(used)
    if (is.null(total$estimate)) {
      total$estimate <- numeric(size * shares$count)
      total$values <- if (!is.null(intervals)) matrix(0, size * shares$count, ncol(found$values))
    }
    places <- rep(size * (used - 1), each = size) + seq_len(size)
    total$estimate[places] <- total$estimate[places] + found$estimate
    if (!is.null(intervals)) {
      total$values[places, ] <- total$values[places, ] + found$values
    }
    total$error <- max(total$error, found$error)
  }
  warn_of_accuracy(total$error)
  list(estimate = total$estimate, values = total$values)
}

# The places of some `numbers`, in runs of so many distinct ones.
runs_of <- function(numbers, size) unname(split(seq_along(numbers), (numbers - 1) %/% size))

# How many columns of the design differ both between profiles and between nodes.
own_moving_width <- function(model, pass) {
  clocks <- c(model$columns$time, model$duration$name)
  sum(vapply(forecast_blocks(model), FUN.VALUE = 1, function(block) {
    is_own <- own_to_profiles(block, pass) & moving_at_nodes(block, pass$set, clocks)
    length(is_own) * any(is_own)
  }))
}

warn_of_accuracy <- function(error) {
  if (error > 0) {
    warn(
      "accuracy",
      c(
        "The prediction is accurate only to about %s, as an intensity changes too abruptly. ",
        "Report no more digits than that."
      ),
      signif(error, 1)
    )
  }
}
