# Runs a request over a population with one start: profile by profile or as an average, and
# perhaps against references.
#
# `intervals` are from `prediction_intervals()`, or NULL. Results are arrays: the `estimate` by
# result and profile, and the `spread` by limit or draw, result and profile.

# The values at the coefficients of the intervals that are held at once.
values_at_once <- 2e6

# Profiles and then references, with the `.origin` of each in the population's `initial`.
profile_pool <- function(population) {
  pool <- population$profiles
  if (!is.null(population$reference)) {
    pool <- as_frame(Map(c, pool, population$reference))
  }
  pool$.origin <- rep_len(seq_len(dim(population$initial)[3]), nrow(pool))
  pool
}

# Joins the passes of a request, whose results come from `run(pass)` with labels varying fastest.
over_passes <- function(request, run) {
  parts <- lapply(request$passes, function(pass) run(c(request, pass)))
  if (length(parts) == 1) {
    return(parts[[1]])
  }
  places <- lapply(request$passes, `[[`, "places")
  join <- function(field, leading) {
    if (is.null(parts[[1]][[field]])) {
      return(NULL)
    }
    whole <- array(
      0,
      c(
        leading,
        length(request$labels),
        length(parts[[1]][[field]]) / leading / length(places[[1]])
      )
    )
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

# The results of each mixture in turn, in a column for each of the `draws`. A mixture is a column of
# `profiles`, with these `weights`.
values_at <- function(object, forecast, draws, profiles = matrix(1L), weights = 1) {
  mixtures <- list(profile = profiles, weight = rep_len(weights, length(profiles)))
  values <- from_rust(rust_at_draws(forecast, mixtures, draws, watched(object$control)))$values
  `dim<-`(values, c(length(values) / nrow(draws), nrow(draws)))
}

predict_each <- function(object, request, population, times, intervals, contrast) {
  count <- nrow(population$profiles)
  sides <- 1 + !is.null(population$reference)
  pool <- profile_pool(population)
  # A row for each result, with its profile and its reference as rows of the pool.
  members <- first_alike(pool[-1])[c(
    seq_len(count),
    rep_len(seq_len(nrow(pool))[-seq_len(count)], count * (sides - 1))
  )]
  dim(members) <- c(count, sides)
  alike <- first_alike(as.data.frame(members))
  members <- members[alike == seq_len(count), , drop = FALSE]
  needed <- function(rows) unique(c(members[rows, ]))
  process <- object$model$process
  request$size <- ncol(request$outputs) * nrow(population$from)
  delayedAssign("is_start", start_chances(population, length(process$states)) > 0)
  spans <- discounted_time(times - population$start[1], request$discount)
  found_for <- function(rows, batch, converged) {
    sides <- lapply(seq_len(sides), function(side) {
      own <- match(members[rows, side], needed(batch))
      values <- if (!is.null(intervals)) {
        values_at(object, converged$forecast, intervals$draws, t(own))
      }
      list(estimate = c(converged$values[, own]), values = values)
    })
    delayedAssign("starts", initial_of(is_start, pool$.origin[members[rows, 1]]))
    delayedAssign("scale", result_scale(process, request, starts, spans))
    found_in(sides, scale, process, request, times, intervals, contrast)
  }
  use <- function(rows, converged) {
    size <- values_at_once / (nrow(converged$values) * NROW(intervals$draws))
    if (isTRUE(intervals$joins_profiles)) {
      size <- check_one_band(length(rows) == nrow(members))
    }
    lapply(split(rows, (seq_along(rows) - 1) %/% max(size, 1)), found_for, rows, converged)
  }
  profiles_of <- function(rows) take_rows(pool, needed(rows))
  parts <- map_batches(object, request, population, times, nrow(members), profiles_of, use)
  parts <- unlist(parts, recursive = FALSE)
  sapply(c("estimate", "spread"), simplify = FALSE, function(field) {
    values <- unlist(lapply(parts, `[[`, field), use.names = FALSE)
    if (is.null(values) || nrow(members) == count) {
      return(values)
    }
    c(matrix(values, ncol = nrow(members))[, match(alike, unique(alike))])
  })
}

check_one_band <- function(is_one_batch) {
  if (!is_one_batch) {
    abort("limit", "These profiles are too many for one `simultaneous` band. Ask for fewer.")
  }
  Inf
}

# Weighted sums over the profiles, and then over any references: for each, the `estimate` and its
# `values` at any `draws`.
predict_sums <- function(object, request, population, times, draws) {
  weights <- population$weights
  references <- NROW(population$reference)
  sides <- list(c(weights, numeric(references)))
  if (references > 0) {
    sides[[2]] <- c(
      0 * weights,
      if (references == length(weights)) weights else rep(sum(weights) / references, references)
    )
  }
  pool <- profile_pool(population)
  alike <- first_alike(pool[-1])
  weights <- rowsum(do.call(cbind, sides), alike)
  pool <- take_rows(pool, unique(alike))
  # A running total, as the draws of every batch could be too many to keep.
  total <- new.env()
  use <- function(rows, converged) {
    sums <- lapply(seq_along(sides), function(side) {
      own <- weights[rows, side]
      used <- union(1L, which(own != 0))
      values <- if (!is.null(draws)) {
        values_at(object, converged$forecast, draws, matrix(used), own[used])
      }
      list(estimate = c(converged$values %*% own), values = values)
    })
    total$sums <- add_up(c(list(sums), if (!is.null(total$sums)) list(total$sums)))
    NULL
  }
  profiles_of <- function(rows) take_rows(pool, rows)
  map_batches(object, request, population, times, nrow(pool), profiles_of, use)
  total$sums
}

predict_average <- function(object, request, population, times, intervals, contrast) {
  process <- object$model$process
  population$weights <- proportions(population$weights)
  groups <- lapply(start_groups(population), take_population, population = population)
  is_start <- apply(start_chances(population, length(process$states)) > 0, 1:2, any)
  dim(is_start) <- c(dim(is_start), 1)
  over_passes(request, function(pass) {
    pass$size <- ncol(pass$outputs) * nrow(population$from)
    sides <- add_up(lapply(groups, function(group) {
      predict_sums(object, pass, group, times, intervals$draws)
    }))
    spans <- add_up(lapply(groups, function(group) {
      sum(group$weights) * discounted_time(times - group$start[1], pass$discount)
    }))
    scale <- result_scale(process, pass, is_start, spans)
    found_in(sides, scale, process, pass, times, intervals, contrast)
  })
}

start_groups <- function(population) {
  unname(split(seq_along(population$start), match(population$start, unique(population$start))))
}
