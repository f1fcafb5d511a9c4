# Ten transitions between five states, held at visits.

ageing <- read.csv("tests/testthat/fixtures/ageing.csv")
ageing_moves <- c("1->2", "1->5", "2->1", "2->3", "2->5", "3->2", "3->4", "3->5", "4->3", "4->5")
ageing_splines <- on_each(t ~ s(t, bs = "cr", k = 10) + sex + edu, ageing_moves)
fit_ageing <- function(data, ...) {
  fmsm(ageing_splines, data, "id", "state", TRUE, sp.method = "efs", ...)
}

splines <- timed(function() fit_ageing(ageing), 11)
gompertz <- timed(
  function() fmsm(on_each(t ~ t + sex + edu, ageing_moves), ageing, "id", "state", TRUE),
  11
)
if (!quick) {
  msm_ageing <- timed(function() {
    do.call(
      msm::msm,
      list(
        state ~ t,
        quote(id),
        ageing,
        allowed(ageing_moves, 1),
        covariates = ~ t + sex + edu,
        gen.inits = TRUE,
        deathexact = 5,
        control = list(fnscale = 8000, maxit = 1000)
      )
    )
  })
  check_same_maximum(gompertz$value, -msm_ageing$value$minus2loglik / 2)
  add_row("Ageing, log-linear, held", "msm, same model", gompertz$seconds, msm_ageing$seconds, 500)
  add_row("Ageing, splines, held", "msm, log-linear", splines$seconds, msm_ageing$seconds, 100)
}

# The first evaluation lays the grid, which a held model keeps for the others.
evaluation_seconds <- function(fit, threads) {
  input <- internal$engine_model(internal$new_problem(fit$model, fit$control))
  control <- internal$watched(replace(fit$control, "threads", threads))
  held <- internal$rust_hold(input, control)
  request <- list(kind = "hessian", grid = input$grid, coordinates = fit$working$coordinates)
  evaluate <- function(...) internal$rust_sums(held, request, control)
  evaluate()
  timed(function() lapply(1:50, evaluate), 7)$seconds / 50
}

# The time that faer takes for X'X, with so many `rows` and a column for each coefficient.
floor_seconds <- function(rows, threads) {
  program <- file.path(Sys.getenv("CARGO_TARGET_DIR"), "release", "floor")
  as.numeric(system2(program, as.integer(c(rows, 120, threads)), stdout = TRUE))
}

for (threads in 2:1) {
  add_row(
    paste("One evaluation of that,", internal$counted(threads, "thread")),
    "X'X in faer, likewise",
    evaluation_seconds(splines$value, threads),
    floor_seconds(nobs(splines$value), threads),
    if (threads == 2) 4 else NA,
    faster = FALSE
  )
}
