# Recovery of smooths of age and period, from subjects who are seen only at visits.

lexis_log_rates <- list(
  "1->2" = function(age, year) -2.6 + 0.7 * sin((age - 50) / 9) + 0.3 * cos((year - 2000) / 3.5),
  "1->3" = function(age, year) -4 + 0.08 * (age - 65) - 0.02 * (year - 2008),
  "2->3" = function(age, year) -2.2 + 0.04 * (age - 65) + 0.4 * plogis(2008 - year)
)

# Each curve runs along one clock, with the other at its middle.
lexis_curves <- list(
  age = data.frame(age = seq(48, 84, 3), year = 2008),
  period = data.frame(age = 65, year = 2001:2015)
)

run_clocks <- function(subjects, gaps) {
  people <- data.frame(
    age0 = stats::runif(subjects, 45, 80),
    year0 = stats::runif(subjects, 2000, 2010)
  )
  rates <- lapply(lexis_log_rates, function(own) {
    function(t, age0, year0) exp(own(age0 + t, year0 + t))
  })
  visits <- function(i) {
    times <- cumsum(c(0, stats::runif(sample(2:6, 1), gaps[1], gaps[2])))
    times[times < 2017 - people$year0[i]]
  }
  data <- simulate_panel(rates, visits, covariates = people)
  data[c("age", "year")] <- data[c("age0", "year0")] + data$time
  fit <- suppressWarnings(quiet_fit(
    time ~ s(age) + s(year),
    data,
    names(rates),
    clocks = c("age", "year")
  ))
  rows <- lapply(names(lexis_curves), function(name) {
    curve <- lexis_curves[[name]]
    found <- suppressWarnings(predict(fit, curve, horizon = 0, type = "intensity"))
    moves <- paste0(found$from, "->", found$to)
    scores <- t(vapply(names(rates), FUN.VALUE = numeric(4), function(move) {
      own <- log(found[moves == move, c("estimate", "lower", "upper")])
      truth <- lexis_log_rates[[move]](curve$age, curve$year)
      c(
        `Range of the truth` = diff(range(truth)),
        `Mean error` = mean(abs(own$estimate - truth)),
        `Covered, %` = 100 * mean(own$lower < truth & truth < own$upper),
        `Converged, %` = 100 * fit$converged
      )
    }))
    `rownames<-`(scores, paste(names(rates), "by", name))
  })
  do.call(rbind, rows)
}

study_clocks <- function() {
  designs <- list(
    "2,000 subjects, visits 1 to 3 years apart:" = list(2000, c(1, 3)),
    "400 subjects, visits 2 to 5 years apart:" = list(400, c(2, 5))
  )
  for (title in names(designs)) {
    runs <- over_seeds(2, run_clocks, designs[[title]][[1]], designs[[title]][[2]])
    print_table(title, mean_over(runs, identity))
  }
}
