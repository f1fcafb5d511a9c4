# Health expectancies of a population whose first states are estimated from the same cohort.

# Disability comes and goes. Women get it sooner, and live longer with it. Time is age.
ageing_rates <- list(
  "1->2" = function(t, woman) 0.035 * exp(0.06 * (t - 70) + 0.35 * woman),
  "1->3" = function(t, woman) 0.012 * exp(0.09 * (t - 70) + 0.0005 * (t - 70)^2 - 0.5 * woman),
  "2->1" = function(t, woman) 0.08 * exp(-0.03 * (t - 70)),
  "2->3" = function(t, woman) 0.05 * exp(0.07 * (t - 70) - 0.4 * woman)
)
ageing_people <- data.frame(woman = 0:1, share = c(0.45, 0.55))
expectancy_ages <- list(healthy = 40, start = 70, ends = c(75, 95))

# The share who are disabled among the living at an `age`, if all were healthy when young.
disabled_share <- function(age, woman) {
  young <- expectancy_ages$healthy
  chances <- truth_at(age, ageing_rates, woman, start = young, held = Inf)$probability[1, 1:2]
  chances[2] / sum(chances)
}

# Healthy and disabled years up to each end: in the population, and then for women less men.
true_expectancies <- function() {
  start <- expectancy_ages$start
  years <- sapply(ageing_people$woman, function(woman) {
    share <- disabled_share(start, woman)
    sapply(expectancy_ages$ends, function(end) {
      stay <- truth_at(end, ageing_rates, woman, start = start, held = Inf)$stay
      c(1 - share, share) %*% stay[1:2, 1:2]
    })
  })
  c(years %*% ageing_people$share, years %*% c(-1, 1))
}

# People enter at 60 to 88, in the states that the living then have, and are seen about every two
# years. A quarter leave before the fifth visit. `shares` are those of the disabled at `ages`.
run_expectancy <- function(count, ages, shares) {
  woman <- stats::rbinom(count, 1, ageing_people$share[2])
  entry <- 60 + 28 * stats::rbeta(count, 1, 1.5)
  at_entry <- sapply(1:2, function(sex) stats::spline(ages, shares[, sex], xout = entry)$y)
  first <- 1 + stats::rbinom(count, 1, at_entry[cbind(seq_len(count), 1 + woman)])
  visits <- function(i) {
    entry[i] + cumsum(c(0, stats::runif(sample(4, 1, prob = c(1, 1, 1, 9)), 1.7, 2.3)))
  }
  data <- simulate_panel(ageing_rates, visits, covariates = data.frame(woman), initial = first)
  fit <- quiet_fit(time ~ s(time) + woman, data, names(ageing_rates))
  ask <- function(...) {
    suppressMessages(suppressWarnings(predict(
      fit,
      ageing_people,
      start = expectancy_ages$start,
      to = list(healthy = 1, disabled = 2),
      ...
    )))
  }
  expectancies <- function(initial) {
    years <- function(...) {
      ask(times = expectancy_ages$ends, type = "stay", initial = initial, average = TRUE, ...)
    }
    both <- list(years(weights = "share"), years(by = "woman", reference = 0))
    do.call(rbind, lapply(both, function(own) as.matrix(own[c("estimate", "lower", "upper")])))
  }
  formula <- ~ s(time) + woman
  mix <- matrix(ask(horizon = 0, initial = formula, n.sim = 0)$estimate, 2, byrow = TRUE)
  list(estimated = expectancies(formula), known = expectancies(cbind(mix, 0)))
}

study_expectancy <- function() {
  ages <- seq(60, 88, 2)
  shares <- outer(ages, ageing_people$woman, Vectorize(disabled_share))
  truth <- true_expectancies()
  runs <- over_seeds(3, run_expectancy, 1000, ages, shares)
  estimates <- sapply(runs, function(run) run$estimated[, "estimate"])
  covers <- function(kind) {
    100 * mean_over(runs, function(run) run[[kind]][, 2] <= truth & truth <= run[[kind]][, 3])
  }
  widths <- mean_over(runs, function(run) run$estimated[, 3] - run$estimated[, 2])
  table <- cbind(
    "Truth" = truth,
    "Bias" = rowMeans(estimates) - truth,
    "SD" = apply(estimates, 1, stats::sd),
    "Mean SE" = widths / 2 / stats::qnorm(0.975),
    "Covers, %" = covers("estimated"),
    "With the mix taken as known, %" = covers("known")
  )
  years <- paste(c("Healthy", "Disabled"), "years to", rep(expectancy_ages$ends, each = 2))
  rownames(table) <- c(years, paste0(years, ", women less men"))
  print_table("Years from the age of 70, with estimated first states:", table)
}
