# Reruns the paper's two simulation studies and its comparison of the exact Hessian with the
# approximate one, and measures the coverage of predict(). `tools/study` runs this file. To spread
# the work over machines that have splinemsm and numDeriv installed, source it, give run_study()
# a `cluster` from the parallel package, and give the result to print_study().
#
# Each replicate seeds its own generator, so the results are the same on any cluster. The
# functions that run on the workers use nothing else from this file.

gompertz <- function(level, slope) {
  # Forced, so that the values travel with the function.
  list(level, slope)
  function(t) exp(level + slope * t)
}

# `paper` is the mean of the paper's estimates of P(0, 10), by row, for the moves that can happen.
designs <- list(
  "illness-death" = list(
    intensities = list(
      "1->2" = function(t) stats::dlnorm(t, 1.25) / stats::plnorm(t, 1.25, lower.tail = FALSE),
      "1->3" = gompertz(-2.5, 0),
      "2->3" = gompertz(-2.5, 0.1)
    ),
    visits = seq(0, 15, 1),
    # The intensity of onset climbs from zero within the first year.
    remedy = list("1->2" = time ~ s(log(time + 0.5), bs = "cr", k = 10)),
    paper = c(0.063, 0.232, 0.705, 0.242, 0.758)
  ),
  "five-state" = list(
    intensities = list(
      "1->2" = gompertz(-2.25, 0.06),
      "1->5" = gompertz(-5, 0.02),
      "2->3" = gompertz(-2.2, 0.05),
      "2->5" = gompertz(-5, 0.09),
      "3->4" = gompertz(-2, 0.01),
      "3->5" = gompertz(-5, 0.02),
      "4->5" = gompertz(-3, 0.04)
    ),
    visits = seq(0, 20, 2),
    paper = c(
      0.192,
      0.300,
      0.255,
      0.137,
      0.116,
      0.186,
      0.333,
      0.299,
      0.181,
      0.222,
      0.481,
      0.297,
      0.527,
      0.473
    )
  )
)

# An illness-death trial whose treatment slows the onset, in people of mixed ages.
trial <- list(
  intensities = list(
    "1->2" = function(t, treated, age) (0.15 + 0.05 * sin(t / 2)) * exp(0.3 * age - 0.5 * treated),
    "1->3" = function(t, treated, age) exp(-3.2 + 0.05 * t + 0.4 * age),
    "2->3" = function(t, treated, age) exp(-2.3 + 0.08 * t + 0.2 * age)
  ),
  population = data.frame(age = seq(-1.5, 1.5, length.out = 5))
)

# P(0, 10) and the time in each state, by a solver that shares nothing with the package.
truth_at_ten <- function(intensities, ...) {
  ends <- matrix(as.integer(unlist(strsplit(names(intensities), "->"))), ncol = 2, byrow = TRUE)
  count <- max(ends)
  cells <- seq_len(count^2)
  slope <- function(t, y, parameters) {
    q <- replace(diag(0, count), ends, vapply(intensities, function(rate) rate(t, ...), 1))
    list(c(matrix(y[cells], count) %*% (q - diag(rowSums(q))), y[cells]))
  }
  y <- deSolve::lsoda(c(diag(count), diag(0, count)), c(0, 10), slope, rtol = 1e-10, atol = 1e-12)
  list(probability = matrix(y[2, 1 + cells], count), stay = matrix(y[2, -c(1, 1 + cells)], count))
}

run_replicate <- function(seed, design) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion")
  data <- splinemsm::simulate_panel(design$intensities, design$visits, 500)
  formulas <- lapply(design$intensities, function(rate) time ~ s(time, bs = "cr", k = 10))
  fit <- function(..., changes = list()) {
    model <- replace(formulas, names(changes), changes)
    suppressWarnings(splinemsm::fmsm(model, data, "id", "state", TRUE, parallel = FALSE, ...))
  }
  describe <- function(fit) {
    list(
      converged = fit$converged,
      weak = length(fit$weak) > 0,
      logLik = fit$logLik,
      steps = fit$working$iterations + fit$working$rounds,
      gradient = fit$working$scaled_gradient
    )
  }
  numerical_distance <- function(fitted) {
    value <- function(x) fit(params.0 = x, sp.0 = fitted$sp, justComp = "lik")$singleComp$value
    slope <- numDeriv::grad(value, stats::coef(fitted), method.args = list(r = 2, zero.tol = 1))
    sqrt(drop(slope %*% fitted$msm.post.object$Vb %*% slope))
  }
  times <- design$visits[-c(1, length(design$visits))]
  assess <- function(grid, method, ...) {
    fitted <- fit(grid = grid, sp.method = method, ...)
    q <- stats::predict(fitted, times = times, type = "intensity")
    covered <- function(times) {
      true <- c(t(vapply(design$intensities, function(rate) rate(times), times)))
      rowMeans(matrix(q$lower <= true & true <= q$upper, length(design$intensities)))
    }
    at_visits <- splinemsm::P.pred(fitted, data.frame(time = design$visits[design$visits <= 10]))
    c(
      describe(fitted),
      list(
        p = lapply(at_visits[c("P.pred", "P.CI.lower", "P.CI.upper")], function(p) c(t(p))),
        continuous = stats::predict(fitted, times = 10, n.sim = 0)$estimate,
        covered = covered(times),
        covered_later = covered(times + design$visits[2] / 2),
        distance = if (seed <= 3 && grid == "visits") numerical_distance(fitted)
      )
    )
  }
  results <- list(
    "visits, perf" = assess("visits", "perf"),
    "visits, efs" = assess("visits", "efs"),
    "auto, perf" = assess("auto", "perf"),
    "auto, efs" = assess("auto", "efs"),
    approximate = describe(fit(approxHess = TRUE))
  )
  if (!is.null(design$remedy)) {
    results[["auto, efs, log time"]] <- assess("auto", "efs", changes = design$remedy)
  }
  results
}

