fit <- best_cav(linear_formula)
donors <- data.frame(dage = c(20, 50, 35), pdiag = c(1, 1, 0))
run <- function(...) {
  withr::with_seed(1, predict(fit, ..., from = 1, n.sim = 40, interval = "draws"))
}

test_that("ratios are of the same draws, and a ratio of intensities is a hazard ratio", {
  found <- withr::with_seed(
    1,
    predict(
      fit,
      donors[2, ],
      1:2,
      type = "intensity",
      from = 1,
      reference = donors[1, ],
      contrast = "ratio",
      n.sim = 20000
    )
  )
  expected <- exp(30 * cbind(coef(fit), confint(fit))[c("1->2:dage", "1->3:dage"), ])
  expect_near(as.matrix(found[1:2, 5:7]) / expected, 1, 0.02)
  each <- array(run(donors, 5, draws = TRUE)$estimate, c(3, 3, 40))
  weights <- c(1, 2, 5)
  ratio <- run(
    donors,
    5,
    average = TRUE,
    weights = weights,
    reference = donors[3, ],
    contrast = "ratio",
    draws = TRUE
  )
  expect_near(ratio$estimate, apply(each, 3, `%*%`, weights / 8) / each[, 3, ], 1e-5)
})

test_that("weights may be a column, and a weight column that is not used is named", {
  weighted <- best_cav(years ~ dage, transform(IDM_cav, w = (dage + 1) / 30), weights = "w")
  entries <- transform(IDM_cav[!duplicated(IDM_cav$PTNUM), ], w = (dage + 1) / 30)
  expected <- point(weighted, times = 5, average = TRUE)
  expect_near(
    predict(weighted, entries, 5, from = 1, average = TRUE, weights = w, n.sim = 0)$estimate,
    expected,
    1e-9
  )
  expect_near(point(weighted, entries, 5, average = TRUE, weights = "w"), expected, 1e-9)
  expect_message(
    point(weighted, entries, 5, average = TRUE),
    "weights = \"w\"",
    class = "splinemsm_message_weights"
  )
})

test_that("each profile may have its own start, and the result says which", {
  found <- run(donors, c(3, 6), start = c(4, 0, 2))
  expect_equal(
    unique(found[c("profile", "time", "start", "dage")]),
    data.frame(
      profile = c(1, 2, 2, 3, 3),
      time = c(6, 3, 6, 3, 6),
      start = c(4, 0, 0, 2, 2),
      dage = c(20, 50, 50, 35, 35)
    ),
    ignore_attr = TRUE
  )
  expect_equal(found[1:3, 5:7], run(donors[1, ], 6, start = 4)[5:7], ignore_attr = TRUE)
  mean <- run(donors, 6, start = c(4, 0, 2), average = TRUE)
  expect_near(mean$estimate, rowMeans(matrix(found$estimate[found$time == 6], 3)), 1e-6)
  gaps <- run(donors, 6, start = c(4, 0, 2), reference = donors[2, ])
  expect_equal(
    gaps[1:3, 5:7],
    run(donors[1, ], 6, start = 4, reference = donors[2, ])[5:7],
    ignore_attr = TRUE
  )

  # The matrices of two cycles multiply to that of both, in every draw.
  cycles <- withr::with_seed(
    1,
    predict(fit, donors[1, ], 1:2, start = 0:1, n.sim = 2, draws = TRUE, interval = "draws")
  )
  matrix_of <- function(from, to) {
    matrix(
      cycles$estimate[cycles$start == from & cycles$time == to & cycles$draw == 2],
      3,
      byrow = TRUE
    )
  }
  expect_near(matrix_of(0, 1) %*% matrix_of(1, 2), matrix_of(0, 2), 1e-5)
  expect_message(
    run(cbind(donors, years = 1:3), 5),
    "start = newdata\\$years",
    class = "splinemsm_message_time"
  )
})

test_that("other subjects are judged with the fit's own bases", {
  smooth <- best_cav(
    years ~ s(years) + s(dage, k = 4) + group,
    transform(IDM_cav, group = c("a", "b")[pdiag + 1])
  )
  halves <- split(transform(IDM_cav, group = c("a", "b")[pdiag + 1]), IDM_cav$pdiag)
  parts <- lapply(halves, logLik, object = smooth)
  expect_near(sum(unlist(parts)), smooth$logLik, 0.01)
  expect_equal(sum(vapply(parts, attr, 1, "nobs")), 2189)
  held <- fit_cav(paper_formula)
  expect_near(logLik(held, IDM_cav[2803:1, ]), held$logLik, 1e-8)
  expect_error(
    logLik(smooth, transform(halves[[1]], group = "c")),
    "not seen",
    class = "splinemsm_error_newdata"
  )
})

