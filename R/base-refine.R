# The one loop that refines a forecast's mesh or rule until it is accurate enough.

# `assess(trial)` returns the trial with its `excess`: how many times too large its error is.
# `finer(trial)` returns the next to try, or NULL if that would cost too much. The result is the
# last that was assessed, in at most so many `rounds`.
refine <- function(trial, assess, finer, rounds) {
  for (round in seq_len(rounds)) {
    trial <- assess(trial)
    ahead <- if (trial$excess > 1 && round < rounds) finer(trial)
    if (is.null(ahead)) {
      return(trial)
    }
    trial <- ahead
  }
}
