# States that are seen through a measurement, against msm.

lungs <- transform(msm::fev, state = ifelse(fev == 999, 3, -99), fev = ifelse(fev == 999, NA, fev))
fit_lungs <- function() {
  splinemsm(
    days ~ 1,
    lungs,
    "ptnum",
    "state",
    TRUE,
    cav_moves,
    outcome = fev ~ acute,
    initial = c(1, 0, 0),
    constraint = list("fev:acute" = c(1, 1)),
    prior = "none"
  )
}
msm_lungs <- function() {
  do.call(
    msm::msm,
    list(
      fev ~ days,
      quote(ptnum),
      msm::fev,
      allowed(cav_moves, exp(c(-6, -9, -6))),
      hmodel = list(msm::hmmNorm(100, 16), msm::hmmNorm(54, 18), msm::hmmIdent(999)),
      hcovariates = list(~acute, ~acute, NULL),
      hcovinits = list(-8, -8, NULL),
      hconstraint = list(acute = c(1, 1)),
      deathexact = 3
    )
  )
}
check_same_maximum(fit_lungs(), -msm_lungs()$minus2loglik / 2)
turns <- replicate(5, c(timed(fit_lungs, 5)$seconds, timed(msm_lungs)$seconds))
add_row(
  "Lung function, hidden states",
  "msm, same model",
  median(turns[1, ]),
  median(turns[2, ]),
  NA
)
