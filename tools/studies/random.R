# Random effects with many levels: their spread, and the coverage of intervals beside them.

run_random <- function(each, spread) {
  centre <- gl(100, each)
  effects <- matrix(stats::rnorm(300, sd = spread), 100)
  people <- data.frame(centre, x = stats::rnorm(100 * each), onset = effects[centre, 1])
  people[c("well", "ill")] <- effects[centre, 2:3]
  rates <- list(
    "1->2" = function(t, onset, x) 0.2 * exp(onset + 0.3 * x),
    "1->3" = function(t, well) 0.05 * exp(well + 0.1 * t),
    "2->3" = function(t, ill) 0.3 * exp(ill)
  )
  data <- simulate_panel(rates, 0:6, covariates = people)
  fit <- quiet_fit(time ~ s(time) + x + s(centre, bs = "re"), data, names(rates))
  slope <- confint(fit, "1->2:x")
  onset <- predict(fit, data.frame(x = 0, centre = factor(1:100)), 3, type = "intensity", from = 1)
  onset <- onset[onset$to == 2, ]
  truth <- 0.2 * exp(effects[, 1])
  c(
    "Converged, %" = 100 * fit$converged,
    stats::setNames(fit$sp[c(2, 4, 6)]^-0.5, paste("Spread of", names(rates))),
    "A covariate's effect covers, %" = 100 * (slope[1] < 0.3 & 0.3 < slope[2]),
    "A centre's onset covers, %" = 100 * mean(onset$lower < truth & truth < onset$upper)
  )
}

study_random <- function() {
  cases <- expand.grid(each = c(3, 15), spread = c(0.3, 1))
  found <- mapply(cases$each, cases$spread, FUN = function(each, spread) {
    mean_over(over_seeds(2, run_random, each, spread), c)
  })
  colnames(found) <- paste0(cases$each, " each, spread ", cases$spread)
  print_table("Random effects of 100 centres on three transitions:", found)
}
