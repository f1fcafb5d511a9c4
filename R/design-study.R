# A study: the fields of a model that need no design, and the formulas of its `predictors`.

# `data` is the one local shard's, or a skeleton of the workers'. `given` holds the other arguments
# of fmsm().
read_study <- function(shards, formula, data, columns, given) {
  read <- read_shards(shards, formula, data, columns, given)
  if (needs_initial(read$study, given$initial)) {
    given <- replace(mget(study_arguments, given), "initial", "estimate")
    # All that this says has just been said.
    read <- suppressMessages(suppressWarnings(read_shards(shards, formula, data, columns, given)))
  }
  study <- c(read$study, weight_scale = 1)
  if (!is.null(columns$weight)) {
    study <- with_relative_weights(study, shards)
  }
  study$totals$changing <- without(study$totals$changing, names(study$speeds))
  inform_of_coarse_times(study$totals, study$process)
  if (has_visits(study)) {
    check_follow_up_ends(study$totals)
  }
  if (has_outcomes(study)) {
    study$process <- with_spread(study$process, shards)
  }
  codes <- c(study$process$keys, names(study$process$censoring))
  study$predictors <- read$predictors
  study$sharing <- read_sharing(given$constraint, given$borrow, read$predictors, study$process)
  study$coding <- state_coding(codes, length(study$process$states), read$states)
  covariates <- without(read$variables$all, study$columns$time)
  study$covariate_clocks <- lapply(.subset(read$data, covariates), read_clock)
  study$labels <- unlist(lapply(.subset(read$data, covariates), column_label))
  if (!is.null(given$duration)) {
    study <- with_duration(study, shards, given$duration, shared_terms(study$sharing))
  }
  if (is_remote(shards)) {
    check_separate_subjects(shards)
    if (!is.null(columns$group)) {
      check_whole_groups(over_shards(shards, shard_groups), columns$group)
    }
    study$outline <- pooled_outline(shards, read$variables, read$data, study$totals)
    over_shards(shards, take_levels, take_rows(study$outline$frame, 1))
  }
  c(study, list(history = shards$local$history, source = shards$source))
}

# Makes each shard read its rows. Returns the `study` so far, with its `predictors`, their
# `variables`, the column of `states`, and the `data` with any duration.
read_shards <- function(shards, formula, data, columns, given) {
  transitions <- parse_transitions(formula)
  columns$time <- transitions$time
  check_roles(columns, data, given)
  missing <- check_choice(given$missing, "missing", c("drop", "carry"))
  states <- state_column(data, columns$state, transitions$labels)
  clock <- read_clock(data[[columns$time]])
  read <- read_process(transitions, states, given, data)
  read$process["origin"] <- list(read_origin(given, read$process$states, read$dead, clock))
  check_summary_responses(read$process$outcomes, shards, columns)
  duration <- check_duration_name(given$duration, columns)
  latent <- read$process$latent
  check_latent_names(
    latent,
    c(unlist(columns), duration, outcome_columns(read$process$outcomes)),
    data
  )
  if (!is.null(duration)) {
    data <- with_spent(data, duration, clock)
  }
  read$process["background"] <- list(read_background(
    given$background,
    read$process,
    data,
    duration
  ))
  predictors <- list_predictors(read$process, read$formulas, data)
  check_latent_used(predictors, read$process)
  taken <- c(
    unlist(columns),
    duration,
    latent_names(latent),
    outcome_columns(read$process$outcomes)
  )
  speeds <- read_speeds(given$clocks, data, columns$time, taken)
  with_time <- function(side) {
    replace(side, "variables", list(with_time_of_clocks(side$variables, speeds, columns$time)))
  }
  predictors <- lapply(predictors, function(predictor) {
    replace(predictor, "side", list(with_time(predictor$side)))
  })
  for (k in seq_along(read$process$background)) {
    read$process$background[[k]] <- with_time(read$process$background[[k]])
  }
  variables <- classify_variables(predictors, duration, read$process$background)
  if (!is.null(columns$count)) {
    check_count_roles(columns, c(variables$all, duration, outcome_columns(read$process$outcomes)))
  }
  inform_of_idle_clocks(without(names(speeds), variables$all))
  variables[c("all", "clock", "speeds")] <- list(union(variables$all, names(speeds)), clock, speeds)
  variables$clocks <- used_clocks(predictors, columns$time, duration, read$process)
  announce_clock(clock, columns$time)
  study <- list(process = read$process, columns = columns, clock = clock, missing = missing)
  study$speeds <- speeds
  study$totals <- pool_totals(over_shards(shards, read_shard, study, transitions$labels, variables))
  list(study = study, predictors = predictors, variables = variables, states = states, data = data)
}

