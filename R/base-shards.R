# Shards: where the subjects are. All that a fit needs of them is a sum over its shards, of which a
# local fit has one.
#
# A shard is an environment. It gains the `data`, their `history`, the blocks' `matrices` on its
# rows and, while a fit runs, Rust's `likelihood`.

# On a worker, the shard of each fit under way.
held_shards <- new.env(parent = emptyenv())

# own           The one shard, if it is in this process.
# workers, key  Otherwise the cluster, and the name by which each of its workers holds a shard.
# traffic       The rounds of calls so far, and the bytes of their arguments and values.
# reached       The coefficients last evaluated on the workers.
new_shards <- function(own = NULL, workers = NULL) {
  list2env(
    parent = emptyenv(),
    list(
      own = own,
      workers = workers,
      key = if (!is.null(workers)) basename(tempfile("fit")),
      traffic = c(rounds = 0, bytes = 0),
      reached = NULL
    )
  )
}

own_shards <- function(...) new_shards(list2env(list(...), parent = emptyenv()))

is_remote <- function(shards) !is.null(shards$workers)

# Shards on the `workers`, which last until the calling function ends.
local_worker_shards <- function(workers, caller = parent.frame()) {
  shards <- new_shards(workers = check_workers(workers))
  do.call(on.exit, list(as.call(list(release_shards, shards)), add = TRUE), envir = caller)
  shards
}

release_shards <- function(shards) {
  for (i in seq_along(shards$workers)) {
    try(on_workers_each(shards$workers[i], list(shards$key), drop_shard), silent = TRUE)
  }
}

drop_shard <- function(key) {
  if (!is.null(held_shards[[key]])) {
    rm(list = key, envir = held_shards)
    gc()
  }
  NULL
}

# A list of `task(shard, ...)` for each shard. The task must be a function of the package's own, as
# a closure would take its frame along. `each` may hold one more argument for each shard, which goes
# second.
over_shards <- function(shards, task, ..., each = NULL) {
  if (!is_remote(shards)) {
    return(list(task(shards$own, ...)))
  }
  items <- if (is.null(each)) rep(list(list()), length(shards$workers)) else lapply(each, list)
  arguments <- list(...)
  attempts <- withCallingHandlers(
    on_workers_each(shards$workers, items, run_on_shard, shards$key, task, arguments),
    splinemsm_error_workers = function(e) {
      if (!is.null(shards$reached)) abort_resumable(e, shards$reached)
    }
  )
  sizes <- c(
    length(items) * length(serialize(list(run_on_shard, task, arguments), NULL)),
    length(serialize(attempts, NULL)),
    utils::object.size(items)
  )
  shards$traffic <- shards$traffic + c(1, sum(sizes))
  replay(attempts)
}

run_on_shard <- function(item, key, task, arguments) {
  held_shards[[key]] <- held_shards[[key]] %||% new.env(parent = emptyenv())
  attempt(do.call(task, c(list(held_shards[[key]]), item, arguments), quote = TRUE))
}

abort_resumable <- function(error, coefficients) {
  abort(
    "workers",
    "%s To resume, give this error's `coefficients` as `params.0`.",
    conditionMessage(error),
    fields = list(worker = error$worker, coefficients = coefficients)
  )
}

# The sum of numbers, or of lists of them element by element.
add_up <- function(parts) {
  add <- function(a, b) if (is.list(a)) Map(add, a, b) else a + b
  Reduce(add, parts)
}

sum_shards <- function(...) add_up(over_shards(...))
