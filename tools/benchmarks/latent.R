# What latent variables cost, with their starts.

frail_rows <- function(n) {
  set.seed(1)
  rates <- lapply(c("1->2" = 0.25, "2->3" = 0.3, "3->4" = 0.3), function(rate) {
    function(t, x, own) rate * exp(0.3 * x + 0.8 * own)
  })
  people <- data.frame(x = stats::rnorm(n), own = stats::rnorm(n))
  simulate_panel(rates, function(i) cumsum(c(0, stats::runif(5, 1, 2))), covariates = people)[1:4]
}
latent_fit <- function(f, rows, name = NULL, is_shared = TRUE) {
  if (!is.null(name)) {
    f[[3]] <- call("+", f[[3]], as.name(name))
  }
  latent <- if (!is.null(name)) list(z = latent_normal("z"), g = latent_classes("g"))[[name]]
  shared <- if (!is.null(name) && is_shared) stats::setNames(list(c(1, 1, 1)), name)
  moves <- c("1->2", "2->3", "3->4")
  function() quietly(splinemsm(f, rows, "id", "state", TRUE, moves, shared, latent = latent))
}
frail <- frail_rows(1000)
for (f in c(time ~ x, time ~ s(time) + x)) {
  for (name in c("z", "g")) {
    for (is_shared in c(TRUE, FALSE)) {
      times <- in_turns(3, latent_fit(f, frail, name, is_shared), latent_fit(f, frail))
      work <- paste0(
        c(z = "A normal effect", g = "Two classes")[[name]],
        if (is_shared) ", shared, " else ", by move, ",
        deparse(f[[3]])
      )
      add_row(work, "without it", times[1], times[2], c(z = 12, g = 8)[[name]], faster = FALSE)
    }
  }
}

# `fit(TRUE)` has the frailty, and `fit(FALSE)` is the same model without it.
against_no_frailty <- function(work, fit, target) {
  times <- in_turns(3, function() quietly(fit(TRUE)), function() quietly(fit(FALSE)))
  add_row(work, "without it", times[1], times[2], target, faster = FALSE)
}

# The shape of mixor's schizophrenia trial: seven grades, seen at weeks 0, 1, 3 and 6.
local({
  set.seed(1)
  moves <- c(paste0(2:7, "->", 1:6), paste0(1:6, "->", 2:7))
  better <- function(t, drug, own) 0.6 * exp(0.5 * drug - 0.15 * t + 0.7 * own)
  worse <- function(t, drug, own) 0.25 * exp(-0.3 * drug - 0.7 * own)
  people <- data.frame(drug = rbinom(437, 1, 0.75), own = rnorm(437))
  rates <- setNames(rep(list(better, worse), each = 6), moves)
  first <- sample(4:7, 437, replace = TRUE, prob = c(2, 4, 4, 1))
  rows <- simulate_panel(rates, c(0, 1, 3, 6), covariates = people, initial = first, death = FALSE)
  against_no_frailty("A normal effect, seven grades in 437 patients", target = 15, function(has) {
    f <- if (has) time ~ s(time, k = 4) + drug + z else time ~ s(time, k = 4) + drug
    latent <- if (has) latent_normal("z")
    splinemsm(f, rows[1:4], "id", "state", FALSE, moves, "direction", latent = latent)
  })
})

# The shape of a study of bacterial carriage: a season, and households whose rates differ so much
# that some move back and forth hundreds of times between visits.
local({
  set.seed(1)
  house <- rep(1:260, each = 5)
  times <- outer(house %% 60 / 240, c(0, 0.25, 0.5, 1), `+`)
  # Such paths are too long to simulate. Over an interval, a subject either keeps their state or
  # forgets it, and is then in state 2 with a chance of 0.6.
  total_rate <- 10 * exp(2.7 * rnorm(260))[house]
  states <- matrix(1 + rbinom(length(times), 1, 0.6), nrow(times))
  for (visit in 2:4) {
    gap <- times[, visit] - times[, visit - 1]
    season <- exp(0.4 * sinpi(2 * times[, visit] - gap))
    keeps <- runif(nrow(times)) < exp(-total_rate * season * gap)
    states[keeps, visit] <- states[keeps, visit - 1]
  }
  rows <- data.frame(id = seq_along(house), time = c(times), state = c(states), house)
  against_no_frailty("A normal effect of 2.7 for 260 households", target = 40, function(has) {
    f <- time ~ sin(2 * pi * time) + cos(2 * pi * time)
    latent <- if (has) latent_normal("z", by = "house")
    shared <- if (has) list(z = c(1, 1))
    f <- if (has) update(f, ~ . + z) else f
    splinemsm(f, rows, "id", "state", FALSE, c("1->2", "2->1"), shared, latent = latent)
  })
})

times <- in_turns(
  3,
  latent_fit(time ~ s(time) + x, frail_rows(1e4), "z"),
  latent_fit(time ~ s(time) + x, frail, "z")
)
add_row("A normal effect, 10,000 subjects", "1,000", times[1], times[2], 12, faster = FALSE)

many_frail <- frail_rows(1e4)
peaks <- vapply(c(TRUE, FALSE), FUN.VALUE = 1, function(is_latent) {
  alone(args = list(many_frail, is_latent), function(rows, is_latent) {
    f <- if (is_latent) time ~ s(time) + x + z else time ~ s(time) + x
    shared <- if (is_latent) list(z = c(1, 1, 1))
    latent <- if (is_latent) splinemsm::latent_normal("z")
    moves <- c("1->2", "2->3", "3->4")
    fit <- splinemsm::splinemsm(f, rows, "id", "state", TRUE, moves, shared, latent = latent)
    list(converged = fit$converged)
  })$peak
})
add_note(
  "With 10,000 subjects, a normal effect took %.2f times the peak memory (target 2).",
  peaks[1] / peaks[2]
)
