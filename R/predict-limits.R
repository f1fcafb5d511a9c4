# The limits or draws of a prediction, from its results at the coefficients of its intervals.

# The number of draws for a limit that the delta method cannot give.
fallback_draws <- 400

# The `estimate` and `spread` (limits or draws) from the `sides` of some profiles: their results,
# and those of any reference. They have this `scale`, and `rows` is the number of starting rows.
estimate_and_spread <- function(sides, scale, process, pass, rows, times, intervals, contrast) {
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

# A known bound is used only if its distance from the estimate is more than `times` multiples of the
# error. That is the error of the bound, about this `share` of its size, plus that of the coarser
# mesh on which slopes are taken.
known_bound_error <- c(times = 10, share = 1e-6)

# The scale of one `side`, within the `bounds` that its known rates set.
scale_within <- function(scale, side, pass) {
  estimate <- side$estimate
  # A value may turn negative later than it was tried.
  scale$least[estimate < scale$least & length(pass$valuations) > 0] <- -Inf
  is_valued <- seq_len(ncol(pass$outputs)) %in% vapply(pass$valuations, `[[`, 1L, "total")
  bound_error <- known_bound_error[["share"]] * abs(estimate) * (pass$type != "intensity")
  margin <- known_bound_error[["times"]] * (bound_error + abs(side$values[, 1] - estimate))
  higher <- which(
    side$bounds$least > scale$least & estimate - side$bounds$least > margin & !is_valued
  )
  lower <- which(side$bounds$most < scale$most & side$bounds$most - estimate > margin)
  scale$least[higher] <- side$bounds$least[higher]
  scale$most[lower] <- side$bounds$most[lower]
  scale
}

# Returns `run(intervals)`, with limits from draws where the delta method gives none. Far beyond the
# data a probability can round to 0 or 1 and still be in doubt. It has no slope, so
# `estimate_and_spread()` leaves its limits out. The draws have a fixed seed.
with_fallback_limits <- function(object, intervals, run) {
  result <- run(intervals)
  if (!identical(intervals$method, "delta") || intervals$keeps_draws || !anyNA(result$spread)) {
    return(result)
  }
  lost <- which(is.na(result$spread[c(TRUE, FALSE)]) & !is.na(result$estimate))
  if (length(lost) > 0) {
    local_portable_seed(1)
    draws <- stack_coefficients(object$model, normal_draws(object, fallback_draws))
    drawn <- run(replace(intervals, c("method", "draws"), list("draws", draws)))$spread
    result$spread[2 * lost - 1] <- pmin(drawn[2 * lost - 1], result$estimate[lost])
    result$spread[2 * lost] <- pmax(drawn[2 * lost], result$estimate[lost])
  }
  result
}
