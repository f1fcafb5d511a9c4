# Random effects with many levels, against one log-linear CAV fit by msm.

set.seed(1)
patient <- match(IDM_cav$PTNUM, unique(IDM_cav$PTNUM))
centres <- cbind(IDM_cav, centre = factor(sample(rep_len(1:300, max(patient)))[patient]))
against_unit("CAV, 300 centres on each transition", target = 2, function() {
  f <- years ~ s(years) + dage + pdiag + s(centre, bs = "re")
  splinemsm(f, centres, "PTNUM", "state", TRUE, cav_moves)
})

if (!quick) {
  people <- data.frame(centre = gl(1000, 5), effect = rep(rnorm(1000, sd = 0.5), each = 5))
  rate <- function(level) function(t, effect) level * exp(effect)
  centres <- simulate_panel(
    setNames(lapply(c(0.2, 0.05, 0.3), rate), cav_moves),
    0:6,
    covariates = people
  )
  against_unit("5,000 subjects, 1,000 centres on each", target = 10, turns = 1, function() {
    splinemsm(time ~ s(time) + s(centre, bs = "re"), centres, "id", "state", TRUE, cav_moves)
  })
}
