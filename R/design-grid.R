# The grid: how time runs between visits.
#
# Under "visits" an interval is one step, with the intensities of its left row. Otherwise Rust
# cuts it into segments of Simpson's rule, by a recipe that suits any history.

# rule      "visits", "auto", or "step" for a number, which is then the longest `step`.
# named     Whether the user chose the rule.
# moves     Whether time runs at all. If no intensity depends on it, one step is exact.
# stepping  "nodes", "magnus" or "cohorts", and for passing use "shared" or "averaged": see Rust's
#           `Stepping`.
# level     For cohorts, their rule: see Rust's `Collocation`.
# wide      A segment's rule is one level higher for each of these widths that it exceeds.
# edges     The cells of a mesh. An interval has a segment for each cell's worth of time in it.
# end_cuts  How often the last is then halved towards its end, for fast moves. NULL means never.
# split     Into how many parts each segment is then divided. NULL means one.
# breaks    Times at which intervals are cut first.
# stay_breaks  The durations at which an intensity jumps.
# stay_knots   Those at which the pieces of a smooth join.
# is_narrowed  Whether untimed intervals are cut at those too.
# grading   Segments for each unit of log time, next to an infinite intensity.
# error     Under "auto", how far the log-likelihood may be from its limit.
new_grid <- function(
  choice,
  moves,
  stepping,
  edges,
  breaks,
  grading = 2,
  error = NULL,
  level = NULL,
  stay_breaks = NULL,
  stay_knots = NULL,
  wide = NULL
) {
  list(
    rule = choice$rule,
    step = choice$step,
    named = choice$named,
    moves = moves,
    stepping = stepping,
    level = level,
    wide = wide,
    stay_breaks = stay_breaks,
    stay_knots = stay_knots,
    is_narrowed = FALSE,
    edges = edges,
    split = 1L,
    breaks = breaks,
    grading = grading,
    error = error
  )
}

has_cohorts <- function(grid) grid$stepping == "cohorts"

is_refined <- function(grid) grid$rule == "auto" && grid$moves

# The `rule`, `step` and `named` that the argument `grid` asks for.
choose_rule <- function(grid, study) {
  named <- !is.null(grid)
  runs <- !is.null(study$duration) ||
    study$totals$exact ||
    length(c(study$process$background, study$process$visits, study$process$origin, study$speeds)) >
      0
  grid <- grid %||% if (runs) "auto" else "visits"
  if (inherits(grid, timed_classes) && study$clock$class != "numeric") {
    grid <- as_time(grid, study$clock)
  }
  if (is_number(grid) && grid > 0) {
    return(list(rule = "step", step = as.numeric(grid), named = named))
  }
  if (!is_string(grid) || !grid %in% c("visits", "auto")) {
    abort("argument", "`grid` must be \"visits\", \"auto\", a positive number or NULL.")
  }
  check_rule_suits(grid, study)
  list(rule = grid, named = named)
}

check_rule_suits <- function(rule, study) {
  if (rule == "visits" && !is.null(study$duration)) {
    abort(
      "argument",
      c(
        "A `duration` starts between visits, so its intensities cannot be held at them. Use `grid ",
        "= \"auto\"`."
      )
    )
  }
}

# The number of even cells in a first mesh, which is a smooth's usual `k`.
even_cells <- 10

# The `grading` for a fixed step. That is not refined for accuracy, so it starts four times as fine.
fixed_grading <- 8

# The grid that a fit starts with, before any refinement. `model` may be a study with its `blocks`.
first_grid <- function(choice, model) {
  moves <- choice$rule != "visits" && depends_on_time(model)
  if (!moves) {
    return(new_grid(choice, FALSE, "nodes", numeric(), numeric()))
  }
  if (has_duration(model)) {
    return(cohort_grid(choice, model))
  }
  if (choice$rule == "step") {
    return(new_grid(
      choice,
      TRUE,
      "nodes",
      step_edges(choice$step, model),
      numeric(),
      grading = fixed_grading
    ))
  }
  edges <- first_edges(model)
  jumps <- common_jumps(model, range(edges))
  new_grid(choice, TRUE, "magnus", finer_at_origin(edges, model$totals), jumps)
}

