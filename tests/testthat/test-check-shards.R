skip_on_cran()

cluster <- loopback_cluster(2)
withr::defer(parallel::stopCluster(cluster), teardown_env())

sites <- split(IDM_cav, IDM_cav$PTNUM %% 2)
on_sites <- function(f, sites, ...) best_cav(f, hold_on(cluster, sites), workers = cluster, ...)

test_that("with every feature, the checks on workers are those of the pooled rows", {
  for (feature in names(model_features)) {
    arguments <- feature_arguments(feature)
    rows <- without_advice(do.call(splinemsm, c(arguments, fit = FALSE)))$model$history
    arguments$data <- hold_on(cluster, split(arguments$data, arguments$data$id > 45))
    remote <- without_advice(do.call(splinemsm, c(arguments, list(workers = cluster))))
    local <- remote
    local$model$history <- rows
    local$data <- feature_arguments(feature)$data
    results <- function(fit, workers) {
      # Periods are cut at summaries of the moves, so only the groups are the same cells.
      cells <- subset(fit_test(fit, "g", workers)$table, grouping == "g")
      shares <- prevalence(fit, c(1, 2.5), by = "g", workers = workers)
      c(
        unlist(cells[c("observed", "expected")]),
        # The variance of all cells is repaired as one, so the periods have a slight say in it.
        cells$z / 10,
        unlist(shares[c("n", "observed", "expected", "upper")]),
        if (feature != "duration") markov_test(fit, workers)$statistic[3]
      )
    }
    gaps <- without_advice(results(remote, cluster) - results(local, NULL))
    expect_lt(max(abs(gaps), na.rm = TRUE), 1e-3, label = feature)
  }
})

test_that("survival on workers is Kaplan and Meier's, with the sites as strata", {
  skip_if_not_installed("survival")
  found <- attr(prevalence(on_sites(years ~ 1, sites), c(3, 8), workers = cluster), "survival")
  curves <- lapply(sites, function(rows) {
    last <- rows[!duplicated(rows$PTNUM, fromLast = TRUE), ]
    curve <- summary(survival::survfit(survival::Surv(years, state == 3) ~ 1, last), c(3, 8))
    cbind(curve$surv, curve$std.err^2 * nrow(last) / 614) * nrow(last) / 614
  })
  both <- add_up(curves)
  expect_near(found$kaplan.meier, both[, 1], 1e-10)
  expect_near(found$lower, both[, 1] * exp(-qnorm(0.975) * sqrt(both[, 2]) / both[, 1]), 1e-10)
})

test_that("a site counts only where it follows enough subjects", {
  short <- list(sites[[1]], subset(sites[[2]], years < 4))
  fit <- suppressMessages(on_sites(years ~ 1, short))
  alone <- prevalence(best_cav(years ~ 1, sites[[1]]), 8)
  expect_equal(prevalence(fit, 8, workers = cluster)$n, alone$n)
  expect_equal(
    attr(prevalence(fit, 8, workers = cluster), "survival")[2],
    attr(alone, "survival")[2]
  )
})

test_that("a check refuses other rows than the fit's, and groups that are too small", {
  marked <- lapply(sites, transform, rare = PTNUM < 100010, gap = replace(pdiag, dage > 40, NA))
  fit <- on_sites(years ~ dage, marked)
  refuses <- function(code, text) expect_error(code, text, class = "splinemsm_error")
  expect_equal(levels(prevalence(fit, 2, by = gap, workers = cluster)$group), c(0:1, "missing"))
  refuses(fit_test(fit, rare, cluster), "fewer than 10")
  refuses(fit_test(fit, IDM_cav$dage, cluster), "must name one column")
  refuses(markov_test(fit), "Give their cluster")
  refuses(markov_test(fit, cluster[1]), "are usable, against 2803")
  hold_on(cluster, lapply(sites, transform, dage = dage + 1))
  refuses(markov_test(fit, cluster), "values differ")
  expect_message(markov_test(best_cav(years ~ 1), cluster), "had no effect")
  expect_identical(
    unlist(parallel::clusterEvalQ(cluster, length(splinemsm:::held_shards))),
    c(0L, 0L)
  )
})

test_that("a fit that was saved with a made-up history loses it, and can be checked", {
  saved <- readRDS(test_path("fixtures", "fit-on-workers-format-3.rds"))
  expect_null(check_fit(saved$fit)$model$history)
  expect_near(point(saved$fit, data.frame(dage = 30), 5), saved$prediction, 1e-8)
  hold_on(cluster, sites)
  local <- markov_test(best_cav(years ~ years + dage))
  expect_near(markov_test(saved$fit, cluster)$statistic[3], local$statistic[3], 0.01)
})

test_that("clustered fits with a duration can be compared without their rows", {
  fit <- function(f) suppressMessages(on_sites(f, sites, duration = "u", cluster = "dage"))
  expect_true(is.finite(anova(fit(years ~ log(u)), fit(years ~ log(u) + pdiag))$Chisq[2]))
})

test_that("the joint test of a smooth needs no rows", {
  f <- years ~ s(years) + dage
  tests <- lapply(list(on_sites(f, sites), best_cav(f)), anova, type = "joint")
  expect_near(tests[[1]]$Chisq / tests[[2]]$Chisq, 1, 0.15)
})

test_that("the error that a refined grid is allowed does not pass for other rows", {
  fit <- best_cav(years ~ years)
  shards <- single_shard(history = fit$model$history)
  check_after <- function(errors) {
    step <- replace(0 * fit$working$gradient, 1, errors)
    fit$working$gradient <- fit$working$gradient + solve(t(fit$working$root), step)
    check_same_rows(fit, shards, fit$model$totals)
  }
  expect_null(check_after(0.01))
  expect_error(check_after(0.05), class = "splinemsm_error_data")
})
