# msm is the reference for every observation scheme.
skip_if_not_installed("msm")
skip_if_not_installed("numDeriv")

reversible <- c("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4")
competing <- c("1->2", "1->3", "1->4", "2->1", "2->3", "2->4")
no_death <- c("1->2", "2->1", "2->3", "3->1")

# Late entry, irregular visits and a covariate that changes. Each subject is watched exactly in
# a share of the intervals, and a share of the living rows is censored.
scheme_data <- function(transitions, death, exact = 0, censored = 0) {
  withr::local_seed(3)
  data <- simulate_panel(
    on_each(0.25, transitions),
    function(i) cumsum(runif(6, 0.2, 1.5)),
    80,
    initial = sample(2, 80, TRUE),
    death = death,
    exact = exact > 0
  )
  if (exact > 0) {
    data$exact <- data$exact & runif(nrow(data)) < exact
  }
  data$x <- rnorm(nrow(data))
  hidden <- runif(nrow(data)) < censored
  # Where a censored state leaves an exact move in doubt, msm adds a chance to a density.
  if (exact > 0) {
    hidden <- hidden & !data$exact & !c(data$exact[-1], FALSE)
  }
  data$state[hidden & data$state == 1] <- 99
  data$state[hidden & data$state %in% 2:3] <- 98
  data
}

expect_msm_likelihood <- function(transitions, death, exact = 0, censored = 0) {
  data <- scheme_data(transitions, death, exact, censored)
  levels <- seq(-2, -1, length.out = length(transitions))
  slopes <- seq(-0.3, 0.3, length.out = length(transitions))
  evaluate <- function(...) {
    fmsm(
      on_each(time ~ time + x, transitions),
      data,
      "id",
      "state",
      death = death,
      grid = "visits",
      living.exact = if (exact > 0) "exact",
      cens.state = list("99" = 1:2, "98" = 2:3),
      ...
    )
  }
  data$type <- if (exact > 0) 1 + data$exact else 1
  data$type[data$type == 1 & data$state %in% death] <- 3
  reference <- do.call(
    msm::msm,
    list(
      state ~ time,
      data$id,
      data,
      as_generator(exp(levels), transitions),
      covariates = ~ time + x,
      covinits = list(time = slopes / 3, x = slopes),
      obstype = data$type,
      center = FALSE,
      fixedpars = TRUE,
      censor = if (censored > 0) c(99, 98),
      censor.states = if (censored > 0) list(1:2, 2:3)
    )
  )
  at <- c(rbind(levels, slopes / 3, slopes))
  for (kernel in c("auto", "eigendecomp")) {
    found <- evaluate(params.0 = at, justComp = "lik", pmethod = kernel)$singleComp$l
    testthat::expect_equal(found, reference$minus2loglik / 2, tolerance = 1e-9)
  }
  expect_exact_derivatives(evaluate, at)
}

test_that("panel data with and without absorbing states", {
  expect_msm_likelihood(reversible, death = FALSE)
  expect_msm_likelihood(no_death, death = FALSE)
})

test_that("exact deaths, of one cause or several", {
  expect_msm_likelihood(reversible, death = 4)
  expect_msm_likelihood(competing, death = 3:4)
  expect_msm_likelihood(competing, death = 4)
})

test_that("exactly timed transitions, alone or among panel rows", {
  expect_msm_likelihood(reversible, death = 4, exact = 1)
  expect_msm_likelihood(no_death, death = FALSE, exact = 0.5)
})

test_that("censored states on any row, and every scheme at once", {
  expect_msm_likelihood(reversible, death = 4, censored = 0.3)
  expect_msm_likelihood(reversible, death = 4, exact = 0.5, censored = 0.3)
})

test_that("one censoring code stands for every living state", {
  data <- transform(IDM_cav, state = replace(state, state < 3 & seq_along(state) %% 5 == 0, -99))
  expect_same_fit(fit_cav(data = data), fit_cav(data = data, cens.state = list("-99" = 1:2)), 1e-12)
})

test_that("maxima are msm's, with three states and with four that are reversible", {
  expect_near(fit_cav()$logLik, -1446.586232, 1e-5)
  reference <- msm::msm(
    state ~ years,
    PTNUM,
    msm::cav,
    as_generator(0.2, reversible),
    deathexact = 4,
    control = list(fnscale = 4000, reltol = 1e-12, maxit = 2000)
  )
  fit <- fmsm(on_each(years ~ 1, reversible), msm::cav, PTNUM, state, death = TRUE)
  expect_near(fit$logLik, -reference$minus2loglik / 2, 1e-5)
  expect_near(sqrt(diag(vcov(fit)) / diag(reference$covmat)), 1, 1e-3)
})

test_that("random generators of 2 to 8 states give the probabilities of expm", {
  skip_if_not_installed("expm")
  withr::local_seed(1)
  for (count in rep(2:8, 3)) {
    pairs <- expand.grid(to = seq_len(count), from = seq_len(count))
    pairs <- pairs[
      pairs$to == pairs$from %% count + 1 | pairs$to != pairs$from & runif(count^2) < 0.3,
    ]
    transitions <- paste0(pairs$from, "->", pairs$to)
    rates <- 10^runif(1, -10, 4) * sample(c(0.1, 1), nrow(pairs), TRUE)
    data <- data.frame(
      id = rep(seq_len(count), each = 2),
      t = 0:1,
      state = c(rbind(1, seq_len(count)))
    )
    expected <- expm::expm(as_generator(rates, transitions))
    for (kernel in c("auto", "eigendecomp")) {
      model <- fmsm(
        on_each(t ~ 1, transitions),
        data,
        id,
        state,
        FALSE,
        params.0 = log(rates),
        justComp = "lik",
        pmethod = kernel
      )
      if (min(expected[1, ]) > 1e-6) {
        expect_near(model$singleComp$l, -sum(log(expected[1, ])), 1e-7)
      }
      expect_near(P.pred(model, data.frame(t = 0:1), params.0 = log(rates))$P.pred, expected, 1e-9)
    }
  }
})

test_that("a defective generator gives its closed form", {
  data <- data.frame(PTNUM = 1, years = c(0, 2), state = 1:2)
  found <- fit_cav(
    years ~ 1,
    data,
    params.0 = log(c(0.2, 0.3, 0.5)),
    justComp = "lik",
    pmethod = "eigendecomp"
  )
  expect_near(found$singleComp$l, -log(0.2 * 2 * exp(-1)), 1e-12)
})
