# Studies in which everyone is seen on one schedule.

local({
  rates <- list("1->2" = 0.2, "1->3" = 0.05, "2->3" = 0.3, "2->1" = 0.3)
  fits <- lapply(1:5, function(seed) {
    data <- simulate_panel(rates, 0:6, 20000, seed = seed)
    function() {
      stopifnot(splinemsm(time ~ s(time), data, "id", "state", TRUE, names(rates))$converged)
    }
  })
  times <- do.call(in_turns, c(3, fit_msm, fits))
  work <- "20,000 subjects seen yearly, the slowest of five seeds"
  add_row(work, "msm, log-linear CAV", max(times[-1]), times[1], 3, faster = FALSE)
})

# The shape of the Framingham teaching data: three examinations, and 24 years of deaths, by age.
local({
  set.seed(1)
  ages <- sample(32:70, 4434, replace = TRUE)
  gompertz <- function(level, slope) function(t, sex) exp(level + slope * (t - 60) - 0.4 * sex)
  rates <- list(
    "1->2" = gompertz(-2.6, 0.02),
    "1->3" = gompertz(-4.6, 0.07),
    "2->3" = gompertz(-3.8, 0.07)
  )
  people <- data.frame(sex = rbinom(4434, 1, 0.5), born = 1956 - ages)
  data <- simulate_panel(
    rates,
    function(i) ages[i] + c(0, 6, 12, 24),
    covariates = people,
    initial = 1 + rbinom(4434, 1, 0.3)
  )
  data$state[data$state < 3 & data$time + data$born == 1980] <- -99
  against_unit(
    "4,434 subjects examined three times, by age and year of birth",
    target = 2.5,
    function() {
      stopifnot(
        splinemsm(time ~ s(time) + sex + born, data, "id", "state", TRUE, names(rates))$converged
      )
    }
  )
})
