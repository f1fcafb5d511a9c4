# How the time grows with the data.

# A cohort like the ageing one, in which all times are distinct.
cohort <- function(intervals) {
  set.seed(1)
  b <- matrix(coef(gompertz$value), 4, dimnames = list(NULL, ageing_moves))
  rate <- function(b) function(t, sex, edu) exp(b[1] + b[2] * t + b[3] * sex + b[4] * edu)
  entries <- ageing[!duplicated(ageing$id), ]
  entries <- entries[sample(nrow(entries), intervals / 3, replace = TRUE), ]
  data <- simulate_panel(
    lapply(asplit(b, 2), rate),
    function(i) entries$t[i] + cumsum(c(runif(1), runif(4, 1.5, 2.5))),
    covariates = entries[c("sex", "edu")],
    initial = entries$state
  )
  setNames(
    data[
      cumsum(duplicated(data$id)) <= intervals &
        data$id < data$id[match(intervals, cumsum(duplicated(data$id)))] + 1,
    ],
    c("id", "t", "state", "sex", "edu")
  )
}

# In a process of its own, so that its peak memory is the fit's.
fit_alone <- function(data) {
  alone(args = list(ageing_splines, data), function(formulas, data) {
    took <- system.time(
      fit <- splinemsm::fmsm(formulas, data, "id", "state", TRUE, sp.method = "efs", grid = "auto")
    )
    stopifnot(fit$converged)
    shown <- system.time({
      summary(fit)
      grDevices::pdf(NULL)
      plot(fit)
    })
    internal <- asNamespace("splinemsm")
    timeline <- internal$engine_timeline(fit$model, fit$model$history)
    timeline$grid$split <- 1L
    list(
      seconds = took[["elapsed"]],
      shown = shown[["elapsed"]],
      passes = fit$working$evaluations,
      nodes = internal$rust_grid_size(timeline)$steps
    )
  })
}

medium <- cohort(1e5)
for (grid in c("visits", "auto")) {
  on_threads <- function(count) function() fit_ageing(medium, grid = grid, no_cores = count)
  times <- in_turns(3, on_threads(2), on_threads(1))
  work <- paste0("Ageing splines, 100,000 intervals", if (grid == "visits") ", held")
  add_row(work, "one thread", times[1], times[2], 1.8)
}
against_held(
  "Ageing splines, 100,000 intervals",
  function(...) fit_ageing(medium, ...),
  turns = 3,
  target = 2.5
)
if (!quick) {
  small <- fit_alone(medium)
  million <- cohort(1e6)
  large <- fit_alone(million)
  add_note(
    "One process peaked at %.2f GiB for 1,000,000 intervals (target 1.5).",
    large$peak / 2^30
  )
  add_row(
    "Ageing splines, 1,000,000 intervals",
    "a tenth the size",
    large$seconds,
    small$seconds,
    8,
    faster = FALSE
  )
  work <- "Ageing splines, 1,000,000 intervals"
  add_row(work, "msm, log-linear CAV", large$seconds, timed(fit_msm, 5)$seconds, 20, FALSE)
  # No fit can do without a Hessian at the nodes of its final grid, and a gradient at the twice as
  # many of the rule that checks it. Each is counted as X'X, at the speed for 100,000 rows.
  unavoidable <- 3 * large$nodes / 1e5 * floor_seconds(1e5, threads = 2)
  add_row(work, "X'X at three times its nodes", large$seconds, unavoidable, NA, FALSE)
  add_note(
    "The 1,000,000 intervals took %d passes, and ended on %.1f million nodes.",
    large$passes,
    large$nodes / 1e6
  )
  add_row("Its summary and plot", "a tenth the size", large$shown, small$shown, 12, faster = FALSE)
}

two_way <- list("1->2" = 0.1, "2->1" = 0.2)
misread <- rbind(c(0, 0.1), c(0.1, 0))
history <- simulate_panel(two_way, cumsum(runif(50, 0.5, 1.5)), 1000, misclass = misread, seed = 1)
history <- transform(history, id = 1, time = time + 100 * id)
growth("One misclassified history of 50,000 visits", size = 5000, function(visits) {
  fmsm(
    on_each(time ~ 1, names(two_way)),
    history[seq_len(visits), ],
    "id",
    "state",
    FALSE,
    misclass = misread
  )
})
growth("CAV on a grid of 0.01 years", function(per_year) fit_cav(linear, grid = 1 / per_year), 10)

ladder <- c(paste0(1:8, "->", 2:9), paste0(2:9, "->", 1:8), paste0(1:9, "->10"))
wide <- simulate_panel(
  as.list(setNames(rep(c(0.3, 0.2, 0.03), c(8, 8, 9)), ladder)),
  function(i) cumsum(runif(6, 0.5, 1.5)),
  20000,
  initial = rep_len(1:9, 20000),
  seed = 1
)
growth("10 states, 25 transitions, 20,000 subjects", size = 2000, function(subjects) {
  fmsm(on_each(time ~ time, ladder), wide[wide$id <= subjects, ], "id", "state", TRUE)
})
