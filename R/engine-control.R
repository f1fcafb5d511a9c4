# The settings of the numerical work, in the form that Rust reads.

# The cap on the number of threads. More would only use up memory.
most_threads <- 256

# The settings of the search and the likelihood. `given` holds the arguments of fmsm(), which have
# these `defaults`.
fit_control <- function(given, defaults) {
  kernels <- c("auto", "eigendecomp", "analytic", "scaling&squaring")
  method <- given$sp.method
  method <- if (is.null(method)) "fixed" else check_choice(method, "sp.method", c("perf", "efs"))
  tolerances <- c(
    check_positive(given$tolsp, "tolsp"),
    check_positive(given$tolsp.EFS, "tolsp.EFS")
  )
  is_idle <- tolerances != unlist(defaults[c("tolsp", "tolsp.EFS")]) & method != c("perf", "efs")
  inform_of_idle(is_idle, paste("`sp.method` is", deparse(given$sp.method)))
  if (isTRUE(given$approxHess) && length(c(given$latent, given$origin)) > 0) {
    abort("argument", "`approxHess` cannot be used with `latent` or an `origin`.")
  }
  list(
    eigen = check_choice(given$pmethod, "pmethod", kernels) == "eigendecomp",
    aggregate = check_flag(given$aggregate, "aggregate"),
    approximate = check_flag(given$approxHess, "approxHess"),
    method = method,
    rounds = as.integer(min(check_count(given$iterlimsp, "iterlimsp"), .Machine$integer.max)),
    iterations = as.integer(min(check_count(given$iterlim, "iterlim"), .Machine$integer.max)),
    tolerance = tolerances[1 + (method == "efs")],
    threads = if (check_flag(given$parallel, "parallel")) thread_count(given$no_cores) else 1L,
    follows_option = given$parallel && eval(quote(missing(no_cores)), given)
  )
}

# Zero asks for a thread on every core.
thread_count <- function(cores, name = "no_cores") {
  if (is.null(cores)) 0L else as.integer(min(check_count(cores, name), most_threads))
}

# The threads that the session asks for, or NULL.
session_threads <- function() {
  chosen <- getOption("splinemsm.cores")
  if (!is.null(chosen)) {
    return(thread_count(chosen, "options(splinemsm.cores)"))
  }
  text <- Sys.getenv("SPLINEMSM_CORES")
  if (nzchar(text)) thread_count(suppressWarnings(as.numeric(text)), "SPLINEMSM_CORES")
}

# Adds the function that Rust calls as it waits, and once at the end. It also settles the threads,
# so that any workers use those of this session.
watched <- function(control) {
  if (isTRUE(control$follows_option)) {
    control[c("threads", "follows_option")] <- list(session_threads() %||% control$threads, FALSE)
  }
  control$watch <- shielded(function(is_idle, ...) {
    # This is where R notices an interrupt or a time limit. Windows handles no events in a sleep
    # that rounds to no milliseconds.
    if (is_idle) {
      Sys.sleep(0.001)
    }
    show_progress(...)
    TRUE
  })
  control
}
