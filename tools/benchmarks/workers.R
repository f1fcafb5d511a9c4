# One fit over workers on this machine, each with one thread and its own rows.

# In a process of its own, which never sees a row.
fit_on_workers <- function(data, count) {
  sites <- split(data, cut(data$id, seq(0, max(data$id), length.out = count + 1)))
  files <- replicate(count, tempfile())
  on.exit(unlink(files))
  Map(saveRDS, sites, files, compress = FALSE)
  alone(args = list(ageing_splines, files), function(formulas, files) {
    cluster <- parallel::makePSOCKcluster(length(files), master = "localhost")
    on.exit(parallel::stopCluster(cluster))
    parallel::clusterApply(cluster, files, function(file) {
      assign("visits", readRDS(file), globalenv())
      environmentName(loadNamespace("splinemsm"))
    })
    data <- splinemsm::on_workers("visits")
    took <- system.time(
      fit <- splinemsm::fmsm(
        formulas,
        data,
        "id",
        "state",
        TRUE,
        sp.method = "efs",
        grid = "auto",
        workers = cluster,
        no_cores = 1
      )
    )
    stopifnot(fit$converged)
    c(seconds = took[["elapsed"]], as.list(fit$traffic))
  })
}

describe_workers <- function(intervals, run) {
  add_note(
    "On two workers, %s intervals took %d rounds and %.1f MB, and the caller peaked at %.0f MB.",
    intervals,
    as.integer(run$rounds),
    run$bytes / 1e6,
    run$peak / 1e6
  )
}

describe_workers("100,000", fit_on_workers(medium, 2))
if (!quick) {
  runs <- lapply(2:1, fit_on_workers, data = million)
  describe_workers("1,000,000", runs[[1]])
  add_row(
    "Ageing splines, 1,000,000 intervals, two workers",
    "one worker",
    runs[[1]]$seconds,
    runs[[2]]$seconds,
    1.6
  )
}
