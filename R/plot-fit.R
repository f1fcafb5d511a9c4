#' Plot the smooths of a fit, its effects or its states
#'
#' Each smooth is drawn on the scale of the log intensity, with its effective degrees of freedom
#' on the axis. A smooth of one variable is a curve with a band and a rug. One of two
#' variables is a surface, with any further variables at their medians. Random effects and Markov
#' random fields are drawn level by level, and `"fs"` terms as a curve for each level. The levels of
#' a `by` factor each have a facet, on one scale.
#'
#' Facets share a page, twelve at most, unless you have set a layout with `par(mfrow = )`.
#'
#' @param x A fit from [splinemsm()] or [fmsm()].
#' @param what `"smooths"`; `"effects"` for a forest plot of the parametric effects on the
#'   intensities; or `"states"` for a diagram of the transitions. Its arrows count the pairs of
#'   consecutive rows that made each move, its boxes those that stayed, and a footnote any others.
#'   With an `outcome`, `"outcomes"` draws each state's share of the fitted distribution, and their
#'   sum as a dashed line, over a histogram of the data; and `"subject"` draws one subject's
#'   measurements, coloured by their decoded states, with each state's mean as a dotted line.
#'   By default, the smooths if there are any, and otherwise the outcomes or the states.
#' @param select A vector of the numbers or names of the smooths to plot, or `NULL` for all. For
#'   `"subject"`, a vector of ids, or `NULL` for the first.
#' @param level Number: the level of the bands.
#' @param rug Logical: mark the values of the covariate?
#' @param ... Graphical arguments such as `col`, `lwd`, `ylim` and `main`, and for surfaces those
#'   of [persp()].
#' @param exponentiate Logical: show hazard ratios on a log axis? For a smooth they are against its
#'   average over the data. By default, for the effects only.
#' @param surface `"perspective"` or `"contour"`, for smooths of two variables. Contours show the
#'   data as dots, and stop where there are none.
#' @param simultaneous Logical: a band that holds each smooth whole, in place of one for each point?
#'   See [intervals].
#' @return Invisibly, what was drawn. For smooths, a named list of data frames with the variables,
#'   `estimate`, `lower` and `upper`. For effects, one with `term`, `transition` and those three.
#'   For states, one with `from`, `to` and `count`. For outcomes, a list of the curves, and for
#'   subjects a data frame of their rows.
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' plot(fit)
#' plot(fit, what = "effects")
#' plot(fit, what = "states")
#' @export
plot.splinemsm <- function(
  x,
  what = NULL,
  select = NULL,
  level = 0.95,
  rug = TRUE,
  ...,
  exponentiate = NULL,
  surface = c("perspective", "contour"),
  simultaneous = FALSE
) {
  x <- check_fit(x, fitted = FALSE)
  has_smooths <- length(x$model$layout$smooths) > 0
  is_measured <- has_outcomes(x$model) && is_fitted(x)
  what <- check_choice(
    what %||%
      if (has_smooths) {
        "smooths"
      } else if (is_measured) {
        "outcomes"
      } else {
        "states"
      },
    "what",
    c("smooths", "states", "effects", "outcomes", "subject")
  )
  look <- list(
    rug = check_flag(rug, "rug"),
    exponentiate = check_flag(exponentiate %||% (what == "effects"), "exponentiate"),
    surface = check_choice(surface, "surface", c("perspective", "contour"))
  )
  check_fraction(level, "level")
  if (check_flag(simultaneous, "simultaneous") && what != "smooths") {
    abort("argument", "Only smooths have bands, so `simultaneous` needs `what = \"smooths\"`.")
  }
  is_given <- c(
    select = !is.null(select) && what != "subject",
    level = !missing(level) && what != "effects",
    exponentiate = !is.null(exponentiate) && what != "effects",
    rug = !look$rug,
    surface = length(surface) == 1
  )
  inform_of_idle(is_given & what != "smooths", paste("the plot is of the", what))
  look$has_surface <- is_given[["surface"]]
  invisible(switch(
    what,
    states = plot_states(x$model, list(...)),
    outcomes = plot_outcomes(check_fit(x), list(...)),
    subject = plot_subjects(check_fit(x), select, list(...)),
    effects = plot_effects(check_fit(x), level, look$exponentiate, list(...)),
    smooths = plot_smooths(check_fit(x), select, level, simultaneous, look, list(...))
  ))
}

