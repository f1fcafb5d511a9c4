# Reruns the paper's two simulation studies with both fitting functions, and measures the coverage
# of predict(). Run through `tools/study`. Any cluster whose machines have splinemsm will do.

for (file in c("designs", "replicates", "report")) {
  source(file.path("tools", "studies", paste0(file, ".R")))
}
given <- as.integer(commandArgs(trailingOnly = TRUE))
numbers <- replace(c(replicates = 100, workers = 2), seq_along(given), given)
cluster <- parallel::makePSOCKcluster(numbers[["workers"]])
over_seeds <- function(count, ...) parallel::clusterApplyLB(cluster, seq_len(count), ...)

for (name in names(designs)) {
  design <- designs[[name]]
  by_size <- lapply(c("200" = 200, "500" = 500), function(subjects) {
    over_seeds(numbers[["replicates"]], run_replicate, design, subjects)
  })
  print_design(name, design, truth_at(10, design$intensities)$probability, by_size)
}
trials <- over_seeds(3 * numbers[["replicates"]], run_trial, trial)
print_trial(trials, trial, function(time, ...) truth_at(time, trial$intensities, ...))
parallel::stopCluster(cluster)
