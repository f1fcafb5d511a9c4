constant <- best_cav(years ~ dage, prior = "none")
donor <- data.frame(dage = 30)
limits_of <- function(result) unname(as.matrix(result[c("estimate", "lower", "upper")]))
at_five <- function(fit, ...) predict(fit, donor, 5, from = 1, ...)
chances <- function(fit) at_five(fit)$estimate
slope <- function(fit) coef(fit)["1->2:dage"]

# The share in each state at five years, among so many paths.
simulated_chances <- function(count, ...) {
  function(fit) {
    paths <- simulate(fit, newdata = donor[rep(1, count), , drop = FALSE], times = 5, ...)
    tabulate(paths$state[!duplicated(paths$PTNUM, fromLast = TRUE)], 3) / count
  }
}

test_that("a ratio of intensities has msm's estimate and limits", {
  skip_if_not_installed("msm")
  theirs <- msm::msm(
    state ~ years,
    PTNUM,
    IDM_cav,
    rbind(c(0, 0.1, 0.05), c(0, 0, 0.1), 0),
    deathexact = 3,
    covariates = ~dage,
    control = list(reltol = 1e-14, maxit = 1000, fnscale = 1000)
  )
  ratio <- function(fit) {
    rates <- subset(predict(fit, donor, 1, type = "intensity"), to == 3)
    c(ratio = rates$estimate[rates$from == 2] / rates$estimate[rates$from == 1])
  }
  found <- derive(constant, ratio, "log")
  expected <- msm::qratio.msm(theirs, c(2, 3), c(1, 3), list(dage = 30))
  expect_named(found, c("term", "estimate", "lower", "upper"))
  expect_equal(found$term, "ratio")
  expect_equal(c(limits_of(found)), unname(expected[c(1, 3, 4)]), tolerance = 1e-3)
})

test_that("coefficients and a mean stay have their closed forms, with t for clusters", {
  found <- derive(constant, coef, level = 0.9)
  expect_equal(found$term, names(coef(constant)))
  expect_equal(limits_of(found)[, -1], unname(confint(constant, level = 0.9)))
  stay <- derive(constant, function(fit) passage(fit, donor, 2, probs = NULL)$estimate, "log")
  weights <- c(0, 0, 0, 0, -1, -30)
  error <- sqrt(c(weights %*% vcov(constant) %*% weights))
  expected <- exp(sum(weights * coef(constant)) + c(0, -1, 1) * qnorm(0.975) * error)
  expect_equal(c(limits_of(stay)), expected, tolerance = 1e-4)
  clustered <- best_cav(years ~ dage, transform(IDM_cav, site = PTNUM %% 25), cluster = "site")
  expect_equal(limits_of(derive(clustered, coef))[, -1], unname(confint(clustered)))
})

test_that("limits, bands and draws are predict()'s own, with a smooth", {
  fit <- best_cav(years ~ s(years, k = 5) + dage)
  ask <- function(fit, ...) predict(fit, donor, c(2, 5, 10), from = 1, to = list(ill = 2), ...)
  both <- function(...) {
    withr::with_seed(1, found <- derive(fit, function(fit) ask(fit)$estimate, "logit", ...))
    list(found, withr::with_seed(1, ask(fit, ...)))
  }
  for (pair in list(both(), both(simultaneous = TRUE), both(interval = "draws", n.sim = 20))) {
    expect_near(limits_of(pair[[1]]), limits_of(pair[[2]]), 5e-4)
  }
  draws <- both(draws = TRUE, n.sim = 5)
  expect_equal(draws[[1]]$draw, rep(1:5, each = 3))
  expect_near(draws[[1]]$estimate, with(draws[[2]], estimate[order(draw, time)]), 1e-3)
  expect_true(all(is.na(derive(fit, slope, n.sim = 0)[c("lower", "upper")])))
})

