test_that("integer weights give the estimates of copied subjects, and zero removes one", {
  data <- transform(IDM_cav, w = PTNUM %% 4)
  copies <- do.call(
    rbind,
    lapply(1:3, function(copy) transform(data[data$w >= copy, ], PTNUM = PTNUM + copy / 4))
  )
  weighted <- suppressMessages(fit_cav(data = data, weights = "w"))
  copied <- fit_cav(data = copies)
  expect_same_fit(weighted, copied)
  expect_equal(vcov(weighted, "bayes") * weighted$N, vcov(copied) * copied$N, tolerance = 1e-6)
})

test_that("the sandwich is built from each subject's numerical score", {
  skip_if_not_installed("numDeriv")
  data <- transform(head(IDM_cav, 150), w = 1 + PTNUM %% 3)
  data$w <- data$w / mean(data$w[!duplicated(data$PTNUM)])
  fit <- fit_cav(years ~ 1, data, weights = "w")
  scores <- t(vapply(split(data, data$PTNUM), FUN.VALUE = numeric(3), function(subject) {
    value <- function(x) fit_cav(years ~ 1, subject, params.0 = x, justComp = "lik")$singleComp$l
    -subject$w[1] * numDeriv::grad(value, coef(fit), method.args = list(r = 2))
  }))
  bread <- vcov(fit, "bayes")
  expect_near(vcov(fit), bread %*% crossprod(scores) %*% bread, 1e-7)
  expect_equal(residuals(fit), rowSums(scores %*% bread * scores), tolerance = 1e-6)
  expect_equal(summary(fit)$table[[1]][, "Std. Error"], sqrt(vcov(fit, "sandwich")[1, 1]))
})

test_that("influence approximates leaving the subject out", {
  fit <- fit_cav()
  subject <- names(sort(residuals(fit)))[400]
  change <- coef(fit) - coef(fit_cav(data = IDM_cav[IDM_cav$PTNUM != subject, ]))
  expect_near(residuals(fit, "dfbeta")[subject, ], change, 0.05 * max(abs(change)))
})

test_that("confint gives Wald limits", {
  fit <- fit_cav()
  expect_equal(confint(fit, level = 0.9), confint.default(fit, level = 0.9))
  expect_equal(confint(fit, "1->2:dage"), confint(fit, 3))
  expect_error(confint(fit, "dage"), class = "splinemsm_error")
})

test_that("anova gives likelihood ratio and Wald tests", {
  small <- fit_cav(years ~ years)
  large <- fit_cav()
  expected <- pchisq(2 * (large$logLik - small$logLik), 6, lower.tail = FALSE)
  expect_equal(anova(small, large)[2, "Pr(>Chisq)"], expected)
  expect_equal(anova(large, small)[2, "Pr(>Chisq)"], expected)
  expect_equal(anova(large)["1->2:dage", "Chisq"], summary(large)$table[[1]]["dage", "z value"]^2)
  expect_error(anova(small, fit_cav(data = IDM_cav[-2, ])), "same data", class = "splinemsm_error")
  expect_error(anova(small, fit_cav(grid = 1)), "same `grid`", class = "splinemsm_error")
})

test_that("update changes formulas and arguments", {
  fit <- fmsm(on_each(years ~ years, c("2->3", "1->2", "1->3")), IDM_cav, PTNUM, state, TRUE)
  expect_same_fit(update(fit, . ~ . + dage + pdiag), fit_cav())
  expect_same_fit(update(fit, illness_death(linear_formula), grid = 1), fit_cav(grid = 1))
  expect_equal(
    grep("dage", names(coef(update(fit, list("2->3" = ~ . + dage)))), value = TRUE),
    "2->3:dage"
  )
  expect_length(coef(update(fit, . ~ . - years)), 3)
})

test_that("tidy gives hazard ratios, and glance one row", {
  fit <- fit_cav(paper_formula)
  table <- tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(table$estimate, unname(exp(coef(fit)[table$term])))
  expect_equal(table$conf.high, unname(exp(confint(fit)[table$term, 2])))
  expect_equal(table$std.error, unname(sqrt(diag(vcov(fit)))[table$term]))
  expect_equal(sum(tidy(fit, parametric = FALSE)$edf) + nrow(table), fit$t.edf)
  expect_equal(glance(fit)[c("AIC", "nobs")], data.frame(AIC = AIC(fit), nobs = 2189))
})

test_that("mice pools fits by Rubin's rules", {
  skip_if_not_installed("mice")
  fits <- lapply(1:3, function(i) {
    fit_cav(data = transform(IDM_cav, dage = dage + 5 * sin(i * PTNUM)))
  })
  pooled <- summary(mice::pool(mice::as.mira(fits)))
  estimates <- sapply(fits, coef)
  variances <- rowMeans(sapply(fits, function(fit) diag(vcov(fit)))) +
    4 / 3 * apply(estimates, 1, var)
  expect_near(pooled$estimate, rowMeans(estimates), 1e-12)
  expect_near(pooled$std.error, sqrt(variances), 1e-12)
})

