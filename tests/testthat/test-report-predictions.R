fit <- best_cav(years ~ dage)
donor <- data.frame(dage = 30)
heading <- function(x) paste(utils::capture.output(print(x)), collapse = " ")

test_that("a result for each of the fit's subjects says so, and prints only its first rows", {
  found <- predict(fit, times = 1:3, from = 1, n.sim = 0)
  expect_equal(nrow(found), 614 * 9)
  expect_lt(length(utils::capture.output(found)), 35)
  expect_match(heading(found), "the fit's 614 subjects.*5,506 more rows")
  expect_no_match(heading(found[1:50, ]), "more rows")
  expect_gt(length(utils::capture.output(print(found, max = 2000))), 200)
  expect_no_match(heading(predict(fit, donor, from = 1:2)), "subjects|more rows")
  expect_match(heading(passage(fit, n.sim = 0)), "2,436 more rows")
})

test_that("a contrast says where its reference starts", {
  says <- function(...) heading(predict(fit, donor, 5, from = 1, reference = donor, n.sim = 0, ...))
  expect_match(says(), "in the same states as the profiles")
  expect_match(says(reference_from = 2), "`start`, in state 2")
  expect_match(says(reference_from = c(0.5, 0.5, 0)), "with the chances in `reference_from`")
  expect_match(says(reference_from = ~dage), "its own covariates, by ~dage")
})

test_that("a mean of intensities is said not to be a hazard", {
  says <- function(...) heading(predict(fit, donor, 5, type = "intensity", ...))
  expect_match(says(average = TRUE), "not the hazard.*type = \"hazard\"")
  expect_no_match(says(), "hazard")
})

test_that("with a latent variable, a later start says whom it describes", {
  mixture <- without_advice(do.call(splinemsm, feature_arguments("stayers")))
  says <- function(...) heading(predict(mixture, ..., times = 4, n.sim = 0))
  expect_match(says(matrix_profiles, start = 2), "new subjects who begin.*`stayer`.*`history`")
  expect_no_match(says(matrix_profiles), "stayer")
  expect_no_match(says(cbind(matrix_profiles, stayer = TRUE), start = 2), "new subjects")
  expect_no_match(says(history = first_visits(mixture)), "new subjects")
  expect_match(says(matrix_profiles, type = "intensity"), "over `stayer` is not the hazard")
})
