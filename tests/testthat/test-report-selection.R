donors <- transform(IDM_cav, cause = factor(pdiag, 0:1, c("other", "heart")), noise = sin(PTNUM))
attr(donors$cause, "label") <- "Diagnosis"
moves <- c("1->2", "1->3", "2->3")
fit <- splinemsm(
  years ~ years + dage + cause + noise,
  donors,
  PTNUM,
  state,
  TRUE,
  transitions = moves,
  prior = "none"
)

test_that("hazard ratios for a step are those of the rescaled covariate", {
  ratios <- summary(fit, per = c(dage = 10), level = 0.9)$ratios
  tens <- tidy(update(fit, data = transform(donors, dage = dage / 10)), TRUE, 0.9, TRUE)
  tens <- tens[tens$variable != "(Intercept)", ]
  expect_near(
    as.matrix(ratios[5:8]),
    as.matrix(tens[c("estimate", "conf.low", "conf.high", "p.value")]),
    1e-4
  )
  expect_equal(ratios$label[3], "Diagnosis: heart vs other")
  expect_output(print(summary(fit, per = c(dage = 10))), "HR +2.5% +97.5%.*dage, per 10")
  expect_error(summary(fit, per = c(dag = 10)), "did you mean", class = "splinemsm_error_argument")
  expect_equal(drawn(plot(fit, "effects", level = 0.9, per = c(dage = 10)))$upper, ratios$upper)
})

test_that("a printed prediction says what it is", {
  heading <- function(x) paste(utils::capture.output(x), collapse = " ")
  two <- data.frame(dage = c(20, 50), cause = "other", noise = 0)
  expect_match(
    heading(predict(fit, two, 5, from = 1)),
    paste0(
      "^The probability of being in `to` at `time`, for those in `from` at `start`. ",
      "Time .* `years`. Limits are 95% intervals, by the delta"
    )
  )
  ratio <- predict(
    fit,
    two,
    5,
    from = 1,
    type = "stay",
    reference = two[1, ],
    contrast = "ratio",
    level = 0.9,
    interval = "draws",
    n.sim = 9,
    scenario = scenario(multiply = 2)
  )
  expect_match(
    heading(ratio[1, ]),
    "^Ratio to the reference of the expected time.*scenario.*90% intervals, from draws"
  )
  expect_match(
    heading(passage(fit, two, 1, 3, extrapolate = "constant")),
    "time until reaching state 3"
  )
})

test_that("a joint test is Wald's, and drop1() is the likelihood ratio", {
  own <- grep("dage", names(coef(fit)))
  wald <- c(coef(fit)[own] %*% solve(vcov(fit)[own, own], coef(fit)[own]))
  expect_near(
    unlist(anova(fit, type = "joint")["dage", ]),
    c(3, wald, pchisq(wald, 3, lower.tail = FALSE)),
    1e-8
  )
  smaller <- update(fit, years ~ years + cause + noise)
  expect_near(
    unlist(drop1(fit)["dage", 1:3]),
    c(3, AIC(smaller), deviance(smaller) - deviance(fit)),
    1e-6
  )
  expect_near(add1(smaller, ~ . + dage)["dage", "AIC"], AIC(fit), 1e-6)
})

test_that("step() drops and adds terms, and keeps the transitions and what is shared", {
  expect_same_fit(step(fit, trace = 0), update(fit, . ~ . - noise))
  shared <- update(fit, constraint = list(noise = c(1, 1, 1), dage = c(1, 1, 2)))
  expect_same_fit(
    step(shared, trace = 0, k = 4),
    update(fit, . ~ . - noise, constraint = list(dage = c(1, 1, 2)))
  )
  grown <- step(update(fit, years ~ years), ~ years + dage + cause + noise, trace = 0)
  expect_setequal(labels(terms(grown)), c("years", "dage", "cause"))
})

