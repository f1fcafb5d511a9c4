# Everything about a model that is fixed before fitting.

# process           The states and the moves between them: see `new_process()`.
# columns           The names of the `id`, `state` and `time` columns, and of any for `exact`,
#                   `weight`, `true` and `cluster`.
# clock             The class and unit of the times, and `covariate_clocks`, of each covariate.
# duration          The time in the current state: see `new_duration()`. NULL for a Markov model.
# history           The usable rows: see `new_history()`.
# missing           What was done with missing covariates: "drop" or "carry".
# coding            The user's own value for each state and censoring code.
# blocks            One for each distinct right-hand side: see `build_block()`.
# grid              How time runs between visits: see `new_grid()`.
# layout            Where each coefficient lives: see `new_layout()`.
# coordinates       Those in which Rust fits: see `new_coordinates()`.
# prior             See `new_prior()`. NULL if there is none.
new_model <- function(study, blocks, grid, layout, coordinates, prior) {
  c(
    study[c("process", "columns", "clock", "covariate_clocks", "history", "coding", "missing")],
    list(duration = study$duration),
    list(blocks = blocks, grid = grid, layout = layout, coordinates = coordinates, prior = prior)
  )
}

# The fields of a model that need no design, and the formulas of its `predictors`.
# `given` holds the other arguments of fmsm().
read_study <- function(formula, data, columns, given) {
  transitions <- parse_transitions(formula)
  columns$time <- transitions$time
  check_roles(columns, data, given)
  missing <- check_choice(given$missing, "missing", c("drop", "carry"))
  states <- state_column(data, columns$state, transitions$labels)
  read <- read_process(transitions, states, given, data)
  process <- read$process
  clock <- read_clock(data[[columns$time]])
  duration <- check_duration_name(given$duration, columns)
  if (!is.null(duration)) {
    data <- with_spent(data, duration, clock)
  }
  predictors <- list_predictors(process, read$formulas, data)
  variables <- classify_variables(
    lapply(predictors, `[[`, "side"),
    vapply(predictors, `[[`, "", "family"),
    duration
  )
  announce_clock(clock, columns$time)
  history <- read_measured_records(data, columns, states, process, variables) |>
    build_history(process, columns, variables, missing)
  if (needs_initial(process, history, given$initial)) {
    given <- replace(mget(study_arguments, given), "initial", "estimate")
    return(suppressMessages(suppressWarnings(read_study(formula, data, columns, given))))
  }
  codes <- c(process$keys, names(process$censoring))
  study <- list(
    process = if (length(process$outcomes) > 0) with_spread(process, history) else process,
    columns = columns,
    clock = clock,
    history = history,
    missing = missing,
    predictors = predictors,
    coding = state_coding(codes, length(process$states), states),
    covariate_clocks = lapply(.subset(data, names(history$frame)[-1]), read_clock)
  )
  if (is.null(duration)) study else with_duration(study, duration, names(given$constraint))
}

with_duration <- function(study, name, shared) {
  history <- study$history
  settled <- settle_duration(
    name,
    study$predictors,
    study$process,
    history,
    study$columns$time,
    shared
  )
  study[names(settled)] <- settled
  if (has_duration(study)) {
    inform_of_assumed_entry(history, study$duration, min(history$time))
    study$history <- with_crude_durations(history, study$duration)
  }
  study
}

study_arguments <- c(
  c("death", "cens.state", "misclass", "initial", "missing", "constraint"),
  c("duration", "outcome", "family")
)