plot_smooths <- function(object, select, level, simultaneous, look, settings) {
  names <- smooth_names(object$model)
  if (length(names) == 0) {
    abort("argument", "The model has no smooths. Plot predict() instead.")
  }
  chosen <- choose_facets(select, names, "select")
  intervals <- new_intervals(object, level, simultaneous = simultaneous)
  effects <- smooth_effects(object, chosen, intervals, look$exponentiate)
  is_flat <- all(lengths(lapply(effects, `[[`, "axes")) < 2)
  inform_of_idle(c(surface = look$has_surface && is_flat), "no smooth has two variables")
  terms <- vapply(effects, `[[`, "", "term")
  local_facets(length(effects), vapply(effects, `[[`, "", "title"))
  for (effect in effects) {
    alike <- lapply(effects[terms == effect$term], `[[`, "values")
    draw_effect(
      effect,
      look,
      if (length(alike) > 1) curves_range(alike, look$exponentiate),
      settings
    )
  }
  setNames(lapply(effects, `[[`, "values"), names[chosen])
}

smooth_effects <- function(object, chosen, intervals, exponentiate) {
  model <- object$model
  blocks <- vapply(model$layout$smooths[chosen], FUN.VALUE = 1L, function(entry) {
    model$layout$predictors[[entry$predictor]]$block
  })
  frames <- lapply(
    model$blocks[unique(blocks)],
    block_frame,
    with_spread_cases(outline_of(model)$frame, model$process$latent)
  )
  Map(chosen, blocks, f = function(number, block) {
    entry <- model$layout$smooths[[number]]
    smooth <- smooth_of(model, entry)
    users <- Filter(
      function(predictor) entry$coefficients[1] %in% (predictor$index * predictor$sign),
      model$layout$predictors
    )
    effect <- if (model$blocks[[block]]$columns$on_duration[smooth$columns[1]] && has_rows(model)) {
      duration_grid(smooth, model, model$blocks[[block]], users)
    } else {
      effect_grid(smooth, frames[[match(block, unique(blocks))]], has_rows(model))
    }
    if (exponentiate && !has_ratios(users[[1]], model)) {
      abort(
        "argument",
        "The smooth %s is of a mean, so it has no ratios. Leave it out with `select`.",
        smooth_names(model)[number]
      )
    }
    design <- smooth_matrix(smooth, effect$grid)
    heights <- function(values) tcrossprod(design, values[, entry$coefficients, drop = FALSE])
    curve <- with_limits(object, heights, intervals)
    if (!has_band(object, number)) {
      curve$lower[] <- curve$upper[] <- NA
    }
    effect$values <- effect$grid[effect$axes]
    names(effect$values) <- restore_names(effect$axes, model$blocks[[block]]$aliases)
    effect$values[names(curve)] <- lapply(curve, if (exponentiate) exp else identity)
    c(
      effect,
      list(
        term = paste(entry$predictor, smooth$term_name),
        title = paste0(
          listing(vapply(users, `[[`, "", "name"), 3),
          level_label(smooth, model$blocks[[block]]$aliases)
        ),
        label = sprintf(
          "%s, edf %.1f",
          if (!exponentiate) {
            smooth_label(smooth)
          } else if (users[[1]]$submodel == "intensity") {
            "Hazard ratio"
          } else {
            "Ratio"
          },
          smooth_edf(object, number)
        )
      )
    )
  })
}

# The level of a `by` factor goes in the title, where there is room to wrap it.
level_label <- function(smooth, aliases) {
  if (!is.null(smooth$by.level)) {
    paste0(", ", restore_names(smooth$by, aliases), " ", smooth$by.level)
  }
}

smooth_label <- function(smooth) {
  if (is.null(smooth$by.level)) smooth$name else sub(":[^:]*$", "", smooth$term_name)
}

