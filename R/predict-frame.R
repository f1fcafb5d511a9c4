# The data frame that predict() returns.

# The columns of the rows for one `result`. Its profiles or averages have these `numbers`, and the
# `start` and `from` of this `population`.
prediction_rows <- function(result, model, request, population, clock, numbers, keeps_draws) {
  outputs <- length(request$labels)
  size <- outputs * nrow(population$from)
  pairs <- seq_len(size)
  if (request$type == "intensity") {
    pairs <- which(
      t(transition_numbers(model$process)[match(population$from, request$labels), , drop = FALSE]) >
        0
    )
  }
  # The rows of one profile, among the results of all distinct times.
  kept <- c(outer(pairs, (clock$asked - 1L) * size, `+`))
  each <- size * length(clock$times)
  select <- function(values) {
    values <- if (identical(kept, seq_len(each))) values else c(matrix(values, each)[kept, ])
    # Rounding must not take a certainty past 1.
    above <- which(values > 1)
    values[above[values[above] < 1 + negligible[["sums"]]]] <- 1
    if (anyNA(values)) replace(values, is.na(values), NA) else values
  }
  rows <- length(numbers) * length(kept)
  delayedAssign("unknown", rep.int(NA_real_, rows))
  label <- function(codes, levels) {
    `attributes<-`(rep_len(codes, rows), list(levels = levels, class = "factor"))
  }
  starts <- union(model$process$states, population$from)
  from <- matrix(match(population$from, starts), nrow(population$from))[
    (pairs - 1L) %/% outputs + 1L,
    ,
    drop = FALSE
  ]
  spread <- if (!is.null(result$spread)) matrix(result$spread, ncol = length(result$estimate))
  band <- function(side) {
    if (is.null(spread) || keeps_draws) unknown else select(spread[side, ])
  }
  columns <- list(
    profile = rep.int(numbers, rep.int(length(kept), length(numbers))),
    time = rep_len(rep(clock$given, each = length(pairs)), rows),
    from = label(c(from[rep_len(seq_along(pairs), length(kept)), ]), starts),
    to = label((pairs - 1L) %% outputs + 1L, request$labels),
    estimate = select(result$estimate),
    lower = band(1),
    upper = band(2),
    start = rep(population$start, each = length(kept))
  )
  if (request$is_horizon) {
    columns$horizon <- rep_len(rep(clock$horizons, each = length(pairs)), rows)
    columns$time <- columns$start + columns$horizon
  }
  if (!keeps_draws) {
    return(columns)
  }
  columns <- lapply(columns, rep, nrow(spread))
  columns$estimate <- select(c(t(spread)))
  c(columns, list(draw = rep(seq_len(nrow(spread)), each = rows)))
}

# One frame from the `parts` for each start, in the order of the profiles.
prediction_frame <- function(parts, model, shown, about) {
  columns <- parts[[1]]
  if (length(parts) > 1) {
    columns <- do.call(Map, c(list(c), parts))
    columns <- lapply(
      columns,
      `[`,
      order(columns$draw %||% integer(length(columns$profile)), columns$profile)
    )
  }
  columns[c("time", "start")] <- lapply(columns[c("time", "start")], from_time, model$clock)
  frame <- with_shown(columns, shown)
  about$covariates <- names(frame)[-seq_along(columns)]
  structure(frame, about = about, class = c("splinemsm_prediction", "data.frame"))
}

# Adds the columns that describe each `profile`. One named like a column of the result is renamed.
with_shown <- function(columns, shown) {
  columns <- c(columns, lapply(shown, `[`, columns$profile))
  as_frame(setNames(columns, make.unique(names(columns))))
}

# What a plot or a heading needs to know.
describe_prediction <- function(object, request, contrast, subjects, average, scenario) {
  intervals <- subjects$intervals
  model <- object$model
  covariates <- Filter(
    is.numeric,
    lapply(setNames(nm = covariate_names(model)), fitted_values, model)
  )
  list(
    type = request$type,
    is_difference = identical(contrast, "difference"),
    is_ratio = identical(contrast, "ratio"),
    is_total = request$is_total,
    is_simultaneous = isTRUE(intervals$is_simultaneous),
    is_average = average,
    is_horizon = request$is_horizon,
    assumed = subjects$assumed,
    has_scenario = !is.null(scenario),
    discount = request$discount,
    intervals = intervals[c("method", "level", "keeps_draws")],
    is_sampled = !is.null(object$posterior),
    unit = model$clock$unit,
    time = model$columns$time,
    absorbing = model$process$states[model$process$absorbing],
    times = model$totals$times,
    ranges = lapply(covariates, range, na.rm = TRUE),
    classes = column_classes(model)
  ) |>
    c(if (!average) describe_clocks(model, subjects$population))
}

# For each clock of the profiles, with any duration: their `zeros`, and its speed among the
# `speeds`.
describe_clocks <- function(model, population) {
  profiles <- population$profiles
  spent <- if (is.null(population$cohorts)) {
    lapply(profiles[model$duration$name], `-`, population$start)
  }
  zeros <- c(.subset(profiles, intersect(names(model$speeds), names(profiles))), spent)
  list(zeros = zeros, speeds = c(model$speeds, vapply(spent, function(duration) 1, 1)))
}

# The fraction of each clock's range to which the readings that were seen are rounded.
seen_grain <- 1 / 50

# The readings of the time and the declared clocks that the fit's subjects passed through, by which
# a surface is blanked. NULL unless the `population` at these `times` could make one.
seen_readings <- function(model, population, times) {
  if (
    is.null(model$speeds) || !has_rows(model) || length(population$start) < 4 || length(times) > 1
  ) {
    return(NULL)
  }
  seen <- as_readings(seen_paths(model), model)[c(model$columns$time, names(model$speeds))]
  seen <- as_frame(lapply(seen, function(readings) {
    grain <- seen_grain * max(diff(range(readings)), tiny_chance)
    min(readings) + grain * round((readings - min(readings)) / grain)
  }))
  take_rows(seen, unique(first_alike(seen)))
}
