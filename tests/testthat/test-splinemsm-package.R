test_that("every released function keeps its arguments, their order and their defaults", {
  released <- dget(test_path("fixtures", "released-arguments.txt"))
  for (name in names(released)) {
    now <- vapply(formals(get(name)), deparse1, "")
    expect_identical(now[names(released[[name]])], released[[name]], label = name)
    # New arguments go last, or after the dots.
    positional <- cumsum(names(released[[name]]) == "...") == 0
    expect_identical(names(now)[which(positional)], names(released[[name]])[positional])
  }
})

test_that("the examples of the first release run", {
  script <- test_path("fixtures", "first-release-examples.txt")
  run <- function() source(script, local = new.env(), print.eval = TRUE)
  expect_output(drawn(suppressMessages(run())), "Log-likelihood")
})
