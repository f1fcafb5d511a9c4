skip_if_not_installed("msm")
fit <- fit_hidden()

msm_hidden <- function(..., data = msm::cav) {
  do.call(msm::msm, list(state ~ years, data$PTNUM, data, deathexact = 4, center = FALSE, ...))
}

error_matrix <- function(logits) {
  odds <- replace(diag(4), cbind(c(1, 2, 2, 3), c(2, 1, 3, 2)), exp(logits))
  odds / rowSums(odds)
}

test_that("the hidden Markov CAV fits are msm 1.7's", {
  expect_near(fit$logLik, -1966.86895, 0.001)
  expect_near(fit_hidden(initial = c(1, 0, 0, 0))$logLik, -1975.91460, 0.001)
  errors <- subset(misclassification(fit), true != observed)
  expect_near(errors$estimate, c(0.0269, 0.1749, 0.0632, 0.1151), 1e-4)
})

by_age <- list("1->2" = ~dage, "2->1" = ~dage, "2->3" = ~1, "3->2" = ~1)

# msm's model at our estimates.
msm_at <- function(ours, data, ..., hold_all = FALSE) {
  b <- coef(ours)
  slopes <- grep("dage", names(b))
  intercepts <- b[grep("Intercept", names(b))]
  covariates <- if (length(slopes) > 0) {
    list(misccovariates = ~dage, misccovinits = list(dage = unname(c(b[slopes], 0, 0))))
  }
  do.call(
    msm::msm,
    c(
      covariates,
      list(
        state ~ years,
        subject = data$PTNUM,
        data = data,
        center = FALSE,
        obstrue = data$firstobs,
        qmatrix = as_generator(exp(intercepts[1:5]), cav_transitions),
        ematrix = error_matrix(intercepts[6:9]),
        fixedpars = if (hold_all) {
          TRUE
        } else if (length(slopes) > 0) {
          12:13
        },
        ...
      )
    )
  )
}

test_that("error probabilities and standard errors agree with msm, with and without covariates", {
  data <- transform(msm::cav, dage = (dage - 30) / 10)
  for (ours in list(fit, fit_hidden(misclass = by_age, data = data))) {
    reference <- msm_at(ours, data, deathexact = 4, control = list(fnscale = 4000))
    expect_near(ours$logLik, -reference$minus2loglik / 2, 1e-5)
    errors <- sqrt(diag(reference$covmat))
    is_slope <- grepl("dage", names(coef(ours)))
    expect_near(sqrt(diag(vcov(ours)))[order(is_slope)] / errors[errors > 0], 1, 0.01)
    chances <- misclassification(ours, data.frame(dage = 1))
    expected <- msm::ematrix.msm(
      reference,
      covariates = if (any(is_slope)) list(dage = 1) else 0,
      ci = "none"
    )
    expect_near(chances$estimate, expected[cbind(chances$true, chances$observed)], 1e-4)
  }
})

test_that("paths agree with msm's where its Viterbi algorithm is right", {
  # msm before 1.7.1 leaves out each subject's first interval, and all versions treat deaths as
  # panel observations. So deaths are panel ones here, and an instant's interval goes first.
  data <- rbind(transform(msm::cav[msm::cav$firstobs == 1, ], years = -1e-9), msm::cav)
  data <- data[order(data$PTNUM, data$years), ]
  for (errors in list(cav_errors, by_age)) {
    ours <- fmsm(
      on_each(years ~ 1, cav_transitions),
      data,
      PTNUM,
      state,
      FALSE,
      misclass = errors,
      true.state = firstobs
    )
    paths <- msm::viterbi.msm(msm_at(ours, data, hold_all = TRUE))
    expect_equal(decode(ours)$viterbi, paths$fitted)
    expect_near(as.matrix(decode(ours)[paste0("p.", 1:4)]), paths$pstate, 1e-8)
  }
})

test_that("with exact deaths, decoding equals the enumeration of all paths", {
  skip_if_not_installed("expm")
  q <- as_generator(exp(coef(fit)[1:5]), cav_transitions)
  e <- error_matrix(coef(fit)[6:9])
  for (rows in split(decode(fit), msm::cav$PTNUM)[c("100002", "100003")]) {
    last <- nrow(rows)
    paths <- as.matrix(expand.grid(c(1, rep(list(1:3), last - 2), 4)))
    chance <- 1
    for (j in 2:last) {
      step <- expm::expm(q * diff(rows$years)[j - 1]) %*%
        if (j == last) q else diag(e[, rows$state[j]])
      chance <- chance * step[paths[, j - 1:0]]
    }
    expect_equal(rows$viterbi, unname(paths[which.max(chance), ]))
    expect_near(rows$p.2, crossprod(paths == 2, chance) / sum(chance), 1e-10)
  }
})

