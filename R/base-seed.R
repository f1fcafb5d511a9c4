# Leaves the user's stream of random numbers as it was.

# Restores the generator's state when the calling function ends.
preserve_seed <- function(caller = parent.frame()) {
  saved <- get0(".Random.seed", globalenv(), inherits = FALSE)
  do.call(on.exit, list(as.call(list(restore_seed, saved)), add = TRUE), envir = caller)
}

restore_seed <- function(saved) {
  if (!is.null(saved)) {
    assign(".Random.seed", saved, globalenv()) # nolint: object_name_linter.
  } else if (exists(".Random.seed", globalenv(), inherits = FALSE)) {
    rm(".Random.seed", envir = globalenv())
  }
}

# With a `seed`, the calling function uses it and then restores the generator.
local_seed <- function(seed, caller = parent.frame()) {
  if (is.null(seed)) {
    return(invisible())
  }
  if (!is_number(seed) || abs(seed) > .Machine$integer.max) {
    abort("argument", "`seed` must be a whole number, or NULL.")
  }
  preserve_seed(caller)
  set.seed(seed)
}

# What stats::simulate() keeps in its attribute "seed".
seed_attribute <- function(seed) {
  if (!is.null(seed)) {
    return(structure(seed, kind = as.list(RNGkind())))
  }
  if (!exists(".Random.seed", globalenv(), inherits = FALSE)) {
    stats::runif(1)
  }
  get(".Random.seed", globalenv())
}

# As `local_seed()`, with the same numbers whichever generator a session or a worker has chosen.
local_portable_seed <- function(seed, caller = parent.frame()) {
  preserve_seed(caller)
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
}
