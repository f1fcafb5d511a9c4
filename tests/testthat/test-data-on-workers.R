skip_on_cran()

cluster <- loopback_cluster(2)
withr::defer(parallel::stopCluster(cluster), teardown_env())

hold <- function(sites) hold_on(cluster, sites)

halves <- function(data, id = data$PTNUM) split(data, id > median(id))

held_count <- function() unlist(parallel::clusterEvalQ(cluster, length(splinemsm:::held_shards)))

# `fit(data, ...)` gives one fit from the rows, dealt out or held by the `sites`.
expect_same_everywhere <- function(fit, data, sites = halves(data), tolerance = 1e-6) {
  quietly <- function(...) suppressMessages(fit(..., no_cores = 1))
  local <- quietly(data)
  expect_same_fit(quietly(data, workers = cluster), local, tolerance)
  remote <- quietly(hold(sites), workers = cluster)
  expect_same_fit(remote, local, tolerance)
  expect_identical(names(coef(remote)), names(coef(local)))
  expect_near(vcov(remote, "sandwich"), vcov(local, "sandwich"), 100 * tolerance)
  expect_identical(c(remote$n, remote$N, held_count()), c(local$n, local$N, 0L, 0L))
  invisible(remote)
}

test_that("smooths with given knots, the prior and a fixed grid are those of the local fit", {
  fit <- function(data, grid = 0.5, ...) {
    f <- years ~ s(years, bs = "cr", k = 5) + dage + factor(pdiag)
    best_cav(f, data, knots = list(years = c(0, 1, 3, 7, 15)), grid = grid, ...)
  }
  remote <- expect_same_everywhere(fit, IDM_cav)
  # The last time stays on its worker, so "auto" has another mesh, and keeps only its own promises.
  both <- list(fit(IDM_cav, "auto"), fit(on_workers("visits"), "auto", workers = cluster))
  expect_near(both[[1]]$logLik, both[[2]]$logLik, 0.01)
  expect_near((coef(both[[1]]) - coef(both[[2]])) / standard_errors(both[[1]]), 0, 0.02)
  expect_null(remote$model$history)
  saved <- unserialize(serialize(remote, NULL))
  expect_output(print(summary(saved)), "614 subjects, 2,189 intervals")
  patient <- data.frame(dage = 30, pdiag = 1)
  expect_near(point(saved, patient, 5), point(fit(IDM_cav), patient, 5), 1e-6)
  expect_near(logLik(saved, IDM_cav), saved$logLik, 0.01)
  expect_length(drawn(plot(saved)), 3)
  expect_identical(drawn(plot(saved, "states"))$count[1:3], c(223L, 136L, 105L))
  for (use in list(decode, simulate, prevalence, fit_test, markov_test, residuals, predict)) {
    expect_error(use(saved), "stayed on the workers", class = "splinemsm_error_rows")
  }
})

test_that("sites may lack a level or a state, and cover other times", {
  data <- transform(IDM_cav, donor = c("young", "middle", "old")[findInterval(dage, c(0, 25, 45))])
  is_early <- ave(data$state, data$PTNUM, FUN = max) == 1 & data$donor != "middle"
  fit <- function(data, ...) {
    best_cav(years ~ log(years) + donor, data, cluster = "dage", grid = 0.5, ...)
  }
  expect_same_everywhere(fit, data, split(data, !is_early))
  smooth <- function(data, ...) best_cav(years ~ s(years) + donor, data, ...)
  remote <- smooth(hold(split(data, !is_early)), workers = cluster)
  profile <- data.frame(donor = "old")
  expect_near(point(remote, profile, 5), point(smooth(data), profile, 5), 0.003)
})

test_that("misclassification, durations and outcomes are spread too", {
  skip_if_not_installed("msm")
  hidden <- function(data, ...) fit_hidden(data = data, approxHess = TRUE, ...)
  expect_same_everywhere(hidden, subset(msm::cav, PTNUM < 100200), tolerance = 1e-5)
  weibull <- function(data, ...) best_cav(years ~ log(u), data, duration = "u", ...)
  expect_same_everywhere(weibull, subset(IDM_cav, PTNUM < 100200))
  lungs <- subset(lung_visits(), ptnum <= 60)
  expect_same_everywhere(
    function(data, ...) fit_lungs(data = data, ...),
    lungs,
    halves(lungs, lungs$ptnum),
    1e-4
  )
})

test_that("a delay is found from the sites' sums", {
  rate <- list("1->2" = function(t) 0.3 * (t > 4))
  data <- simulate_panel(rate, function(i) c(0, 8 + i / 100), 400, death = TRUE, seed = 1)
  fit <- function(data, ...) splinemsm(time ~ s(time), data, id, state, TRUE, "1->2", ...)
  remote <- fit(hold(halves(data, data$id)), workers = cluster)
  expect_near(diff(log(point(remote, times = 0:1, type = "intensity"))), 0, 0.01)
  expect_near(point(remote, times = c(3, 6, 8)), point(fit(data), times = c(3, 6, 8)), 0.01)
})

