test_that("Weibull stays give the values found by quadrature", {
  fit <- weibull_cav()
  expect_near(fit$logLik, -1422.37077, 0.002)
  slopes <- paste0(cav_moves, ":log(u)")
  expect_near(coef(fit)[slopes], c(0.4299, -0.5061, 0.2596), 1e-3)
  expect_near(sqrt(diag(vcov(fit)))[slopes], c(0.080, 0.076, 0.165), 1e-3)
  expect_output(print(fit), "semi-Markov")

  skip_if_not_installed("msm")
  cav <- subset(msm::cav, !is.na(pdiag))
  cav <- subset(cav, !PTNUM %in% PTNUM[state != statemax])
  four <- suppressMessages(fmsm(
    on_each(years ~ log(u), cav_transitions),
    cav,
    PTNUM,
    state,
    TRUE,
    duration = "u",
    params.0 = c(-3, 0.4, -3.1, -0.3, -1.1, 0.2, -2.8, 0.5, -1, -0.25),
    justComp = "lik"
  ))
  expect_near(four$singleComp$l, 1414.72546, 0.002)
})

# Stays in state 2, with their `entry`, `exit` and whether they end in an `event`.
exact_stays <- function(data) {
  rows <- which(data$state == 2 & !duplicated(data[c("id", "state")]))
  last <- data[!duplicated(data$id, fromLast = TRUE), ][data$id[rows], ]
  data.frame(entry = data$time[rows], exit = last$time, event = last$state == 3, x = last$x)
}

exact_study <- function() {
  simulate_panel(
    list("1->2" = 0.4, "2->3" = function(t, u, x) 0.3 * u^-0.3 * exp(0.1 * t + 0.5 * x)),
    c(0, 3, 6),
    covariates = data.frame(x = rep(0:1, 150)),
    exact = TRUE,
    seed = 1,
    duration = "u"
  )
}

fit_exact <- function(f, data) {
  formulas <- list("1->2" = time ~ 1, "2->3" = f)
  fmsm(formulas, data, "id", "state", FALSE, living.exact = "exact", duration = "u")
}

test_that("exact times give survreg's Weibull model", {
  skip_if_not_installed("survival")
  data <- exact_study()
  fit <- fit_exact(time ~ log(u) + x, data)
  peer <- survival::survreg(survival::Surv(exit - entry, event) ~ x, exact_stays(data))
  expected <- c(-log(peer$scale), 1 / peer$scale - 1, 0) -
    c(coef(peer)[1], 0, coef(peer)[2]) / peer$scale
  expect_near(coef(fit)[-1], expected, 2e-3)
})

test_that("exact times give a Poisson model in two time scales, jumps included", {
  data <- exact_study()
  stays <- exact_stays(data)
  cells <- do.call(
    rbind,
    lapply(seq_len(nrow(stays)), function(i) {
      length <- stays$exit[i] - stays$entry[i]
      edges <- sort(unique(c(seq(0, length, length.out = 101), min(length, 1))))
      u <- c(head(edges, -1) + diff(edges) / 2, length)
      # The event takes the intensity at its own time, on a row of no length.
      events <- c(0 * diff(edges), stays$event[i])
      data.frame(u, entry = stays$entry[i], events, width = c(diff(edges), 1e-9))
    })
  )
  peer <- suppressWarnings(glm(
    events ~ entry + u + I(u > 1),
    poisson,
    cells,
    offset = log(width),
    start = c(-1, 0, 0, 0)
  ))
  fit <- expect_no_warning(fit_exact(time ~ I(time - u) + u + I(u > 1), data))
  expect_near(coef(fit)[-1], coef(peer), 2e-3)
})

