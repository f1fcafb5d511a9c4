# Legendre projection of life tables. A table's many small jumps differ from profile to profile, and
# an edge for each would cost far more than all the rest of a mesh for cohorts. But a rate that is
# only added acts through its integrals. So in each window of a mesh it is replaced by its
# projection on the Legendre polynomials, which has the same first moments.

# The largest factor by which a rate may jump and still be averaged. A larger jump would make the
# polynomial oscillate, so it gets an edge in the mesh.
gentle_jump <- 1.3

# The stretches of a mesh over which a life table is averaged: the `start` and `end` of each, in
# order of start; the window `of_node`; and the `degree` of the polynomials.
new_windows <- function(start, end, of_node, degree) {
  list(start = start, end = end, of_node = of_node, degree = degree)
}

# Marks the life tables of a `pass` that may be averaged, which are those that are only added to a
# rate. A hazard needs the rate itself, so none of its tables is marked.
with_averaged_tables <- function(pass, model) {
  if (pass$type == "hazard") {
    return(pass)
  }
  transitions <- moves_of(model$process)$transition
  has_floor <- vapply(pass$changes, function(change) !is.null(change$at_least), NA)[transitions]
  for (move in which(!has_floor)) {
    is_known <- move > length(model$process$transitions$from)
    kinds <- c("add", if (is_known) "multiply")
    pass$changes[[move]][kinds] <- lapply(pass$changes[[move]][kinds], as_averaged, pass$set, model)
  }
  pass
}

# Marks a `known` rate as averaged if it has a life table. A rate whose code hides its jumps is left
# alone, as nothing would show the error of averaging them.
as_averaged <- function(known, set, model) {
  moved <- unlist(lapply(known$triggers, function(trigger) all.vars(trigger$code)))
  is_hidden <- any(
    known$is_opaque,
    moved %in% names(set),
    model$duration$name %in% source_variables(known$variables, set)
  )
  has_table <- any(vapply(known$triggers, `[[`, NA, "is_table"))
  if (has_table && !is_hidden) c(known, is_averaged = TRUE) else known
}

is_averaged <- function(known) isTRUE(known$is_averaged)

# As `trigger_breaks()`, for the jumps of a `known` number that need an edge.
edged_breaks <- function(known, profiles, end, set, model) {
  is_spared <- is_averaged(known) & vapply(known$triggers, `[[`, NA, "is_table")
  breaks <- trigger_breaks(known$triggers[is_spared], profiles, end, model)
  if (nrow(breaks) > 0) {
    frame <- take_rows(profiles, breaks[, 1])
    side <- function(sign) {
      times <- pmax(breaks[, 2] + sign * time_margin(model), frame[[1]])
      known$evaluate(with_set(replace(frame, 1, list(times)), set))
    }
    breaks <- breaks[which(abs(log(side(1) / side(-1))) > log(gentle_jump)), , drop = FALSE]
  }
  rbind(breaks, trigger_breaks(known$triggers[!is_spared], profiles, end, model))
}

# The Legendre projection of a `known` rate, at some `places` among the nodes of a mesh, in a column
# for each profile.
averaged_values <- function(known, profiles, mesh, places, set) {
  windows <- mesh$windows
  profiles[[1]] <- rep(windows$start[1], nrow(profiles))
  breaks <- trigger_breaks(known$triggers, profiles, max(windows$end))
  moments <- window_moments(
    known,
    profiles,
    window_pieces(windows, breaks, nrow(profiles)),
    windows,
    set
  )
  window <- windows$of_node[places]
  basis <- legendre(place_in_window(mesh$nodes[[1]][places], window, windows), windows$degree)
  values <- add_up(lapply(seq_along(basis), function(j) {
    matrix(moments[, j], length(windows$start))[window, , drop = FALSE] * ((2 * j - 1) * basis[[j]])
  }))
  pmax.int(values, 0)
}

# The pieces into which the `breaks` cut each `window` of each `profile`, `from` and `to`.
window_pieces <- function(windows, breaks, profiles) {
  count <- length(windows$start)
  starts <- unique(windows$start)
  within <- split(seq_len(count), match(windows$start, starts))[findInterval(breaks[, 2], starts)]
  breaks <- breaks[rep(seq_along(within), lengths(within)), , drop = FALSE]
  window <- as.integer(unlist(within, use.names = FALSE))
  is_inside <- breaks[, 2] < windows$end[window]
  owner <- c(seq_len(count * profiles), as.integer(window + count * (breaks[, 1] - 1))[is_inside]) -
    1L
  from <- c(rep(windows$start, profiles), breaks[is_inside, 2])
  sorted <- order(owner, from)
  owner <- owner[sorted]
  from <- from[sorted]
  window <- owner %% count + 1L
  to <- windows$end[window]
  cut <- which(owner[-1] == head(owner, -1))
  to[cut] <- from[cut + 1L]
  list(owner = owner, window = window, profile = owner %/% count + 1L, from = from, to = to)
}

# Three-point Gauss-Legendre quadrature on [0, 1], which is exact to the fifth degree.
gauss_rule <- list(nodes = 0.5 + -1:1 * sqrt(0.15), weights = c(5, 8, 5) / 18)

# The mean of the known number times each Legendre polynomial, in a row for each window of each
# profile.
window_moments <- function(known, profiles, pieces, windows, set) {
  widths <- pieces$to - pieces$from
  shares <- widths / (windows$end - windows$start)[pieces$window]
  first <- place_in_window(pieces$from, pieces$window, windows)
  frame <- take_rows(profiles, pieces$profile)
  sums <- add_up(Map(gauss_rule$nodes, gauss_rule$weights, f = function(node, weight) {
    moved <- replace(frame, 1, list(pieces$from + node * widths))
    values <- known$evaluate(with_set(moved, set)) * (weight * shares)
    legendre(first + 2 * node * shares, windows$degree, values)
  }))
  rowsum(do.call(cbind, sums), pieces$owner, reorder = FALSE)
}

# The `times`, rescaled so that each one's `window` runs from -1 to 1.
place_in_window <- function(times, window, windows) {
  2 * (times - windows$start[window]) / (windows$end - windows$start)[window] - 1
}

# A list of `scale` times each Legendre polynomial at `x`, from degree 0, by Bonnet's recursion.
legendre <- function(x, degree, scale = 1) {
  terms <- list(scale, scale * x)
  for (n in seq_len(degree - 1)) {
    terms[[n + 2]] <- (2 * n + 1) / (n + 1) * x * terms[[n + 1]] - n / (n + 1) * terms[[n]]
  }
  terms
}
