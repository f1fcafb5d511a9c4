# What rests on the prior: some coefficients, and some periods (stretches) of some intensities.

# An estimate rests on the prior if more than this share of its variance is the prior's.
prior_majority <- 0.5

# The number of rows over which an intensity is averaged, and of times at which it is checked in
# each cell of the first mesh.
typical_rows <- 40
prior_check_density <- 8

# The share of a result's posterior variance that is the prior's. `slopes` has a row for each
# result, with its derivatives along the columns of the posterior's root.
prior_shares <- function(fit, slopes) {
  if (is.null(fit$model$prior)) {
    return(numeric(nrow(slopes)))
  }
  rowSums(fast_tcrossprod(slopes, fit$model$prior$root %times% fit$working$root)^2) /
    rowSums(slopes^2)
}

# The derivatives of a predictor along the columns of the posterior's root, at each row of a
# `design`.
predictor_slopes <- function(fit, predictor, design) {
  fast_tcrossprod(design, column_slopes(predictor, fit$model$coordinates$to_user)) %times%
    fit$working$root
}

# The names of the coefficients that rest on the prior. Each is judged by its effect averaged over
# the terms that contain it, so that no origin matters. For an intercept that is the predictor's
# mean. An intensity's depends on the times at which anyone was at risk, so `prior_led_periods()`
# speaks for it.
prior_led_coefficients <- function(fit) {
  model <- fit$model
  if (is.null(model$prior)) {
    return(character())
  }
  root <- model$coordinates$to_user %times% fit$working$root
  is_led <- logical(nrow(root))
  averages <- Map(model$blocks, model$coordinates$whiteners, f = function(block, whitener) {
    dense <- dense_columns(block)
    average_effects(block, backsolve(whitener[dense, dense], diag(length(dense))))
  })
  for (predictor in rev(model$layout$predictors)) {
    block <- model$blocks[[predictor$block]]
    index <- is_parametric(predictor, model$blocks)
    slopes <- fast_tcrossprod(
      averages[[predictor$block]][index, , drop = FALSE],
      column_slopes(predictor, root)
    )
    is_timed <- block$submodel == "intensity" && any(block$columns$on_time)
    is_led[predictor$index[index]] <- prior_shares(fit, slopes) > prior_majority &
      !(is_timed & block$columns$name[index] == "(Intercept)")
  }
  for (number in seq_along(model$layout$smooths)) {
    index <- model$layout$smooths[[number]]$coefficients
    is_led[index] <- is_smooth_led(
      fit,
      root[index, , drop = FALSE],
      model$coordinates$of_smooth[[number]]
    )
  }
  given <- match(model$prior$given, model$layout$names)
  is_led[given] <- prior_shares(fit, root[given, , drop = FALSE]) > prior_majority
  model$layout$names[which(is_led)]
}

# Whether all of a smooth's unpenalised part rests on the prior. `slopes` are its coefficients'.
is_smooth_led <- function(fit, slopes, penalised) {
  free <- nrow(slopes) - length(penalised)
  if (free == 0 || nrow(fit$model$prior$root) == 0 || ncol(slopes) == 0) {
    return(FALSE)
  }
  spread <- fit$model$prior$root %times% fit$working$root %times% qr.Q(qr(t(slopes)))
  sum(svd(spread, 0, 0)$d^2 > prior_majority) >= free
}

# A data frame of each `transition` and `clock` whose intensity, at average covariates, rests on the
# prior `from` one time `to` another.
prior_led_periods <- function(fit) {
  model <- fit$model
  clocks <- if (!is.null(model$prior)) clock_columns(model)
  periods <- list(transition = character(), clock = character(), from = numeric(), to = numeric())
  for (clock in clocks) {
    times <- prior_check_times(model, clock)
    designs <- lapply(intensity_blocks(model), average_design, model, clock, times)
    for (predictor in predictors_of(model, "intensity")) {
      design <- designs[[predictor$block]]
      is_led <- if (!is.null(design)) led_times(fit, predictor_slopes(fit, predictor, design))
      steps <- diff(c(FALSE, is_led, FALSE))
      ends <- list(times[which(steps == 1)], times[which(steps == -1)])
      periods <- Map(c, periods, c(lapply(c(predictor$name, clock), rep, length(ends[[1]])), ends))
    }
  }
  as_frame(periods)
}

# Whether each of a run of times rests on the prior. A smooth carries the prior's influence along,
# for as long as the data have less say than the prior and its penalty together.
led_times <- function(fit, slopes) {
  directions <- fast_tcrossprod(slopes, fit$working$root)
  assumed <- rowSums(directions %times% fit$working$penalty * directions)
  is_assumed <- assumed > prior_majority * rowSums(slopes^2)
  is_led <- (prior_shares(fit, slopes) > prior_majority) %in% TRUE
  runs <- cumsum(is_assumed != previous(is_assumed))
  runs %in% runs[is_led]
}

prior_check_times <- function(model, clock) {
  edges <- if (clock == model$columns$time) {
    first_edges(model)
  } else {
    (0:even_cells / even_cells)^2 * model$totals$longest
  }
  divide_cells(edges, prior_check_density)
}

# A block's design between each of these `times` on a `clock` and the next, averaged over the rows.
# NULL if it does not use that clock, or has no value there.
average_design <- function(block, model, clock, times) {
  columns <- block$columns
  is_time <- clock == model$columns$time
  if (!any(if (is_time) uses_time(columns) else columns$on_duration)) {
    return(NULL)
  }
  middles <- head(times, -1) + diff(times) / 2
  outline <- outline_of(model)
  rows <- spread_rows(which(time_to_next(outline) > 0), typical_rows)
  # Half way to the next row, as an intensity may be infinite at a row's own time.
  frame <- moved_on(take_rows(outline$frame, rows), model, outline$elapsed[rows + 1] / 2)
  frame <- take_rows(frame, rep(seq_along(rows), each = length(middles)))
  frame[[clock]] <- rep(middles, length(rows))
  tryCatch(
    rowsum(suppressWarnings(design_matrix(block, frame)), rep(seq_along(middles), length(rows))),
    splinemsm_error = function(e) NULL
  )
}