test_that("with recovery it equals the matrix exponential of two phases", {
  skip_if_not_installed("expm")
  # State 2 is left from its first phase at rates 1.2 and 0.1, and from its second at 0.2 and 0.3.
  first_share <- function(u) 1 / (1 + 0.8 / 1.6 * expm1(1.6 * u))
  recovers <- function(u) 0.2 + first_share(u)
  dies <- function(u) 0.3 - 0.2 * first_share(u)
  q <- as_generator(
    c(0.5, 0.05, 1.2, 0.8, 0.1, 0.2, 0.3),
    c("1->2", "1->4", "2->1", "2->3", "2->4", "3->1", "3->4")
  )
  data <- simulate_panel(
    list("1->2" = 0.5, "1->3" = 0.05, "2->1" = \(t, u) recovers(u), "2->3" = \(t, u) dies(u)),
    c(0, 1, 2, 4, 5),
    60,
    seed = 1,
    duration = "u"
  )
  phases <- list(1, 2:3, 4)
  expected <- sum(vapply(split(data, data$id), FUN.VALUE = 1, function(rows) {
    mass <- c(1, 0, 0, 0)
    for (i in seq_len(nrow(rows))[-1]) {
      mass <- mass %*% expm::expm(q * (rows$time[i] - rows$time[i - 1]))
      if (rows$state[i] == 3) {
        mass <- mass %*% (q - diag(diag(q)))
      }
      mass[-phases[[rows$state[i]]]] <- 0
    }
    log(sum(mass))
  }))
  formulas <- list(
    "1->2" = time ~ 1,
    "1->3" = time ~ 1,
    "2->1" = time ~ offset(log(recovers(u))),
    "2->3" = time ~ offset(log(dies(u)))
  )
  truth <- c(log(0.5), log(0.05), 0, 0)
  fit <- fmsm(formulas, data, id, state, TRUE, duration = "u", params.0 = truth, justComp = "lik")
  expect_near(-fit$singleComp$l, expected, 0.001)
  found <- P.pred(fit, data.frame(time = c(0, 1.3, 4)), params.0 = truth)$P.pred
  lumped <- expm::expm(4 * q)[c(1, 2, 4), ] %*% diag(3)[c(1, 2, 2, 3), ]
  expect_near(found, lumped, 2e-4)
})

mixed_cav <- function() {
  data <- msm::cav[msm::cav$PTNUM < 100060, ]
  data$w <- 1 + data$PTNUM %% 2
  data$exact <- seq_len(nrow(data)) %% 7 == 0
  data$state[seq_len(nrow(data)) %% 11 == 0 & data$state < 4] <- -99
  data$exact <- data$exact &
    data$state == c(0, head(data$state, -1)) |
    data$state == 4 & data$w == 1
  data
}

fit_mixed <- function(f, ...) {
  suppressMessages(fmsm(
    on_each(f, c(cav_transitions, "2->1")),
    mixed_cav(),
    "PTNUM",
    "state",
    TRUE,
    living.exact = "exact",
    weights = "w",
    misclass = cav_errors,
    initial = "estimate",
    ...
  ))
}

test_that("with no effect of the duration every scheme gives the Markov model", {
  skip_if_not_installed("msm")
  markov <- fit_mixed(years ~ years + cumrej, prior = "weak", grid = "auto")
  semi <- fit_mixed(years ~ years + cumrej + offset(0 * u), prior = "weak", duration = "u")
  expect_near(semi$logLik, markov$logLik, 0.01)
  expect_near((coef(semi) - coef(markov)) / sqrt(diag(vcov(markov))), 0, 0.02)
  expect_near(diag(vcov(semi)) / diag(vcov(markov)), 1, 0.02)
  expect_identical(decode(semi)$viterbi, decode(markov)$viterbi)
  expect_near(as.matrix(decode(semi)[5:8]), as.matrix(decode(markov)[5:8]), 0.005)
  patients <- subset(mixed_cav(), PTNUM %in% 100002:100004 & years < 3.5)
  both <- lapply(list(semi, markov), predict, history = patients, times = 6, n.sim = 0)
  expect_near(both[[1]]$estimate, both[[2]]$estimate, 0.005)
  for (type in c("stay", "ever", "entries")) {
    both <- lapply(list(semi, markov), point, data.frame(cumrej = 1), c(2, 9), type = type)
    expect_near(both[[1]], both[[2]], 0.02)
  }
})

test_that("derivatives equal numerical ones", {
  skip_if_not_installed("msm")
  skip_if_not_installed("numDeriv")
  evaluate <- function(...) {
    f <- years ~ log(u) + years:u
    shared <- list("log(u)" = c(1, 1, 1, 2, 2, 2), "years:u" = rep(1, 6))
    fit_mixed(f, duration = "u", grid = 20, constraint = shared, ...)
  }
  start <- evaluate(fit = FALSE)
  expect_exact_derivatives(
    evaluate,
    drop(start$model$coordinates$to_user %*% (start$start$coordinates + 0.1))
  )
})

