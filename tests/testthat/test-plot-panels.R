surface <- fit_cav(years ~ s(years, bs = "cr", k = 5) + dage + ti(years, dage, k = 3))

test_that("plot returns each smooth with its band", {
  fit <- fit_cav(paper_formula)
  curves <- drawn(plot(fit, col = "black", ylim = c(-2, 2), main = "Smooth", level = 0.9))
  expect_named(curves, names(fit$sp))
  curve <- curves[[1]]
  design <- Q.pred(
    fit,
    data.frame(years = curve$years, dage = 0, pdiag = 0),
    get.CI = FALSE
  )$full.X[, 4:12]
  expect_near(curve$estimate, design %*% coef(fit)[4:12], 1e-10)
  error <- sqrt(rowSums(design %*% vcov(fit)[4:12, 4:12] * design))
  expect_near(curve$upper - curve$estimate, qnorm(0.95) * error, 1e-10)
  expect_named(drawn(plot(fit, select = "2->3:s(years)")), "2->3:s(years)")
})

test_that("surfaces, levels and by-smooths are drawn", {
  expect_equal(dim(drawn(plot(surface, theta = 30))[[2]]), c(900, 5))
  data <- transform(IDM_cav, g = factor(PTNUM %% 3))
  formulas <- list(
    years ~ s(g, bs = "re") + s(dage, g, bs = "re"),
    years ~ s(years, g, bs = "fs", k = 4),
    0,
    years ~ g + s(years, by = g, k = 4),
    0,
    0
  )
  expect_equal(
    unname(vapply(drawn(plot(fit_cav(formulas, data))), nrow, 1L)),
    c(3, 3, 300, 100, 100, 100)
  )
})

test_that("the diagram counts the observed pairs", {
  expect_equal(drawn(plot(fit_cav()))$count, c(223, 136, 105, 1314, 411, 0))
})

test_that("predictions and prevalence return what they draw", {
  found <- predict(surface, data.frame(dage = c(20, 50)), times = 0:5, n.sim = 20)
  expect_identical(drawn(plot(found, lty = 1:2, labels = c("Young", "Old"))), found)
  expect_identical(drawn(plot(found, stacked = TRUE, xlab = "Years")), found)
  part <- subset(found, from == 1 & time == 5)
  expect_identical(drawn(plot(part)), part)
  check <- prevalence(surface)
  expect_identical(drawn(plot(check, lwd = 1)), check)
  expect_error(
    drawn(plot(predict(surface, data.frame(dage = 20), type = "intensity"), stacked = TRUE)),
    class = "splinemsm_error"
  )
})

test_that("P.pred and Q.pred draw the panels asked for", {
  rows <- data.frame(years = 0:5, dage = 30)
  panels <- function(code) {
    count <- 0
    hooks <- c("plot.new", "persp")
    old <- lapply(hooks, getHook)
    withr::defer(Map(setHook, hooks, old, "replace"))
    for (hook in hooks) {
      setHook(hook, function() count <<- count + 1)
    }
    drawn(code)
    count
  }
  expect_equal(panels(P.pred(surface, rows, plot.P = TRUE, rug = TRUE)), 5)
  expect_equal(panels(P.pred(surface, rows, plot.P = TRUE, which.plots = 2, get.CI = FALSE)), 2)
  expect_equal(panels(Q.pred(surface, rows, plot.Q = TRUE, which.plots = "2->3")), 1)
  expect_gte(panels(Q.pred(surface, rows, plot.Q.2d = TRUE, cond.list.2d = list(dage = 20))), 3)
  expect_warning(Q.pred(fit_cav(years ~ dage), rows, plot.Q.2d = TRUE), class = "splinemsm_warning")
})
