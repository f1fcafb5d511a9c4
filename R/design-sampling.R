# Finds the jumps and turns of a quantity whose code does not show them, from samples of it.

# The number of samples in the span of the data: one a week in twenty years. Beyond the data they
# thin out in proportion to the time since its start, so that a lifetime takes only about ten times
# as many.
samples_in_span <- 1000

# The `least` number of cells in a piece, so that each has neighbours, and about the `most` that are
# held in memory at once.
sample_counts <- c(least = 4, most = 5e5)

# A change is abrupt if its ratio to that in a neighbouring cell exceeds `times`. It is ignored if
# it is dwarfed by one at any of the offsets `away`, as in the far tail of a bump.
abrupt_change <- list(times = 3, away = -8:8)

# The jumps and turns that samples show, as a matrix of rows and times. `at(rows, times)` is the
# quantity, and `range` is the data's times.
sampled_breaks <- function(at, pieces, range) {
  compressed <- function(times) {
    spans <- (times - range[1]) / diff(range)
    pmin(spans, 1) + log(pmax(spans, 1))
  }
  first <- compressed(pieces$from)
  lengths <- compressed(pieces$to) - first
  cells <- pmax(ceiling(lengths * samples_in_span), sample_counts[["least"]])
  runs <- split(seq_along(cells), cumsum(cells) %/% sample_counts[["most"]])
  breaks <- lapply(unname(runs), function(run) {
    piece <- rep(run, cells[run] + 1)
    places <- first[piece] + (sequence(cells[run] + 1) - 1) * (lengths / cells)[piece]
    times <- range[1] + diff(range) * (pmin(places, 1) + expm1(pmax(places - 1, 0)))
    times <- pmin(pmax(times, pieces$from[piece]), pieces$to[piece])
    breaks_in_samples(at, pieces$rows[piece], times, diff(piece) == 0)
  })
  do.call(rbind, breaks)
}

# The rows and times of the abrupt changes and local extrema among some samples. Two successive
# samples make a cell if they are of one piece.
breaks_in_samples <- function(at, rows, times, is_cell) {
  values <- at(rows, times)
  changes <- diff(values)
  changes[!is_cell | !is.finite(changes)] <- NA
  changes[which(abs(changes) <= negligible[["sums"]] * abs(values[-1]))] <- 0
  sizes <- abs(changes)
  beside <- pmin(c(NA, head(sizes, -1)), c(sizes[-1], NA), na.rm = TRUE)
  abrupt <- which(sizes > abrupt_change$times * beside)
  near <- lapply(abrupt_change$away, function(away) sizes[pmax(abrupt + away, 1)])
  abrupt <- abrupt[sizes[abrupt] > negligible[["half"]] * do.call(pmax, c(near, na.rm = TRUE))]
  turns <- which(sign(head(changes, -1)) * sign(changes[-1]) < 0) + 1
  rbind(
    if (length(abrupt) > 0) steepest_points(at, rows[abrupt], times[abrupt], times[abrupt + 1]),
    if (length(turns) > 0) {
      local_extrema(at, rows[turns], times[turns], diff(times)[turns], sign(changes[turns - 1]))
    }
  )
}

# Locates the jump in each cell by bisection, keeping the half that changes more.
steepest_points <- function(at, rows, low, high) {
  below <- at(rows, low)
  above <- at(rows, high)
  for (halving in seq_len(bisections)) {
    middle <- (low + high) / 2
    values <- at(rows, middle)
    is_later <- (abs(above - values) > abs(values - below)) %in% TRUE
    low[is_later] <- middle[is_later]
    below[is_later] <- values[is_later]
    high[!is_later] <- middle[!is_later]
    above[!is_later] <- values[!is_later]
  }
  cbind(rows, high, deparse.level = 0)
}

# Climbs from some `times`, by steps that halve, to where `signs` times the quantity is greatest. A
# maximum is flat, so it can be placed to only half of the digits.
local_extrema <- function(at, rows, times, steps, signs) {
  best <- signs * at(rows, times)
  for (halving in seq_len(bisections %/% 2)) {
    steps <- steps / 2
    for (tried in list(times - steps, times + steps)) {
      values <- signs * at(rows, tried)
      better <- which(values > best)
      times[better] <- tried[better]
      best[better] <- values[better]
    }
  }
  cbind(rows, times, deparse.level = 0)
}