# Where to evaluate a smooth: its `grid`, the `axes` that vary in it, the `marks` for a rug, and
# the `data` on those axes.
effect_grid <- function(smooth, frame, shown = TRUE) {
  factors <- smooth$term[vapply(frame[smooth$term], is.factor, NA)]
  # The covariate of a random slope is held at one, like a `by` variable.
  is_slope <- inherits(smooth, "random.effect") && length(factors) > 0
  numeric <- if (!is_slope) setdiff(smooth$term, factors)
  axes <- head(c(head(numeric, if (length(factors) > 0) 1 else 2), head(factors, 1)), 2)
  points <- if (sum(axes %in% numeric) == 2) plot_detail$side else plot_detail$curve
  values <- sapply(smooth_variables(smooth), simplify = FALSE, function(name) {
    if (name %in% axes) across(frame[[name]], points) else held_value(name, smooth, frame, numeric)
  })
  if (inherits(smooth, "hz.smooth")) {
    # Even points would step over an early peak.
    extra <- divide_cells(smooth$time.knots, plot_detail$knots)
    values[[1]] <- sort(unique(c(values[[1]], extra[extra <= max(values[[1]])])))
  }
  rows <- rep_len(shown, nrow(frame)) &
    if (is.null(smooth$by.level)) TRUE else frame[[smooth$by]] == smooth$by.level
  list(
    grid = expand.grid(values, KEEP.OUT.ATTRS = FALSE),
    axes = axes,
    data = frame[rows, axes, drop = FALSE],
    marks = if (length(numeric) > 0) frame[[axes[1]]][rows]
  )
}

# For a smooth of the duration: over the stays in the states that its `users` leave.
duration_grid <- function(smooth, model, block, users) {
  names <- function(predictors) vapply(predictors, `[[`, "", "name")
  states <- rated_states(model$process)[match(names(users), names(model$layout$predictors))]
  history <- with_crude_durations(model$history, new_duration(model$duration$name, states))
  data <- clear_of_singularities(rename_columns(history$frame, block$aliases), block, history)
  effect_grid(
    smooth,
    block_frame(block, with_spread_cases(data, model$process$latent)),
    is_waiting_in(history, states)
  )
}

# Every level of a factor, or points across the range of numbers.
across <- function(values, points) {
  if (is.factor(values)) {
    return(factor(levels(values), levels(values)))
  }
  ends <- range(values, finite = TRUE)
  seq(ends[1], ends[2], length.out = points)
}

held_value <- function(name, smooth, frame, numeric) {
  values <- frame[[name]]
  if (is.factor(values)) {
    return(factor(if (name == smooth$by) smooth$by.level else levels(values)[1], levels(values)))
  }
  if (name %in% numeric) stats::median(values, na.rm = TRUE) else 1
}

# `shared` is the range of the vertical axis, if other facets have it too.
draw_effect <- function(effect, look, shared, settings) {
  values <- effect$values
  labels <- list(
    xlab = names(values)[1],
    ylab = effect$label,
    main = effect$title,
    log = if (look$exponentiate) "y" else ""
  )
  if (is.factor(values[[1]])) {
    return(draw_levels(values, labels, settings))
  }
  if (length(effect$axes) == 2 && !is.factor(values[[2]])) {
    labels[c("ylab", "zlab")] <- c(names(values)[2], effect$label)
    values <- values[order(values[[2]], values[[1]]), ]
    surface <- as_surface(values[[1]], values[[2]], values$estimate)
    if (look$surface == "contour") {
      return(draw_contours(surface, effect$data, labels, settings))
    }
    return(draw_surface(surface, labels[names(labels) != "log"], settings))
  }
  names(values)[1] <- "x"
  series <- if (length(effect$axes) == 2) {
    split(values[c("x", "estimate")], values[[2]])
  } else {
    list(values)
  }
  draw_curves(
    series,
    c(labels, list(ylim = shared)),
    without_perspective(settings),
    if (look$rug) effect$marks
  )
  graphics::abline(h = as.numeric(look$exponentiate), col = "grey50", lty = 3)
}

draw_levels <- function(values, labels, settings) {
  at <- seq_len(nrow(values))
  null <- as.numeric(labels$log == "y")
  open_facet(
    c(0.5, nrow(values) + 0.5),
    c(null, values$estimate, values$lower, values$upper),
    c(labels, xaxt = "n"),
    without_perspective(settings)
  )
  graphics::axis(1, at, values[[1]])
  graphics::abline(h = null, col = "grey50", lty = 3)
  colour <- line_styles(1, settings)$col
  graphics::segments(at, values$lower, y1 = values$upper, col = colour)
  graphics::points(at, values$estimate, pch = settings$pch %||% 16, col = colour)
}