test_that("after sample_posterior() the limits are quantiles over its draws", {
  sampled <- suppressMessages(sample_posterior(constant, seed = 1))
  expect_equal(limits_of(derive(sampled, coef))[, -1], unname(confint(sampled)))
  found <- derive(sampled, chances, n.sim = 40)
  expect_near(limits_of(found), limits_of(at_five(sampled, n.sim = 40)), 1e-5)
  expect_equal(
    limits_of(derive(sampled, coef, interval = "delta")),
    limits_of(derive(constant, coef))
  )
  expect_output(print(derive(sampled, slope, n.sim = 40)), "exact posterior")
})

test_that("every route to the coefficients sees them move", {
  expected <- limits_of(derive(constant, slope))
  rate <- function(fit, dage) Q.pred(fit, data.frame(years = 1, dage), FALSE)$Q.hist[1, 2, 1]
  routes <- list(
    function(fit) log(summary(fit)$ratios$estimate[1]),
    function(fit) tidy(fit)$estimate[2],
    function(fit) fit$coefficients[2],
    function(fit) fit$msm.fit.object$fit$argument[2],
    function(fit) log(rate(fit, 31) / rate(fit, 30))
  )
  for (route in routes) {
    expect_equal(limits_of(derive(constant, route)), expected)
  }
  old_style <- function(fit) P.pred(fit, data.frame(years = c(0, 5), donor), FALSE)$P.pred[1, ]
  expect_near(limits_of(derive(constant, old_style, "logit")), limits_of(at_five(constant)), 2e-4)
})

test_that("hidden states are decoded at the moved coefficients", {
  skip_if_not_installed("msm")
  fit <- fit_hidden()
  rows <- data.frame(PTNUM = 1, years = 0:2, state = c(1, 1, 2))
  by_draws <- function(ask, ...) withr::with_seed(1, ask(fit, ..., interval = "draws", n.sim = 30))
  expected <- by_draws(predict, history = rows, times = 2)[1:2, ]
  found <- by_draws(derive, function(fit) unlist(decode(fit, rows)[3, c("p.1", "p.2")]))
  expect_gt(min(found$upper - found$lower), 0.01)
  expect_near(limits_of(found), limits_of(expected), 1e-6)
})

test_that("what does not follow the coefficients is refused", {
  fixed <- list(
    function(fit) c(logLik(fit)),
    AIC,
    function(fit) c(slope(fit), vcov(fit)[1, 1]),
    function(fit) confint(fit)[2, ],
    function(fit) tidy(fit)$p.value,
    function(fit) at_five(fit, draws = TRUE, n.sim = 2)$estimate,
    function(fit) slope(fit) - slope(update(fit, data = IDM_cav[1:2000, ])),
    function(fit) bootstrap(fit, slope, 2)$intervals$lower
  )
  for (statistic in fixed) {
    expect_error(derive(constant, statistic), "depends on more than the coefficients")
  }
  expect_error(derive(constant, function(fit) at_five(fit)$lower), "no `lower` or `upper`")
  expect_warning(derive(constant, function(fit) slope(constant)), "the fit that it is given")
})

test_that("each message and warning is shown once", {
  talks <- function(fit) {
    message("At ", slope(fit))
    if (slope(fit) != slope(constant)) {
      warning("Moved to ", slope(fit))
    }
    predict(fit, donor, 40, from = 1)$estimate
  }
  said <- evaluate_promise(derive(constant, talks))
  expect_length(said$messages, 1)
  expect_equal(substr(said$warnings, 1, 8), c("The time", "Moved to"))
})

test_that("simulated paths give the interval of the exact result", {
  skip_on_cran()
  withr::local_seed(1)
  expected <- limits_of(at_five(constant))
  widths <- expected[, 3] - expected[, 2]
  found <- expect_no_warning(derive(constant, simulated_chances(50000), "logit"))
  # The bound is the noise at which there would be a warning.
  expect_lt(max(abs(limits_of(found) - expected) / widths), 0.05)
  expect_output(print(found), "mean of 20 runs")
})

