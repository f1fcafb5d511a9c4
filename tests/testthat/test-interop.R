donors <- transform(IDM_cav, cause = factor(pdiag, 0:1, c("other", "heart")))
attr(donors$cause, "label") <- "Diagnosis"
fit <- best_cav(years ~ s(years) + dage + cause, donors)
two <- data.frame(dage = 30, cause = c("other", "heart"))
heart <- exp(coef(fit)[paste0(cav_moves, ":causeheart")])

test_that("sandwich has the scores of the subjects, and our covariance", {
  skip_if_not_installed("sandwich")
  plain <- fit_cav()
  expect_near(sandwich::sandwich(plain), vcov(plain, "sandwich"), 1e-8)
  scores <- sandwich::estfun(plain)
  expect_near(scores %*% vcov(plain), residuals(plain, "dfbeta"), 1e-8)
  one <- subset(IDM_cav, PTNUM == PTNUM[1])
  slope <- function(j) {
    at <- function(step) logLik(set_coef.splinemsm(plain, coef(plain) + step * (1:12 == j)), one)
    (at(1e-6) - at(-1e-6)) / 2e-6
  }
  expect_near(scores[1, ], sapply(1:12, slope), 1e-5)
  site <- donors$dage[!duplicated(donors$PTNUM)]
  clustered <- sandwich::vcovCL(plain, site, type = "HC0", cadjust = FALSE)
  expect_near(clustered, crossprod(rowsum(residuals(plain, "dfbeta"), site)), 1e-8)
})

test_that("emmeans gives the intensities and their ratios, by transition", {
  skip_if_not_installed("emmeans")
  shifted <- best_cav(
    years ~ s(years) + factor(pdiag) + offset(dage / 50),
    constraint = list("factor(pdiag)" = c(1, -1, 2))
  )
  means <- emmeans::emmeans(shifted, ~ transition | pdiag, at = list(years = 3, dage = 30))
  own <- predict(shifted, data.frame(dage = 30, pdiag = 0:1), 3, type = "intensity")
  expect_near(exp(as.matrix(as.data.frame(means)[c(3, 6, 7)])), as.matrix(own[5:7]), 1e-5)
  ratios <- pairs(emmeans::emmeans(fit, ~ cause | transition), reverse = TRUE, type = "response")
  expect_near(summary(ratios)$ratio, heart, 1e-10)
})

test_that("Score() gives the Brier score of the predicted risks", {
  skip_if_not_installed("riskRegression")
  withr::local_seed(1)
  people <- data.frame(id = 1:200, x = rnorm(200))
  times <- cbind(ill = rexp(200, 0.2 * exp(people$x)), dead = rexp(200, 0.1))
  people <- cbind(people, time = apply(times, 1, min), event = 1 + apply(times, 1, which.min))
  rows <- rbind(transform(people, time = 0, event = 1), people)
  own <- splinemsm(time ~ x, rows, id, event, TRUE, transitions = c("1->2", "1->3"))
  rates <- exp(cbind(1, people$x) %*% matrix(coef(own), 2))
  risk <- rates[, 1] / rowSums(rates) * (1 - exp(-3 * rowSums(rates)))
  expect_near(riskRegression::predictRisk(own, people, c(3, 0, 3), 2), cbind(risk, 0, risk), 1e-5)
  formula <- stats::as.formula("Hist(time, event) ~ 1", asNamespace("riskRegression"))
  score <- riskRegression::Score(
    list(own = own),
    formula,
    people,
    times = 3,
    cause = 2,
    null.model = FALSE,
    se.fit = FALSE
  )
  expect_near(
    score$Brier$score$Brier,
    mean((risk - (people$time <= 3 & people$event == 2))^2),
    1e-5
  )
  expect_error(riskRegression::predictRisk(own, people, 3, 1), "must be a state to reach")
})

test_that("autoplot() draws the data frames that plot() does", {
  skip_if_not_installed("ggplot2")
  found <- predict(fit, two, 1:3, from = 1)
  expect_setequal(ggplot2::layer_data(ggplot2::autoplot(found), 1)$ymax, found$upper)
  expect_near(max(ggplot2::layer_data(ggplot2::autoplot(found, stacked = TRUE))$ymax), 1, 1e-9)
  expect_setequal(
    ggplot2::layer_data(ggplot2::autoplot(found[found$time == 2, ]), 2)$y,
    found$estimate[found$time == 2]
  )
  expect_equal(ggplot2::autoplot(fit, 2)$data$lower, drawn(plot(fit, select = 2))[[1]]$lower)
  mixed <- best_cav(years ~ te(years, dage, k = 3) + s(cause, bs = "re"), donors)
  expect_error(ggplot2::autoplot(mixed), "one kind")
  for (number in 1:2) {
    expect_no_condition(drawn(print(ggplot2::autoplot(mixed, number, exponentiate = TRUE))))
  }
})

test_that("the methods for marginaleffects and broom.helpers give what those ask for", {
  moved <- set_coef.splinemsm(fit, coef(fit) + (names(coef(fit)) == "1->2:(Intercept)"))
  rates <- function(fit) get_predict.splinemsm(fit, two, "intensity", times = 2)
  expect_near(log(rates(moved)$estimate / rates(fit)$estimate), rates(fit)$group == "1->2", 1e-9)
  expect_equal(dim(get_data.splinemsm(fit)), c(614, 2))
  stand_in <- model_get_model.splinemsm(fit)
  expect_equal(colnames(model.matrix(stand_in)), unique(tidy(fit, grouped = TRUE)$term))
  expect_equal(attr(model.frame(stand_in)$cause, "label"), "Diagnosis")
})

test_that("marginaleffects has our estimates and standard errors", {
  skip_if_not_installed("marginaleffects")
  found <- suppressWarnings(marginaleffects::comparisons(
    fit,
    two[1, ],
    "cause",
    times = 5,
    to = list(dead = 3)
  ))
  own <- predict(fit, two[2, ], 5, from = 1, to = list(dead = 3), reference = two[1, ])
  expect_near(found$estimate, own$estimate, 1e-5)
  expect_near(found$std.error, (own$upper - own$lower) / 2 / qnorm(0.975), 1e-3)
})

test_that("gtsummary has a table of hazard ratios by transition", {
  skip_if_not_installed("gtsummary")
  table <- gtsummary::tbl_regression(fit, exponentiate = TRUE)$table_body
  expect_equal(unname(table$label[1:4]), c("dage", "Diagnosis", "other", "heart"))
  expect_equal(as.character(table$groupname_col), rep(cav_moves, each = 4))
  expect_near(table$estimate[table$label == "heart"], heart, 1e-10)
})
