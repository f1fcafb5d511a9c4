# Where subjects are at the end of their histories.

# The `new_population()` of a prediction, from histories or from profiles. `given` is as for
# `read_subjects()`.
read_population <- function(object, given, intervals) {
  model <- object$model
  if (!is.null(given$history)) {
    return(history_population(object, given$history, intervals$coefficients))
  }
  population <- profile_population(
    model,
    given$newdata,
    given$start,
    given$from,
    given$initial,
    isTRUE(given$is_horizon)
  )
  inform_if_time_given(model, given$newdata, population$start)
  population
}

# The population of subjects who go on from their last rows. Each one's state there is filtered from
# all their rows, at the estimate and at each of the `draws`. The population also has their first
# `rows` in the `data`, and their `last_rows`.
history_population <- function(object, data, draws) {
  model <- object$model
  for (name in attr(model, "given")) {
    abort(
      "newdata",
      "The latent `%s` is inferred from the `history`, so the `reference` must not give it.",
      name
    )
  }
  history <- read_history(model, data, "history", single_rows = TRUE)
  extra <- without(profile_columns(model), names(history$frame))
  last_rows <- take_rows(data, history$row[is_last(history)])
  values <- read_new_covariates(last_rows, extra, model, "history")
  ending_population(object, history, draws, setNames(values, extra))
}

# The population of subjects at the end of a `history` that has been read already. `extra` are the
# profiles' columns that it lacks.
ending_population <- function(object, history, draws = NULL, extra = list()) {
  model <- object$model
  last <- which(is_last(history))
  # The coordinates of the draws are not needed if every last state is certain.
  delayedAssign("others", if (!is.null(draws)) fast_tcrossprod(model$coordinates$from_user, draws))
  last_starts <- if (has_duration(model)) last_cohorts else last_states
  starts <- if (has_latent(model)) {
    last_latent_nodes(object, history, cbind(object$working$coordinates, others), last_starts)
  } else {
    last_starts(object, history, cbind(object$working$coordinates, others))
  }
  profiles <- take_rows(
    history$frame[intersect(profile_columns(model), names(history$frame))],
    last
  )
  profiles[names(extra)] <- as_zeros(as_frame(c(profiles[1], extra)), model)[names(extra)]
  shown <- c(setNames(list(history$id), model$columns$id), shown_covariates(profiles, model))
  from <- ifelse(ends_sure(history, model), model$process$states[history$recorded[last]], "mixed")
  start <- given_times(history)[last]
  population <- new_population(profiles, shown, start, starts$initial, t(from), 1, starts$cohorts)
  c(population, list(rows = history$row[is_first(history)], last_rows = history$row[last]))
}

ends_sure <- function(history, model) {
  (history$recorded <= length(model$process$states) & !history$noisy)[is_last(history)]
}

# A population's `initial`: the filtered distribution of each subject's last state. It has a draw
# for each column of `coordinates` if any state is in doubt.
last_states <- function(object, history, coordinates) {
  count <- length(object$model$process$states)
  is_sure <- ends_sure(history, object$model)
  shape <- c(count, 1, length(is_sure), if (all(is_sure)) 1 else ncol(coordinates))
  check_limit("values", prod(shape), "values", "Ask for fewer subjects or draws.")
  initial <- array(diag(count)[, ifelse(is_sure, history$recorded[is_last(history)], 1)], shape)
  if (!all(is_sure)) {
    longer <- with_one_more_row(object, take_history(history, !is_sure[history$subject]))
    problem <- new_problem(object$model, object$control, history = longer)
    rows <- which(is_last(longer)) - 1L
    filtered <- rust_filter(
      engine_model(problem, conditions = FALSE),
      coordinates,
      rows,
      problem$control
    )
    initial[, 1, !is_sure, ] <- matrix(
      from_rust(filtered)$values,
      count + has_visits(object$model)
    )[seq_len(count), ]
  }
  list(initial = initial)
}

