# Finds where something changes, in many intervals at once.

# They reach about 1e-14 of an interval's length.
bisections <- 45

first_change <- function(level, low, high, halvings = bisections) {
  first <- level(low)
  for (halving in seq_len(halvings)) {
    middle <- (low + high) / 2
    same <- (level(middle) == first) %in% TRUE
    low[same] <- middle[same]
    high[!same] <- middle[!same]
  }
  high
}
