# Continuous time, against intensities held at visits and against mgcv.

against_held <- function(work, fit, turns = 7, target = 5) {
  times <- in_turns(turns, function() fit(grid = "auto"), function() fit(grid = "visits"))
  add_row(work, "the same, held", times[1], times[2], target, faster = FALSE)
}

for (basis in c("cr", "tp")) {
  f <- years ~ s(years, bs = basis) + dage + pdiag
  against_held(paste("CAV,", basis, "splines"), function(...) fit_cav(f, sp.method = "efs", ...))
  g <- on_each(t ~ s(t, bs = basis) + sex + edu, ageing_moves)
  against_held(paste("Ageing,", basis, "splines"), turns = 5, function(...) {
    fmsm(g, ageing, "id", "state", TRUE, sp.method = "efs", ...)
  })
}

patients <- transform(survival::rotterdam, years = dtime / 365.25, entry = 0)
patients <- transform(
  patients,
  died = ifelse(death == 1, years, NA),
  seen = ifelse(death == 0, years, NA)
)
visits <- visits_from_columns(
  patients,
  "pid",
  list("1" = c("entry", "seen"), "2" = "died"),
  exact = TRUE
)
cuts <- seq(0, max(patients$years), length.out = 51)[2:50]
spells <- with(
  asNamespace("survival"),
  survSplit(Surv(years, death) ~ age + nodes, patients, cut = cuts)
)
times <- in_turns(
  3,
  function() {
    splinemsm(
      time ~ s(time) + age + nodes,
      visits,
      "pid",
      "state",
      TRUE,
      "1->2",
      living.exact = "exact"
    )
  },
  function() {
    mgcv::gam(
      death ~ s(years) + age + nodes + offset(log(years - tstart)),
      poisson,
      spells,
      method = "REML"
    )
  }
)
add_row("Rotterdam, exact times, by splinemsm()", "mgcv, 50 intervals", times[1], times[2], 15)

fitted <- fit_cav(spline, sp.method = "efs", grid = "auto")
uses <- list(
  "simulate()" = function() simulate(fitted),
  "prevalence()" = function() prevalence(fitted),
  "The sandwich" = function() vcov(fitted, "sandwich")
)
for (name in names(uses)) {
  times <- in_turns(9, uses[[name]], function() fit_cav(spline, sp.method = "efs"))
  add_row(paste(name, "for CAV"), "its fit, held", times[1], times[2], NA, faster = FALSE)
}
