# One move that cannot happen for a while. Each design has its `rate`, the `empty` stretch, the
# `times` at which estimates are checked, and the `visits` of one subject. Moves are timed if
# `exact`.

delay_designs <- list(
  "Incubation" = list(
    rate = function(t) 0.1 * pmax(t - 5, 0)^1.5,
    empty = c(0, 5),
    times = 6:9,
    visits = function(i) c(0, runif(1, 3, 12)),
    exact = TRUE
  ),
  "Pregnancy, with late entry" = list(
    rate = function(t) (t > 26) * exp(0.4 * (t - 41)),
    empty = c(6, 26),
    times = c(32, 35, 38, 40),
    visits = function(i) c(min(4 + rgamma(1, 2.5, 0.5), 25), 44),
    exact = TRUE
  ),
  "A sudden start, at visits" = list(
    rate = function(t) 0.3 * (t > 4),
    empty = c(0, 4),
    times = 5:8,
    visits = function(i) cumsum(c(0, runif(10, 0.5, 1.5))),
    exact = FALSE
  ),
  "A delay, at visits with late entry" = list(
    rate = function(t) (t > 12) * 0.02 * exp(0.5 * (t - 12)),
    empty = c(2, 12),
    times = 14:17,
    visits = function(i) min(rgamma(1, 3, 0.6), 11) + 0:12 * 1.5,
    exact = FALSE
  ),
  "A pause" = list(
    rate = function(t) 0.2 * (t < 2 | t > 7),
    empty = c(2, 7),
    times = c(0.5, 1, 8, 9),
    visits = function(i) c(0, 10),
    exact = TRUE
  ),
  "An end" = list(
    rate = function(t) 0.6 * exp(-t) * (t < 4),
    empty = c(4, 25),
    times = c(0.25, 0.5, 1, 2),
    visits = function(i) c(0, runif(1, 5, 30)),
    exact = TRUE
  )
)

run_delay <- function(design) {
  data <- simulate_panel(list("1->2" = design$rate), design$visits, 400, death = design$exact)
  warned <- FALSE
  fit <- withCallingHandlers(
    suppressMessages(splinemsm(
      time ~ s(time),
      data,
      "id",
      "state",
      design$exact,
      "1->2",
      no_cores = 1
    )),
    warning = function(w) {
      warned <<- TRUE
      invokeRestart("muffleWarning")
    }
  )
  found <- function(...) suppressWarnings(predict(fit, from = 1, ...))
  moved <- function(start, times) found(start = start, times = times, to = list(moved = 2))
  covers <- function(own, truth) 100 * mean((own$lower <= truth & truth <= own$upper) %in% TRUE)
  start <- min(data$time)
  sums <- vapply(design$times, FUN.VALUE = 1, function(end) {
    mean(design$rate(start + (end - start) * ppoints(5000))) * (end - start)
  })
  within <- moved(design$empty[1], design$empty[2])
  c(
    "Warned, %" = 100 * warned,
    "Chance in the stretch, %" = 100 * within$estimate,
    "Its upper limit, %" = 100 * within$upper,
    "Coverage of probabilities" = covers(moved(start, design$times), 1 - exp(-sums)),
    "Of intensities" = covers(
      found(times = design$times, type = "intensity"),
      design$rate(design$times)
    )
  )
}

study_delays <- function() {
  means <- sapply(delay_designs, function(design) mean_over(over_seeds(1, run_delay, design), c))
  print_table("Stretches with no move:", round(t(means), 1))
}