test_that("noise does not widen the interval, and a warning says when it is notable", {
  withr::local_seed(2)
  fit <- best_cav()
  # Many copies of one coefficient, each with noise of its own, of `size` standard errors.
  widening <- function(size, ...) {
    error <- sqrt(vcov(fit, "corrected")["1->2:dage", "1->2:dage"])
    noisy <- function(fit) {
      seed <- sample.int(1e6, 1) + round(1e9 * sum(coef(fit))) %% 1e9
      unname(slope(fit)) + withr::with_seed(seed, rnorm(200, 0, size * error))
    }
    width <- function(statistic) {
      found <- suppressWarnings(withr::with_seed(3, derive(fit, statistic, ...)))
      sqrt(mean((found$upper - found$lower)^2))
    }
    width(noisy) / width(slope)
  }
  # Left in, this noise would widen the intervals by 23% and by 15%.
  expect_near(widening(0.12), 1, 0.04)
  expect_near(widening(0.4, interval = "draws"), 1, 0.04)
  expect_warning(derive(constant, simulated_chances(100)), "at least [0-9]+ times as many paths")
})

test_that("each subject keeps their random numbers as the coefficients move", {
  ends <- function(fit, ...) {
    local_common_numbers(1)
    paths <- simulate(fit, seed = 1, ...)
    paths$state[!duplicated(paths$PTNUM, fromLast = TRUE)]
  }
  moved <- moved_fit(constant, coef(constant) + c(0.02, 0, 0, 0, 0, 0))
  many <- donor[rep(1, 1000), , drop = FALSE]
  expect_lt(mean(ends(constant, newdata = many) != ends(moved, newdata = many)), 0.03)
  expect_lt(mean(ends(constant) != ends(moved)), 0.03)
  expect_null(common_numbers$stream)
})

test_that("the session's generator is left as after one call of the statistic", {
  state_after <- function(code) withr::with_seed(1, list(suppressWarnings(code), .Random.seed))
  start <- state_after(NULL)[[2]]
  expect_identical(state_after(derive(constant, slope))[[2]], start)
  seeded <- state_after(derive(constant, simulated_chances(200, seed = 5)))
  expect_identical(seeded[[2]], start)
  expect_identical(
    suppressWarnings(derive(constant, simulated_chances(200, seed = 5))),
    seeded[[1]]
  )
  # Its own seed does not make all the runs alike.
  expect_false(all(abs(200 * seeded[[1]]$estimate - round(200 * seeded[[1]]$estimate)) < 1e-9))
  free <- state_after(derive(constant, simulated_chances(200)))
  expect_false(identical(free[[2]], start))
  expect_identical(state_after(derive(constant, simulated_chances(200))), free)
})

test_that("terms at a bound stay there, and those without a value have no limits", {
  edges <- function(fit) c(none = 0, all = 1, own = plogis(unname(slope(fit))))
  expect_equal(limits_of(derive(constant, edges, "logit"))[1:2, ], matrix(0:1, 2, 3))
  partial <- function(fit) {
    c(a = 1, b = if (slope(fit) > slope(constant)) NA else 1, c = Inf) * unname(slope(fit))
  }
  for (interval in c("delta", "draws")) {
    expect_warning(
      found <- derive(constant, partial, interval = interval),
      "no limits for \"b\"\\."
    )
    expect_equal(is.na(found$lower), c(FALSE, TRUE, FALSE))
    expect_equal(found$upper[3], Inf)
  }
  deathless <- transform(IDM_cav, lucky = PTNUM %in% PTNUM[years > 12 & state == 1])
  weak <- suppressWarnings(best_cav(years ~ lucky, deathless, prior = "none"))
  expect_gt(length(weak$weak), 0)
  said <- evaluate_promise(derive(weak, coef))
  expect_match(said$warnings, "do not identify", all = FALSE)
  expect_equal(said$result$term[is.na(said$result$lower)], weak$weak)
})

