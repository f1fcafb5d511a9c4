# Forecasts for a Markov model. Rust chooses each profile's mesh, and asks for the design at its
# nodes.

# Rust's `MarkovSolver`, for the `followed_profiles()`. A pass with a `process` of its own has none
# of the model's terms.
markov_solver <- function(model, pass, followed) {
  profiles <- followed$profiles
  has_terms <- is.null(pass[["process"]])
  columns <- markov_columns(model, pass, profiles, if (has_terms) forecast_predictors(model))
  jumps <- function(ends) {
    triggers <- if (has_terms) all_triggers(model, pass_knowns(pass)) else pass$knowns[[1]]$triggers
    breaks <- as.numeric(if (has_terms) model$grid$breaks)
    rbind(
      trigger_breaks(triggers, profiles, ends, model),
      cbind(rep(seq_along(ends), each = length(breaks)), rep(breaks, length(ends)))
    )
  }
  c(
    forecast_spec(model, pass, columns$of_known, columns$of_value),
    columns[c("predictors", "by_profile", "answer")],
    list(
      kind = "markov",
      timeline = forecast_timeline(model, pass),
      first_states = followed$first_states,
      jumps = jumps,
      singular = if (has_terms) singular_rows(model, profiles)
    )
  )
}

# Rust's `Column`s of the `predictors`, and functions that give the one of a known number or of a
# value; with those columns `by_profile`, and the `answer` that gives the rest at nodes.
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
  kinds <- lapply(sources, function(source) {
    1L + source$moves * (1L + (source$is_own & nrow(profiles) > 1))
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
    function(known) columns[[before + Position(function(other) identical(other, known), knowns)]]
  }
  list(
    predictors = unname(columns[vapply(predictors, `[[`, 1L, "block")]),
    of_known = among(knowns, length(blocks)),
    of_value = among(values, length(blocks) + length(knowns)),
    by_profile = columns_at(1L, starts),
    answer = shielded(function(block, nodes) list(columns_at(block + 1L, nodes)))
  )
}

profiles_at <- function(profiles, rows, times) replace(take_rows(profiles, rows), 1, list(times))

# The source of a block's columns in a forecast. It says whether each `moves` with time, and whether
# it differs between profiles (`is_own`). `evaluate(wanted, nodes, frame)` gives those that are
# wanted, at nodes with these rows.
block_source <- function(block, pass, time) {
  list(
    moves = moving_at_nodes(block, pass$set, time),
    is_own = varies_by_profile(block, pass),
    evaluate = function(wanted, nodes, frame) held_columns(block, frame, wanted, pass$ends)
  )
}

# As `block_source()`, for the one column of a known number. A value that `is_at_stops` is needed
# only at the times of the results, and need not be defined between them.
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
