test_that("results are bit-identical for any number of threads", {
  run <- function(...) {
    fit <- fit_ageing(t ~ s(t, bs = "cr", k = 5) + sex, ...)
    withr::local_seed(1)
    list(coef(fit), vcov(fit, "sandwich"), predict(fit, times = 20, average = TRUE, n.sim = 50))
  }
  expect_identical(run(no_cores = 2), run(parallel = FALSE))
})

test_that("aggregation changes nothing", {
  data <- simulateIDM(300, 1)
  expect_same_fit(
    fit_cav(years ~ years, data),
    fit_cav(years ~ years, data, aggregate = FALSE),
    1e-9
  )
})

test_that("fitting leaves the seed, options and devices alone, and plots restore par()", {
  withr::local_seed(1)
  state <- function() list(get0(".Random.seed", globalenv()), options(), dev.list())
  many_times <- transform(IDM_cav, x = runif(2803))
  before <- state()
  fit <- fit_cav(years ~ s(x, k = 4, xt = list(max.knots = 50)), many_times)
  expect_identical(state(), before)
  rm(".Random.seed", envir = globalenv())
  fit_cav(years ~ s(x, k = 4, xt = list(max.knots = 50)), many_times)
  expect_false(exists(".Random.seed", globalenv()))
  drawn({
    layout <- par("mfrow", "mar", "mgp", "cex")
    plot(fit)
    plot(fit, what = "states")
    expect_identical(par("mfrow", "mar", "mgp", "cex"), layout)
  })
})

test_that("fits work in forks after a fit in the parent, and on a cluster", {
  skip_on_cran()
  expected <- fit_cav()
  if (.Platform$OS.type == "unix") {
    expect_identical(
      parallel::mclapply(1:2, function(i) coef(fit_cav()), mc.cores = 2),
      rep(list(coef(expected)), 2)
    )
  }
  cluster <- parallel::makePSOCKcluster(1)
  withr::defer(parallel::stopCluster(cluster))
  found <- parallel::clusterCall(cluster, fmsm, expected$formula, IDM_cav, "PTNUM", "state", TRUE)
  expect_identical(coef(found[[1]]), coef(expected))
})

test_that("a saved fit is small, and predicts in a new process", {
  skip_if_not_installed("callr")
  fit_amid_clutter <- function() {
    clutter <- runif(1e6)
    centre <- 30
    size <- 5
    decades <- function(x) (x - centre) / 10
    f <- years ~ s(years, k = size, bs = "cr") +
      decades(dage) +
      s(g, bs = "re") +
      splines::ns(pdiag, 1)
    do.call(
      fmsm,
      list(
        illness_death(f),
        quote(transform(IDM_cav, g = factor(PTNUM %% 4))),
        "PTNUM",
        "state",
        TRUE
      )
    )
  }
  fit <- fit_amid_clutter()
  expect_lt(length(serialize(fit, NULL)), 5e5)
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  use <- function(file) {
    loadNamespace("splinemsm")
    predict(readRDS(file), data.frame(dage = 40, pdiag = 1, g = 2), times = 5, n.sim = 0)
  }
  expect_identical(callr::r(use, list(file)), use(file))
})

test_that("fits saved in every format give the results that they did then", {
  files <- test_path("fixtures", paste0("fit-format-", seq_len(format_version), ".rds"))
  for (saved in unlist(lapply(files, readRDS), recursive = FALSE)) {
    fit <- saved$fit
    expect_output(print(fit), "Log-likelihood")
    expect_equal(nrow(model.frame(fit)), nrow(fit$suStf$full.X))
    expect_equal(nrow(confint(fit)), length(fit$msm.fit.object$fit$gradient))
    expect_s3_class(simulate(fit, seed = 1), "data.frame")
    expect_equal(vcov(fit, "sandwich"), saved$sandwich, tolerance = 1e-6)
    expect_equal(summary(fit)$tableN, saved$smooths, tolerance = 1e-6)
    expect_equal(
      predict(fit, times = 5, average = TRUE, n.sim = 0)$estimate,
      saved$prediction,
      tolerance = 1e-5
    )
    expect_equal(prevalence(fit, 5)$expected, saved$prevalence, tolerance = 1e-6)
    expect_equal(decode(fit)$viterbi, saved$path)
    if (!is.null(saved$limits)) {
      expect_equal(confint(fit), saved$limits)
    }
  }
  fit$format.version <- 99
  expect_error(summary(fit), "later version", class = "splinemsm_error")
})