test_that("bad input is refused with its cause", {
  refuses <- function(statistic, pattern, ...) {
    expect_error(derive(constant, statistic, ...), pattern, class = "splinemsm_error_argument")
  }
  when_moved <- function(code) function(fit) if (slope(fit) == slope(constant)) c(a = 1) else code
  refuses(1, "must be a function")
  refuses(function(fit) "a", "gives a character")
  refuses(at_five, "Take its `\\$estimate`")
  refuses(function(fit) stop("oh"), "fails on the fit itself: oh")
  refuses(when_moved(stop("oh")), "near the estimate: oh")
  refuses(when_moved(1:2), "gave 2 values, and 1")
  refuses(when_moved("a"), "gave a character")
  refuses(when_moved(c(b = 1)), "named its values \"b\", and \"a\"")
  refuses(when_moved(c(a = -1)), "\"a\" is -1 at coefficients near", "log")
  refuses(when_moved(c(a = 2)), "is 2 at a draw", "logit", interval = "draws")
  refuses(coef, "on the fit itself, but with `scale = \"log\"`", "log")
  refuses(coef, "`scale` must be one of", "probit")
  refuses(coef, "one for each of the 6 terms", c("log", "identity"))
  refuses(coef, "Unknown argument: nsim", nsim = 3)
  refuses(coef, "Draws have no band", draws = TRUE, simultaneous = TRUE)
  expect_error(derive(constant), "needed: `statistic`")
  expect_null(common_numbers$stream)
})

test_that("each term may have its own scale, by name", {
  two <- function(fit) c(b = unname(slope(fit)), ratio = exp(unname(slope(fit))))
  found <- limits_of(derive(constant, two, c(ratio = "log", b = "identity")))
  expect_equal(exp(found[1, ]), found[2, ])
})

test_that("saved fits of every format can be derived from", {
  files <- list.files(test_path("fixtures"), "^fit-format", full.names = TRUE)
  for (saved in unlist(lapply(files, readRDS), recursive = FALSE)) {
    found <- without_advice(derive(saved$fit, coef, interval = "delta"))
    errors <- sqrt(diag(vcov(saved$fit, "corrected")))
    reach <- qt(0.975, cluster_df(check_fit(saved$fit)))
    expect_equal(found$upper - found$estimate, unname(reach * errors))
  }
})

test_that("a result prints, tidies and plots", {
  found <- derive(constant, function(fit) exp(coef(fit)[c(2, 4)]), "log", 0.9)
  expect_output(print(found[1, ]), "90% intervals, by the delta method")
  expect_equal(
    tidy(found),
    data.frame(
      term = found$term,
      estimate = found$estimate,
      conf.low = found$lower,
      conf.high = found$upper
    )
  )
  expect_true(drawn(plot(found, null = 1)$term[1] == "1->2:dage" && par("xlog")))
  expect_error(plot(derive(constant, slope, draws = TRUE)), "Draws have no plot")
})

test_that("the uncertainty of estimated first states is in a derived interval", {
  fit <- best_cav(years ~ years + dage)
  donor <- data.frame(dage = 40)
  ill <- function(fit, ...) {
    predict(fit, donor, 4.5, 4, initial = ~ years + dage, to = list(ill = 2), ...)
  }
  width <- function(found) found$upper - found$lower
  expected <- without_advice(ill(fit))
  for (interval in c("delta", "draws")) {
    withr::local_seed(1)
    found <- derive(fit, function(fit) ill(fit)$estimate, "logit", interval = interval, n.sim = 300)
    expect_near(width(found) / width(expected), 1, if (interval == "delta") 0.02 else 0.15)
  }
})

test_that("a statistic that is infinite at the estimate, but not nearby, has no limits", {
  fit <- best_cav(years ~ 1)
  edge <- coef(fit)[[1]] + 0.01
  endless <- function(fit) c(mean = if (coef(fit)[[1]] < edge) Inf else 1, level = coef(fit)[[1]])
  expect_warning(result <- derive(fit, endless), "no limits for \"mean\"")
  expect_equal(is.na(result$lower), c(TRUE, FALSE))
})
