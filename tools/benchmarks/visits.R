# What a visit process costs.

with_and_without_visits <- function(work, rates, f, formula, turns, ...) {
  people <- data.frame(x = rep(c(-1, 1), 500))
  seeking <- list("1" = 0.3, "2" = 1.2)
  rows <- simulate_panel(rates, 0:3 * 2, covariates = people, unplanned = seeking, seed = 1)
  fits <- lapply(list(visit_process(formula, "planned"), NULL), function(visits) {
    function() quietly(splinemsm(f, rows, "id", "state", TRUE, names(rates), visits = visits, ...))
  })
  times <- in_turns(turns, fits[[1]], fits[[2]])
  add_row(paste("A visit process,", work), "without it", times[1], times[2], 3, faster = FALSE)
}
recovering <- list("1->2" = 0.25, "1->3" = 0.03, "2->1" = 0.5, "2->3" = 0.15)
with_and_without_visits("constant", recovering, time ~ 1, ~1, 9)
with_and_without_visits("s(time) throughout", recovering, time ~ s(time) + x, ~ s(time) + x, 9)
with_and_without_visits("s(u)", recovering[-3], time ~ s(u) + x, ~ s(u) + x, 3, duration = "u")
