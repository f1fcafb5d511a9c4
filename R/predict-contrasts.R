# Runs a request over a population: profile by profile or as an average, and perhaps against
# references. The results are at `times_from(start)`, which are as many for every start.
#
# `intervals` are from `prediction_intervals()`, or NULL. Results are arrays: the `estimate` by
# result and profile, and the `spread` by limit or draw, result and profile.

# The most values, over all results and all the coefficients of the intervals, that are held in
# memory at once.
values_at_once <- 2e6

# The `new_profile_set()` of a population's profiles and then any references. It adds `alike`, the
# first profile equal to each, and `members`: a row for each result, with the places of its profile
# and any reference.
profile_set_of <- function(population) {
  sides <- c(list(population), if (!is.null(population$reference)) population["reference"])
  joined <- function(field, join) do.call(Map, c(join, unname(lapply(sides, `[[`, field))))
  cohorts <- if (!is.null(population$cohorts)) joined("cohorts", cbind)
  starts <- joined_starts(sides)
  profiles <- as_frame(joined("profiles", c))
  profiles[[1]] <- as.numeric(unlist(lapply(sides, `[[`, "start")))
  profile_set <- new_profile_set(profiles, starts$initial, starts$origins, cohorts)
  ages <- if (!is.null(cohorts)) list(colSums(cohorts$age))
  alike <- first_alike(as_frame(c(list(profile_set$origins), profile_set$profiles, ages)))
  places <- seq_along(population$start)
  references <- if (length(sides) == 2) rep_len(alike[-places], length(places))
  c(profile_set, list(alike = alike, members = cbind(alike[places], references)))
}

# One `initial` for a population and any reference, and the place in it of each of their profiles.
joined_starts <- function(sides) {
  initial <- sides[[1]]$initial
  if (length(sides) == 1 || identical(initial, sides[[2]]$initial)) {
    return(list(initial = initial, origins = seq_len(dim(initial)[3])))
  }
  counts <- c(dim(initial)[3], dim(sides[[2]]$initial)[3])
  places <- function(side) rep_len(seq_len(counts[side]), length(sides[[side]]$start))
  draws <- max(dim(initial)[4], dim(sides[[2]]$initial)[4])
  by_draw <- lapply(sides, function(side) matrix(side$initial, prod(dim(side$initial)[1:3]), draws))
  list(
    initial = array(do.call(rbind, by_draw), c(dim(initial)[1:2], sum(counts), draws)),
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

# As `forecast_mixtures()`, for the first half of the mixtures and then the second, if there are two
# `sides`. Each also has any `bounds` that its known rates set.
forecast_sides <- function(object, pass, profile_set, times_from, shares, intervals, sides) {
  used <- unique(shares$row)
  profile_set <- take_profiles(profile_set, used)
  shares$row <- match(shares$row, used)
  solve <- if (pass$type == "hazard") hazard_mixtures else forecast_mixtures
  solution <- solve(object, pass, profile_set, times_from, shares, intervals)
  chosen <- chosen_times(solution, times_from)
  bounds <- if (identical(intervals$method, "delta")) {
    known_bounds(object, pass, profile_set, chosen, shares)
  }
  if (sides == 1) {
    return(list(c(solution, list(bounds = bounds))))
  }
  lapply(runs_of(length(solution$estimate), length(solution$estimate) / 2), function(half) {
    values <- if (!is.null(intervals)) solution$values[half, , drop = FALSE]
    list(estimate = solution$estimate[half], values = values, bounds = lapply(bounds, `[`, half))
  })
}

# As `times_from()`, for a forecast that may have chosen its own.
chosen_times <- function(solution, times_from) {
  if (is.null(solution[["waits"]])) times_from else function(start) start + solution$waits
}

# The discounted time from each of the `starts` (columns) to each of its results.
spans_from <- function(starts, times_from, pass) {
  distinct <- unique(starts)
  waits <- do.call(cbind, lapply(distinct, function(start) times_from(start) - start))
  discounted_time(waits, pass$discount)[, match(starts, distinct), drop = FALSE]
}

predict_each <- function(object, pass, population, times_from, intervals, contrast) {
  count <- nrow(population$profiles)
  profile_set <- profile_set_of(population)
  alike <- first_alike(as.data.frame(profile_set$members))
  members <- profile_set$members[alike == seq_len(count), , drop = FALSE]
  process <- object$model$process
  rows <- nrow(population$from)
  starting <- list(initial = profile_set$initial, cohorts = population$cohorts)
  delayedAssign("is_start", start_chances(starting, length(process$states)) > 0)
  times <- times_from(population$start[1])
  size <- length(times) * rows * ncol(pass$outputs) * ncol(members) * max(NROW(intervals$draws), 1)
  size <- if (isTRUE(intervals$joins_profiles)) Inf else max(values_at_once %/% size, 1)
  parts <- lapply(runs_of(nrow(members), size), function(run) {
    batch <- members[run, , drop = FALSE]
    sides <- forecast_sides(
      object,
      pass,
      profile_set,
      times_from,
      new_shares(batch),
      intervals,
      ncol(batch)
    )
    starts_of <- function(side) initial_of(is_start, profile_set$origins[batch[, side]])
    delayedAssign("spans", spans_from(profile_set$profiles[[1]][batch[, 1]], times_from, pass))
    delayedAssign(
      "scale",
      result_scale(process, pass, starts_of(1) | starts_of(ncol(batch)), spans)
    )
    estimate_and_spread(sides, scale, process, pass, rows, times, intervals, contrast)
  })
  sapply(c("estimate", "spread"), simplify = FALSE, function(field) {
    values <- unlist(lapply(parts, `[[`, field), use.names = FALSE)
    if (is.null(values) || nrow(members) == count) {
      return(values)
    }
    c(matrix(values, ncol = nrow(members))[, match(alike, unique(alike))])
  })
}

# The `sides` of an average, as for `forecast_sides()`, and its discounted `spans` of time.
average_sums <- function(object, pass, population, times_from, intervals) {
  sides <- Filter(length, list(population, population$reference))
  weights <- lapply(sides, function(side) proportions(side$weights))
  profile_set <- profile_set_of(population)
  # Equal profiles of one side have one share.
  side <- rep(seq_along(sides), lengths(weights))
  first <- first_alike(as_frame(list(profile_set$alike, side)))
  sums <- c(rowsum(unlist(weights), first, reorder = FALSE))
  kept <- unique(first)[sums > 0]
  shares <- new_shares(profile_set$alike[kept], side[kept], sums[sums > 0])
  solutions <- forecast_sides(
    object,
    pass,
    profile_set,
    times_from,
    shares,
    intervals,
    length(sides)
  )
  chosen <- chosen_times(solutions[[1]], times_from)
  spans <- Map(sides, weights, f = function(side, weights) {
    starts <- unique(side$start)
    c(spans_from(starts, chosen, pass) %*% rowsum(weights, match(side$start, starts)))
  })
  list(sides = solutions, spans = Reduce(pmax, spans))
}

average_result <- function(sums, process, pass, population, intervals, contrast) {
  sides <- Filter(length, list(population, population$reference))
  is_start <- Reduce(
    `|`,
    lapply(sides, function(side) {
      apply(start_chances(side, length(process$states)) > 0, 1:2, any)
    })
  )
  scale <- result_scale(process, pass, array(is_start, c(dim(is_start), 1)), sums$spans)
  estimate_and_spread(
    sums$sides,
    scale,
    process,
    pass,
    ncol(is_start),
    sums$spans,
    intervals,
    contrast
  )
}