test_that("drop1() keeps the rows that a missing covariate took away", {
  gaps <- transform(donors, noise = replace(noise, PTNUM %% 5 == 0, NA))
  partial <- without_advice(update(fit, data = gaps, missing = "drop"))
  expect_near(
    drop1(partial)["noise", "AIC"],
    AIC(update(fit, . ~ . - noise, data = na.omit(gaps))),
    1e-6
  )
})

lives <- withr::with_seed(1, {
  people <- data.frame(x = runif(600), junk = runif(600), arm = 0:1)
  time <- rweibull(600, 1 + people$arm / 2, exp(-sin(5 * people$x)))
  cbind(people, time = pmin(time, 3), event = time < 3)
})
life_rows <- with(lives, survival_rows(time, event, x = x, junk = junk, arm = arm))

test_that("the test of constancy is that of an interaction with time in a Poisson model", {
  skip_if_not_installed("survival")
  pieces <- survival::survSplit(data = lives, cut = 1:299 / 100, end = "time", event = "event")
  peer <- glm(event ~ arm * I((tstart + time) / 2), poisson, pieces, offset = log(time - tstart))
  own <- splinemsm(
    t ~ arm,
    life_rows,
    id,
    state,
    FALSE,
    transitions = "1->2",
    living.exact = exact,
    prior = "none"
  )
  found <- anova(own, type = "constant")
  expect_near(c(found$Slope, sqrt(found$Chisq)) / abs(coef(summary(peer))[4, c(1, 3)]), 1, 0.03)
})

test_that("`select` removes a smooth as mgcv does", {
  peer <- mgcv::gam(
    event ~ s(x) + s(junk),
    poisson,
    lives,
    offset = log(time),
    select = TRUE,
    method = "REML"
  )
  own <- fit_survival(
    t ~ s(x) + s(junk),
    life_rows,
    select = TRUE,
    prior = "none",
    sp.method = "efs"
  )
  expect_length(own$sp, 4)
  expect_near(tidy(own, parametric = FALSE)$edf, summary(peer)$edf, 0.1)
  expect_near(augment(own)[[".fitted.1->2"]][2 * 1:600], predict(peer), 0.02)
})

test_that("the design times the coefficients is the log intensity of augment() and predict()", {
  design <- model.matrix(fit)
  own <- attr(design, "transition") == "1->3"
  rows <- augment(fit)
  expect_near(design[, own] %*% coef(fit)[own], rows[[".fitted.1->3"]], 1e-10)
  rates <- predict(fit, rows[5, c("dage", "cause", "noise")], rows$years[5], type = "intensity")
  expect_near(log(rates$estimate), unlist(rows[5, paste0(".fitted.", moves)]), 1e-10)
  expect_equal(rows$.state, rows$state)
})

test_that("the joint test of smooths is the score test of the model without them", {
  own <- fit_survival(t ~ x + s(junk, k = 4, fx = TRUE), life_rows, prior = "none")
  null <- glm(event ~ x, poisson, lives, offset = log(time))
  basis <- mgcv::smoothCon(mgcv::s(junk, k = 4), life_rows, absorb.cons = TRUE)[[1]]$X[1:600, ]
  # The basis less its regression on the other terms, and each subject's score for it.
  free <- residuals(lm(basis ~ lives$x, weights = fitted(null)))
  scores <- free * residuals(null, "response")
  weights <- eigen(solve(crossprod(free * sqrt(fitted(null))), crossprod(scores)))$values
  # The variance is the mean of that from the scores and the information.
  df <- mean(c(sum(weights), ncol(basis)))
  rao <- anova(null, update(null, . ~ . + basis), test = "Rao")$Rao[2]
  expect_near(unlist(anova(own, type = "joint")["s(junk)", 1:2]) / c(df, rao), 1, 0.05)
  both <- lapply(c(FALSE, TRUE), function(select) {
    anova(fit_survival(t ~ s(x) + s(junk), life_rows, select = select), type = "joint")[[3]]
  })
  expect_near(both[[1]], both[[2]], 0.02)
  expect_lt(both[[2]][1], 1e-10)
})

