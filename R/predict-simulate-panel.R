#' Simulate panel data from any intensities
#'
#' Draws each subject's path exactly in continuous time, and records it at visits until the
#' subject is absorbed. Use it to plan a study or to test an analysis.
#'
#' @param intensities A list named by transition, as `"1->2"` or `"well->ill"`. Each entry is a
#'   number, or a vectorised function of time. Its further arguments take the covariates of the
#'   same names, as in `function(t, sex) exp(-3 + 0.1 * t + 0.5 * sex)`.
#' @param visits The visit times: one increasing numeric vector for everyone, a list with one for
#'   each subject, or a function of the subject's number that returns one. The first is the entry.
#' @param n Integer: the number of subjects. By default, as many as `covariates` or a list of
#'   `visits` has.
#' @param covariates A data frame with one row for each subject, or `NULL`.
#' @param initial The first state: a vector with one state for everyone, or one for each subject.
#'   By default, the first state of the model.
#' @param death As in [splinemsm()]: `TRUE` if entry to the last state is timed exactly, `FALSE`, or
#'   a vector of such states. By default, every absorbing state that `unplanned` does not name.
#' @param misclass A numeric matrix of the chances of each wrong record (true states in rows; the
#'   diagonal is not used), or `NULL`. First rows and deaths are always right.
#' @param exact Logical: record every move at its exact time?
#' @param seed An integer seed, after whose use the generator is restored; or `NULL`.
#' @param duration A string, or `NULL`: the name of the argument by which intensities take the time
#'   since entering the current state, as in `function(t, u) 0.4 * u`. A covariate of that name is
#'   the time already spent in the first state.
#' @param unplanned A list named by living state of the rates at which subjects seek more visits,
#'   each given as an intensity is; or `NULL`. Follow-up ends at the last of `visits`. See
#'   [visit_process()].
#' @return A data frame with columns `id`, `time` and `state`, then the covariates. With `misclass`
#'   it has `true_state` too, with `exact` a column `exact` for `living.exact`, and with
#'   `unplanned` a column `planned`.
#' @seealso [simulate.splinemsm()] to simulate from a fit.
#' @examples
#' trial <- simulate_panel(
#'   list("well->ill" = function(t, treated) 0.2 * exp(0.1 * t - 0.5 * treated),
#'        "well->dead" = 0.02, "ill->dead" = 0.2),
#'   visits = 0:5, covariates = data.frame(treated = rep(0:1, 200)), seed = 1
#' )
#' head(trial)
#' @export
simulate_panel <- function(
  intensities,
  visits,
  n = NULL,
  covariates = NULL,
  initial = NULL,
  death = NULL,
  misclass = NULL,
  exact = FALSE,
  seed = NULL,
  duration = NULL,
  unplanned = NULL
) {
  check_present(c(intensities = missing(intensities), visits = missing(visits)))
  local_seed(seed)
  local_progress("Simulating")
  # An absorbing state with visits is no death.
  process <- panel_process(intensities, death, misclass, names(unplanned))
  if (!is.null(unplanned)) {
    process$visits <- list(states = panel_visited(unplanned, process, covariates))
    intensities <- c(intensities, setNames(unplanned, paste("visits in state", names(unplanned))))
  }
  n <- panel_size(n, covariates, visits)
  schedule <- panel_schedule(visits, n)
  spent <- lapply(
    check_duration_name(duration, c("id", "time", "state")),
    panel_spent,
    covariates,
    n
  )
  arguments <- unlist(lapply(Filter(is.function, intensities), function(f) names(formals(f))))
  inform_of_idle(c(duration = !all(duration %in% arguments)), "no intensity has that argument")
  rates <- function(rows, times, durations, wanted = names(intensities)) {
    values <- lapply(covariates, `[`, schedule$subject[rows])
    values[duration] <- list(durations)
    vapply(wanted, FUN.VALUE = times, function(name) {
      call_intensity(intensities[[name]], name, times, values)
    })
  }
  check_panel_tables(rates, names(Filter(is.function, intensities)), schedule)
  first <- panel_start(initial, process, n)
  paths <- simulate_paths(schedule, first, process, rates, as.numeric(unlist(spent)))
  visited <- with_unplanned_visits(schedule, paths)
  schedule <- list(subject = schedule$subject[visited$source], time = visited$time)
  is_watched <- check_flag(exact, "exact") & !is_first(schedule)
  seen <- observe_paths(visited$paths, schedule, process, is_watched)
  id <- schedule$subject[seen$source]
  labels <- process$states
  coding <- if (all(looks_numeric(labels))) as.numeric(labels) else factor(labels, labels)
  recorded <- seen$state
  if (!is.null(misclass)) {
    noisy <- duplicated(id)
    recorded[noisy] <- draw_column(record_odds(process)[recorded[noisy], , drop = FALSE])
  }
  as_frame(c(
    list(id = id, time = seen$time, state = coding[recorded]),
    lapply(covariates, `[`, id),
    if (!is.null(misclass)) list(true_state = coding[seen$state]),
    if (exact) list(exact = seen$exact),
    if (!is.null(unplanned)) list(planned = seen$is_visit & !visited$is_new[seen$source])
  ))
}

