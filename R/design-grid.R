# The grid: how time runs between visits.
#
# Under "visits" an interval is one step, with the intensities of its left row. Otherwise Rust
# cuts it into panels of Simpson's rule, by a recipe that suits any history.

# rule      "visits", "auto", or "step" for a number, which is then the longest `step`.
# named     Whether the user chose the rule.
# moves     Whether time runs at all. If no intensity depends on it, one step is exact.
# stepping  "nodes", "averaged" or "magnus": see Rust's `Stepping`.
# edges     The cells of a mesh. An interval has a panel for each cell's worth of time in it.
# breaks    Times at which intervals are cut first.
# grading   Panels for each unit of log time, next to an infinite intensity.
# error     Under "auto", how far the log-likelihood may be from its limit.
new_grid <- function(choice, moves, stepping, edges, breaks, grading = 2, error = NULL) {
  list(
    rule = choice$rule,
    step = choice$step,
    named = choice$named,
    moves = moves,
    stepping = stepping,
    edges = edges,
    breaks = breaks,
    grading = grading,
    error = error
  )
}

# The `rule`, `step` and `named` that the argument `grid` asks for.
choose_rule <- function(grid, study) {
  named <- !is.null(grid)
  grid <- grid %||% if (any(study$history$scheme == schemes[["exact"]])) "auto" else "visits"
  if (inherits(grid, timed_classes) && study$clock$class != "numeric") {
    grid <- as_time(grid, study$clock)
  }
  if (is_number(grid) && grid > 0) {
    return(list(rule = "step", step = as.numeric(grid), named = named))
  }
  if (!is_string(grid) || !grid %in% c("visits", "auto")) {
    abort("argument", "`grid` must be \"visits\", \"auto\", a positive number or NULL.")
  }
  list(rule = grid, named = named)
}

# `model` need only have its history and blocks.
first_grid <- function(choice, model) {
  moves <- choice$rule != "visits" && depends_on_time(model)
  if (!moves) {
    return(new_grid(choice, FALSE, "nodes", numeric(), numeric()))
  }
  if (choice$rule == "step") {
    return(new_grid(choice, TRUE, "nodes", step_edges(choice$step, model), numeric(), grading = 8))
  }
  edges <- first_edges(model)
  new_grid(
    choice,
    TRUE,
    "averaged",
    finer_at_origin(edges, model$history),
    time_jumps(model, edges)
  )
}

# A grid for continuous time, whatever rule the model was fitted by.
continuous_grid <- function(model) {
  replace(first_grid(list(rule = "auto", named = TRUE), model), "stepping", "magnus")
}

# The longest step is two thirds of a panel.
step_edges <- function(step, model) min(model$history$time) + c(0, 1.5 * step)

# Ten even cells, with more where a basis changes faster than that.
first_edges <- function(model, ends = range(model$history$time)) {
  knots <- unlist(
    lapply(intensity_blocks(model), function(block) {
      list(lapply(
        block$smooths,
        time_knots,
        names(rename_columns(model$history$frame, block$aliases))[1]
      ))
    }),
    recursive = FALSE
  )
  knots <- unique(Filter(length, unlist(knots, recursive = FALSE)))
  edges <- sort(unique(c(ends, unlist(knots))))
  edges <- edges[edges >= ends[1] & edges <= ends[2]]
  middles <- head(edges, -1) + diff(edges) / 2
  gaps <- lapply(knots, function(own) c(Inf, diff(own), Inf)[findInterval(middles, own) + 1])
  even_edges(edges, do.call(pmin, c(list(rep(diff(ends) / 10, length(middles))), gaps)))
}

# Intensities often change fastest just after an origin that most subjects share.
finer_at_origin <- function(edges, history) {
  if (mean(history$time[is_first(history)] == edges[1]) < 0.5) {
    return(edges)
  }
  unique(c(edges[1] + c(0, 0.2, 0.5) * (edges[2] - edges[1]), edges[-1]))
}

# Where the pieces of a smooth of time join, if that is known.
time_knots <- function(smooth, time) {
  unlist(lapply(smooth$margin %||% list(smooth), function(margin) {
    if (identical(margin$term, time)) as.numeric(margin[["time.knots"]] %||% margin[["xp"]])
  }))
}

# New edges whose cells have about the `widths` wanted within each of the old.
even_edges <- function(edges, widths) {
  places <- c(0, cumsum(diff(edges) / widths))
  last <- places[length(places)]
  wanted <- seq(0, last, length.out = ceiling(last - 1e-6) + 1)
  unique(stats::approx(places, edges, wanted, ties = "ordered")$y)
}