test_that("the time already spent is read from the first rows, or said to be assumed", {
  data <- simulate_panel(
    list("1->2" = function(t, u) 0.2 * u),
    c(5, 6, 7),
    covariates = data.frame(u = 1:400 / 200),
    exact = TRUE,
    seed = 2,
    duration = "u"
  )
  fit <- function(data) {
    fmsm(list("1->2" = time ~ log(u)), data, id, state, FALSE, living.exact = exact, duration = "u")
  }
  known <- expect_no_message(fit(data))
  aged <- fit_survival(t ~ log(t), transform(data, t = time - 5 + u), fmsm)
  expect_near(known$logLik, aged$logLik, 0.005)
  expect_identical(na.omit(simulate(known, seed = 1)$u)[1:400], 1:400 / 200)
  expect_near(logLik(known, model.frame(known)), known$logLik, 0.005)
  late <- transform(data, time = time + id %% 3, u = NULL)
  expect_message(fit(late), "267 subjects.*just entered", class = "splinemsm_message_duration")
  expect_error(fit(transform(data, u = -u)), "negative", class = "splinemsm_error_data")
})

test_that("one clock under two names is said to be so, and smoothed once", {
  expect_message(
    fit <- best_cav(years ~ s(years) + s(u), IDM_cav[1:600, ], duration = "u"),
    "1->2, 1->3, `u` cannot be told apart"
  )
  expect_true(fit$converged)
  expect_identical(grep("s(u)", names(fit$sp), fixed = TRUE, value = TRUE), "2->3:s(u)")
  expect_identical(min(drawn(plot(fit))[["2->3:s(u)"]]$u), 0)
  expect_message(
    expect_message(best_cav(years ~ years + u, duration = "u", fit = FALSE), "told apart"),
    "aliased with other terms: 1->2:u, 1->3:u"
  )
})

test_that("what a duration cannot do is refused", {
  refuses <- function(code, text) {
    expect_error(suppressMessages(code), text, class = "splinemsm_error")
  }
  refuses(fit_cav(years ~ u, duration = "u", grid = "visits"), "cannot be held")
  refuses(fit_cav(years ~ u, duration = 1), "must be a string")
  refuses(fit_cav(years ~ years, duration = "years"), "another role")
  refuses(fit_cav(years ~ u, duration = "u", misclass = list("1->2" = ~u)), "Only intensities")
  instant <- data.frame(id = 1, time = c(0, 1, 1), state = 1:3, exact = TRUE)
  refuses(fit_exact(time ~ log(u), instant), "stays take no time")
  expect_message(fit_cav(years ~ 1, duration = "u"), "the model is Markov")
})

test_that("a smooth of the duration finds a falling intensity, and vanishes if there is none", {
  fit_stays <- function(dying) {
    truth <- list("1->2" = 0.2, "1->3" = 0.05, "2->3" = dying)
    data <- simulate_panel(truth, 0:8, 600, duration = "u", seed = 1)
    formulas <- setNames(list(time ~ 1, time ~ 1, time ~ s(u)), cav_moves)
    splinemsm(formulas, data, "id", "state", TRUE, duration = "u")
  }
  falling <- function(t, u) 0.1 + 0.5 * exp(-u)
  withr::local_seed(1)
  found <- predict(
    fit_stays(falling),
    data.frame(u = 0),
    1:10 / 2,
    type = "intensity",
    from = 2,
    level = 0.99
  )
  expect_true(all(found$lower < falling(0, found$time) & falling(0, found$time) < found$upper))
  expect_gt(found$lower[1], found$upper[10])
  expect_near(fit_stays(0.2)$t.edf, 3, 0.1)
})

test_that("a peak in the duration that is far narrower than the stays is integrated", {
  data <- early_peak()
  expect_silent(semi <- suppressMessages(fit_survival(t ~ s(u), data, duration = "u")))
  ends <- subset(data, t > 0)
  times <- sort(c(ends$t, 0:25000 / 10))
  rates <- predict(semi, data.frame(u = 0), unique(times), type = "intensity", n.sim = 0)
  rates <- rates$estimate[match(times, rates$time)]
  totals <- c(0, cumsum(diff(times) * (head(rates, -1) + rates[-1]) / 2))
  at <- match(ends$t, times)
  expect_near(semi$logLik, sum((ends$state - 1) * log(rates[at]) - totals[at]), 0.01)
})

