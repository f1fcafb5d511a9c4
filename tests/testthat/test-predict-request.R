skip_if_not_installed("msm")
moves <- c("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4")
constant <- fmsm(years ~ 1, msm::cav, PTNUM, state, TRUE, transitions = moves)
q <- as_generator(exp(coef(constant)), moves)

# Intensities that change, and a large cohort drawn from them with every move seen.
changing <- fmsm(
  years ~ years,
  msm::cav,
  PTNUM,
  state,
  TRUE,
  transitions = moves,
  grid = "auto",
  prior = "weak"
)
rates <- lapply(asplit(matrix(coef(changing), 2), 2), function(b) function(t) exp(b[1] + b[2] * t))
paths <- simulate_panel(setNames(rates, moves), c(2, 300), 20000, exact = TRUE, seed = 1)

test_that("constant intensities give msm's lifetime totals, chances and entries", {
  # From msm 1.7.
  expect_near(point(constant, times = Inf, type = "stay")[1:3], c(8.8164, 2.2299, 1.7478), 2e-3)
  expect_near(point(constant, times = 10, type = "ever")[1:3], c(1, 0.61398, 0.35671), 1e-4)
  expect_near(
    point(constant, times = 10, type = "entries")[1:3],
    c(0.26387, 0.81018, 0.40160),
    1e-4
  )
  # In closed form.
  lifetime <- predict(constant, times = c(Inf, 0), type = "stay", from = 1:3, n.sim = 0)
  expect_near(matrix(lifetime$estimate[1:12], 4)[1:3, ], t(solve(-q[1:3, 1:3])), 1e-6)
  expect_equal(lifetime$estimate[c(4, 13:24)], c(Inf, numeric(12)))
  discounted <- solve(diag(0.03, 4) - q)[1, ]
  expect_near(point(constant, times = Inf, type = "stay", discount = 0.03), discounted, 1e-6)
  expect_near(
    point(constant, times = Inf, type = "entries", discount = 0.03),
    discounted %*% (q - diag(diag(q))),
    1e-6
  )
})

test_that("changing intensities give what an independent simulation does", {
  run <- function(...) suppressWarnings(point(changing, start = 2, ...))
  later <- paths[duplicated(paths$id) & paths$time <= 12, ]
  expect_near(run(times = 12, type = "entries"), tabulate(later$state) / 20000, 0.015)
  ever <- tabulate(unique(later[c("id", "state")])$state) / 20000
  expect_near(run(times = 12, type = "ever")[-1], ever[-1], 0.01)
  ill <- list(ill = 2:3)
  expect_near(
    run(times = 12, type = "ever", to = ill),
    mean(1:20000 %in% later$id[later$state %in% 2:3]),
    0.01
  )
  onsets <- paths$state == 2 & previous(paths$state) == 1 & paths$time <= 12
  expect_near(run(times = 12, type = "entries", to = ill), sum(onsets) / 20000, 0.015)
  lives <- paths$time[paths$state == 4] - 2
  expect_near(run(times = Inf, type = "stay", to = list(alive = 1:3)), mean(lives), 0.12)
  found <- suppressWarnings(passage(
    changing,
    from = 1,
    to = 4,
    start = 2,
    probs = c(0.1, 0.5),
    n.sim = 0
  ))
  expect_near(found$estimate, c(mean(lives), quantile(lives, c(0.1, 0.5))), 0.15)
})

test_that("totals and mixed starts are sums, draw by draw", {
  run <- function(...) {
    withr::with_seed(
      1,
      predict(constant, times = 5, type = "stay", n.sim = 50, interval = "draws", ...)
    )
  }
  each <- array(run(draws = TRUE)$estimate, c(4, 4, 50))
  totals <- list(alive = 1:3, qaly = c("2" = 0.7, "1" = 1))
  expected <- rbind(c(1, 1, 1, 0), c(1, 0.7, 0, 0)) %*% (0.8 * each[, 1, ] + 0.2 * each[, 2, ])
  mixed <- run(to = totals, initial = c(0.8, 0.2, 0, 0), draws = TRUE)
  expect_near(mixed$estimate, expected, 1e-10)
  expect_equal(
    list(levels(mixed$to), as.character(mixed$from[1]), mixed$draw),
    list(names(totals), "mixed", rep(1:50, each = 2))
  )
  expect_near(
    run(to = totals, initial = c("2" = 0.2, "1" = 0.8))$upper,
    apply(expected, 1, quantile, 0.975),
    1e-10
  )
  by_profile <- run(initial = data.frame(p.1 = 1:0, p.2 = 0:1))
  expect_equal(by_profile[5:7], run(from = 1:2)[5:7], ignore_attr = TRUE)
  ever <- function(...) {
    withr::with_seed(1, predict(constant, times = 1:2, type = "ever", from = 1:2, n.sim = 20, ...))
  }
  expect_equal(subset(ever(), to == 3)[5:7], ever(to = list(severe = 3))[5:7], ignore_attr = TRUE)
})

