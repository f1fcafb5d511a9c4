# Shows that long work is going on, at the R prompt only.

# Holds the `report` function of the work under way, if anything is to be shown.
progress <- new.env(parent = emptyenv())

# Reports progress on `task` until the calling function ends. A nested task reports under the name
# of the outer one.
local_progress <- function(task, verbose = FALSE, caller = parent.frame()) {
  if (!is.null(progress$report)) {
    return(invisible())
  }
  reporter <- progress_reporter(task, verbose)
  finish <- function() {
    progress$report <- NULL
    reporter$finish()
  }
  do.call(on.exit, list(as.call(list(finish)), add = TRUE), envir = caller)
  progress$report <- reporter$report
}

show_progress <- function(...) if (!is.null(progress$report)) progress$report(...)

# Returns two functions. `report` takes any rounds of smoothing since its last call, and `finish`
# wipes the progress line, which appears after `patience` seconds.
progress_reporter <- function(task, verbose, is_interactive = interactive(), patience = 2) {
  if (verbose) {
    return(list(report = print_rounds, finish = invisible))
  }
  if (!is_interactive || isTRUE(getOption("knitr.in.progress"))) {
    return(list(report = NULL, finish = invisible))
  }
  began <- proc.time()[["elapsed"]]
  shown <- ""
  rounds_done <- 0
  report <- function(rounds = NULL, ...) {
    rounds_done <<- rounds_done + length(rounds)
    seconds <- proc.time()[["elapsed"]] - began
    smoothing <- if (rounds_done > 0) paste0(", ", counted(rounds_done, "round"), " of smoothing")
    line <- paste0(task, ": ", floor(seconds), " s", smoothing)
    if (seconds >= patience && line != shown) {
      shown <<- line
      cat("\r", line, sep = "", file = stderr())
    }
  }
  finish <- function() {
    if (nzchar(shown)) cat("\r", strrep(" ", nchar(shown)), "\r", sep = "", file = stderr())
  }
  list(report = report, finish = finish)
}

print_rounds <- function(rounds = NULL, values = NULL, changes = NULL) {
  change <- ifelse(is.finite(changes), sprintf(", change %.2g", changes), "")
  cat(sprintf("Round %d: log-likelihood %.4f%s\n", rounds, values, change), sep = "")
}
