# Forecasts for a Markov model. Rust chooses each profile's mesh, and asks for the design at its nodes.

# A mesh has about so many cells besides its stops, or so many with a life table, and each has five
# nodes.
usual_cells <- c(plain = 100, known = 300)

# Profiles that are alike are in one batch, as they are solved once.
markov_batches <- function(object, pass, pool, times_from) {
  model <- object$model
  stops <- length(times_from(pool$profiles[[1]][1]))
  knowns <- length(pass_knowns(pass))
  nodes <- 5 * (stops + usual_cells[[1 + (knowns > 0)]])
  results <- stops * length(model$process$states) * ncol(pass$outputs)
  entries <- max(nodes * (2 + knowns + own_moving_width(model, pass)), results)
  size <- max(joint_entries %/% (entries * count_cases(object, pool)), 1)
  alike <- first_alike(pool$profiles)
  solve <- function(pool, shares, intervals) {
    pool <- pool_in_cases(object, pool)
    shares <- shares_in_cases(shares, pool, object, intervals$draws)
    coefficients <- c(stack_coefficients(model, t(coef(object))))
    markov_mixtures(object, pass, pool, times_from, shares, coefficients, intervals)
  }
  lapply(runs_of(match(alike, unique(alike)), size), function(rows) {
    list(rows = rows, solve = solve)
  })
}

# As `forecast_mixtures()`, with any `error` beyond what is promised. Without `coefficients`, every
# rate of the pass's `process` is known.
markov_mixtures <- function(
  object,
  pass,
  pool,
  times_from,
  shares,
  coefficients = numeric(),
  intervals = NULL
) {
  model <- object$model
  alike <- first_alike(pool$profiles)
  profiles <- take_rows(pool$profiles, unique(alike))
  alike <- match(alike, unique(alike))
  predictors <- if (length(coefficients) > 0) forecast_predictors(model)
  columns <- markov_columns(model, pass, profiles, predictors)
  shape <- dim(pool$initial)
  chances <- matrix(pool$initial, shape[1])
  # A case of a latent variable that hardly counts needs no fine mesh.
  masses <- colSums(chances[, shape[2] * (pool$origins - 1) + 1, drop = FALSE])
  largest <- numeric(nrow(profiles))
  largest[alike[order(masses)]] <- sort(masses)
  slack <- pass$slack / pmax(largest, negligible[["sums"]])
  forecast <- c(
    tally_inputs(model, pass, columns$of_known, columns$of_value),
    columns[c("predictors", "by_profile", "node_columns")],
    list(
      timeline = markov_timeline(model, pass),
      courses = markov_courses(model, pass, profiles, times_from, slack),
      first_states = union(which(rowSums(chances) > 0), 1L[all(chances == 0)]),
      is_nearby = identical(intervals$method, "delta")
    )
  )
  mixtures <- c(
    shares[c("count", "mixture", "weight")],
    list(profile = alike[shares$row], origin = pool$origins[shares$row]),
    list(initial = pool$initial, shape = shape)
  )
  draws <- intervals$draws %||% matrix(0, 0, length(coefficients))
  found <- from_rust(rust_markov_forecast(
    forecast,
    mixtures,
    coefficients,
    draws,
    watched(object$control)
  ))
  values <- found$values
  dim(values) <- c(length(values) / (1 + nrow(draws)), 1 + nrow(draws))
  list(
    estimate = values[, 1],
    values = if (nrow(draws) > 0) values[, -1, drop = FALSE],
    error = found$error
  )
}

# Rust's `Timeline`.
markov_timeline <- function(model, pass) {
  list(
    end = last_time(model),
    span = time_span(model),
    margin = time_margin(model),
    corners = as.numeric(pass$ends[[1]]),
    has_trend = changes_with_time(model, pass)
  )
}

# Rust's `Course`s. Each `jump` has the profile that is its `jumper`.
markov_courses <- function(model, pass, profiles, times_from, slack) {
  start <- as.numeric(profiles[[1]])
  stops <- do.call(cbind, lapply(unique(start), times_from))
  stops <- stops[, match(start, unique(start)), drop = FALSE] + 0
  # Only a pass of the model's own process has its terms.
  is_known <- !is.null(pass$process)
  triggers <- if (is_known) pass$knowns[[1]]$triggers else all_triggers(model, pass_knowns(pass))
  found <- trigger_breaks(triggers, profiles, stops[nrow(stops), ], model$duration$name)
  breaks <- if (!is_known) model$grid$breaks
  is_singular <- seq_along(start) %in% if (!is_known) singular_rows(model, profiles)
  list(
    start = start,
    stops = stops,
    jumper = as.integer(c(found[, 1], rep(seq_along(start), each = length(breaks)))),
    jump = c(found[, 2], rep(breaks, length(start))),
    gap = closest_gap(start) * is_singular,
    slack = slack
  )
}

