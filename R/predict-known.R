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
  is_timed <- vapply(set, function(known) any(known$variables %in% columns), NA)
  changing <- intersect(c(columns[-1], names(set)[is_timed]), block$variables)
  block$columns$on_time | columns_using(block, changing)
}

# Whether each of a block's columns differs between profiles. In a prediction of intensities, each
# profile has a duration of its own.
varies_by_profile <- function(block, pass) {
  # Each profile may have its time set to another value.
  is_set <- block$columns$on_time & isTRUE(pass$sets_time)
  block$columns$on_covariates | block$columns$on_duration & pass$type == "intensity" | is_set
}

# Rust's `Known`: the values of a known number at each distinct node, for each distinct profile.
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
  estimated <- seq_along(model$process$transitions$from)
  moves <- c(rates[estimated], rep(list(rep(1, nrow(frame))), length(model$process$background)))
  moves <- Map(changed_rate, moves, request$changes, list(function(known) known$evaluate(frame)))
  do.call(cbind, c(moves, rates[-estimated]))
}

# A `rate` after a scenario's `changes`, as Rust's `Changes` applies them. `value(known)` evaluates
# a known number.
changed_rate <- function(rate, changes, value) {
  if (!is.null(changes$multiply) && !identical(rate, 0)) {
    rate <- pmin(value(changes$multiply) * rate, largest_known[["rate"]])
  }
  if (!is.null(changes$add)) {
    rate <- value(changes$add) + rate
  }
  if (is.null(changes$at_least)) rate else pmax(value(changes$at_least), rate)
}

# Rust's `ForecastSpec`: the process, and what to accumulate along it. `of_known` and `of_value`
# give the input for a known change and for a value. Each is called once for a number that several
# use.
forecast_spec <- function(model, pass, of_known, of_value) {
  process <- pass[["process"]] %||% model$process
  inputs <- function(knowns, input) {
    map_distinct(knowns, function(known) if (!is.null(known)) input(known))
  }
  kinds <- names(pass$changes[[1]])
  changes <- inputs(unlist(pass$changes, FALSE), of_known)
  names(changes) <- rep(kinds, length(pass$changes))
  values <- inputs(pass_values(pass), of_value)
  list(
    process = engine_process(process, moves_of(process)),
    transitions = if (is.null(pass[["process"]])) length(process$transitions$from) else 0L,
    changes = split(changes, rep(seq_along(pass$changes), each = length(kinds))),
    valuations = Map(pass$valuations, values, f = function(valuation, value) {
      replace(valuation, "value", list(value))
    }),
    blocked = pass$blocked,
    discount = pass$discount,
    counts_flows = pass$type == "hazard",
    outputs = pass$outputs
  )
}

# Rust's `Timeline`. Its `corners` are the times at which every mesh has an edge, as an intensity
# may have a kink there. `more` adds to them.
forecast_timeline <- function(model, pass, more = NULL) {
  list(
    end = last_time(model),
    span = time_span(model),
    margin = time_margin(model),
    corners = as.numeric(c(pass$ends[[1]], more)),
    has_trend = changes_with_time(model, pass)
  )
}
