library(testthat)
library(splinemsm)

test_check("splinemsm")
