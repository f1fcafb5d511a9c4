# What a prediction asks for, in terms of what Rust tallies.
#
# Along the way Rust tallies the probability of each state, the time spent in each, and the number
# of each transition made. Every result is a weighted sum of those.

prediction_types <- c("probability", "intensity", "stay", "ever", "entries")

# type, discount  As in predict().
# labels          Of the results for one start and time: the states, or the names of totals.
# passes          Each solves the forward equation once, for the results at `places` among the
#                 labels. Its `outputs` are their weights, a column each, and it shuts the
#                 transitions that are `blocked`.
#                 It has its own copy of the `type`, `discount` and `ends`, and may have `slack`
#                 times the usual error.
# is_total        Whether the user named the results.
# ends            The times beyond which intensities stay as they are, or NULL.
new_request <- function(model, type, labels, passes, discount, extrapolate, is_total) {
  is_constant <- check_choice(extrapolate, "extrapolate", c("model", "constant")) == "constant"
  shared <- list(
    type = type,
    discount = as.numeric(discount),
    ends = if (is_constant) model$totals$times
  )
  c(shared, list(labels = labels, passes = lapply(passes, c, shared), is_total = is_total))
}

prediction_request <- function(model, type, to = NULL, discount = 0, extrapolate = "model") {
  type <- check_choice(type, "type", prediction_types)
  if (!is_number(discount) || discount < 0) {
    abort("argument", "`discount` must be a number, zero or more.")
  }
  if (discount > 0 && !type %in% c("stay", "entries")) {
    abort("argument", "`discount` needs `type = \"stay\"` or \"entries\".")
  }
  warn_of_steep_discount(discount, model)
  if (type == "intensity" && !is.null(to)) {
    abort(
      "argument",
      "Intensities have no totals, so `to` does not apply. Take the rows that you need."
    )
  }
  process <- model$process
  totals <- read_totals(to, process$states)
  passes <- switch(
    type,
    ever = ever_passes(totals, process),
    stay = list(new_pass(process, stay = totals$weights)),
    entries = list(new_pass(process, moves = entry_weights(totals, process))),
    list(new_pass(process, probability = totals$weights))
  )
  new_request(model, type, colnames(totals$weights), passes, discount, extrapolate, !is.null(to))
}

# A rate that leaves less than 1% by the end of the `data`, or 60% after a `year`, is surely for a
# longer unit of time than the model's.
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

# Each of `probability`, `stay` and `moves` is a matrix of weights, or 0.
new_pass <- function(
  process,
  probability = 0,
  stay = 0,
  moves = 0,
  blocked = FALSE,
  places = NULL
) {
  count <- max(NCOL(probability), NCOL(stay), NCOL(moves))
  transitions <- length(process$transitions$from)
  by_state <- function(weights) matrix(as.numeric(weights), length(process$states), count)
  list(
    outputs = rbind(
      by_state(probability),
      by_state(stay),
      matrix(as.numeric(moves), transitions, count)
    ),
    blocked = as.integer(rep_len(blocked, transitions)),
    places = places %||% seq_len(count),
    slack = 1
  )
}

# The `weights` of the states in each total, a column each, and whether it `is_set` of states.
read_totals <- function(to, states) {
  if (is.null(to)) {
    return(list(
      weights = `colnames<-`(diag(length(states)), states),
      is_set = rep(TRUE, length(states))
    ))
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
  is_set <- vapply(to, function(total) is.null(names(total)) || !is.numeric(total), NA)
  weights <- vapply(names(to), FUN.VALUE = numeric(length(states)), function(name) {
    state_values(to[[name]], is_set[[name]], name, states)
  })
  list(weights = weights, is_set = is_set)
}

state_values <- function(total, is_set, name, states) {
  if (is_set) {
    return(as.numeric(seq_along(states) %in% state_positions(total, states, "to")))
  }
  if (!has_unique_names(total) || !all(is.finite(total))) {
    abort(
      "argument",
      "The values of %s in `to` must be finite, and named by different states.",
      quoted(name)
    )
  }
  replace(numeric(length(states)), state_positions(names(total), states, "to"), total)
}

# A move within a set does not enter it. With values, every entry to a state counts.
entry_weights <- function(totals, process) {
  inside <- totals$weights[process$transitions$from, , drop = FALSE]
  totals$weights[process$transitions$to, , drop = FALSE] *
    (1 - inside * rep(totals$is_set, each = nrow(inside)))
}

# Whoever has entered a set is in it or has left it. If nobody can come back, that is a sum of
# tallies. Otherwise the set needs a pass of its own, with no way out.
ever_passes <- function(totals, process) {
  if (!all(totals$is_set)) {
    abort(
      "argument",
      "For `type = \"ever\"`, each entry of `to` must be a set of states, without values."
    )
  }
  sets <- totals$weights > 0
  leaves <- sets[process$transitions$from, , drop = FALSE] &
    !sets[process$transitions$to, , drop = FALSE]
  leads_back <- is.finite(path_lengths(process))[process$transitions$to, , drop = FALSE] %*% sets >
    0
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
      new_pass(process, sets[, j], blocked = sets[process$transitions$from, j], places = j)
    })
  )
}

