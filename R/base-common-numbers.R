# Common random numbers: simulations that stay in step while the coefficients change.
#
# Outside derive() none of this has any effect, and simulations draw from R's generator in turn.

# The number of the `stream` that simulations are to follow, or NULL; and whether one has done so
# (`is_used`).
common_numbers <- new.env(parent = emptyenv())

# Simulations follow this `stream` until the calling function ends.
local_common_numbers <- function(stream, caller = parent.frame()) {
  outer <- common_numbers$stream
  restore <- function() common_numbers$stream <- outer
  do.call(on.exit, list(as.call(list(restore)), add = TRUE), envir = caller)
  common_numbers$stream <- stream
}

# A seed for one simulation, or NULL if there is no stream. It differs between streams even if the
# user's function sets a seed of its own.
common_seed <- function() {
  if (!is.null(common_numbers$stream)) {
    common_numbers$is_used <- TRUE
    offset_seed(sample.int(.Machine$integer.max, 1), common_numbers$stream)
  }
}

offset_seed <- function(seed, offset) (as.numeric(seed) + offset) %% .Machine$integer.max

# Runs `code` on a seed of its own, so that what follows stays in step however many numbers it uses.
in_step <- function(code) {
  seed <- common_seed()
  if (!is.null(seed)) {
    local_portable_seed(seed)
  }
  code
}
