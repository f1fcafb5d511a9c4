# The model features, and the functions that take a fit. A new one is one more row.

matrix_visits <- local({
  withr::local_seed(1)
  people <- data.frame(x = rnorm(90), g = gl(3, 1, 90), w = rep(c(0.5, 1.5), 45), site = 1:30)
  people$clinic <- gl(45, 2)
  rates <- list("1->2" = function(t, x) 0.3 * exp(0.5 * x), "1->3" = 0.08, "2->3" = 0.3)
  visits <- simulate_panel(rates, 0:4, covariates = people)
  visits$score <- ifelse(visits$state < 3, rnorm(nrow(visits), 4 * visits$state), NA)
  visits
})

# Each takes the arguments of splinemsm() and changes them. The formulas differ between transitions.
plain_arguments <- list(
  formula = list("1->2" = time ~ time + x, "1->3" = time ~ 1, "2->3" = time ~ x),
  data = matrix_visits,
  id = "id",
  state = "state",
  death = TRUE,
  no_cores = 1
)
with_arguments <- function(...) function(arguments) replace(arguments, names(list(...)), list(...))
with_term <- function(transition, term, ...) {
  function(arguments) {
    arguments$formula[[transition]][[3]] <- call("+", arguments$formula[[transition]][[3]], term)
    with_arguments(...)(arguments)
  }
}
with_rows_changed <- function(change, ...) {
  function(arguments) with_arguments(data = change(arguments$data), ...)(arguments)
}
with_latent <- function(variable, change = identity) {
  function(arguments) {
    with_arguments(latent = c(arguments$latent, list(variable)))(change(arguments))
  }
}
with_clock <- function(name, speed, readings, change) {
  function(arguments) {
    arguments$data[[name]] <- readings(arguments$data)
    arguments$clocks <- c(arguments$clocks, setNames(speed, name))
    change(arguments)
  }
}
enter_late <- function(data) data[data$time > 0 | data$id %% 5 > 0, ]

model_features <- list(
  smooth = with_term("1->2", quote(s(x, k = 4))),
  smooth_time = with_term("2->3", quote(s(time, k = 4))),
  singular = with_term("1->3", quote(log(time))),
  random = with_term("1->3", quote(s(g, bs = "re"))),
  many_levels = with_term("1->2", quote(s(clinic, bs = "re"))),
  offset = with_term("1->3", quote(offset(x / 5))),
  duration = with_term("2->3", quote(log(u + 1)), duration = "u"),
  background = with_arguments(background = ~ population(60 + 5 * x + time, "male", 2000 + time)),
  shared = with_arguments(constraint = list("(Intercept)" = list(common = c("1->2", "2->3")))),
  borrowed = with_arguments(borrow = "all"),
  held = with_arguments(grid = "visits"),
  given_prior = with_arguments(prior = list("1->3:(Intercept)" = c(-2.5, 1))),
  weighted = with_arguments(weights = "w"),
  counted = with_rows_changed(counts = "n", function(data) cbind(data, n = 1 + (data$id %% 7 < 2))),
  clustered = with_arguments(cluster = "site"),
  misclassified = with_arguments(misclass = list("1->2" = ~1, "2->1" = ~1)),
  known_error = function(arguments) {
    replace(arguments, "misclass", list(replace(as.list(arguments$misclass), "2->1", 0.05)))
  },
  outcome = with_rows_changed(outcome = score ~ 1, function(data) {
    # Some are below a limit of detection.
    replace(data, "score", list(ifelse(data$score < 3, "<3", data$score)))
  }),
  select = with_term("2->3", quote(s(x, k = 4)), select = TRUE),
  censored = with_rows_changed(function(data) {
    replace(data, "state", list(replace(data$state, data$time == 2 & data$id %% 3 == 0, -99)))
  }),
  exact = with_rows_changed(living.exact = "watched", function(data) {
    # For a quarter of the subjects, the first year's move came at its end.
    cbind(data, watched = data$time == 1 & data$id %% 4 == 0 & data$state < 3)
  }),
  visits = with_rows_changed(visits = visit_process(~x, "planned"), function(data) {
    cbind(data, planned = data$time %% 2 == 0)
  }),
  normal = with_latent(latent_normal("z"), with_term("1->2", quote(z))),
  classes = with_latent(latent_classes("h", membership = ~x), with_term("2->3", quote(h))),
  stayers = with_latent(latent_stayers("1->2")),
  clock = with_clock(
    "age",
    1,
    function(data) 55 + data$id %% 13 + data$time,
    with_term("2->3", quote(s(age, k = 4)))
  ),
  season = with_clock(
    "day",
    100,
    function(data) as.Date("2000-01-01") + 9 * (data$id %% 40) + 100 * data$time,
    with_term("1->2", quote(I(quarters(day) == "Q4")))
  ),
  changes = with_rows_changed(function(data) {
    # A third of those who are seen at 2 have a covariate change before that, with nothing seen.
    added <- data[data$time == 2 & data$id %% 3 == 1, ]
    added[c("time", "state", "score")] <- list(1.5, -100, NA)
    added[intersect(names(added), c("age", "day"))] <- NA
    data <- rbind(data, added)
    data[order(data$id, data$time), ]
  }),
  late = with_rows_changed(enter_late),
  origin = with_rows_changed(enter_late, origin = list(time = 0, state = 1))
)

