# How a model depends on time, and where an intensity may be infinite.

depends_on_time <- function(model) {
  any(vapply(intensity_blocks(model), function(block) any(block$columns$on_time), NA)) ||
    model$columns$time %in% background_variables(model$process)
}

# Whether each of a block's columns uses the time itself, and not only the duration.
uses_time <- function(columns) columns$on_time & !columns$on_duration | columns$on_both

is_singular <- function(model) {
  !all(vapply(model$blocks, function(block) is.null(block$singular), NA))
}

# The frame of a history or of profiles, that long `after` on both clocks.
moved_on <- function(frame, model, after) {
  for (clock in intersect(c(names(frame)[1], model$duration$name), names(frame))) {
    frame[[clock]] <- frame[[clock]] + after
  }
  frame
}

# The rows of `frame` at whose own time some intensity is singular.
singular_rows <- function(model, frame) {
  rows <- lapply(blocks_within(model, frame), function(block) {
    undefined_rows(block, rename_columns(frame, block$aliases))
  })
  as.integer(unique(unlist(rows)))
}

# The number of moves in the span of the data beyond which an intensity is reported as infinite.
endless_moves <- 1e6

# The `intensities`, with enormous ones made infinite. At a singular time they are evaluated just
# after it, and so only approach their limits.
as_limits <- function(intensities, model) {
  enormous <- which(abs(intensities) * time_span(model) > endless_moves)
  replace(intensities, enormous, intensities[enormous] * Inf)
}

# The smooths of time alone that are one transition's own, and free to be as rough as they need.
free_time_smooths <- function(model) {
  uses <- coefficient_uses(model$layout)
  which(vapply(model$layout$smooths, FUN.VALUE = NA, function(entry) {
    block <- model$blocks[[model$layout$predictors[[entry$predictor]]$block]]
    smooth <- smooth_of(model, entry)
    first <- smooth$columns[1]
    is_by_level <- !is.null(smooth$by.level) && smooth$dim == 1
    all(
      block$submodel == "intensity",
      !isTRUE(smooth$is.finest),
      block$columns$on_time[first],
      !block$columns$on_duration[first],
      uses[entry$coefficients[1]] == 1,
      !block$columns$on_covariates[first] || is_by_level,
      is.na(smooth$fixed_sp)
    )
  }))
}

# The number of periods in which a smooth's expected moves are compared with the observed: twice its
# usual `k`.
trend_period_count <- 20

# Times that divide the moves into those periods, if there is a smooth of time to check.
trend_periods <- function(model, clocks) {
  if (length(free_time_smooths(model)) == 0) {
    return(NULL)
  }
  times <- sort.int(clocks$time$end)
  places <- ceiling(length(times) * seq_len(trend_period_count - 1) / trend_period_count)
  # A node at the very end of an interval belongs with the moves seen there.
  # Timed moves that were rounded to one time stand for those within half a unit of it.
  rounding <- if (model$totals$timed > 0) model$totals$unit
  unique(times[places]) + max(time_margin(model), rounding / 2)
}

is_singular_at <- function(time, model, profiles) {
  profiles[[1]] <- rep(time, nrow(profiles))
  length(singular_rows(model, profiles)) > 0
}
