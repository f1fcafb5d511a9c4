onset_rates <- list("1->2" = function(t, x) 0.15 * exp(0.8 * x), "1->3" = 0.05, "2->3" = 0.3)

onset_cohort <- function(n, seed, visits = 0:6, ...) {
  withr::local_seed(seed)
  simulate_panel(onset_rates, visits, covariates = data.frame(x = rnorm(n), z = rnorm(n)), ...)
}

onset_fit <- function(formula, data = onset_cohort(300, 1), ...) {
  splinemsm(formula, data, "id", "state", TRUE, names(onset_rates), no_cores = 1, ...)
}

estimates_of <- function(result) setNames(result$estimate, result$measure)

subjects_of <- function(result) attr(result, "subjects")

fit <- onset_fit(time ~ x)
second <- onset_cohort(300, 2)
external <- validate_predictions(fit, second, 3.5, 2, "ever")

# Each subject's first move, or the end of their follow-up, as riskRegression wants it.
first_moves <- function(paths) {
  later <- paths[paths$time > 0, ]
  cbind(later, event = later$state - 1)[!duplicated(later$id), ]
}

scores_of <- function(risks, paths, ...) {
  formula <- stats::as.formula("Hist(time, event) ~ 1", asNamespace("riskRegression"))
  withr::local_package("survival")
  riskRegression::Score(risks, formula, first_moves(paths), times = 4, cause = 1, ...)
}

test_that("with exact times the scores, errors and differences are riskRegression's", {
  skip_if_not_installed("riskRegression")
  paths <- onset_cohort(400, 3, c(0, 6), exact = TRUE)
  results <- lapply(c(time ~ x, time ~ I(x + z)), function(formula) {
    own <- onset_fit(formula, onset_cohort(200, 1, c(0, 6), exact = TRUE), living.exact = "exact")
    validate_predictions(own, paths, 4, 2, "ever")
  })
  subjects <- subjects_of(results[[1]])
  expect_equal(subjects$outcome, with(first_moves(paths), as.numeric(event == 1 & time <= 4)))
  theirs <- scores_of(lapply(results, function(own) subjects_of(own)$risk), paths)
  ours <- estimates_of(results[[1]])
  expect_near(ours[c("null_brier", "brier")], theirs$Brier$score$Brier[1:2], 1e-8)
  expect_near(ours[["auc"]], theirs$AUC$score$AUC[1], 1e-8)
  logits <- qlogis(subjects$risk)
  expect_near(ours[["slope"]], coef(glm(subjects$outcome ~ logits, binomial))[[2]], 1e-6)
  expect_near(ours[["intercept"]], coef(glm(subjects$outcome ~ offset(logits), binomial)), 1e-6)
  auc <- unlist(results[[1]][9, c("estimate", "lower", "upper")])
  error <- diff(qlogis(auc[-1])) / (2 * qnorm(0.975)) * auc[1] * (1 - auc[1])
  expect_near(error, theirs$AUC$score$se[1], 1e-4)
  gaps <- anova(results[[1]], results[[2]])[c("difference", "lower", "upper")]
  expect_near(unlist(gaps[1, ]), unlist(theirs$Brier$contrasts[3, c(4, 6, 7)]), 1e-4)
  expect_near(unlist(gaps[3, ]), unlist(theirs$AUC$contrasts[1, c(4, 6, 7)]), 1e-3)
  expect_equal(attr(results[[1]], "samples")$information, 1)
})

test_that("with censoring they are close to those by inverse weighting", {
  skip_if_not_installed("riskRegression")
  paths <- onset_cohort(1500, 4, function(i) c(0, runif(1, 1, 10)), exact = TRUE)
  own <- onset_fit(time ~ x, paths[paths$id <= 200, ], living.exact = "exact")
  result <- suppressMessages(validate_predictions(own, paths, 4, 2, "ever"))
  theirs <- scores_of(list(subjects_of(result)$risk), paths, se.fit = FALSE)
  wanted <- c(theirs$Brier$score$Brier, theirs$AUC$score$AUC)
  expect_near(estimates_of(result)[c("null_brier", "brier", "auc")], wanted, 0.01)
})

