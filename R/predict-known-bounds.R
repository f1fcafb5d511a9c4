# What known rates alone say of each result, whatever the coefficients: nobody outlives the
# population whose death rates they have, and no intensity is below its background.

# The `least` and `most` of each result of each mixture, in the order of `forecast_mixtures()`. NULL
# if known rates set no bounds.
known_bounds <- function(object, pass, profile_set, times_from, shares) {
  model <- object$model
  is_bounded <- length(pass$knowns) > 0 && !any(pass$blocked > 0)
  if (is_bounded && pass$type == "intensity") {
    least <- known_intensities(model, pass, profile_set, times_from(profile_set$profiles[[1]][1]))
    sums <- rowsum(t(least)[shares$row, , drop = FALSE] * shares$weight, shares$mixture)
    return(list(least = c(t(sums))))
  }
  used <- unlist(lapply(pass_knowns(pass), `[[`, "variables"))
  is_bounded <- is_bounded &&
    pass$type %in% c("probability", "stay") &&
    !any(model$duration$name %in% used) &&
    is_death_known(model$process, pass)
  if (!is_bounded) {
    return(NULL)
  }
  profiles <- profile_set$profiles
  profiles <- profiles[union(names(profiles)[1], intersect(names(profiles), used))]
  lives <- followed_profiles(new_profile_set(profiles, array(c(1, 0), c(2, 1, 1, 1))))
  bounding <- bounding_pass(model$process, pass)
  solver <- markov_solver(model, bounding, lives)
  solution <- solve_forecast(object, solver, bounding, lives, times_from, shares, numeric(), NULL)
  solution <- matrix(solution$estimate, 2 * ncol(pass$outputs))
  # Every starting row has the same bounds.
  totals <- rep(seq_len(ncol(pass$outputs)), dim(profile_set$initial)[2])
  list(least = -c(solution[totals, ]), most = c(solution[ncol(pass$outputs) + totals, ]))
}

# Whether every living state has some known rate of death.
is_death_known <- function(process, pass) {
  moves <- moves_of(process)
  is_known <- seq_along(moves$from) > length(process$transitions$from) |
    vapply(pass$changes, function(change) length(c(change$add, change$at_least)) > 0, NA)
  all(moves$from %in% moves$from[is_known & moves$to %in% process$absorbing])
}

# The rate of each move if every estimated intensity were zero. `value(known)` evaluates a known
# number.
known_move_rates <- function(process, pass, value) {
  knowns <- distinct_knowns(unlist(pass$changes, FALSE))
  values <- lapply(knowns, value)
  value_of <- function(known) values[[Position(function(other) identical(other, known), knowns)]]
  estimated <- seq_along(pass$changes) <= length(process$transitions$from)
  Map(changed_rate, as.numeric(!estimated), pass$changes, list(value_of))
}

known_intensities <- function(model, pass, profile_set, times) {
  rates <- known_move_rates(model$process, pass, function(known) {
    input <- known_input(known, profile_set$profiles, intensity_mesh(model, times), pass$set)
    input$values[input$row_of_node, input$column_of_profile, drop = FALSE]
  })
  moves <- moves_of(model$process)
  states <- seq_along(model$process$states)
  starts <- matrix(profile_set$initial, length(states))[,
    seq_len(dim(profile_set$initial)[2]),
    drop = FALSE
  ]
  size <- length(times) * nrow(profile_set$profiles)
  least <- add_up(Map(rates, moves$from, moves$to, f = function(rate, from, to) {
    outer(c(outer(states == to, starts[from, ])), rep_len(c(rate), size))
  }))
  matrix(least, ncol = nrow(profile_set$profiles))
}

# A pass for a two-state `process`, alive and dead, in which the living die at the lowest known rate
# of any state. Its results are upper bounds for the negative of each total, and then for each
# total: those who may be alive are put in the best state, and the rest in the best absorbing one.
bounding_pass <- function(process, pass) {
  lives <- list(
    states = c("alive", "dead"),
    transitions = list(from = 1L, to = 2L),
    errors = list(from = integer(), to = integer()),
    initial = numeric(),
    estimated = integer()
  )
  states <- seq_along(process$states)
  cells <- expand.grid(place = 1:2, total = seq_len(ncol(pass$outputs)), sign = c(-1, 1))
  best <- Map(cells$place, cells$total, cells$sign, f = function(place, total, sign) {
    weights <- pass$outputs[states + length(states) * (pass$type == "stay"), total]
    among <- if (place == 1) states else process$absorbing
    valued <- Filter(
      function(valuation) valuation$total == total && valuation$place %in% among,
      pass$valuations
    )
    constants <- sign * weights[without(among, vapply(valued, `[[`, 1L, "place"))]
    best_value(max(constants, -Inf), lapply(valued, `[[`, "value"), sign)
  })
  is_valued <- vapply(best, is.list, NA)
  valuations <- lapply(which(is_valued), function(i) {
    place <- cells$place[i]
    list(
      of = pass$type,
      rate = integer(),
      place = place,
      value = best[[i]],
      total = (i + 1L) %/% 2L
    )
  })
  weights <- matrix(unlist(replace(best, is_valued, 0)), 2)
  is_stay <- pass$type == "stay"
  two_state <- new_pass(lives, weights * !is_stay, weights * is_stay, valuations = valuations)
  deaths <- least_death_rate(process, pass)
  pass[names(two_state)] <- two_state
  pass$waits <- NULL
  pass[c("process", "changes", "knowns")] <- list(
    lives,
    list(list(multiply = deaths)),
    list(deaths)
  )
  pass
}

# The greatest of a number, and of this `sign` times each of some known `values`.
best_value <- function(number, values, sign) {
  if (length(values) == 0) {
    return(number)
  }
  derived_known(values, function(frame) {
    Reduce(pmax, lapply(values, function(known) sign * known$evaluate(frame)), number)
  })
}

# The known rate of death of the living state in which it is lowest, as a `new_known()`. It has the
# triggers of the whole `pass`.
least_death_rate <- function(process, pass) {
  moves <- moves_of(process)
  deaths <- derived_known(distinct_knowns(unlist(pass$changes, FALSE)), function(frame) {
    rates <- known_move_rates(process, pass, function(known) known$evaluate(frame))
    rates[!moves$to %in% process$absorbing] <- list(0)
    rep_len(Reduce(pmin, lapply(split(rates, moves$from), Reduce, f = `+`)), nrow(frame))
  })
  replace(deaths, "triggers", derived_known(pass_knowns(pass), NULL)["triggers"])
}

# A known number that is computed from some others.
derived_known <- function(knowns, evaluate) {
  all <- function(field) unlist(lapply(knowns, `[[`, field), recursive = FALSE)
  new_known(
    as.character(unique(all("variables"))),
    evaluate,
    all("triggers"),
    any(all("is_opaque"))
  )
}
