fit <- best_cav(years ~ years + dage)
limits <- function(found) unname(as.matrix(found[c("estimate", "lower", "upper")]))
ask <- function(...) suppressWarnings(without_advice(predict(...)))

# How many profiles Rust is asked to follow, in each call.
followed_in <- function(code) {
  counts <- new.env()
  note <- bquote(assign("all", c(.(counts)$all, length(question$courses$start)), .(counts)))
  home <- asNamespace("splinemsm")
  suppressMessages(trace("rust_forecast", note, where = home, print = FALSE))
  withr::defer(suppressMessages(untrace("rust_forecast", where = home)))
  force(code)
  counts$all
}

test_that("profiles with their own starts are solved together, and each as if alone", {
  people <- data.frame(dage = c(20, 35, 50), pdiag = 1)
  starts <- c(0, 2.5, 6)
  for (own in list(fit, weibull_cav())) {
    all <- ask(own, people, c(4, 8), starts, "stay", 1, discount = 0.03)
    each <- lapply(1:3, function(i) {
      limits(ask(
        own,
        people[i, ],
        c(4, 8)[c(4, 8) > starts[i]],
        starts[i],
        "stay",
        1,
        discount = 0.03
      ))
    })
    expect_near(limits(all), do.call(rbind, each), 1e-6)
    expect_equal(followed_in(ask(own, people, 8, starts, from = 1)), 3)
  }
})

test_that("equal profiles are solved once, and their first states are mixed afterwards", {
  people <- data.frame(dage = rep(c(20, 50), 50), pdiag = 1)
  mix <- cbind("1" = ppoints(100), "2" = 1 - ppoints(100))
  for (own in list(fit, weibull_cav())) {
    expect_equal(followed_in(found <- ask(own, people, 5, initial = mix, n.sim = 0)), 2)
    pure <- array(ask(own, people[1:2, ], 5, from = 1:2, n.sim = 0)$estimate, c(3, 2, 2))
    expected <- vapply(1:100, function(i) c(pure[1:3, 1:2, 2 - i %% 2] %*% mix[i, ]), numeric(3))
    expect_near(found$estimate, c(expected), 1e-12)
  }
})

test_that("the derivatives that a forecast carries give the limits of whole solutions", {
  people <- data.frame(dage = c(20, 35, 50))
  floor <- scenario(at_least = list("1->3" = ~ 0.01 * years))
  costs <- list(cost = list("1->2" = ~ 100 + dage * years))
  total <- function(fit) {
    ask(fit, people, 9, type = "entries", from = 1, to = costs, average = TRUE, scenario = floor)
  }
  found <- total(fit)
  slopes <- numDeriv::grad(
    x = coef(fit),
    function(coefficients) {
      log(total(replace(fit, "coefficients", list(coefficients)))$estimate)
    },
    method.args = list(d = 1e-3, r = 2)
  )
  error <- sqrt(c(slopes %*% vcov(fit) %*% slopes))
  expect_near(log(found$upper / found$lower) / 2 / qnorm(0.975), error, 1e-4)
})

test_that("a quantile is found inside a short window of risk", {
  constant <- best_cav(years ~ 1)
  leaving <- sum(exp(coef(constant)[1:2]))
  window <- scenario(add = list("1->3" = ~ 30 * (abs(years - 2.02) < 0.02)))
  found <- passage(constant, from = 1, scenario = window, n.sim = 0)
  expect_near(found$estimate[2], 2 + (log(2) - 2 * leaving) / (30 + leaving), 1e-5)
})

test_that("results do not depend on the number of threads", {
  people <- data.frame(dage = seq(10, 60, length.out = 300))
  both <- lapply(1:2, function(threads) {
    fit$control$threads <- threads
    limits(ask(fit, people, 1:5, from = 1, average = TRUE))
  })
  expect_identical(both[[1]], both[[2]])
})

test_that("with a horizon, the fit's own subjects start at their own first times", {
  late <- transform(IDM_cav, years = years + PTNUM %% 7)
  firsts <- late[!duplicated(late$PTNUM), ]
  for (f in c(years ~ years, years ~ years + dage)) {
    own <- best_cav(f, late)
    expect_equal(
      limits(ask(own, horizon = 2, from = 1, average = TRUE)),
      limits(ask(own, firsts, start = years, horizon = 2, from = 1, average = TRUE))
    )
  }
})

test_that("states that are known by value labels are read after rows are taken", {
  labelled <- IDM_cav
  attr(labelled$state, "labels") <- c(well = 1, ill = 2, dead = 3)
  moves <- c("well->ill", "well->dead", "ill->dead")
  own <- splinemsm(years ~ years + dage, labelled, PTNUM, state, TRUE, moves)
  expect_equal(drop1(own)$AIC, drop1(fit)$AIC)
  found <- lapply(list(own, fit), ask, history = labelled[1:3, ], times = 5)
  expect_equal(limits(found[[1]]), limits(found[[2]]))
})

test_that("a prediction says if a coefficient is not identified, and a passage has a plot", {
  moves <- c("1->2", "1->3", "2->1", "2->3")
  own <- suppressWarnings(splinemsm(years ~ 1, IDM_cav, PTNUM, state, TRUE, moves, prior = "none"))
  expect_message(predict(own, times = Inf, type = "next", from = 2), "do not identify `2->1")
  withr::local_pdf(NULL)
  times <- suppressWarnings(passage(fit, data.frame(dage = c(20, 50)), from = 1))
  expect_identical(plot(times), times)
})
