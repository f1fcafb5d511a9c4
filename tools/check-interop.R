# The tests of other packages' use of a fit. Run through `tools/check-interop`.

for (package in c("base", "marginaleffects", "mirai")) {
  message(package, " ", packageVersion(package))
}
testthat::test_dir(
  "tests/testthat",
  "^interop(-mirai)?$",
  "check",
  package = "splinemsm",
  load_package = "installed"
)
