# Generated designs for the search: a few run in the tests, and hundreds in `tools/study search`.

# The traits of one design, which its `number` decides.
random_design <- function(number) {
  withr::local_seed(number)
  either <- function(chance = 0.5) runif(1) < chance
  list(
    subjects = round(100 * 50^runif(1)),
    visits = sample(2:12, 1),
    is_regular = either(0.6),
    recovers = either(),
    is_fast = either(0.3),
    enters_late = either(0.3),
    covariate = sample(c("none", "binary", "continuous"), 1),
    trend = sample(c("flat", "rising", "falling", "humped"), 1)
  )
}

# Follow-up lasts six units of time. A fast state is left about twice between two visits.
design_data <- function(design, seed, subjects = design$subjects) {
  withr::local_seed(seed)
  gap <- 6 / (design$visits - 1)
  entries <- if (design$enters_late) runif(subjects, 0, 6) else numeric(subjects)
  if (design$is_regular) {
    entries <- gap * floor(entries / gap)
  }
  schedule <- function(i) {
    gaps <- if (design$is_regular) gap else gap * runif(design$visits - 1, 0.5, 1.5)
    entries[i] + c(0, cumsum(rep_len(gaps, design$visits - 1)))
  }
  shape <- switch(
    design$trend,
    flat = function(t) 0 * t,
    rising = function(t) 0.12 * (t - 3),
    falling = function(t) exp(-t),
    humped = function(t) exp(-(t - 3)^2 / 2) - 0.5
  )
  leaving <- if (design$is_fast) 2 / gap else 0.3
  truth <- list(
    "1->2" = function(t, x) 0.2 * exp(shape(t) + 0.4 * x),
    "1->3" = function(t, x) 0.04 * exp(0.05 * t + 0.2 * x),
    "2->3" = if (design$recovers) 0.25 else leaving,
    "2->1" = leaving
  )[seq_len(3 + design$recovers)]
  x <- switch(
    design$covariate,
    none = numeric(subjects),
    binary = rbinom(subjects, 1, 0.5),
    continuous = rnorm(subjects)
  )
  simulate_panel(truth, schedule, covariates = data.frame(x))
}

fit_design <- function(design, data, ...) {
  formula <- if (design$covariate == "none") time ~ s(time) else time ~ s(time) + x
  moves <- c("1->2", "1->3", "2->3", if (design$recovers) "2->1")
  splinemsm(formula, data, "id", "state", TRUE, moves, ...)
}