# Tries each of the `wanted` intensities a little after entry, where it may be infinite.
check_panel_tables <- function(rates, wanted, schedule) {
  rows <- spread_rows(which(is_first(schedule)), typical_counts[["profiles"]])
  for (name in wanted) {
    after <- function(wait) {
      rates(
        rows,
        schedule$time[rows] + typed_error + wait,
        rep(typed_error + wait, length(rows)),
        name
      )
    }
    check_table_units(after, paste("The intensity of", name), TRUE)
  }
}

is_rate_list <- function(rates) {
  is_rate <- function(entry) is.function(entry) || is_number(entry)
  is.list(rates) && !is.null(names(rates)) && all(vapply(rates, is_rate, NA))
}

# The states that `unplanned` names.
panel_visited <- function(unplanned, process, covariates) {
  states <- if (is_rate_list(unplanned)) {
    state_positions(names(unplanned), process$states, "unplanned")
  }
  if (length(states) != length(unplanned) || any(states %in% process$death)) {
    abort("argument", "`unplanned` must be a list of functions or numbers, named by living state.")
  }
  if ("planned" %in% names(covariates)) {
    abort("argument", "A covariate may not be named `planned`.")
  }
  states
}

panel_process <- function(intensities, death, misclass, visited) {
  if (!is_rate_list(intensities)) {
    abort("argument", "`intensities` must be a list of functions or numbers, named by transition.")
  }
  moves <- moves_by_name(names(intensities), TRUE, "intensities")
  states <- moves$labels
  absorbing <- absorbing_states(states, moves)
  death <- if (is.null(death)) {
    absorbing[!states[absorbing] %in% visited]
  } else {
    death_states(death, states, absorbing, TRUE)
  }
  if (!is.null(misclass) && !is.matrix(misclass)) {
    abort("argument", "`misclass` must be a matrix.")
  }
  errors <- parse_errors(misclass, states, death)
  new_process(states, moves, death, list(), errors, parse_initial(NULL))
}

# The relative chance of each record (columns) in each true state (rows).
record_odds <- function(process) {
  errors <- process$errors
  replace(diag(length(process$states)), cbind(errors$from, errors$to), exp(errors$start))
}

panel_size <- function(n, covariates, visits) {
  if (!is.null(covariates)) {
    check_data_frame(covariates, "covariates", "argument")
  }
  taken <- intersect(names(covariates), c("id", "time", "state", "true_state", "exact"))
  if (length(taken) > 0) {
    abort("argument", "A covariate may not be named `%s`.", taken[1])
  }
  sizes <- c(
    if (!is.null(n)) check_count(n, "n"),
    nrow(covariates),
    if (is.list(visits)) length(visits)
  )
  if (length(unique(sizes)) != 1) {
    abort("argument", "Give one number of subjects, by `n`, `covariates` or a list of `visits`.")
  }
  check_limit("rows", sizes[1] * length(visits)^!is.list(visits), "rows", "Lower `n`.")
  sizes[1]
}

