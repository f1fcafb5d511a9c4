# The paths of the same subjects from the same numbers: by tables, and by the design itself, which
# a scenario that changes nothing asks for.
expect_same_paths <- function(fit, ...) {
  paths <- function(...) {
    local_common_numbers(1)
    donors <- data.frame(dage = 20:59, pdiag = 0:1)
    without_advice(simulate(fit, seed = 1, newdata = donors, ...))
  }
  found <- paths(...)
  expected <- paths(..., scenario = scenario(multiply = list("1->2" = ~ 1 + 0 * years)))
  expect_equal(found$state, expected$state)
  expect_near(found$years, expected$years, 1e-4)
}

test_that("tables give the paths that the design does, within the data and beyond", {
  fit <- best_cav()
  expect_same_paths(fit, times = 10)
  expect_same_paths(fit, start = 12, times = 40)
  expect_same_paths(fit, start = 12, times = Inf, extrapolate = "constant")
  expect_same_paths(fit, times = 10, exclude = "dage")
  frame <- data.frame(years = 0, dage = 30, pdiag = 1)
  expect_equal(max(fitted_curves(fit$model, coef(fit), frame, 1e5)$edges), 1e5)
})

test_that("a term that bends beyond the data is not smoothed over", {
  fit <- best_cav(years ~ sin(years) + dage)
  expect_null(fitted_curves(fit$model, coef(fit), data.frame(years = 0, dage = 30), 1e5))
  expect_same_paths(fit, start = 12, times = 200)
  expect_same_paths(
    best_cav(years ~ I(years / 9 + pmax(years - 17, 0)) + dage),
    start = 14,
    times = 1e4
  )
  expect_same_paths(
    best_cav(years ~ years + offset(years / 20)),
    start = 12,
    times = 30,
    extrapolate = "constant"
  )
})

test_that("terms that no table of time can hold are still drawn from the design", {
  f <- on_each(years ~ years, cav_moves)
  f[["2->3"]] <- years ~ years + log(u + 1)
  expect_same_paths(splinemsm(f, IDM_cav, "PTNUM", "state", TRUE, duration = "u"), times = 12)
  expect_same_paths(best_cav(years ~ years * pdiag), times = 12)
  expect_same_paths(best_cav(years ~ I(years > 3)), times = 12)
  expect_same_paths(best_cav(years ~ dage), times = Inf)
})
