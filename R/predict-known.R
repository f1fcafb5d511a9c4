# Designs and known numbers at the nodes of a forecast, under the assumptions of its pass.

pass_values <- function(pass) lapply(pass$valuations, `[[`, "value")

pass_knowns <- function(pass) distinct_knowns(c(pass$knowns, pass_values(pass)))

changes_with_time <- function(model, pass) {
  depends_on_time(model) ||
    model$columns$time %in% unlist(lapply(pass_knowns(pass), `[[`, "variables"))
}

# These `rows` of the profiles, at each of these `places` among the nodes.
frame_at <- function(profiles, mesh, rows, places, set) {
  frame <- take_rows(profiles, rep(rows, each = length(places)))
  frame[names(mesh$nodes)] <- take_rows(mesh$nodes, rep_len(places, nrow(frame)))
  for (name in intersect(names(mesh$since), names(frame))) {
    frame[[name]] <- frame[[name]] + rep_len(mesh$since[[name]][places], nrow(frame))
  }
  with_set(frame, set)
}

# As `design_columns()`, with each clock held within any `ends`.
held_columns <- function(block, frame, wanted, ends) {
  design_columns(if (is.null(ends)) block else held_block(block, ends), frame, wanted, "newdata")
}

# Whether each of a block's columns changes from node to node, where the nodes have these columns.
moving_at_nodes <- function(block, set, columns) {
  is_timed <- vapply(set, function(own) any(own$variables %in% columns), NA)
  changing <- intersect(c(columns[-1], names(set)[is_timed]), block$variables)
  block$columns$on_time | columns_using(block, changing)
}

# Whether each differs between profiles. For intensities, each has a duration of its own.
own_to_profiles <- function(block, pass) {
  # Each profile may have its time set to another value.
  is_set <- block$columns$on_time & isTRUE(pass$sets_time)
  block$columns$on_covariates | block$columns$on_duration & pass$type == "intensity" | is_set
}

# Rust's `Known`.
known_input <- function(known, profiles, mesh, set) {
  used <- c(names(profiles)[1], source_variables(known$variables, set))
  set <- set[intersect(names(set), known$variables)]
  mesh$nodes <- mesh$nodes[intersect(names(mesh$nodes), used)]
  profiles <- profiles[intersect(names(profiles), used)]
  is_averaged <- is_averaged(known) && length(mesh$windows$start) > 0
  keys <- mesh$nodes[intersect(names(mesh$nodes), c(used[-1], used[1][length(mesh$since) > 0]))]
  nodes <- first_alike(as_frame(c(keys, mesh$windows["of_node"[is_averaged]]), nrow(keys)))
  owners <- first_alike(profiles[without(names(profiles), names(mesh$nodes))])
  values <- if (is_averaged) {
    averaged_values(known, take_rows(profiles, unique(owners)), mesh, unique(nodes), set)
  } else {
    known$evaluate(frame_at(profiles, mesh, unique(owners), unique(nodes), set))
  }
  list(
    values = matrix(values, length(unique(nodes))),
    row_of_node = match(nodes, unique(nodes)),
    column_of_profile = match(owners, unique(owners))
  )
}

# The rate of each move and then of any visits, in a column, at the rows of a `frame`.
move_rates <- function(object, request, frame) {
  model <- object$model
  frame <- with_set(frame, request$set)
  designs <- lapply(forecast_blocks(model), function(block) {
    held_columns(block, frame, seq_along(block$columns$name), request$ends)
  })
  rates <- lapply(forecast_predictors(model), function(predictor) {
    logs <- predictor_values(predictor, designs[[predictor$block]])(t(coef(object)))
    exp(pmin(c(logs), largest_log[["intensity"]]))
  })
  own <- seq_along(model$process$transitions$from)
  moves <- c(rates[own], rep(list(rep(1, nrow(frame))), length(model$process$background)))
  moves <- Map(changed_rate, moves, request$changes, list(function(known) known$evaluate(frame)))
  do.call(cbind, c(moves, rates[-own]))
}

# As Rust's `Changes`, where `value(known)` gives those.
changed_rate <- function(rate, changes, value) {
  if (!is.null(changes$multiply) && !identical(rate, 0)) {
    rate <- pmin(value(changes$multiply) * rate, largest_known[["rate"]])
  }
  if (!is.null(changes$add)) {
    rate <- value(changes$add) + rate
  }
  if (is.null(changes$at_least)) rate else pmax(value(changes$at_least), rate)
}

# Rust's `Tallies`. Two functions give the input for a known change and for a value, and each is
# called once for a number that several use.
tally_inputs <- function(model, pass, of_known, of_value) {
  process <- pass[["process"]] %||% model$process
  inputs <- function(knowns, input) {
    map_distinct(knowns, function(own) if (!is.null(own)) input(own))
  }
  kinds <- names(pass$changes[[1]])
  changes <- inputs(unlist(pass$changes, FALSE), of_known)
  names(changes) <- rep(kinds, length(pass$changes))
  values <- inputs(pass_values(pass), of_value)
  list(
    process = engine_process(process, moves_of(process)),
    transitions = if (is.null(pass[["process"]])) length(process$transitions$from) else 0L,
    changes = split(changes, rep(seq_along(pass$changes), each = length(kinds))),
    valuations = Map(pass$valuations, values, f = function(own, value) {
      replace(own, "value", list(value))
    }),
    blocked = pass$blocked,
    discount = pass$discount,
    counts_flows = pass$type == "hazard",
    outputs = pass$outputs
  )
}

# Rust's `Timeline`, with any `more` corners.
forecast_timeline <- function(model, pass, more = NULL) {
  list(
    end = last_time(model),
    span = time_span(model),
    margin = time_margin(model),
    corners = as.numeric(c(pass$ends[[1]], more)),
    has_trend = changes_with_time(model, pass)
  )
}