run_trial <- function(seed, trial) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion")
  covariates <- data.frame(treated = 0:1, age = rep(trial$population$age, 100))
  data <- splinemsm::simulate_panel(trial$intensities, 0:10, covariates = covariates)
  f <- time ~ s(time, bs = "cr", k = 8) + treated + age
  fit <- splinemsm::fmsm(
    list(f, f, 0, f, 0, 0),
    data,
    "id",
    "state",
    TRUE,
    grid = "auto",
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

run_study <- function(replicates = 100, cluster = NULL) {
  over_seeds <- function(count, work, design) {
    if (is.null(cluster)) {
      return(lapply(seq_len(count), work, design))
    }
    parallel::clusterApplyLB(cluster, seq_len(count), work, design)
  }
  list(
    paper = lapply(designs, over_seeds, count = replicates, work = run_replicate),
    trial = over_seeds(5 * replicates, run_trial, trial)
  )
}

print_table <- function(title, table) {
  cat("\n", title, "\n\n", sep = "")
  writeLines(knitr::kable(table, digits = 3))
}

mean_over <- function(runs, value) Reduce(`+`, lapply(runs, value)) / length(runs)

print_design <- function(name, runs) {
  design <- designs[[name]]
  truth <- t(truth_at_ten(design$intensities)$probability)
  shown <- which(truth > 1e-9 & col(truth) < nrow(truth))
  by_setting <- function(value) {
    sapply(setdiff(names(runs[[1]]), "approximate"), function(setting) {
      mean_over(runs, function(run) value(run[[setting]]))
    })
  }
  bias <- cbind(
    paper = design$paper,
    by_setting(function(fit) fit$continuous[shown]),
    "visits, P.pred" = mean_over(runs, function(run) run[["visits, perf"]]$p$P.pred[shown])
  ) -
    truth[shown]
  rownames(bias) <- paste0("p", col(truth)[shown], row(truth)[shown])
  print_table(paste0("Bias in P(0, 10), ", name, " design:"), cbind(true = truth[shown], bias))
  covered <- by_setting(function(fit) {
    (fit$p$P.CI.lower <= truth & truth <= fit$p$P.CI.upper)[shown]
  })
  intensities <- by_setting(function(fit) fit$covered)
  shares <- rbind(
    "Converged" = by_setting(function(fit) fit$converged),
    "With a weak coefficient" = by_setting(function(fit) fit$weak),
    "Coverage of P(0, 10), mean" = colMeans(covered),
    "Coverage of P(0, 10), worst entry" = apply(covered, 2, min),
    "Coverage of intensities, mean" = colMeans(intensities),
    "Coverage of intensities, worst transition" = apply(intensities, 2, min),
    "Coverage of intensities half a visit later" = colMeans(by_setting(function(fit) {
      fit$covered_later
    }))
  )
  print_table(
    paste0("Percentages of ", length(runs), " replicates, ", name, " design:"),
    round(100 * shares, 1)
  )
  distances <- unlist(lapply(runs, lapply, `[[`, "distance"))
  cat(sprintf(
    "\nBy numerical gradients, %d fits are within %.0e standard errors of the maximum.\n",
    length(distances),
    max(distances)
  ))
}

compare_hessians <- function(runs) {
  100 *
    mean_over(runs, function(run) {
      exact <- run[["visits, perf"]]
      rough <- run$approximate
      c(
        "Exact takes fewer steps" = exact$steps < rough$steps,
        "Exact has the higher log-likelihood" = exact$logLik > rough$logLik,
        "Exact has the smaller gradient" = exact$gradient < rough$gradient,
        "Approximate converged" = rough$converged
      )
    })
}

print_trial <- function(runs) {
  well <- function(treated, age) truth_at_ten(trial$intensities, treated, age)$stay[1, 1]
  gains <- vapply(trial$population$age, function(age) well(1, age) - well(0, age), 1)
  truth <- c(
    "P11(0, 10)" = truth_at_ten(trial$intensities, 0, 0)$probability[1, 1],
    "Years in state 1" = well(0, 0),
    "Standardised gain in those years" = mean(gains)
  )
  covered <- mean_over(runs, function(run) run$lower <= truth & truth <= run$upper)
  print_table(
    paste("Coverage of predict() in", length(runs), "simulated trials:"),
    cbind(true = truth, percent = 100 * covered)
  )
}

print_study <- function(results) {
  old <- options(knitr.kable.NA = "")
  on.exit(options(old))
  for (name in names(results$paper)) {
    print_design(name, results$paper[[name]])
  }
  print_table(
    "The exact Hessian against the approximate one, as percentages of replicates:",
    cbind(paper = c(94.5, 81.5, 61.5, NA), sapply(results$paper, compare_hessians))
  )
  print_trial(results$trial)
}

if (sys.nframe() == 0) {
  given <- as.integer(commandArgs(trailingOnly = TRUE))
  numbers <- replace(c(100, 2), seq_along(given), given)
  cluster <- parallel::makePSOCKcluster(numbers[2])
  print_study(run_study(numbers[1], cluster))
  parallel::stopCluster(cluster)
}
