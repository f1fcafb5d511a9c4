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
