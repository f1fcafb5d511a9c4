movers <- data.frame(id = 1:2, t = rep(0:1, each = 2), state = c(1, 1, 1, 2), n = c(950, 50))
fit_movers <- function(data = movers, ...) splinemsm(t ~ 1, data, "id", "state", FALSE, "1->2", ...)

# A row for each visit of each subject, numbered in the order of the table's ids.
written_out <- function(table) {
  histories <- split(table, table$id)
  copies <- rep(histories, vapply(histories, function(rows) rows$n[1], 1))
  rows <- do.call(rbind, unname(Map(transform, copies, id = seq_along(copies))))
  rows[names(rows) != "n"]
}

test_that("50 moves in 1,000 have the binomial's likelihood and limits", {
  fit <- expect_silent(fit_movers(counts = n, prior = "none"))
  expect_equal(c(fit$N, nobs(fit)), c(1000, 1000))
  value <- 50 * log(0.05) + 950 * log(0.95)
  expect_near(c(logLik(fit), BIC(fit)), c(value, log(1000) - 2 * value), 1e-6)
  expect_near(logLik(fit, movers), value, 1e-6)
  expect_near(vcov(fit), 0.05 / (1000 * 0.95 * log(0.95)^2), 1e-6)
  moved <- predict(fit_movers(counts = n), times = 1, from = 1)[2, ]
  # Clopper and Pearson's limits are 0.0373 and 0.0654.
  expect_near(moved[c("lower", "upper")], binom.test(50, 1000)$conf.int, 1e-3)
})

test_that("every function gives what it does for the data written out", {
  skip_on_cran()
  skip_if_not_installed("emmeans")
  shown <- function(rows) list(match(rows$id, unique(rows$id)), rows[c("time", "state", "x")])
  functions <- c(
    fit_functions,
    frame = function(fit) shown(model.frame(fit)),
    simulated = function(fit) shown(simulate(fit, seed = 1)),
    average = function(fit) predict(fit, times = 4, from = 1, average = TRUE),
    size = function(fit) c(fit$n, fit$N, fit$sp, AIC(fit), BIC(fit))
  )
  sets <- list(
    c("smooth", "smooth_time", "censored", "exact"),
    c("weighted", "clustered", "misclassified", "outcome"),
    c("stayers", "origin"),
    c("duration", "visits")
  )
  for (features in sets) {
    arguments <- feature_arguments(c(features, "counted"))
    full <- replace(arguments, c("data", "counts"), list(written_out(arguments$data), NULL))
    fits <- lapply(list(arguments, full), function(own) without_advice(do.call(splinemsm, own)))
    found <- lapply(fits, results_of, functions)
    expect_gt(sum(lengths(found[[1]]) > 0), 35)
    expect_equal(found[[1]], found[[2]], tolerance = 1e-10, label = toString(features))
  }
})

test_that("copies share the latent value of their group, in a fit and in a history", {
  skip_on_cran()
  table <- feature_arguments("counted")$data
  fit <- function(data, ...) {
    arguments <- with_term("1->2", quote(z), data = data, ...)(plain_arguments)
    without_advice(do.call(splinemsm, c(arguments, list(latent = latent_normal("z", by = "site")))))
  }
  counted <- fit(table, counts = "n")
  copied <- fit(written_out(table))
  expect_same_fit(counted, copied, 1e-10)
  expect_equal(latent_values(counted, table)$z, latent_values(copied)$z)
})

test_that("a table gives the same fit on workers", {
  skip_on_cran()
  cluster <- loopback_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  arguments <- feature_arguments("counted")
  table <- arguments$data
  fit <- function(...) do.call(splinemsm, with_arguments(...)(arguments))
  local <- fit()
  expect_same_fit(fit(workers = cluster), local)
  remote <- fit(data = hold_on(cluster, split(table, table$id > 40)), workers = cluster)
  expect_same_fit(remote, local)
  expect_equal(remote$N, local$N)
  expect_equal(prevalence(remote, 0, workers = cluster)$n, rep(local$N, 3))
})

