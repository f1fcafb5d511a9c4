# The coverage of derive(), for ratios and for functions of simulated paths.

# A small trial of a relapsing illness. Everyone starts ill (1), and few die (3) in remission (2).
relapsing <- list(
  "1->2" = function(t, treated) (0.35 + 0.7 * exp(-t)) * exp(0.4 * treated),
  "1->3" = function(t, treated) 0.25 + 0 * t,
  "2->1" = function(t, treated) 0.5 + 0 * t,
  "2->3" = function(t, treated) 0.08 + 0 * t
)

# Visits are due every six months for two to four years. They come a little early or late, and a
# fifth are missed.
relapsing_visits <- function(subject) {
  due <- seq(0.5, sample(c(2, 3, 4), 1), 0.5)
  is_kept <- stats::runif(length(due)) > 0.2 | due == max(due)
  c(0, (due + stats::runif(length(due), -0.1, 0.1))[is_kept])
}

# From whole paths over three years: the chance of a remission that lasts for a year, and the
# correlation of the time in remission with the time alive.
path_summaries <- function(paths) {
  is_last <- !duplicated(paths$id, fromLast = TRUE)
  spells <- c(diff(paths$time), 0) * (paths$state == 2 & !is_last)
  sums <- rowsum(cbind(spells, spells >= 1), paths$id)
  c(sustained = mean(sums[, 2] > 0), correlation = stats::cor(sums[, 1], paths$time[is_last]))
}

fit_relapsing <- function() {
  data <- simulate_panel(
    relapsing,
    relapsing_visits,
    covariates = data.frame(treated = rep(0:1, 75))
  )
  f <- lapply(relapsing, function(intensity) time ~ 1)
  f[["1->2"]] <- time ~ s(time, k = 4) + treated
  splinemsm(f, data, "id", "state", TRUE, parallel = FALSE)
}

run_derive <- function() {
  fit <- suppressWarnings(fit_relapsing())
  treated <- profiles(fit, treated = 1)
  ratios <- derive(fit, scale = "log", function(fit) {
    rates <- predict(fit, treated, 1, type = "intensity")
    rate <- function(from, to) rates$estimate[rates$from == from & rates$to == to]
    c(rate(1, 3) / rate(2, 3), rate(1, 2) / rate(2, 1))
  })
  many <- profiles(fit, treated = rep(1, 1500))
  is_noisy <- FALSE
  paths <- withCallingHandlers(
    derive(fit, scale = c("logit", "identity"), function(fit) {
      path_summaries(simulate(fit, newdata = many, times = 3))
    }),
    splinemsm_warning_simulation = function(warning) is_noisy <<- TRUE
  )
  c(Map(c, ratios[c("lower", "upper")], paths[c("lower", "upper")]), is_noisy = is_noisy)
}

study_derive <- function() {
  rate <- function(name) relapsing[[name]](1, 1)
  everyone <- data.frame(treated = rep(1, 5e5))
  paths <- splinemsm::simulate_panel(relapsing, c(0, 3), NULL, everyone, exact = TRUE, seed = 1)
  truth <- c(rate("1->3") / rate("2->3"), rate("1->2") / rate("2->1"), path_summaries(paths))
  names(truth) <- c(
    "Rate of death, ill over in remission",
    "Rate of remission over that of relapse",
    "Chance of a remission that lasts a year",
    "Correlation of time in remission and time alive"
  )
  runs <- over_seeds(3, run_derive)
  covered <- mean_over(runs, function(run) run$lower <= truth & truth <= run$upper)
  print_table(
    paste("Coverage of derive() in", length(runs), "simulated trials:"),
    cbind(true = truth, percent = 100 * covered)
  )
  cat("\nWarnings of noise:", sum(vapply(runs, `[[`, NA, "is_noisy")), "\n")
}
