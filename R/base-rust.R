# The boundary with Rust: plain lists go in, and failures come back as values.

from_rust <- function(result) {
  force(result)
  if (length(deferred$conditions) > 0) {
    raise_deferred()
  }
  if (is.null(result$failure)) {
    return(result)
  }
  switch(
    result$failure,
    interrupted = resume_interrupt(),
    infeasible = abort(
      "fit",
      c(
        "The likelihood is zero or overflows at the starting values. If you gave `params.0`, ",
        "leave it out. Otherwise look for a mistyped time or offset."
      )
    ),
    endless = abort(
      "limit",
      c(
        "The simulation needs too many steps. Are the intensities enormous, or in another unit ",
        "than the times?"
      )
    ),
    large = abort("limit", "%s. %s", result$message, untabled_remedy),
    numerical = abort("fit", "The fit failed: %s. Try a simpler model.", result$message),
    abort("internal", "Internal error, which is a bug in splinemsm: %s", result$message)
  )
}

time_limits <- function() {
  gettext(c("reached elapsed time limit", "reached CPU time limit"), domain = "R")
}

# Raises in R an interrupt that Rust caught in order to stop its threads. A time limit can also
# strike just outside `shielded()`, where only R's last error tells of it.
resume_interrupt <- function() {
  limit <- Find(function(text) grepl(text, geterrmessage(), fixed = TRUE), time_limits())
  if (!is.null(limit) && !isTRUE(deferred$was_interrupted)) {
    stop(limit, call. = FALSE)
  }
  deferred$was_interrupted <- FALSE
  signalCondition(structure(list(message = "", call = NULL), class = c("interrupt", "condition")))
  invokeRestart("abort")
}

# The `conditions` that arose while Rust was calling R. They cannot pass through Rust's frames.
deferred <- new.env(parent = emptyenv())

# Wraps the function `work` so that Rust can safely call it. Its conditions are `deferred`, and
# after an error or an interrupt it returns NULL.
shielded <- function(work) {
  defer <- function(condition) deferred$conditions <- c(deferred$conditions, list(condition))
  function(...) {
    tryCatch(
      withCallingHandlers(
        work(...),
        warning = function(w) {
          defer(w)
          tryInvokeRestart("muffleWarning")
        },
        message = function(m) {
          defer(m)
          tryInvokeRestart("muffleMessage")
        },
        error = defer
      ),
      error = function(e) NULL,
      interrupt = function(i) {
        deferred$was_interrupted <- TRUE
        NULL
      }
    )
  }
}

raise_deferred <- function() {
  conditions <- unique(deferred$conditions)
  deferred$conditions <- NULL
  for (condition in conditions) {
    if (inherits(condition, "error")) {
      stop(condition)
    }
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
}

# The quantiles of each row of `values` at two `levels`, as a matrix with a row for each level.
row_quantiles <- function(values, levels) {
  matrix(from_rust(rust_quantiles(values, levels))$values, 2)
}
