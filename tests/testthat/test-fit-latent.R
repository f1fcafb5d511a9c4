# Fits with latent variables.

skip_if_not_installed("msm")

frail <- fit_psor(months ~ z, latent_normal("z"), "z")

test_that("psor has the optima that direct integration gives", {
  expect_near(c(frail$logLik, coef(frail)), c(-612.4473, -2.4997, 0.9582, -2.1421, -1.7577), 2e-4)
  each <- fit_psor(months ~ z, latent_normal("z"))
  expect_near(c(each$logLik, coef(each)[1:3 * 2]), c(-612.3386, 1.1242, 0.7964, 1.0071), 3e-4)
  classes <- fit_psor(months ~ g, latent_classes("g"), "g")
  expect_near(
    c(classes$logLik, coef(classes)),
    c(-612.7893, -2.5609, 2.0642, -2.0867, -1.6038, -2.4454),
    3e-4
  )
  stayers <- fit_psor(months ~ 1, latent_stayers(psor_moves))
  expect_near(
    c(stayers$logLik, coef(stayers)),
    c(-618.7887, -2.0548, -1.6097, -1.2667, -1.4065),
    2e-4
  )
})

test_that("stayers are a cure model", {
  rows <- with(subset(survival::colon, etype == 1), survival_rows(time / 365.25, status == 1))
  fit <- fit_survival(t ~ log(t), rows, prior = "none", latent = latent_stayers("1->2"))
  expect_near(c(fit$logLik, coef(fit)), c(-1280.3808, -0.4490, 0.1615, -0.0677), 3e-4)
  expect_near(without_advice(point(fit, times = Inf))[1], plogis(coef(fit)[3]), 1e-6)
  expect_error(without_advice(point(fit, times = Inf, type = "stay")), "Stayers never leave")
  expect_equal(without_advice(passage(fit, from = 1, probs = NULL))$lower, Inf)
})

test_that("with exact times, a frailty for each family is glmer()'s", {
  skip_if_not_installed("lme4")
  eyes <- transform(survival::diabetic, time = time / 12)
  rows <- with(eyes, survival_rows(time, status == 1, trt = trt, person = id))
  fit <- fit_survival(t ~ trt + z, rows, prior = "none", latent = latent_normal("z", by = person))
  peer <- lme4::glmer(status ~ trt + offset(log(time)) + (1 | id), eyes, poisson, nAGQ = 25)
  expect_near(coef(fit), c(lme4::fixef(peer), lme4::getME(peer, "theta")), 1e-3)
  expect_near(sqrt(diag(vcov(fit)))[1:2], sqrt(diag(as.matrix(vcov(peer)))), 1e-3)
  values <- latent_values(fit)
  expect_equal(values$z, ave(values$z, values$person))
  expect_near(logLik(fit, model.frame(fit)), fit$logLik, 1e-6)
  # Whole pairs are resampled, left out and dealt out.
  pairs <- function(fit) range(table(model.frame(fit)$person))
  expect_true(all(bootstrap(fit, pairs, 2)$replicates == 4))
  folds <- cross_validate(fit, 2)$subjects$fold
  expect_equal(folds, ave(folds, values$person))
  cluster <- loopback_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  again <- function(data, ...) {
    fit_survival(
      t ~ trt + I(z + 0 * trt),
      data,
      prior = "none",
      latent = latent_normal("z", "person"),
      ...
    )
  }
  expect_same_fit(again(rows, workers = cluster), fit)
  expect_same_fit(
    again(hold_on(cluster, split(rows, rows$person %% 2)), workers = cluster),
    fit,
    1e-4
  )
  expect_error(
    again(hold_on(cluster, split(rows, rows$id %% 2)), workers = cluster),
    "more than one worker"
  )
  expect_error(again(rows, cluster = "id"), "must share their cluster")
  expect_error(again(transform(rows, w = id), weights = "w"), "must share their weight")
})