test_that("visits give the scores of the true paths, where dating onsets at visits does not", {
  paths <- onset_cohort(2000, 5, 0:4 * 1.5, exact = TRUE)
  visits <- paths[paths$time %% 1.5 == 0 | paths$state == 3, ]
  result <- validate_predictions(fit, visits, 4, 2, "ever", living.exact = NULL)
  is_ill <- function(rows) seq_len(2000) %in% rows$id[rows$state == 2 & rows$time <= 4]
  risk <- subjects_of(result)$risk
  truth <- is_ill(paths)
  auc <- wilcox.test(risk[truth], risk[!truth])$statistic / sum(truth) / sum(!truth)
  wanted <- c(mean(truth), mean((truth - risk)^2), auc)
  rows <- result[match(c("observed", "brier", "auc"), result$measure), ]
  expect_true(all(rows$lower < wanted & wanted < rows$upper))
  expect_near(rows$estimate, wanted, 0.03)
  expect_lt(mean(is_ill(visits)), mean(truth) - 0.1)
  # The interval is wider than it would be if every outcome were seen.
  expect_gt(rows$upper[1] - rows$lower[1], 1.1 * 2 * 1.96 * sd(truth) / sqrt(2000))
})

test_that("each measure's influence and slopes are its derivatives", {
  withr::local_seed(1)
  risk <- round(runif(60, 0.05, 0.9), 2)
  outcome <- pmin(pmax(rnorm(60, risk, 0.4), 0.01), 0.99)
  weight <- proportions(runif(60))
  for (make in list(score_measures, function(...) calibration_curve(...)$measure)) {
    found <- make(risk, outcome, weight)
    step <- 1e-5 * (seq_along(risk) == 7)
    slope <- function(...) unname(make(risk, ...)$estimate - found$estimate) / 1e-5
    expect_near(slope(outcome + step, weight), found$by_outcome[7, ], 1e-4)
    expect_near(slope(outcome, proportions(weight * (1 + step))), found$influence[7, ], 1e-4)
  }
})

test_that("risks are predict()'s, from the history up to a landmark and nothing later", {
  hidden <- onset_fit(time ~ x, misclass = list("1->2" = 0.1, "2->1" = 0.1))
  result <- validate_predictions(hidden, second, 5, 3, landmark = 2.5)
  followed <- unique(second$id[second$time > 2.5])
  past <- second[second$time <= 2.5 & second$id %in% followed, ]
  past <- rbind(past, transform(past[past$time == 0, ], time = 2.5, state = -99))
  wanted <- predict(hidden, history = past, times = 5, to = list(dead = 3), n.sim = 0)
  expect_equal(subjects_of(result)$id, followed)
  expect_near(subjects_of(result)$risk, wanted$estimate, 1e-5)
})

test_that("those already ill at a landmark are not scored for falling ill", {
  result <- validate_predictions(fit, second, 5, 2, "ever", landmark = 2)
  expect_equal(subjects_of(result)$id, with(second, id[time == 2 & state == 1]))
  # They can still leave the state.
  result <- validate_predictions(fit, second, 5, 2, landmark = 2)
  expect_equal(subjects_of(result)$id, with(second, id[time == 2]))
})

test_that("cross-validation predicts each cluster from a fit without it", {
  data <- transform(onset_cohort(200, 1), site = id %% 40)
  own <- onset_fit(time ~ x, data, cluster = "site", prior = "none")
  result <- validate_predictions(own, horizon = 3, to = 3, folds = 3)
  folds <- cross_validate(own, 3)$subjects$fold
  rest <- onset_fit(time ~ x, data[folds[data$id] != 2, ], prior = "none")
  first <- data[data$time == 0 & folds[data$id] == 2, "x", drop = FALSE]
  wanted <- predict(rest, first, 3, from = 1, to = list(dead = 3), n.sim = 0)
  expect_near(subjects_of(result)$risk[folds == 2], wanted$estimate, 1e-4)
})

test_that("a cohort from other centres is predicted without the effects of centres", {
  centred <- function(data, first) transform(data, centre = factor(first + id %% 6))
  own <- onset_fit(time ~ x + s(centre, bs = "re"), centred(onset_cohort(300, 1), 1))
  result <- validate_predictions(own, centred(second, 11), 4, 2, exclude = "s(centre)")
  first <- second[second$time == 0, "x", drop = FALSE]
  wanted <- predict(own, first, 4, from = 1, to = list(ill = 2), exclude = "s(centre)", n.sim = 0)
  expect_near(subjects_of(result)$risk, wanted$estimate, 1e-5)
  expect_error(validate_predictions(own, NULL, 4, 2, exclude = "s(centre)"), "needs `newdata`")
  expect_error(validate_predictions(own, centred(second, 11), 4, 2), "exclude = \"s\\(centre\\)\"")
})

