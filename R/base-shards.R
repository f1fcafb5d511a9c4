# Shards: where the subjects are. All that a fit needs of them is a sum over its shards, of which a
# local fit has one.
#
# A shard is an environment. It gains the `data`, their `history`, the blocks' `matrices` on its
# rows and, while a fit runs, the model that Rust has `held`. On a worker it has its `number`, and
# the last `round` that it answered.

# On a worker, the shards of each fit under way. One process may stand behind several nodes.
held_shards <- new.env(parent = emptyenv())

# Says where the shards of a fit are.
#
# local         The one shard, if it is in this process.
# workers, key  Otherwise the cluster, and the name by which each of its workers holds a shard.
# source        The name of the data frame that they hold, if the rows are their own.
# traffic       The rounds of calls so far, and the bytes of their arguments and values.
# reached       The coefficients last evaluated on the workers.
new_shards <- function(local = NULL, workers = NULL, source = NULL) {
  list2env(
    parent = emptyenv(),
    list(
      local = local,
      workers = workers,
      source = source,
      key = if (!is.null(workers)) basename(tempfile("fit")),
      traffic = c(rounds = 0, bytes = 0),
      reached = NULL
    )
  )
}

single_shard <- function(...) new_shards(list2env(list(...), parent = emptyenv()))

is_remote <- function(shards) !is.null(shards$workers)

# Shards on the `workers`, which last until the calling function ends.
local_worker_shards <- function(workers, source = NULL, caller = parent.frame()) {
  shards <- new_shards(workers = check_workers(workers), source = source)
  do.call(on.exit, list(as.call(list(release_shards, shards)), add = TRUE), envir = caller)
  shards
}

# Frees the workers' shards. Each process that holds any is called until it says that it has dropped
# them, or is found to be lost.
release_shards <- function(shards) {
  left <- seq_along(shards$workers)
  for (turn in seq_len(delivery_turns * length(left))) {
    node <- some_workers(shards$workers, left[1])
    dropped <- try(on_workers_each(node, list(shards$key), drop_shards)[[1]], silent = TRUE)
    left <- without(c(left[-1], left[1]), if (is.integer(dropped)) dropped else left[1])
    if (length(left) == 0) break
  }
}

drop_shards <- function(key) {
  numbers <- vapply(held_shards[[key]], `[[`, 1L, "number")
  if (length(numbers) > 0) {
    rm(list = key, envir = held_shards)
    gc()
  }
  numbers
}

# The most times that a call is sent, per worker. A cluster such as mirai's sends a call to any free
# process, so it may have to be sent again. Past this limit, some process is gone or busy.
delivery_turns <- 20

# A list of `task(shard, ...)` for each shard. The task must be a function of the package's own, as
# a closure would take its frame along. The first round may deal out one more argument for `each`
# shard, which goes second.
over_shards <- function(shards, task, ..., each = NULL) {
  if (!is_remote(shards)) {
    return(list(task(shards$local, ...)))
  }
  # The arguments come first, as they may take rounds of their own.
  call <- list(task = task, arguments = list(...), key = shards$key)
  call$round <- shards$traffic[["rounds"]]
  attempts <- withCallingHandlers(
    gather_answers(shards$workers, call, each),
    splinemsm_error_workers = function(e) {
      if (!is.null(shards$reached)) abort_resumable(e, shards$reached)
    }
  )
  sizes <- lengths(lapply(list(call, attempts), serialize, NULL)) * c(length(attempts), 1)
  # Rows that are dealt out are too large to copy for a count.
  shards$traffic <- shards$traffic + c(1, sum(sizes, utils::object.size(each)))
  replay(attempts)
}

# Sends the `call` until each shard has answered, by whichever node. Returns the answers in the
# order of the shards.
gather_answers <- function(workers, call, each) {
  attempts <- vector("list", length(workers))
  owed <- seq_along(workers)
  for (turn in seq_len(delivery_turns * length(workers))) {
    items <- lapply(owed, function(number) list(number = number, dealt = each[number]))
    for (reply in on_workers_each(some_workers(workers, owed), items, run_on_shard, call)) {
      if (is.list(reply) && identical(reply$to, call[c("key", "round")])) {
        attempts[[reply$number]] <- reply
      }
    }
    owed <- which(lengths(attempts) == 0)
    if (length(owed) == 0) {
      return(attempts)
    }
  }
  abort(
    "workers",
    "Worker %s did not answer for its own subjects. Each needs a free process of its own.",
    owed[1],
    fields = list(worker = owed[1])
  )
}

# Answers for a shard of this process that has not yet done so in this round, if there is one.
run_on_shard <- function(item, call) {
  held <- held_shards[[call$key]]
  # Two shards must not read one process's data.
  if (call$round == 0 && (is.null(held) || !is.null(item$dealt))) {
    fresh <- list2env(list(number = item$number, round = -1), parent = emptyenv())
    held <- held_shards[[call$key]] <- c(held, fresh)
  }
  shard <- Find(function(candidate) candidate$round < call$round, held)
  if (!is.null(shard)) {
    shard$round <- call$round
    result <- attempt(do.call(call$task, c(list(shard), item$dealt, call$arguments), quote = TRUE))
    c(result, list(number = shard$number, to = call[c("key", "round")]))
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
