# Lints all the R code. Run through `tools/test`.

library(splinemsm)
library(testthat)
for (file in Sys.glob("tests/testthat/helper-*.R")) {
  source(file)
}

# The files of the benchmark, and of the studies, use what the others define.
for (code in do.call(c, lapply(Sys.glob("tools/*/*.R"), parse))) {
  if (identical(code[[1]], quote(`<-`)) && is.name(code[[2]])) {
    assign(as.character(code[[2]]), function(...) NULL)
  }
}

lints <- lapply(c("R", "tests", "tools", "vignettes"), lintr::lint_dir, pattern = "[.]R(md)?$")
for (found in lints) {
  print(found)
}
quit(status = sum(lengths(lints)) > 0)
