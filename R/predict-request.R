# What a prediction asks for, in terms of what Rust tallies.
#
# As it solves the Kolmogorov forward equation, Rust tallies the probability of each state, the time
# spent in each, the number of each move made, and the sum of each value that changes. Every result
# is a weighted sum of those.

prediction_types <- c(
  "probability",
  "intensity",
  "stay",
  "ever",
  "entries",
  "visits",
  "next",
  "hazard"
)

# type, discount  As in predict().
# labels          Of the results for one start and time: the states, or the names of totals.
# passes          Each solves the forward equation once, for the results at `places` among the
#                 labels. Its `outputs` are their weights, a column each, and it shuts the moves
#                 that are `blocked`. It has its own copy of the `type`, `discount`, `ends` and
#                 assumptions.
# is_total        Whether the user named the results.
# is_horizon      Whether the times of the results count from each profile's start.
# ends            By clock, the times beyond which what was estimated stays as it is. Or NULL.
# sets_time       Whether the scenario sets the time that the model sees.
# set, changes, knowns  See `new_assumptions()`.
new_request <- function(model, type, labels, passes, discount, extrapolate, is_total, assumptions) {
  is_constant <- check_choice(extrapolate, "extrapolate", c("model", "constant")) == "constant"
  shared <- list(
    type = type,
    discount = as.numeric(discount),
    ends = if (is_constant) clock_ends(model),
    sets_time = model$columns$time %in% names(assumptions$set)
  )
  shared <- c(shared, assumptions)
  # The next state is a count of entries: see `stopped_process()`.
  passes <- lapply(passes, c, replace(shared, "type", sub("next", "entries", type)))
  c(shared, list(labels = labels, passes = passes, is_total = is_total, is_horizon = FALSE))
}

# Checks the arguments of a prediction, and returns its `new_request()`. `columns` are those of the
# profiles.
prediction_request <- function(
  model,
  type,
  to = NULL,
  discount = 0,
  extrapolate = "model",
  scenario = NULL,
  columns = NULL
) {
  # The default of predict() lists the first five.
  type <- if (identical(type, head(prediction_types, 5))) type[1] else type
  type <- check_choice(type, "type", prediction_types)
  if (type == "visits" && !has_visits(model)) {
    abort("argument", "`type = \"visits\"` needs a fit with `visits = visit_process()`.")
  }
  if (!is_number(discount) || discount < 0) {
    abort("argument", "`discount` must be a number, zero or more.")
  }
  if (discount > 0 && !type %in% c("stay", "entries", "visits")) {
    abort("argument", "`discount` needs `type = \"stay\"`, \"entries\" or \"visits\".")
  }
  warn_of_steep_discount(discount, model)
  if (type == "intensity" && !is.null(to)) {
    abort(
      "argument",
      "Intensities have no totals, so `to` does not apply. Take the rows that you need."
    )
  }
  process <- model$process
  assumptions <- read_assumptions(model, scenario, columns)
  totals <- read_totals(to, under_set(model, assumptions$set), c(columns, names(assumptions$set)))
  check_totals_suit(totals, type)
  valuations <- valuations_of(totals, type, model, assumptions$set)
  passes <- switch(
    type,
    ever = ever_passes(totals, process),
    hazard = list(hazard_pass(totals, process)),
    `next` = list(new_pass(stopped_process(process), moves = next_weights(totals, process))),
    visits = list(new_pass(process, stay = 0 * totals$states, valuations = valuations)),
    stay = list(new_pass(process, stay = totals$states, valuations = valuations)),
    entries = list(new_pass(
      process,
      moves = entry_weights(totals, process),
      valuations = valuations
    )),
    list(new_pass(process, probability = totals$states, valuations = valuations))
  )
  labels <- colnames(totals$states)
  new_request(model, type, labels, passes, discount, extrapolate, !is.null(to), assumptions)
}

# The fit, ready to read the profiles that a request needs, which have these `columns`.
for_request <- function(object, request, columns) {
  object$model <- with_given_latent(object$model, columns)
  attr(object$model, "counts_visits") <- request$type == "visits"
  model <- with_extra_columns(object$model, pass_knowns(request$passes[[1]]), request$set)
  replace(object, "model", list(model))
}

