# Where the boxes and the arrows of a diagram go.

# A row of x and y for each state: the user's `places`, or else by the flow from left to right.
state_places <- function(process, places = NULL) {
  if (!is.null(places)) {
    return(read_places(places, process$states))
  }
  moves <- process$transitions
  column <- flow_ranks(moves, length(process$states))
  sources <- lapply(seq_along(column), function(state) moves$from[moves$to == state])
  # An end that several columns lead to goes below them all.
  below <- Filter(function(state) length(unique(column[sources[[state]]])) > 1, process$absorbing)
  above <- without(seq_along(column), below)
  height <- numeric(length(column))
  for (states in split(above, column[above])) {
    pull <- vapply(sources[states], function(from) sum(height[from]) / max(length(from), 1), 1)
    height[states] <- (length(states) + 1) / 2 - rank(-pull, ties.method = "first")
  }
  centres <- vapply(sources[below], function(from) mean(column[from]), 1)
  column[below] <- max(column[above]) * (rank(centres, ties.method = "first") - 0.5) / length(below)
  height[below] <- min(height[above]) - 1
  cbind(column, height, deparse.level = 0)
}

# The length of the longest way to each state, by moves that lead away from the start.
flow_ranks <- function(moves, count) {
  sequence <- without(seq_len(count), moves$to)
  while (length(sequence) < count) {
    reached <- without(sort(unique(moves$to[moves$from %in% sequence])), sequence)
    unseen <- without(c(sort(unique(moves$from)), seq_len(count)), sequence)
    sequence <- c(sequence, if (length(reached) > 0) reached else unseen[1])
  }
  is_onward <- match(moves$from, sequence) < match(moves$to, sequence) | !moves$to %in% moves$from
  ranks <- numeric(count)
  for (k in rep(which(is_onward), count)) {
    ranks[moves$to[k]] <- max(ranks[moves$to[k]], ranks[moves$from[k]] + 1)
  }
  ranks
}

read_places <- function(places, states) {
  if (is.vector(places, "list") && all(lengths(places) == 2)) {
    places <- do.call(rbind, places)
  }
  places <- as.matrix(places)
  is_valid <- is.numeric(places) & identical(dim(places), c(length(states), 2L))
  if (is_valid) {
    places <- places[match(states, rownames(places) %||% states), , drop = FALSE]
  }
  if (!is_valid || !all(is.finite(places)) || anyDuplicated(places)) {
    template <- "`places` must give a different x and y for each state: %s."
    abort("argument", template, listing(quoted(states), 12))
  }
  unname(places)
}

# What follows is in inches, and a point is a complex number. Boxes have `centres` and a `half`
# size.

# How far each of the `points` lies outside the nearest box.
clearance <- function(points, centres, half) {
  gaps <- outer(points, centres, `-`)
  apply(cbind(Inf, pmax(abs(Re(gaps)) - Re(half), abs(Im(gaps)) - Im(half))), 1, min)
}

# The room that an arrow leaves around a box, and between the two of a pair.
arrow_room <- c(end = 0.04, passing = 0.1, pair = 0.07)

# The points of an arrow, with the least bend that keeps it off other boxes and on the `page`.
arrow_path <- function(from, to, centres, half, page, is_two_way) {
  along <- seq(0, 1, length.out = plot_detail$curve)
  span <- centres[to] - centres[from]
  bent <- function(bend) {
    aside <- bend * 4 * along * (1 - along) + is_two_way * arrow_room[["pair"]] / Mod(span)
    points <- centres[from] + span * complex(real = along, imaginary = aside)
    is_out <- clearance(points, centres[c(from, to)], half) > arrow_room[["end"]]
    if (sum(is_out) > 1) points[is_out] else points[length(points) / 2 + -2:3]
  }
  paths <- lapply(c(0, outer(if (is_two_way) 1 else c(1, -1), 1:20 / 40)), bent)
  room <- vapply(paths, FUN.VALUE = 1, function(points) {
    margin <- arrow_room[["passing"]] - clearance(points, page / 2, page / 2)
    min(clearance(points, centres[-c(from, to)], half), margin, arrow_room[["passing"]])
  })
  paths[[which.max(room)]]
}

# For each path, the point for a count of this half `size`: near its middle, and clear of the boxes,
# the other paths and the counts before it.
count_places <- function(paths, centres, half, size) {
  places <- complex()
  for (k in seq_along(paths)) {
    along <- seq(0.15, 0.8, 0.025)
    points <- paths[[k]][ceiling(along * length(paths[[k]]))]
    room <- pmin(
      clearance(points, centres, half + size),
      clearance(points, places, 2 * size),
      clearance(points, c(complex(), unlist(paths[-k])), size) + arrow_room[["end"]],
      arrow_room[["passing"]]
    )
    places[k] <- points[which.max(room - abs(along - 0.45) / 50)]
  }
  places
}
