fit <- fmsm(
  formula = illness_death(paper_formula),
  data = IDM_cav,
  id = "PTNUM",
  state = "state",
  death = TRUE,
  fit = TRUE,
  parallel = TRUE,
  no_cores = 2,
  pmethod = "analytic",
  cens.state = NULL
)

test_that("newdata in flexmsm's style gives arrays of its shapes", {
  rows <- data.frame(
    PTNUM = 1,
    years = seq(0, 15, length.out = 21),
    state = -13,
    dage = 16,
    pdiag = 0
  )
  # The data end at 14.9 years.
  q <- expect_silent(drawn(Q.pred(
    fit,
    newdata = rows,
    get.CI = TRUE,
    plot.Q = TRUE,
    rug = TRUE,
    ylim = c(0, 1.5)
  )))
  p <- expect_silent(drawn(P.pred(fit, newdata = rows, get.CI = TRUE, plot.P = TRUE, rug = TRUE)))
  expect_equal(dim(q$Q.sim.hist), c(3, 3, 21, 1000))
  expect_identical(q$Q.CI.lower.list, q$Q.CI.lower)
  expect_equal(q$Q.hist[1, 2, ], exp(drop(q$full.X[, 1:12] %*% coef(fit)[1:12])))
  expect_near(apply(q$Q.hist, c(1, 3), sum), 0, 1e-12)
  expect_equal(p$P.hist[1:9], c(diag(3)))
  # flexmsm's help page gives 6.2%.
  expect_near(p$P.pred[1, 2], 0.062, 0.003)
})

test_that("the fields that scripts read are there, and are not stored", {
  expect_equal(fit$msm.fit.object$fit$argument, coef(fit))
  expect_equal(fit[["msm.fit.object"]]$sp, fit$sp)
  expect_equal(solve(fit$msm.fit.object$fit$hessian), fit$msm.post.object$Vb)
  expect_lt(max(abs(fit$msm.fit.object$fit$gradient)), 1e-3)
  expect_false(any(c("suStf", "msm.fit.object") %in% names(fit)))
  setup <- fit_cav(paper_formula, fit = FALSE)$suStf
  expect_equal(setup$whereQ, rbind(c(0, 1, 2), c(0, 0, 3), 0))
  expect_equal(c(setup$nstates, length(setup$params), length(setup$sp)), c(3, 36, 3))
  basis <- mgcv::smoothCon(mgcv::s(years, bs = "cr", k = 10), IDM_cav, absorb.cons = TRUE)[[1]]
  expect_near(setup$full.X[, 16:24], basis$X, 1e-12)
  expect_near(setup$full.S[16:24, 16:24], basis$S[[1]], 1e-9)
})

test_that("another package's methods for class fmsm change nothing", {
  before <- capture.output(print(fit), summary(fit))
  table <- get(".__S3MethodsTable__.", baseenv())
  withr::defer(rm(list = c("print.fmsm", "summary.fmsm", "print.summary.fmsm"), envir = table))
  for (generic in c("print", "summary")) {
    .S3method(generic, "fmsm", function(x, ...) stop("theirs"))
  }
  .S3method("print", "summary.fmsm", function(x, ...) stop("theirs"))
  expect_identical(capture.output(print(fit), summary(fit)), before)
})

test_that("state.pairs.CT gives the rows and times of each pair, in any order", {
  data <- IDM_cav[2803:1, ]
  pairs <- state.pairs.CT(
    data = data,
    whereQ = fit$suStf$whereQ,
    nstates = 3,
    time = "years",
    state = "state",
    id = "PTNUM"
  )
  expect_equal(unname(lengths(pairs$act.who)), c(223, 136, 105, 1314, 411, 0))
  expect_equal(pairs$act.tr.times[[1]], data$years[pairs$act.who[[1]] - 1])
  expect_equal(c(pairs$full.counts), c(1314, 0, 223, 411, 136, 105))
})

test_that("the numbered tables and the set-up's data are there", {
  tables <- summary(fit)
  expect_identical(
    list(tables$tableP3, tables$tableNP1),
    list(tables$table[[3]], tables$tableN[[1]])
  )
  data <- fit$suStf$data
  expect_equal(data[names(IDM_cav)], IDM_cav, ignore_attr = TRUE)
  expect_equal(c(table(data[["(fromstate)"]], data[["(tostate)"]])), c(1314, 0, 223, 411, 136, 105))
  expect_equal(data[["(timelag)"]][1], diff(IDM_cav$years)[1])
})