# Whether hidden first states lack a distribution. One that no first row would use is an error.
needs_initial <- function(process, history, initial) {
  is_open <- lengths(history$sets)[history$recorded[is_first(history)]] > 1
  is_idle <- !is.null(initial) && length(process$errors$from) == 0 && !any(is_open)
  if (is_idle && (length(process$outcomes) == 0 || length(process$estimated) > 0)) {
    abort(
      "argument",
      "`initial` applies only where the first state is in doubt: censored, or with `misclass`."
    )
  }
  is.null(initial) && length(process$outcomes) > 0 && any(is_open)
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


# Returns the `model`, and its blocks' `matrices` on the rows of the history.
design_model <- function(study, constraint, knots, grid, prior, time_basis) {
  if (!is.null(knots) && (!is.list(knots) || !has_unique_names(knots))) {
    abort("argument", "`knots` must be a list named by variable.")
  }
  predictors <- assign_blocks(study$predictors, is_unmoved(study$predictors, study))
  choice <- choose_rule(grid, study)
  settings <- list(
    knots = knots,
    runs = choice$rule != "visits",
    hazard = time_basis == "hz",
    duration = study$duration
  )
  built <- build_blocks(predictors, study, settings, shares = !is.null(constraint))
  blocks <- lapply(built, `[[`, "block")
  matrices <- lapply(built, `[[`, "matrix")
  check_knots_used(knots, blocks)
  if (
    any(unlist(lapply(blocks, function(block) {
      block$duration %in% unlist(lapply(block$singular, all.vars))
    })))
  ) {
    check_no_instant_stays(study$history, study$duration)
  }
  advise(study, blocks)
  grid <- first_grid(choice, c(study, list(blocks = blocks)))
  layout <- lapply(predictors, `[`, predictor_fields) |>
    build_layout(blocks, constraint, study$process)
  weights <- lapply(blocks, row_weights, study$history, grid)
  working <- build_coordinates(layout, blocks, matrices, weights)
  prior <- build_prior(prior, working, blocks, study)
  list(
    model = new_model(study, blocks, grid, working$layout, working$coordinates, prior),
    matrices = matrices
  )
}

# Predictors of one family with the same right-hand side share a block, unless only one of them has
# `unmoved` subjects.
assign_blocks <- function(predictors, unmoved) {
  first <- first_identical(Map(predictors, unmoved, f = function(predictor, is_unmoved) {
    formula <- predictor$side$formula
    list(
      is_unmoved,
      predictor$family,
      predictor$outcome,
      is.null(predictor$label),
      formula[[length(formula)]],
      as.list.environment(environment(formula), TRUE)
    )
  }))
  Map(predictors, match(first, unique(first)), f = function(predictor, block) {
    c(predictor, list(formula = predictor$side$formula, block = block))
  })
}

build_blocks <- function(predictors, study, settings, shares) {
  numbers <- vapply(predictors, `[[`, 1L, "block")
  lapply(seq_len(max(numbers)), function(number) {
    users <- predictors[numbers == number]
    family <- users[[1]]$family
    built <- build_block(
      users[[1]]$side,
      family,
      listing(vapply(users, `[[`, "", "name"), 4),
      study$history,
      if (family == "intensity") settings else replace(settings, c("runs", "hazard"), FALSE),
      uses = if (shares) 1 else length(users)
    )
    built$block[c("outcome", "unit")] <- list(users[[1]]$outcome, predictor_unit(users[[1]], study))
    if (is_unmoved(predictors, study)[match(number, numbers)]) {
      built$matrix <- unmoved_matrix(built$block, study$history, study$duration$name)
    }
    built
  })
}

check_knots_used <- function(knots, blocks) {
  if (is.null(knots)) {
    return(invisible())
  }
  smoothed <- unlist(lapply(blocks, function(block) {
    restore_names(unlist(lapply(block$smooths, `[[`, "term")), block$aliases)
  }))
  unused <- setdiff(names(knots), smoothed)
  if (length(unused) > 0) {
    warn("argument", "`knots` names %s, which no smooth uses.", toString(ticked(unused)))
  }
}

# How much each row of the history bears on a block.
row_weights <- function(block, history, grid) {
  used <- switch(
    block$family,
    intensity = grid$rule != "visits" | !is_last(history),
    error = history$noisy,
    initial = is_first(history),
    outcome = !is.na(measurements_of(history, block$outcome)$values)
  )
  history$weight * (used | !any(used))
}
