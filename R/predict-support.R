# Says when the data hardly bear on a prediction.

# With fewer subjects than `few_at_risk` in a state, and a standard error above `loose_rate` for the
# logarithm of the rate at which it is left, the delta method's interval for a start there can be
# far too narrow.
few_at_risk <- 5
loose_rate <- 0.5

# The numbers of profiles and of times that are examined, and the least chance of a state that
# counts as a start in it.
examined_profiles <- 24
examined_times <- 5
likely_start <- 0.2

# Says if few subjects were at risk in a starting state, or the rate of leaving it rests on the
# prior. `end` is the last time of the prediction.
inform_of_thin_start <- function(object, population, end, average) {
  model <- object$model
  if (!is.null(object$posterior)) {
    return(invisible())
  }
  rows <- spread_rows(seq_along(population$start), examined_profiles)
  starts <- population$start[rows]
  chances <- start_chances(population, length(model$process$states))
  is_start <- apply(chances >= likely_start, c(1, 3), any)[,
    pmin(rows, dim(chances)[3]),
    drop = FALSE
  ]
  states <- without(which(rowSums(is_start) > 0), model$process$absorbing)
  rates <- exit_rates(object, take_rows(population$profiles, rows), starts, end, states)
  reasons <- Map(states, rates, f = function(state, rate) {
    is_asked <- is_start[state, ] & starts < end
    is_thin <- is_asked & rate$is_timed & rate$errors[, 1] > loose_rate
    is_thin[is_thin] <- count_in_state(object, state, starts[is_thin]) < few_at_risk
    is_led <- is_asked & rowMeans(rate$shares > prior_majority) > 0.5
    # One odd profile does little to an average.
    counts <- function(flags) mean(flags %in% TRUE) > if (average) likely_start else 0
    if (counts(is_thin)) {
      when <- format(from_time(starts[which(is_thin)[1]], model$clock), digits = 4)
      paste("hardly anyone is known to have been in it at", model$columns$time, "=", when)
    } else if (counts(is_led)) {
      "the rate of leaving it rests mostly on the prior"
    }
  })
  inform_of_reasons(object, states, reasons)
}

inform_of_reasons <- function(object, states, reasons) {
  if (all(lengths(reasons) == 0)) {
    return(invisible())
  }
  reasons <- vapply(reasons, function(reason) reason %||% "", "")
  clauses <- vapply(without(unique(reasons), ""), FUN.VALUE = "", function(reason) {
    names <- object$model$process$states[states[reasons == reason]]
    paste0("from state ", paste(names, collapse = " or "), ", as ", reason)
  })
  inform(
    "sparse",
    "The data say little about results %s. Their intervals may be too narrow: %s.",
    paste(clauses, collapse = "; or "),
    if (is_robust(object)) {
      "compare bootstrap()"
    } else {
      "use the exact posterior, from sample_posterior()"
    }
  )
}

# The first time examined is this fraction of the way from the start, as an intensity may be
# infinite at the start itself.
examined_gap <- 0.01

# For each of the `states`, describes the logarithm of the rate at which it is left: its standard
# `errors` by the delta method and the prior's `shares` in it, by profile and time from the start
# on; and whether it depends on time (`is_timed`).
exit_rates <- function(object, profiles, starts, end, states) {
  model <- object$model
  lengths <- pmax(pmin(end, last_time(model)) - starts, time_span(model) * examined_gap)
  waits <- c(outer(lengths, c(examined_gap, seq_len(examined_times - 1) / examined_times)))
  profiles[[1]] <- starts
  frame <- moved_on(take_rows(profiles, rep(seq_along(starts), examined_times)), model, waits)
  predictors <- predictors_of(model, "intensity")
  designs <- suppressWarnings(lapply(forecast_blocks(model), design_matrix, frame, "newdata"))
  lapply(states, function(state) {
    exits <- predictors[model$process$transitions$from == state]
    is_known <- model$process$transitions$from[known_transitions(model$process)] == state
    known <- Reduce(
      `+`,
      lapply(background_rates(model)[is_known], function(background) background$evaluate(frame)),
      0
    )
    sums <- add_up(lapply(exits, function(exit) {
      rate <- exp(c(predictor_values(exit, designs[[exit$block]])(t(coef(object)))))
      list(rate = rate, slopes = rate * predictor_slopes(object, exit, designs[[exit$block]]))
    }))
    blocks <- blocks_of(model, exits)
    list(
      errors = matrix(row_norms(sums$slopes) / (sums$rate + known), length(starts)) *
        sqrt(object$control$unit),
      shares = matrix(
        prior_shares(object, sums$slopes) * sums$rate / (sums$rate + known),
        length(starts)
      ),
      is_timed = any(unlist(lapply(blocks, function(block) uses_time(block$columns))))
    )
  })
}

# How many subjects are followed at each of the `times`, and were in the `state` when last seen. It
# is 0 if the rows stayed on workers, so that the standard error alone decides.
count_in_state <- function(object, state, times) {
  history <- object$model$history
  if (is.null(history) || length(times) == 0) {
    return(numeric(length(times)))
  }
  left <- which(!is_last(history))
  chances <- if (has_errors(object$model) || has_outcomes(object$model)) {
    decode_history(object, history)$probabilities[left, state]
  } else {
    history$recorded[left] == state
  }
  times <- times + tie_gap * time_span(object$model)
  vapply(times, FUN.VALUE = 1, function(time) {
    sum(chances[history$time[left] <= time & time < history$time[left + 1]])
  })
}
