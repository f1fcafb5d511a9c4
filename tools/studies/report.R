# The tables of the studies.

print_table <- function(title, table) {
  cat("\n", title, "\n\n", sep = "")
  writeLines(knitr::kable(table, digits = 3))
}

mean_over <- function(runs, value) Reduce(`+`, lapply(runs, value)) / length(runs)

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

# `truth_for(time, treated, age)` gives the true probabilities and stays.
print_trial <- function(runs, trial, truth_for) {
  stays <- function(...) truth_for(...)$stay[1, 1:2]
  gain <- function(age) sum(trial$utilities * (stays(10, 1, age) - stays(10, 0, age)))
  onset <- trial$intensities[["1->2"]]
  truth <- c(
    "P11(0, 10)" = truth_for(10, 0, 0)$probability[1, 1],
    "Years alive, of the first ten" = sum(stays(10, 0, 0)),
    "Life expectancy, with the last intensities held" = sum(stays(200, 0, 0)),
    "Standardised gain in QALYs" = mean(vapply(trial$population$age, gain, 1)),
    stats::setNames(
      onset(1, 0, trial$ages) / onset(1, 0, 0),
      paste("Hazard ratio at age", trial$ages)
    )
  )
  covered <- mean_over(runs, function(run) run$lower <= truth & truth <= run$upper)
  print_table(
    paste("Coverage of predict() in", length(runs), "simulated trials:"),
    cbind(true = truth, percent = 100 * covered)
  )
}