test_that("with censored, exact and trusted rows the likelihood is msm's", {
  row <- seq_len(nrow(msm::cav))
  data <- transform(
    msm::cav,
    state = ifelse(state < 3 & row %% 9 == 0, 99, state),
    right = state == 1 & statemax == 1 & row %% 4 == 0
  )
  # Versions of msm differ on a trusted first row.
  data$right[data$firstobs == 1] <- FALSE
  # Only between trusted rows does msm know whether an exact row is a move.
  data$exact <- data$state == 2 &
    previous(data$state == data$statemax) &
    row %% 2 == 0 &
    data$statemax == 2 &
    !previous(data$firstobs)
  data$right[data$exact | c(data$exact[-1], FALSE)] <- TRUE
  at <- c(-2, -3, -1.5, -3, -1, -3, -1.5, -2.5, -2)
  found <- fit_hidden(
    data = data,
    cens.state = list("99" = 1:2),
    true.state = "right",
    living.exact = "exact",
    initial = c(0.7, 0.2, 0.1, 0),
    params.0 = at,
    justComp = "lik"
  )
  reference <- msm_hidden(
    data = data,
    qmatrix = as_generator(exp(at[1:5]), cav_transitions),
    ematrix = error_matrix(at[6:9]),
    censor = 99,
    censor.states = 1:2,
    obstrue = as.numeric(data$right),
    initprobs = c(0.7, 0.2, 0.1, 0),
    obstype = ifelse(data$state == 4, 3, 1 + data$exact),
    fixedpars = TRUE
  )
  expect_equal(found$singleComp$l, reference$minus2loglik / 2, tolerance = 1e-9)
})

test_that("derivatives are exact with everything at once", {
  skip_if_not_installed("numDeriv")
  data <- transform(head(msm::cav, 300), w = 1 + PTNUM %% 3)
  data$state[data$state < 4 & seq_len(300) %% 8 == 0] <- -99
  evaluate <- function(...) {
    fit_hidden(
      years ~ years,
      data = data,
      weights = "w",
      grid = 1,
      initial = "estimate",
      sp.0 = 2,
      misclass = list("1->2" = ~ s(age, bs = "cr", k = 3), "2->1" = ~1, "2->3" = ~sex, "3->2" = ~1),
      constraint = list(years = c(1, 2, 1, 2, 2)),
      ...
    )
  }
  expect_exact_derivatives(evaluate, evaluate(fit = FALSE)$suStf$params + 0.05)
})

test_that("a subject with 5,000 visits does not underflow", {
  truth <- list("1->2" = 0.1, "2->1" = 0.2)
  errors <- rbind(c(0, 0.1), c(0.1, 0))
  data <- simulate_panel(truth, 1:5000, 1, misclass = errors, seed = 1)
  long <- fmsm(on_each(time ~ 1, names(truth)), data, id, state, FALSE, misclass = errors)
  expect_lt(long$logLik, -2000)
  expect_lt(
    max(abs(coef(long) - c(log(c(0.1, 0.2)), qlogis(c(0.1, 0.1)))) / sqrt(diag(vcov(long)))),
    3.5
  )
  expect_gt(mean(decode(long)$viterbi == data$true_state), 0.9)
})

test_that("smooth intensities and 10% errors are recovered, by either method", {
  truth <- list(
    "1->2" = function(t) 0.15 + 0.1 * sin(t / 1.6),
    "1->3" = function(t) 0.03 + 0 * t,
    "2->3" = function(t) exp(0.1 * t - 2.5)
  )
  errors <- rbind(c(0, 0.1, 0), c(0.1, 0, 0), 0)
  data <- simulate_panel(truth, 0:10, 3000, misclass = errors, seed = 1)
  for (method in c("perf", "efs")) {
    found <- fmsm(
      on_each(time ~ s(time, bs = "cr", k = 7), names(truth)),
      data,
      id,
      state,
      TRUE,
      misclass = errors / 4,
      grid = 0.7,
      sp.method = method
    )
    expect_true(found$converged)
    expect_near(subset(misclassification(found), true != observed)$estimate, 0.1, 0.012)
    curves <- withr::with_seed(
      1,
      predict(found, times = 1:9, type = "intensity", level = 0.999, n.sim = 4000)
    )
    expected <- c(t(sapply(truth, function(q) q(1:9))))
    expect_true(all(curves$lower < expected & expected < curves$upper))
  }
  check <- prevalence(found, 1:9)
  expect_near(check$observed, check$expected, 0.02)
  expect_near(
    check$observed[1],
    mean(data$state[data$time == 1] == 1) * sum(data$time == 1) / 3000,
    1e-12
  )
  again <- update(found, data = simulate(found, seed = 2))
  expect_near(misclassification(again)$estimate, misclassification(found)$estimate, 0.02)
})