# The last level of the rules for cohorts that is used on every segment.
top_level <- 8L

# A rule's error grows so fast with the width of a segment that a few long intervals would decide
# the level for all. So those beyond these multiples of the mean interval get more nodes.
wide_intervals <- c(1, 1.8)

# The first grid for a model with a duration. Its rule is of high order, so the segments are wider
# than Simpson's.
cohort_grid <- function(choice, model) {
  fine <- first_edges(model)
  edges <- if (choice$rule == "step") {
    first_time(model) + c(0, choice$step)
  } else {
    even_edges(fine, 3 * diff(fine))
  }
  knots <- unique(unlist(clock_knots(model, model$duration$name)))
  # Where subjects recover, the first rule is far too rough for a smooth.
  is_hard <- length(knots) > 0 && any(is_revisited(model$process))
  level <- if (choice$rule == "step") 4L else 1L + is_hard
  lags <- common_jumps(model, c(0, model$totals$longest), model$duration$name)
  new_grid(
    choice,
    TRUE,
    "cohorts",
    edges,
    common_jumps(model, range(fine)),
    level = level,
    stay_breaks = lags,
    stay_knots = knots,
    wide = if (choice$rule == "auto" && is_hard) wide_intervals * mean_interval(model$totals)
  )
}

# The edges of one cell for a fixed `step`. The longest step is two thirds of a segment.
step_edges <- function(step, model) first_time(model) + c(0, 1.5 * step)

# The edges of the first mesh in time: even cells, with more where a basis changes faster than that.
first_edges <- function(model, ends = model$totals$times) {
  mesh_edges(ends, clock_knots(model, model$columns$time))
}

# As `first_edges()`, on any clock, for a list of the `knots` of each basis.
mesh_edges <- function(ends, knots) {
  edges <- sort(unique(c(ends, unlist(knots))))
  edges <- edges[edges >= ends[1] & edges <= ends[2]]
  middles <- head(edges, -1) + diff(edges) / 2
  gaps <- lapply(knots, function(basis_knots) {
    c(Inf, diff(basis_knots), Inf)[findInterval(middles, basis_knots) + 1]
  })
  even_edges(edges, do.call(pmin, c(list(rep(diff(ends) / even_cells, length(middles))), gaps)))
}

# The shares of the first cell at which it is cut, if most subjects start at one origin. Intensities
# often change fastest just after it.
origin_cuts <- c(0, 0.2, 0.5)

finer_at_origin <- function(edges, totals) {
  if (totals$at_origin < 0.5) {
    return(edges)
  }
  unique(c(edges[1] + origin_cuts * (edges[2] - edges[1]), edges[-1]))
}

# A list of the knots of each smooth of a `clock`.
clock_knots <- function(model, clock) {
  knots <- lapply(intensity_blocks(model), function(block) {
    lapply(block$smooths, time_knots, name_in_block(clock, block))
  })
  unique(Filter(length, unlist(knots, recursive = FALSE)))
}

# Where the pieces of a smooth of time join, if that is known.
time_knots <- function(smooth, time) {
  unlist(lapply(smooth$margin %||% list(smooth), function(margin) {
    if (identical(margin$term, time)) as.numeric(margin[["time.knots"]] %||% margin[["xp"]])
  }))
}

# The tolerance, as a share of a cell, that keeps rounding from adding another cell.
cell_margin <- 1e-6

# New edges whose cells have about the `widths` wanted within each of the old.
even_edges <- function(edges, widths) {
  places <- c(0, cumsum(diff(edges) / widths))
  last <- places[length(places)]
  wanted <- seq(0, last, length.out = ceiling(last - cell_margin) + 1)
  unique(stats::approx(places, edges, wanted, ties = "ordered")$y)
}