test_that("beside a smooth, drop1() has the joint test, and constancy a score test", {
  own <- fit_survival(t ~ s(x) + arm, life_rows, prior = "none")
  expect_equal(drop1(own)[c("arm", "s(x)"), "Pr(>Chi)"], anova(own, type = "joint")[[3]])
  constant <- fit_survival(t ~ s(x) + junk, life_rows, prior = "none")
  wald <- anova(update(constant, . ~ . + t + junk:t), type = "joint")["junk:t", 3]
  score <- anova(constant, type = "constant")[["Pr(>Chisq)"]]
  # With 500 events the two nearly agree.
  expect_near(score, wald, 0.05)
  expect_true(score != wald)
})

test_that("beside a smooth, anova() of two fits tests what the smaller leaves out", {
  fit <- function(formula, ...) fit_survival(formula, life_rows, prior = "none", ...)
  p <- function(...) anova(...)[2, "Pr(>Chisq)"]
  large <- fit(t ~ s(x) + s(junk) + arm)
  joint <- anova(large, type = "joint")
  expect_equal(p(fit(t ~ s(x) + arm), large), joint["s(junk)", 3])
  expect_equal(p(large, fit(t ~ s(x) + s(junk))), joint["arm", 3])
  expect_output(print(anova(large, fit(t ~ s(x) + s(junk)))), "within the larger fit")
  # A known effect is a hypothesis too.
  z <- (coef(large)[["1->2:arm"]] - 0.1) / sqrt(vcov(large)["1->2:arm", "1->2:arm"])
  expect_near(p(fit(t ~ s(x) + s(junk) + offset(0.1 * arm)), large), 2 * pnorm(-abs(z)), 1e-6)
  # With no penalty, the test of linearity is nearly Rao's.
  basis <- mgcv::smoothCon(mgcv::s(junk, k = 4), life_rows, absorb.cons = TRUE)[[1]]$X[1:600, ]
  curve <- mgcv::smoothCon(mgcv::s(x), life_rows, absorb.cons = TRUE)[[1]]$X[1:600, ]
  null <- glm(event ~ curve + junk, poisson, lives, offset = log(time))
  rao <- anova(null, update(null, . ~ . + basis), test = "Rao")[2, "Pr(>Chi)"]
  expect_near(p(fit(t ~ s(x) + junk), fit(t ~ s(x) + s(junk, k = 4, fx = TRUE))), rao, 0.05)
})

test_that("a constraint is tested by the differences between transitions", {
  free <- best_cav(years ~ s(years) + dage)
  own <- grep("dage", names(coef(free)))
  gaps <- diff(diag(3)) %*% coef(free)[own]
  wald <- crossprod(gaps, solve(diff(t(diff(vcov(free)[own, own]))), gaps))
  equal <- update(free, constraint = list(dage = "all"))
  expect_near(anova(equal, free)[2, "Pr(>Chisq)"], pchisq(c(wald), 2, lower.tail = FALSE), 1e-8)
  borrowing <- update(free, borrow = list(dage = "all"))
  expect_equal(anova(borrowing, free)[2, "Pr(>Chisq)"], NA_real_)
})

test_that("smoothed fits that are not nested have no p-value", {
  fit <- best_cav(years ~ s(years) + dage)
  others <- list(
    list(update(fit, . ~ years + dage), update(fit, . ~ s(years))),
    list(
      update(fit, constraint = list("s(years)" = "all")),
      update(fit, constraint = list(dage = "all"))
    )
  )
  for (pair in others) {
    warnings <- capture_warnings(found <- do.call(anova, pair))
    expect_match(warnings, "not nested, so they have no p-value", all = FALSE)
    expect_equal(found[2, "Pr(>Chisq)"], NA_real_)
  }
  expect_false(is.na(anova(update(fit, . ~ s(years, k = 4) + dage), fit)[2, "Pr(>Chisq)"]))
})