test_that("the first state's distribution can be estimated", {
  errors <- rbind(c(0, 0.1, 0), c(0.1, 0, 0), 0)
  data <- simulate_panel(
    list("1->2" = 0.15, "2->3" = 0.1),
    0:6,
    2000,
    initial = rep(c(1, 1, 1, 2), 500),
    misclass = errors,
    seed = 1
  )
  found <- fmsm(
    on_each(time ~ 1, c("1->2", "2->3")),
    data[data$time > 0, ],
    id,
    state,
    TRUE,
    misclass = errors,
    initial = "estimate"
  ) |>
    suppressMessages()
  well <- 0.75 * exp(-0.15)
  ill <- 0.25 * exp(-0.1) + 0.75 * 3 * (exp(-0.1) - exp(-0.15))
  expect_near(coef(found)[["initial 2:(Intercept)"]], log(ill / well), 0.15)
})

test_that("errors that the data cannot identify are weak", {
  data <- simulate_panel(list("1->2" = 0.4), 0:1, 500, death = FALSE, seed = 1)
  expect_warning(
    found <- fmsm(list("1->2" = time ~ 1), data, id, state, FALSE, misclass = list("1->2" = ~1)),
    class = "splinemsm_warning_weak"
  )
  expect_true("misclass 1->2:(Intercept)" %in% found$weak)
  expect_true(all(is.na(misclassification(found)$lower)))
})

test_that("summary, tidy and decode report the errors", {
  expect_output(print(summary(fit)), "Misclassification 2->1.*0.1749")
  expect_equal(tidy(fit)$transition[7], "misclass 2->1")
  data <- rbind(msm::cav[2846:1, ], NA)
  decoded <- decode(suppressMessages(fit_hidden(data = data)))
  expect_equal(decoded$viterbi, c(rev(decode(fit)$viterbi), NA))
  expect_error(
    fit_hidden(misclass = list("3->4" = ~1)),
    "never misclassified",
    class = "splinemsm_error"
  )
  expect_error(misclassification(fit_cav()), "without `misclass`", class = "splinemsm_error")
})

test_that("a first row that is marked as right is conditioned on, whatever `initial` is", {
  trusted <- function(initial) fit_hidden(true.state = "firstobs", initial = initial)
  expect_same_fit(trusted(c(0.2, 0.5, 0.3, 0)), fit)
  expect_same_fit(trusted(c(0, 1, 0, 0)), fit)
  expect_equal(decode(trusted(c(0.2, 0.5, 0.3, 0))), decode(fit), tolerance = 1e-6)
})

chain <- list("1->2" = 0.3, "2->3" = 0.25, "2->1" = 0.1, "3->2" = 0.1)
error_chances <- rbind(c(0, 0.1, 0), c(0.2, 0, 0.1), c(0, 0.15, 0))
mistaken <- simulate_panel(chain, 0:5, 300, death = FALSE, misclass = error_chances, seed = 1)
fit_mistaken <- function(misclass, ...) {
  splinemsm(time ~ 1, mistaken, "id", "state", FALSE, names(chain), misclass = misclass, ...)
}

# The forward algorithm, for first rows that are right.
log_likelihood_of <- function(rates, records) {
  q <- rbind(c(0, rates[1], 0), c(rates[2], 0, rates[3]), c(0, rates[4], 0))
  step <- expm::expm(q - diag(rowSums(q)))
  sum(vapply(split(mistaken$state, mistaken$id), FUN.VALUE = 1, function(states) {
    forward <- diag(3)[states[1], ]
    log(sum(Reduce(function(at, state) c(at %*% step) * records[, state], states[-1], forward)))
  }))
}

test_that("a known chance of an error stays as given, beside estimated errors of its state", {
  skip_if_not_installed("expm")
  fit <- fit_mistaken(list("3->2" = 0.15, "2->3" = ~1, "2->1" = 0.2, "1->2" = ~1), prior = "none")
  records <- function(logits) {
    p <- plogis(logits)
    rbind(c(1 - p[1], p[1], 0), c(0.2, 0.8 * (1 - p[2]), 0.8 * p[2]), c(0, 0.15, 0.85))
  }
  objective <- function(at) log_likelihood_of(exp(at[1:4]), records(at[5:6]))
  expect_near(fit$logLik, objective(coef(fit)), 1e-8)
  expect_near(numDeriv::grad(objective, coef(fit)), 0, 1e-4)
  expect_near(solve(vcov(fit)), -numDeriv::hessian(objective, coef(fit)), 1e-3)
  table <- misclassification(fit)
  expect_near(table$estimate, records(coef(fit)[5:6])[cbind(table$true, table$observed)], 1e-10)
  expect_near(unlist(subset(table, true == 2 & observed == 1)[c("lower", "upper")]), 0.2, 1e-10)
  expect_near(summary(fit)$errors, records(coef(fit)[5:6]), 1e-10)
  expect_same_fit(update(fit), fit)
  expect_output(print(fit), "Known chances of errors: 0.15 for 3->2, 0.2 for 2->1")
})

