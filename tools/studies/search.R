# Whether default fits converge, and at a steady cost, on generated designs.

source(file.path("tests", "testthat", "helper-designs.R"))

# Each design is fitted at its own size and at ten times that, with four seeds.
run_search <- function() {
  number <- sample.int(1e6, 1)
  design <- random_design(number)
  runs <- expand.grid(seed = number + 1:4, subjects = design$subjects * c(1, 10))
  measure <- function(seed, subjects) {
    data <- design_data(design, seed, subjects)
    warned <- FALSE
    note <- function(w) {
      warned <<- TRUE
      invokeRestart("muffleWarning")
    }
    took <- system.time(
      fit <- withCallingHandlers(
        suppressMessages(fit_design(design, data, no_cores = 1)),
        warning = note
      )
    )
    c(
      converged = fit$converged,
      warned = warned,
      seconds = sum(took[1:2]),
      passes = fit$working$evaluations
    )
  }
  # A new process is slow at first.
  measure(number, 100)
  cbind(number, runs, t(mapply(measure, runs$seed, runs$subjects)))
}

summarise_search <- function(fits) {
  spread <- function(values) {
    c(tapply(values, paste(fits$number, fits$subjects), function(x) max(x) / median(x)))
  }
  growth <- function(values) {
    vapply(split(seq_along(values), fits$number), FUN.VALUE = 1, function(rows) {
      medians <- tapply(values[rows], fits$subjects[rows], median)
      medians[[2]] / medians[[1]]
    })
  }
  ratios <- list(
    "Slowest seed over the median, in seconds" = spread(fits$seconds),
    "The same, in passes over the data" = spread(fits$passes),
    "Ten times the subjects, in seconds" = growth(fits$seconds),
    "The same, in passes" = growth(fits$passes)
  )
  print_table(
    "Fits:",
    t(c(
      Designs = length(ratios[[1]]),
      Fits = nrow(fits),
      Converged = sum(fits$converged),
      Warned = sum(fits$warned),
      "Median passes" = median(fits$passes),
      "Most passes" = max(fits$passes),
      "Median seconds" = median(fits$seconds),
      "95th centile" = unname(quantile(fits$seconds, 0.95)),
      "Most seconds" = max(fits$seconds)
    ))
  )
  describe <- function(own, target) {
    c(
      Median = median(own),
      "95th centile" = unname(quantile(own, 0.95)),
      Worst = max(own),
      Target = target,
      "Above it" = sum(own > target)
    )
  }
  print_table("Ratios of cost:", round(t(mapply(describe, ratios, c(2, 2, 12, 12))), 2))
}

study_search <- function() summarise_search(do.call(rbind, over_seeds(1.5, run_search)))