test_that("hidden states find their places though no site has them all", {
  rates <- list("1->2" = 0.1, "2->1" = 0.1, "2->3" = 0.1, "3->2" = 0.1)
  data <- simulate_panel(rates, 0:6, 120, initial = rep(1:3, 40), death = FALSE, seed = 1)
  is_mild <- ave(data$state, data$id, FUN = max) < 3
  data$y <- withr::with_seed(1, rnorm(nrow(data), c(10, 0, 20)[data$state]))
  data$state <- -99
  sites <- hold(split(data, is_mild))
  fit <- splinemsm(
    time ~ 1,
    sites,
    id,
    state,
    FALSE,
    names(rates),
    outcome = y ~ 1,
    workers = cluster
  )
  expect_near(outcome_means(fit)$estimate, c(10, 0, 20), 0.3)
})

test_that("the traffic does not grow with the subjects", {
  traffic <- function(copies) {
    rows <- do.call(rbind, lapply(seq_len(copies), \(i) transform(IDM_cav, PTNUM = 10 * PTNUM + i)))
    fit_cav(years ~ dage, hold(halves(rows)), workers = cluster)$traffic
  }
  expect_near(traffic(8) / traffic(1), 1, 0.1)
})

test_that("trouble on a worker is named, and leaves the cluster usable", {
  fit <- function(sites) fit_cav(years ~ dage, hold(sites), workers = cluster)
  sites <- halves(IDM_cav)
  wrong <- sites
  wrong[[2]]$state[7] <- 9
  error <- expect_error(fit(wrong), "On worker 2", class = "splinemsm_error_data")
  expect_identical(error[c("worker", "rows")], list(worker = 2L, rows = 7L))
  expect_error(fit(list(IDM_cav[1:100, ], IDM_cav[99:200, ])), "is on workers 1 and 2")
  expect_error(fit(list(sites[[1]], sites[[2]][-4])), "On worker 2.*dage")
  expect_error(fit(list(sites[[1]], transform(sites[[2]], dage = "a"))), "text on worker 2")
  expect_error(fit_cav(data = on_workers("absent"), workers = cluster), "no object `absent`")
  expect_error(fit_cav(data = on_workers("visits")), "needs the cluster")
  expect_error(fit_cav(workers = 2), "must be a cluster")
  expect_identical(held_count(), c(0L, 0L))
})

test_that("a lost worker gives the coefficients reached, and the others go on", {
  doomed <- loopback_cluster(2)
  withr::defer({
    close(doomed[[1]]$con)
    parallel::stopCluster(doomed[2])
  })
  parallel::clusterEvalQ(doomed[1], {
    calls <- 0
    tracer <- quote(if ((calls <<- calls + 1) > 3) quit("no"))
    trace("rust_sums", tracer, where = asNamespace("splinemsm"), print = FALSE)
  })
  error <- expect_error(fit_cav(workers = doomed), "Worker 1", class = "splinemsm_error_workers")
  resumed <- fit_cav(params.0 = error$coefficients, workers = doomed[2], grid = "visits")
  expect_near(resumed$logLik, -1446.586232, 1e-5)
})

test_that("an interrupt leaves the cluster usable", {
  skip_on_os("windows")
  parallel::clusterCall(
    cluster[1],
    eval,
    bquote({
      tracer <- quote(tools::pskill(.(Sys.getpid()), tools::SIGINT))
      trace("rust_sums", tracer, where = asNamespace("splinemsm"), print = FALSE)
    })
  )
  found <- tryCatch(fit_cav(workers = cluster), interrupt = function(i) "interrupted")
  parallel::clusterEvalQ(cluster[1], untrace("rust_sums", where = asNamespace("splinemsm")))
  expect_identical(found, "interrupted")
  expect_identical(held_count(), c(0L, 0L))
})

test_that("refits are the same on a cluster", {
  fit <- best_cav(years ~ dage)
  parallel::clusterSetRNGStream(cluster, 1)
  both <- lapply(list(NULL, cluster), function(workers) {
    withr::with_seed(
      1,
      list(bootstrap(fit, n = 5, workers = workers), cross_validate(fit, 3, workers))
    )
  })
  expect_identical(both[[1]], both[[2]])
})