matrix_profiles <- data.frame(
  x = c(-0.5, 0.5),
  g = "2",
  clinic = "3",
  age = 61,
  day = as.Date("2000-09-01")
)
matrix_course <- transform(
  matrix_profiles[c(1, 1, 1), ],
  time = 1:3,
  age = 61:63,
  day = day + 0:2 * 100
)
matrix_scenario <- scenario(list(x = ~ x * (time < 2)), list("1->2" = 0.7), ~ time / 100, 0.05)
matrix_ask <- function(fit, times = c(2, 4), ...) {
  predict(fit, matrix_profiles, times, start = 1, ...)
}
first_visits <- function(fit) subset(model.frame(fit), id <= 6 & time <= 2)

fit_functions <- list(
  print = function(fit) utils::capture.output(fit, summary(fit), conv.check(fit)),
  tables = function(fit) list(tidy(fit, TRUE)[-(4:5)], glance(fit), vcov(fit, "corrected")),
  anova = function(fit) c(anova(fit)$Chisq, anova(fit, type = "joint")$Chisq),
  ratios = function(fit) summary(fit)$ratios[c("estimate", "lower", "upper")],
  augment = function(fit) augment(fit, first_visits(fit))[-seq_along(model.frame(fit))],
  model.matrix = model.matrix,
  drop1 = function(fit) drop1(fit, "time")[2, ],
  add1 = function(fit) add1(fit, "I(site > 15)")[2, ],
  sandwich = function(fit) list(estfun.splinemsm(fit), bread.splinemsm(fit)),
  emmeans = function(fit) as.data.frame(emmeans::emmeans(fit, "transition"))[c("emmean", "SE")],
  risk = function(fit) predictRisk.splinemsm(fit, matrix_profiles, 4, start = 1),
  marginal = function(fit) {
    get_predict.splinemsm(
      set_coef.splinemsm(fit, coef(fit)),
      get_data.splinemsm(fit)[1:2, , drop = FALSE],
      times = 4
    )
  },
  stand_in = function(fit) model.matrix(model_get_model.splinemsm(fit)),
  logLik = function(fit) logLik(fit, model.frame(fit)),
  residuals = residuals,
  probability = function(fit) matrix_ask(fit, simultaneous = TRUE),
  intensity = function(fit) matrix_ask(fit, type = "intensity"),
  stay = function(fit) matrix_ask(fit, type = "stay", discount = 0.03, initial = c(0.7, 0.3, 0)),
  lifetime = function(fit) {
    found <- matrix_ask(
      fit,
      Inf,
      from = 1,
      type = "stay",
      to = list(alive = 1:2),
      extrapolate = "constant"
    )
    found[c("estimate", "lower", "upper")]
  },
  ever = function(fit) matrix_ask(fit, type = "ever", interval = "draws", n.sim = 8)$upper,
  entries = function(fit) matrix_ask(fit, type = "entries", draws = TRUE, n.sim = 3)$estimate,
  visits = function(fit) matrix_ask(fit, 4, type = "visits", from = 1),
  ratio = function(fit) {
    matrix_ask(fit, from = 1, average = TRUE, reference = matrix_profiles[1, ], contrast = "ratio")
  },
  scenario = function(fit) {
    values <- list(qaly = list("1" = ~ 0.9 - time / 50, "2" = 0.5))
    matrix_ask(fit, 4, type = "stay", from = 1, to = values, scenario = matrix_scenario)
  },
  history = function(fit) predict(fit, history = first_visits(fit), times = 4),
  next_state = function(fit) {
    columns <- c("estimate", "lower", "upper")
    rbind(
      matrix_ask(fit, 4, type = "next", initial = c(0.7, 0.3, 0))[columns],
      predict(fit, history = first_visits(fit)[1:2, ], horizon = 1, type = "next")[columns]
    )
  },
  hazard = function(fit) {
    found <- matrix_ask(fit, c(1, 4), from = 1, type = "hazard", to = list(dead = 3))
    found[c("estimate", "lower", "upper")]
  },
  groups = function(fit) {
    ask <- function(...) {
      predict(fit, ..., average = TRUE, horizon = 1)[c("estimate", "lower", "upper")]
    }
    rbind(
      ask(matrix_profiles, start = 1:2, from = 1, by = "x", simultaneous = TRUE),
      ask(history = subset(first_visits(fit), id <= 2), by = "id", reference = 1)
    )
  },
  mix = function(fit) {
    matrix_ask(fit, 4, type = "stay", initial = ~ time + x, reference = matrix_profiles[1, ])
  },
  passage = function(fit) passage(fit, matrix_profiles[1, ], 1, extrapolate = "constant"),
  passages = function(fit) {
    ask <- function(...) {
      passage(fit, to = 3, extrapolate = "constant", ...)[c("estimate", "lower", "upper")]
    }
    rbind(
      ask(
        matrix_profiles,
        initial = c(0.7, 0.3, 0),
        average = TRUE,
        reference = matrix_profiles[1, ]
      ),
      ask(history = first_visits(fit)[1:2, ])
    )
  },
  P.pred = function(fit) {
    P.pred(fit, transform(matrix_course, x = 1:3 / 3), n.sim.CI = 8)[1:3]
  },
  Q.pred = function(fit) {
    Q.pred(fit, matrix_course, n.sim.CI = 8)[1:3]
  },
  decode = function(fit) decode(fit, first_visits(fit)),
  simulate = function(fit) simulate(fit, seed = 1)$time,
  paths = function(fit) {
    simulate(fit, 1, 1, newdata = matrix_profiles, start = 1, scenario = matrix_scenario)$time
  },
  prevalence = function(fit) prevalence(fit, 2:3),
  fit_test = function(fit) fit_test(fit)$statistic,
  markov_test = function(fit) markov_test(fit)$statistic[3],
  bootstrap = function(fit) bootstrap(fit, n = 2)$replicates,
  derive = function(fit) {
    # Steps would take two predictions for each coefficient, and two draws take two in all.
    ill <- function(fit) matrix_ask(fit, 4, from = 1, to = list(ill = 2))$estimate
    drawn <- derive(fit, ill, "logit", interval = "draws", n.sim = 2)
    list(drawn$lower, derive(fit, function(fit) sum(coef(fit)))[-1])
  },
  profiles = function(fit) predict(fit, profiles(fit, x = 0:1), 4, 1, n.sim = 0)$estimate,
  cross_validate = function(fit) cross_validate(fit, 2)$subjects$logLik,
  validate_predictions = function(fit) {
    validate_predictions(fit, model.frame(fit), 3, 2, "ever", landmark = 1.5)
  },
  second_cohort = function(fit) {
    rows <- model.frame(fit)
    rows <- rows[rows$id %in% head(unique(rows$id), 60), ]
    list(
      prevalence(fit, 2, newdata = rows),
      fit_test(fit, newdata = rows)$statistic,
      residuals(fit, newdata = rows)
    )
  },
  sample_posterior = function(fit) confint(sample_posterior(fit, 4, 1, warmup = 10)),
  latent_values = function(fit) latent_values(fit, first_visits(fit)),
  misclassification = misclassification,
  outcome_means = outcome_means,
  # The fonts of a PNG can hang in a forked process.
  plot = function(fit) {
    withr::with_pdf(NULL, list(plot(fit), plot(fit, "effects"), plot(fit, "states")))[-1]
  }
)

