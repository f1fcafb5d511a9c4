# Runs a request over a population with one start: profile by profile or as an average, and
# perhaps against references.
#
# `intervals` are from `prediction_intervals()`, or NULL. Results are arrays: the `estimate` by
# result and profile, and the `spread` by limit or draw, result and profile.

# The values at the coefficients of the intervals that are held at once.
values_at_once <- 2e6

# The profiles and then any references, with the first that is `alike` to each. The `members` of a
# result are the places of its profile and any reference, in a row.
pool_of <- function(population) {
  sides <- c(list(population), if (!is.null(population$reference)) population["reference"])
  joined <- function(field, join) do.call(Map, c(join, unname(lapply(sides, `[[`, field))))
  cohorts <- if (!is.null(population$cohorts)) joined("cohorts", cbind)
  starts <- joined_starts(sides)
  pool <- new_pool(as_frame(joined("profiles", c)), starts$initial, starts$origins, cohorts)
  ages <- if (!is.null(cohorts)) list(colSums(cohorts$age))
  alike <- first_alike(as_frame(c(list(pool$origins), pool$profiles[-1], ages)))
  own <- seq_along(population$start)
  references <- if (length(sides) == 2) rep_len(alike[-own], length(own))
  c(pool, list(alike = alike, members = cbind(alike[own], references)))
}

# One `initial` for a population and any reference, and the place in it of each of their profiles.
joined_starts <- function(sides) {
  own <- sides[[1]]$initial
  if (length(sides) == 1 || identical(own, sides[[2]]$initial)) {
    return(list(initial = own, origins = seq_len(dim(own)[3])))
  }
  counts <- c(dim(own)[3], dim(sides[[2]]$initial)[3])
  places <- function(side) rep_len(seq_len(counts[side]), length(sides[[side]]$start))
  draws <- max(dim(own)[4], dim(sides[[2]]$initial)[4])
  by_draw <- lapply(sides, function(side) matrix(side$initial, prod(dim(side$initial)[1:3]), draws))
  list(
    initial = array(do.call(rbind, by_draw), c(dim(own)[1:2], sum(counts), draws)),
    origins = c(places(1), counts[1] + places(2))
  )
}

# Joins the passes of a request, whose results come from `run(pass)` with labels varying fastest.
over_passes <- function(request, run) {
  parts <- lapply(request$passes, run)
  if (length(parts) == 1) {
    return(parts[[1]])
  }
  places <- lapply(request$passes, `[[`, "places")
  join <- function(field, leading) {
    if (is.null(parts[[1]][[field]])) {
      return(NULL)
    }
    rest <- length(parts[[1]][[field]]) / leading / length(places[[1]])
    whole <- array(0, c(leading, length(request$labels), rest))
    for (j in seq_along(parts)) {
      whole[, places[[j]], ] <- parts[[j]][[field]]
    }
    c(whole)
  }
  list(
    estimate = join("estimate", 1),
    spread = join("spread", length(parts[[1]]$spread) / length(parts[[1]]$estimate))
  )
}