test_that("clusters give sandwich errors everywhere", {
  copies <- do.call(
    rbind,
    lapply(1:3, function(copy) transform(IDM_cav, family = PTNUM, PTNUM = PTNUM + copy / 4))
  )
  single <- fit_cav(grid = "visits")
  clustered <- fit_cav(data = copies, cluster = "family", grid = "visits")
  expect_equal(vcov(clustered), vcov(single, "sandwich"), tolerance = 1e-6)
  expect_equal(vcov(clustered, "bayes"), vcov(single) / 3, tolerance = 1e-6)
  table <- tidy(clustered, conf.int = TRUE)
  expect_equal(table[1:4], tidy(single, type = "sandwich")[1:4], tolerance = 1e-6)
  expect_equal(table$conf.high, table$estimate + qt(0.975, 613) * table$std.error)
  expect_equal(summary(clustered)$table[[1]][, 2], table$std.error[1:4], ignore_attr = TRUE)
  expect_output(print(summary(clustered)), "614 clusters of family")
  width <- function(fit) {
    with(withr::with_seed(1, predict(fit, IDM_cav[1, ], 5, from = 1)), upper - lower)
  }
  expect_near(width(clustered) / width(single), 1, 0.2)
  expect_true("family" %in% names(simulate(clustered, seed = 1)))
  expect_error(
    fit_cav(cluster = "state"),
    "change within a subject",
    class = "splinemsm_error_data"
  )
  expect_warning(fit_cav(cluster = "pdiag"), "only 2 clusters", class = "splinemsm_warning_cluster")
})

test_that("clustered errors are survreg()'s", {
  skip_if_not_installed("survival")
  rats <- survival::rats
  expected <- survival::survreg(
    survival::Surv(time, status) ~ rx,
    rats,
    dist = "exponential",
    cluster = litter
  )
  data <- survival_rows(rats$time, rats$status, rx = rats$rx, litter = rats$litter)
  expect_near(vcov(fit_survival(t ~ rx, data, fmsm, cluster = "litter")), vcov(expected), 1e-6)
})

test_that("no method swallows an argument, or returns NULL", {
  fit <- fit_cav(grid = "visits")
  methods <- c(
    coef,
    confint,
    deviance,
    df.residual,
    formula,
    glance,
    logLik,
    model.frame,
    nobs,
    print,
    residuals,
    summary,
    tidy,
    vcov,
    weights
  )
  for (method in methods) {
    expect_error(method(fit, subset = 1:9), "subset", class = "splinemsm_error_argument")
  }
  expect_equal(c(deviance(fit), df.residual(fit)), c(-2 * fit$logLik, 2189 - 12))
  expect_equal(model.frame(fit), IDM_cav, ignore_attr = TRUE)
  expect_error(fitted(fit), "predict", class = "splinemsm_error")
  expect_equal(colnames(confint(fit, level = 0.999)), c("0.05 %", "99.95 %"))
})

test_that("with() supplies the data, as mice does", {
  expected <- best_cav(linear_formula)
  expect_same_fit(
    with(
      IDM_cav,
      splinemsm(linear_formula, id = PTNUM, state = "state", death = TRUE, transitions = cav_moves)
    ),
    expected
  )
  skip_if_not_installed("mice")
  imputed <- mice::mice(
    transform(IDM_cav, dage = replace(dage, 5, NA)),
    m = 2,
    maxit = 1,
    printFlag = FALSE,
    seed = 1
  )
  fits <- with(imputed, fmsm(illness_death(years ~ dage), id = PTNUM, state = state, death = TRUE))
  expect_near(summary(mice::pool(fits))$estimate, coef(fit_cav(years ~ dage)), 0.05)
})

test_that("anova() names what makes two likelihoods differ", {
  small <- best_cav(years ~ 1)
  refuses <- function(small, large, text) {
    expect_error(anova(small, large), text, class = "splinemsm_error")
  }
  refuses(small, splinemsm(years ~ 1, IDM_cav, PTNUM, state, FALSE, cav_moves), "`death`")
  refuses(small, best_cav(years ~ 1, transform(IDM_cav, w = 2), weights = "w"), "`weights`")
  errors <- list("1->2" = ~1, "2->1" = ~1)
  refuses(
    best_cav(years ~ 1, misclass = errors),
    best_cav(years ~ dage, misclass = errors, initial = c(0.9, 0.1, 0)),
    "`initial`"
  )
})
