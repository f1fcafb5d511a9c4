# Clusters from the parallel package.

own_version <- function() as.character(getNamespaceVersion("splinemsm"))

check_workers <- function(workers) {
  if (!inherits(workers, "cluster") || length(workers) == 0) {
    abort("argument", "`workers` must be a cluster from parallel::makeCluster(), or NULL.")
  }
  # This must not need the package, or its absence could not be reported.
  code <- quote(if (requireNamespace("splinemsm", quietly = TRUE)) getNamespaceVersion("splinemsm"))
  versions <- on_cluster(parallel::clusterCall(workers, eval, code, baseenv()))
  wrong <- which(!vapply(versions, function(own) identical(as.character(own), own_version()), NA))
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
      own_version()
    )
  }
}

on_cluster <- function(code) with_context(code, "workers", "A worker was lost")
