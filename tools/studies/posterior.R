# Simulation-based calibration of sample_posterior() (Talts and others, 2018). If coefficients are
# drawn from the prior and data from them, the truth's rank among exact draws is uniform.

run_calibration <- function() {
  means <- c(-1.5, 0, -3, -1.5, 0)
  spreads <- c(0.7, 0.15, 0.7, 0.7, 0.15)
  names <- c("1->2:(Intercept)", "1->2:time", "1->3:(Intercept)", "2->3:(Intercept)", "2->3:time")
  truth <- stats::rnorm(5, means, spreads)
  rates <- Map(gompertz, truth[c(1, 3, 4)], c(truth[2], 0, truth[5]))
  formulas <- list("1->2" = time ~ time, "1->3" = time ~ 1, "2->3" = time ~ time)
  data <- simulate_panel(stats::setNames(rates, names(formulas)), seq(0, 6, 2), 25)
  prior <- stats::setNames(Map(c, means, spreads), names)
  fit <- suppressWarnings(suppressMessages(sample_posterior(
    quiet_fit(formulas, data, prior = prior),
    396
  )))
  # Every fourth draw is as good as independent, which leaves ranks from 0 to 99.
  stats::setNames(colSums(as.matrix(fit)[1:99 * 4, ] < rep(truth, each = 99)), names)
}

study_posterior <- function() {
  ranks <- do.call(rbind, over_seeds(10, run_calibration))
  describe <- function(own) {
    c(
      "p-value of uniform tenths" = stats::chisq.test(tabulate(own %/% 10 + 1, 10))$p.value,
      "In the middle 90%, %" = 100 * mean(own >= 5 & own < 95)
    )
  }
  print_table(paste("Ranks in", nrow(ranks), "replicates:"), t(apply(ranks, 2, describe)))
}
