# The ways to group transitions, and a shared effect as one effect.

skip_if_not_installed("msm")

moves <- c("2->3", "1->2", "2->1", "3->2", "1->4", "2->4", "3->4")
fit_with <- function(constraint, formula = years ~ dage + sex, ...) {
  splinemsm(formula, msm::cav, "PTNUM", "state", TRUE, moves, constraint, ...)
}
numbered <- fit_with(list(dage = c(1, 1, 2, 2, 3, 3, 3)))
labelled <- fit_with(list(dage = "direction"))

test_that("every form of a grouping gives the same fit, under its own names", {
  labels <- rep(c("worse", "better", "death"), c(2, 2, 3))
  forms <- list(labels, factor(labels), rev(setNames(labels, moves)), split(moves, labels))
  for (grouping in forms) {
    fit <- fit_with(list(dage = grouping))
    expect_same_fit(fit, numbered)
    expect_true("better:dage" %in% names(coef(fit)))
  }
  expect_same_fit(labelled, numbered)
  expect_equal(grep("dage", names(coef(numbered)), value = TRUE)[1], "1->2:dage")
  expect_setequal(summary(labelled)$shared$group, c("forward", "back", "to 4"))
  expect_same_fit(fit_with(list(dage = list(moves[1:2]))), fit_with(list(dage = c(1, 1:6))))
  for (end in c("from", "to")) {
    states <- as.numeric(substring(moves, c(from = 1, to = 4)[[end]], c(from = 1, to = 4)[[end]]))
    expect_same_fit(fit_with(list(dage = end)), fit_with(list(dage = states)))
  }
})

test_that("groups by direction are msm's constraint", {
  allowed <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), 0) / 6
  peer <- msm::msm(
    state ~ years,
    PTNUM,
    msm::cav,
    allowed,
    covariates = ~sex,
    constraint = list(sex = c(1, 2, 3, 1, 2, 3, 2)),
    deathexact = 4,
    control = list(reltol = 1e-12, fnscale = 4000, maxit = 1000)
  )
  own <- fit_with("direction", years ~ sex, prior = "none")
  expect_near(own$logLik, -peer$minus2loglik / 2, 1e-3)
  expect_near(summary(own)$shared$estimate, msm::hazard.msm(peer)$sex[1:3, "HR"], 0.01)
})

test_that("a word covers every term, also those that are added later", {
  small <- fit_with("direction", years ~ dage)
  both <- fit_with(list(dage = "direction", sex = "direction"))
  expect_same_fit(update(small, . ~ . + sex), both)
  expect_near(unlist(add1(small, "sex")["sex", c("Df", "AIC")]), c(3, AIC(both)), 0.01)
  expect_length(coef(fit_with("all", years ~ s(years, k = 4) + dage:sex)), 7 + 3 + 1)
  expect_length(coef(fit_with(list("sex:dage" = "all"), years ~ dage:sex)), 7 + 1)
})

test_that("a grouping that could be misread is refused", {
  refused <- function(grouping, text) {
    expect_error(fit_with(list(dage = grouping)), text, class = "splinemsm_error_argument")
  }
  refused("directions", "one of the words")
  refused(list(a = "1->2", b = c("1->2", "2->3")), "twice")
  refused(list(a = "1->2", a = "2->3"), "each group once")
  refused(list(a = c("1->2", "1->3")), "1->3")
  refused(c("1->2" = "2->3", "2->1" = "2->3"), "no arrow")
  refused(c("a", NA, rep("b", 5)), "has NA")
  refused(TRUE, "one number or label")
  expect_error(fit_with("to", borrow = TRUE), "each cover every term")
  expect_error(fit_with(list(sex = "to"), borrow = list(sex = "to")), "`sex` is given twice")
})

test_that("any member's name finds a shared coefficient", {
  expect_equal(c(confint(labelled, "3->2:dage")), c(confint(labelled, "back:dage")))
  opposite <- fit_with(list(dage = c("1->2" = 1, "2->1" = -1)))
  expect_equal(c(confint(opposite, "2->1:dage")), -rev(confint(opposite, "1->2:dage")))
  held <- lapply(c("back:dage", "3->2:dage"), function(name) {
    without_advice(update(labelled, prior = setNames(list(c(0.01, 1e-5)), name)))
  })
  expect_same_fit(held[[1]], held[[2]])
  expect_near(coef(held[[1]])[["back:dage"]], 0.01, 1e-6)
  expect_equal(nrow(drop1(held[[1]])), 3)
})

test_that("a shared effect has one line in each table, test and plot", {
  lines <- utils::capture.output(summary(labelled))
  expect_length(grep("^ ?dage", lines), 1)
  expect_match(lines, "\"back\" is 2->1, 3->2", all = FALSE)
  expect_equal(sum(summary(labelled)$ratios$term == "dage"), 7)
  expect_setequal(
    subset(tidy(labelled), variable == "dage")$transition,
    c("forward", "back", "to 4")
  )
  shown <- subset(drawn(plot(labelled, "effects")), term == "dage")
  expect_equal(shown$upper, exp(unname(confint(labelled, paste0(shown$transition, ":dage"))[, 2])))
  expect_equal(anova(labelled, type = "joint")["dage", "Df"], 3)
  groups <- list(dage = "direction", "dage:years" = "direction")
  larger <- fit_with(groups, years ~ dage + sex + years + dage:years)
  for (fit in list(labelled, numbered)) {
    expect_near(
      unlist(anova(fit, type = "constant")["dage, all", c("Df", "Chisq")]),
      unlist(anova(larger, type = "joint")["dage:years", c("Df", "Chisq")]),
      1e-4
    )
  }
})

test_that("with few clusters, limits and tests use t and F", {
  data <- transform(IDM_cav, site = PTNUM %% 6)
  fit <- without_advice(fit_cav(years ~ dage, data, cluster = "site"))
  z <- coef(fit) / sqrt(diag(vcov(fit)))
  expect_equal(confint(fit)[, 2], coef(fit) * (1 + qt(0.975, 5) / z))
  expect_equal(tidy(fit)$p.value, unname(2 * pt(-abs(z), 5)))
  joint <- anova(fit, type = "joint")
  expect_equal(joint[[3]], pf(joint$Chisq * 3 / (3 * 5), 3, 3, lower.tail = FALSE))
})

test_that("direction follows the levels of a factor, and warns where it rests on the typing", {
  words <- c("well", "mild", "severe", "dead")
  typed <- paste0(words[c(2, 2, 1, 3, 1:3)], "->", words[c(1, 3, 2, 2, 4, 4, 4)])
  fit_as <- function(state) {
    data <- replace(msm::cav, "state", list(state))
    splinemsm(years ~ dage + sex, data, "PTNUM", "state", "dead", typed, list(dage = "direction"))
  }
  fit <- without_advice(fit_as(factor(words[msm::cav$state], words)))
  expect_near(coef(fit)[["back:dage"]], coef(labelled)[["back:dage"]], 1e-6)
  expect_warning(suppressMessages(fit_as(words[msm::cav$state])), "in the order mild, well, severe")
})

test_that("a grouping by place outlasts a new order, and a smooth may be named with its settings", {
  expect_same_fit(update(numbered, transitions = sort(moves)), numbered)
  smooth <- years ~ s(dage, k = 4)
  expect_same_fit(fit_with(list("s(dage, k = 4)" = "all"), smooth), fit_with("all", smooth))
})
