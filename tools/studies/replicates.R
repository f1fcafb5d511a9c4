# One replicate of each study. Each seeds its own generator and uses no other file, so the results
# are the same on any cluster.

run_replicate <- function(seed, design, subjects) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion")
  data <- splinemsm::simulate_panel(design$intensities, design$visits, subjects)
  times <- design$visits[-c(1, length(design$visits))]
  true <- c(t(vapply(design$intensities, function(rate) rate(times), times)))
  assess <- function(fitter, formula, ...) {
    warned <- FALSE
    note <- function(warning) {
      warned <<- TRUE
      invokeRestart("muffleWarning")
    }
    withCallingHandlers(warning = note, {
      fit <- fitter(
        formula,
        data,
        "id",
        "state",
        TRUE,
        transitions = names(design$intensities),
        parallel = FALSE,
        ...
      )
      q <- stats::predict(fit, times = times, type = "intensity")
      p <- stats::predict(fit, times = 10)
    })
    covered <- (q$lower <= true & true <= q$upper) %in% TRUE
    list(
      converged = fit$converged,
      warned = warned,
      error = max(abs(log(q$estimate / true))[q$time >= 4]),
      covered = rowMeans(matrix(covered, length(design$intensities))),
      p = p
    )
  }
  list(
    fmsm = assess(splinemsm::fmsm, time ~ s(time, bs = "cr"), grid = "visits"),
    splinemsm = assess(splinemsm::splinemsm, time ~ s(time))
  )
}

run_trial <- function(seed, trial) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion")
  covariates <- data.frame(treated = 0:1, age = rep(trial$population$age, 100))
  data <- splinemsm::simulate_panel(trial$intensities, 0:10, covariates = covariates)
  f <- time ~ s(time) + treated + s(age, k = 4)
  fit <- splinemsm::splinemsm(
    f,
    data,
    "id",
    "state",
    TRUE,
    names(trial$intensities),
    parallel = FALSE
  )
  limits <- function(newdata, times = 10, ...) {
    suppressWarnings(stats::predict(fit, newdata, times, from = 1, ...))[c("to", "lower", "upper")]
  }
  typical <- data.frame(treated = 0, age = 0)
  alive <- list(alive = 1:2)
  ratios <- limits(
    data.frame(treated = 0, age = trial$ages),
    1,
    type = "intensity",
    reference = typical,
    contrast = "ratio"
  )
  rbind(
    limits(typical)[1, ],
    limits(typical, type = "stay", to = alive),
    limits(typical, Inf, type = "stay", to = alive, extrapolate = "constant"),
    limits(
      cbind(trial$population, treated = 1),
      reference = cbind(trial$population, treated = 0),
      type = "stay",
      average = TRUE,
      to = list(qaly = trial$utilities),
      n.sim = 500
    ),
    ratios[ratios$to == 2, ]
  )
}
