# Which intensities use the time in a state, and where that is only the time over again.

has_duration <- function(model) !is.null(model$duration)

# The covariates of a model, which include neither clock.
covariate_names <- function(model) without(names(model$history$frame)[-1], model$duration$name)

uses_variable <- function(predictors, name) {
  vapply(predictors, function(predictor) isTRUE(name %in% predictor$side$variables), NA)
}

# Returns the `predictors` without the smooths that would count time twice, and the `duration`,
# which is NULL if they do not use it.
settle_duration <- function(name, predictors, process, history, time, shared) {
  uses <- uses_variable(predictors, name)
  from <- process$transitions$from
  if (any(uses[-seq_along(from)])) {
    abort("formula", "Only the intensities can depend on the duration, `%s`.", name)
  }
  if (!any(uses)) {
    inform("duration", "No formula uses the duration, `%s`, so the model is Markov.", name)
    return(list(predictors = predictors))
  }
  origins <- common_origins(process, history)
  tied <- which(uses[seq_along(from)] & !is.na(origins[from]))
  reduced <- lapply(predictors[tied], without_duration_smooths, name, time, shared)
  inform_of_one_clock(predictors[tied], reduced, name, time)
  predictors[tied] <- reduced
  states <- sort(unique(from[uses_variable(predictors, name)[seq_along(from)]]))
  tied <- states[!is.na(origins[states])]
  duration <- if (length(states) > 0) new_duration(name, states, tied, origins[tied])
  list(predictors = predictors, duration = duration)
}

# For each state, the time at which everyone in it entered it, or NA.
common_origins <- function(process, history) {
  first <- is_first(history)
  entries <- history$time[first] - first_durations(history)
  vapply(seq_along(process$states), FUN.VALUE = 1, function(state) {
    own <- entries[is_waiting_in(history, state)[first] | history$noisy[first]]
    is_common <- length(own) > 0 && diff(range(own)) <= 1e-8 * diff(range(history$time))
    if (is_common && !state %in% process$transitions$to) own[1] else NA
  })
}

# A smooth of time already holds any smooth of the two clocks, unless that is `shared`.
without_duration_smooths <- function(predictor, name, time, shared) {
  formula <- predictor$side$formula
  terms <- lapply(attr(stats::terms(formula[-2]), "term.labels"), str2lang)
  smoothed <- lapply(terms, function(code) {
    if (is.call(code) && callee(code) %in% smooth_makers) all.vars(without_settings(code))
  })
  is_twice <- vapply(smoothed, function(used) name %in% used && all(used %in% c(name, time)), NA) &
    !vapply(terms, function(code) deparse_smooth(code) %in% gsub("[ `]", "", shared), NA)
  if (!any(is_twice) || !any(vapply(smoothed, identical, NA, time))) {
    return(predictor)
  }
  change <- Reduce(function(kept, code) call("-", kept, code), terms[is_twice], quote(.))
  formula[[3]] <- stats::update.formula(formula[-2], call("~", change))[[2]]
  variables <- intersect(predictor$side$variables, all.vars(formula[[3]]))
  replace(predictor, "side", list(list(formula = formula, variables = variables)))
}

deparse_smooth <- function(code) gsub("[ `]", "", deparse1(without_settings(code)))

inform_of_one_clock <- function(before, after, name, time) {
  if (length(before) == 0) {
    return(invisible())
  }
  names <- vapply(before, `[[`, "", "name")
  changed <- !unlist(Map(identical, before, after))
  inform(
    "duration",
    c(
      "For %1$s, `%2$s` cannot be told apart from `%3$s`, as everyone entered the state at the same ",
      "time. Read their effects there as one%4$s."
    ),
    listing(names),
    name,
    time,
    if (any(changed)) paste0(": the smooth of `", time, "` stands for both")
  )
}

# Whether a predictor's duration is known exactly, as its state is never entered.
is_unmoved <- function(predictors, study) {
  from <- study$process$transitions$from[seq_along(predictors)]
  uses_variable(predictors, study$duration$name) & !from %in% study$process$transitions$to
}

# A block's design for subjects who have never moved. Aliasing with time shows in this.
unmoved_matrix <- function(block, history, name) {
  history$frame[[name]] <- unmoved_durations(history)
  data <- rename_columns(history$frame, block$aliases)
  design_matrix(block, clear_of_singularities(data, block, history))
}
