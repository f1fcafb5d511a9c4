# Simulates the whole paths of new subjects.

# A population with one starting row. `from` has one state for all, or one for each.
new_subjects <- function(model, newdata, start, from, initial) {
  states <- model$process$states
  if (!is.null(from) && !is.null(initial)) {
    abort("argument", "Give `from` or `initial`, and not both.")
  }
  if (is.null(initial)) {
    distinct <- unique(from %||% states[1])
    places <- vapply(distinct, state_positions, 1L, states, "from")[match(
      from %||% states[1],
      distinct
    )]
    initial <- diag(length(states))[places, , drop = FALSE]
  }
  count <- NROW(newdata)
  if (count > 1 && !length(from) %in% c(0, 1, count)) {
    abort("argument", "`from` must be one state, or one for each of the %s.", counted(count, "row"))
  }
  population <- profile_population(model, newdata, start, NULL, initial)
  inform_if_time_given(model, newdata, population$start)
  population
}

# A list of `nsim` data frames, which are all drawn at once.
simulate_new <- function(object, request, population, times, nsim) {
  warn_again(object)
  inform_if_held(object)
  # Whole paths need no visits.
  object$model$process["visits"] <- list(NULL)
  model <- object$model
  times <- prediction_times(model, request, times %||% last_time(model), population$start, FALSE)
  check_knowns(request$knowns, request$set, population, model)
  inform_of_held_covariates(model, request$set)
  warn_if_unseen(model, request, population, c(-Inf, max(times)))
  count <- length(population$start)
  check_limit(
    "rows",
    nsim * count * (length(times) + 1),
    "rows",
    "Lower `nsim`, or give fewer times."
  )
  profile <- rep(seq_len(count), nsim)
  late <- late_times(model, max(population$start, times[is.finite(times)]))[2]
  schedule <- new_schedule(population$start[profile], sort(unique(pmin(times, late))))
  frame <- take_rows(population$profiles, profile)
  frame[[1]] <- population$start[profile]
  open <- without(used_latent(model, forecast_predictors(model)), names(frame))
  schedule$frame <- take_rows(
    at_latent_nodes(frame, drawn_values(object, frame, open)),
    schedule$subject
  )
  chances <- t(matrix(population$initial, length(model$process$states)))
  first <- draw_column(chances[pmin(profile, nrow(chances)), , drop = FALSE])
  spent <- unlist(frame[model$duration$name])
  curves <- new_subject_curves(object, request, frame, schedule)
  paths <- fitted_paths(object, request, schedule, first, spent, curves)
  seen <- observe_paths(paths, schedule, model$process, !is_first(schedule))
  if (any(seen$time == late)) {
    abort_endless_paths(object, request, population)
  }
  subject <- schedule$subject[seen$source]
  rows <- path_rows(model, population, profile[subject], !duplicated(subject), seen)
  lapply(unname(split(seq_along(subject), (subject - 1L) %/% count)), take_rows, frame = rows)
}

# Each subject's start, and the `times` after it.
new_schedule <- function(starts, times) {
  times <- rbind(starts, matrix(times, length(times), length(starts)))
  kept <- row(times) == 1 | times > rep(starts, each = nrow(times))
  list(subject = col(times)[kept], time = times[kept])
}

path_rows <- function(model, population, profile, is_entry, seen) {
  shown <- lapply(population$shown, `[`, profile)
  clocks <- intersect(names(model$speeds), names(shown))
  if (length(clocks) > 0) {
    shown[clocks] <- shown_covariates(
      replace(take_rows(population$profiles, profile), 1, list(seen$time)),
      model
    )[clocks]
  }
  for (name in model$duration$name) {
    shown[[name]] <- replace(population$profiles[[name]][profile], !is_entry, NA)
  }
  exact <- setNames(list(!is_entry), model$columns$exact %||% "exact")
  columns <- c(visit_columns(model, profile, seen$time, seen$state), shown, exact)
  as_frame(columns[!duplicated(names(columns))])
}

abort_endless_paths <- function(object, request, population) {
  abort(
    "argument",
    "With `times = Inf`, some paths never end. %s",
    why_endless(object, request, population)
  )
}