predict_each <- function(object, pass, population, times, intervals, contrast) {
  count <- nrow(population$profiles)
  pool <- pool_of(population)
  members <- pool$members
  alike <- first_alike(as.data.frame(members))
  members <- members[alike == seq_len(count), , drop = FALSE]
  process <- object$model$process
  starting <- replace(population, "initial", pool["initial"])
  delayedAssign("is_start", start_chances(starting, length(process$states)) > 0)
  spans <- discounted_time(times - population$start[1], pass$discount)
  found_for <- function(rows, profiles, converged) {
    sides <- lapply(seq_len(ncol(members)), function(side) {
      own <- match(members[rows, side], profiles)
      values <- if (!is.null(intervals)) {
        values_at(object, converged$sketch, intervals$draws, t(own))
      }
      bounds <- lapply(converged$bounds, function(all) c(all[, own]))
      list(estimate = c(converged$values[, own]), values = values, bounds = bounds)
    })
    starts_of <- function(side) initial_of(is_start, pool$origins[members[rows, side]])
    delayedAssign("starts", starts_of(1) | starts_of(ncol(members)))
    delayedAssign("scale", result_scale(process, pass, starts, spans))
    found <- found_in(
      sides,
      scale,
      process,
      pass,
      nrow(population$from),
      times,
      intervals,
      contrast
    )
    c(found, list(rows = rows))
  }
  use <- function(rows, profiles, converged) {
    if (identical(intervals$method, "delta")) {
      converged$bounds <- known_bounds(object, pass, converged, times)
    }
    size <- values_at_once / (nrow(converged$values) * NROW(intervals$draws))
    if (isTRUE(intervals$joins_profiles)) {
      size <- check_one_band(length(rows) == nrow(members))
    }
    lapply(split(rows, (seq_along(rows) - 1) %/% max(size, 1)), found_for, profiles, converged)
  }
  parts <- map_batches(
    object,
    pass,
    pool,
    population$start[1],
    times,
    use,
    members,
    isTRUE(intervals$joins_profiles)
  )
  parts <- unlist(parts, recursive = FALSE)
  each <- function(field) unlist(lapply(parts, `[[`, field), use.names = FALSE)
  places <- match(match(alike, unique(alike)), each("rows"))
  sapply(c("estimate", "spread"), simplify = FALSE, function(field) {
    values <- each(field)
    if (is.null(values) || identical(places, seq_len(count))) {
      return(values)
    }
    c(matrix(values, ncol = nrow(members))[, places])
  })
}

check_one_band <- function(is_one_batch) {
  if (!is_one_batch) {
    abort("limit", "These profiles are too many for one `simultaneous` band. Ask for fewer.")
  }
  Inf
}

# Weighted sums over profiles with one start, and then over any references: for each, the `estimate`
# and its `values` at any `draws`.
predict_sums <- function(object, pass, population, times, draws) {
  own <- population$weights
  others <- population$reference$weights
  weights <- cbind(
    c(own, 0 * others),
    if (!is.null(others)) c(0 * own, sum(own) * proportions(others))
  )
  pool <- pool_of(population)
  weights <- rowsum(weights, pool$alike)
  # A running total, as the draws of every batch could be too many to keep.
  total <- new.env()
  use <- function(rows, profiles, converged) {
    bounds <- if (!is.null(draws)) {
      known_bounds(object, pass, converged, times)
    }
    sums <- lapply(seq_len(ncol(weights)), function(side) {
      own <- weights[rows, side]
      used <- union(1L, which(own != 0))
      values <- if (!is.null(draws)) {
        values_at(object, converged$sketch, draws, matrix(used), own[used])
      }
      sum_of <- function(all) c(all %*% own)
      list(estimate = sum_of(converged$values), values = values, bounds = lapply(bounds, sum_of))
    })
    total$sums <- add_up(c(list(sums), if (!is.null(total$sums)) list(total$sums)))
    NULL
  }
  map_batches(object, pass, take_pool(pool, unique(pool$alike)), population$start[1], times, use)
  total$sums
}

# As `predict_sums()`, for the `sides` of an average over any starts, with its discounted `spans` of
# time. The results are at `times_from(start)`.
average_sums <- function(object, pass, population, times_from, draws) {
  population$weights <- proportions(population$weights)
  groups <- Filter(function(rows) any(population$weights[rows] > 0), start_groups(population))
  add_up(lapply(groups, function(rows) {
    group <- take_population(population, rows)
    times <- times_from(group$start[1])
    spans <- sum(group$weights) * discounted_time(times - group$start[1], pass$discount)
    list(sides = predict_sums(object, pass, group, times, draws), spans = spans)
  }))
}

found_in_average <- function(sums, process, pass, population, intervals, contrast) {
  sides <- Filter(length, list(population, population$reference))
  is_start <- Reduce(
    `|`,
    lapply(sides, function(side) {
      apply(start_chances(side, length(process$states)) > 0, 1:2, any)
    })
  )
  scale <- result_scale(process, pass, array(is_start, c(dim(is_start), 1)), sums$spans)
  found_in(sums$sides, scale, process, pass, ncol(is_start), sums$spans, intervals, contrast)
}

start_groups <- function(population) {
  unname(split(seq_along(population$start), match(population$start, unique(population$start))))
}
