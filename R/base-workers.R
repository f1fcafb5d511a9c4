# Calls on a cluster from the parallel package, which survive an interrupt and name a lost worker.

session_version <- function() as.character(getNamespaceVersion("splinemsm"))

# Subsets a cluster and keeps its attributes, as some kinds of cluster lose their class to `[`.
some_workers <- function(workers, which) {
  kept <- attributes(workers)
  `attributes<-`(.subset(workers, which), kept[without(names(kept), "names")])
}

check_workers <- function(workers) {
  if (!inherits(workers, "cluster") || length(workers) == 0) {
    abort("argument", "`workers` must be a cluster from parallel::makeCluster(), or NULL.")
  }
  # This must not need the package, or its absence could not be reported.
  token <- basename(tempfile("ping"))
  code <- bquote(list(
    .(token),
    if (requireNamespace("splinemsm", quietly = TRUE)) getNamespaceVersion("splinemsm")
  ))
  ask <- function() on_workers_each(workers, rep(list(code), length(workers)), eval, baseenv())
  answers <- ask()
  if (
    !all(vapply(answers, function(answer) is.list(answer) && identical(answer[1], list(token)), NA))
  ) {
    # Some earlier call was cut short, and these are its answers.
    lost_workers(workers)
    answers <- ask()
  }
  versions <- lapply(answers, `[[`, 2)
  wrong <- which(
    !vapply(versions, function(version) identical(as.character(version), session_version()), NA)
  )
  if (length(wrong) > 0) {
    abort(
      "workers",
      "Worker %s has %s, and this session has version %s. Install that there.",
      wrong[1],
      if (is.null(versions[[wrong[1]]])) {
        "no splinemsm"
      } else {
        paste("splinemsm", versions[[wrong[1]]])
      },
      session_version(),
      fields = list(worker = wrong[1])
    )
  }
  workers
}

# Runs `task(item, ...)` with one item on each worker. After an error or an interrupt it still waits
# for their answers, as any left unread would be taken for those of the cluster's next call.
on_workers_each <- function(workers, items, task, ...) {
  withCallingHandlers(
    parallel::clusterApply(workers, items, task, ...),
    interrupt = function(i) lost_workers(workers),
    error = function(e) {
      lost <- lost_workers(workers)
      if (!conditionMessage(e) %in% time_limits()) {
        who <- if (length(lost) > 0) paste("Worker", lost[1]) else "A worker"
        abort(
          "workers",
          "%s was lost: %s.",
          who,
          conditionMessage(e),
          fields = list(worker = lost[1])
        )
      }
    }
  )
}

# The numbers of the workers that no longer answer. Every answer that the others owe is read,
# however often the user interrupts the wait.
lost_workers <- function(workers) {
  repeat {
    answers <- tryCatch(
      vapply(seq_along(workers), function(i) resynchronise(some_workers(workers, i)), NA),
      interrupt = function(i) NULL
    )
    if (!is.null(answers)) {
      return(which(!answers))
    }
  }
}

# Whether a cluster of one worker still answers. Reads up to the answer to a new question.
resynchronise <- function(worker) {
  token <- basename(tempfile("ping"))
  reply <- tryCatch(parallel::clusterCall(worker, identity, token)[[1]], error = function(e) NULL)
  tryCatch(error = function(e) FALSE, {
    while (!identical(reply, token)) {
      reply <- unserialize(worker[[1]]$con)$value
    }
    TRUE
  })
}

# Runs on a worker, and brings back the `value`, or the `error`, with the other `conditions`.
attempt <- function(code) {
  result <- new.env()
  keep <- function(condition) {
    result$conditions <- c(result$conditions, list(portable(condition)))
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  tryCatch(
    result$value <- withCallingHandlers(code, warning = keep, message = keep),
    error = function(e) result$error <- portable(e),
    # An interrupt at a terminal reaches the workers too, and each must still answer.
    interrupt = function(i) result$error <- condition("error", "workers", "It was interrupted.")
  )
  as.list(result)
}

# Removes the call from a condition before it leaves a worker, as a call can hold data.
portable <- function(condition) replace(condition, "call", list(NULL))

# The values of the workers' `attempts`, once their conditions have been raised here.
replay <- function(attempts) {
  named <- function(condition, workers) {
    condition$message <- paste0(
      "On worker",
      if (length(workers) > 1) "s",
      " ",
      listing(workers),
      ": ",
      condition$message
    )
    replace(condition, "worker", list(workers))
  }
  conditions <- lapply(attempts, `[[`, "conditions")
  senders <- rep(seq_along(attempts), lengths(conditions))
  conditions <- unlist(conditions, recursive = FALSE)
  first <- first_identical(conditions)
  for (i in unique(first)) {
    raise <- if (inherits(conditions[[i]], "warning")) warning else message
    raise(named(conditions[[i]], unique(senders[first == i])))
  }
  for (i in seq_along(attempts)) {
    if (!is.null(attempts[[i]]$error)) stop(named(attempts[[i]]$error, i))
  }
  lapply(attempts, `[[`, "value")
}
