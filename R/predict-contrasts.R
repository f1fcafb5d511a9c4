# Runs predict() over its profiles: one by one, averaged, or less their references.

stack_frames <- function(frame, other) if (is.null(other)) frame else as_frame(Map(c, frame, other))

# Both return `estimate`, and `bands` (level by result) if there are draws.
predict_each <- function(object, request, clock, population, intervals) {
  count <- nrow(population$profiles)
  signs <- c(1, if (!is.null(population$reference)) -1)
  pool <- stack_frames(population$profiles, population$reference)
  # A row for each result, with its profile and its reference as rows of the pool.
  members <- first_alike(pool[-1])[c(
    seq_len(count),
    rep_len(seq_len(nrow(pool))[-seq_len(count)], count * (length(signs) - 1))
  )]
  dim(members) <- c(count, length(signs))
  alike <- first_alike(as.data.frame(members))
  members <- members[alike == seq_len(count), , drop = FALSE]
  needed <- function(rows) unique(c(members[rows, ]))
  use <- function(rows, converged) {
    local <- matrix(match(members[rows, ], needed(rows)), ncol = length(signs))
    estimate <- converged$values
    if (length(signs) == 2) {
      estimate <- estimate[, local[, 1], drop = FALSE] - estimate[, local[, 2]]
    }
    mixtures <- list(profile = t(local), weight = rep(signs, length(rows)))
    bands <- if (!is.null(intervals$draws)) {
      from_rust(rust_bands(
        converged$forecast,
        mixtures,
        intervals$draws,
        intervals$levels,
        watched(object$control)
      ))$values
    }
    list(estimate = estimate, bands = bands)
  }
  parts <- map_batches(
    object,
    request,
    clock$start,
    clock$times,
    nrow(members),
    function(rows) take_rows(pool, needed(rows)),
    use
  )
  sapply(c("estimate", "bands"), simplify = FALSE, function(field) {
    values <- unlist(lapply(parts, `[[`, field))
    if (is.null(values) || nrow(members) == count) {
      return(values)
    }
    c(matrix(values, ncol = nrow(members))[, match(alike, unique(alike))])
  })
}

predict_average <- function(object, request, clock, population, intervals) {
  weights <- proportions(rep_len(population$weights, nrow(population$profiles)))
  references <- NROW(population$reference)
  weights <- c(
    weights,
    if (references == length(weights)) -weights else rep(-1 / references, references)
  )
  pool <- stack_frames(population$profiles, population$reference)
  alike <- first_alike(pool[-1])
  weights <- c(rowsum(weights, alike))
  pool <- take_rows(pool, unique(alike))
  simulated <- 0
  use <- function(rows, converged) {
    if (!is.null(intervals$draws)) {
      mixture <- list(profile = matrix(seq_along(rows)), weight = weights[rows])
      simulated <<- simulated +
        from_rust(rust_simulate(
          converged$forecast,
          mixture,
          intervals$draws,
          watched(object$control)
        ))$values
    }
    drop(converged$values %*% weights[rows])
  }
  estimate <- Reduce(
    `+`,
    map_batches(
      object,
      request,
      clock$start,
      clock$times,
      nrow(pool),
      function(rows) take_rows(pool, rows),
      use
    )
  )
  bands <- if (!is.null(intervals$draws)) {
    row_quantiles(matrix(simulated, length(estimate)), intervals$levels, object)
  }
  list(estimate = estimate, bands = bands)
}

# A matrix with a row for each of the two levels, and a column for each row of `values`.
row_quantiles <- function(values, levels, object) {
  matrix(from_rust(rust_quantiles(values, levels, watched(object$control)))$values, 2)
}
