# The settings of the numerical work, in the form that Rust reads.

fit_control <- function(
  kernel,
  aggregate,
  method,
  rounds,
  iterations,
  tolerance,
  efs_tolerance,
  parallel,
  cores,
  approximate
) {
  kernels <- c("auto", "eigendecomp", "analytic", "scaling&squaring")
  method <- if (is.null(method)) "fixed" else check_choice(method, "sp.method", c("perf", "efs"))
  tolerances <- c(check_positive(tolerance, "tolsp"), check_positive(efs_tolerance, "tolsp.EFS"))
  # Zero asks for a thread on every core.
  threads <- if (is.null(cores)) 0 else min(check_count(cores, "no_cores"), 256)
  list(
    eigen = check_choice(kernel, "pmethod", kernels) == "eigendecomp",
    aggregate = check_flag(aggregate, "aggregate"),
    approximate = check_flag(approximate, "approxHess"),
    method = method,
    rounds = as.integer(min(check_count(rounds, "iterlimsp"), 1e9)),
    iterations = as.integer(min(check_count(iterations, "iterlim"), 1e9)),
    tolerance = tolerances[1 + (method == "efs")],
    threads = if (check_flag(parallel, "parallel")) as.integer(threads) else 1L,
    report = NULL
  )
}

# `report` is for Rust to call as it waits, and `finish` wipes the progress line, which
# appears after `patience` seconds.
progress_reporter <- function(verbose, is_interactive = interactive(), patience = 2) {
  if (verbose) {
    return(list(report = print_rounds, finish = invisible))
  }
  if (!is_interactive || isTRUE(getOption("knitr.in.progress"))) {
    return(list(report = NULL, finish = invisible))
  }
  began <- proc.time()[["elapsed"]]
  shown <- FALSE
  report <- function(evaluations, ...) {
    seconds <- proc.time()[["elapsed"]] - began
    if (seconds < patience) {
      return(invisible())
    }
    shown <<- TRUE
    cat(sprintf("\rFitting: %.0f s, %d evaluations  ", seconds, evaluations), file = stderr())
  }
  finish <- function() if (shown) cat("\r", strrep(" ", 50), "\r", sep = "", file = stderr())
  list(report = report, finish = finish)
}

print_rounds <- function(evaluations, rounds, values, changes) {
  change <- ifelse(is.finite(changes), sprintf(", change %.2g", changes), "")
  cat(sprintf("Round %d: log-likelihood %.4f%s\n", rounds, values, change), sep = "")
}