# Rust's `Column`s of the `predictors`, and functions that give the one of a known number or of a
# value; with those columns `by_profile`, and as `node_columns`.
markov_columns <- function(model, pass, profiles, predictors) {
  blocks <- if (length(predictors) > 0) forecast_blocks(model)
  knowns <- distinct_knowns(unlist(pass$changes, FALSE))
  values <- distinct_knowns(pass_values(pass))
  time <- names(profiles)[1]
  sources <- c(
    lapply(blocks, block_source, pass, time),
    lapply(knowns, known_source, pass$set, profiles),
    lapply(values, known_source, pass$set, profiles, pass$type == "probability")
  )
  # For one profile, whatever moves depends on time alone.
  kinds <- lapply(sources, function(own) {
    1L + own$moves * (1L + (own$is_own & nrow(profiles) > 1))
  })
  all <- as.integer(unlist(kinds))
  places <- integer(length(all))
  places[order(all)] <- sequence(tabulate(all, 3))
  places <- split(places, factor(rep(seq_along(kinds), lengths(kinds)), seq_along(kinds)))
  columns <- Map(list, kind = kinds, place = places)
  columns_at <- function(kind, nodes) {
    delayedAssign("frame", with_set(profiles_at(profiles, nodes$row, nodes$time), pass$set))
    parts <- Map(sources, kinds, f = function(source, kinds) {
      if (kind %in% kinds) source$evaluate(which(kinds == kind), nodes, frame)
    })
    do.call(cbind, c(list(matrix(0, length(nodes$row), 0)), unname(parts)))
  }
  starts <- list(row = seq_len(nrow(profiles)), time = profiles[[1]], weight = 0 * profiles[[1]])
  among <- function(knowns, before) {
    function(known) columns[[before + Position(function(own) identical(own, known), knowns)]]
  }
  list(
    predictors = unname(columns[vapply(predictors, `[[`, 1L, "block")]),
    of_known = among(knowns, length(blocks)),
    of_value = among(values, length(blocks) + length(knowns)),
    by_profile = columns_at(1L, starts),
    node_columns = shielded(function(block, nodes) list(columns_at(block + 1L, nodes)))
  )
}

profiles_at <- function(profiles, rows, times) replace(take_rows(profiles, rows), 1, list(times))

# Some columns of a forecast. Each `moves` with time, or `is_own` to the profiles, or neither.
# `evaluate(wanted, nodes, frame)` gives those that are wanted, at nodes with these rows.
block_source <- function(block, pass, time) {
  list(
    moves = moving_at_nodes(block, pass$set, time),
    is_own = own_to_profiles(block, pass),
    evaluate = function(wanted, nodes, frame) held_columns(block, frame, wanted, pass$ends)
  )
}

# A value that `is_at_stops` need not be defined between them.
known_source <- function(known, set, profiles, is_at_stops = FALSE) {
  used <- source_variables(known$variables, set)
  set <- set[intersect(names(set), known$variables)]
  profiles <- profiles[union(names(profiles)[1], intersect(names(profiles), used))]
  delayedAssign("owners", first_alike(profiles[-1]))
  evaluate <- function(wanted, nodes, frame) {
    needed <- if (is_at_stops) which(nodes$weight == 0) else seq_along(nodes$row)
    first <- if (anyDuplicated(owners)) {
      needed[first_alike(as_frame(list(owners[nodes$row[needed]], nodes$time[needed])))]
    } else {
      needed
    }
    rows <- needed[first == needed]
    values <- numeric(length(nodes$row))
    if (length(rows) > 0) {
      frame <- with_set(profiles_at(profiles, nodes$row[rows], nodes$time[rows]), set)
      values[rows] <- known$evaluate(frame)
    }
    replace(values, needed, values[first])
  }
  list(moves = names(profiles)[1] %in% used, is_own = length(profiles) > 1, evaluate = evaluate)
}
