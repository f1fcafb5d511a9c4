# Finds where a step function changes its value, by bisection in many intervals at once.

# The number of halvings, which narrows an interval to about 3e-14 of its length.
bisections <- 45

# For each interval from `low` to `high`, the point just after `level()` leaves its value at `low`.
bisect_change <- function(level, low, high, halvings = bisections) {
  first <- level(low)
  for (halving in seq_len(halvings)) {
    middle <- (low + high) / 2
    same <- (level(middle) == first) %in% TRUE
    low[same] <- middle[same]
    high[!same] <- middle[!same]
  }
  high
}