test_that("with one living state, effects in an outcome are lmer()'s", {
  skip_if_not_installed("lme4")
  rows <- transform(lme4::sleepstudy, state = 1)
  fit_sleep <- function(outcome, latent) {
    without_advice(splinemsm(
      list("1->2" = Days ~ 0 + offset(0 * Days - 30)),
      rows,
      Subject,
      state,
      TRUE,
      outcome = outcome,
      latent = latent,
      prior = "none"
    ))
  }
  fit <- fit_sleep(Reaction ~ Days + z, latent_normal("z"))
  peer <- lme4::lmer(Reaction ~ Days + (1 | Subject), rows, REML = FALSE)
  expect_near(fit$logLik, logLik(peer), 1e-3)
  expect_near(coef(fit)[1:3], c(lme4::fixef(peer), sqrt(lme4::VarCorr(peer)[[1]])), 0.01)
  expect_near(latent_values(fit)$z * coef(fit)[3], lme4::ranef(peer)[[1]][, 1], 0.01)
  both <- fit_sleep(Reaction ~ Days * z + Days:w, list(latent_normal("z"), latent_normal("w")))
  expect_near(both$logLik, logLik(update(peer, . ~ Days + (Days | Subject))), 1e-3)
})

test_that("the likelihood is the mean of plain ones, with exact derivatives", {
  rows <- subset(matrix_visits, id <= 12)
  evaluate <- function(data, ...) {
    without_advice(fmsm(
      list("1->2" = time ~ z * time + g, "1->3" = time ~ 1, "2->3" = time ~ log(u + 1):g + z),
      data,
      id,
      state,
      TRUE,
      duration = "u",
      grid = 4,
      outcome = score ~ z,
      misclass = list("1->2" = ~z),
      ...
    ))
  }
  latent <- list(latent_normal("z"), latent_classes("g", membership = ~x))
  mixed <- function(...) evaluate(rows, latent = latent, ...)
  names <- mixed(fit = FALSE)$model$layout$names
  at <- setNames(sin(seq_along(names)) / 3 - grepl("^(misclass )?.->.:.Inter", names), names)
  at[paste0("score|", 1:2, ":(Intercept)")] <- c(4, 8)
  cases <- expand.grid(z = seq(-6, 6, 0.2), g = gl(2, 1), subject = 1:12)
  copies <- merge(
    cbind(cases, case = seq_len(nrow(cases))),
    rows[-5],
    by.x = "subject",
    by.y = "id"
  )
  plain <- evaluate(transform(copies, id = case), fit = FALSE)
  plain$working$coordinates <- drop(
    plain$model$coordinates$from_user %*% at[plain$model$layout$names]
  )
  second <- plogis(at[["g|2:(Intercept)"]] + at[["g|2:x"]] * rows$x[match(cases$subject, rows$id)])
  terms <- exp(subject_values(plain, plain$model$history)) *
    dnorm(cases$z) *
    0.2 *
    ifelse(cases$g == 2, second, 1 - second)
  expect_near(
    mixed(params.0 = at, justComp = "lik")$singleComp$l,
    -sum(log(rowsum(terms, cases$subject))),
    1e-3
  )
  skip_if_not_installed("numDeriv")
  both <- list(latent_normal("z"), latent_stayers("2->3", ~x))
  expect_exact_derivatives(at = c(-1, 0.5, -2, 0.3, -1, 0.4, -1, 0.5), function(...) {
    fmsm(time ~ z, rows, id, state, TRUE, transitions = cav_moves, latent = both, ...)
  })
})

test_that("signs and classes are in their stated order, from any start, refit or draw", {
  turned <- function(fit, coefficients) {
    coordinates <- fit$model$coordinates
    drop(coordinates$to_user %*% relabeller(fit$model)(coordinates$from_user %*% coefficients))
  }
  expect_near(turned(frail, coef(frail) * c(1, -1, 1, 1)), coef(frail), 1e-10)
  three <- without_advice(fit_psor(months ~ g, latent_classes("g", 3), "g", fit = FALSE))
  # Their log rates are -2, 0 and -3, and their odds 1, e and e^2.
  expect_near(turned(three, c(-2, 2, -1, -1, -1, 1, 2)), c(-3, 1, 3, -2, -2, -2, -1), 1e-10)
  tied <- fit_psor(months ~ z, latent_normal("z"), "z", prior = list("1->2:z" = c(-1, 0.2)))
  expect_lt(coef(tied)[["1->2:z"]], 0)
  faint <- without_advice(fit_psor(
    months ~ z,
    latent_normal("z"),
    "z",
    subset(msm::psor, ptnum < 50),
    "weak"
  ))
  withr::local_seed(1)
  expect_true(all(as.matrix(quick_sample(faint))[, "1->2:z"] >= 0))
  # Resamples leave a loading of zero.
  faint$working$coordinates <- drop(
    faint$model$coordinates$from_user %*% replace(coef(faint), 2, 0)
  )
  faint$coefficients[2] <- 0
  expect_gt(mean(bootstrap(faint, n = 6)$replicates[, "1->2:z"]), 0.1)
})