test_that("counts are copies, and copies in a cluster or weights add no precision", {
  limits <- function(result) as.matrix(result[c("estimate", "lower", "upper")])
  ask <- function(data, ...) {
    own <- onset_fit(time ~ x, transform(onset_cohort(300, 1), n = 1), ...)
    limits(validate_predictions(own, data, 4, 3))
  }
  counted <- transform(second, n = 1 + (x > 0))
  copied <- rbind(second, transform(second[second$x > 0, ], id = id + 1000))
  expect_near(ask(counted, counts = "n"), ask(copied), 1e-5)
  weighted <- ask(transform(counted, n = 50 * n), weights = "n")
  expect_near(weighted[, 1], ask(copied)[, 1], 1e-5)
  own <- onset_fit(time ~ x, transform(onset_cohort(300, 1), site = id), cluster = "site")
  clustered <- validate_predictions(own, transform(copied, site = id %% 1000), 4, 3)
  # They differ by a t quantile.
  expect_near(limits(clustered), weighted, 0.003)
})

test_that("horizons may count from each entry, and be dates", {
  dated <- function(data) transform(data, time = as.Date("2001-01-01") + 100 * time + id %% 3 * 40)
  own <- suppressMessages(onset_fit(time ~ x, dated(onset_cohort(300, 1))))
  result <- validate_predictions(own, dated(second), 350, 2, "ever", since_entry = TRUE)
  expect_near(subjects_of(result)$risk, subjects_of(external)$risk, 1e-3)
  expect_near(result$estimate[1], external$estimate[1], 0.01)
  # Only a third have entered by the landmark.
  day <- as.Date("2001-01-01")
  result <- validate_predictions(own, dated(second), day + c(400, 300), 3, landmark = day + 20)
  expect_equal(unique(result$horizon), day + c(300, 400))
  expect_true(all(subjects_of(result)$id %% 3 == 0))
})

test_that("a row at the very start does not break a model whose intensities jump there", {
  skip_if_not_installed("msm")
  errors <- rbind(c(0, 0.1, 0, 0), c(0.1, 0, 0.1, 0), c(0, 0.1, 0, 0), 0)
  moves <- c("1->2", "1->4", "2->3", "2->4", "3->4")
  own <- splinemsm(years ~ dage, msm::cav, PTNUM, state, TRUE, moves, misclass = errors)
  result <- validate_predictions(own, NULL, 8, 2:3, "ever", landmark = 3) |>
    suppressWarnings(classes = "splinemsm_warning_sparse")
  expect_true(result$lower[3] < 1 && result$upper[3] > 1)
})

test_that("sparse visits give a warning, and a model with no covariates has no slope", {
  expect_warning(
    sparse <- validate_predictions(fit, onset_cohort(300, 2, c(0, 6)), 3, 2, "ever"),
    "too sparse",
    class = "splinemsm_warning_sparse"
  )
  expect_output(print(sparse), "rest on a model")
  flat <- validate_predictions(onset_fit(time ~ 1), second, 3.5, 2, "ever")
  expect_equal(unname(estimates_of(flat)[c("slope", "auc")]), c(NA, 0.5))
  gaps <- anova(flat, external)
  expect_true(gaps$upper[1] < 0 && gaps$lower[3] > 0)
  expect_output(print(gaps), "Model 2: time ~ x")
  expect_equal(anova(external, external)$p.value, c(1, 1, 1))
  expect_identical(drawn(plot(flat)), flat)
})

test_that("an effect that fades is not carried on into the outcomes of the censored", {
  withr::local_seed(1)
  x <- rnorm(4000)
  death <- rexp(4000, 0.1 * exp(x))
  death <- ifelse(death < 2, death, 2 + rexp(4000, 0.1))
  end <- runif(4000, 0, 14)
  last <- data.frame(id = 1:4000, x, time = pmin(death, end), state = 1 + (death <= end))
  rows <- rbind(transform(last, time = 0, state = 1), last)
  own <- splinemsm(time ~ x, rows[rows$id <= 500, ], id, state, TRUE, "1->2", no_cores = 1)
  result <- validate_predictions(own, rows[rows$id > 500, ], 10, 2)
  is_case <- (death <= 10)[-(1:500)]
  auc <- (mean(rank(x[-(1:500)])[is_case]) - (sum(is_case) + 1) / 2) / sum(!is_case)
  expect_near(estimates_of(result)[["auc"]], auc, 0.02)
})

