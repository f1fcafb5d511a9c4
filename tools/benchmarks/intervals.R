# The default intervals against normal draws, and the exact posterior against msm.

smooth <- recommended()
cohort <- IDM_cav[!duplicated(IDM_cav$PTNUM), ]
asks <- list(
  "one time" = function(...) predict(smooth, cohort[1, -2], 5, from = 1, ...),
  "curves" = function(...) predict(smooth, cohort[1:2, -2], from = 1, ...),
  "a lifetime" = function(...) {
    predict(smooth, cohort[1, -2], Inf, type = "stay", from = 1, extrapolate = "constant", ...)
  },
  "an average" = function(...) predict(smooth, times = 5, from = 1, average = TRUE, ...),
  "passage()" = function(...) passage(smooth, cohort[1, -2], 1, extrapolate = "constant", ...)
)
for (name in names(asks)) {
  times <- in_turns(11, asks[[name]], function() asks[[name]](interval = "draws"))
  add_row(
    paste("CAV intervals,", name),
    "1,000 normal draws",
    times[1],
    times[2],
    NA,
    faster = FALSE
  )
}

# The time is scaled to 1,000 effective draws of the coefficient that has fewest.
add_posterior <- function(name, fit, target) {
  ours <- timed(function() suppressMessages(sample_posterior(fit, seed = 1)))
  seconds <- ours$seconds * 1000 / min(ours$value$posterior$diagnostics$ess.bulk)
  work <- paste0("1,000 effective posterior draws, ", name)
  add_row(work, "msm, log-linear CAV", seconds, timed(fit_msm, 3)$seconds, target, faster = FALSE)
}
add_posterior("CAV", smooth, 3)
if (!quick && requireNamespace("Epi", quietly = TRUE)) {
  helpers <- new.env()
  sys.source(file.path("tests", "testthat", "helper-models.R"), helpers)
  add_posterior("Steno-2", helpers$steno_trial(), 15)
}
