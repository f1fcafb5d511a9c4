# Fails unless every file of R/ is named for its stage, calls only its own stage and earlier ones,
# is in no circle of calls, and defines no name that another does. Run through `tools/test`.

stages <- c(
  "base",
  "data",
  "design",
  "engine",
  "fit",
  "plot",
  "predict",
  "check",
  "report",
  "interop"
)
fixed_names <- c("extendr-wrappers.R" = "base", "splinemsm-package.R" = "base")

# For each thing that a file defines, the outside names that it uses.
read_definitions <- function(file) {
  assignments <- Filter(is.call, as.list(parse(file, keep.source = FALSE)))
  assignments <- Filter(function(code) identical(code[[1]], quote(`<-`)), assignments)
  uses <- lapply(assignments, function(code) {
    codetools::findGlobals(as.function(list(code[[3]]), baseenv()))
  })
  stats::setNames(uses, vapply(assignments, function(code) as.character(code[[2]]), ""))
}

files <- list.files("R")
definitions <- stats::setNames(lapply(file.path("R", files), read_definitions), files)
stage <- stats::setNames(sub("-.*", "", files), files)
stage[names(fixed_names)] <- fixed_names
rank <- stats::setNames(match(stage, stages), files)

used <- function(from, to) {
  if (from != to) intersect(unlist(definitions[[from]]), names(definitions[[to]]))
}
calls <- sapply(files, function(to) vapply(files, function(from) length(used(from, to)) > 0, NA))
reaches <- calls
for (via in files) {
  reaches <- reaches | outer(reaches[, via], reaches[via, ], `&`)
}

describe <- function(wrong, problem) {
  pairs <- which(calls & wrong, arr.ind = TRUE)
  vapply(seq_len(nrow(pairs)), FUN.VALUE = "", function(i) {
    ends <- files[pairs[i, ]]
    sprintf("%s calls %s, %s: %s", ends[1], ends[2], problem, toString(used(ends[1], ends[2])))
  })
}

defined <- unlist(lapply(definitions, names))
problems <- c(
  sprintf("%s is defined twice", defined[duplicated(defined)]),
  sprintf("%s is not named for a stage", files[is.na(rank)]),
  describe(outer(rank, rank, `<`), "of a later stage"),
  describe(t(reaches), "in a circle")
)
writeLines(problems)
quit(status = length(problems) > 0)
