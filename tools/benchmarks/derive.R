# derive() and the paths that it may simulate, for the CAV model with smooths.

smooth <- recommended()
donors <- profiles(smooth, dage = c(20, 50))
gap <- function(fit) predict(fit, donors[1, ], 5, from = 1, reference = donors[2, ])$estimate
many <- profiles(smooth, dage = seq(20, 50, length.out = 20000))
times <- in_turns(5, fit_msm, function() derive(smooth, gap), function() {
  simulate(smooth, newdata = many, times = 10)
})
add_row("derive() of a CAV contrast", "msm, log-linear CAV", times[2], times[1], 2, faster = FALSE)
add_row("20,000 simulated CAV paths", "msm, log-linear CAV", times[3], times[1], 1, faster = FALSE)
