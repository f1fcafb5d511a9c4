# The heart transplant data, beside msm, nhm and flexmsm.

cav_moves <- c("1->2", "1->3", "2->3")
linear <- years ~ years + dage + pdiag
spline <- years ~ s(years, bs = "cr", k = 10) + dage + pdiag
fit_cav <- function(f, ...) {
  fmsm(on_each(f, cav_moves), splinemsm::IDM_cav, "PTNUM", "state", TRUE, ...)
}

fit_msm <- function() {
  do.call(
    msm::msm,
    list(
      state ~ years,
      quote(PTNUM),
      splinemsm::IDM_cav,
      allowed(cav_moves, c(0.1, 0.05, 0.1)),
      deathexact = 3,
      covariates = linear[-2]
    )
  )
}
recommended <- function() {
  splinemsm(years ~ s(years) + dage + pdiag, splinemsm::IDM_cav, "PTNUM", "state", TRUE, cav_moves)
}
turns <- replicate(7, c(timed(recommended, 5)$seconds, timed(fit_msm)$seconds))
add_row("CAV by splinemsm()", "msm, log-linear", median(turns[1, ]), median(turns[2, ]), 10)

# In turns, so that both meet the same load on the machine.
turns <- replicate(9, c(timed(fit_msm)$seconds, timed(function() fit_cav(linear), 31)$seconds))
msm_cav <- list(value = fit_msm(), seconds = median(turns[1, ]))
ours <- list(value = fit_cav(linear), seconds = median(turns[2, ]))
check_same_maximum(ours$value, -msm_cav$value$minus2loglik / 2)
add_row("CAV, log-linear, held", "msm, same model", ours$seconds, msm_cav$seconds, NA)

paper <- timed(function() fit_cav(spline, grid = "visits"), 41)
add_row("CAV, splines, held", "msm, log-linear", paper$seconds, msm_cav$seconds, NA)
if (!quick && requireNamespace("flexmsm", quietly = TRUE)) {
  theirs <- timed(function() {
    flexmsm::fmsm(
      list(spline, spline, 0, spline, 0, 0),
      IDM_cav,
      "PTNUM",
      "state",
      TRUE,
      pmethod = "analytic"
    )
  })
  check_same_maximum(paper$value, theirs$value$logLik)
  add_row("CAV, splines, held", "flexmsm, same model", paper$seconds, theirs$seconds, NA)
}

ours <- timed(function() fit_cav(linear, grid = "auto"), 11)
if (!quick && requireNamespace("nhm", quietly = TRUE)) {
  theirs <- timed(function() {
    places <- allowed(cav_moves, 1:3)
    model <- do.call(
      nhm::model.nhm,
      list(
        state ~ years,
        IDM_cav,
        quote(PTNUM),
        covariates = c("dage", "pdiag"),
        type = "gompertz",
        trans = places,
        nonh = places,
        covm = list(dage = places, pdiag = places + 3 * (places > 0)),
        death = TRUE,
        death.states = 3
      )
    )
    capture.output(
      fit <- nhm::nhm(model, gen_inits = TRUE, control = nhm::nhm.control(obsinfo = FALSE))
    )
    fit
  })
  check_same_maximum(ours$value, -theirs$value$value, below = 0.01)
  add_row("CAV, log-linear, continuous time", "nhm, same model", ours$seconds, theirs$seconds, 1000)
}

hidden_moves <- c("1->2", "1->4", "2->3", "2->4", "3->4")
recovery <- c(hidden_moves, "2->1", "3->2")
errors <- allowed(c("1->2", "2->1", "2->3", "3->2", "4->4"), c(0.1, 0.1, 0.1, 0.1, 0))
theirs <- timed(times = 3, function() {
  do.call(
    msm::msm,
    list(
      state ~ years,
      quote(PTNUM),
      msm::cav,
      allowed(hidden_moves, c(0.148, 0.0171, 0.202, 0.081, 0.126)),
      ematrix = errors,
      deathexact = 4,
      obstrue = quote(firstobs)
    )
  )
})
ours <- timed(times = 41, function() {
  fmsm(on_each(years ~ 1, hidden_moves), msm::cav, "PTNUM", "state", TRUE, misclass = errors)
})
check_same_maximum(ours$value, -theirs$value$minus2loglik / 2)
add_row("CAV, misclassified", "msm, same model", ours$seconds, theirs$seconds, NA)

profiles <- data.frame(years = 0, dage = seq(10, 60, length.out = 10000), pdiag = 0:1)
theirs <- timed(times = 3, function() {
  for (i in 1:1000) {
    msm::pmatrix.msm(msm_cav$value, 5, covariates = as.list(profiles[i, ]))
  }
})
ours <- timed(function() predict(paper$value, profiles, times = 1:20 / 2, n.sim = 0), 7)
add_row(
  "Predict 10,000 profiles at 20 times",
  "msm, 1,000 at one time",
  ours$seconds,
  theirs$seconds,
  1
)

four <- fmsm(
  years ~ years + sex,
  msm::cav,
  "PTNUM",
  "state",
  TRUE,
  transitions = recovery,
  grid = "auto",
  prior = "weak"
)
ask <- function(...) {
  function() suppressWarnings(predict(four, data.frame(sex = 0:1), from = 1, ...))
}
uses <- list(
  "Totals" = ask(times = 10, type = "stay", to = list(alive = 1:3)),
  "A lifetime" = ask(times = Inf, type = "stay", to = list(alive = 1:3)),
  "Entries" = ask(times = 10, type = "entries"),
  "Ever entering" = ask(times = 10, type = "ever"),
  "passage()" = function() suppressWarnings(passage(four, data.frame(sex = 0:1), from = 1))
)
for (name in names(uses)) {
  times <- in_turns(5, uses[[name]], ask(times = 10, type = "stay"))
  add_row(paste0(name, ", four states"), "a ten-year stay", times[1], times[2], NA, faster = FALSE)
}

# Borrowing between seven transitions, against free effects.
local({
  moves <- c("1->2", "2->1", "2->3", "3->2", "1->4", "2->4", "3->4")
  formulas <- list(covariates = years ~ dage + sex, "s(years) too" = years ~ s(years) + dage + sex)
  for (name in names(formulas)) {
    fits <- lapply(c(TRUE, FALSE), function(borrow) {
      function() {
        splinemsm(formulas[[name]], msm::cav, "PTNUM", "state", TRUE, moves, borrow = borrow)
      }
    })
    times <- do.call(in_turns, c(9, fits))
    add_row(paste("CAV with recovery, borrowing", name), "without it", times[1], times[2], 2, FALSE)
  }
})
