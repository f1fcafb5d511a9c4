rows <- lexis_cohort(400)

onset_alone <- function(right) {
  list("1->2" = as.formula(call("~", quote(time), right)), "1->3" = time ~ 1, "2->3" = time ~ 1)
}

test_that("with exact times, smooths of two clocks are mgcv's Poisson model of split data", {
  knots <- list(age = c(40, 52, 64, 76, 88), year = c(2000, 2006, 2012, 2018))
  pieces <- transform(lexis_pieces(rows, 0.05), age = age0 + time, year = year0 + time)
  grid <- expand.grid(age = c(50, 60, 75), year = c(2003, 2010), x = 0:1, risk = 1)
  terms <- expression(
    s(age, bs = "cr", k = 5, fx = TRUE) + s(year, bs = "cr", k = 4, fx = TRUE) + x,
    te(age, year, k = c(5, 4), fx = TRUE),
    age * x + splines::ns(year, knots = 2008, Boundary.knots = c(2000, 2018))
  )
  for (right in terms) {
    formulas <- onset_alone(right)
    used <- if (!"ns" %in% all.names(right)) knots
    fit <- fit_lexis(formulas, rows, clocks = c("age", "year"), knots = used, prior = "none")
    poisson <- mgcv::gam(
      eval(bquote(onset ~ .(right) + offset(log(risk)))),
      stats::poisson,
      pieces,
      knots = used
    )
    expected <- predict(poisson, grid, se.fit = TRUE)
    found <- without_advice(predict(
      fit,
      grid,
      horizon = 0,
      start = 0,
      type = "intensity",
      from = 1
    ))
    found <- found[found$to == 2, ]
    expect_near((log(found$estimate) - expected$fit) / expected$se.fit, 0, 0.02)
    expect_near(log(found$upper / found$estimate) / qnorm(0.975) / expected$se.fit, 1, 0.005)
  }
})

test_that("tables by clock give the likelihood that evaluating every node does", {
  visits <- transform(lexis_cohort(150, 0:3 * 2, exact = FALSE), g = gl(3, 1, 150)[id])
  terms <- expression(
    s(age),
    s(I(age0 + time), k = 5) + s(I(year0 + 2 * time), bs = "ps", k = 6),
    s(age, by = g, k = 4) + s(time, by = x, k = 4) + s(age0, by = time, k = 4),
    ti(age, year, k = 3) + t2(time, age0, k = 3) + te(age, g, bs = c("cr", "re"), k = 3),
    age * g + time:age + year:x,
    s(I(time - u), k = 4) + te(age, u, k = 3)
  )
  withr::local_seed(1)
  for (right in terms) {
    formulas <- rev(onset_alone(right))
    names(formulas) <- rev(names(formulas))
    fit <- without_advice(fit_lexis(
      formulas,
      visits,
      clocks = c("age", "year"),
      duration = "u",
      fit = FALSE
    ))
    problem <- new_problem(fit$model, fit$control, history = fit$model$history)
    expect_equal(untabled_columns(problem), 0)
    input <- engine_model(problem)
    expect_length(
      unlist(lapply(input$submodels$intensity$blocks, function(own) own$moving$by_node)),
      0
    )
    at <- fit$start$coordinates + rnorm(length(fit$start$coordinates), sd = 0.1)
    # Only tables bring the cuts of a clock's own cells, so the grid must make those needless.
    value <- function(problem) {
      model_sums(problem, "finer", at, if (has_duration(fit$model)) 1L else 8L)$value
    }
    expect_near(value(problem), value(replace(problem, "tables", list(NULL))), 1e-4)
  }
})

test_that("a sharp peak on a clock of each subject's own is the same on any time scale", {
  withr::local_seed(1)
  people <- data.frame(age0 = runif(500, 40, 80))
  rates <- list("1->2" = function(t, age0) 0.05 / (t + 0.02) * exp((age0 + t - 60) / 30))
  data <- simulate_panel(rates, c(0, 5), covariates = people)
  data <- transform(data, since = time, age = age0 + time)
  fit <- function(formula, clock) splinemsm(formula, data, id, state, TRUE, "1->2", clocks = clock)
  by_since <- fit(since ~ s(since) + age, "age")
  by_age <- fit(age ~ s(since) + age, "since")
  expect_true(by_age$converged)
  expect_near(by_age$logLik, by_since$logLik, 0.02)
  expect_near(coef(by_age)[["1->2:age"]], coef(by_since)[["1->2:age"]], 1e-4)
})

test_that("rows on workers give the fit and the ranges of the clocks", {
  skip_on_cran()
  cluster <- loopback_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  parallel::clusterApply(cluster, split(rows, rows$id %% 2), function(own) {
    assign("own_rows", own, globalenv())
    NULL
  })
  fit <- function(data, ...) {
    transitions <- c("1->2", "1->3", "2->3")
    splinemsm(
      time ~ s(age, k = 5) + year,
      data,
      id,
      state,
      TRUE,
      transitions,
      living.exact = exact,
      clocks = c("age", "year"),
      ...
    )
  }
  local <- fit(rows)
  remote <- fit(on_workers("own_rows"), workers = cluster)
  ask <- function(fit) predict(fit, data.frame(age = 60, year = 2004), 5, from = 1)$estimate
  expect_near(ask(remote), ask(local), 0.003)
  expect_near(unlist(clock_ends(remote$model)), unlist(clock_ends(local$model)), 1)
})