# The fit with the `exclude`d terms of its intensities at zero. Its model lists the covariates that
# are then `unneeded`.
without_terms <- function(object, exclude) {
  if (is.null(exclude)) {
    return(object)
  }
  model <- object$model
  blocks <- intensity_blocks(model)
  terms <- unique(unlist(lapply(blocks, function(block) {
    block$columns$term[block$columns$kind != "offset"]
  })))
  is_known <- function(term) any(lengths(lapply(blocks, matching_columns, term)) > 0)
  if (!is.character(exclude) || anyNA(exclude) || !all(vapply(exclude, is_known, NA))) {
    abort(
      "argument",
      "`exclude` must name terms of the intensities, which are %s.",
      listing(terms, 12)
    )
  }
  dropped <- lapply(blocks, function(block) {
    unlist(lapply(exclude, matching_columns, block = block))
  })
  for (k in seq_along(model$process$transitions$from)) {
    object$model$layout$predictors[[k]]$index[dropped[[model$layout$predictors[[k]]$block]]] <- 0L
  }
  needed <- unlist(Map(variables_beyond, blocks, dropped))
  needed <- c(needed, model$duration$name)
  attr(object$model, "unneeded") <- without(submodel_variables(model, "intensity"), needed)
  object
}

# The variables of a block's columns, other than those `dropped`.
variables_beyond <- function(block, dropped) {
  kept <- !seq_along(block$columns$name) %in% dropped
  terms <- block$columns$term[kept & block$columns$kind == "parametric"]
  labels <- attr(block$parametric, "term.labels")
  smooths <- Filter(function(smooth) kept[smooth$columns[1]], block$smooths)
  code <- c(
    as.list(str2expression(c(
      labels[restore_names(labels, block$aliases) %in% terms],
      unlist(lapply(smooths, smooth_variables))
    ))),
    as.list(attr(block$terms, "variables"))[-1][attr(block$terms, "offset")]
  )
  restore_names(unlist(lapply(code, all.vars)), block$aliases)
}

# The `initial` and `from` of a population.
read_initial <- function(states, from, initial) {
  count <- length(states)
  if (is.null(initial)) {
    from <- if (is.null(from)) seq_len(count) else state_positions(from, states, "from")
    return(list(
      initial = array(diag(count)[, from], c(count, length(from), 1, 1)),
      from = states[from]
    ))
  }
  if (!is.null(from)) {
    abort("argument", "Give `from` or `initial`, and not both.")
  }
  chances <- read_chances(initial, states)
  list(initial = array(chances, c(count, 1, ncol(chances), 1)), from = "mixed")
}

# A column of probabilities for each distribution in `initial`.
read_chances <- function(initial, states) {
  count <- length(states)
  given <- if (is.null(dim(initial))) t(initial) else as.matrix(initial)
  # Columns may be named as decode() names them.
  names <- if (all(colnames(given) %in% states)) {
    colnames(given)
  } else {
    sub("^p[.]", "", colnames(given))
  }
  places <- if (length(names) == 0) {
    seq_len(ncol(given))
  } else {
    state_positions(names, states, "initial")
  }
  valid <- is.numeric(given) &&
    length(places) == ncol(given) &&
    (length(names) > 0 || ncol(given) == count) &&
    isTRUE(all(given >= 0) && all(abs(rowSums(given) - 1) < typed_error))
  if (!valid) {
    abort(
      "argument",
      "`initial` must be probabilities that sum to 1: named by state, or one for each of the %s.",
      counted(count, "state")
    )
  }
  chances <- matrix(0, count, nrow(given))
  chances[places, ] <- t(given)
  chances
}

# Some profiles of a population's `initial`, or of an array like it with no draws.
initial_of <- function(initial, profiles) {
  shape <- dim(initial)
  flat <- array(initial, c(prod(shape[1:2]), shape[3], prod(shape[-(1:3)])))
  array(flat[, profiles, ], replace(shape, 3, length(profiles)))
}
