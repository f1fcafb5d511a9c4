#' Simulate data from a fit
#'
#' Draws a new path for each subject from the fitted intensities, exactly in continuous time, and
#' observes it as the subject was observed. Or draws the whole paths of new subjects.
#'
#' @section The fit's subjects:
#' Each subject keeps their covariates, their weight, their first state (drawn given their history
#' if it was censored or open to error) and the times of their rows. One who was absorbed in the
#' data goes on with the later visits of a random survivor who was followed for longer, up to the
#' last time in the data, and keeps their last covariates. This assumes that follow-up does not
#' depend on covariates or entry time.
#'
#' Deaths are timed exactly. In an interval that was `living.exact`, every move is. A censored row
#' keeps its code if the new state is in that set. Records are misclassified at the fitted rates,
#' and outcomes are drawn for the visits that had them. An error on an exact row would read as a
#' move, so there is a warning unless such rows are marked in `true.state`.
#'
#' With a [visit_process()], only planned visits are kept, and unplanned ones are drawn afresh.
#'
#' @section New subjects:
#' Any of `newdata`, `times`, `start`, `from` and `initial` asks for new subjects, one for each row
#' of `newdata`. Each has a row at its start, at each of the `times` while it is not absorbed, and
#' at every move. States are the true ones, and there are no outcomes. With a `duration`, that
#' column of `newdata` is the time already spent in the first state.
#'
#' For many copies of one profile, repeat its row. To refit the paths, give `living.exact = exact`.
#'
#' @inheritParams predict.splinemsm
#' @param nsim Integer: the number of data sets.
#' @param seed An integer seed, after whose use the generator is restored; or `NULL`.
#' @param newdata A data frame with a row for each new subject. With `NULL`, the fit's subjects as
#'   they were at entry.
#' @param times A vector of times. Paths end at the last, which may be `Inf`. With `NULL`, the last
#'   time in the data.
#' @param start The time at which paths start: one, or a vector with one for each subject. With
#'   `NULL`, the earliest in the data.
#' @param initial Probabilities of the starting states, in place of `from`: a numeric vector, or a
#'   matrix or data frame with a row for each profile. Name them by state, or give one for every
#'   state.
#' @param from The first state: one, or a vector with one for each subject. With `NULL`, the first
#'   state of the model.
#' @return A data frame with the columns that the model uses, named and coded as in the data, and
#'   ready to refit. A new subject's id is its row of `newdata`. If `nsim` is more than one, a list
#'   of them. Its attribute `"seed"` is as for [stats::simulate()].
#' @seealso [simulate_panel()] for any intensities.
#' @examples
#' f <- years ~ years + dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE,
#'             grid = "auto")
#' again <- update(fit, data = simulate(fit, seed = 1))
#' cbind(coef(fit), coef(again))
#'
#' simulate(fit, seed = 1, newdata = data.frame(dage = c(20, 50)), times = 10)
#' @export
simulate.splinemsm <- function(
  object,
  nsim = 1,
  seed = NULL,
  ...,
  newdata = NULL,
  times = NULL,
  start = NULL,
  from = NULL,
  scenario = NULL,
  initial = NULL,
  extrapolate = c("model", "constant"),
  exclude = NULL
) {
  check_no_dots(...)
  object <- without_terms(check_fit(object), exclude)
  is_new <- !is.null(newdata) || length(c(times, start, from, initial)) > 0
  request <- prediction_request(
    object$model,
    if (has_visits(object$model) && !is_new) "visits" else "stay",
    NULL,
    0,
    extrapolate,
    scenario,
    marked_columns(newdata)
  )
  object <- for_request(object, request, names(newdata))
  nsim <- check_count(nsim, "nsim")
  local_seed(seed)
  state <- seed_attribute(seed)
  local_progress("Simulating")
  sets <- if (is_new) {
    population <- new_subjects(object$model, newdata, start, from, initial)
    in_step(simulate_new(object, request, population, times, nsim))
  } else {
    simulate_again(object, request, nsim)
  }
  sets <- lapply(sets, with_noon_dates, object$model)
  structure(if (nsim == 1) sets[[1]] else sets, seed = state)
}

