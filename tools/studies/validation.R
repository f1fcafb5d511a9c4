# validate_predictions() against the true paths: in simulated cohorts, and in real ones with exact
# times that are thinned to visits.

validation_moves <- c("1->2", "1->3", "2->3")

# `pace` multiplies the rate of onset. An unseen `frailty` raises every rate, and `shape` makes
# death come soon after onset.
validation_rates <- function(pace = 1, frailty = 0, shape = 0) {
  list(
    "1->2" = function(t, x, z, hidden) {
      pace * 0.09 * exp(0.06 * t + 0.7 * x + 0.4 * z + frailty * hidden)
    },
    "1->3" = function(t, x, z, hidden) 0.04 * exp(0.05 * t + 0.5 * z + frailty * hidden / 2),
    "2->3" = function(t, x, hidden, u) {
      0.25 * exp(0.2 * x + frailty * hidden / 2) * (1 + shape * exp(-2 * u))
    }
  )
}

# The exact `paths` of `n` subjects for ten years, and their `visits`, about a `gap` apart. Follow-
# up ends at a visit, between three and ten years.
validation_cohort <- function(n, rates, gap) {
  people <- data.frame(
    x = rnorm(n),
    z = rnorm(n),
    hidden = rnorm(n),
    noise = matrix(rnorm(12 * n), n)
  )
  paths <- simulate_panel(rates, c(0, 10), covariates = people, exact = TRUE, duration = "u")
  first_time <- function(state) {
    rows <- paths[rev(which(paths$state == state)), ]
    replace(rep(Inf, n), rows$id, rows$time)
  }
  events <- data.frame(id = seq_len(n), onset = first_time(2), death = first_time(3), people)
  planned <- lapply(runif(n, 3, 10), function(end) {
    times <- cumsum(c(0, runif(20, 0.6, 1.4) * gap))
    times[seq_len(max(sum(times <= end), 2))]
  })
  list(events = events, visits = seen_at_visits(events, planned))
}

# The rows of subjects with these `onset` and `death` times, seen at the `planned` times.
seen_at_visits <- function(events, planned) {
  subject <- rep(seq_along(planned), lengths(planned))
  time <- unlist(planned)
  dies <- which(events$death <= vapply(planned, max, 1))
  is_alive <- time < events$death[subject]
  rows <- rbind(
    data.frame(subject, time, state = 1 + (time >= events$onset[subject] & time > 0))[is_alive, ],
    data.frame(subject = dies, time = events$death[dies], state = rep(3, length(dies)))
  )
  rows <- rows[order(rows$subject, rows$time), ]
  cbind(rows[-1], events[rows$subject, setdiff(names(events), c("onset", "death"))])
}

# The measures from outcomes that are all known, by their usual formulas.
true_scores <- function(risk, outcome) {
  ranks <- rank(risk)
  c(
    observed = mean(outcome),
    slope = unname(coef(glm(outcome ~ qlogis(risk), binomial))[2]),
    brier = mean((outcome - risk)^2),
    auc = (mean(ranks[outcome]) - (sum(outcome) + 1) / 2) / sum(!outcome)
  )
}

validation_fit <- function(formula, visits, ...) {
  suppressMessages(suppressWarnings(splinemsm(
    formula,
    visits,
    "id",
    "state",
    TRUE,
    validation_moves,
    no_cores = 1,
    ...
  )))
}

# Each model is fitted once. Its true scores for the onset by five years are those of a very large
# cohort, and each replicate validates it on a new cohort of 1,000.
validation_case <- function(
  formula,
  size,
  trained = validation_rates(),
  rates = trained,
  gap = 1.5,
  landmark = NULL,
  rival = NULL
) {
  set.seed(2718, kind = "Mersenne-Twister", normal.kind = "Inversion")
  training <- validation_cohort(size, trained, 1.5)$visits
  fits <- lapply(c(formula, rival), validation_fit, training)
  large <- validation_cohort(1e5, rates, gap)
  truths <- lapply(fits, function(fit) {
    scored <- plain_risks(fit, large$visits, landmark)
    events <- large$events[scored$id, ]
    true_scores(scored$risk, if (is.null(landmark)) events$onset <= 5 else events$death <= 5)
  })
  list(fits = fits, rates = rates, gap = gap, landmark = landmark, truths = truths)
}

