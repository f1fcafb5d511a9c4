# What the studies of the paper and of the trial simulate, and the true answers.

gompertz <- function(level, slope) {
  # Forced, so that the values travel with the function.
  list(level, slope)
  function(t) exp(level + slope * t)
}

# `paper` is the mean of the paper's estimates of P(0, 10), by row, for the moves that can happen.
designs <- list(
  "illness-death" = list(
    intensities = list(
      "1->2" = function(t) stats::dlnorm(t, 1.25) / stats::plnorm(t, 1.25, lower.tail = FALSE),
      "1->3" = gompertz(-2.5, 0),
      "2->3" = gompertz(-2.5, 0.1)
    ),
    visits = seq(0, 15, 1),
    paper = c(0.063, 0.232, 0.705, 0.242, 0.758)
  ),
  "five-state" = list(
    intensities = list(
      "1->2" = gompertz(-2.25, 0.06),
      "1->5" = gompertz(-5, 0.02),
      "2->3" = gompertz(-2.2, 0.05),
      "2->5" = gompertz(-5, 0.09),
      "3->4" = gompertz(-2, 0.01),
      "3->5" = gompertz(-5, 0.02),
      "4->5" = gompertz(-3, 0.04)
    ),
    visits = seq(0, 20, 2),
    paper = c(
      c(0.192, 0.300, 0.255, 0.137, 0.116),
      c(0.186, 0.333, 0.299, 0.181),
      c(0.222, 0.481, 0.297),
      c(0.527, 0.473)
    )
  )
)

# An illness-death trial whose treatment slows the onset, in people of mixed ages.
trial <- list(
  intensities = list(
    "1->2" = function(t, treated, age) (0.15 + 0.05 * sin(t / 2)) * exp(0.3 * age - 0.5 * treated),
    "1->3" = function(t, treated, age) exp(-3.2 + 0.05 * t + 0.4 * age),
    "2->3" = function(t, treated, age) exp(-2.3 + 0.08 * t + 0.2 * age)
  ),
  population = data.frame(age = seq(-1.5, 1.5, length.out = 5)),
  utilities = c("1" = 1, "2" = 0.6),
  ages = c(-1.5, -0.75, 0.75, 1.5)
)

# P(start, time) and the time in each state, by a solver that shares nothing with the package.
# Intensities stay as they are at the time `held`.
truth_at <- function(time, intensities, ..., start = 0, held = 10) {
  ends <- matrix(as.integer(unlist(strsplit(names(intensities), "->"))), ncol = 2, byrow = TRUE)
  count <- max(ends)
  cells <- seq_len(count^2)
  slope <- function(t, y, parameters) {
    q <- replace(
      diag(0, count),
      ends,
      vapply(intensities, function(rate) rate(min(t, held), ...), 1)
    )
    list(c(matrix(y[cells], count) %*% (q - diag(rowSums(q))), y[cells]))
  }
  y <- deSolve::lsoda(
    c(diag(count), diag(0, count)),
    c(start, time),
    slope,
    rtol = 1e-10,
    atol = 1e-12
  )
  list(probability = matrix(y[2, 1 + cells], count), stay = matrix(y[2, -c(1, 1 + cells)], count))
}
