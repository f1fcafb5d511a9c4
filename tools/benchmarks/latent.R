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
      add_row(work, "without it", times[1], times[2], c(z = 15, g = 8)[[name]], faster = FALSE)
    }
  }
}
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
