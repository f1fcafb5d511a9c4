# The tests of a model, against the fit that they test.

tested <- list(
  "CAV" = recommended,
  "ageing" = function() {
    splinemsm(t ~ s(t) + sex + edu, ageing, "id", "state", TRUE, ageing_moves)
  },
  "lung function" = fit_lungs
)
for (name in names(tested)) {
  fit <- tested[[name]]()
  target <- if (name == "ageing") 5 else NA
  times <- in_turns(5, tested[[name]], function() markov_test(fit), function() fit_test(fit))
  add_row(paste("markov_test(),", name), "its fit", times[2], times[1], target, faster = FALSE)
  add_row(paste("fit_test(),", name), "its fit", times[3], times[1], target, faster = FALSE)
}

fit <- recommended()
validate <- function() validate_predictions(fit, horizon = 5, to = 2, type = "ever")
times <- in_turns(5, validate, fit_msm)
add_row("Ten-fold validation, CAV", "msm, log-linear", times[1], times[2], 5, faster = FALSE)

# The shape of a hospital trial: seven grades and death, recorded daily for four weeks.
local({
  moves <- c(paste0(1:6, "->", 2:7), paste0(2:7, "->", 1:6), paste0(1:7, "->8"), "3->1", "4->1")
  rates <- setNames(as.list(rep(c(0.06, 0.15, 0.005, 0.03), c(6, 6, 7, 2))), moves)
  people <- data.frame(arm = rep(0:1, 500))
  rows <- simulate_panel(rates, 0:28, covariates = people, initial = rep_len(4:7, 1000), seed = 1)
  fit <- quietly(splinemsm(time ~ arm, rows, "id", "state", TRUE, moves))
  work <- "markov_test(), 1,000 patients seen daily, 21 transitions"
  against_unit(work, function() markov_test(fit), 3, turns = 1)
})