test_that("too few cases seen give a warning, however precise the observed risk", {
  expect_warning(
    result <- validate_predictions(fit, second[second$id <= 25, ], 3, 3),
    "Too few cases",
    class = "splinemsm_warning_sparse"
  )
  expect_equal(attr(result, "samples")$information, 1)
  expect_true(attr(result, "samples")$sparse)
  expect_false(attr(external, "samples")$sparse)
})

test_that("a cohort may have exact times or weights that the fit had not, or lack the fit's", {
  paths <- transform(onset_cohort(300, 3, c(0, 6), exact = TRUE), w = 1 + (x > 0))
  is_case <- with(first_moves(paths), event == 1 & time <= 4)
  ask <- function(own, data, ...) validate_predictions(own, data, 4, 2, "ever", ...)$estimate
  expect_equal(ask(fit, paths, living.exact = exact)[1], mean(is_case))
  wanted <- weighted.mean(is_case, first_moves(paths)$w)
  expect_equal(ask(fit, paths, living.exact = "exact", weights = w)[1], wanted)
  for (check in list(prevalence, fit_test, residuals, function(...) ask(fit, list(...)$newdata))) {
    expect_warning(check(fit, newdata = paths), class = "splinemsm_warning_exact")
  }
  expect_no_warning(ask(fit, paths, living.exact = NULL))
  training <- transform(onset_cohort(300, 1), exact = FALSE, w = 1)
  marked <- onset_fit(time ~ x, training, living.exact = "exact", weights = "w")
  expect_equal(ask(marked, paths)[1], wanted)
  expect_error(ask(marked, second), "`living.exact = NULL`")
  expect_error(ask(marked, second, living.exact = NULL), "`weights = NULL`")
  expect_near(ask(marked, second, living.exact = NULL, weights = NULL), ask(fit, second), 1e-4)
})

test_that("the interval of the Brier score with no covariates follows the observed risk's", {
  result <- validate_predictions(fit, second, c(1.5, 3), 2:3)
  observed <- result[result$measure == "observed", ]
  null <- result[result$measure == "null_brier", ]
  expect_true(observed$lower[2] < 0.5 && observed$upper[2] > 0.5)
  ends <- with(observed, cbind(lower * (1 - lower), upper * (1 - upper)))
  expect_equal(null$lower, apply(ends, 1, min))
  expect_equal(null$upper, c(ends[1, 2], 0.25))
})

test_that("subjects who lose their first row, or were used in the fit, are counted", {
  gaps <- transform(second, x = replace(x, id <= 20 & time == 0, NA))
  said <- capture_messages(validate_predictions(fit, gaps, 4, 3))
  later <- sum(table(second$id)[1:20] > 2)
  expect_match(said, paste("first row of", later, "subjects"), all = FALSE)
  mixed <- rbind(subset(onset_cohort(300, 1), id <= 50), transform(second, id = id + 300))
  expect_message(result <- validate_predictions(fit, mixed, 4, 3), "has 50 subjects that")
  expect_output(print(result), "50 subjects used in the fit")
  # These have the fit's ids and visits, and so many have the same states by chance.
  expect_silent(validate_predictions(fit, second, 4, 3))
})

test_that("folds may be a column, and only results with the same folds are compared", {
  data <- transform(onset_cohort(200, 1), site = letters[1 + id %% 2])
  own <- onset_fit(time ~ x, data)
  ask <- function(folds) validate_predictions(own, NULL, 4, 3, folds = folds)
  named <- ask("site")
  expect_equal(anova(named, ask(1:200 %% 2 == 0))$difference, c(0, 0, 0))
  expect_equal(cross_validate(own, "site")$subjects$fold, 1 + 1:200 %% 2)
  expect_error(anova(named, ask(2)), "differ in the `folds`")
  expect_error(ask("state"), "one fold for each subject")
  expect_error(ask("centre"), "no column `centre`")
})