# How far beyond the data formulas are checked, in spans of the data. Hardly anyone lives so long.
valued_spans <- 8

# The request, once its formulas have been tried on a population up to the `end`.
checked_request <- function(request, population, model, end) {
  pass <- request$passes[[1]]
  check_knowns(pass_knowns(pass), request$set, population, model)
  end <- min(end, last_time(model) + valued_spans * time_span(model))
  delayedAssign("frame", with_set(typical_frame(population, model, end), request$set))
  request$passes[[1]]$valuations <- lapply(pass$valuations, function(valuation) {
    replace(valuation, "is_positive", all(valuation$value$evaluate(frame) >= 0))
  })
  request
}

# The largest plausible discount, as the rate times the span of the `data` or times a `year`. A rate
# that leaves less than 1% by the end of the data, or 60% after a year, is surely for a longer unit
# of time than the model's.
steep_discount <- c(data = log(100), year = 0.5)

warn_of_steep_discount <- function(discount, model) {
  unit <- model$clock$unit
  year <- c(secs = 31557600, mins = 525960, hours = 8766, days = 365.25, weeks = 52.18)[unit]
  if (
    any(
      discount * c(time_span(model), year) > steep_discount[seq_len(1 + length(year))],
      na.rm = TRUE
    )
  ) {
    warn(
      "discount",
      c(
        "`discount` is a rate for one unit of time, so %s halves the value every %s %s. For a ",
        "yearly rate, divide it by the number of those in a year."
      ),
      signif(discount, 3),
      signif(log(2) / discount, 3),
      unit %||% "units"
    )
  }
}

# A pass is one solution of the Kolmogorov forward equation, with the weights that turn what it
# tallies into results. Each of `probability`, `stay` and `moves` is a matrix of weights with a
# column for each result, or 0. See `new_request()` for the other fields.
new_pass <- function(
  process,
  probability = 0,
  stay = 0,
  moves = 0,
  blocked = FALSE,
  places = NULL,
  valuations = list()
) {
  count <- max(NCOL(probability), NCOL(stay), NCOL(moves))
  transitions <- length(moves_of(process)$from)
  by_state <- function(weights) matrix(as.numeric(weights), length(process$states), count)
  list(
    outputs = rbind(
      by_state(probability),
      by_state(stay),
      matrix(as.numeric(moves), transitions, count),
      diag(count)[vapply(valuations, `[[`, 1L, "total"), , drop = FALSE]
    ),
    valuations = valuations,
    blocked = as.integer(rep_len(blocked, transitions)),
    places = places %||% seq_len(count)
  )
}

# The passes for the chance of ever entering each set of states. Whoever has entered a set is in it
# or has left it. If nobody can come back, that is a sum of tallies. Otherwise the set needs a pass
# of its own, in which it is absorbing.
ever_passes <- function(totals, process) {
  moves <- moves_of(process)
  sets <- totals$states > 0
  leaves <- sets[moves$from, , drop = FALSE] & !sets[moves$to, , drop = FALSE]
  leads_back <- is.finite(path_lengths(process))[moves$to, , drop = FALSE] %*% sets > 0
  returns <- colSums(leaves & leads_back) > 0
  once <- which(!returns)
  c(
    if (length(once) > 0) {
      list(new_pass(
        process,
        sets[, once, drop = FALSE],
        moves = leaves[, once, drop = FALSE],
        places = once
      ))
    },
    lapply(which(returns), function(j) {
      new_pass(process, sets[, j], blocked = sets[moves$from, j], places = j)
    })
  )
}

# The pass for `hazard_mixtures()`. Its `outputs` weight the flows into each set, and `at_risk`
# likewise weights the probability of being outside it.
hazard_pass <- function(totals, process) {
  outside <- new_pass(process, probability = 1 - totals$states)
  c(new_pass(process, moves = entry_weights(totals, process)), list(at_risk = outside$outputs))
}
