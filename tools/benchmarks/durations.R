# The time in a state, against msm's Markov fits.

fit_stays <- function(f, data = splinemsm::IDM_cav) {
  suppressMessages(splinemsm(f, data, "PTNUM", "state", TRUE, cav_moves, duration = "u"))
}
weibull <- years ~ log(u) + dage + pdiag
times <- in_turns(5, fit_msm, function() fit_stays(weibull), function() {
  fit_stays(years ~ s(years) + s(u) + dage + pdiag)
})
add_row("CAV, Weibull stays", "msm, log-linear", times[2], times[1], 1, faster = FALSE)
add_row("CAV, s(years) + s(u)", "msm, log-linear", times[3], times[1], 3, faster = FALSE)

against_unit <- function(work, fit, target, turns = 3) {
  times <- in_turns(turns, function() quietly(fit()), fit_msm)
  add_row(work, "msm, log-linear CAV", times[1], times[2], target, faster = FALSE)
}
against_unit("CAV, I(u > 1)", function() fit_stays(years ~ I(u > 1) + dage), 2)
against_unit("CAV, ti(years, u)", function() fit_stays(years ~ s(years) + s(u) + ti(years, u)), 2)
against_unit("CAV with recovery, s(u) on seven moves", target = 1.5, function() {
  splinemsm(years ~ s(u), msm::cav, "PTNUM", "state", TRUE, recovery, duration = "u")
})

if (!quick) {
  against_unit("Aneurysms with recovery, s(u)", target = 10, turns = 1, function() {
    moves <- c("1->2", "2->1", "2->3", "3->2", "3->4", "4->3")
    splinemsm(age ~ s(u), msm::aneur, "ptnum", "state", FALSE, moves, duration = "u")
  })
  f <- t ~ t + log(u) + sex + edu
  ours <- timed(function() {
    suppressMessages(splinemsm(f, ageing, "id", "state", TRUE, ageing_moves, duration = "u"))
  })
  add_row("Ageing, log(u)", "msm, log-linear", ours$seconds, msm_ageing$seconds, 3)
}

# The state that is entered is left so slowly that most stays last to the end.
fit_long_stays <- function(subjects, visits) {
  truth <- list("1->2" = 0.7, "1->3" = 0.01, "2->3" = function(t, u) u / visits^2)
  data <- simulate_panel(truth, 0:visits, subjects, duration = "u", seed = 1)
  formulas <- setNames(list(time ~ 1, time ~ 1, time ~ log(u)), names(truth))
  splinemsm(formulas, data, "id", "state", TRUE, duration = "u")
}
growth("Weibull stays, 10,000 subjects", function(subjects) fit_long_stays(subjects, 10), 1000)
growth("Weibull stays of 100 visits", function(visits) fit_long_stays(1000, visits), 10, 100)
