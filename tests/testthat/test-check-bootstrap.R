test_that("held-out log-likelihoods are those of refits by hand", {
  fit <- fit_cav(years ~ years + dage, grid = "auto")
  found <- cross_validate(fit, 3)
  by_hand <- vapply(split(found$subjects$id, found$subjects$fold), FUN.VALUE = 1, function(out) {
    parts <- split(IDM_cav, IDM_cav$PTNUM %in% out)
    c(logLik(fit_cav(years ~ years + dage, parts[[1]], grid = "auto"), parts[[2]]))
  })
  expect_near(rowsum(found$subjects$logLik, found$subjects$fold), by_hand, 0.01)
  constant <- cross_validate(fit_cav(years ~ dage), 3)
  gaps <- found$subjects$logLik - constant$subjects$logLik
  expect_near(unlist(anova(constant, found)[2, 2:3]), c(sum(gaps), sd(gaps) * sqrt(614)), 1e-8)
  expect_output(print(found), "3 folds, of which 0 failed")
  expect_error(anova(found, cross_validate(fit_cav(years ~ 1), 2)), "same data and folds")
  expect_error(cross_validate(fit, 1000), "at most", class = "splinemsm_error_argument")
})

test_that("the bootstrap agrees with the sandwich, for subjects and for clusters", {
  withr::local_seed(1)
  twins <- rbind(transform(IDM_cav, pair = PTNUM), transform(IDM_cav, pair = PTNUM, PTNUM = -PTNUM))
  for (fit in list(fit_cav(years ~ 1), fit_cav(years ~ 1, twins, cluster = "pair"))) {
    found <- bootstrap(fit, n = 100)
    expect_identical(dimnames(found$replicates), list(NULL, names(coef(fit))))
    expect_near(found$intervals$std.error / sqrt(diag(vcov(fit, "sandwich"))), 1, 0.2)
  }
  expect_identical(
    unique(cross_validate(fit, 2)$subjects$fold - rev(cross_validate(fit, 2)$subjects$fold)),
    0L
  )
})

test_that("failed refits are counted, and not hidden", {
  withr::local_seed(1)
  fit <- fit_cav(years ~ 1)
  fussy <- function(own) if (nobs(own) > nobs(fit)) stop("too many") else nobs(own)
  expect_warning(found <- bootstrap(fit, fussy, 10), "of 10 refits failed.*too many")
  expect_identical(which(is.na(found$replicates)), as.integer(names(found$failures)))
  expect_output(print(found), paste("of which", found$failed, "failed"))
  expect_error(bootstrap(fit, print), "numeric vector") |> capture.output()
})

test_that("update() inside a statistic refits the resample, with columns that the fit lacked", {
  data <- transform(IDM_cav, centre = PTNUM %% 30)
  for (cluster in list(NULL, "centre")) {
    fit <- function(f) {
      splinemsm(f, data, PTNUM, state, TRUE, cav_moves, prior = "none", cluster = cluster)
    }
    run <- function(...) withr::with_seed(1, bootstrap(..., n = 3)$replicates)
    expect_near(
      run(fit(years ~ dage), function(fit) coef(update(fit, . ~ . + pdiag))),
      run(fit(years ~ dage + pdiag)),
      1e-4
    )
  }
})
