# Every kind of result, by every method, after every kind of fit.

few <- transform(subset(IDM_cav, PTNUM < 100200), w = 1 + pdiag, centre = factor(PTNUM %% 12))
few$score <- withr::with_seed(1, ifelse(few$state < 3, rnorm(nrow(few), 2 * few$state), NA))
hidden <- transform(few, state = ifelse(state == 2 & PTNUM %% 2 == 0, -99, state))
mixed <- list("1->2" = years ~ s(years, k = 4) + dage, "1->3" = years ~ 1, "2->3" = years ~ years)
features <- list(
  plain = list(),
  held = list(grid = "visits"),
  stepped = list(grid = 2, sp.method = "perf"),
  singular = list(formula = replace(mixed, 2, list(years ~ log(years)))),
  tensor = list(formula = replace(mixed, 1, list(years ~ te(years, dage, k = 3)))),
  shared = list(formula = on_each(years ~ dage, cav_moves), constraint = list(dage = c(1, -1, 1))),
  censored = list(data = hidden),
  misclassified = list(misclass = list("1->2" = ~1, "2->1" = ~1)),
  outcome = list(data = hidden, outcome = score ~ 1),
  duration = list(formula = replace(mixed, 3, list(years ~ log(u + 1))), duration = "u"),
  weighted = list(weights = "w"),
  clustered = list(cluster = "centre")
)
donors <- data.frame(dage = c(20, 45))
ask <- function(fit, times = c(2, 6), ...) predict(fit, donors, times, start = 1, ...)
results <- list(
  probability = ask,
  intensity = function(...) ask(..., type = "intensity"),
  stay = function(...) ask(..., type = "stay", discount = 0.03, initial = c(0.7, 0.3, 0)),
  lifetime = function(...) {
    ask(..., times = Inf, from = 1, type = "stay", to = list(alive = 1:2), extrapolate = "constant")
  },
  ever = function(...) ask(..., type = "ever"),
  entries = function(...) ask(..., type = "entries"),
  difference = function(...) ask(..., reference = data.frame(dage = 30)),
  ratio = function(...) {
    ask(..., from = 1, average = TRUE, reference = data.frame(dage = 25), contrast = "ratio")
  },
  history = function(...) {
    predict(..., history = subset(hidden, PTNUM < 100005 & years < 5), times = 7)
  }
)

expect_ordered <- function(found, label) {
  slack <- 1e-4 * pmax(abs(found$estimate), 1)
  is_right <- found$lower <= found$estimate + slack & found$estimate - slack <= found$upper
  expect(all(is_right & is.finite(found$upper - found$lower)), paste(label, "has a wrong interval"))
}

for (feature in names(features)) {
  test_that(paste("every result has an interval, a band and draws:", feature), {
    arguments <- list(formula = mixed, data = few, id = "PTNUM", state = "state", death = TRUE)
    arguments[names(features[[feature]])] <- features[[feature]]
    fit <- suppressMessages(do.call(splinemsm, arguments))
    fits <- c(list(fit), if (!is_robust(fit)) list(quick_sample(fit, 60)))
    quietly <- function(code) {
      suppressMessages(suppressWarnings(code, classes = "splinemsm_warning_posterior"))
    }
    for (own in fits) {
      for (name in names(results)) {
        found <- quietly(results[[name]](own))
        expect_ordered(found, name)
        expect_true(any(found$upper > found$lower))
      }
      expect_ordered(quietly(passage(own, donors, 1, extrapolate = "constant")), "passage")
      band <- quietly(ask(own, simultaneous = TRUE))
      points <- quietly(ask(own))
      expect_true(all(band$lower <= points$lower & points$upper <= band$upper))
      drawn <- quietly(ask(own, draws = TRUE, n.sim = 20))$estimate
      expect_near(colSums(matrix(drawn, 3)), 1, 1e-9)
      if (has_outcomes(fit$model)) {
        expect_ordered(outcome_means(own), "outcome means")
      }
      if (has_errors(fit$model)) expect_ordered(misclassification(own), "errors")
    }
  })
}

test_that("entries on a cycle of any length have no upper bound", {
  for (count in 5:2) {
    moves <- paste0(seq_len(count), "->", c(2:count, 1))
    rows <- simulate_panel(on_each(0.7, moves), 0:20 / 2, 50, death = FALSE, seed = 1)
    fit <- splinemsm(time ~ 1, rows, id, state, FALSE, moves)
    expect_true(all(heaviest_paths(fit$model$process, t(diag(count)[1, ])) == Inf))
  }
  entries <- function(...) predict(fit, times = c(4, 8, 10), type = "entries", from = 1, ...)
  drawn <- withr::with_seed(1, entries(interval = "draws", n.sim = 4000))
  expect_near(entries()$upper / drawn$upper, 1, 0.03)
})
