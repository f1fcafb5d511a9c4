# How well s(u) recovers the rate of death after an onset that is seen only at yearly visits.

stay_shapes <- list(
  falling = function(u) 0.1 + 0.5 * exp(-u),
  humped = function(u) 0.08 + 0.3 * u * exp(-u / 1.5),
  constant = function(u) 0.2 + 0 * u
)

run_duration <- function(shape) {
  truth <- list("1->2" = 0.2, "1->3" = 0.05, "2->3" = function(t, u) shape(u))
  data <- simulate_panel(truth, 0:10, 1000, duration = "u")
  fit <- function(dying, ...) {
    formulas <- setNames(list(time ~ 1, time ~ 1, dying), names(truth))
    splinemsm(formulas, data, "id", "state", TRUE, no_cores = 1, ...)
  }
  semi <- fit(time ~ s(u), duration = "u")
  markov <- fit(time ~ s(time))
  stays <- seq(0.25, 7, 0.25)
  rate <- predict(semi, data.frame(u = 0), stays, type = "intensity", from = 2)
  # The chance of surviving two more years from year 5, after no time or three years of illness.
  spent <- data.frame(u = c(0, 3))
  true <- vapply(spent$u, function(u) exp(-integrate(shape, u, u + 2)$value), 1)
  error <- function(fit) {
    100 * (predict(fit, spent, 7, 5, from = 2, to = list(ill = 2), n.sim = 0)$estimate - true)
  }
  c(
    "Converged, %" = 100 * semi$converged,
    "Coverage of the intensity, %" = 100 *
      mean(rate$lower <= shape(stays) & shape(stays) <= rate$upper),
    "Degrees of freedom of s(u)" = semi$t.edf - 3,
    "Those are under 0.1, %" = 100 * (semi$t.edf - 3 < 0.1),
    "s(u) is significant at 5%, %" = 100 * (summary(semi)$tableN[[3]][1, "p-value"] < 0.05),
    setNames(error(semi), paste("Bias in survival after", spent$u, "years ill")),
    setNames(error(markov), paste("That of the Markov model, after", spent$u, "years"))
  )
}

study_durations <- function() {
  table <- sapply(stay_shapes, function(shape) mean_over(over_seeds(1, run_duration, shape), c))
  print_table("Time in a state, with 1,000 subjects:", round(table, 1))
}
