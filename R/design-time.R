# How a model depends on time, and the rule by which time runs between visits.

choose_grid <- function(grid, model) {
  grid <- grid %||% if (any(model$history$scheme == schemes[["exact"]])) "auto" else "visits"
  if (inherits(grid, "difftime") && model$clock$class != "numeric") {
    grid <- as_time(grid, model$clock)
  }
  chosen <- if (is_number(grid) && grid > 0) {
    list(rule = "step", step = as.numeric(grid))
  } else if (is_string(grid) && grid %in% c("visits", "auto")) {
    list(rule = grid, step = if (grid == "auto") time_span(model) / 24)
  } else {
    abort("argument", "`grid` must be \"visits\", \"auto\", a positive number or NULL.")
  }
  # If no intensity depends on time, one step is exact.
  c(chosen, list(breaks = numeric(), moves = chosen$rule != "visits" && depends_on_time(model)))
}

time_span <- function(model) diff(range(model$history$time))

depends_on_time <- function(model) {
  any(vapply(intensity_blocks(model), function(block) any(block$columns$on_time), NA))
}
