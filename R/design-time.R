# How a model depends on time, and where an intensity may be infinite.

time_span <- function(model) diff(range(model$history$time))

depends_on_time <- function(model) {
  any(vapply(intensity_blocks(model), function(block) any(block$columns$on_time), NA))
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
  rows <- lapply(intensity_blocks(model), function(block) {
    undefined_rows(block, rename_columns(frame, block$aliases))
  })
  as.integer(unique(unlist(rows)))
}

# At a singular time, intensities are evaluated just after it. Those that are enormous there are
# on their way to infinity.
as_limits <- function(intensities, model) {
  enormous <- which(abs(intensities) * time_span(model) > 1e6)
  replace(intensities, enormous, intensities[enormous] * Inf)
}
