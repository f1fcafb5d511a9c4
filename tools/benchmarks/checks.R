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
  times <- in_turns(5, tested[[name]], function() markov_test(fit), function() fit_test(fit))
  add_row(paste("markov_test(),", name), "its fit", times[2], times[1], 5, faster = FALSE)
  add_row(paste("fit_test(),", name), "its fit", times[3], times[1], 5, faster = FALSE)
}

fit <- recommended()
validate <- function() validate_predictions(fit, horizon = 5, to = 2, type = "ever")
times <- in_turns(5, validate, fit_msm)
add_row("Ten-fold validation, CAV", "msm, log-linear", times[1], times[2], 5, faster = FALSE)