test_that("an interrupt stops a fit or a prediction, and R goes on", {
  skip_on_cran()
  skip_on_os("windows")
  skip_if_not_installed("callr")
  session <- callr::r_session$new()
  withr::defer(session$close())
  started <- withr::local_tempfile()
  # Uninterrupted, either would run for many minutes.
  for (task in c("fit", "predict")) {
    session$call(
      args = list(task, started, read_ageing(), on_each(t ~ t + sex, ageing_transitions)),
      function(task, started, data, formulas) {
        fit <- splinemsm::fmsm(formulas, data, "id", "state", TRUE)
        tryCatch(
          {
            file.create(started)
            if (task == "fit") {
              splinemsm::fmsm(
                formulas,
                data,
                "id",
                "state",
                TRUE,
                pmethod = "eigendecomp",
                grid = 0.02
              )
            }
            predict(
              fit,
              data.frame(sex = 1:2000 / 2000),
              times = 30,
              n.sim = 1e5,
              interval = "draws"
            )
          },
          interrupt = function(condition) "interrupted"
        )
      }
    )
    while (!file.exists(started) && session$poll_process(50) == "timeout") {
      next
    }
    unlink(started)
    Sys.sleep(1.5)
    session$interrupt()
    expect_equal(session$poll_process(30000), "ready")
    expect_equal(session$read()$result, "interrupted")
  }
  expect_equal(session$run(function() nrow(splinemsm::simulateIDM(1, 1)) > 1), TRUE)
})

test_that("progress shows only when interactive, outside knitr, and after a wait", {
  expect_silent(fit_cav(paper_formula))
  expect_output(fit_cav(paper_formula, verbose = TRUE), "Round 2: log-likelihood -1440")
  shown <- function(...) {
    reporter <- progress_reporter("Fitting", FALSE, ...)
    capture.output(type = "message", if (!is.null(reporter$report)) reporter$report(1:7))
  }
  expect_match(shown(is_interactive = TRUE, patience = 0), "Fitting: .*7 rounds")
  expect_length(shown(is_interactive = TRUE, patience = 1000), 0)
  expect_length(shown(is_interactive = FALSE, patience = 0), 0)
  withr::local_options(knitr.in.progress = TRUE)
  expect_length(shown(is_interactive = TRUE, patience = 0), 0)
})

test_that("a time limit is an error that can be caught", {
  skip_on_cran()
  fit <- fit_cav(grid = "visits")
  withr::defer(setTimeLimit())
  slow <- function() {
    setTimeLimit(elapsed = 0.5, transient = TRUE)
    predict(fit, data.frame(dage = 1:5000 / 100, pdiag = 1), times = 1:14, n.sim = 20000)
  }
  expect_error(slow(), "time limit")
})

test_that("a fit of format 7 keeps its unplanned visits", {
  clinic <- read.csv(test_path("fixtures", "clinic.csv"))[1:600, ]
  moves <- c("1->2", "1->3", "2->1", "2->3")
  fit <- splinemsm(t ~ 1, clinic, id, state, TRUE, moves, visits = visit_process(planned = planned))
  old <- unclass(replace(fit, "format.version", 7L))
  rename <- function(item) setNames(item, sub("^unplanned$", "sought", names(item)))
  old$model$history <- rename(old$model$history)
  old$model$totals$visits <- rename(old$model$totals$visits)
  class(old) <- class(fit)
  expect_equal(residuals(old), residuals(fit))
  expect_equal(simulate(old, seed = 1), simulate(fit, seed = 1))
})
