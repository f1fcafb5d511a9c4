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
  f <- time ~ s(time) + treated + age
  fit <- splinemsm::splinemsm(
    f,
    data,
    "id",
    "state",
    TRUE,
    names(trial$intensities),
    parallel = FALSE
  )
  first <- function(...) stats::predict(fit, times = 10, from = 1, ...)[1, c("lower", "upper")]
  rbind(
    first(data.frame(treated = 0, age = 0)),
    first(data.frame(treated = 0, age = 0), type = "stay"),
    first(
      cbind(trial$population, treated = 1),
      reference = cbind(trial$population, treated = 0),
      type = "stay",
      average = TRUE
    )
  )
}
