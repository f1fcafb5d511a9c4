# The limits or draws of a prediction, from its results at the coefficients of its intervals.

# The draws for a limit that the delta method cannot give.
fallback_draws <- 400

# The `estimate` and `spread` from the `sides` of some profiles, which have this `scale` and so many
# starting `rows`.
found_in <- function(sides, scale, process, pass, rows, times, intervals, contrast) {
  estimate <- sides[[1]]$estimate
  if (length(sides) == 2) {
    estimate <- compare(estimate, sides[[2]]$estimate, contrast)
  }
  if (is.null(intervals)) {
    return(list(estimate = estimate))
  }
  if (intervals$method == "delta" && length(pass_knowns(pass)) > 0) {
    sides <- lapply(sides, function(side) c(side, list(scale = scale_within(scale, side, pass))))
  }
  size <- ncol(pass$outputs) * rows
  places <- seq_along(estimate) - 1
  profiles <- if (intervals$joins_profiles) 0 else places %/% (size * length(times))
  curves <- places %% size + size * profiles
  spread <- spread_of(sides, scale, intervals, contrast, curves, conserved_sums(process, pass))
  if (intervals$method == "delta" && !intervals$keeps_draws && pass$type != "stay") {
    is_lost <- lapply(sides, function(side) !is_inside(side$estimate, scale))
    spread[, Reduce(`&`, is_lost) & scale$soft & scale$least < scale$most] <- NA
  }
  list(estimate = estimate, spread = c(spread))
}

# A known bound is used if the room that it leaves is so many `times` the error: that of the bound,
# which is about this `share` of its size, and that of the coarser mesh on which slopes are taken.
known_bound_error <- c(times = 10, share = 1e-6)

# The scale of one `side`, within the `bounds` that its known rates set.
scale_within <- function(scale, side, pass) {
  estimate <- side$estimate
  # A value may turn negative later than it was tried.
  scale$least[estimate < scale$least & length(pass$valuations) > 0] <- -Inf
  is_valued <- seq_len(ncol(pass$outputs)) %in% vapply(pass$valuations, `[[`, 1L, "total")
  own <- known_bound_error[["share"]] * abs(estimate) * (pass$type != "intensity")
  margin <- known_bound_error[["times"]] * (own + abs(side$values[, 1] - estimate))
  higher <- which(
    side$bounds$least > scale$least & estimate - side$bounds$least > margin & !is_valued
  )
  lower <- which(side$bounds$most < scale$most & side$bounds$most - estimate > margin)
  scale$least[higher] <- side$bounds$least[higher]
  scale$most[lower] <- side$bounds$most[lower]
  scale
}

# Returns `run(intervals)`. Far beyond the data a chance can round to 0 or 1 and still be in doubt.
# It has no slope, so `found_in()` leaves its limits out, and they come from draws that never vary.
with_lost_limits <- function(object, intervals, run) {
  found <- run(intervals)
  if (!identical(intervals$method, "delta") || intervals$keeps_draws || !anyNA(found$spread)) {
    return(found)
  }
  lost <- which(is.na(found$spread[c(TRUE, FALSE)]) & !is.na(found$estimate))
  if (length(lost) > 0) {
    local_portable_seed(1)
    draws <- stack_coefficients(object$model, normal_draws(object, fallback_draws))
    drawn <- run(replace(intervals, c("method", "draws"), list("draws", draws)))$spread
    found$spread[2 * lost - 1] <- pmin(drawn[2 * lost - 1], found$estimate[lost])
    found$spread[2 * lost] <- pmax(drawn[2 * lost], found$estimate[lost])
  }
  found
}