test_that("every error may be known, as with msm's fixed parameters", {
  skip_if_not_installed("msm")
  fit <- fit_mistaken(list("1->2" = 0.1, "2->1" = 0.2, "2->3" = 0.1, "3->2" = 0.15), prior = "none")
  peer <- msm::msm(
    state ~ time,
    id,
    transform(mistaken, first = time == 0),
    rbind(c(0, 0.3, 0), c(0.1, 0, 0.25), c(0, 0.1, 0)),
    ematrix = error_chances,
    obstrue = first,
    fixedpars = 5:8,
    control = list(reltol = 1e-12)
  )
  expect_near(fit$logLik, -peer$minus2loglik / 2, 1e-5)
  expect_error(fit_mistaken(list("2->1" = 0.6, "2->3" = 0.4)), "less than 1")
})

test_that("errors share a term, in the order of the list or by name", {
  errors <- list("3->2" = ~1, "2->1" = ~1, "1->2" = ~1, "2->3" = 0.1)
  fit_with <- function(shared) {
    without_advice(fit_mistaken(errors, constraint = list("misclass:(Intercept)" = shared)))
  }
  fit <- fit_with(c(1, 2, 1))
  expect_same_fit(fit_with(c("1->2" = 1, "3->2" = 1)), fit)
  expect_same_fit(without_advice(update(fit_with(c(1, 1, 2)))), fit_with(c("2->1" = 1, "3->2" = 1)))
  chances <- summary(fit)$errors
  expect_equal(chances[1, 2], chances[3, 2])
  expect_length(coef(fit), 6)
})

test_that("names on a matrix of errors, on first states and on starts are matched, or refused", {
  set_up <- function(misclass, ...) fit_mistaken(misclass, fit = FALSE, ...)
  start <- function(...) set_up(...)$start$coordinates
  named <- `dimnames<-`(error_chances, list(1:3, 1:3))
  expect_equal(start(named[3:1, c(2, 3, 1)]), start(error_chances))
  words <- `rownames<-`(error_chances, c("mild", "moderate", "severe"))
  expect_equal(start(words), start(error_chances))
  expect_error(set_up(`rownames<-`(error_chances, c(2, 1, 4))), "has the name \"4\"")
  expect_error(set_up(named, initial = c("2" = 0.3, "1" = 0.7, "0" = 0)), "has the name \"0\"")
  values <- -(1:5)
  errors <- list("1->2" = ~1, "2->1" = 0.2, "2->3" = 0.1, "3->2" = 0.1)
  expect_equal(
    start(errors, params.0 = c("2->3:(Intercept)" = -3, values[-3])),
    start(errors, params.0 = values)
  )
})

test_that("an absorbing state that can be misclassified can be a first state, as in msm", {
  errors <- rbind(c(0, 0.1, 0), c(0.1, 0, 0.1), c(0, 0.1, 0))
  moves <- list("1->2" = 0.2, "2->3" = 0.2)
  rows <- simulate_panel(
    moves,
    0:5,
    400,
    initial = rep(1:3, c(200, 120, 80)),
    death = FALSE,
    seed = 1
  )
  # Those in the last stage go on being seen.
  rows <- merge(expand.grid(time = 0:5, id = 1:400), rows[c("id", "time", "state")], all.x = TRUE)
  rows <- rows[order(rows$id, rows$time), ]
  chances <- errors + diag(1 - rowSums(errors))
  withr::local_seed(1)
  rows$state <- vapply(replace(rows$state, is.na(rows$state), 3), FUN.VALUE = 1L, function(state) {
    sample.int(3, 1, prob = chances[state, ])
  })
  ours <- fmsm(
    time ~ 1,
    rows,
    "id",
    "state",
    FALSE,
    transitions = names(moves),
    misclass = errors,
    initial = "estimate"
  )
  b <- unname(coef(ours))
  shares <- proportions(exp(c(0, b[7:8])))
  odds <- replace(diag(3), cbind(c(1, 2, 2, 3), c(2, 1, 3, 2)), exp(b[3:6]))
  rates <- replace(diag(0, 3), cbind(1:2, 2:3), exp(b[1:2]))
  theirs <- msm::msm(
    state ~ time,
    id,
    rows,
    rates,
    ematrix = odds / rowSums(odds),
    initprobs = shares,
    fixedpars = TRUE
  )
  expect_near(ours$logLik, -theirs$minus2loglik / 2, 1e-6)
  expect_near(shares, c(0.5, 0.3, 0.2), 0.05)
})
