# With exact times and two states the model is a Poisson GAM, so mgcv is the reference.
withr::local_seed(2)
subjects <- data.frame(
  x = runif(400),
  z = runif(400),
  g = factor(sample(letters[1:4], 400, TRUE)),
  region = factor(sample(letters[1:6], 400, TRUE))
)
rate <- function(t, x, z, g) exp(-1.5 + sin(t) / 2 + sin(5 * x) / 2 + z * x + (g == "a") / 2)
events <- simulate_panel(
  list("1->2" = rate),
  function(i) cumsum(runif(6, 0.3, 1.2)),
  covariates = subjects,
  exact = TRUE
)
# Last rows have no exposure, but shape the bases.
poisson_rows <- transform(
  events,
  event = c(state[-1] == 2, FALSE),
  exposure = c(diff(time), 1),
  counts = as.numeric(duplicated(id, fromLast = TRUE))
)
poisson_rows$exposure[poisson_rows$counts == 0] <- 1
neighbours <- list(a = 2, b = c(1, 3), c = c(2, 4), d = c(3, 5), e = c(4, 6), f = 5)

fit_events <- function(right, ...) {
  f <- as.formula(call("~", quote(time), right[[2]]), environment(right))
  fmsm(list("1->2" = f), events, "id", "state", FALSE, living.exact = "exact", grid = "visits", ...)
}

fit_gam <- function(right, ...) {
  do.call(
    mgcv::gam,
    list(
      update(right, event ~ .),
      poisson(),
      poisson_rows,
      offset = log(poisson_rows$exposure),
      weights = poisson_rows$counts,
      control = list(epsilon = 1e-12),
      ...
    )
  )
}

expect_poisson_gam <- function(right, knots = NULL) {
  count <- length(fit_events(right, knots = knots, fit = FALSE)$suStf$sp)
  sp <- if (count > 0) 0.5 + seq_len(count)
  fit <- fit_events(right, sp.0 = sp, sp.method = NULL, knots = knots)
  # gam() wants a place for those that a term fixes, too.
  held <- fit$model$layout$fixed_sp
  reference <- fit_gam(
    right,
    sp = if (count > 0) unname(replace(held, is.na(held), sp)),
    knots = knots
  )
  rows <- events[1:60, ]
  rows <- rows[order(rows$time), ]
  found <- Q.pred(fit, rows, get.CI = FALSE)$Q.hist[1, 2, ]
  expect_near(log(found), predict(reference, rows), 1e-5)
  expect_near(fit$t.edf, sum(reference$edf), 1e-5)
  # For t2(), gam() leaves this in another parameterisation than the coefficients.
  reference$R <- qr.R(qr(model.matrix(reference) * sqrt(reference$weights), tol = 0))
  tables <- summary(reference)
  if (is.null(tables$s.table)) {
    return(expect_near(summary(fit)$table[[1]], tables$p.table, 1e-4))
  }
  found <- summary(fit)$tableN[[1]]
  testthat::expect_equal(rownames(found), rownames(tables$s.table))
  expect_near(found[, 1:3], tables$s.table[, 1:3], 1e-3)
  expect_near(found[, 4], tables$s.table[, 4], 1e-4)
}

for (basis in c("tp", "ts", "cr", "cs", "cc", "ps", "gp")) {
  test_that(paste("the", basis, "basis gives mgcv's predictions, edf and tests"), {
    expect_poisson_gam(~ s(x, bs = basis, k = 8) + z)
  })
}

terms <- list(
  ~ s(g, bs = "re") + s(region, bs = "re") + s(time, bs = "cr"),
  ~ s(x, g, bs = "re"),
  ~ s(region, bs = "mrf", xt = list(nb = neighbours)),
  ~ s(x, g, bs = "fs", k = 4),
  ~ s(x, bs = "ad", k = 15, m = 4),
  ~ s(x, z, k = 12),
  ~ te(time, x, k = 4),
  ~ t2(time, x, k = 4),
  ~ te(time, x, z, k = 3),
  ~ s(time, bs = "cr") + s(x) + ti(time, x, k = 4),
  ~ s(x, k = 5) + te(x, z, k = 4),
  ~ g + s(x, by = g, k = 5),
  ~ s(x, by = z, k = 5),
  ~ s(x, fx = TRUE, k = 5),
  ~ s(x, sp = 0.3) + s(z),
  ~ s(x, id = 1, k = 6) + s(z, id = 1),
  ~ g + s(x, by = g, id = 1, k = 5),
  ~ g * x + poly(z, 2),
  ~ time + offset(x / 2),
  ~ 0 + g,
  ~1
)
for (right in terms) {
  test_that(paste(deparse1(right), "gives mgcv's results"), {
    expect_poisson_gam(right)
  })
}

test_that("knots are used", {
  expect_poisson_gam(~ s(x, bs = "cr", k = 4), knots = list(x = c(0, 0.1, 0.4, 1)))
  expect_warning(fit_events(~ s(x), knots = list(w = 1:10)), "`w`", class = "splinemsm_warning")
})

test_that("the two methods choose what mgcv's own versions of them do", {
  right <- ~ s(time, bs = "cr") + s(x, bs = "cr")
  # At its end, performance iteration has the smoothing parameters that are best for its working
  # model.
  ours <- fit_events(right)
  working <- fit_gam(right, sp = ours$sp)
  response <- working$linear.predictors - working$offset + residuals(working, "working")
  chosen <- mgcv::gam(
    update(right, response ~ .),
    data = cbind(working$model, response),
    weights = working$weights,
    scale = 1
  )
  expect_near(ours$t.edf, sum(chosen$edf), 0.02)
  expect_near(
    fit_events(right, sp.method = "efs")$t.edf,
    sum(fit_gam(right, method = "REML")$edf),
    0.1
  )
})

test_that("far tails of the smooth test are accurate in relative terms", {
  expect_near(weighted_chisq_tail(80, c(2, 2, 2)) / pchisq(40, 3, lower.tail = FALSE), 1, 0.05)
})

test_that("transitions may have different formulas", {
  skip_if_not_installed("numDeriv")
  formulas <- list(years ~ s(years, bs = "cr", k = 4), years ~ dage, 0, years ~ pdiag + years, 0, 0)
  expect_exact_derivatives(
    function(...) fit_cav(formulas, sp.0 = 3, ...),
    c(-2, 0.1, 0.2, 0.3, -3, 0.01, -2, 0.1, 0.05)
  )
  expect_true(fit_cav(formulas)$converged)
})
