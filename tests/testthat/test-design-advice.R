test_that("a covariate that moves with time is named, and one that merely changes is not", {
  for (age in list(quote(dage + years), quote(floor(dage + years)))) {
    data <- cbind(IDM_cav, age = eval(age, IDM_cav))
    expect_message(
      fit_cav(years ~ age, data),
      "`age` moves with time",
      class = "splinemsm_message_ageing"
    )
  }
  expect_silent(fit_cav(
    years ~ late + wave,
    transform(IDM_cav, late = 0 + (years > 3), wave = sin(years + dage))
  ))
})

test_that("numeric groups are named", {
  data <- transform(IDM_cav, centre = PTNUM %% 12)
  expect_warning(
    fit_cav(years ~ s(centre, bs = "re"), data),
    "make it a factor",
    class = "splinemsm_warning_formula"
  )
})

test_that("other packages' idioms, and what cannot be honoured, are refused", {
  data <- transform(IDM_cav, centre = factor(PTNUM %% 12))
  refuses <- function(f, text, class = "splinemsm_error_formula") {
    expect_error(best_cav(f, data), text, class = class)
  }
  refuses(years ~ dage + (1 | centre), "s\\(centre, bs = \"re\"\\)")
  refuses(years ~ (dage | centre), "bs = \"re\"")
  refuses(years ~ dage + cluster(centre), "cluster = centre")
  refuses(Surv(years, state) ~ dage, "visits_from_spells")
  refuses(years ~ s(cbind(dage, years)), "matrix")
  refuses(years ~ poly(dage, 5000), "coefficients", "splinemsm_error_limit")
  refuses(years ~ s(years, bs = "sc", xt = "m+"), "s\\(years\\)")
  expect_true(best_cav(years ~ (pdiag | dage > 40), data)$converged)
})
