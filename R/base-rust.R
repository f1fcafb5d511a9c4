# The boundary with Rust: plain lists go in, and failures come back as values.

from_rust <- function(result) {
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
    numerical = abort("fit", "The fit failed: %s. Try a simpler model.", result$message),
    abort("internal", "Internal error, which is a bug in splinemsm: %s", result$message)
  )
}

# Rust caught the interrupt in order to stop its threads. Pass it on.
resume_interrupt <- function() {
  signalCondition(structure(list(message = "", call = NULL), class = c("interrupt", "condition")))
  invokeRestart("abort")
}