# Whether any intensity uses each clock.
used_clocks <- function(predictors, time, duration, process) {
  predictors <- predictors[seq_along(rated_states(process))]
  c(
    time = any(uses_variable(predictors, time), time %in% background_variables(process)),
    duration = any(uses_variable(predictors, duration))
  )
}

inform_of_idle_clocks <- function(names) {
  if (length(names) > 0) {
    template <- "No formula uses %s of the `clocks`, so only a scenario or a value can."
    inform("clocks", template, listing(ticked(names)))
  }
}

study_arguments <- c(
  c("death", "cens.state", "misclass", "initial", "missing", "constraint", "borrow"),
  c("duration", "outcome", "family", "background", "visits", "latent", "origin", "clocks")
)

read_shard <- function(shard, study, labels, variables) {
  data <- shard$data
  check_columns(unlist(study$columns), data, "data", "by the model")
  if (!is.null(variables$duration)) {
    data <- with_spent(data, variables$duration, study$clock)
  }
  states <- state_column(data, study$columns$state, labels)
  records <- read_measured_records(data, study$columns, states, study$process, variables)
  classes <- lapply(.subset(data, names(variables$speeds)), read_clock)
  inform_of_lone_readings(records, variables$speeds, classes, study$columns$time)
  # Kept unevaluated, as only workers compare them. They include the subjects who are dropped.
  ids <- records$id
  delayedAssign("ids", distinct_ids(ids), assign.env = shard)
  shard$history <- build_history(records, study$process, study$columns, variables, study$missing)
  if (has_origin(study)) {
    warn_of_unfollowed_origin(shard$history)
  }
  if (is.null(study$columns$count)) {
    inform_of_counts_as_weights(shard$history, study$columns$weight)
  }
  shard_sums(shard, study$process)
}

shard_groups <- function(shard) plain_text(unique(shard$history$group))

distinct_ids <- function(ids) {
  sort(unique(if (is.numeric(ids)) ids else valid_text(as.character(ids))), method = "radix")
}

take_levels <- function(shard, frame) {
  for (name in names(Filter(is.factor, frame))) {
    values <- as.character(shard$history$frame[[name]])
    shard$history$frame[[name]] <- factor_like(values, levels(frame[[name]]), frame[[name]])
  }
  NULL
}

with_duration <- function(study, shards, name, shared) {
  entries <- over_shards(shards, entry_ranges, length(study$process$states))
  origins <- common_origins(entries, study)
  study[c("predictors", "duration")] <- settle_duration(name, study, origins, shared)
  if (has_duration(study)) {
    longest <- do.call(pmax, over_shards(shards, shard_longest, study$duration))
    over_shards(shards, add_durations, study$duration, longest, study$totals$origin, study$process)
  }
  study
}

shard_longest <- function(shard, duration) longest_durations(shard$history, duration, shard)

add_durations <- function(shard, duration, longest, origin, process) {
  inform_of_assumed_entry(shard$history, duration, origin, process$transitions$to)
  shard$history <- with_crude_durations(shard$history, duration, longest)
  NULL
}

# Whether hidden first states lack a distribution. One that no first row would use is an error.
needs_initial <- function(study, initial) {
  process <- study$process
  is_open <- any(study$totals$first[-seq_along(process$states)][lengths(process$censoring) > 1] > 0)
  is_idle <- !is.null(initial) && !has_errors(study) && !is_open
  if (is_idle && (!has_outcomes(study) || length(process$estimated) > 0)) {
    abort(
      "argument",
      "`initial` applies only where the first state is in doubt: censored, or with `misclass`."
    )
  }
  is.null(initial) && has_outcomes(study) && is_open && !has_origin(study)
}

check_roles <- function(columns, data, given) {
  check_columns(columns$time, data, "data", "for the time, on the left of each formula")
  if (inherits(data[[columns$time]], "Surv")) {
    abort_surv()
  }
  if (anyDuplicated(unlist(columns[c("id", "state", "time")]))) {
    abort("argument", "The id, the state and the time must be three different columns.")
  }
  if (is.null(given$misclass) && !is.null(columns$true)) {
    abort("argument", "`true.state` applies only to a model with `misclass`.")
  }
}
