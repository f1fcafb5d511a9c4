# Timing, and the table of ratios.

seconds <- function(work) {
  began <- Sys.time()
  value <- work()
  list(value = value, seconds = as.numeric(Sys.time() - began, units = "secs"))
}

# The last value of `work()`, and its median time.
timed <- function(work, times = 1) {
  gc()
  runs <- lapply(seq_len(times), function(i) seconds(work))
  list(value = runs[[times]]$value, seconds = median(vapply(runs, `[[`, 1, "seconds")))
}

quietly <- function(code) suppressMessages(suppressWarnings(code))

report <- data.frame()
notes <- character()

add_note <- function(template, ...) {
  message(sprintf(template, ...))
  notes <<- c(notes, sprintf(template, ...))
}

# A row with a `target` of NA is only for information.
add_row <- function(work, against, ours, theirs, target, faster = TRUE) {
  ratio <- if (faster) theirs / ours else ours / theirs
  figure <- function(x) format(signif(x, 3), big.mark = ",", scientific = FALSE)
  met <- if (faster) ratio >= target else ratio <= target
  row <- data.frame(
    Work = work,
    Seconds = figure(ours),
    Against = against,
    `Its seconds` = figure(theirs),
    Ratio = paste(figure(ratio), if (faster) "times faster" else "times as long"),
    Target = if (is.na(target)) "" else paste0(figure(target), if (!met) " (missed)"),
    check.names = FALSE
  )
  message(work, ": ", row$Ratio)
  report <<- rbind(report, row)
}

# Ours may be higher, as the peers' optimisers stop early.
check_same_maximum <- function(ours, theirs, below = 0.001) {
  if (ours$logLik < theirs - below || ours$logLik > theirs + 0.5) {
    stop("The log-likelihoods differ: ", ours$logLik, " against ", theirs)
  }
}

on_each <- function(f, transitions) setNames(rep(list(f), length(transitions)), transitions)

allowed <- function(transitions, rate) {
  ends <- matrix(as.integer(unlist(strsplit(transitions, "->"))), ncol = 2, byrow = TRUE)
  replace(diag(0, max(ends)), ends, rate)
}

# The median seconds of each function, timed in turns so that all meet the same load on the machine.
in_turns <- function(turns, ...) {
  works <- list(...)
  apply(replicate(turns, vapply(works, function(work) timed(work)$seconds, 1)), 1, median)
}

growth <- function(work, fit_size, size, target = 12) {
  times <- in_turns(3, function() fit_size(10 * size), function() fit_size(size))
  add_row(work, "a tenth the size", times[1], times[2], target, faster = FALSE)
}

# The list that `work` returns in a new R process, with the `peak` of its memory in bytes.
alone <- function(work, args) {
  environment(work) <- globalenv()
  callr::r(args = list(work, args), function(work, args) {
    loadNamespace("splinemsm")
    found <- do.call(work, args)
    status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
    kibibytes <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE)))
    c(found, peak = 1024 * c(kibibytes, NA)[1])
  })
}