# Simulated moves fall at any hour. Where a fit took each date for its noon, they are then given on
# the days for which they were drawn.
with_noon_dates <- function(rows, model) {
  if (any(vapply(model$blocks, function(block) isTRUE(block$is_seasonal), NA))) {
    running <- column_classes(model)[c(model$columns$time, names(model$speeds))]
    for (name in intersect(names(Filter(stands_for_noon, running)), names(rows))) {
      rows[[name]] <- rows[[name]] + 0.5
    }
  }
  rows
}

# Simulates `nsim` data sets of the fit's own subjects, on the schedule by which they were observed.
simulate_again <- function(object, request, nsim) {
  model <- object$model
  warn_of_noisy_exact_rows(rows_of(model))
  check_limit("rows", nsim * object$n, "rows", "Lower `nsim`.")
  check_profile_columns(model)
  rows <- list(profiles = model$history$frame, start = model$history$time)
  check_knowns(request$knowns, request$set, rows, model)
  draw_entries <- entry_drawer(object, request)
  scheduled <- scheduled_history(model)
  is_plain <- is_plain_request(request, model) && is.null(request$ends)
  curves <- if (is_plain) fitted_curves(model, coef(object), scheduled$frame)
  draw_set <- function() {
    history <- continued_history(scheduled, model$process)
    entries <- in_step(draw_entries())
    history$frame <- at_latent_nodes(history$frame, take_rows(entries$values, history$subject))
    row_curves <- if (!is.null(curves)) at_rows(curves, history$source)
    paths <- fitted_paths(object, request, history, entries$state, entries$spent, row_curves)
    if (has_visits(model)) {
      visited <- with_unplanned_rows(history, paths, model)
      history <- visited$history
      paths <- visited$paths
    }
    seen <- observe_paths(paths, history, model$process, history$scheme == schemes[["exact"]])
    simulated_frame(object, history, seen)
  }
  lapply(seq_len(nsim), function(set) in_step(draw_set()))
}

simulated_frame <- function(object, history, seen) {
  model <- object$model
  frame <- take_rows(history$frame, seen$source)
  frame[[1]] <- seen$time
  # A move that is watched is as sure as the row that ends its interval.
  true <- history$true[seen$source + !seen$is_visit] & (seen$is_visit | seen$exact)
  recorded <- if (has_errors(model)) {
    recorded_with_errors(object, history, seen, frame, true)
  } else {
    seen$state
  }
  code <- history$recorded[seen$source]
  for (set in seq_along(history$sets)[-seq_along(model$process$states)]) {
    recorded[seen$is_visit & code == set & recorded %in% history$sets[[set]]] <- set
  }
  rows <- c(rows_at(history, seen$source), history[c("id", "measurements")])
  data <- as_user_data(model, rows, frame, recorded, seen$exact, true)
  if (has_outcomes(model)) {
    rows$measured <- rows$measured & seen$is_visit
    data <- with_drawn_outcomes(data, object, rows, frame, seen$state)
  }
  data
}

# Draws the recorded states, with misclassification. The likelihood reads an exact row as a move
# just when its record changes, so an error there must neither make a move nor hide one.
recorded_with_errors <- function(object, history, seen, frame, true) {
  was_right <- seen$is_visit &
    !history$noisy[seen$source] &
    history$scheme[seen$source] == schemes[["entry"]]
  noisy <- which(!true & !was_right)
  chances <- record_chances(object$model, take_rows(frame, noisy), coef(object))
  count <- dim(chances)[3]
  cells <- cbind(seq_along(noisy), seen$state[noisy], rep(seq_len(count), each = length(noisy)))
  chances <- matrix(chances[cells], ncol = count)
  recorded <- replace(seen$state, noisy, draw_column(chances))
  places <- sequence(tabulate(history$subject[seen$source]))[noisy]
  for (place in sort(unique(places[seen$exact[noisy]]))) {
    at_place <- which(places == place & seen$exact[noisy])
    before <- recorded[noisy[at_place] - 1]
    others <- replace(
      chances[at_place, , drop = FALSE],
      cbind(seq_along(at_place), before),
      tiny_chance
    )
    recorded[noisy[at_place]] <- ifelse(seen$is_visit[noisy[at_place]], before, draw_column(others))
  }
  recorded
}