test_that("a history in a known state is a start from there", {
  visits <- IDM_cav[c(1:3, 8), ]
  found <- withr::with_seed(1, predict(fit, history = visits, times = 8, n.sim = 40))
  expect_equal(unique(found$PTNUM), unique(visits$PTNUM))
  expected <- withr::with_seed(
    1,
    predict(fit, visits[3, ], 8, visits$years[3], from = visits$state[3], n.sim = 40)
  )
  expect_equal(found[1:3, 2:8], expected[2:8], ignore_attr = TRUE)
})

test_that("a history with hidden states starts from what they may be", {
  skip_if_not_installed("msm")
  hidden <- fit_hidden(years ~ sex, prior = "weak")
  visits <- msm::cav[msm::cav$PTNUM %in% c(100002, 100046) & msm::cav$years < 4.5, ]
  decoded <- decode(hidden, visits)
  expect_equal(decode(hidden, msm::cav), decode(hidden))
  last <- !duplicated(visits$PTNUM, fromLast = TRUE)
  expected <- predict(
    hidden,
    visits[last, ],
    8,
    visits$years[last],
    initial = decoded[last, paste0("p.", 1:4)],
    n.sim = 0
  )
  expect_near(
    predict(hidden, history = visits, times = 8, n.sim = 0)$estimate,
    expected$estimate,
    1e-7
  )
  # The state itself is uncertain, so even at the last visit there is an interval.
  one <- visits[visits$PTNUM == 100002, ]
  now <- withr::with_seed(1, predict(hidden, history = one, times = max(one$years), n.sim = 200))
  expect_true(now$lower[2] < now$estimate[2] && now$estimate[2] < now$upper[2])
  expect_equal(
    predict(hidden, history = one[1, ], times = 3, n.sim = 0)$estimate,
    point(hidden, one[1, ], 3)
  )
})

test_that("a reference of any size meets profiles that differ in their start", {
  two <- donors[1:2, ]
  mean_of <- function(...) point(fit, ..., times = 6, start = c(0, 2, 4), average = TRUE)
  expect_near(
    mean_of(donors, reference = two),
    mean_of(donors) - (mean_of(two[1, ]) + mean_of(two[2, ])) / 2,
    1e-5
  )
})

test_that("an average over histories takes weights, and names those that it does not use", {
  data <- transform(IDM_cav, w = ifelse(dage > 35, 5, 1))
  weighted <- best_cav(years ~ dage, data, weights = "w")
  ask <- function(...) {
    predict(
      weighted,
      history = data[!duplicated(data$PTNUM), ],
      times = 5,
      average = TRUE,
      n.sim = 0,
      ...
    )
  }
  expect_near(ask(weights = w)$estimate, point(weighted, times = 5, average = TRUE), 1e-6)
  expect_message(ask(), "weights = \"w\"", class = "splinemsm_message_weights")
})

test_that("a held covariate, a discount in the wrong unit and a far horizon are dealt with", {
  changing <- best_cav(years ~ x, transform(IDM_cav, x = seq_along(years) %% 2))
  expect_message(point(changing, data.frame(x = 1), 5), "`x` changed", class = "splinemsm_message")
  expect_silent(point(changing, data.frame(x = 1), 5, type = "intensity"))
  in_days <- best_cav(years ~ 1, transform(IDM_cav, years = years * 365.25))
  stay <- function(...) point(in_days, times = 3652, type = "stay", ...)
  expect_warning(stay(discount = log(1.035)), "halves", class = "splinemsm_warning_discount")
  expect_silent(stay(discount = log(1.035) / 365.25))
  for (own in list(best_cav(), weibull_cav())) {
    ask <- function(times) {
      suppressWarnings(point(own, donors[1, ], times, type = "stay", to = list(alive = 1:2)))
    }
    expect_near(ask(c(1e25, Inf)), ask(Inf), 1e-3)
  }
})

test_that("first states may be given as a table", {
  shares <- proportions(table(c(1, 1, 1, 2)))
  ask <- function(initial) {
    predict(fit_cav(years ~ 1), data.frame(row = 1), 5, initial = initial, n.sim = 0)$estimate
  }
  expect_equal(ask(shares), ask(c(0.75, 0.25, 0)))
})

test_that("weights that are named by a column, as a table is, go to their own profiles", {
  fit <- fit_cav(years ~ pdiag)
  ask <- function(weights, profiles = data.frame(pdiag = 1:0)) {
    predict(fit, profiles, 5, from = 1, average = TRUE, weights = weights, n.sim = 0)$estimate
  }
  expect_equal(ask(table(c(0, 0, 0, 1))), ask(c(1, 3)))
  expect_equal(ask(c("1" = 1, "2" = 3)), ask(c(1, 3)))
  expect_error(ask(c("0" = 3, "1" = 1), data.frame(pdiag = 1:0, arm = 0:1)), "of pdiag or of arm")
})
