fit <- fit_cav(years ~ s(years, bs = "cr", k = 5) + dage)
surface <- fit_cav(list(years ~ te(years, dage, k = 3), years ~ 1, 0, years ~ 1, 0, 0))
first <- function(...) drawn(plot(fit, ...))[[1]]

# The checksum of each page.
pages_of <- function(...) {
  folder <- withr::local_tempdir()
  withr::with_png(file.path(folder, "%d.png"), plot(...))
  unname(tools::md5sum(list.files(folder, full.names = TRUE)))
}

test_that("bands are those that plot.gam()'s arguments ask for", {
  curve <- first(se = 2, n = 7)
  expect_equal(curve$years, seq(0, max(IDM_cav$years), length.out = 7))
  design <- model.matrix(fit)[, 1:6]
  own <- Q.pred(fit, data.frame(years = curve$years, dage = 0), get.CI = FALSE)$full.X[, 1:6]
  errors <- function(rest, type = "corrected") {
    own[, 1:2] <- rep(rest, each = 7)
    sqrt(rowSums(own %*% vcov(fit, type)[1:6, 1:6] * own))
  }
  reach <- function(...) with(first(n = 7, ...), upper - estimate)
  expect_near(reach(se = 2), 2 * errors(c(0, 0)), 1e-8)
  expect_near(reach(se = 1, unconditional = FALSE), errors(c(0, 0), "bayes"), 1e-8)
  expect_near(reach(se = 1, seWithMean = TRUE), errors(colMeans(design)[1:2]), 1e-8)
  expect_equal(first(n = 7, seWithMean = TRUE)$estimate, curve$estimate)
  expect_true(all(is.na(first(se = FALSE)[c("lower", "upper")])))
})

test_that("shift comes before trans, which may swap the limits", {
  expect_equal(first(shift = -2, trans = exp)[-1], exp(first()[-1] - 2))
  expect_equal(first(trans = function(x) -x)$lower, -first()$upper)
})

test_that("each of plot.gam()'s arguments changes the picture", {
  expect_equal(lengths(lapply(0:3, function(pages) pages_of(fit, pages = pages))), c(3, 1, 2, 3))
  changes <- function(fit, plain, ...) {
    pictures <- lapply(seq_len(...length()), function(i) {
      expect_no_condition(picture <- do.call(pages_of, c(list(fit), plain, list(...)[i])))
      picture
    })
    expect_equal(anyDuplicated(c(pictures, list(do.call(pages_of, c(list(fit), plain))))), 0)
  }
  changes(fit, NULL, se = FALSE, scale = -1, shade = FALSE, shade.col = "red", jit = TRUE, n = 5)
  expect_equal(pages_of(fit, col.sub = "red"), pages_of(fit))
  expect_equal(pages_of(fit, scheme = 0), pages_of(fit, shade = FALSE))
  changes(surface, NULL, scheme = 2, scheme = 3, n2 = 10, too.far = 0.05, shade = 0.5, shift = 1)
  changes(
    surface,
    list(scheme = 2),
    too.far = 0,
    hcolors = 2:4,
    contour.col = 2,
    rug = FALSE,
    trans = exp,
    pers = TRUE
  )
})

test_that("an argument of plot.gam() that cannot be met is named", {
  refused <- function(pattern, ...) expect_error(first(...), pattern, class = "splinemsm_error")
  refused("partial residuals", residuals = TRUE)
  refused("effects", all.terms = TRUE)
  refused("`se` or `level`", se = 1, level = 0.5)
  refused("`trans` or `exponentiate`", trans = exp, exponentiate = TRUE)
  refused("`trans` must", trans = sum)
  refused("`scheme`", scheme = 0:1)
  expect_no_condition(first(residuals = FALSE, rug = NULL, ylim = NULL))
  expect_message(first(theta = 30, n2 = 10), "`n2`, `theta` had no effect")
  expect_message(drawn(plot(fit, "states", pages = 1)), "`pages` had no effect")
})

test_that("a term selects its smooth on every transition", {
  withr::local_pdf(NULL)
  f <- years ~ s(dage, k = 4) + s(years, k = 4)
  fit <- without_advice(splinemsm(f, IDM_cav, PTNUM, state, TRUE, cav_moves))
  expect_named(plot(fit, select = "s(years)"), paste0(cav_moves, ":s(years)"))
  expect_named(plot(fit, select = "1->3:s(dage)"), "1->3:s(dage)")
  expect_error(plot(fit, select = "s(age)"), "`select`", class = "splinemsm_error_argument")
})
