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
  error <- sqrt(rowSums(design %*% vcov(fit, "corrected")[4:12, 4:12] * design))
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

test_that("P.pred and Q.pred draw the facets asked for", {
  rows <- data.frame(years = 0:5, dage = 30)
  facets <- function(code) {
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
  expect_equal(facets(P.pred(surface, rows, plot.P = TRUE, rug = TRUE)), 5)
  expect_equal(facets(P.pred(surface, rows, plot.P = TRUE, which.plots = 2, get.CI = FALSE)), 2)
  expect_equal(facets(Q.pred(surface, rows, plot.Q = TRUE, which.plots = "2->3")), 1)
  expect_gte(facets(Q.pred(surface, rows, plot.Q.2d = TRUE, cond.list.2d = list(dage = 20))), 3)
  expect_warning(Q.pred(fit_cav(years ~ dage), rows, plot.Q.2d = TRUE), class = "splinemsm_warning")
})

test_that("long names are wrapped to fit", {
  drawn({
    plot.new()
    fitted <- fit_text("Mild cognitive impairment->Severe dementia (institution)", 1.5, 0.5)
    expect_match(fitted$text, "\n")
    expect_lte(strwidth(fitted$text, "inches", cex = fitted$cex), 1.5)
    expect_lte(strheight(fitted$text, "inches", cex = fitted$cex), 0.5)
  })
})

test_that("effects, hazard ratios and contours return what they draw", {
  fit <- best_cav()
  effects <- drawn(plot(fit, "effects"))
  table <- subset(
    tidy(fit, conf.int = TRUE, exponentiate = TRUE),
    term != paste0(transition, ":(Intercept)")
  )
  expect_near(
    as.matrix(effects[3:5]),
    as.matrix(table[c("estimate", "conf.low", "conf.high")]),
    1e-12
  )
  expect_equal(drawn(plot(fit, exponentiate = TRUE))[[1]]$upper, exp(drawn(plot(fit))[[1]]$upper))
  expect_equal(drawn(plot(surface, surface = "contour")), drawn(plot(surface)))
})

test_that("curves are named by what differs, and a covariate can be the x axis", {
  found <- predict(
    best_cav(linear_formula),
    expand.grid(dage = 2:9 * 6, pdiag = 0:1),
    5,
    from = 1,
    n.sim = 10
  )
  about <- attr(found, "about")
  expect_equal(levels(series_names(found, about, NULL, NULL))[2], "dage 18, pdiag 0")
  expect_equal(choose_axis(NULL, found, about), "dage")
  expect_equal(levels(series_names(found, about, "dage", NULL)), c("pdiag 0", "pdiag 1"))
  expect_identical(drawn(plot(found)), found)
  expect_error(drawn(plot(found, along = "age")), "dage", class = "splinemsm_error")
  drawn({
    par(mfrow = c(2, 2))
    plot(found)
    expect_equal(par("mfg")[1:2], c(2, 1))
  })
})
