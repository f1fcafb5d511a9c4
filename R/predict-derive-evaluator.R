# Calls a user's statistic at other coefficients than the estimate.

# The number of simulations whose mean is the estimate of a random statistic. The noise is then
# under a quarter of that of one, for fewer calls than most intervals need.
estimate_streams <- 20

# estimate   The statistic's value, named by term.
# centre     The coefficients of the fit, and then a zero for each of those of the `mixes`: the
#            regressions for first states that the statistic uses.
# is_random  Whether it simulates.
# runs       Its values at the `centre`, with a column for each stream of random numbers from the
#            first. If it is not random, there is one.
# at         A function of sets of coefficients, in rows, and the stream for each. It gives a column
#            of values for each set.
new_evaluator <- function(object, statistic, notices) {
  seed <- peeked_seed()
  record <- new_mix_record()
  start <- structure(moved_fit(object), mixes = record)
  first <- once(notices, first_run(statistic, start))
  mixes <- record$fitted
  sizes <- vapply(mixes, function(mix) length(mix$regression$coefficients), 1L)
  of_fit <- seq_along(coef(start))
  centre <- c(coef(start), numeric(sum(sizes)))
  run <- function(fit, stream) {
    show_progress()
    local_portable_seed(offset_seed(seed, stream))
    local_common_numbers(stream)
    values <- once(
      notices,
      is_repeat = TRUE,
      withCallingHandlers(statistic(fit), error = moved_error)
    )
    check_same_terms(values, first$values)
  }
  at <- function(sets, streams) {
    values <- vapply(seq_along(streams), FUN.VALUE = unname(first$values), function(i) {
      record$shifts <- split(
        sets[i, -of_fit],
        factor(rep(seq_along(sizes), sizes), seq_along(sizes))
      )
      run(moved_fit(start, sets[i, of_fit]), streams[i])
    })
    matrix(values, length(first$values), dimnames = list(names(first$values), NULL))
  }
  again <- run(start, 1)
  check_follows_coefficients(again, function() suppressWarnings(run(perturbed_fit(start), 1)))
  is_random <- first$has_paths || !identical(again, unname(first$values))
  others <- if (is_random) seq_len(estimate_streams)[-1]
  runs <- cbind(again, at(t(centre)[rep(1, length(others)), , drop = FALSE], others))
  c(
    list(estimate = rowMeans(runs), centre = centre, mixes = mixes, is_random = is_random),
    list(runs = runs, at = at)
  )
}

# The `intervals`, with the coefficients of the `evaluator`'s mixes after the fit's.
with_mix_coefficients <- function(intervals, evaluator, object) {
  joint <- with_mix_uncertainty(evaluator$mixes, object, intervals)
  shifts <- do.call(rbind, lapply(joint$mixes, `[[`, "shifts"))
  if (is.null(shifts)) {
    return(intervals)
  }
  intervals <- joint$intervals
  intervals$coefficients <- cbind(intervals$coefficients, t(shifts))
  if (intervals$method == "delta") {
    more <- matrix(0, nrow(intervals$root), ncol(shifts) - 1 - ncol(intervals$root))
    intervals$root <- rbind(cbind(intervals$root, more), slopes_of(shifts))
  }
  intervals
}

# A seed from the session's generator, which is left as it was.
peeked_seed <- function() {
  preserve_seed()
  sample.int(.Machine$integer.max, 1)
}

# The statistic's `values` on the fit itself, and whether it simulated (`has_paths`). Only this call
# uses the session's generator, which therefore moves on if the statistic is random.
first_run <- function(statistic, fit) {
  local_common_numbers(0)
  common_numbers$is_used <- FALSE
  values <- statistic_estimate(statistic, fit)
  if (all(is.na(values))) {
    abort(
      "argument",
      c(
        "`statistic` gives only missing values. Within derive(), predictions have an `estimate` ",
        "and no `lower` or `upper`."
      )
    )
  }
  list(values = values, has_paths = common_numbers$is_used)
}

moved_error <- function(error) {
  if (!conditionMessage(error) %in% time_limits()) {
    abort(
      "argument",
      "`statistic` works on the fit itself, but fails at coefficients near the estimate: %s",
      trimws(conditionMessage(error))
    )
  }
}

check_same_terms <- function(values, estimate) {
  # R's plain NA is logical.
  is_missing <- is.logical(values) && all(is.na(values))
  numbers <- statistic_values(if (is_missing) as.numeric(values) else values, estimate)
  if (!is_missing && !identical(statistic_terms(values), names(estimate))) {
    abort(
      "argument",
      "`statistic` named its values %s, and %s on the fit itself. They must keep one order.",
      listing(quoted(statistic_terms(values))),
      listing(quoted(names(estimate)))
    )
  }
  numbers
}

# Refuses a statistic that depends on more than the coefficients. `on_decoy()` gives its values on
# the `perturbed_fit()`, which has the same coefficients but another likelihood, covariance and
# smoothing.
check_follows_coefficients <- function(values, on_decoy) {
  if (!identical(values, tryCatch(on_decoy(), splinemsm_error = function(e) NULL))) {
    abort(
      "argument",
      c(
        "`statistic` depends on more than the coefficients: on standard errors, limits, draws, ",
        "the likelihood, the smoothing or a refit. derive() moves only the coefficients, so use ",
        "bootstrap()."
      )
    )
  }
}

# Holds the `texts` of the messages and warnings that have been shown.
new_notices <- function() new.env(parent = emptyenv())

# Runs `code`, and shows only what is not among the `notices` yet. If the call `is_repeat` of an
# earlier one, no message is new, and nor is a warning that differs only in its numbers.
once <- function(notices, code, is_repeat = FALSE) {
  without_numbers <- function(text) gsub("-?[0-9][0-9.,]*(e[-+][0-9]+)?", "", text)
  key <- if (is_repeat) without_numbers else identity
  is_shown <- function(condition) {
    text <- conditionMessage(condition)
    is_known <- key(text) %in% key(notices$texts)
    notices$texts <- c(notices$texts, text[!is_known])
    is_known
  }
  withCallingHandlers(
    code,
    message = function(m) if (is_repeat || is_shown(m)) tryInvokeRestart("muffleMessage"),
    warning = function(w) if (is_shown(w)) tryInvokeRestart("muffleWarning")
  )
}
