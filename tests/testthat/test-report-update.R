# A refit depends on nothing that the fit's call names, but for update()'s data.

moves <- c("1->2", "1->3", "2->3")
apart <- splinemsm(years ~ dage + pdiag, IDM_cav, PTNUM, state, TRUE, moves)
ratio_of <- function(larger, smaller) 2 * (larger$logLik - smaller$logLik)
fit_plain <- function(formula, ...) splinemsm(formula, IDM_cav, "PTNUM", "state", TRUE, moves, ...)

test_that("fits from a loop keep their own settings and data", {
  fits <- list()
  for (shared in list(1:3, c(1, 1, 1))) {
    rows <- IDM_cav[IDM_cav$PTNUM %% length(unique(shared)) == 0, ]
    fit <- splinemsm(years ~ dage, rows, PTNUM, state, TRUE, moves, list(dage = shared))
    fits <- c(fits, list(fit))
  }
  third <- IDM_cav[IDM_cav$PTNUM %% 3 == 0, ]
  direct <- function(formula) splinemsm(formula, third, PTNUM, state, TRUE, moves)
  first <- fits[[1]]
  expect_near(drop1(first)["dage", "Df"], 3, 0.01)
  expect_near(drop1(first)["dage", "LRT"], ratio_of(first, direct(years ~ 1)), 1e-6)
  larger <- direct(years ~ dage + pdiag)
  expect_near(add1(first, "pdiag")["pdiag", "LRT"], ratio_of(larger, first), 1e-6)
  expect_same_fit(step(first, ~ dage + pdiag, k = 1e-3, trace = 0), larger)
  expect_equal(anova(first, type = "constant"), anova(direct(years ~ dage), type = "constant"))
  expect_equal(prevalence(first, 5, by = pdiag), prevalence(direct(years ~ dage), 5, by = pdiag))
})

test_that("update() takes the data as they are now, says so, and keeps the call readable", {
  rows <- IDM_cav
  shared <- c(1, 1, 2)
  fit <- splinemsm(years ~ dage, rows, PTNUM, state, TRUE, moves, list(dage = shared))
  shared <- 1:3
  rows$age <- rows$dage
  again <- expect_silent(update(fit))
  expect_same_fit(again, fit)
  expect_equal(
    again$call[-2][c("data", "id", "constraint")],
    fit$call[c("data", "id", "constraint")]
  )
  expect_same_fit(update(again), fit)
  expect_length(coef(update(fit, constraint = list(dage = shared))), 6)
  expect_equal(update(fit, evaluate = FALSE)$data, quote(rows))
  rows <- subset(rows, PTNUM %% 2 == 0)
  expect_warning(half <- update(fit), "`rows` is not as it was", class = "splinemsm_warning")
  expect_equal(half$n, nrow(rows))
  fit$call$constraint <- quote(list(dage = c(1, 1, 1)))
  expect_length(coef(update(fit, data = IDM_cav)), 4)
})

test_that("fits from lapply() and wrappers can be refitted, in another process too", {
  wrapper <- function(formula, data = IDM_cav, column = "PTNUM", ...) {
    splinemsm(formula, data, column, state, TRUE, moves, ...)
  }
  fits <- c(
    lapply(list(years ~ dage), splinemsm, IDM_cav, "PTNUM", "state", TRUE, moves),
    list(wrapper(years ~ dage, constraint = list(dage = 1:3)))
  )
  ask <- function(fit) {
    loadNamespace("splinemsm")
    c(drop1(fit)$AIC[2], add1(fit, "pdiag")$AIC[2], AIC(update(fit, . ~ . + pdiag)))
  }
  right <- c(AIC(fit_plain(years ~ 1)), AIC(apart), AIC(apart))
  for (fit in fits) {
    expect_near(ask(fit), right, 1e-6)
  }
  skip_on_cran()
  skip_if_not_installed("callr")
  expect_near(callr::r(ask, list(fits[[2]])), right, 1e-6)
})

test_that("update() does not take a global variable for that of the function that made the fit", {
  # The data have the name of a data set that is attached.
  local <- list2env(list(IDM_cav = IDM_cav[1:998, ]))
  fit <- evalq(splinemsm(years ~ 1, IDM_cav, PTNUM, state, TRUE, moves), local)
  again <- eval(quote(update(update(fit))), list2env(list(fit = fit), parent = globalenv()))
  expect_equal(again$n, fit$n)
})

test_that("a column that was added since the fit is found, and one that has changed is not taken", {
  rows <- IDM_cav
  fit <- splinemsm(years ~ dage, rows, PTNUM, state, TRUE, moves)
  rows$heart <- rows$pdiag
  expect_near(add1(fit, "heart")$AIC[2], AIC(apart), 1e-6)
  expect_equal(prevalence(fit, 5, by = heart)$observed, prevalence(fit, 5, by = pdiag)$observed)
  rows$pdiag <- rows$PTNUM %% 2
  expect_message(added <- add1(fit, "pdiag"), "`pdiag` has changed since the fit")
  expect_near(added$AIC[2], AIC(apart), 1e-6)
  rows <- rows[rev(seq_len(nrow(rows))), ]
  expect_error(add1(fit, "heart"), "no column `heart`")
})