# From entry, the risk of onset by five years. From a landmark, that of death.
plain_risks <- function(fit, visits, landmark) {
  if (is.null(landmark)) {
    first <- visits[!duplicated(visits$id), names(visits) != "time"]
    found <- suppressWarnings(predict(
      fit,
      first,
      5,
      from = 1,
      type = "ever",
      to = list(ill = 2),
      n.sim = 0
    ))
    return(list(id = first$id, risk = found$estimate))
  }
  past <- visits[visits$time <= landmark & visits$id %in% visits$id[visits$time > landmark], ]
  alive <- transform(past[!duplicated(past$id), ], time = landmark, state = -99)
  found <- suppressWarnings(predict(
    fit,
    history = rbind(past, alive),
    times = 5,
    to = list(dead = 3),
    n.sim = 0
  ))
  list(id = found$id, risk = found$estimate)
}

run_validation <- function(case) {
  visits <- validation_cohort(1000, case$rates, case$gap)$visits
  asked <- if (is.null(case$landmark)) {
    list(to = 2, type = "ever")
  } else {
    list(to = 3, landmark = case$landmark)
  }
  results <- lapply(case$fits, function(fit) {
    suppressMessages(suppressWarnings(do.call(
      validate_predictions,
      c(list(fit, visits, 5), asked)
    )))
  })
  validation_errors(results, case$truths)
}

# How far the `results` of one or two models are from their `truths`.
validation_errors <- function(results, truths) {
  truth <- truths[[1]]
  found <- as.data.frame(results[[1]])[
    match(names(truth), results[[1]]$measure),
    c("estimate", "lower", "upper")
  ]
  if (length(results) > 1) {
    gaps <- as.data.frame(suppressWarnings(anova(results[[1]], results[[2]])))[c(1, 3), ]
    found <- rbind(found, setNames(gaps[c("difference", "lower", "upper")], names(found)))
    truth <- c(truth, gap = (truths[[2]] - truth)[c("brier", "auc")])
  }
  information <- attr(results[[1]], "samples")$information
  cbind(
    truth,
    bias = found$estimate - truth,
    covers = 100 * (found$lower <= truth & truth <= found$upper),
    information,
    warned = 100 * (information < 1 / 4)
  )
}

# Exact deaths, on which `x` acts only for two years, with censoring at any time up to fourteen.
fading_cohort <- function(n) {
  x <- rnorm(n)
  early <- rexp(n, 0.1 * exp(x))
  death <- ifelse(early < 2, early, 2 + rexp(n, 0.1))
  end <- runif(n, 0, 14)
  last <- data.frame(id = seq_len(n), x, time = pmin(death, end), state = 1 + (death <= end))
  list(x = x, death = death, visits = rbind(transform(last, time = 0, state = 1), last))
}

# As `validation_case()`, for the ten-year risk of death under proportional hazards.
fading_case <- function() {
  set.seed(2718, kind = "Mersenne-Twister", normal.kind = "Inversion")
  fit <- splinemsm(time ~ x, fading_cohort(2000)$visits, "id", "state", TRUE, "1->2", no_cores = 1)
  large <- fading_cohort(1e5)
  first <- data.frame(x = large$x)
  risk <- suppressWarnings(predict(fit, first, 10, from = 1, to = list(dead = 2), n.sim = 0))
  list(fit = fit, truths = list(true_scores(risk$estimate, large$death <= 10)))
}

run_fading <- function(case) {
  visits <- fading_cohort(1000)$visits
  result <- suppressMessages(suppressWarnings(validate_predictions(case$fit, visits, 10, 2)))
  validation_errors(list(result), case$truths)
}

validation_cases <- function() {
  right <- time ~ time + x + z
  noisy <- reformulate(c("time", "x", "z", paste0("noise.", 1:12)), "time")
  list(
    "Right model" = list(right, 2000, rival = time ~ time + x),
    "Overfitted" = list(noisy, 100),
    "Wrong baseline" = list(time ~ x + z, 2000, validation_rates(0.5), validation_rates()),
    "Unseen frailty" = list(right, 2000, validation_rates(frailty = 1)),
    "Frailty, death from a landmark" = list(
      right,
      2000,
      validation_rates(frailty = 1),
      landmark = 2
    ),
    "Visits 4 years apart" = list(right, 2000, gap = 4),
    "Death soon after onset" = list(right, 2000, validation_rates(shape = 4))
  )
}

