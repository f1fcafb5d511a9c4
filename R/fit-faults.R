# Finds out, once a model is fitted, which of its parts should not be trusted.

# The names of the coefficients whose variance is mostly in directions that the data do not
# identify.
weak_coefficients <- function(model, solution) {
  if (ncol(solution$weak) == 0) {
    return(character())
  }
  variance <- function(root) rowSums((model$coordinates$to_user %times% root)^2)
  share <- variance(solution$weak) / variance(solution$root)
  model$layout$names[which(share >= min(1, max(share, na.rm = TRUE)))]
}

# The numbers of the smooths that have `run_off` and of those that are too `coarse`; the transitions
# that are too `fast` for the visits; and for an unconverged fit, any `enormous` intensity.
find_faults <- function(fit, trend, ranges, shards) {
  matrices <- shards$local$matrices
  run_off <- run_off_smooths(fit, ranges)
  coarse <- without(coarse_smooths(fit, trend), run_off)
  if (length(coarse) > 0 && has_cohorts(fit$model$grid)) {
    coarse <- intersect(coarse, coarse_smooths(fit, exact_trend(fit, shards)))
  }
  list(
    run_off = run_off,
    coarse = coarse,
    fast = too_fast_transitions(fit),
    enormous = if (!fit$converged && !is.null(matrices)) enormous_intensity(fit, matrices),
    collapsed = collapsed_scales(fit$model, fit$coefficients)
  )
}

# The names of the scales that have all but reached their limits.
collapsed_scales <- function(model, coefficients) {
  unlist(lapply(predictors_of(model, "outcome"), function(predictor) {
    limits <- scale_limits(model$process$outcomes[[predictor$outcome]])
    if (predictor$parameter == 2 && min(abs(coefficients[predictor$index] - limits)) < 1) {
      model$layout$names[predictor$index]
    }
  }))
}

distrusted_smooths <- function(object) c(object$faults$run_off, object$faults$coarse)

# When a smooth has run off. `free` is the widest span allowed on the log scale, as no data can show
# that an intensity changes a millionfold and more. A prior keeps a fall to what the data ask for,
# so `with_prior` is wider. With fewer moves than `moves`, the cause is simply that. On a clock, a
# fall to nothing is ordinary: the log intensity must also be able to exceed its crude rate by
# `rise`.
run_off_rule <- list(free = 15, with_prior = 30, moves = 5, rise = 10)

run_off_smooths <- function(fit, ranges) {
  model <- fit$model
  spans <- ranges$smooths
  widest <- if (is.null(model$prior)) run_off_rule$free else run_off_rule$with_prior
  delayedAssign("moves", crude_counts(model$totals, model$process)$moves)
  which(vapply(seq_along(spans), FUN.VALUE = NA, function(number) {
    entry <- model$layout$smooths[[number]]
    is_weak <- any(model$layout$names[entry$coefficients] %in% fit$weak)
    spans[number] > widest * predictor_unit(model$layout$predictors[[entry$predictor]], model) &&
      !(is_weak && !isTRUE(moves[entry$predictor] >= run_off_rule$moves)) &&
      !only_falls(fit, entry, ranges$highest[number])
  }))
}

# Whether a smooth is of a clock, in an intensity that a prior holds and that stays within reason:
# at its `highest` on the rows, and two standard errors above its estimate all along that clock.
only_falls <- function(fit, entry, highest) {
  model <- fit$model
  predictor <- model$layout$predictors[[entry$predictor]]
  block <- model$blocks[[predictor$block]]
  on_clock <- all(block$columns$on_time[smooth_of(model, entry)$columns])
  if (is.null(model$prior) || predictor$submodel != "intensity" || !on_clock) {
    return(FALSE)
  }
  if (is.null(block$singular)) {
    frame <- clock_frame(model)
    design <- design_matrix(block, frame)
    estimates <- c(predictor_values(predictor, design)(t(fit$coefficients)))
    if (plunges_between_visits(model, entry$predictor, frame[[1]], estimates)) {
      return(FALSE)
    }
    highest <- max(highest, estimates + 2 * row_norms(predictor_slopes(fit, predictor, design)))
  }
  isTRUE(
    highest < log(crude_rates(model$totals, model$process)[entry$predictor]) + run_off_rule$rise
  )
}

