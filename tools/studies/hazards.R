# Coverage of a marginal hazard ratio for death, in a trial whose visits miss some onsets.

hazard_rates <- list(
  "1->2" = function(t, arm, x) 0.2 * exp(0.1 * t + 0.8 * x - 0.6 * arm),
  "1->3" = function(t, x) 0.04 * exp(0.3 * x),
  "2->3" = function(t, x) 0.35 * exp(0.3 * x)
)

# The results are standardised to this population.
hazard_population <- data.frame(x = stats::qnorm(stats::ppoints(20)))
hazard_times <- c(1, 3, 5)

true_death_hazard <- function(time, arm) {
  each <- vapply(hazard_population$x, FUN.VALUE = numeric(2), function(x) {
    onset <- function(t) hazard_rates[["1->2"]](t, arm, x)
    deaths <- c(hazard_rates[["1->3"]](0, x), hazard_rates[["2->3"]](0, x))
    well <- function(t) exp(-(onset(t) - onset(0)) / 0.1 - deaths[1] * t)
    falls_ill <- function(t) well(t) * onset(t) * exp(-deaths[2] * (time - t))
    alive <- c(well(time), stats::integrate(falls_ill, 0, time, rel.tol = 1e-10)$value)
    c(sum(alive * deaths), sum(alive))
  })
  sum(each[1, ]) / sum(each[2, ])
}

run_hazards <- function(subjects) {
  people <- data.frame(arm = 0:1, x = stats::rnorm(subjects))
  visits <- function(i) cumsum(c(0, stats::runif(sample(2:6, 1), 0.6, 1.8)))
  data <- simulate_panel(hazard_rates, visits, covariates = people)
  fit <- suppressWarnings(quiet_fit(time ~ s(time) + arm + x, data, names(hazard_rates)))
  ask <- function(...) {
    suppressMessages(suppressWarnings(predict(
      fit,
      cbind(hazard_population, arm = 1),
      hazard_times,
      type = "hazard",
      from = 1,
      to = list(dead = 3),
      average = TRUE,
      ...
    )))
  }
  untreated <- cbind(hazard_population, arm = 0)
  found <- lapply(c(delta = "delta", draws = "draws"), function(interval) {
    rbind(
      ask(interval = interval),
      ask(interval = interval, reference = untreated, contrast = "ratio")
    )
  })
  truth <- lapply(1:0, function(arm) vapply(hazard_times, true_death_hazard, 1, arm))
  truth <- c(truth[[1]], truth[[1]] / truth[[2]])
  names <- paste(rep(c("Hazard at", "Hazard ratio at"), each = 3), hazard_times)
  covers <- vapply(found, function(own) own$lower < truth & truth < own$upper, logical(6))
  cbind(truth = stats::setNames(truth, names), 100 * covers)
}

study_hazards <- function() {
  runs <- over_seeds(3, run_hazards, 300)
  print_table("The hazard of death in a standardised population:", mean_over(runs, identity))
}
