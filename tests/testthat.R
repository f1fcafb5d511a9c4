library(testthat)
library(splinemsm)

# The pairs of features take as long as all the rest, so tools/test runs them beside the check.
if (nzchar(Sys.getenv("SPLINEMSM_PAIRS_APART"))) {
  test_check("splinemsm", filter = "splinemsm-matrix", invert = TRUE)
} else {
  test_check("splinemsm")
}