test_that("results name the table's rows and ids, and refits do not copy the copies", {
  named <- transform(movers, id = c("stay", "move"))
  fit <- fit_movers(named, counts = "n")
  expect_equal(decode(fit)[1:3], named[1:3])
  expect_equal(c(table(names(residuals(fit)))), c(move = 50, stay = 950))
  fit <- splinemsm(t ~ 1, named, id, state, FALSE, "1->2", counts = n)
  expect_equal(update(fit, data = simulate(fit, seed = 1))$N, 1000)
  sizes <- bootstrap(fit, function(own) c(own$N, update(own)$N), n = 2)$replicates
  expect_equal(c(sizes), rep(1000, 4))
})

test_that("histories are copied by their counts, and profiles are not", {
  arguments <- feature_arguments("counted")
  fit <- do.call(splinemsm, arguments)
  entries <- subset(arguments$data, time == 0)
  average <- function(...) predict(fit, ..., times = 4, average = TRUE, n.sim = 0)$estimate
  expected <- average(from = 1)
  expect_near(expect_silent(average(history = entries)), expected, 1e-6)
  expect_near(average(entries[c("x", "n")], from = 1, weights = n), expected, 1e-6)
  expect_message(
    once <- average(entries[c("x", "n")], from = 1),
    "weights = \"n\"",
    class = "splinemsm_message_weights"
  )
  expect_near(average(history = entries[names(entries) != "n"]), once, 1e-6)
  expect_error(logLik(fit, matrix_visits), "no column `n`", class = "splinemsm_error_newdata")
})

test_that("counts of zero are dropped and reported, even for an impossible history", {
  rows <- data.frame(id = 3, t = 0:1, state = 2:1, n = 0)
  expect_message(
    fit <- splinemsm(t ~ 1, rbind(movers, rows), id, state, TRUE, "1->2", counts = n),
    "Dropped 2 of 6 rows: 2 with count zero",
    class = "splinemsm_message_dropped"
  )
  expect_equal(fit$N, 1000)
})

test_that("bad counts are refused by their cause", {
  refuses <- function(counts, text, kind = "data", ...) {
    expect_error(
      fit_movers(transform(movers, n = counts), counts = "n", ...),
      text,
      class = paste0("splinemsm_error_", kind)
    )
  }
  refuses(c(950, -50), "negative")
  refuses(c(950, 0.5), "not whole numbers")
  refuses(c(950, 50, 950, 51), "change within a subject")
  refuses(c(950, 50, 950, NA), "missing")
  refuses(c("950", "fifty"), "is text")
  refuses(c(950, Inf), "infinite")
  refuses(0, "4 with count zero")
  refuses(c(95e7, 5e7), "2,000,000,000 rows", "limit")
  refuses(movers$n, "as `n` has", "argument", weights = "n")
  refuses(movers$n, "as `id` has", "argument", cluster = "id")
  arguments <- feature_arguments("counted")
  expect_error(do.call(splinemsm, with_term("1->2", quote(n))(arguments)), "as `n` has")
  expect_error(do.call(splinemsm, c(arguments, outcome = scale(score) ~ 1)), "ignore the `counts`")
})

test_that("an impossible history is reported once, by its rows in the table", {
  rows <- data.frame(id = 3, t = 0:1, state = 2:1, n = 20)
  error <- expect_error(fit_movers(rbind(movers, rows), counts = "n"), "subject 3")
  expect_equal(error$rows, 6)
})

test_that("a table given as weights is pointed to `counts`, and whole survey weights are not", {
  expect_message(fit_movers(weights = "n"), "counts = \"n\"", class = "splinemsm_message_weights")
  set_up <- function(data) {
    do.call(splinemsm, with_arguments(data = data, weights = "w", fit = FALSE)(plain_arguments))
  }
  survey <- transform(matrix_visits, w = 1000 + 37 * id)
  expect_silent(set_up(survey))
  expect_silent(set_up(transform(survey, x = sign(x))))
  expect_silent(fit_cav(years ~ 1, transform(IDM_cav, w = 2000 + PTNUM %% 100), weights = "w"))
})

test_that("state_pairs() counts the subjects of a table", {
  table <- data.frame(
    id = 1:3,
    time = rep(0:1, each = 3),
    state = c(1, 1, 1, 1, 2, 3),
    n = c(950, 50, 0)
  )
  pairs <- state_pairs(table, counts = n)
  expect_equal(c(pairs$counts), c(950, 50))
  expect_equal(pairs$transitions, "1->2")
})
