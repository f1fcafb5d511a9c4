# Forecasts for a Markov model: Magnus steps on ever narrower cells.

# The summed error estimates that a mesh may have, and the accuracy that is promised. They are for
# whole steps, which draws take; estimates take half steps, which are about 16 times as accurate.
mesh_tolerance <- c(aim = 2e-6, promise = 1e-5)

# Between states that are exchanged far faster than a step, errors fall slowly. So beyond this many
# `cells` a mesh aims only at the promise, and intervals take the first whose error is a `sketch`'s.
costly_mesh <- c(cells = 800, sketch = 1e-4)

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
  start <- edges[1]
  end <- max(last_time(model), start)
  beyond <- pmax(4 * time_span(model), first_cells[["span"]] / 2 * (head(edges, -1) - end))
  scales <- ifelse(edges[-1] <= end, time_span(model), beyond)
  pieces <- pmin(ceiling(first_cells[["span"]] * diff(edges) / scales), first_cells[["most"]])
  edges <- divide_cells(edges, if (depends_on_time(model)) pieces else 1)
  if (length(edges) == 1 || !is_singular_at(start, model, pool$profiles)) {
    return(edges)
  }
  # The first cell ends so soon that it adds nothing, even with an intensity on its way to infinity.
  gap <- closest_gap(start)
  steps <- max(log((edges[2] - start) / gap / 2, singular_growth), 0)
  c(start, start + gap * singular_growth^seq(0, steps), edges[-1])
}

# Neighbours share a node, so each change of course gets a cell of no width.
magnus_mesh <- function(trial) {
  edges <- sort(c(trial$edges, intersect(trial$edges[-1], trial$pool$course[[1]])))
  cells <- diff(edges)
  times <- c(rep(head(edges, -1), each = 4) + outer(0:3 / 4, cells), max(edges))
  is_before <- c(rep(cells == 0, each = 4), FALSE)
  nodes <- node_frame(trial$object$model, trial$pass, trial$pool, times, is_before)
  new_mesh(nodes, cells, match(trial$times, edges) - 1)
}

assess_magnus <- function(trial) {
  found <- estimated(trial, magnus_mesh(trial))
  errors <- found$errors[found$forecast$cells > 0]
  is_costly <- length(errors) - length(trial$times) > costly_mesh[["cells"]]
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
  if (length(trial$edges) <= length(trial$times) + mesh_effort[["cells"]]) {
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
  most = function(model, pool) Inf
)

# Intensities need no integral, so their nodes are the times. Each profile's duration runs on.
intensity_forecaster <- modifyList(
  magnus_forecaster,
  list(
    first_edges = function(model, pass, pool, corners, times) times,
    assess = function(trial) c(trial, excess = 0),
    finish = function(trial) {
      model <- trial$object$model
      times <- trial$times
      since <- sapply(model$duration$name, function(name) times - times[1], simplify = FALSE)
      nodes <- node_frame(model, trial$pass, trial$pool, times)
      estimated(trial, new_mesh(nodes, numeric(), seq_along(times), since = since))
    }
  )
)
