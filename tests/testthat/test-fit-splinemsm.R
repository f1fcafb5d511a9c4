fit <- best_cav()
patient <- data.frame(dage = 30, pdiag = 1)

test_that("splinemsm() is fmsm() with other defaults", {
  same <- fit_cav(
    years ~ s(years, bs = "hz") + dage + pdiag,
    grid = "auto",
    sp.method = "efs",
    prior = "weak",
    missing = "carry"
  )
  expect_identical(coef(fit), coef(same))
  paper <- best_cav(paper_formula, grid = "visits", sp.method = "perf", prior = "none")
  expect_identical(coef(paper), coef(fit_cav(paper_formula)))
})

test_that("CAV has a bathtub of deaths, and one answer for any k", {
  deaths <- log(matrix(point(fit, patient, c(0.02, 3, 11), type = "intensity"), 2)[2, ])
  expect_true(deaths[1] > deaths[2] + 2 && deaths[3] > deaths[2] + 1)
  at_ten <- function(fit) predict(fit, patient, 10, n.sim = 0)$estimate
  for (size in c(20, 30)) {
    expect_near(at_ten(best_cav(years ~ s(years, k = size) + dage + pdiag)), at_ten(fit), 0.01)
  }
})

test_that("no result depends on a unit, an origin or a reference level", {
  data <- transform(IDM_cav, group = factor(PTNUM %% 3))
  f <- years ~ s(years) + dage * pdiag + group
  changed <- transform(
    data,
    years = 7000 + 365.25 * years,
    dage = 1900 - dage / 12,
    pdiag = 5 - pdiag,
    group = relevel(group, "2")
  )
  fits <- list(best_cav(f, data), best_cav(f, changed))
  expect_near(fits[[2]]$logLik + 241 * log(365.25), fits[[1]]$logLik, 1e-4)
  expect_near(fits[[2]]$t.edf, fits[[1]]$t.edf, 1e-4)
  expect_near(point(fits[[2]], changed[1, ], 7000 + 3652.5), point(fits[[1]], data[1, ], 10), 1e-5)
  dated <- suppressMessages(best_cav(
    data = transform(IDM_cav, years = .Date(7000 + 365.25 * years))
  ))
  expect_near(dated$t.edf, fit$t.edf, 1e-4)
})

test_that("small five-state studies have no wild intensity", {
  truth <- c(t(vapply(five_state_intensities, function(rate) rate(4:18), numeric(15))))
  for (seed in 1:6) {
    data <- simulate_panel(five_state_intensities, seq(0, 20, 2), 200, seed = seed)
    found <- expect_silent(splinemsm(
      time ~ s(time),
      data,
      id,
      state,
      TRUE,
      names(five_state_intensities)
    ))
    expect_near(
      log(predict(found, times = 4:18, type = "intensity", n.sim = 0)$estimate),
      log(truth),
      4
    )
  }
})

test_that("keeping only the last negative and first positive tests biases nothing", {
  found <- splinemsm(t ~ s(t), kept_tests(), id, state, FALSE, "1->2")
  expect_near(point(found, times = 12, start = 7)[2], 1 - exp(-0.5), 0.04)
})

test_that("transitions may be strings or a matrix, with or without names", {
  expected <- fit_cav(years ~ dage)
  allowed <- rbind(c(-0.3, 0.1, 0.2), c(0, 0, 0.1), 0)
  labels <- c("well", "ill", "dead")
  named <- structure(allowed, dimnames = list(labels, labels))
  run <- function(transitions, data = IDM_cav) {
    fmsm(years ~ dage, data, PTNUM, state, TRUE, transitions = transitions)
  }
  for (transitions in list(
    rev(cav_moves),
    allowed,
    allowed > 0,
    named,
    ifelse(allowed > 0, 1, NA)
  )) {
    expect_same_fit(run(transitions), expected)
  }
  worded <- run(named, transform(IDM_cav, state = labels[state]))
  expect_same_fit(worded, expected)
  expect_equal(names(coef(worded))[1], "well->ill:(Intercept)")
  class <- "splinemsm_error"
  expect_same_fit(run(c("1-2", "1-3", "2-3")), expected)
  expect_error(run("1 to 2"), "`transitions`", class = class)
  expect_error(run(diag(3)), "allows no transition", class = class)
  expect_error(run(allowed[1:2, ]), "square", class = class)
  expect_error(run(NULL), "`transitions`", class = class)
  expect_error(fit_cav(transitions = cav_moves), "one formula", class = class)
})

test_that("update() keeps the function and its transitions, or changes them", {
  small <- splinemsm(years ~ dage, IDM_cav, PTNUM, state, TRUE, cav_moves)
  expect_same_fit(update(small, . ~ . + pdiag), best_cav(years ~ dage + pdiag))
  expect_length(coef(update(small, list("1->2" = . ~ . + pdiag))), 7)
  expect_length(coef(update(small, transitions = c("1->2", "2->3"))), 4)
  called <- do.call(splinemsm, list(years ~ dage, IDM_cav, "PTNUM", "state", TRUE, cav_moves))
  expect_same_fit(update(called), small)
})

test_that("a missing covariate is carried forward, and the visit still counts", {
  withr::local_seed(3)
  gaps <- IDM_cav$state == 2 & runif(2803) < 0.5
  data <- transform(IDM_cav, dage = replace(dage, gaps, NA))
  expect_message(
    found <- best_cav(years ~ dage, data),
    "of `dage`",
    class = "splinemsm_message_carried"
  )
  expect_same_fit(found, best_cav(years ~ dage))
  expect_message(
    fit_cav(years ~ dage, data),
    "missing = \"carry\"",
    class = "splinemsm_message_dropped"
  )
  # Nothing is carried from another subject, or backwards.
  second <- match(unique(IDM_cav$PTNUM)[2], IDM_cav$PTNUM)
  unknown <- transform(IDM_cav, dage = replace(dage, second, NA))
  expect_message(found <- best_cav(years ~ dage, unknown), "1 with a missing `dage`")
  expect_same_fit(found, best_cav(years ~ dage, IDM_cav[-second, ]))
})
