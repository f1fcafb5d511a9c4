# The coverage of the default intervals. A replicate is a list of predictions named by their kind,
# and the truth a list of vectors with the same names.

quiet_fit <- function(formula, data, transitions = NULL, ...) {
  suppressMessages(splinemsm(formula, data, "id", "state", TRUE, transitions, no_cores = 1, ...))
}

# Each row says whether a message called the data too thin for its start.
with_flags <- function(code) {
  flag <- new.env()
  note <- function(message) flag$is_thin <- TRUE
  found <- suppressMessages(withCallingHandlers(code, splinemsm_message_sparse = note))
  cbind(found[c("to", "estimate", "lower", "upper")], is_thin = isTRUE(flag$is_thin))
}

markov_designs <- function() {
  arms <- function(intensities, effect) {
    rates <- Map(
      intensities,
      c(effect, rep(0, length(intensities) - 1)),
      f = function(rate, effect) {
        list(rate, effect)
        function(t, arm) rate(t) * exp(effect * arm)
      }
    )
    stats::setNames(rates, names(intensities))
  }
  recovery <- list(
    "1->2" = function(t) 0.15 + 0.3 * exp(-t / 2),
    "1->3" = gompertz(-3.8, 0.08),
    "2->1" = function(t) 0.35 + 0.15 * sin(t / 2),
    "2->3" = gompertz(-2.3, 0.05)
  )
  plain <- c(designs, list(recovery = list(intensities = recovery, visits = 0:12)))
  lapply(plain, function(design) {
    replace(design, "intensities", list(arms(design$intensities, -0.5)))
  })
}

markov_times <- list(curve = 1:20 / 2, rates = c(2, 4, 6, 8), late = 4)

markov_truth <- function(design) {
  rates <- design$intensities
  at <- function(time, arm = 0, start = 0) truth_at(time, rates, arm, start = start, held = Inf)
  whole <- lapply(0:1, at, time = 10)
  dead <- nrow(whole[[1]]$stay)
  years <- function(found) sum(found$stay[1, -dead])
  well <- function(time) at(time)$probability[1, 1]
  onsets <- function(times) vapply(times, function(time) well(time) * rates[[1]](time, 0), 1)
  leaving <- function(t, arm) {
    Reduce(`+`, lapply(rates[startsWith(names(rates), "1")], \(q) q(t, arm)))
  }
  lasting <- function(arm, time) exp(-stats::integrate(leaving, 0, time, arm = arm)$value)
  median_for <- function(arms) {
    stats::uniroot(function(time) mean(vapply(arms, lasting, 1, time)) - 0.5, c(0.1, 20))$root
  }
  later <- truth_at(500, rates, 0, start = markov_times$late, held = max(design$visits))
  list(
    intensity = c(t(vapply(rates, function(rate) rate(markov_times$rates, 0), markov_times$rates))),
    probability = whole[[1]]$probability[1, ],
    `later start` = at(10, start = markov_times$late)$probability[2, -1],
    `thin start` = whole[[1]]$probability[2, -1],
    stay = whole[[1]]$stay[1, ],
    lifetime = years(truth_at(500, rates, 0, held = max(design$visits))),
    entries = stats::integrate(onsets, 0, 10)$value,
    passage = median_for(0),
    `passage, contrast` = c(median_for(1) - median_for(0), median_for(1) / median_for(0)),
    `passage, average` = median_for(0:1),
    `passage, history` = sum(unsure_state(at, dead) * rowSums(later$stay[, -dead])),
    difference = years(whole[[2]]) - years(whole[[1]]),
    ratio = c(whole[[2]]$probability[1, 1] / whole[[1]]$probability[1, 1], exp(-0.5)),
    average = (whole[[1]]$probability[1, ] + whole[[2]]$probability[1, ]) / 2,
    history = drop(unsure_state(at, dead) %*% at(10, start = markov_times$late)$probability),
    band = c(vapply(markov_times$curve, function(time) at(time)$probability[1, ], numeric(dead)))
  )
}

# For someone who was well at first, and is known at the late time only to be alive.
unsure_state <- function(at, dead) {
  proportions(replace(at(markov_times$late)$probability[1, ], dead, 0))
}