test_that("a state that is left far sooner than the next visit is followed", {
  data <- simulate_panel(list("1->2" = 0.2, "2->3" = 20), 0:6, 400, seed = 1)
  formulas <- list("1->2" = time ~ 1, "2->3" = time ~ log(u))
  fit <- splinemsm(formulas, data, "id", "state", TRUE, duration = "u")
  expect_true(fit$converged && fit$model$grid$is_narrowed)
  onset <- exp(coef(fit)[[1]])
  shape <- coef(fit)[[3]] + 1
  scale <- (shape / exp(coef(fit)[[2]]))^(1 / shape)
  likelihood <- function(own) {
    well <- max(own$time[own$state == 1])
    end <- max(own$time)
    if (well == end) {
      return(exp(-onset * end))
    }
    stay <- if (max(own$state) == 3) dweibull else function(...) pweibull(..., lower.tail = FALSE)
    along <- function(u) dexp(end - u, onset) * stay(u, shape, scale)
    integrate(along, end - min(own$time[own$state > 1]), end - well, rel.tol = 1e-8)$value
  }
  expect_near(fit$logLik, sum(log(vapply(split(data, data$id), likelihood, 1))), 0.01)
  # With no sight of the state, nothing bounds its intensity.
  unseen <- simulate_panel(list("1->2" = 0.2, "2->3" = 100), 0:6, 200, seed = 1)
  expect_error(update(fit, data = unseen), "too large", class = "splinemsm_error_fit")
})

test_that("a jump after an unseen entry is integrated, though many nodes fall just on it", {
  truth <- list("1->2" = 0.3, "2->3" = function(t, u) 0.2 + 0.4 * (u > 1))
  data <- simulate_panel(truth, 0:5, 200, duration = "u", seed = 1)
  formulas <- list("1->2" = time ~ 1, "2->3" = time ~ I(u > 1))
  fit <- without_advice(splinemsm(formulas, data, "id", "state", TRUE, duration = "u"))
  expect_equal(untabled_columns(new_problem(fit$model, fit$control)), 0)
  rates <- exp(c(coef(fit)[[1]], cumsum(coef(fit)[2:3])))
  likelihood <- function(own) {
    well <- max(own$time[own$state == 1])
    end <- max(own$time)
    if (well == end) {
      return(exp(-rates[1] * end))
    }
    along <- function(u) {
      lasting <- exp(-rates[2] * pmin(u, 1) - rates[3] * pmax(u - 1, 0))
      dexp(end - u, rates[1]) * lasting * rates[2 + (u > 1)]^(max(own$state) == 3)
    }
    ends <- end - c(min(own$time[own$state > 1]), well)
    middle <- median(c(ends, 1))
    integrate(along, ends[1], middle)$value + integrate(along, middle, ends[2])$value
  }
  expected <- sum(log(vapply(split(data, data$id), likelihood, 1)))
  expect_near(fit$logLik, expected, max(0.01, 2 * fit$model$grid$error))
})

test_that("a timed move just at a jump takes the intensity before it", {
  days <- rep(c(10, 30, 30, 45, 60), 8)
  data <- data.frame(id = rep(1:40, each = 2), t = c(rbind(0, days)), state = 1:2, exact = TRUE)
  expected <- c(24 / sum(pmin(days, 30)), 16 / sum(pmax(days - 30, 0)))
  for (f in c(t ~ I(u > 30), t ~ I(u >= 30))) {
    fit <- without_advice(fit_survival(f, data, fmsm, duration = "u"))
    expect_near(exp(cumsum(coef(fit))) / expected, 1, 1e-3)
  }
})

test_that("with recovery, long intervals get more nodes and the fit keeps its accuracy", {
  skip_on_cran()
  skip_if_not_installed("msm")
  data <- subset(msm::cav, PTNUM < 100300)
  moves <- c(cav_transitions, "2->1", "3->2")
  fit <- without_advice(splinemsm(years ~ s(u), data, PTNUM, state, TRUE, moves, duration = "u"))
  expect_length(fit$model$grid$wide, 2)
  model <- fit$model
  model$grid[c("level", "wide")] <- list(7L, NULL)
  limit <- model_sums(new_problem(model, fit$control), "finer", fit$working$coordinates)
  expect_near(fit$logLik, -limit$value, 0.01)
  expect_near(crossprod(fit$working$root, limit$gradient - fit$working$gradient), 0, 0.02)
})
