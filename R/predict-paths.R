# Paths of a process, and what is seen of them.

# `schedule` has each visit's `subject` and `time`, in order, and `first` is each subject's first
# state. `intensities` is Rust's `Curves`, or a function of rows, times and durations that gives a
# column for each move. Durations run only if subjects have `spent` a time in their first
# state. Returns the `states` at the visits, and the `moves`: for each, the `row` before
# it, its `time` and the new `state`.
simulate_paths <- function(schedule, first, process, intensities, spent = numeric()) {
  seed <- common_seed()
  from_rust(rust_paths(list(
    process = engine_process(process, path_moves(process)),
    times = schedule$time,
    first = which(is_first(schedule)),
    last = which(is_last(schedule)),
    state = as.integer(first),
    spent = spent,
    curves = if (!is.function(intensities)) intensities,
    intensities = shielded(intensities),
    streams = if (!is.null(seed)) list(seed = seed),
    uniform = shielded(stats::runif),
    exponential = shielded(function(count) {
      show_progress()
      stats::rexp(count)
    })
  )))
}

# As `simulate_paths()`, for a fit under a request. Each row of the `schedule` has the covariates in
# its `frame`. Steps end where the intensities jump, so they need not search for that.
fitted_paths <- function(object, request, schedule, first, spent, intensities = NULL) {
  model <- object$model
  times <- schedule$time
  intensities <- intensities %||% requested_intensities(object, request, schedule$frame)
  draw <- function(schedule, rates) {
    simulate_paths(schedule, first, model$process, rates, as.numeric(spent)[has_duration(model)])
  }
  cuts <- interval_breaks(
    all_triggers(model, request$knowns),
    replace(schedule$frame, 1, list(times)),
    which(!is_last(schedule)),
    model
  )
  cuts <- cuts[cuts[, 2] > times[cuts[, 1]] & cuts[, 2] < times[cuts[, 1] + 1], , drop = FALSE]
  if (nrow(cuts) == 0 || !is.function(intensities)) {
    return(draw(schedule, intensities))
  }
  check_limit("steps", nrow(cuts), "jumps of an intensity", "Simulate fewer subjects at once.")
  sorted <- order(c(seq_along(times), cuts[, 1]), c(times, cuts[, 2]))
  source <- c(seq_along(times), cuts[, 1])[sorted]
  finer <- list(subject = schedule$subject[source], time = c(times, cuts[, 2])[sorted])
  paths <- draw(finer, at_rows(intensities, source))
  paths$moves$row <- source[paths$moves$row]
  replace(paths, "states", list(paths$states[sorted <= length(times)]))
}

# Reindexes `intensities` for a new schedule, whose rows have the covariates of the old rows
# `source`.
at_rows <- function(intensities, source) {
  if (is.function(intensities)) {
    return(function(rows, ...) intensities(source[rows], ...))
  }
  replace(intensities, "constants", list(intensities$constants[source, , drop = FALSE]))
}

# The `intensities` of a request, as a function, for the rows of a `frame`.
requested_intensities <- function(object, request, frame) {
  function(rows, times, durations) {
    frame <- take_rows(frame, rows)
    frame[[1]] <- times
    frame <- with_duration_column(frame, object$model, durations)
    move_rates(object, request, frame)
  }
}

# For each row, a column drawn in proportion to its entries.
draw_column <- function(weights) {
  cumulative <- weights %*% upper.tri(diag(ncol(weights)), diag = TRUE)
  1L + as.integer(rowSums(cumulative < stats::runif(nrow(weights)) * cumulative[, ncol(weights)]))
}

# What is seen of the paths: visits until absorption, exact deaths, and every move in the
# intervals that end at a `watched` row. For each row seen: the visit that is its `source` of
# covariates, its `time` and true `state`, and whether it `is_visit` and is `exact`.
observe_paths <- function(paths, schedule, process, watched) {
  moves <- paths$moves
  seen <- watched[moves$row + 1] | moves$state %in% process$death
  absorbed <- paths$states %in% final_states(process)
  entry <- is_first(schedule)
  announced <- seq_along(entry) %in% (moves$row[seen & moves$state %in% final_states(process)] + 1)
  # An absorption that is not timed stays unknown until a row on which the state is seen.
  is_known <- announced | absorbed & !is_unseen(schedule, process)
  has_ended <- !is.na(last_marked(is_known, schedule$subject))
  visits <- which(entry | !announced & !previous(has_ended))
  rows <- list(
    source = c(visits, moves$row[seen]),
    time = c(schedule$time[visits], moves$time[seen]),
    state = c(paths$states[visits], moves$state[seen]),
    is_visit = rep(c(TRUE, FALSE), c(length(visits), sum(seen))),
    exact = watched[c(visits, moves$row[seen] + 1)]
  )
  lapply(rows, `[`, order(rows$source, rows$time))
}
