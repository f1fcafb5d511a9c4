# The paper's two studies, with both fitting functions.

run_replicate <- function(design, subjects) {
  data <- simulate_panel(design$intensities, design$visits, subjects)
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
      q <- predict(fit, times = times, type = "intensity")
      p <- predict(fit, times = 10)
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
    fmsm = assess(fmsm, time ~ s(time, bs = "cr"), grid = "visits"),
    splinemsm = assess(splinemsm, time ~ s(time))
  )
}

# `by_size` has the replicates for each number of subjects.
print_design <- function(name, design, truth, by_size) {
  truth <- t(truth)
  shown <- which(truth > 1e-9 & col(truth) < nrow(truth))
  by_fitter <- function(runs, value) {
    sapply(names(runs[[1]]), function(fitter) value(lapply(runs, `[[`, fitter)))
  }
  estimates <- by_fitter(by_size[["500"]], function(fits) {
    mean_over(fits, function(fit) fit$p$estimate[shown])
  })
  bias <- cbind(true = truth[shown], cbind(paper = design$paper, estimates) - truth[shown])
  rownames(bias) <- paste0("p", col(truth)[shown], row(truth)[shown])
  print_table(
    paste0("Bias in P(0, 10) with 500 subjects, ", name, " design:"),
    t(bias[col(truth)[shown] == 1, ])
  )
  describe <- function(fits) {
    percent <- function(value) 100 * mean_over(fits, value)
    intensities <- percent(function(fit) fit$covered)
    probabilities <- percent(function(fit) (fit$p$lower <= truth & truth <= fit$p$upper)[shown])
    c(
      "Converged, %" = percent(function(fit) fit$converged),
      "Warned, %" = percent(function(fit) fit$warned),
      "A log intensity wrong by 4, %" = percent(function(fit) fit$error > 4),
      "Worst error in a log intensity" = max(vapply(fits, `[[`, 1, "error")),
      "Coverage of intensities, mean" = mean(intensities),
      "Coverage of intensities, worst transition" = min(intensities),
      "Coverage of P(0, 10), mean" = mean(probabilities),
      "Coverage of P(0, 10), worst entry" = min(probabilities)
    )
  }
  table <- do.call(cbind, lapply(by_size, by_fitter, describe))
  colnames(table) <- paste0(colnames(table), ", ", rep(names(by_size), each = 2))
  print_table(paste0(length(by_size[[1]]), " replicates, ", name, " design:"), round(table, 1))
}

study_paper <- function() {
  for (name in names(designs)) {
    design <- designs[[name]]
    by_size <- lapply(c("200" = 200, "500" = 500), function(subjects) {
      over_seeds(1, run_replicate, design, subjects)
    })
    print_design(name, design, truth_at(10, design$intensities)$probability, by_size)
  }
}