test_that("an infinite total is an error that says why", {
  class <- "splinemsm_error_argument"
  lifetime <- function(fit, ...) suppressWarnings(point(fit, times = Inf, type = "stay", ...))
  expect_error(lifetime(constant, to = list(all = 1:4)), "absorbing state", class = class)
  cycle <- simulate_panel(list("1->2" = 1, "2->1" = 1), 0:5, 50, seed = 1)
  expect_error(
    lifetime(fmsm(time ~ 1, cycle, id, state, FALSE, transitions = c("1->2", "2->1"))),
    "no absorbing",
    class = class
  )
  fading <- fit_survival(t ~ t, early_peak())
  expect_error(lifetime(fading), "extrapolate", class = class)
  expect_near(
    suppressWarnings(point(fading, times = Inf))[1],
    suppressWarnings(point(fading, times = 1e5))[1],
    1e-6
  )
})

test_that("passage() gives closed forms, with intervals from the same draws", {
  stays <- withr::with_seed(1, passage(constant, probs = c(0.5, 0.9), interval = "draws"))
  expect_equal(stays$quantity[1:3], c("mean", "50%", "90%"))
  expect_near(stays$estimate, outer(c(1, log(2), log(10)), -1 / diag(q)[1:3]), 1e-5)
  rates <- withr::with_seed(
    1,
    predict(constant, times = 0, type = "intensity", from = 1, draws = TRUE, interval = "draws")
  )
  expect_near(
    stays[2, c("lower", "upper")],
    quantile(log(2) / rowsum(rates$estimate, rates$draw), c(0.025, 0.975)),
    1e-4
  )
  expect_near(passage(constant, from = 1, to = 4, probs = NULL, n.sim = 0)$estimate, 12.7941, 2e-3)
  # Death may come first.
  unsure <- passage(constant, from = 1, to = 3, probs = c(0.35671, 0.9), n.sim = 20)
  expect_equal(unsure$estimate[-2], c(Inf, Inf))
  expect_near(unsure$estimate[2], 10, 0.01)
  expect_equal(dim(passage(constant, from = 1:2, n.sim = 5, draws = TRUE)), c(20, 8))
  weibull <- fit_survival(t ~ log(t), survival_rows(qweibull(ppoints(300), 0.7), TRUE))
  shape <- coef(weibull)[[2]] + 1
  scale <- (shape / exp(coef(weibull)[[1]]))^(1 / shape)
  expect_near(
    passage(weibull, n.sim = 0)$estimate,
    scale * c(gamma(1 + 1 / shape), log(2)^(1 / shape)),
    1e-4
  )
})

test_that("constant extrapolation holds the last intensity", {
  end <- max(msm::cav$years)
  last <- predict(changing, times = end, type = "intensity", n.sim = 0)$estimate
  held <- function(...) {
    expect_silent(predict(changing, ..., n.sim = 0, extrapolate = "constant"))$estimate
  }
  expect_equal(held(times = 100, type = "intensity"), last)
  expected <- solve(-as_generator(last, moves)[1:3, 1:3])[1, ]
  expect_near(held(times = Inf, start = end, type = "stay", from = 1)[1:3], expected, 1e-6)
  expect_warning(point(changing, times = Inf), class = "splinemsm_warning_extrapolation")
})

test_that("excluded terms count for nothing, and need no columns", {
  data <- transform(IDM_cav, centre = factor(PTNUM %% 3 + 3 * pdiag))
  fit <- best_cav(years ~ dage + s(centre, bs = "re", sp = 1), data)
  typical <- point(fit, data.frame(dage = 30), 1, type = "intensity", exclude = "s(centre)")
  expect_near(log(typical[1]), sum(coef(fit)[1:2] * c(1, 30)), 1e-12)
  expect_error(
    point(fit, data[1, ], 1, exclude = "centre"),
    "s\\(centre\\)",
    class = "splinemsm_error_argument"
  )
})

test_that("arguments that do not go together are refused", {
  refuses <- function(text, ...) {
    expect_error(predict(constant, ..., n.sim = 1), text, class = "splinemsm_error")
  }
  refuses("named list", to = 1:2)
  refuses("states of the model", to = list(a = 7))
  refuses("without values", type = "ever", to = list(a = c("1" = 2)))
  refuses("no totals", type = "intensity", to = list(a = 1))
  refuses("finite", type = "intensity", times = Inf)
  refuses("sum to 1", initial = c(0.5, 0.1, 0, 0))
  refuses("not both", initial = c(1, 0, 0, 0), from = 1)
  refuses("takes the place", history = msm::cav[1:2, ], from = 1)
  refuses("`reference`", contrast = "ratio")
  refuses("average = TRUE", weights = 1)
  expect_error(passage(constant, from = 1, to = 1), "not in `to`", class = "splinemsm_error")
})