test_that("no subject's own value is in any traffic, or in the fit", {
  withr::local_seed(1)
  people <- data.frame(bmi = rnorm(120, 26, 4), entry = runif(120, 50, 70), stay = rexp(120))
  rates <- list("1->2" = 0.2, "1->3" = 0.01, "2->3" = 0.3)
  data <- simulate_panel(rates, 0:6, covariates = people)
  data$time <- data$entry + data$time * runif(120, 0.9, 1.1)[data$id]
  data$score <- ifelse(data$state == 3, NA, rnorm(nrow(data), 3 * data$state))
  visits <- hold(split(data, data$id > 50))
  traffic <- new.env()
  keep <- bquote(assign(basename(tempfile()), list(items, list(...), returnValue()), .(traffic)))
  suppressMessages(trace(
    "on_workers_each",
    exit = keep,
    where = environment(splinemsm),
    print = FALSE
  ))
  withr::defer(suppressMessages(untrace("on_workers_each", where = environment(splinemsm))))
  formulas <- list(
    "1->2" = time ~ s(time) + s(bmi),
    "1->3" = time ~ poly(bmi, 2),
    "2->3" = time ~ s(stay) + log(bmi)
  )
  fit <- suppressMessages(splinemsm(
    formulas,
    visits,
    id,
    state,
    TRUE,
    duration = "stay",
    outcome = score ~ 1,
    workers = cluster
  ))
  checks <- list(fit_test(fit, bmi, cluster), prevalence(fit, by = bmi, workers = cluster))
  own <- c(
    unlist(people),
    log(people$bmi),
    data$time,
    diff(data$time),
    data$score,
    data$time - data$entry + data$stay
  )
  numbers <- function(x) {
    if (is.list(x)) {
      unlist(lapply(unclass(x), numbers))
    } else if (is.double(x)) {
      c(unclass(x))
    }
  }
  sent <- numbers(as.list(traffic))
  expect_gt(length(sent), 1e4)
  expect_length(
    intersect(
      signif(abs(c(sent, numbers(fit), numbers(checks))), 12),
      signif(abs(own[!is.na(own)]), 12)
    ),
    0
  )
  few <- hold(split(data, data$id > 5))
  expect_error(
    splinemsm(time ~ 1, few, id, state, TRUE, cav_moves, workers = cluster),
    "5 subjects"
  )
})

test_that("a factor keeps its contrasts, and a summary in an outcome is refused", {
  data <- transform(IDM_cav, group = C(cut(dage, 3, letters[1:3]), contr.sum))
  expect_same_everywhere(function(data, ...) best_cav(years ~ group, data, ...), data)
  expect_error(
    best_cav(years ~ 1, on_workers("visits"), outcome = scale(dage) ~ 1, workers = cluster),
    "summary of the data",
    class = "splinemsm_error_formula"
  )
})

test_that("a cluster may send a call to any of its processes", {
  expect_same_fit(best_cav(years ~ dage, workers = cluster[c(1, 2, 1)]), best_cav(years ~ dage))
  sites <- hold(halves(IDM_cav))
  expect_error(best_cav(data = sites, workers = cluster[c(1, 1)]), "Worker 2 did not answer")
  withr::local_seed(1)
  anywhere <- bquote({
    nodes <- sample(2, length(items), replace = TRUE)
    workers <- .(cluster)[nodes]
  })
  where <- environment(splinemsm)
  suppressMessages(trace("on_workers_each", anywhere, where = where, print = FALSE))
  withr::defer(suppressMessages(untrace("on_workers_each", where = where)))
  for (data in list(IDM_cav, sites)) {
    expect_same_fit(best_cav(years ~ dage, data, workers = cluster), best_cav(years ~ dage))
  }
  expect_identical(held_count(), c(0L, 0L))
})

test_that("two interrupts in a row leave no stale answer", {
  skip_on_os("windows")
  twice <- bquote(
    for (i in 1:2) {
      tools::pskill(.(Sys.getpid()), tools::SIGINT)
      Sys.sleep(0.4)
    }
  )
  found <- tryCatch(on_workers_each(cluster, list(twice, 0), eval), interrupt = function(i) {
    "interrupted"
  })
  expect_identical(found, "interrupted")
  expect_identical(parallel::clusterApply(cluster, 1:2, identity), list(1L, 2L))
})

test_that("a statistic finds the package on a worker", {
  statistic <- `environment<-`(function(fit) tidy(fit)$estimate, globalenv())
  expect_equal(bootstrap(best_cav(years ~ 1), statistic, 2, cluster)$failed, 0)
})

test_that("workers keep rows with no state that change a covariate, and take one `living.exact`", {
  data <- exposed_rows(400)
  # Only the second worker has such rows.
  data <- data[!is.na(data$state) | data$id > 200, ]
  fit <- function(data, ...) {
    splinemsm(t ~ x, data, id, state, FALSE, "1->2", cens.state = NULL, ...)
  }
  remote <- expect_same_everywhere(fit, data, halves(data, data$id))
  expect_equal(remote$n, 800 + sum(is.na(data$state)))
  watched <- function(data, ...) fit(data, living.exact = TRUE, ...)
  expect_same_everywhere(watched, data, halves(data, data$id))
})
