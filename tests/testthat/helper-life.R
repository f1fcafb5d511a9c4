# A Gompertz population in single years, whose mortality falls by 1% a year.
published_rates <- local({
  rows <- expand.grid(age = 30:100, sex = c("female", "male"), year = 2000:2015)
  rows$mx <- exp(-10 + 0.09 * rows$age + 0.4 * (rows$sex == "male") - 0.01 * (rows$year - 2000))
  rows
})
population <- life_table(published_rates)

# The cumulative rate from time zero, summed between birthdays and new years.
population_risk <- function(age, sex, year, time) {
  edges <- c(ceiling(age) - age + 0:ceiling(time), ceiling(year) - year + 0:ceiling(time))
  edges <- sort(c(0, edges[edges < time], time))
  middles <- head(edges, -1) + diff(edges) / 2
  sum(diff(edges) * population(age + middles, sex, year + middles))
}

# Illness and death over that population, with birthdays and entries all through the year.
patient_visits <- function(n = 150, exact = FALSE, excess = c(0.03, 0.25)) {
  withr::local_seed(1)
  people <- data.frame(
    age = runif(n, 55, 85),
    sex = c("female", "male"),
    year = runif(n, 2000, 2005)
  )
  people$trt <- rep(0:1, each = n / 2)
  dying <- function(more) function(t, age, sex, year) more + population(age + t, sex, year + t)
  onset <- function(t, trt) 0.25 * exp(-0.5 * trt)
  rates <- list("1->2" = onset, "1->3" = dying(excess[1]), "2->3" = dying(excess[2]))
  simulate_panel(rates, 0:5, covariates = people, exact = exact)
}

over_population <- ~ population(age + time, sex, year + time)

fit_patients <- function(
  f = time ~ trt,
  data = patient_visits(),
  background = over_population,
  ...
) {
  transitions <- if (!is.list(f)) cav_moves
  splinemsm(f, data, "id", "state", TRUE, transitions, background = background, ...)
}

two_patients <- data.frame(trt = 1:0, age = c(61.3, 70.8), sex = c("male", "female"), year = 2003.6)