test_that("titles have a unit of time, and a few high risks do not set the axes", {
  result <- validate_predictions(fit, second, 3, 3, since_entry = TRUE)
  expect_output(print(result), "3 after entry (in units of time)", fixed = TRUE)
  groups <- list(risk = c(0.1, 0.2), estimate = c(0, 0.2), upper = c(1, 0.25))
  expect_equal(calibration_top(groups, list(risk = c(rep(0.2, 200), 0.99))), 1.04 * 0.25)
})

test_that("a result prints, whole or in part, and plots its curve", {
  expect_output(print(external), "entering state 2.*By time = 3.5: 300 subjects.*AUC")
  seen <- length(unique(second$id[second$state == 2 & second$time <= 3]))
  expect_output(print(external), paste("Cases:", seen, "seen"))
  expect_output(print(external[1:2, ]), "horizon +measure")
  expect_identical(drawn(plot(external, col = "red", main = "Onset")), external)
  curve <- attr(external, "curve")
  expect_gt(mean(curve$lower < curve$risk & curve$risk < curve$upper), 0.8)
  expect_near(mean(attr(external, "groups")$estimate), external$estimate[1], 0.005)
})

test_that("bad input is refused, with its cause", {
  ask <- function(...) validate_predictions(fit, second, ...)
  expect_error(ask(to = 2), "horizon", class = "splinemsm_error")
  expect_error(ask(3, 7), "must name states")
  expect_error(ask(3, 1:3), "every state")
  expect_error(ask(3, c("1" = 1, "2" = 0.5)), "without values")
  expect_error(ask(3, 2, "stay"), "`type` must be")
  expect_error(ask(c(3, NA), 2), "`horizon`", class = "splinemsm_error")
  expect_error(ask(3, 2, landmark = 3), "after the `landmark`")
  expect_error(ask(3, 2, landmark = 1:2), "at most one")
  expect_error(ask(7, 2), "followed until")
  expect_error(ask(8, 2, landmark = 7), "at the `landmark`")
  expect_error(ask(0, 2), "since_entry")
  expect_error(ask(3, 1, "ever"), "settled")
  expect_error(ask(1e-4, 3), "Nobody had.*unit of time")
  expect_error(validate_predictions(fit, second[1:3], 3, 2), "`x`")
  expect_message(ask(3, 2, folds = 5), "`folds` had no effect")
  expect_error(anova(external), "two or more")
  expect_error(anova(external, ask(3.5, 3)), "differ in the outcome")
  other <- validate_predictions(fit, onset_cohort(300, 3), 3.5, 2, "ever")
  expect_error(anova(external, other), "differ in the data.*complete cases")
})

test_that("the checks take a second cohort", {
  training <- onset_cohort(300, 1)
  expect_message(shares <- prevalence(fit, 3, by = z, newdata = training), "300 subjects")
  expect_equal(shares, prevalence(fit, 3, by = z))
  expect_equal(residuals(fit, "dfbeta", newdata = training), residuals(fit, "dfbeta"))
  expect_message(test <- fit_test(fit, newdata = training), "300 subjects")
  expect_equal(test$table[1:5], fit_test(fit)$table[1:5])
  expect_named(residuals(fit, newdata = second[second$id %in% 4:5, ]), c("4", "5"))
  shares <- prevalence(fit, 3, newdata = second)
  expect_near(shares$observed[1:2], tabulate(second$state[second$time == 3]) / 300, 1e-8)
  first <- second[second$time == 0, "x", drop = FALSE]
  expect_near(shares$expected, predict(fit, first, 3, from = 1, average = TRUE)$estimate, 1e-5)
  expect_gt(fit_test(fit, newdata = second)$p.value, 0.05)
  faster <- transform(second, time = time / 2, ward = id %% 2)
  test <- fit_test(fit, by = ward, newdata = faster)
  expect_lt(test$p.value, 1e-4)
  expect_true("ward" %in% test$tests$grouping)
})

test_that("folds that differ in risk, and so reverse the AUC, give a warning", {
  withr::local_seed(1)
  centres <- data.frame(centre = rep(1:3, 200), x = rep(c(-1.5, 0, 1.5), 200), z = rnorm(600))
  blind <- onset_fit(time ~ z, simulate_panel(onset_rates, 0:6, covariates = centres))
  validate <- function(folds) {
    validate_predictions(blind, horizon = 4, to = 2, type = "ever", folds = folds)
  }
  expect_warning(validate("centre"), class = "splinemsm_warning_folds")
  expect_no_warning(validate(5))
})
