# The coverage of predict(), in simulated trials.

run_trial <- function(trial) {
  covariates <- data.frame(treated = 0:1, age = rep(trial$population$age, 100))
  data <- simulate_panel(trial$intensities, 0:10, covariates = covariates)
  f <- time ~ s(time) + treated + s(age, k = 4)
  fit <- splinemsm(f, data, "id", "state", TRUE, names(trial$intensities), parallel = FALSE)
  limits <- function(newdata, times = 10, ...) {
    suppressWarnings(predict(fit, newdata, times, from = 1, ...))[c("to", "lower", "upper")]
  }
  typical <- data.frame(treated = 0, age = 0)
  alive <- list(alive = 1:2)
  ratios <- limits(
    data.frame(treated = 0, age = trial$ages),
    1,
    type = "intensity",
    reference = typical,
    contrast = "ratio"
  )
  rbind(
    limits(typical)[1, ],
    limits(typical, type = "stay", to = alive),
    limits(typical, Inf, type = "stay", to = alive, extrapolate = "constant"),
    limits(
      cbind(trial$population, treated = 1),
      reference = cbind(trial$population, treated = 0),
      type = "stay",
      average = TRUE,
      to = list(qaly = trial$utilities),
      n.sim = 500
    ),
    ratios[ratios$to == 2, ]
  )
}

# `truth_for(time, treated, age)` gives the true probabilities and stays.
print_trial <- function(runs, trial, truth_for) {
  stays <- function(...) truth_for(...)$stay[1, 1:2]
  gain <- function(age) sum(trial$utilities * (stays(10, 1, age) - stays(10, 0, age)))
  onset <- trial$intensities[["1->2"]]
  truth <- c(
    "P11(0, 10)" = truth_for(10, 0, 0)$probability[1, 1],
    "Years alive, of the first ten" = sum(stays(10, 0, 0)),
    "Life expectancy, with the last intensities held" = sum(stays(200, 0, 0)),
    "Standardised gain in QALYs" = mean(vapply(trial$population$age, gain, 1)),
    stats::setNames(
      onset(1, 0, trial$ages) / onset(1, 0, 0),
      paste("Hazard ratio at age", trial$ages)
    )
  )
  covered <- mean_over(runs, function(run) run$lower <= truth & truth <= run$upper)
  print_table(
    paste("Coverage of predict() in", length(runs), "simulated trials:"),
    cbind(true = truth, percent = 100 * covered)
  )
}

study_trial <- function() {
  truth_for <- function(time, ...) truth_at(time, trial$intensities, ...)
  print_trial(over_seeds(3, run_trial, trial), trial, truth_for)
}
