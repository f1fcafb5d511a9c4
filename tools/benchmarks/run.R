# Speed and scale, as ratios within this run. Run through `tools/benchmark`.

library(splinemsm)
quick <- "quick" %in% commandArgs(trailingOnly = TRUE)
internal <- asNamespace("splinemsm")

parts <- c(
  "cav",
  "ageing",
  "continuous",
  "durations",
  "clocks",
  "schedules",
  "outcomes",
  "checks",
  "intervals",
  "forecasts",
  "derive",
  "horizons",
  "lifetimes",
  "visits",
  "latent",
  "random",
  if (!quick) "survey",
  "scale",
  "workers"
)
for (file in c("timing", parts)) {
  source(file.path("tools", "benchmarks", paste0(file, ".R")))
}

processor <- if (file.exists("/proc/cpuinfo")) {
  sub(".*: ", "", grep("model name", readLines("/proc/cpuinfo"), value = TRUE))
}
cat(
  "\n",
  c(processor, R.version$arch)[1],
  ", ",
  parallel::detectCores(),
  " cores, ",
  utils::osVersion,
  ", R ",
  format(getRversion()),
  ", msm ",
  format(packageVersion("msm")),
  ", ",
  sub(" \\(.*", "", system2("rustc", "--version", stdout = TRUE)),
  "\n\n",
  sep = ""
)
writeLines(knitr::kable(report))
writeLines(c("", notes))
if (!requireNamespace("flexmsm", quietly = TRUE)) {
  cat("flexmsm is not installed, and was not run.\n")
}