# Rust's `FilteredCohort`s of each subject at their last row: `cohorts`, matrices of the `state` and
# `age` with a column for each subject; and their chances as a population's `initial`, for each of
# `coordinates`.
last_cohorts <- function(object, history, coordinates) {
  problem <- new_problem(object$model, object$control, history = with_one_more_row(object, history))
  input <- engine_model(problem, conditions = FALSE)
  counts <- from_rust(rust_endings(input, coordinates[, 1, drop = FALSE], problem$control))$count
  shape <- c(max(counts), length(counts))
  remedy <- "Ask for fewer subjects or draws."
  check_limit("values", prod(shape, ncol(coordinates)), "values", remedy)
  filtered <- from_rust(rust_endings(input, coordinates, problem$control))
  places <- sequence(counts) + shape[1] * rep(seq_along(counts) - 1, counts)
  chances <- matrix(0, prod(shape), ncol(coordinates))
  chances[places, ] <- filtered$chance
  padded <- function(values) replace(array(values[1], shape), places, values)
  list(
    initial = array(chances, c(shape[1], 1, shape[2], ncol(coordinates))),
    cohorts = lapply(filtered[c("state", "age")], padded)
  )
}

# As `last_cohorts()`, with a run of entries for each of a subject's latent nodes (quadrature nodes
# of the latent variables). The `cohorts` also have the number of their node as `case`, which is 0
# for padding, and its `class` and normal values.
last_latent_nodes <- function(object, history, coordinates, last_starts) {
  model <- object$model
  sizes <- normal_sizes(object, forecast_predictors(model))
  nodes <- posterior_nodes(object, with_one_more_row(object, history), marginal_step(max(sizes, 0)))
  copies <- history_at_nodes(model, history, nodes)
  starts <- last_starts(object, copies, coordinates)
  size <- dim(starts$initial)[1]
  cohorts <- starts$cohorts %||% list(state = seq_len(size), age = 0)
  place <- sequence(tabulate(nodes$subject))
  shape <- c(size * max(place), max(nodes$subject))
  check_limit(
    "values",
    prod(shape, ncol(coordinates)),
    "values",
    "Ask for fewer subjects or draws."
  )
  places <- c(outer(seq_len(size), size * (place - 1) + shape[1] * (nodes$subject - 1), `+`))
  chances <- matrix(0, prod(shape), ncol(coordinates))
  chances[places, ] <- c(starts$initial) *
    rep(posterior_node_weights(object, copies, nodes, coordinates), each = size)
  by_case <- c(list(class = nodes$class), normal = as.data.frame(nodes$normals))
  cohorts <- lapply(c(cohorts, lapply(by_case, rep, each = size)), function(values) {
    replace(array(rep_len(values, size), shape), places, values)
  })
  cohorts$case <- replace(array(0L, shape), places, rep(place, each = size))
  list(initial = array(chances, c(shape[1], 1, shape[2], ncol(coordinates))), cohorts = cohorts)
}

# The posterior weight of each latent node at each column of `coordinates`. The first column is the
# estimate, and the others reweight its nodes by the ratio of their likelihoods and class
# probabilities.
posterior_node_weights <- function(object, copies, nodes, coordinates) {
  model <- object$model
  problem <- new_problem(model, object$control, history = with_one_more_row(object, copies))
  likelihoods <- rust_values(
    engine_model(problem, conditions = FALSE),
    coordinates,
    problem$control
  )
  logs <- rowsum(matrix(from_rust(likelihoods)$values, length(nodes$case)), nodes$case)[
    nodes$case,
    ,
    drop = FALSE
  ]
  firsts <- take_rows(copies$frame, which(is_first(copies)))
  for (name in names(model$process$latent$factors)) {
    shares <- level_chances(model, name, firsts)(t(model$coordinates$to_user %times% coordinates))
    level <- match(firsts[[name]], model$process$latent$factors[[name]])
    logs <- logs + log(do.call(rbind, shares)[seq_along(level) + length(level) * (level - 1), ])
  }
  logs <- logs - logs[, 1]
  chances <- nodes$chance *
    exp(logs - apply(logs, 2, function(column) stats::ave(column, nodes$subject, FUN = max)))
  chances / rowsum(chances, nodes$subject)[nodes$subject, ]
}

# Adds a row on which nothing is seen after each subject's `last`, as decoding needs two rows.
with_one_more_row <- function(object, history, last = which(is_last(history))) {
  gap <- pmax(tie_gap * time_span(object$model), float_steps[["room"]] * abs(history$time[last]))
  wanted <- list(subject = history$subject[last], time = history$time[last] + gap)
  add_unobserved(history, wanted, length(object$model$process$states))$history
}