# Cohorts of the survival package, with the times in years of an `onset` and of `death`, which are
# Inf if there was none by the `end` of follow-up.
validation_cohorts <- function() {
  events <- function(data, onset, had_onset, end, died, unit) {
    cbind(
      id = seq_len(nrow(data)),
      data,
      onset = ifelse(had_onset == 1, pmin(onset, end - 0.5), Inf) / unit,
      death = ifelse(died == 1, end, Inf) / unit,
      end = end / unit
    )
  }
  breast <- survival::rotterdam
  recurrence <- survival::colon[survival::colon$etype == 1, ]
  colon <- survival::colon[survival::colon$etype == 2, ]
  mgus <- stats::na.omit(survival::mgus2)
  list(
    rotterdam = events(
      cbind(breast[c("age", "grade")], nodes = log1p(breast$nodes), size = as.integer(breast$size)),
      breast$rtime,
      breast$recur,
      breast$dtime,
      breast$death,
      365.25
    ),
    colon = events(
      cbind(colon[c("age", "node4", "extent")], treated = colon$rx == "Lev+5FU"),
      recurrence$time,
      recurrence$status,
      colon$time,
      colon$status,
      365.25
    ),
    mgus2 = events(
      mgus[c("age", "sex", "hgb", "mspike")],
      mgus$ptime,
      mgus$pstat,
      mgus$futime,
      mgus$death,
      12
    )
  )
}

# A model is fitted to half of a cohort's visits. The risk of onset by the `horizon` is scored in
# the other half: by riskRegression from the exact times, and from visits about a year apart.
thinned_scores <- function(events, horizon, thinnings = 5) {
  covariates <- setdiff(names(events), c("id", "onset", "death", "end"))
  thinned <- function(events) {
    planned <- Map(events$end, events$death, f = function(end, death) {
      times <- cumsum(c(0, runif(60, 0.6, 1.4)))
      c(times[times < end], end)
    })
    seen_at_visits(events, planned)
  }
  set.seed(3141, kind = "Mersenne-Twister", normal.kind = "Inversion")
  is_training <- events$id %% 2 == 0
  fit <- validation_fit(
    reformulate(c("s(time)", covariates), "time"),
    thinned(events[is_training, ])
  )
  tested <- events[!is_training, ]
  results <- replicate(thinnings, simplify = FALSE, {
    suppressMessages(suppressWarnings(validate_predictions(
      fit,
      thinned(tested),
      horizon,
      2,
      "ever"
    )))
  })
  exact <- data.frame(
    time = pmin(tested$onset, tested$end),
    event = ifelse(is.finite(tested$onset), 1, 2 * is.finite(tested$death))
  )
  # Score() looks for the functions of these by name.
  withr::local_package("survival")
  withr::local_package("prodlim")
  scores <- riskRegression::Score(
    list(attr(results[[1]], "subjects")$risk),
    Hist(time, event) ~ 1,
    exact,
    times = horizon,
    cause = 1,
    null.model = FALSE,
    se.fit = FALSE
  )
  incidence <- summary(
    survival::survfit(survival::Surv(time, factor(event, 0:2)) ~ 1, exact),
    horizon
  )
  wanted <- match(c("observed", "brier", "auc"), results[[1]]$measure)
  values <- rbind(
    c(incidence$pstate[2], scores$Brier$score$Brier, scores$AUC$score$AUC),
    mean_over(results, function(result) result$estimate[wanted])
  )
  names <- paste(rep(c("Observed", "Brier", "AUC"), each = 2), c("exact", "visits"), sep = ", ")
  information <- mean_over(results, function(result) attr(result, "samples")$information)
  c(setNames(c(values), names), Information = information)
}

# Whether fit_test() rejects a right model on a second cohort from the same process.
run_second_cohort <- function(training, tested) {
  cohort <- function(size) validation_cohort(size, validation_rates(), 1.5)$visits
  fit <- validation_fit(time ~ time + x + z, cohort(training))
  100 * (suppressWarnings(fit_test(fit, "x", newdata = cohort(tested)))$p.value < 0.05)
}

study_validation <- function() {
  # The models and the true scores are made in this process.
  library(splinemsm)
  cases <- validation_cases()
  for (name in names(cases)) {
    runs <- over_seeds(2, run_validation, do.call(validation_case, cases[[name]]))
    print_table(paste0(name, ":"), mean_over(runs, identity))
  }
  runs <- over_seeds(2, run_fading, fading_case())
  print_table("An effect that fades:", mean_over(runs, identity))
  sizes <- list("300, then 1,000" = c(300, 1000), "1,000, then 300" = c(1000, 300))
  rejected <- sapply(sizes, function(size) {
    mean_over(over_seeds(2, run_second_cohort, size[1], size[2]), identity)
  })
  print_table("Right models that fit_test() rejects at 5% on a second cohort, %:", t(rejected))
  scores <- mapply(thinned_scores, validation_cohorts(), c(5, 3, 10))
  print_table("Real cohorts, from exact times and from visits:", t(scores))
}
