# Forecasts for a Markov model: Magnus steps on ever narrower cells.

# The summed error estimates that a mesh may have, and the accuracy that is promised. They are for
# whole steps, which draws take; estimates take half steps, which are about 16 times as accurate.
mesh_tolerance <- c(aim = 2e-6, promise = 1e-5)

# Between states that are exchanged far faster than a step, errors fall slowly. And the errors of
# many profiles are summed at the worst for each cell, which none of them has. So beyond this many
# `cells` or `profiles` a mesh aims only at the promise, and intervals take the first whose error is
# a `sketch`'s.
costly_mesh <- c(cells = 800, profiles = 64, sketch = 1e-4)

# The first mesh has so many cells in the `span` of the data, which suits ten knots. Beyond it, it
# has a quarter as many, and then two each time the distance doubles. Between two times there are at
# `most` so many.
first_cells <- c(span = 24, most = 200)

# Cells grow by this factor from a singular start.
singular_growth <- 8

# A mesh that needs more `rounds`, or more `cells` besides the times, is chasing a jump. An error is
# a poor guide far from its limit, so no cell is cut into more `pieces` at once.
mesh_effort <- c(rounds = 40, cells = 2e4, pieces = 4)

first_magnus_edges <- function(model, pass, pool, corners, times) {
  edges <- sort(unique(c(corners, times)))
  edges <- sort(c(edges, pool$jumps[!is_among_times(pool$jumps, edges, model)]))
  start <- edges[1]
  end <- max(last_time(model), start)
  beyond <- pmax(4 * time_span(model), first_cells[["span"]] / 2 * (head(edges, -1) - end))
  scales <- ifelse(edges[-1] <= end, time_span(model), beyond)
  pieces <- pmin(ceiling(first_cells[["span"]] * diff(edges) / scales), first_cells[["most"]])
  edges <- divide_cells(edges, if (changes_with_time(model, pass)) pieces else 1)
  if (length(edges) == 1 || !is_singular_at(start, model, pool$profiles)) {
    return(edges)
  }
  # The first cell ends so soon that it adds nothing, even with an intensity on its way to infinity.
  gap <- closest_gap(start)
  steps <- max(log((edges[2] - start) / gap / 2, singular_growth), 0)
  c(start, start + gap * singular_growth^seq(0, steps), edges[-1])
}

# Beside a jump, a node lies this many margins of time inside its cell, or at most this share of it.
jump_clearance <- c(margins = 2, share = 1e-3)

# Neighbours share a node, unless something jumps between them.
magnus_mesh <- function(trial) {
  model <- trial$object$model
  edges <- trial$edges
  cells <- diff(edges)
  is_jump <- is_among_times(edges, trial$pool$jumps, model)
  hairs <- pmin(jump_clearance[["margins"]] * time_margin(model), jump_clearance[["share"]] * cells)
  times <- rbind(
    head(edges, -1) + hairs * head(is_jump, -1),
    rep(head(edges, -1), each = 3) + outer(1:3 / 4, cells),
    edges[-1] - hairs * is_jump[-1]
  )
  is_apart <- is_jump | any(vapply(unlist(trial$pass$changes, FALSE), is_averaged, NA))
  is_new <- row(times) > 1 | col(times) == 1 | is_apart[col(times)]
  nodes <- node_frame(model, if (length(cells) > 0) times[is_new] else edges)
  firsts <- cumsum(is_new)[row(times) == 2] - 1
  windows <- cell_windows(edges, col(times)[is_new])
  stops <- match(trial$times, edges) - 1
  new_mesh(nodes, cells, stops, trial$times, first_nodes = firsts, windows = windows)
}

# A Magnus step sees two moments, and Simpson's rule gives those exactly for a quadratic.
cell_windows <- function(edges, of_node) new_windows(head(edges, -1), edges[-1], of_node, 2)

assess_magnus <- function(trial) {
  found <- estimated(trial, magnus_mesh(trial))
  errors <- found$errors
  is_costly <- length(errors) - length(c(trial$times, trial$pool$jumps)) > costly_mesh[["cells"]] ||
    nrow(trial$pool$profiles) > costly_mesh[["profiles"]]
  excess <- sum(errors) / mesh_tolerance[[1 + is_costly]]
  if (is.null(trial$sketch) && sum(errors) < costly_mesh[["sketch"]]) {
    trial$sketch <- found$forecast
  }
  found$sketch <- if (is_costly) trial$sketch
  replace(trial, c("found", "errors", "excess"), list(found, errors, excess))
}

# An error falls with the fourth power of the pieces. Each cell aims at half of its share.
finer_magnus_edges <- function(trial) {
  excess <- trial$errors * 2 * length(trial$errors) / mesh_tolerance[["aim"]]
  pieces <- pmin(pmax(ceiling(excess^(1 / 4)), 1), mesh_effort[["pieces"]])
  if (length(trial$edges) <= length(c(trial$times, trial$pool$jumps)) + mesh_effort[["cells"]]) {
    replace(trial, "edges", list(divide_cells(trial$edges, pieces)))
  }
}

magnus_forecaster <- list(
  first_edges = first_magnus_edges,
  assess = assess_magnus,
  finer = finer_magnus_edges,
  rounds = mesh_effort[["rounds"]],
  promise = mesh_tolerance[["promise"]],
  finish = function(trial) trial$found,
  # Four to a cell, and room for each to be cut in four.
  nodes = function(edges, times) 4 * mesh_effort[["pieces"]] * length(edges),
  most = function(model, pool) Inf,
  # These cost about as much as another mesh does.
  spare_jumps = 400
)

# Intensities need no integral, so their nodes are the times. Each profile's duration runs on.
intensity_mesh <- function(model, times) {
  since <- sapply(model$duration$name, function(name) times - times[1], simplify = FALSE)
  new_mesh(node_frame(model, times), numeric(), seq_along(times), since = since)
}

intensity_forecaster <- modifyList(
  magnus_forecaster,
  list(
    first_edges = function(model, pass, pool, corners, times) times,
    assess = function(trial) c(trial, excess = 0),
    finish = function(trial) estimated(trial, intensity_mesh(trial$object$model, trial$times))
  )
)
