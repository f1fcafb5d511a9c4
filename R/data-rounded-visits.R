#' Treat rounded times of moves as intervals
#'
#' Registries often keep only the month or year of a move. If that is long beside the stays, a fit
#' that takes the times as exact is biased, and says so. This replaces each such move by two rows:
#' one at the start of its period, and one at the end, where the new state is seen.
#'
#' Several moves in one period become one, to the last of their states. Other rows with the time of
#' a move are left out, but for a subject's first.
#'
#' @param data A data frame of visits, as from [visits_from_columns()].
#' @param id,time,state The columns for the subject, the time and the state, each as a bare name or
#'   a string.
#' @param unit Number: the length of a period, in the unit of the times, or in days for dates.
#' @param rounding A string: whether times were rounded to the `"nearest"` unit, `"down"` or `"up"`.
#' @param living.exact A logical column that marks the moves with a time, as in [splinemsm()], or
#'   `NULL`. By default, the column `exact` if there is one.
#' @param death A vector of the states whose entry has a time even on other rows, or `NULL`.
#' @param cens.state A number or string: the code for "alive, state unknown".
#' @return The data frame with those rows replaced. Fit it with `death = FALSE`, and with the same
#'   `living.exact`.
#' @examples
#' yearly <- transform(IDM_cav, years = ifelse(state == 3, ceiling(years), years))
#' visits <- visits_from_rounded(yearly, PTNUM, years, state, 1, "up", death = 3)
#' splinemsm(years ~ 1, visits, PTNUM, state, death = FALSE,
#'           transitions = c("1->2", "1->3", "2->3"))
#' @export
# nolint start: object_name_linter.
visits_from_rounded <- function(
  data,
  id,
  time,
  state,
  unit,
  rounding = c("nearest", "down", "up"),
  living.exact = NULL,
  death = NULL,
  cens.state = -99
) {
  # nolint end
  check_present(c(
    id = missing(id),
    time = missing(time),
    state = missing(state),
    unit = missing(unit)
  ))
  check_data_frame(data, "data", "data")
  columns <- list(
    id = column_name(substitute(id), id, data, "id"),
    time = column_name(substitute(time), time, data, "time"),
    state = column_name(substitute(state), state, data, "state"),
    exact = if (missing(living.exact) && is.logical(data[["exact"]])) {
      "exact"
    } else {
      column_name(substitute(living.exact), living.exact, data, "living.exact", TRUE)
    }
  )
  before <- c(nearest = 0.5, down = 0, up = 1)
  before <- before[[check_choice(rounding, "rounding", names(before))]]
  rows <- rounded_rows(data, columns, death, cens.state)
  window <- check_positive(unit, "unit") * c(-before, 1 - before)
  bracketed_moves(data, columns, rows, window, cens.state)
}

# The `source` rows of `data` in order, with their `subject`, `time`, whether they are `exact`, and
# whether each `is_move` at a known time.
rounded_rows <- function(data, columns, death, censoring) {
  times <- as.numeric(as_time(
    join_times(data[columns$time], columns$time),
    read_clock(data[[columns$time]])
  ))
  keys <- state_keys(plain_column(data[[columns$state]], columns$state))
  if (anyNA(times) || anyNA(data[[columns$state]]) || !all(state_keys(death) %in% keys)) {
    abort("data", "Every row needs a time and a state, and `death` must be among the states.")
  }
  subject <- match(data[[columns$id]], unique(data[[columns$id]]))
  is_dead <- keys %in% state_keys(death)
  source <- order(subject, times, is_dead)
  exact <- if (is.null(columns$exact)) logical(nrow(data)) else data[[columns$exact]] %in% TRUE
  rows <- list(
    source = source,
    subject = subject[source],
    time = times[source],
    exact = exact[source]
  )
  keys <- keys[source]
  rows$is_move <- (rows$exact | is_dead[source]) &
    keys != previous(keys) &
    keys != state_keys(censoring) &
    !is_first(rows)
  if (!any(rows$is_move)) {
    abort("data", "No move has a time. Give `living.exact` or `death`.")
  }
  rows
}

# `window` is the period of a move, about its recorded time.
bracketed_moves <- function(data, columns, rows, window, censoring) {
  period <- first_alike(as_frame(rows[c("subject", "time")]))
  is_last_move <- rows$is_move & !duplicated(period * rows$is_move, fromLast = TRUE)
  rows <- take_rows(rows, which(is_first(rows) | is_last_move | !period %in% period[rows$is_move]))
  ends <- rows$time + window[2] * rows$is_move
  # A move comes before the next row, and after the one before, even if its period does not.
  ends <- pmin(ends, ifelse(is_last(rows), Inf, c(ends[-1], Inf)))
  # A stay that ends with the period of the move before it says nothing more.
  kept <- which(!(rows$exact & !rows$is_move & !is_first(rows) & ends == previous(ends)))
  rows <- take_rows(rows, kept)
  ends <- ends[kept]
  starts <- rows$time + window[1]
  opened <- which(rows$is_move & starts > previous(ends) + float_tolerance * abs(starts))
  visits <- data[rows$source[c(opened - 1, seq_along(ends))], , drop = FALSE]
  times <- c(starts[opened], ends)
  visits[[columns$time]] <- as_given_times(times, read_clock(data[[columns$time]]))
  unsure <- which(!rows$exact[opened])
  if (length(unsure) > 0) {
    states <- visits[[columns$state]]
    levels(states) <- if (is.factor(states)) union(levels(states), censoring)
    visits[[columns$state]] <- replace(states, unsure, censoring)
  }
  visits[columns$exact] <- list(c(rows$exact[opened], rows$exact & !rows$is_move))
  `rownames<-`(visits[order(c(opened - 0.5, seq_along(ends))), , drop = FALSE], NULL)
}
