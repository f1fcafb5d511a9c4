# Runs a request over a population with one start: profile by profile or as an average, and
# perhaps against references.
#
# `intervals` has the coefficients' `draws`, if any, and the `levels` of the quantiles. Without
# levels every draw is kept. Results are arrays: the `estimate` by result and profile, and the
# `spread` by level or draw, result and profile.

# Profiles and then references, with the `.origin` of each in the population's `initial`.
profile_pool <- function(population) {
  pool <- population$profiles
  if (!is.null(population$reference)) {
    pool <- as_frame(Map(c, pool, population$reference))
  }
  pool$.origin <- rep_len(seq_len(dim(population$initial)[3]), nrow(pool))
  pool
}

compare <- function(values, reference, contrast) {
  if (contrast == "ratio") values / reference else values - reference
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

spread_of <- function(converged, mixtures, intervals, object) {
  levels <- as.numeric(intervals$levels)
  values <- from_rust(rust_bands(
    converged$forecast,
    mixtures,
    intervals$draws,
    levels,
    watched(object$control)
  ))$values
  if (length(levels) > 0) {
    return(values)
  }
  c(aperm(
    array(values, c(nrow(converged$values), nrow(intervals$draws), ncol(mixtures$profile))),
    c(2, 1, 3)
  ))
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
  use <- function(rows, converged) {
    local <- matrix(match(members[rows, ], needed(rows)), ncol = sides)
    estimate <- converged$values
    if (sides == 2) {
      estimate <- compare(estimate[, local[, 1], drop = FALSE], estimate[, local[, 2]], contrast)
    }
    mixtures <- list(
      profile = t(local),
      weight = rep(c(1, -1)[seq_len(sides)], length(rows)),
      ratio = sides == 2 && contrast == "ratio"
    )
    spread <- if (!is.null(intervals$draws)) {
      spread_of(converged, mixtures, intervals, object)
    }
    list(estimate = estimate, spread = spread)
  }
  profiles_of <- function(rows) take_rows(pool, needed(rows))
  parts <- map_batches(object, request, population, times, nrow(members), profiles_of, use)
  sapply(c("estimate", "spread"), simplify = FALSE, function(field) {
    values <- unlist(lapply(parts, `[[`, field))
    if (is.null(values) || nrow(members) == count) {
      return(values)
    }
    c(matrix(values, ncol = nrow(members))[, match(alike, unique(alike))])
  })
}

# Weighted sums over the profiles, and then over any references, as if they were two profiles. All
# the draws are kept.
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
    own <- weights[rows, , drop = FALSE]
    if (!is.null(draws)) {
      total$spread <- (total$spread %||% 0) +
        apply(own, 2, function(side) {
          used <- union(1L, which(side != 0))
          mixture <- list(profile = matrix(used), weight = side[used], ratio = FALSE)
          spread_of(converged, mixture, list(draws = draws), object)
        })
    }
    converged$values %*% own
  }
  profiles_of <- function(rows) take_rows(pool, rows)
  parts <- map_batches(object, request, population, times, nrow(pool), profiles_of, use)
  list(estimate = c(Reduce(`+`, parts)), spread = c(total$spread))
}

predict_average <- function(object, request, population, times, intervals, contrast) {
  population$weights <- proportions(population$weights)
  parts <- lapply(start_groups(population), function(rows) {
    over_passes(request, function(pass) {
      predict_sums(object, pass, take_population(population, rows), times, intervals$draws)
    })
  })
  found <- sapply(c("estimate", "spread"), simplify = FALSE, function(field) {
    values <- Reduce(`+`, lapply(parts, `[[`, field))
    if (length(values) == 0) {
      return(NULL)
    }
    sides <- matrix(values, ncol = 1 + !is.null(population$reference))
    if (ncol(sides) == 2) compare(sides[, 1], sides[, 2], contrast) else values
  })
  if (!is.null(found$spread) && !is.null(intervals$levels)) {
    found$spread <- c(row_quantiles(
      t(matrix(found$spread, ncol = length(found$estimate))),
      intervals$levels,
      object
    ))
  }
  found
}

start_groups <- function(population) {
  unname(split(seq_along(population$start), match(population$start, unique(population$start))))
}

# A matrix with a row for each of the two levels, and a column for each row of `values`.
row_quantiles <- function(values, levels, object) {
  matrix(from_rust(rust_quantiles(values, levels, watched(object$control)))$values, 2)
}