run_markov <- function(design, subjects = 200) {
  data <- simulate_panel(
    design$intensities,
    design$visits,
    covariates = data.frame(arm = rep(0:1, subjects / 2))
  )
  fit <- quiet_fit(time ~ s(time) + arm, data, names(design$intensities))
  dead <- length(fit$model$process$states)
  alive <- list(alive = seq_len(dead - 1))
  arms <- data.frame(arm = 0:1)
  ask <- function(..., from = 1, profile = 1) {
    with_flags(suppressWarnings(predict(fit, arms[profile, , drop = FALSE], ..., from = from)))
  }
  against <- function(...) ask(..., profile = 2, reference = arms[1, , drop = FALSE])
  wait <- function(...) suppressMessages(suppressWarnings(passage(fit, ...)))
  gain <- function(how) {
    wait(arms[2, , drop = FALSE], 1, reference = arms[1, , drop = FALSE], contrast = how)[2, ]
  }
  unsure <- data.frame(id = 1, time = c(0, markov_times$late), state = c(1, -99), arm = 0)
  list(
    intensity = ask(markov_times$rates, type = "intensity", from = NULL),
    probability = ask(10),
    `later start` = ask(10, start = markov_times$late, from = 2)[-1, ],
    `thin start` = ask(10, from = 2)[-1, ],
    stay = ask(10, type = "stay"),
    lifetime = ask(Inf, type = "stay", to = alive, extrapolate = "constant"),
    entries = ask(10, type = "entries", to = list(ill = 2)),
    passage = wait(arms[1, , drop = FALSE], from = 1)[2, ],
    `passage, contrast` = rbind(gain("difference"), gain("ratio")),
    `passage, average` = wait(arms, from = 1, average = TRUE)[2, ],
    `passage, history` = wait(history = unsure, to = dead, extrapolate = "constant")[1, ],
    difference = against(10, type = "stay", to = alive),
    ratio = rbind(
      against(10, contrast = "ratio")[1, ],
      against(5, type = "intensity", contrast = "ratio")[1, ]
    ),
    average = ask(10, profile = 1:2, average = TRUE),
    history = predict(fit, history = unsure, times = 10),
    band = ask(markov_times$curve, simultaneous = TRUE)
  )
}

# Death after an unseen onset has a hump in the time since.
stay_truth <- function(rate) {
  survives <- function(from, to) {
    exp(-mapply(function(from, to) stats::integrate(rate, from, to)$value, from, to))
  }
  ill <- function(time) {
    density <- function(onset) 0.2 * exp(-0.25 * onset) * survives(0, time - onset)
    stats::integrate(density, 0, time)$value
  }
  states <- function(time) c(exp(-0.25 * time), ill(time), 1 - exp(-0.25 * time) - ill(time))
  list(
    intensity = rate(c(0.5, 1, 2, 4)),
    probability = states(5),
    `later start` = survives(c(0, 3), c(2, 5)),
    stay = stats::integrate(Vectorize(ill), 0, 8)$value,
    band = c(vapply(1:8, states, numeric(3)))
  )
}

run_stays <- function(rate, subjects = 300) {
  truth <- list("1->2" = 0.2, "1->3" = 0.05, "2->3" = function(t, u) rate(u))
  data <- simulate_panel(truth, 0:8, subjects, duration = "u")
  formulas <- list("1->2" = time ~ 1, "1->3" = time ~ 1, "2->3" = time ~ s(u))
  fit <- quiet_fit(formulas, data, duration = "u")
  list(
    intensity = predict(fit, times = c(0.5, 1, 2, 4), start = 0, type = "intensity", from = 2),
    probability = predict(fit, times = 5, from = 1),
    `later start` = predict(fit, data.frame(u = c(0, 3)), 7, 5, from = 2, to = list(ill = 2)),
    stay = predict(fit, times = 8, from = 1, type = "stay", to = list(ill = 2)),
    band = predict(fit, times = 1:8, from = 1, simultaneous = TRUE)
  )
}

# For each kind, the percentage of the `runs` in which each entry is covered: for a band, each
# curve.
coverages <- function(runs, truth) {
  sapply(names(truth), simplify = FALSE, function(kind) {
    100 *
      mean_over(runs, function(run) {
        found <- run[[kind]]
        stopifnot(nrow(found) == length(truth[[kind]]))
        covered <- (found$lower <= truth[[kind]] & truth[[kind]] <= found$upper) %in% TRUE
        if (kind == "band") c(tapply(covered, found$to, all)) else covered
      })
  })
}

print_coverages <- function(runs, truths) {
  found <- Map(coverages, runs, truths)
  kinds <- unique(unlist(lapply(found, names)))
  cell <- function(values) {
    ends <- if (length(values) > 1) sprintf(" (%.0f to %.0f)", min(values), max(values))
    if (length(values) > 0) paste0(sprintf("%.1f", mean(values)), ends) else ""
  }
  table <- vapply(found, function(own) vapply(kinds, function(kind) cell(own[[kind]]), ""), kinds)
  print_table(
    paste("Coverage in", length(runs[[1]]), "replicates: mean (lowest to highest entry)"),
    table
  )
}

study_cohorts <- function() {
  cohorts <- real_cohorts()
  runs <- lapply(cohorts, function(cohort) over_seeds(3, run_cohort, cohort))
  truths <- lapply(cohorts, cohort_truth)
  print_coverages(runs, truths)
  widths <- vapply(runs, mean_over, numeric(5), function(run) attr(run, "width"))
  print_table("The width of survival's interval over Kaplan-Meier's, at each time:", t(widths))
}

study_intervals <- function() {
  markov <- markov_designs()
  runs <- lapply(markov, function(design) over_seeds(3, run_markov, design))
  runs$duration <- over_seeds(3, run_stays, stay_shapes$humped)
  truths <- c(lapply(markov, markov_truth), duration = list(stay_truth(stay_shapes$humped)))
  print_coverages(runs, truths)
  flagged <- function(run) {
    vapply(run[c("probability", "later start", "thin start")], \(x) x$is_thin[1], NA)
  }
  print_table(
    "Starts that a message calls thin, %:",
    100 * sapply(runs[names(markov)], mean_over, flagged)
  )
}
