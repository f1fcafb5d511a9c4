#' Plot the smooths of a fit, or its states
#'
#' Each smooth is drawn on the scale of the log intensity, with its effective degrees of freedom
#' on the axis. A smooth of one variable is a curve with a pointwise band and a rug. One of two
#' variables is a surface, with any further variables at their medians. Random effects and Markov
#' random fields are drawn level by level, and `"fs"` terms as a curve for each level.
#'
#' Panels share a page, twelve at most, unless you have set a layout with `par(mfrow = )`.
#'
#' @param x A fit from [splinemsm()] or [fmsm()].
#' @param what `"smooths"`, or `"states"` for a diagram of the transitions. Its arrows count the
#'   pairs of consecutive rows that made each move, and its boxes those that stayed. By default,
#'   the smooths if there are any.
#' @param select A vector of the numbers or names of the smooths to plot, or `NULL` for all.
#' @param level Number: the level of the bands.
#' @param rug Logical: mark the values of the covariate?
#' @param ... Graphical arguments such as `col`, `lwd`, `ylim` and `main`, and for surfaces those
#'   of [persp()].
#' @return Invisibly, what was drawn. For smooths, a named list of data frames with the variables,
#'   `estimate`, `lower` and `upper`. For states, a data frame with `from`, `to` and `count`.
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' plot(fit)
#' plot(fit, what = "states")
#' @export
plot.splinemsm <- function(x, what = NULL, select = NULL, level = 0.95, rug = TRUE, ...) {
  x <- check_fit(x, fitted = FALSE)
  model <- x$model
  has_smooths <- length(model$layout$smooths) > 0
  what <- check_choice(
    what %||% if (has_smooths) "smooths" else "states",
    "what",
    c("smooths", "states")
  )
  if (what == "states") {
    return(invisible(plot_states(model, list(...))))
  }
  if (!has_smooths) {
    abort("argument", "The model has no smooths. Plot predict() instead.")
  }
  check_flag(rug, "rug")
  chosen <- choose_panels(select, smooth_names(model), "select")
  effects <- smooth_effects(check_fit(x), chosen, check_fraction(level, "level"))
  local_panels(length(effects))
  for (effect in effects) {
    draw_effect(effect, rug, list(...))
  }
  invisible(setNames(lapply(effects, `[[`, "values"), smooth_names(model)[chosen]))
}

smooth_effects <- function(object, chosen, level) {
  model <- object$model
  root <- covariance_root(object)
  blocks <- vapply(model$layout$smooths[chosen], FUN.VALUE = 1L, function(entry) {
    model$layout$predictors[[entry$predictor]]$block
  })
  frames <- lapply(model$blocks[unique(blocks)], block_frame, model$history$frame)
  Map(chosen, blocks, f = function(number, block) {
    entry <- model$layout$smooths[[number]]
    smooth <- smooth_of(model, entry)
    effect <- effect_grid(smooth, frames[[match(block, unique(blocks))]])
    design <- smooth_matrix(smooth, effect$grid)
    estimate <- drop(design %*% coef(object)[entry$coefficients])
    error <- column_norms(t(design %*% root[entry$coefficients, , drop = FALSE]))
    if (!has_band(object, number)) {
      error[] <- NA
    }
    limits <- estimate + outer(error, stats::qnorm(tail_levels(level)))
    effect$values <- effect$grid[effect$axes]
    names(effect$values) <- restore_names(effect$axes, model$blocks[[block]]$aliases)
    effect$values[c("estimate", "lower", "upper")] <- list(estimate, limits[, 1], limits[, 2])
    users <- Filter(
      function(predictor) entry$coefficients[1] %in% (predictor$index * predictor$sign),
      model$layout$predictors
    )
    c(
      effect,
      list(
        title = listing(vapply(users, `[[`, "", "name"), 3),
        label = sprintf("%s, edf %.1f", smooth$name, smooth_edf(object, number))
      )
    )
  })
}

# Where to evaluate a smooth: its `grid`, the `axes` that vary in it, and the `marks` for a rug.
effect_grid <- function(smooth, frame) {
  factors <- smooth$term[vapply(frame[smooth$term], is.factor, NA)]
  # The covariate of a random slope is held at one, like a `by` variable.
  is_slope <- inherits(smooth, "random.effect") && length(factors) > 0
  numeric <- if (!is_slope) setdiff(smooth$term, factors)
  axes <- head(c(head(numeric, if (length(factors) > 0) 1 else 2), head(factors, 1)), 2)
  points <- if (sum(axes %in% numeric) == 2) 30 else 100
  values <- sapply(smooth_variables(smooth), simplify = FALSE, function(name) {
    if (name %in% axes) across(frame[[name]], points) else held_value(name, smooth, frame, numeric)
  })
  rows <- if (is.null(smooth$by.level)) TRUE else frame[[smooth$by]] == smooth$by.level
  list(
    grid = expand.grid(values, KEEP.OUT.ATTRS = FALSE),
    axes = axes,
    marks = if (length(numeric) > 0) frame[[axes[1]]][rows]
  )
}

# Every level of a factor, or points across the range of numbers.
across <- function(values, points) {
  if (is.factor(values)) {
    return(factor(levels(values), levels(values)))
  }
  seq(min(values), max(values), length.out = points)
}

held_value <- function(name, smooth, frame, numeric) {
  values <- frame[[name]]
  if (is.factor(values)) {
    return(factor(if (name == smooth$by) smooth$by.level else levels(values)[1], levels(values)))
  }
  if (name %in% numeric) stats::median(values) else 1
}

draw_effect <- function(effect, rug, settings) {
  values <- effect$values
  labels <- list(xlab = names(values)[1], ylab = effect$label, main = effect$title)
  if (is.factor(values[[1]])) {
    return(draw_levels(values, labels, settings))
  }
  if (length(effect$axes) == 2 && !is.factor(values[[2]])) {
    labels[c("ylab", "zlab")] <- c(names(values)[2], effect$label)
    values <- values[order(values[[2]], values[[1]]), ]
    return(draw_surface(as_surface(values[[1]], values[[2]], values$estimate), labels, settings))
  }
  names(values)[1] <- "x"
  series <- if (length(effect$axes) == 2) {
    split(values[c("x", "estimate")], values[[2]])
  } else {
    list(values)
  }
  draw_curves(series, labels, without_perspective(settings), if (rug) effect$marks)
  graphics::abline(h = 0, col = "grey50", lty = 3)
}

without_perspective <- function(settings) {
  settings[
    !names(settings) %in% c("theta", "phi", "zlim", "zlab", "ticktype", "expand", "shade", "border")
  ]
}

as_surface <- function(x, y, z) list(x = unique(x), y = unique(y), z = matrix(z, length(unique(x))))

draw_levels <- function(values, labels, settings) {
  at <- seq_len(nrow(values))
  open_panel(
    c(0.5, nrow(values) + 0.5),
    c(0, values$estimate, values$lower, values$upper),
    c(labels, xaxt = "n"),
    without_perspective(settings)
  )
  graphics::axis(1, at, values[[1]])
  graphics::abline(h = 0, col = "grey50", lty = 3)
  colour <- line_styles(1, settings)$col
  graphics::segments(at, values$lower, y1 = values$upper, col = colour)
  graphics::points(at, values$estimate, pch = settings$pch %||% 16, col = colour)
}
