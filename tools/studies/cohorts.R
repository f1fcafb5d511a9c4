# Real cohorts with exact times, resampled and thinned to visits. The whole cohort is the truth.

# Each has the time of `onset` of a middle state, if any, and the `end` and whether it `died`; and
# an `arm`. Times are in years.
real_cohorts <- function() {
  cohort <- function(onset, end, died, arm) {
    onset <- ifelse(onset < end, onset, Inf)
    rows <- data.frame(onset = replace(onset, is.na(onset), Inf), end, died, arm = as.numeric(arm))
    rows[1:2] <- rows[1:2] / 365.25
    list(rows = rows)
  }
  blood <- survival::myeloid
  colon <- split(survival::colon, survival::colon$etype)
  breast <- survival::rotterdam
  list(
    myeloid = c(
      cohort(blood$crtime, blood$futime, blood$death, blood$trt == "B"),
      list(visits = c(1:6 / 12, 3:8 / 4, 5:14 / 2), times = c(0.25, 0.5, 1, 2, 4))
    ),
    colon = c(
      cohort(
        ifelse(colon[[1]]$status == 1, colon[[1]]$time, NA),
        colon[[2]]$time,
        colon[[2]]$status,
        colon[[2]]$rx == "Lev+5FU"
      ),
      list(visits = 1:20 / 2, times = c(0.5, 1, 2, 4, 6))
    ),
    rotterdam = c(
      cohort(
        ifelse(breast$recur == 1, breast$rtime, NA),
        breast$dtime,
        breast$death,
        breast$nodes > 0
      ),
      list(visits = 1:20, times = c(1, 2, 4, 7, 10))
    )
  )
}

# Visits come near their planned times. Death is exact, and the state at censoring is unknown.
thinned <- function(rows, visits) {
  id <- rep(seq_len(nrow(rows)), each = length(visits))
  time <- visits + diff(c(0, visits)) * stats::runif(length(id), -0.2, 0.2)
  seen <- data.frame(id, time, state = 1 + (time >= rows$onset[id]))[time < rows$end[id], ]
  ends <- function(time, state) data.frame(id = unique(id), time, state)
  data <- rbind(ends(0, 1), seen, ends(rows$end, ifelse(rows$died == 1, 3, -99)))
  cbind(data, arm = rows$arm[data$id])
}

# Kaplan-Meier estimates of being alive, and of being in the first state.
cohort_curves <- function(rows) {
  curve <- function(time, event) survival::survfit(survival::Surv(time, event) ~ 1)
  list(
    alive = curve(rows$end, rows$died),
    well = curve(pmin(rows$onset, rows$end), rows$died == 1 | is.finite(rows$onset))
  )
}

curve_at <- function(curve, times) summary(curve, times, extend = TRUE)$surv

area_under <- function(curve, end) {
  sum(diff(c(0, pmin(curve$time, end), end)) * c(1, curve$surv))
}

cohort_truth <- function(cohort) {
  times <- cohort$times
  end <- max(times)
  whole <- cohort_curves(cohort$rows)
  arms <- lapply(split(cohort$rows, cohort$rows$arm), cohort_curves)
  states <- function(times) {
    found <- lapply(whole, curve_at, times)
    rbind(found$well, found$alive - found$well, 1 - found$alive)
  }
  risks <- vapply(arms, function(arm) 1 - curve_at(arm$alive, end), 1)
  list(
    survival = curve_at(whole$alive, times),
    probability = c(states(times)[1:2, ]),
    stay = vapply(whole[c("well", "alive")], area_under, 1, end),
    passage = stats::quantile(whole$well, c(0.25, 0.5), conf.int = FALSE),
    difference = diff(vapply(arms, function(arm) area_under(arm$alive, end), 1)),
    ratio = risks[2] / risks[1],
    average = curve_at(whole$alive, times),
    band = c(states(seq(times[1], end, length.out = 20)))
  )
}

# The cohort as a whole is fitted without its arms, whose hazards need not be proportional.
run_cohort <- function(cohort, subjects = 400) {
  rows <- cohort$rows[sample.int(nrow(cohort$rows), subjects, replace = TRUE), ]
  data <- thinned(rows, cohort$visits)
  whole <- quiet_fit(time ~ s(time), data, c("1->2", "1->3", "2->3"))
  by_arm <- quiet_fit(time ~ s(time) + arm, data, c("1->2", "1->3", "2->3"))
  times <- cohort$times
  end <- max(times)
  arms <- data.frame(arm = 0:1, share = tabulate(cohort$rows$arm + 1))
  alive <- list(alive = 1:2)
  ask <- function(...) predict(whole, from = 1, ...)
  against <- function(...) predict(by_arm, arms[2, ], end, from = 1, reference = arms[1, ], ...)
  found <- list(
    survival = ask(times = times, to = alive),
    probability = ask(times = times, to = list(well = 1, ill = 2)),
    stay = ask(times = end, type = "stay", to = c(well = 1, alive)),
    passage = suppressWarnings(passage(whole, from = 1, probs = c(0.25, 0.5)))[-1, ],
    difference = against(type = "stay", to = alive),
    ratio = against(to = list(dead = 3), contrast = "ratio"),
    average = predict(by_arm, arms, times, from = 1, average = TRUE, weights = "share", to = alive),
    band = ask(times = seq(times[1], end, length.out = 20), simultaneous = TRUE)
  )
  plain <- summary(cohort_curves(rows)$alive, times, extend = TRUE)
  widths <- lapply(list(found$survival, plain), function(own) own$upper - own$lower)
  structure(found, width = widths[[1]] / widths[[2]])
}
