# Reruns the paper's two simulation studies, and its comparison of the exact Hessian with the
# approximate one. `tools/study` runs this file. To spread the work over machines that have
# splinemsm installed:
#
#   source("tools/study.R")
#   print_study(run_study(cluster = parallel::makePSOCKcluster(hosts)))
#
# Each replicate seeds its own generator, so the results are the same on any cluster.

gompertz <- function(level, slope) {
  # Forced, so that the values travel to the workers.
  list(level, slope)
  function(t) exp(level + slope * t)
}

# `paper` is the mean of the paper's estimates of P(0, 10), by row, for the moves that can happen.
designs <- list(
  "illness-death" = list(
    intensities = list(
      "1->2" = function(t) stats::dlnorm(t, 1.25) / stats::plnorm(t, 1.25, lower.tail = FALSE),
      "1->3" = gompertz(-2.5, 0), "2->3" = gompertz(-2.5, 0.1)
    ),
    visits = 0:15, checked_times = 1:14,
    paper = c(0.063, 0.232, 0.705, 0.242, 0.758)
  ),
  "five-state" = list(
    intensities = list(
      "1->2" = gompertz(-2.25, 0.06), "1->5" = gompertz(-5, 0.02), "2->3" = gompertz(-2.2, 0.05),
      "2->5" = gompertz(-5, 0.09), "3->4" = gompertz(-2, 0.01), "3->5" = gompertz(-5, 0.02),
      "4->5" = gompertz(-3, 0.04)
    ),
    visits = seq(0, 20, 2), checked_times = seq(2, 18, 2),
    paper = c(0.192, 0.300, 0.255, 0.137, 0.116, 0.186, 0.333, 0.299, 0.181, 0.222, 0.481, 0.297,
              0.527, 0.473)
  )
)

# P(0, 10) from the forward equation, by a solver that shares nothing with the package.
true_probabilities <- function(design) {
  ends <- matrix(as.integer(unlist(strsplit(names(design$intensities), "->"))), ncol = 2, byrow = TRUE)
  count <- max(ends)
  slope <- function(t, p, parameters) {
    q <- replace(diag(0, count), ends, vapply(design$intensities, function(rate) rate(t), 1))
    list(c(matrix(p, count) %*% (q - diag(rowSums(q)))))
  }
  matrix(deSolve::lsoda(c(diag(count)), c(0, 10), slope, rtol = 1e-10, atol = 1e-12)[2, -1], count)
}

# Self-contained, as it runs on the workers.
run_replicate <- function(seed, design) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion")
  data <- splinemsm::simulate_panel(design$intensities, design$visits, 500)
  formulas <- lapply(design$intensities, function(rate) time ~ s(time, bs = "cr", k = 10))
  fit <- function(...) {
    suppressWarnings(splinemsm::fmsm(formulas, data, "id", "state", TRUE, parallel = FALSE, ...))
  }
  describe <- function(fit) {
    list(converged = fit$converged, weak = length(fit$weak) > 0, logLik = fit$logLik,
         steps = fit$working$iterations + fit$working$rounds, gradient = fit$working$scaled_gradient)
  }
  rates <- vapply(design$intensities, function(rate) rate(design$checked_times), design$checked_times + 0)
  assess <- function(grid, method) {
    fitted <- fit(grid = grid, sp.method = method)
    p <- splinemsm::P.pred(fitted, data.frame(time = design$visits[design$visits <= 10]))
    q <- stats::predict(fitted, times = design$checked_times, type = "intensity")
    c(describe(fitted), p[c("P.pred", "P.CI.lower", "P.CI.upper")],
      list(covered = rowMeans(matrix(q$lower <= c(t(rates)) & c(t(rates)) <= q$upper, ncol(rates)))))
  }
  list(
    "visits, perf" = assess("visits", "perf"), "visits, efs" = assess("visits", "efs"),
    "auto, perf" = assess("auto", "perf"), "auto, efs" = assess("auto", "efs"),
    approximate = describe(fit(approxHess = TRUE))
  )
}

run_study <- function(replicates = 100, cluster = NULL) {
  lapply(designs, function(design) {
    seeds <- seq_len(replicates)
    if (is.null(cluster)) return(lapply(seeds, run_replicate, design))
    parallel::clusterApplyLB(cluster, seeds, run_replicate, design)
  })
}

print_table <- function(title, table) {
  cat("\n", title, "\n\n", sep = "")
  writeLines(knitr::kable(table, digits = 3))
}

print_design <- function(name, runs) {
  design <- designs[[name]]
  truth <- t(true_probabilities(design))
  shown <- which(truth > 1e-9 & col(truth) < nrow(truth))
  settings <- setdiff(names(runs[[1]]), "approximate")
  over_runs <- function(value) {
    sapply(settings, function(setting) Reduce(`+`, lapply(runs, function(run) value(run[[setting]]))) / length(runs))
  }
  bias <- over_runs(function(fit) (t(fit$P.pred) - truth)[shown])
  rownames(bias) <- paste0("p", col(truth)[shown], row(truth)[shown])
  print_table(paste0("Bias in P(0, 10), ", name, " design:"),
              cbind(true = truth[shown], paper = design$paper - truth[shown], bias))
  covered <- over_runs(function(fit) (t(fit$P.CI.lower) <= truth & truth <= t(fit$P.CI.upper))[shown])
  intensities <- over_runs(function(fit) fit$covered)
  print_table(paste0("Percentages of ", length(runs), " replicates, ", name, " design:"), round(100 * rbind(
    "Converged" = over_runs(function(fit) fit$converged),
    "With a weak coefficient" = over_runs(function(fit) fit$weak),
    "Coverage of P(0, 10), mean" = colMeans(covered),
    "Coverage of P(0, 10), worst entry" = apply(covered, 2, min),
    "Coverage of intensities, mean" = colMeans(intensities),
    "Coverage of intensities, worst transition" = apply(intensities, 2, min)
  ), 1))
}

compare_hessians <- function(runs) {
  share <- function(test) 100 * mean(vapply(runs, function(run) test(run[["visits, perf"]], run$approximate), NA))
  c("Exact takes fewer steps" = share(function(exact, rough) exact$steps < rough$steps),
    "Exact has the higher log-likelihood" = share(function(exact, rough) exact$logLik > rough$logLik),
    "Exact has the smaller gradient" = share(function(exact, rough) exact$gradient < rough$gradient),
    "Approximate converged" = share(function(exact, rough) rough$converged))
}

print_study <- function(results) {
  for (name in names(results)) print_design(name, results[[name]])
  print_table("The exact Hessian against the approximate one, as percentages of replicates:",
              cbind("paper (illness-death)" = c(94.5, 81.5, 61.5, NA), sapply(results, compare_hessians)))
}

if (sys.nframe() == 0) {
  numbers <- c(as.integer(commandArgs(trailingOnly = TRUE)), NA, NA)
  cluster <- parallel::makePSOCKcluster(if (is.na(numbers[2])) 2 else numbers[2])
  options(knitr.kable.NA = "")
  print_study(run_study(if (is.na(numbers[1])) 100 else numbers[1], cluster))
  parallel::stopCluster(cluster)
}