panel_schedule <- function(visits, n) {
  if (is.function(visits)) {
    visits <- lapply(seq_len(n), visits)
  }
  if (!is.list(visits)) {
    visits <- rep(list(visits), n)
  }
  schedule <- list(
    subject = rep(seq_len(n), lengths(visits)),
    time = unlist(visits, use.names = FALSE)
  )
  valid <- is.numeric(schedule$time) &&
    all(lengths(visits) > 0) &&
    all(is.finite(schedule$time)) &&
    all(is_first(schedule) | schedule$time > previous(schedule$time))
  if (!valid) {
    abort("argument", "`visits` must give each subject increasing, finite times.")
  }
  schedule$time <- as.numeric(schedule$time)
  schedule
}

panel_start <- function(initial, process, n) {
  if (is.null(initial)) {
    return(rep(1L, n))
  }
  if (!length(initial) %in% c(1, n)) {
    abort("argument", "`initial` must be one state, or one for each subject.")
  }
  distinct <- unique(initial)
  rep_len(state_positions(distinct, process$states, "initial")[match(initial, distinct)], n)
}

panel_spent <- function(name, covariates, n) {
  spent <- check_numbers(covariates[[name]] %||% numeric(n), name, n, "subject")
  if (any(spent < 0)) {
    abort("argument", "`%s` is the time already spent in the state, and cannot be negative.", name)
  }
  spent
}

call_intensity <- function(intensity, name, times, covariates) {
  context <- paste("The intensity of", name)
  values <- if (is.function(intensity)) {
    wanted <- intersect(names(formals(intensity))[-1], names(covariates))
    with_context(do.call(intensity, c(list(times), covariates[wanted])), "argument", context)
  } else {
    intensity
  }
  if (
    !is.numeric(values) ||
      !length(values) %in% c(1, length(times)) ||
      !all(is.finite(values) & values >= 0)
  ) {
    abort("argument", "%s must give one finite, non-negative number for each time.", context)
  }
  rep_len(as.numeric(values), length(times))
}

#' Simulate the paper's illness-death design
#'
#' Subjects start in state 1 and are seen yearly for 15 years. Deaths (state 3) are timed exactly.
#' The intensity of 1->2 is that of a log-normal time with location 1.25 and scale 1; that of 1->3
#' is `exp(-2.5)`; and that of 2->3 is `exp(-2.5 + 0.1 t)`.
#'
#' @param N Integer: the number of subjects.
#' @param seed An integer seed, after whose use the generator is restored; or `NULL`.
#' @param og.12 Logical: `FALSE` makes the intensity of 1->2 `0.15 + 0.1 cos(2 pi t / 10 + pi / 2)`.
#' @return A data frame with columns `PTNUM`, `years` and `state`.
#' @examples
#' head(simulateIDM(N = 100, seed = 1))
#' @export
# nolint start: object_name_linter.
simulateIDM <- function(N = 500, seed = NULL, og.12 = TRUE) {
  # nolint end
  onset <- if (check_flag(og.12, "og.12")) {
    function(t) stats::dlnorm(t, 1.25) / stats::plnorm(t, 1.25, lower.tail = FALSE)
  } else {
    function(t) 0.15 + 0.1 * cos(2 * pi * t / 10 + pi / 2)
  }
  intensities <- list("1->2" = onset, "1->3" = exp(-2.5), "2->3" = function(t) exp(-2.5 + 0.1 * t))
  setNames(
    simulate_panel(intensities, 0:15, check_count(N, "N"), seed = seed),
    c("PTNUM", "years", "state")
  )
}
