trend <- list("1->2" = function(t) exp(0.45 * t - 4), "1->3" = 0.03, "2->3" = function(t) {
  exp(0.2 * t - 3)
})

largest_gap <- function(f, data, ...) {
  found <- prevalence(fmsm(on_each(f, names(trend)), data, "id", "state", TRUE, ...), 1:9)
  max(abs(found$observed - found$expected))
}

test_that("a missed trend shows, and the right model fits, with late entry and drop-out", {
  withr::local_seed(1)
  visits <- function(i) {
    sample(c(0, runif(1, 0, 3)), 1) + cumsum(c(0, runif(sample(2:8, 1), 0.8, 1.8)))
  }
  data <- simulate_panel(trend, visits, 4000)
  expect_gt(largest_gap(time ~ 1, data), 0.12)
  expect_lt(largest_gap(time ~ time, data, grid = "auto"), 0.025)
})

test_that("with complete follow-up, observed are the counts and expected is P(0, t)", {
  data <- simulate_panel(trend, 0:10, 500, seed = 1)
  fit <- fmsm(on_each(time ~ time, names(trend)), data, id, state, TRUE)
  found <- prevalence(fit, c(6, 10))
  living <- c(table(data$state[data$time == 6]))
  expect_near(found$observed[1:3], c(living, 500 - sum(living)) / 500, 1e-12)
  expect_near(found$n, 500, 1e-9)
  expect_near(
    found$expected[1:3],
    P.pred(fit, data.frame(time = 0:6), get.CI = FALSE)$P.pred[1, ],
    0.005
  )
  expect_near(
    c(found$lower[1], found$upper[1]),
    prop.test(living[1], 500, correct = FALSE)$conf.int,
    1e-9
  )
})

test_that("exactly observed subjects are counted where they are", {
  data <- simulate_panel(trend, c(0, 10), 300, exact = TRUE, seed = 1)
  fit <- fmsm(on_each(time ~ time, names(trend)), data, id, state, TRUE, living.exact = exact)
  before <- data[data$time <= 6.5, ]
  expected <- tabulate(before$state[!duplicated(before$id, fromLast = TRUE)]) / 300
  expect_near(prevalence(fit, 6.5)$observed, expected, 1e-9)
})

test_that("groups are checked apart, with survival beside Kaplan and Meier's", {
  skip_if_not_installed("survival")
  fit <- fit_cav(years ~ years + pdiag, grid = "auto")
  found <- prevalence(fit, c(2, 8), by = pdiag)
  last <- IDM_cav[!duplicated(IDM_cav$PTNUM, fromLast = TRUE), ]
  peer <- summary(survival::survfit(survival::Surv(years, state == 3) ~ pdiag, last), c(2, 8))
  survival <- attr(found, "survival")
  expect_near(unlist(survival[c("kaplan.meier", "lower")]), c(peer$surv, peer$lower), 1e-8)
  alive <- point(fit, data.frame(pdiag = 0:1), c(2, 8), to = list(alive = 1:2))
  expect_near(survival$expected, alive, 1e-3)
  expect_near(subset(found, state == 3)$expected, 1 - alive, 1e-3)
  expect_output(print(found), "Kaplan-Meier")
  expect_output(print(found[1:2, 1:3]), "state")
  expect_identical(drawn(plot(found)), found)
})

test_that("default times follow the moves, and start where enough are followed", {
  found <- prevalence(fit_survival(t ~ t, early_peak()))
  expect_gt(sum(unique(found$time) < 60), 8)
  expect_gt(max(abs(found$observed - found$expected)), 0.2)
  expect_gte(min(prevalence(fit_ageing(t ~ 1))$n), 10)
})

test_that("shares that were imputed and not seen are marked", {
  data <- simulate_panel(trend, 0:8, 500, seed = 1)
  data$state[data$time > 5 & data$state < 3] <- -99
  fit <- fmsm(on_each(time ~ time, names(trend)), data, id, state, TRUE)
  found <- prevalence(fit, c(5, 8))
  # Whoever was ill at five and is alive at eight is known to be ill then.
  alive <- data$id[data$time == 8 & data$state == -99]
  known <- sum(data$state == 2 & data$time == 5 & data$id %in% alive) / 500
  expect_near(found$imputed, c(0, 0, 0, 1, 1 - known / found$observed[5], 0), 1e-9)
  lines <- utils::capture.output(found)
  expect_equal(lengths(regmatches(lines[4:5], gregexpr("*", lines[4:5], fixed = TRUE))), c(0, 2))
  expect_match(lines, "Mostly imputed", all = FALSE)
  expect_no_match(utils::capture.output(prevalence(fit, 5)), "imputed")
  picture <- function(x) {
    file <- withr::local_tempfile(fileext = ".png")
    withr::with_png(file, plot(x, legend = FALSE))
    unname(tools::md5sum(file))
  }
  expect_false(picture(found) == picture(replace(found, "imputed", 0)))
})

test_that("the default times fall on any visits that everyone shares", {
  rates <- list("1->2" = 0.1, "2->1" = 0.1)
  rows <- simulate_panel(rates, c(0, 6, 12, 24), 200, death = FALSE, seed = 1)
  times <- unique(prevalence(splinemsm(time ~ 1, rows, id, state, FALSE, names(rates)))$time)
  expect_equal(intersect(times, rows$time), c(0, 6, 12, 24))
})
