# What the rows of visits_from_columns() may claim about the time between them.

# Adds `exact` to the `rows` of `timed_rows()`, and gives the censored ones a state. `timed` are the
# codes whose times are those of the moves themselves.
with_watched_moves <- function(rows, events, timed) {
  is_visit <- !is.na(rows$visit)
  is_state <- !rows$censored & !is.na(rows$code) & !looks_censored(rows$code)
  state <- rows$code[last_marked(is_state, rows$subject)]
  before <- replace(previous(state), is_first(rows), NA)
  moves <- unique(data.frame(from = before, to = state)[which(before != state), ])
  is_followed <- !is_last(rows) & c(diff(as.numeric(rows$time)) > 0, FALSE)
  # States that only columns of `times` give, and after which nobody is followed.
  final <- without(unique(rows$code[is_state]), rows$code[is_state & (is_followed | is_visit)])
  final <- union(final, without(unique(rows$code[rows$censored]), rows$code[is_state]))
  untimed <- without(unique(rows$code[is_state]), c(timed, final))
  is_hidden <- any(is_visit) && !any(is_visit & is_state)
  can_miss_moves <- length(untimed) > 1 || is_hidden

  rows$exact <- rows$code %in% timed & !is_first(rows) & !is_visit
  if (can_miss_moves) {
    rows$exact <- without_watched_deaths(rows, intersect(timed, final))
    warn_of_unwatched_moves(rows, before, moves, untimed)
  }

  # A censored time rules out its own state. The last state holds if the others are ruled out too,
  # as they are until the first censored time if each has a status or is timed.
  is_watched <- if (any(is_visit)) {
    !can_miss_moves && length(without(timed, final)) > 0
  } else {
    with_status <- unlist(lapply(events, function(event) if (event$has_status) event$code[1]))
    !rows$code %in% final | all(untimed %in% c(with_status, events[[1]]$code[1]))
  }
  is_sure <- is_watched & rows$censored & !is.na(before) & !duplicated(rows$subject * rows$censored)
  rows$code[rows$censored] <- "-99"
  rows$code[is_sure] <- rows$code[last_marked(!rows$censored & !is.na(rows$code), rows$subject)][
    is_sure
  ]
  rows$exact <- rows$exact & (is_sure | !rows$censored)
  rows
}

# The flags `exact` of the `rows`, cleared for `deaths`. A timed death says nothing of the state
# before it, which is what the fit's `death` means.
without_watched_deaths <- function(rows, deaths) {
  is_death <- rows$code %in% deaths
  if (any(is_death & !rows$censored)) {
    inform(
      "exact",
      c(
        "The state just before %s is not known, as other moves are not timed, so those rows are ",
        "not marked `exact`. To use their times, fit with `death = %s`."
      ),
      paste(quoted(deaths), collapse = " or "),
      deparse1(deaths)
    )
  }
  rows$exact & !is_death
}

# Warns of exact moves from a state `before` that could have passed through an `untimed` state, as
# the `moves` of other subjects show. A row at the same time gives the state just before.
warn_of_unwatched_moves <- function(rows, before, moves, untimed) {
  is_move <- rows$exact & !rows$censored & rows$time != previous(rows$time)
  for (between in untimed) {
    wrong <- which(
      is_move &
        before %in% moves$from[moves$to == between] &
        rows$code %in% moves$to[moves$from == between]
    )
    if (length(wrong) > 0) {
      return(warn(
        "exact",
        c(
          "Moves to %1$s are marked `exact`, which says that nobody moved to %2$s unseen before ",
          "them. If they could have, that biases the fit. Then list the column of %1$s in `times` ",
          "under a censoring code too, and declare that code in `cens.state` as the states ",
          "before it."
        ),
        quoted(rows$code[wrong[1]]),
        quoted(between)
      ))
    }
  }
}
