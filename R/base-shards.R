# Shards: where the subjects are. All that a fit needs of them is a sum over its shards, of which a
# local fit has one.
#
# A shard is an environment. It gains the `data`, their `history`, the blocks' `matrices` on its
# rows and, while a fit runs, Rust's `likelihood`.

# On a worker, the shards of each fit under way. One process may stand behind several nodes.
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
    try(
      on_workers_each(some_workers(shards$workers, i), list(shards$key), drop_shard),
      silent = TRUE
    )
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
  round <- shards$traffic[["rounds"]]
  items <- lapply(seq_along(shards$workers), function(i) {
    list(address = c(shard = i, round = round), own = if (!is.null(each)) each[i])
  })
  arguments <- list(...)
  attempts <- withCallingHandlers(
    on_workers_each(shards$workers, items, run_on_shard, shards$key, task, arguments),
    splinemsm_error_workers = function(e) {
      if (!is.null(shards$reached)) abort_resumable(e, shards$reached)
    }
  )
  check_answers(attempts, items)
  sizes <- c(
    length(items) * length(serialize(list(run_on_shard, task, arguments), NULL)),
    length(serialize(attempts, NULL)),
    utils::object.size(items)
  )
  shards$traffic <- shards$traffic + c(1, sum(sizes))
  replay(attempts)
}

# The answer repeats the item's address, unless this process was not given that shard.
run_on_shard <- function(item, key, task, arguments) {
  name <- as.character(item$address[["shard"]])
  if (item$address[["round"]] == 0) {
    held_shards[[key]][[name]] <- new.env(parent = emptyenv())
  }
  shard <- held_shards[[key]][[name]]
  if (!is.null(shard)) {
    c(attempt(do.call(task, c(list(shard), item$own, arguments), quote = TRUE)), item["address"])
  }
}

check_answers <- function(attempts, items) {
  is_own <- function(attempt, item) is.list(attempt) && identical(attempt$address, item$address)
  wrong <- which(!unlist(Map(is_own, attempts, items)))
  if (length(wrong) > 0) {
    abort(
      "workers",
      c(
        "Worker %s did not answer for its own subjects. This cluster may send a call to any free ",
        "process, as mirai's does. A fit needs each to be one process, as in a socket cluster."
      ),
      wrong[1],
      fields = list(worker = wrong[1])
    )
  }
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
