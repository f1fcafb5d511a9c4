# The simulation studies. Run through `tools/study`.

for (file in setdiff(list.files(file.path("tools", "studies")), "run.R")) {
  own <- new.env()
  sys.source(file.path("tools", "studies", file), own)
  if (any(ls(own) %in% ls())) {
    stop(file, " reuses the name ", toString(intersect(ls(own), ls())))
  }
  source(file.path("tools", "studies", file))
}
studies <- list(
  paper = study_paper,
  search = study_search,
  trial = study_trial,
  cohorts = study_cohorts,
  intervals = study_intervals,
  derive = study_derive,
  clusters = study_clusters,
  random = study_random,
  posterior = study_posterior,
  durations = study_durations,
  clocks = study_clocks,
  lifetimes = study_lifetimes,
  expectancy = study_expectancy,
  visits = study_visits,
  latent = study_latent,
  late = study_late,
  terms = study_terms,
  checks = study_checks,
  validation = study_validation,
  outcomes = study_outcomes,
  chains = study_chains,
  delays = study_delays,
  hazards = study_hazards,
  borrow = study_borrow,
  held_out = study_held_out
)
given <- commandArgs(trailingOnly = TRUE)
is_count <- grepl("^[0-9]+$", given)
numbers <- replace(
  c(replicates = 100, workers = 2),
  seq_len(sum(is_count)),
  strtoi(given[is_count])
)
chosen <- match.arg(if (!all(is_count)) given[!is_count] else names(studies), names(studies), TRUE)

cluster <- parallel::makePSOCKcluster(numbers[["workers"]])
parallel::clusterExport(cluster, setdiff(ls(), c("cluster", "own")))
# Each replicate seeds its own generator, so the results are the same on any cluster.
over_seeds <- function(multiple, replicate, ...) {
  seeded <- function(seed, replicate, ...) {
    library(splinemsm)
    set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion")
    replicate(...)
  }
  seeds <- seq_len(multiple * numbers[["replicates"]])
  parallel::clusterApplyLB(cluster, seeds, seeded, replicate, ...)
}
for (name in chosen) {
  studies[[name]]()
}
parallel::stopCluster(cluster)
