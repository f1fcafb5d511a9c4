# Hidden states that are seen only through a score, whose mean is a smooth of age in each.

run_outcome <- function() {
  score_at <- function(age, state) {
    ifelse(state == 1, 28 - 3 * plogis((age - 78) / 3), 22 - 0.2 * (age - 70) + sin(age / 4))
  }
  truth <- list("1->2" = 0.12, "1->3" = 0.03, "2->3" = 0.15)
  entry <- runif(400, 60, 80)
  data <- simulate_panel(truth, function(i) entry[i] + 0:8, 400, initial = 1 + (runif(400) < 0.2))
  alive <- data$state < 3
  noise <- rnorm(nrow(data), sd = c(2, 3, 1)[data$state])
  data$score <- ifelse(alive, score_at(data$time, data$state) + noise, NA)
  data$hidden <- ifelse(alive, -99, 3)
  fit <- function(column, ...) {
    measured <- score ~ s(time)
    splinemsm(
      time ~ 1,
      data,
      "id",
      column,
      TRUE,
      names(truth),
      outcome = measured,
      no_cores = 1,
      ...
    )
  }
  found <- fit("hidden")
  # A search from the fit that is told the true states finds the optimum that is wanted.
  told <- coef(fit("state"))
  best <- fit("hidden", params.0 = replace(coef(found), names(told), told))
  ages <- seq(62, 86, 2)
  means <- outcome_means(found, data.frame(time = ages))
  true <- score_at(ages[means$profile], as.integer(means$state))
  rates <- exp(confint(found, paste0(names(truth), ":(Intercept)")))
  100 *
    c(
      "Converged" = found$converged,
      "At the best optimum" = AIC(found) < AIC(best) + 1,
      "Coverage of the means" = mean(means$lower <= true & true <= means$upper),
      "Coverage of the intensities" = mean(rates[, 1] <= truth & truth <= rates[, 2])
    )
}

study_outcomes <- function() {
  print_table("Hidden states, %:", round(t(mean_over(over_seeds(1, run_outcome), c)), 1))
}
