# Every pair of model features, with every function that takes a fit.

skip_on_cran()

pairs <- utils::combn(names(model_features), 2, simplify = FALSE)

# The faults of one pair, as strings.
faults_of <- function(features) {
  withr::local_seed(1)
  arguments <- feature_arguments(features)
  delayedAssign("fit", without_advice(do.call(splinemsm, arguments)))
  found <- c(splinemsm = outcome_of(coef(fit)))
  if (found == "fine") {
    found <- c(found, vapply(fit_functions, function(use) outcome_of(use(fit)), ""))
    found[["invariances"]] <- tryCatch(
      without_advice(broken_invariance(fit)),
      error = conditionMessage
    )
  }
  is_refused <- vapply(
    names(found),
    function(name) isTRUE((refusals[[name]] %||% isTRUE)(features)),
    NA
  )
  wrong <- found != ifelse(is_refused, "refused", "fine")
  paste0(toString(features), ": ", names(found), ": ", found)[wrong]
}

broken_invariance <- function(fit) {
  ask <- function(...) predict(fit, ..., times = 4, n.sim = 0)$estimate
  each <- matrix(ask(matrix_profiles), ncol = 2)
  visits <- first_visits(fit)
  last <- visits$id == max(visits$id)
  alone <- ask(history = visits[last, ])
  rows <- model.frame(fit)
  gaps <- c(
    "a contrast is no difference" = max(abs(
      ask(matrix_profiles[1, ], reference = matrix_profiles[2, ]) - each[, 1] + each[, 2]
    )),
    "an average is no mean" = max(abs(ask(matrix_profiles, average = TRUE) - rowMeans(each))),
    "a subject differs alone" = max(abs(alone - utils::tail(ask(history = visits), 3))),
    "the likelihood is no sum" = abs(
      sum(vapply(split(rows, rows$id %% 2), logLik, 1, object = fit)) - fit$logLik
    ) /
      100
  )
  c(names(which(gaps > 3e-4)), "fine")[1]
}

test_that("every function gives finite results after every pair of features, or is refused", {
  cores <- if (.Platform$OS.type == "unix") 2 else 1
  faults <- unlist(parallel::mclapply(pairs, faults_of, mc.cores = cores))
  expect(length(faults) == 0, paste(faults, collapse = "\n"))
})

test_that("simulating from a fit with any feature, and refitting, gives it back", {
  for (feature in names(model_features)) {
    arguments <- feature_arguments(feature)
    copies <- lapply(0:19, function(copy) transform(arguments$data, id = id + 100 * copy))
    arguments$data <- do.call(rbind, copies)
    fit <- without_advice(do.call(splinemsm, arguments))
    again <- without_advice(update(fit, data = simulate(fit, seed = 1)))
    # Held intensities are simulated in continuous time, and so come back a little late.
    shown <- if (feature == "held") c("1->2:x", "2->3:x") else tidy(fit)$term
    expect_lt(
      max(abs(coef(again) - coef(fit))[shown] / standard_errors(again, "bayes")[shown]),
      3.5,
      label = feature
    )
  }
})

test_that("every feature gives the same fit when its subjects are dealt out to workers", {
  cluster <- loopback_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  for (feature in names(model_features)) {
    fit <- function(...) {
      without_advice(do.call(splinemsm, c(feature_arguments(feature), list(...))))
    }
    expect_same_fit(fit(workers = cluster), fit(), 1e-5)
  }
})

test_that("no argument can be changed without changing the result or drawing a condition", {
  fit <- do.call(splinemsm, feature_arguments("smooth_time"))
  shared <- list(
    level = 0.5,
    n.sim = 0,
    draws = TRUE,
    interval = "draws",
    exclude = "x",
    start = 2,
    from = 2,
    extrapolate = "constant"
  )
  visits <- subset(matrix_visits, id == 1)
  calls <- list(
    list(
      predict,
      list(fit, matrix_profiles, 8),
      c(
        shared,
        list(
          type = "stay",
          average = TRUE,
          reference = matrix_profiles,
          discount = 0.1,
          to = list(alive = 1:2),
          initial = c(0.5, 0.5, 0),
          history = visits,
          weights = 1:2,
          contrast = "ratio",
          simultaneous = TRUE
        )
      )
    ),
    list(passage, list(fit, matrix_profiles), c(shared, list(to = 3, probs = 0.2))),
    list(prevalence, list(fit), list(times = 1, level = 0.5, by = "x")),
    list(
      tidy,
      list(fit),
      list(
        conf.int = TRUE,
        conf.level = 0.5,
        exponentiate = TRUE,
        parametric = FALSE,
        type = "sandwich"
      )
    ),
    list(confint, list(fit), list(parm = 1, level = 0.5, type = "corrected"))
  )
  # The value, with the text of every condition.
  trace_of <- function(use, arguments) {
    heard <- new.env()
    note <- function(condition) assign(conditionMessage(condition), TRUE, heard)
    value <- tryCatch(
      without_advice(withCallingHandlers(do.call(use, arguments), condition = note)),
      splinemsm_error = function(e) NULL
    )
    list(lapply(value, c), sort(names(heard)))
  }
  for (call in calls) {
    plain <- trace_of(call[[1]], call[[2]])
    is_same <- vapply(
      names(call[[3]]),
      function(name) identical(trace_of(call[[1]], c(call[[2]], call[[3]][name])), plain),
      NA
    )
    expect_equal(names(which(is_same)), character())
  }
})