# What each function refuses, as the package's help page says.
refusals <- list(
  splinemsm = function(features) {
    "held" %in%
      features &&
      any(c("duration", "singular") %in% features) ||
      all(c("origin", "visits") %in% features)
  },
  markov_test = function(features) "duration" %in% features,
  sample_posterior = function(features) any(c("weighted", "clustered") %in% features),
  visits = function(features) !"visits" %in% features,
  mix = function(features) any(c("misclassified", "known_error") %in% features),
  latent_values = function(features) !any(c("normal", "classes", "stayers") %in% features),
  misclassification = function(features) !any(c("misclassified", "known_error") %in% features),
  outcome_means = function(features) !"outcome" %in% features
)

# The only warnings that each function may give, for these `features`.
expected_warnings <- function(name, features) {
  has <- function(...) any(c(...) %in% features)
  entry <- if (has("duration") && has("late")) "time already spent in the first state is not known"
  classes <- if (has("classes") && has("smooth_time", "duration", "clock")) {
    "can hardly tell `h` from"
  }
  switch(
    name,
    # It has only four draws.
    sample_posterior = "chains disagree|draws are too few",
    simulate = if (has("exact") && has("misclassified", "known_error")) "open to misclassification",
    splinemsm = c(entry, classes),
    mix = if (has("exact", "visits")) "timed moves or unplanned visits",
    logLik = entry,
    validate_predictions = entry,
    second_cohort = entry
  )
}