test_that("a variance at zero and an empty class converge, and say so", {
  rows <- transform(msm::cav, state = c(1, 2, 2, 3)[state])
  formulas <- list("1->2" = years ~ z, "1->3" = years ~ 1, "2->1" = years ~ z, "2->3" = years ~ 1)
  expect_message(
    fit <- splinemsm(
      formulas,
      rows,
      PTNUM,
      state,
      TRUE,
      prior = "none",
      latent = latent_normal("z"),
      constraint = list(z = c(1, -1))
    ),
    "`z` is zero, on its boundary"
  )
  expect_true(fit$converged)
  expect_near(c(fit$logLik, coef(fit)["1->2:z"]), c(-1732.1090, 0), 1e-3)
  expect_message(
    none <- best_cav(years ~ 1, latent = latent_stayers("1->2")),
    "share of stayers tends to zero"
  )
  expect_true(none$converged)
  expect_output(print(none), "tends to zero")
  expect_silent(fit_psor(months ~ 1, latent_stayers(psor_moves), prior = "weak"))
})

test_that("the prior holds a frailty that would run off, and says so", {
  skip_on_cran()
  rate <- function(t, pace) 0.3 * pace
  paces <- data.frame(pace = exp(4 * qnorm(ppoints(100))))
  rows <- simulate_panel(on_each(rate, psor_moves), 0:4, covariates = paces, seed = 1)
  names(rows)[1] <- "ptnum"
  expect_warning(
    fit <- splinemsm(
      time ~ z,
      rows,
      ptnum,
      state,
      TRUE,
      psor_moves,
      list(z = c(1, 1, 1)),
      latent = latent_normal()
    ),
    "conflict with the weak prior"
  )
  expect_true(fit$converged)
})

test_that("being a stayer has no effect on a move that stayers never make", {
  expect_message(
    fit_psor(months ~ stayer, latent_stayers("1->2"), fit = FALSE),
    "aliased with other terms: 1->2:stayerTRUE[.]"
  )
})

test_that("tests on the boundary are halved or refused", {
  plain <- fit_psor(months ~ 1)
  expect_near(anova(plain, frail)$`Pr(>Chisq)`[2], pchisq(21.1206, 1, lower.tail = FALSE) / 2, 1e-8)
  expect_equal(anova(frail, plain)$`Pr(>Chisq)`, anova(plain, frail)$`Pr(>Chisq)`)
  each <- fit_psor(months ~ z, latent_normal("z"))
  expect_near(anova(frail, each)$`Pr(>Chisq)`[2], pchisq(0.2174, 2, lower.tail = FALSE), 1e-3)
  expect_error(anova(plain, each), "not chi-squared")
  expect_error(anova(plain, fit_psor(months ~ g, latent_classes("g"), "g")), "not chi-squared")
  expect_equal(is.na(tidy(frail)$p.value), c(FALSE, TRUE, FALSE, FALSE))
})

test_that("the summary gives the spread and the shares", {
  spread <- summary(frail)$latent$spread
  expect_near(spread[1, c("lower", "upper")], confint(frail, "1->2:z"), 1e-8)
  withr::local_seed(1)
  expect_near(spread$median.ratio, median(exp(0.9582 * abs(rnorm(1e5) - rnorm(1e5)))), 0.02)
  stayers <- fit_psor(months ~ 1, latent_stayers(psor_moves))
  expect_near(
    summary(stayers)$latent$shares[2, -1],
    plogis(c(coef(stayers)[4], confint(stayers)[4, ])),
    1e-5
  )
  expect_output(print(summary(stayers)), "Hazard ratios are conditional")
})

