# Draws what subjects are like at their first row.

# A frame of latent values, with a row for each subject of a history.
draw_latent <- function(object, history) {
  model <- object$model
  units <- latent_clusters(history)
  frame <- take_rows(history$frame, which(is_first(history))[!duplicated(units)])
  take_rows(drawn_values(object, frame, latent_columns(model)), units)
}

# A value of each of these variables, for each row of `frame`.
drawn_values <- function(object, frame, names) {
  levels <- object$model$process$latent$factors
  values <- sapply(names, simplify = FALSE, function(name) {
    if (is.null(levels[[name]])) {
      return(stats::rnorm(nrow(frame)))
    }
    chances <- level_chances(object$model, name, frame)(t(coef(object)))
    levels[[name]][draw_column(do.call(cbind, chances))]
  })
  as_frame(values, nrow(frame))
}

# A function that draws each subject's latent `values`, first `state`, and time `spent` in it.
entry_drawer <- function(object, request) {
  model <- object$model
  history <- model$history
  if (has_origin(model)) {
    return(function() draw_survivors(object, request))
  }
  spent <- first_durations(history)
  if (!has_latent(model)) {
    chances <- first_state_chances(object, history)
    return(function() list(state = draw_column(chances), spent = spent))
  }
  # Keep only the first rows, as the rest of a history arose from other latent values than those
  # drawn.
  firsts <- take_history(history, is_first(history))
  firsts$measured <- if (!is.null(firsts$measured)) firsts$measured & FALSE
  if (length(model$process$initial) > 0) {
    firsts$sets <- c(firsts$sets, list(seq_along(model$process$states)))
    firsts$recorded[] <- length(firsts$sets)
    firsts$noisy[] <- FALSE
  }
  function() {
    values <- draw_latent(object, history)
    firsts$frame <- at_latent_nodes(firsts$frame, values)
    chances <- first_state_chances(object, with_one_more_row(object, firsts))
    list(values = values, state = draw_column(chances), spent = spent)
  }
}

first_state_chances <- function(object, history) {
  entries <- is_first(history)
  count <- length(object$model$process$states)
  if (any(history$noisy[entries] | history$recorded[entries] > count)) {
    return(decode_history(object, history)$probabilities[entries, , drop = FALSE])
  }
  diag(count)[history$recorded[entries], , drop = FALSE]
}

# The most attempts to draw a subject who survives to entry. One who fails so often has all but no
# chance.
survival_rounds <- 5000

# Draws subjects conditional on survival to entry (left truncation), by rejection sampling. Those
# who share latent values start again from the origin, until all of them could be recruited.
draw_survivors <- function(object, request) {
  model <- object$model
  history <- model$history
  early <- take_history(history, history$before | is_entry(history))
  units <- latent_clusters(early)
  entries <- draw_until_entry(object, request, early)
  for (round in seq_len(survival_rounds)) {
    again <- units %in% units[!entries[[1]] %in% model$process$origin$recruited]
    if (!any(again)) {
      return(list(values = entries[-(1:2)], state = entries[[1]], spent = entries[[2]]))
    }
    show_progress()
    entries[again, ] <- draw_until_entry(object, request, take_history(early, again[early$subject]))
  }
  abort(
    "fit",
    c(
      "By this model, some subjects have almost no chance to survive from the `origin` to entry. ",
      "Check its time, or give a later one."
    )
  )
}

# A frame of each subject's state at entry, the time spent in it, and their latent values.
draw_until_entry <- function(object, request, early) {
  model <- object$model
  early$subject <- cumsum(is_first(early))
  values <- draw_latent(object, early)
  early$frame <- at_latent_nodes(early$frame, take_rows(values, early$subject))
  spent <- first_durations(early)
  paths <- fitted_paths(
    object,
    request,
    early,
    rep(model$process$origin$state, nrow(values)),
    spent
  )
  entered <- early$time[is_first(early)] - spent
  entered[early$subject[paths$moves$row]] <- paths$moves$time
  list(state = paths$states[is_last(early)], spent = early$time[is_last(early)] - entered) |>
    c(values) |>
    as_frame()
}
