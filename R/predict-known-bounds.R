# What known rates alone say of each result, whatever the coefficients: nobody outlives the
# population whose death rates they have, and no intensity is below its background.

# The `least` and `most` of each result of a `converged_forecast()`, with a column for each profile.
# Or NULL.
known_bounds <- function(object, pass, converged, times) {
  pool <- converged$pool
  model <- object$model
  if (
    length(pass$knowns) == 0 ||
      any(pass$blocked > 0) ||
      !pass$type %in% c("intensity", "probability", "stay")
  ) {
    return(NULL)
  }
  if (pass$type == "intensity") {
    return(list(least = known_intensities(model, pass, pool, times)))
  }
  uses_duration <- model$duration$name %in% unlist(lapply(pass_knowns(pass), `[[`, "variables"))
  if (any(uses_duration) || !is_death_known(model$process, pass)) {
    return(NULL)
  }
  cells <- bounding_cells(model, pass, converged, times)
  deaths <- least_death_rates(model, pass, pool$profiles, cells$mesh)
  lives <- lives_of(cells, in_halves(deaths, least = 0), pass)
  greatest <- function(sign) {
    each <- lapply(
      seq_len(ncol(pass$outputs)),
      greatest_total,
      sign,
      lives,
      model,
      pass,
      pool$profiles
    )
    do.call(rbind, rep(lapply(each, c), dim(pool$initial)[2]))
  }
  lapply(list(least = -greatest(-1), most = greatest(1)), matrix, ncol = nrow(pool$profiles))
}

# Whether every living state has some known rate of death.
is_death_known <- function(process, pass) {
  moves <- moves_of(process)
  is_known <- seq_along(moves$from) > length(process$transitions$from) |
    vapply(pass$changes, function(own) length(c(own$add, own$at_least)) > 0, NA)
  all(moves$from %in% moves$from[is_known & moves$to %in% process$absorbing])
}

# A matrix of nodes by profiles.
at_all_nodes <- function(known, profiles, mesh, set) {
  found <- known_input(known, profiles, mesh, set)
  found$values[found$row_of_node, found$column_of_profile, drop = FALSE]
}

# For each move, what is left of its rate without the estimate.
known_move_rates <- function(model, pass, profiles, mesh) {
  knowns <- distinct_knowns(unlist(pass$changes, FALSE))
  values <- lapply(knowns, at_all_nodes, profiles, mesh, pass$set)
  value <- function(known) values[[Position(function(own) identical(own, known), knowns)]]
  estimated <- seq_along(pass$changes) <= length(model$process$transitions$from)
  Map(changed_rate, as.numeric(!estimated), pass$changes, list(value))
}

known_intensities <- function(model, pass, pool, times) {
  rates <- known_move_rates(model, pass, pool$profiles, intensity_mesh(model, times))
  moves <- moves_of(model$process)
  states <- seq_along(model$process$states)
  starts <- matrix(pool$initial, length(states))[, seq_len(dim(pool$initial)[2]), drop = FALSE]
  size <- length(times) * nrow(pool$profiles)
  least <- add_up(Map(rates, moves$from, moves$to, f = function(rate, from, to) {
    outer(c(outer(states == to, starts[from, ])), rep_len(c(rate), size))
  }))
  matrix(least, ncol = nrow(pool$profiles))
}

# The `mesh` has Gauss's two nodes in each cell, which then has two halves of these `widths`.
bounding_cells <- function(model, pass, converged, times) {
  start <- converged$edges[1]
  # Only the forecast's own mesh has found the jumps that a function hides.
  is_opaque <- any(vapply(pass_knowns(pass), `[[`, NA, "is_opaque"))
  corners <- if (is_opaque) converged$edges else mesh_corners(model, pass, start, times)
  edges <- first_magnus_edges(model, pass, converged$pool, corners, times)
  # No error is estimated here, so wide cells are cut as finely as one round of refining can.
  most <- mesh_effort[["pieces"]]
  edges <- divide_cells(edges, pmin(ceiling(most * diff(edges) / time_span(model)), most))
  cells <- diff(edges)
  nodes <- rep(head(edges, -1), each = 2) + outer(0.5 + c(-0.5, 0.5) / sqrt(3), cells)
  mesh <- list(nodes = node_frame(model, c(nodes, if (length(cells) == 0) c(start, start))))
  mesh$windows <- cell_windows(edges, rep(seq_along(cells), each = 2))
  widths <- rep(c(cells, if (length(cells) == 0) 0) / 2, each = 2)
  list(mesh = mesh, widths = widths, stops = 2 * match(times, edges) - 1, times = times)
}

# The constants on the two halves of each cell that give a Magnus step of the fourth order.
in_halves <- function(values, least = -Inf) {
  others <- values[seq_len(nrow(values)) + c(1, -1), , drop = FALSE]
  pmax((values + others) / 2 + (values - others) / sqrt(3), least)
}

# That of the living state in which it is lowest.
least_death_rates <- function(model, pass, profiles, mesh) {
  moves <- moves_of(model$process)
  rates <- known_move_rates(model, pass, profiles, mesh)
  rates[!moves$to %in% model$process$absorbing] <- list(0)
  least <- Reduce(pmin, lapply(split(rates, moves$from), Reduce, f = `+`))
  matrix(least, nrow(mesh$nodes), nrow(profiles))
}

# At those death rates: the share that is `alive`, and that of `everyone`, on the rows of a `mesh`;
# and how to make `results` of their product with a weight. For a stay they are discounted times.
lives_of <- function(cells, deaths, pass) {
  running <- function(values) rbind(0, matrix(apply(values, 2, cumsum), nrow(values)))
  risks <- (deaths + pass$discount) * cells$widths
  lasting <- exp(-running(risks))
  if (pass$type == "probability") {
    mesh <- list(nodes = setNames(as_frame(list(cells$times)), names(cells$mesh$nodes)))
    alive <- lasting[cells$stops, , drop = FALSE]
    return(list(alive = alive, everyone = 1, mesh = mesh, values = identity, results = identity))
  }
  shares <- ifelse(risks > 0, -expm1(-risks) / risks, 1)
  list(
    alive = head(lasting, -1) * shares * cells$widths,
    everyone = diff(discounted_time(cumsum(c(0, cells$widths)), pass$discount)),
    mesh = cells$mesh,
    values = in_halves,
    results = function(parts) running(parts)[cells$stops, , drop = FALSE]
  )
}

# The most that this `sign` times one total can be, by time and profile: those who may be alive are
# in the best state, and the rest in the best absorbing one.
greatest_total <- function(total, sign, lives, model, pass, profiles) {
  states <- seq_along(model$process$states)
  weights <- as.list(pass$outputs[states + length(states) * (pass$type == "stay"), total])
  for (own in Filter(function(own) own$total == total, pass$valuations)) {
    weights[[own$place]] <- lives$values(at_all_nodes(own$value, profiles, lives$mesh, pass$set))
  }
  best <- function(states) c(Reduce(pmax, lapply(weights[states], `*`, sign)))
  lives$results(
    lives$alive * best(states) + (lives$everyone - lives$alive) * best(model$process$absorbing)
  )
}
