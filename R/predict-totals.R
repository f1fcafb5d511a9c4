# Reads `to`: the totals that a prediction reports, as weights on states and moves.

# states, moves  Weights, with a column for each total. `is_set` says which list states and moves,
#                and give them no values.
# valued         For each value that is a formula: its `total`, its `place` among the states or, if
#                it `is_move`, among the moves, and the `known` value.
read_totals <- function(to, model, columns) {
  process <- model$process
  to <- as_totals(to %||% process$states)
  is_set <- vapply(
    to,
    function(total) is.atomic(total) && (is.null(names(total)) || !is.numeric(total)),
    NA
  )
  count <- length(process$states)
  weights <- matrix(
    0,
    count + length(moves_of(process)$from),
    length(to),
    dimnames = list(NULL, names(to))
  )
  valued <- list()
  for (total in seq_along(to)) {
    if (is_set[total]) {
      weights[total_places(to[[total]], process), total] <- 1
      next
    }
    for (entry in read_values(to[[total]], names(to)[total], model, columns)) {
      if (is.list(entry$value)) {
        valued <- c(valued, lapply(entry$places, new_valued, count, total, entry$value))
      } else {
        weights[entry$places, total] <- entry$value
      }
    }
  }
  states <- seq_len(count)
  list(
    states = weights[states, , drop = FALSE],
    moves = weights[-states, , drop = FALSE],
    is_set = is_set,
    valued = valued
  )
}

new_valued <- function(place, states, total, known) {
  list(
    total = total,
    is_move = place > states,
    place = place - states * (place > states),
    known = known
  )
}

# The positions of these `names` among the states and then the moves.
total_places <- function(names, process) {
  is_move <- is_move_name(names, process)
  c(
    if (!all(is_move) || length(names) == 0) state_positions(names[!is_move], process$states, "to"),
    length(process$states) + unlist(lapply(names[is_move], move_places, process, "to"))
  )
}

# For each of a total's values, its `places`, and the `value`: a number or a `new_known()`.
read_values <- function(values, name, model, columns) {
  is_valid <- function(value) is_number(value) || is_one_sided(value)
  places <- if (has_unique_names(values)) lapply(names(values), total_places, model$process)
  if (is.null(places) || !all(vapply(values, is_valid, NA)) || anyDuplicated(unlist(places))) {
    abort(
      "argument",
      c(
        "The values of %s in `to` must be finite, and named by different states or transitions. ",
        "In a list they may be formulas, as in list(well = ~ 0.9 - 0.01 * t, ill = 0.6)."
      ),
      quoted(name)
    )
  }
  Map(places, values, f = function(places, value) {
    if (is_formula(value)) {
      value <- profile_known(value, model, columns, paste("A value of", quoted(name)), "value")
      if (length(value$variables) == 0) value <- value$check(as_frame(list(), 1))
    }
    list(places = places, value = value)
  })
}

check_totals_suit <- function(totals, type) {
  has_moves <- any(totals$moves != 0, vapply(totals$valued, `[[`, NA, "is_move"))
  if (has_moves && !type %in% c("entries", "next")) {
    abort(
      "argument",
      "`to` names a transition or a cause, which needs `type = \"entries\"` or \"next\"."
    )
  }
  if (type %in% c("ever", "next", "hazard") && !all(totals$is_set)) {
    abort(
      "argument",
      "For `type = \"%s\"`, each entry of `to` must be a set of states, without values.",
      type
    )
  }
}

# The weight of each move in each total of entries. A move within a set does not enter it. With
# values, every entry to a state counts.
entry_weights <- function(totals, process) {
  moves <- moves_of(process)
  is_set <- rep(totals$is_set, each = length(moves$from))
  weights <- totals$states[moves$to, , drop = FALSE] *
    (1 - totals$states[moves$from, , drop = FALSE] * is_set) +
    totals$moves
  replace(weights, is_set & weights > 1, 1)
}

# Rust's `Valuation`s, each with its `total`, and whether it `is_positive` where it matters.
valuations_of <- function(totals, type, model, set) {
  moves <- moves_of(model$process)
  valued <- if (type == "visits") valued_visits(totals, model$process) else totals$valued
  valuations <- lapply(valued, function(entry) {
    places <- if (type == "entries" && !entry$is_move) {
      which(moves$to == entry$place)
    } else {
      entry$place
    }
    used <- source_variables(entry$known$variables, set)
    if (type == "probability" && any(model$duration$name %in% used)) {
      abort("formula", "A value that uses the duration needs `type = \"stay\"` or \"entries\".")
    }
    lapply(places, function(place) {
      check_follows_duration(used, if (type == "entries") moves$from[place] else place, model)
      list(
        of = if (type == "visits") "stay" else type,
        rate = as.integer(entry$rate),
        place = as.integer(place),
        value = entry$known,
        total = entry$total,
        is_positive = FALSE
      )
    })
  })
  unlist(valuations, recursive = FALSE)
}

# The values that count visits. Their expected number is the time in a state, valued at the `rate`
# of its predictor of visits.
valued_visits <- function(totals, process) {
  cells <- unname(which(totals$states != 0, arr.ind = TRUE))
  constants <- lapply(totals$states[cells], constant_known)
  valued <- c(
    Map(new_valued, cells[, 1], nrow(totals$states), cells[, 2], constants),
    totals$valued
  )
  valued <- Filter(function(entry) entry$place %in% process$visits$states, valued)
  lapply(valued, function(entry) {
    c(entry, rate = length(process$transitions$from) + match(entry$place, process$visits$states))
  })
}

# `to` as a named list. Each of a vector of states is a total by itself.
as_totals <- function(to) {
  if (is.character(to) && is.null(names(to))) {
    to <- setNames(as.list(to), to)
  }
  if (!is.list(to) || length(to) == 0 || !has_unique_names(to)) {
    abort(
      "argument",
      c(
        "`to` must be a named list of totals, such as list(alive = 1:2) or list(qaly = c(well = ",
        "1, ill = 0.7))."
      )
    )
  }
  to
}

# The states of a `to` that stands for one set, which may be written as for predict().
sole_set <- function(to) {
  to <- if (is.list(to) && length(to) == 1) to[[1]] else to
  if (is.numeric(to) && !is.null(names(to))) {
    abort("argument", "`to` must be a set of states, without values.")
  }
  to
}