# Whether a `transition`'s log intensity, at some `times`, falls far and recovers within two mean
# intervals. So short a pause need not hold a whole interval, and only timed moves could show it.
plunges_between_visits <- function(model, transition, times, logs) {
  process <- model$process
  is_timed <- model$totals$exact || process$transitions$to[transition] %in% process$death
  depths <- pmin(cummax(logs), rev(cummax(rev(logs)))) - logs
  width <- sum(diff(times)[depths[-1] > run_off_rule$rise])
  !is_timed && max(depths) > run_off_rule$with_prior && width < 2 * mean_interval(model$totals)
}

# Over all rows: the range of the log `intensities` at the left rows of the intervals, and how far
# each of the `smooths` spans. That is no further than its predictor, as another term may cancel it.
# `highest` is the greatest value of that predictor.
predictor_ranges <- function(fit, shards) {
  model <- fit$model
  own_values <- function(predictor) c(column_values(predictor, t(fit$coefficients)))
  predictors <- lapply(model$layout$predictors, function(predictor) {
    list(block = predictor$block, values = own_values(predictor), is_left = FALSE)
  })
  owners <- vapply(model$layout$smooths, `[[`, 1L, "predictor")
  smooths <- Map(predictors[owners], model$layout$smooths, f = function(predictor, entry) {
    replace(
      predictor,
      "values",
      list(predictor$values * seq_along(predictor$values) %in% smooth_of(model, entry)$columns)
    )
  })
  left <- lapply(predictors_of(model, "intensity"), function(predictor) {
    list(
      block = predictor$block,
      values = own_values(predictor) * typical_multipliers(model, predictor),
      is_left = TRUE
    )
  })
  ends <- do.call(pmax, over_shards(shards, shard_ranges, c(smooths, predictors[owners], left)))
  spans <- matrix(colSums(ends)[seq_len(2 * length(owners))], ncol = 2)
  intensities <- ends[, 2 * length(owners) + seq_along(left), drop = FALSE]
  list(
    smooths = pmin(spans[, 1], spans[, 2]) + pmax(spans_between(model, smooths) - spans[, 1], 0),
    highest = ends[2, length(owners) + seq_along(owners)],
    intensities = c(-max(intensities[1, ]), max(intensities[2, ]))
  )
}

# How far each of the `smooths` spans along its clock, where no row may show a spike. It is 0 for a
# smooth of anything else.
spans_between <- function(model, smooths) {
  numbers <- vapply(smooths, `[[`, 1L, "block")
  spans <- numeric(length(smooths))
  for (number in unique(numbers)) {
    block <- model$blocks[[number]]
    columns <- block$columns
    wanted <- which(
      columns$kind == "smooth" & columns$on_time & !columns$on_covariates & !columns$on_both
    )
    if (block$submodel == "intensity" && length(wanted) > 0 && is.null(block$singular)) {
      design <- design_columns(block, clock_frame(model), wanted)
      in_block <- which(numbers == number)
      spans[in_block] <- vapply(
        smooths[in_block],
        function(smooth) diff(range(design %*% smooth$values[wanted])),
        1
      )
    }
  }
  spans
}

# The number of points along a clock. Spaced as cubes, they come within a millionth of its start.
clock_points <- 120

# One row of the outline, with each clock run over its range, and most closely at its start.
clock_frame <- function(model) {
  frame <- outline_of(model)$frame
  shares <- (0:clock_points / clock_points)^3
  points <- take_rows(frame, rep(1L, length(shares)))
  points[[1]] <- min(frame[[1]]) + shares * time_span(model)
  points[model$duration$name] <- lapply(frame[model$duration$name], function(durations) {
    shares * max(durations)
  })
  points
}