feature_arguments <- function(features) {
  Reduce(function(arguments, add) add(arguments), model_features[features], plain_arguments)
}

# The fit, made in a function whose variables have since changed, so that no refit can use them.
fit_in_passing <- function(arguments) {
  frame <- list2env(setNames(arguments, paste0("given_", names(arguments))))
  code <- lapply(setNames(paste0("given_", names(arguments)), names(arguments)), as.name)
  on.exit(list2env(eapply(frame, function(value) "changed"), frame))
  do.call("splinemsm", code, envir = frame)
}

# The package's own warnings and messages are advice, and any other is a fault.
without_advice <- function(code) {
  suppressMessages(suppressWarnings(code, classes = "splinemsm_warning"))
}

numbers_in <- function(x) {
  if (is.list(x)) {
    unlist(lapply(x, numbers_in))
  } else if (is.numeric(x)) {
    c(x)
  }
}

# "fine", "refused", or what went wrong. Any warning is wrong, unless it matches what is `expected`.
outcome_of <- function(code, expected = character()) {
  allow <- function(warning) {
    if (any(vapply(expected, grepl, NA, conditionMessage(warning)))) invokeRestart("muffleWarning")
  }
  tryCatch(
    {
      value <- withCallingHandlers(suppressMessages(code), splinemsm_warning = allow)
      stopifnot("it gave nothing" = length(value) > 0)
      is_ordered <- !is.data.frame(value) ||
        !"estimate" %in% names(value) ||
        all(value$lower <= value$estimate + 1e-9 & value$estimate <= value$upper + 1e-9)
      is_finite <- all(is.finite(numbers_in(value)))
      if (is_finite && is_ordered) "fine" else "not finite, or out of order"
    },
    splinemsm_error_argument = function(e) "refused",
    splinemsm_error_data = function(e) "refused",
    condition = conditionMessage
  )
}

# The numbers that each of the `functions` gives for a fit, or NULL where it refuses.
results_of <- function(fit, functions = fit_functions) {
  lapply(functions, function(use) {
    withr::local_seed(1)
    tryCatch(unname(numbers_in(without_advice(use(fit)))), splinemsm_error_argument = function(e) {
      NULL
    })
  })
}
