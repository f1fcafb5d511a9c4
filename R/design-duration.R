# Which intensities use the time in a state, and where that is only the time over again.

uses_variable <- function(predictors, name) {
  vapply(predictors, function(predictor) isTRUE(name %in% predictor$side$variables), NA)
}

# Returns the `predictors` without the smooths that would count time twice, and the `duration`,
# which is NULL if they do not use it.
settle_duration <- function(name, study, origins, shared) {
  predictors <- study$predictors
  process <- study$process
  time <- study$columns$time
  uses <- uses_variable(predictors, name)
  from <- rated_states(process)
  if (any(uses[-seq_along(from)])) {
    abort("formula", "Only intensities and visits can depend on the duration, `%s`.", name)
  }
  if (!any(uses)) {
    inform("duration", "No formula uses the duration, `%s`, so the model is Markov.", name)
    return(list(predictors = predictors, duration = NULL))
  }
  tied <- which(uses[seq_along(from)] & !is.na(origins[from]))
  reduced <- lapply(predictors[tied], without_duration_smooths, name, time, shared)
  inform_of_one_clock(predictors[tied], reduced, name, time)
  predictors[tied] <- reduced
  states <- sort(unique(from[uses_variable(predictors, name)[seq_along(from)]]))
  tied <- states[!is.na(origins[states])]
  duration <- if (length(states) > 0) new_duration(name, states, tied, origins[tied])
  list(predictors = predictors, duration = duration)
}

# For each state, minus the earliest and the latest time at which a shard's subjects had entered it.
entry_ranges <- function(shard, count) {
  history <- shard$history
  first <- is_first(history)
  entries <- history$time[first] - first_durations(history)
  vapply(seq_len(count), FUN.VALUE = c(0, 0), function(state) {
    state_entries <- entries[is_waiting_in(history, state)[first] | history$noisy[first]]
    if (length(state_entries) == 0) {
      c(-Inf, -Inf)
    } else {
      c(-1, 1) * shard_ends(shard, state_entries, seq_along(state_entries))
    }
  })
}

# For each state, the time at which everyone in it entered it, or NA.
common_origins <- function(ranges, study) {
  ends <- do.call(pmax, ranges)
  is_common <- abs(colSums(ends)) <= negligible[["half"]] * study$totals$longest
  ifelse(is_common & !seq_along(is_common) %in% study$process$transitions$to, ends[2, ], NA)
}

# The `predictor` without its smooths of the duration, if it has a smooth of time. Where everyone
# entered the state at once, that already holds any smooth of the two clocks, unless it is `shared`.
without_duration_smooths <- function(predictor, name, time, shared) {
  formula <- predictor$side$formula
  terms <- lapply(attr(stats::terms(one_sided(formula)), "term.labels"), str2lang)
  smoothed <- lapply(terms, function(code) {
    if (is.call(code) && callee(code) %in% smooth_makers) all.vars(without_settings(code))
  })
  is_twice <- vapply(smoothed, function(used) name %in% used && all(used %in% c(name, time)), NA) &
    !vapply(terms, function(code) deparse_smooth(code) %in% squeeze(shared), NA)
  if (!any(is_twice) || !any(vapply(smoothed, identical, NA, time))) {
    return(predictor)
  }
  change <- Reduce(function(kept, code) call("-", kept, code), terms[is_twice], quote(.))
  formula[[length(formula)]] <- stats::update.formula(one_sided(formula), call("~", change))[[2]]
  variables <- intersect(predictor$side$variables, all.vars(one_sided(formula)))
  replace(predictor, "side", list(list(formula = formula, variables = variables)))
}

deparse_smooth <- function(code) squeeze(deparse1(without_settings(code)))

inform_of_one_clock <- function(before, after, name, time) {
  if (length(before) == 0) {
    return(invisible())
  }
  names <- vapply(before, `[[`, "", "name")
  changed <- !unlist(Map(identical, before, after))
  inform(
    "duration",
    c(
      "For %1$s, `%2$s` cannot be told apart from `%3$s`, as everyone entered the state at the ",
      "same time. Read their effects there as one%4$s."
    ),
    listing(names),
    name,
    time,
    if (any(changed)) paste0(": the smooth of `", time, "` stands for both")
  )
}

# Whether each predictor uses the duration in a state that no transition enters. Its subjects are
# "unmoved", still in their first state, so their duration is known exactly.
is_unmoved <- function(predictors, study) {
  from <- rated_states(study$process)[seq_along(predictors)]
  uses_variable(predictors, study$duration$name) & !from %in% study$process$transitions$to
}

# A block's base columns on a history or an outline. Aliasing with time shows only in that for
# subjects who have never moved, if the block is theirs.
block_matrix <- function(block, history) {
  data <- rename_columns(history$frame, block$aliases)
  if (isTRUE(block$is_unmoved) && !is.null(history$spent)) {
    data[[block$duration]] <- unmoved_durations(history)
  }
  base_columns(block, basis_rows(data, block, history))
}