test_that("what the data cannot tell apart is said", {
  set_up <- function(formulas, ...) {
    formulas <- modifyList(on_each(years ~ 1, cav_moves), formulas)
    splinemsm(formulas, IDM_cav, PTNUM, state, TRUE, latent = latent_normal("z"), fit = FALSE, ...)
  }
  expect_warning(set_up(list("1->2" = years ~ s(years) + z)), "from the smooth of `years`")
  expect_warning(
    set_up(list("2->3" = years ~ log(u) + z), duration = "u"),
    "from the effect of `u`"
  )
  expect_warning(set_up(on_each(years ~ s(years) + z, cav_moves)), "from the smooth of `years`")
  expect_silent(set_up(list("1->2" = years ~ s(years) + z, "2->3" = years ~ z)))
})

test_that("what cannot work is refused, by its cause", {
  z <- latent_normal("z")
  for (term in c("I(z^2)", "s(z)", "exp(z)", "I(z + months)", "offset(z + 1)")) {
    expect_error(fit_psor(reformulate(term, "months"), z), "not linear in its latent\\s+variable")
  }
  expect_error(fit_psor(months ~ 1, z), "No formula uses")
  expect_error(fit_psor(months ~ z, "z"), "must be latent_normal")
  expect_error(fit_psor(months ~ z, list(z, z)), "Two latent variables")
  expect_error(fit_psor(months ~ z, lapply(c("z", "v", "w"), latent_normal)), "At most 2")
  expect_error(fit_psor(months ~ g, latent_classes("g", 1e9)), "At most 2")
  expect_error(
    fit_psor(months ~ z, list(latent_normal("z", "ptnum"), latent_stayers("1->2"))),
    "same `by`"
  )
  expect_error(fit_psor(months ~ z, latent_normal("z", "family")), "no column `family`")
  expect_error(fit_psor(months ~ 1, latent_stayers("1->3")), "no transition of the model")
  expect_error(
    fit_psor(months ~ z, list(z, latent_stayers("1->2", ~z))),
    "`membership` cannot depend"
  )
  expect_error(fit_psor(months ~ 1, latent_normal("months")), "name of its own")
  expect_error(
    fmsm(months ~ z, msm::psor, ptnum, state, FALSE, latent = z, approxHess = TRUE),
    "`approxHess`"
  )
  expect_message(
    same <- fit_psor(months ~ z, z, "z", transform(msm::psor, z = months)),
    "`z` is not used"
  )
  expect_same_fit(same, frail)
  expect_error(latent_normal("a b"), "`name`")
  expect_error(latent_classes("g", c("a", "a")), "`levels`")
  expect_error(latent_classes("g", membership = y ~ x), "`membership`")
  expect_error(latent_stayers(), "`transitions`")
})

test_that("the default starts find the few who die at once after a transplant", {
  skip_on_cran()
  moves <- c("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4")
  fit <- without_advice(splinemsm(
    years ~ z,
    msm::cav,
    PTNUM,
    state,
    TRUE,
    moves,
    latent = latent_normal("z")
  ))
  # Starts with effects of one size all end at -1974.36.
  expect_near(fit$logLik, -1952.92, 0.05)
})

test_that("a frailty that makes some households move very fast has the likelihood of quadrature", {
  withr::local_seed(1)
  people <- data.frame(house = rep(1:60, each = 4), own = rep(rnorm(60), each = 4))
  rates <- lapply(c("1->2" = 1.5, "2->1" = 1), function(level) {
    function(t, own) level * exp(2.7 * own)
  })
  rows <- simulate_panel(rates, 0:3, covariates = people, death = FALSE)
  latent <- latent_normal("z", by = "house")
  fit <- splinemsm(
    time ~ z,
    rows,
    id,
    state,
    FALSE,
    names(rates),
    list(z = c(1, 1)),
    latent = latent
  )
  expect_true(fit$converged)
  pairs <- which(duplicated(rows$id))
  levels <- exp(coef(fit)[paste0(names(rates), ":(Intercept)")])
  steady <- (rev(levels) / sum(levels))[rows$state[pairs]]
  stayed <- rows$state[pairs] == rows$state[pairs - 1]
  z <- seq(-8, 8, 0.02)
  memory <- exp(-sum(levels) * exp(coef(fit)[["1->2:z"]] * z))
  by_house <- rowsum(log(outer(steady, 1 - memory) + outer(stayed, memory)), rows$house[pairs])
  expect_near(fit$logLik, sum(log(exp(by_house) %*% (0.02 * dnorm(z)))), 0.01)
})
