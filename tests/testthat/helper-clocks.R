# Subjects with an age and a calendar year, at entry (`age0`, `year0`) and on each row.
lexis_cohort <- function(count, visits = function(i) c(0, runif(1, 2, 8)), exact = TRUE) {
  withr::local_seed(1)
  people <- data.frame(age0 = runif(count, 40, 80), year0 = runif(count, 2000, 2010), x = 0:1)
  rates <- list(
    "1->2" = function(t, age0, year0) 0.15 * exp(sin((age0 + t) / 8) / 2 - (year0 + t - 2008) / 20),
    "1->3" = function(t, age0) 0.03 * exp((age0 + t - 60) / 15),
    "2->3" = function(t, age0, x) 0.1 * exp((age0 + t - 60) / 20 + x / 2)
  )
  rows <- simulate_panel(rates, visits, covariates = people, exact = exact)
  transform(rows, age = rows$age0 + rows$time, year = rows$year0 + rows$time)
}

fit_lexis <- function(formula, data, ...) {
  exact <- if (any(data$exact)) "exact"
  transitions <- if (!is.list(formula)) c("1->2", "1->3", "2->3")
  splinemsm(formula, data, "id", "state", TRUE, transitions, living.exact = exact, ...)
}

# The follow-up in state 1 cut at the multiples of a `step`, for a Poisson model of onset. Each
# piece has its middle `time` and its `risk` time, and each onset has a row of its own with next to
# none.
lexis_pieces <- function(rows, step) {
  left <- which(rows$state == 1 & duplicated(rows$id, fromLast = TRUE))
  pieces <- lapply(left, function(row) {
    ends <- rows$time[row + 0:1]
    cuts <- step * seq(floor(ends[1] / step), ceiling(ends[2] / step))
    edges <- c(ends[1], cuts[cuts > ends[1] & cuts < ends[2]], ends[2])
    cbind(row, time = head(edges, -1) + diff(edges) / 2, risk = diff(edges), onset = 0)
  })
  onsets <- left[rows$state[left + 1] == 2]
  pieces <- rbind(do.call(rbind, pieces), cbind(onsets, rows$time[onsets + 1], 1e-9, 1))
  cbind(as.data.frame(pieces[, -1]), rows[pieces[, 1], setdiff(names(rows), "time")])
}