test_that("a resample can be refitted with a new term, wherever its data were", {
  fit <- (function(rows) splinemsm(years ~ dage, rows, PTNUM, state, TRUE, moves))(IDM_cav)
  effect <- function(fit) coef(update(fit, . ~ . + pdiag))
  expect_near(
    withr::with_seed(1, bootstrap(fit, effect, 3))$replicates,
    withr::with_seed(1, bootstrap(apart, coef, 3))$replicates,
    0.02
  )
})

test_that("a fit's data do not change with a data.table, nor its refits with its workers", {
  skip_if_not_installed("data.table")
  table <- data.table::as.data.table(IDM_cav)
  fit <- splinemsm(years ~ dage, table, PTNUM, state, TRUE, moves)
  data.table::set(table, 1:1000, "pdiag", 0)
  expect_near(suppressMessages(add1(fit, "pdiag"))$AIC[2], AIC(apart), 1e-6)
  skip_on_cran()
  cluster <- loopback_cluster(2)
  dealt <- splinemsm(years ~ dage, IDM_cav, PTNUM, state, TRUE, moves, workers = cluster)
  parallel::stopCluster(cluster)
  expect_near(add1(dealt, "pdiag")$AIC[2], AIC(apart), 1e-6)
})

test_that("a fit without the values of its settings refuses if they have changed", {
  shared <- c(1, 1, 2)
  fit <- splinemsm(years ~ dage + pdiag, IDM_cav, PTNUM, state, TRUE, moves, list(dage = shared))
  old <- structure(unclass(fit)[setdiff(names(fit), c("settings", "data"))], class = class(fit))
  expect_equal(drop1(old), drop1(fit))
  shared <- 1:3
  expect_error(drop1(old), "now gives another model", class = "splinemsm_error_argument")
})

test_that("a transition with nothing to estimate gains a term only if it is named", {
  formulas <- function(right) {
    lapply(list("1->2" = right, "1->3" = "0", "2->3" = right), reformulate, "years")
  }
  fit_with <- function(right) {
    splinemsm(formulas(right), IDM_cav, PTNUM, state, TRUE, background = ~ 0.03 + years / 500)
  }
  small <- fit_with("1")
  large <- fit_with("pdiag")
  expect_near(add1(small, "pdiag")$LRT[2], ratio_of(large, small), 1e-6)
  expect_same_fit(update(small, . ~ . + pdiag), large)
  expect_same_fit(update(small, years ~ pdiag), large)
  expect_true("1->3:(Intercept)" %in% names(coef(update(small, list("1->3" = . ~ . + 1)))))
})

test_that("a term keeps its constant, and a new term cannot give it another value in silence", {
  cut <- 30
  fit <- fit_plain(years ~ I(dage > cut))
  cut <- 20
  expect_equal(
    anova(fit, type = "constant")$Chisq,
    anova(fit_plain(years ~ I(dage > 30)), type = "constant")$Chisq
  )
  expect_error(update(fit, . ~ . + I(dage < cut)), "`cut` is 30 in a term.* 20 in the new")
  swapped <- update(fit, . ~ . - I(dage > cut) + I(dage < cut))
  expect_near(swapped$logLik, fit_plain(years ~ I(dage < 20))$logLik, 1e-6)
})

test_that("scenarios, classes and visits keep the constants that they were made with", {
  made <- list()
  for (hr in c(0.5, 2)) {
    by_age <- function(age) hr * (age > 0)
    made[[length(made) + 1]] <- list(
      scenario(multiply = ~hr),
      scenario(multiply = list("1->3" = ~ by_age(dage), "2->3" = ~hr)),
      latent_classes(membership = ~ I(dage * hr))$membership,
      visit_process(~ I(dage * hr))$formula
    )
  }
  ask <- function(own) {
    predict(
      apart,
      data.frame(dage = 30, pdiag = 1),
      6,
      from = 1,
      scenario = own,
      n.sim = 0
    )$estimate
  }
  expect_equal(ask(made[[1]][[1]]), ask(scenario(multiply = 0.5)))
  expect_near(ask(made[[1]][[2]]), ask(scenario(multiply = 0.5)), 1e-6)
  for (formula in made[[1]][3:4]) {
    expect_equal(c(eval(formula[[2]], list(dage = 1), environment(formula))), 0.5)
  }
  # A constant may be defined later, and an argument that is missing may be a column.
  late <- (function(dage) scenario(multiply = ~ later + 0 * dage))()
  later <- 0.5
  expect_near(ask(late), ask(scenario(multiply = 0.5)), 1e-6)
})