warn_of_noisy_exact_rows <- function(history) {
  if (any(history$noisy & history$scheme == schemes[["exact"]])) {
    warn(
      "simulation",
      c(
        "Exact rows are open to misclassification, but an error on one would read as a move. So ",
        "they get too few errors, and refits will find lower error rates. If those rows are sure, ",
        "mark them in `true.state`."
      )
    )
  }
}

with_drawn_outcomes <- function(data, object, rows, frame, states) {
  process <- object$model$process
  parameters <- outcome_parameters(object$model, frame, coef(object))
  for (number in seq_along(parameters)) {
    measured <- measurements_of(rows, number)
    drawn <- rep(NA_real_, nrow(data))
    for (place in seq_along(process$measurable)) {
      at <- which(states == process$measurable[place] & !is.na(measured$values))
      parameter <- parameters[[number]][[place]]
      drawn[at] <- family_of(process$outcomes[[number]])$draw(
        parameter$mu[at],
        parameter$scales,
        measured$trials[at]
      )
    }
    columns <- response_columns(process$outcomes[[number]]$response, drawn, measured$trials)
    data[names(columns)] <- columns
  }
  data
}

# The columns that give a `response` these `values`.
response_columns <- function(response, values, trials) {
  if (is.name(response)) {
    return(setNames(list(values), as.character(response)))
  }
  if (callee(response) == "cbind") {
    failures <- if (is.name(response[[3]])) response_columns(response[[3]], trials - values)
    return(c(response_columns(response[[2]], values), failures))
  }
  inverse <- list(log = exp, log1p = expm1, log10 = function(x) 10^x, qlogis = stats::plogis)
  if (length(response) != 2 || !callee(response) %in% names(inverse)) {
    abort(
      "argument",
      "The outcome %s cannot be turned back into columns. Make it a column of the data, and refit.",
      deparse1(response)
    )
  }
  response_columns(response[[2]], inverse[[callee(response)]](values))
}

# The model's columns, named and coded as in the data. `rows` has the fields of a history.
as_user_data <- function(model, rows, frame, recorded, exact, true) {
  roles <- list(exact = exact, weight = given_weights(rows), true = true, cluster = rows$cluster)
  roles$count <- rep(1, length(recorded))
  roles$group <- rows$group
  roles$origin <- if (!is.null(rows$origin)) from_time(rows$origin, model$clock)
  roles$planned <- if (!is.null(rows$unplanned)) !rows$unplanned
  roles <- roles[names(roles) %in% names(unlist(model$columns))]
  # The copies that `counts` made need ids of their own, to be read again.
  id <- if (anyDuplicated(rows$id)) rows$subject else rows$id[rows$subject]
  columns <- c(
    visit_columns(model, id, frame[[1]], recorded),
    Map(from_time, as_readings(frame, model)[covariate_names(model)], model$covariate_clocks),
    lapply(rows$measurements$columns, `[`, rows$row),
    if (!all(is.na(rows$spent))) {
      setNames(list(replace(rows$spent, duplicated(rows$subject), NA)), model$duration$name)
    },
    setNames(roles, unlist(model$columns[names(roles)]))
  )
  as_frame(columns[!duplicated(names(columns))])
}

# The rows of a history, as a data frame that the model could be fitted to.
user_rows <- function(model, history) {
  history <- entered_history(history)
  frame <- history$frame
  frame[[1]] <- given_times(history)
  exact <- history$scheme == schemes[["exact"]]
  rows <- as_user_data(model, history, frame, history$recorded, exact, history$true)
  rows[[model$columns$state]] <- with_value_labels(rows[[model$columns$state]], model)
  # A resample has some rows twice.
  `rownames<-`(rows, if (!anyDuplicated(history$row)) history$row)
}