# The grain to which a private shard rounds a predictor's range. With the coefficients, an exact end
# would give away its subject's covariates.
predictor_grain <- 0.01

# A column for each `wanted` predictor, with minus its least value on a shard's rows, and its
# greatest.
shard_ranges <- function(shard, wanted) {
  left <- which(!is_last(shard$history))
  vapply(wanted, FUN.VALUE = c(0, 0), function(predictor) {
    values <- shard$matrices[[predictor$block]] %*% predictor$values
    values <- if (predictor$is_left) values[left] else values
    ends <- c(-min(values), max(values))
    if (isTRUE(shard$is_private)) ceiling(ends / predictor_grain) * predictor_grain else ends
  })
}

# The trend with the intervals cut at its periods. A cohort's segment can span many of them, and its
# few nodes would then put the expected moves in the wrong ones.
exact_trend <- function(fit, shards) {
  model <- fit$model
  periods <- model$periods
  model$grid[c("breaks", "level")] <- list(sort(unique(c(model$grid$breaks, periods))), 1L)
  model_sums(shards_problem(shards, model, fit$control, periods), "trend", fit$working$coordinates)
}

# Limits for the cumulative sum of observed less expected moves. Chance takes a Brownian bridge
# beyond `errors` standard errors less than once in 100,000 times. A departure below the `share` of
# the moves matters to no prediction.
cusum_rule <- list(errors = 2.5, share = 1 / 20)

# The numbers of the smooths of time that fail a CUSUM test: their transitions' moves, counted up
# over time, depart from the expected count by far more than chance.
coarse_smooths <- function(fit, trend) {
  if (length(trend) == 0 || !fit$converged) {
    return(integer())
  }
  cusums <- apply(trend$scores, 2, function(scores) max(abs(cumsum(scores - mean(scores)))))
  moves <- colSums(trend$squares)
  missed <- cusums > cusum_rule$errors * sqrt(fit$control$unit * (moves + cusums)) &
    cusums > moves * cusum_rule$share
  numbers <- free_time_smooths(fit$model)
  numbers[missed[vapply(fit$model$layout$smooths[numbers], `[[`, 1L, "predictor")]]
}

# The expected number of moves in one interval that counts as enormous. It is within a thousandth of
# what the search can pass.
enormous_moves <- 1e9

# The `transition` and the `row` of the history with the most moves expected in an interval, if that
# is enormous.
enormous_intensity <- function(fit, matrices) {
  model <- fit$model
  history <- model$history
  left <- which(!is_last(history))
  can_reach <- is.finite(path_lengths(model$process))
  logs <- vapply(
    seq_along(model$process$transitions$from),
    FUN.VALUE = numeric(length(left)),
    function(k) {
      predictor <- model$layout$predictors[[k]]
      values <- column_values(predictor, t(fit$coefficients)) *
        typical_multipliers(model, predictor)
      values <- drop(matrices[[predictor$block]] %*% c(values))
      at_risk <- vapply(
        history$sets,
        function(set) any(can_reach[set, model$process$transitions$from[k]]),
        NA
      )
      ifelse(at_risk[history$recorded[left]], values[left] + log(history$elapsed[left + 1]), -Inf)
    }
  )
  worst <- arrayInd(which.max(logs), c(length(left), length(logs) / length(left)))
  if (max(logs) > log(enormous_moves)) list(transition = worst[2], row = left[worst[1]])
}

# A matrix by state: whether that intensity rests on a smooth that is not to be trusted.
bandless_intensities <- function(object) {
  model <- object$model
  doubted <- unlist(lapply(model$layout$smooths[distrusted_smooths(object)], `[[`, "coefficients"))
  uses <- vapply(
    predictors_of(model, "intensity"),
    function(predictor) any(predictor$index %in% doubted),
    NA
  )
  numbers <- transition_numbers(model$process)
  bandless <- array(numbers %in% which(uses), dim(numbers))
  bandless | diag(rowSums(bandless) > 0)
}
