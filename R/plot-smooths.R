# The smooths of a fit: their values on a grid, and a facet for each.

plot_smooths <- function(object, select, level, simultaneous, look, settings) {
  gam <- look$gam
  effects <- chosen_smooths(object, select, level, simultaneous, look$exponentiate, gam)
  is_flat <- all(lengths(lapply(effects, `[[`, "axes")) < 2)
  inform_of_idle(c(surface = look$has_surface && is_flat), "no smooth has two variables")
  styles <- effect_styles(effects, look)
  inform_of_unused(c(gam, settings), styles)
  values <- lapply(effects, `[[`, "values")
  # Facets with the same key share a vertical scale. By default, the levels of one `by` factor do.
  keys <- switch(
    as.character(gam[["scale"]] %||% "by"),
    by = vapply(effects, `[[`, "", "term"),
    "0" = seq_along(effects),
    "-1" = styles %in% c("levels", "shaded", "dashed")
  )
  local_facets(length(effects), vapply(effects, `[[`, "", "title"), pages = gam[["pages"]])
  for (i in seq_along(effects)) {
    alike <- values[keys == keys[i]]
    shared <- if (length(alike) > 1) curves_range(alike, look$exponentiate)
    draw_effect(in_years(effects[[i]], object$model), styles[i], look, shared, settings)
  }
  values
}

# An `effect` whose axes of dates are in calendar years.
in_years <- function(effect, model) {
  years <- function(days) calendar_years(.Date(days))
  for (j in which(
    names(effect$values)[seq_along(effect$axes)] %in% names(Filter(is_dated, column_classes(model)))
  )) {
    for (field in intersect(c("values", "data", "paths"), names(effect))) {
      effect[[field]][[j]] <- years(effect[[field]][[j]])
    }
    if (j == 1) {
      effect$marks <- years(effect$marks)
    }
  }
  effect
}

# The effect of each smooth that `select` chooses, ready to draw. `gam` has any arguments of
# plot.gam(): see `split_gam_arguments()`.
chosen_smooths <- function(object, select, level, simultaneous, exponentiate, gam = list()) {
  names <- smooth_names(object$model)
  if (length(names) == 0) {
    abort("argument", "The model has no smooths. Plot predict() instead.")
  }
  if (is.character(select)) {
    # A term such as "s(time)" stands for its smooths on every transition, and for each `by` level.
    smooths <- lapply(object$model$layout$smooths, smooth_of, model = object$model)
    select <- unlist(lapply(select, function(term) {
      is_term <- function(smooth) {
        gsub(" ", "", term) %in% gsub(" ", "", c(smooth$name, smooth$term_name))
      }
      matches <- names[vapply(smooths, is_term, NA)]
      if (length(matches) > 0) matches else term
    }))
  }
  chosen <- choose_facets(select, names, "select")
  intervals <- smooth_intervals(object, level, simultaneous, gam)
  setNames(smooth_effects(object, chosen, intervals, exponentiate, gam), names[chosen])
}

smooth_effects <- function(object, chosen, intervals, exponentiate, gam) {
  model <- object$model
  detail <- plot_detail
  detail$side <- gam[["n2"]] %||% detail$side
  if (!is.null(gam[["n"]])) {
    detail[c("curve", "knots")] <- list(gam[["n"]], NULL)
  }
  blocks <- vapply(model$layout$smooths[chosen], FUN.VALUE = 1L, function(entry) {
    model$layout$predictors[[entry$predictor]]$block
  })
  frames <- lapply(
    model$blocks[unique(blocks)],
    block_frame,
    with_latent_columns(outline_of(model)$frame, model)
  )
  Map(chosen, blocks, f = function(number, block) {
    entry <- model$layout$smooths[[number]]
    smooth <- smooth_of(model, entry)
    users <- Filter(
      function(predictor) entry$coefficients[1] %in% (predictor$index * predictor$sign),
      model$layout$predictors
    )
    effect <- if (model$blocks[[block]]$columns$on_duration[smooth$columns[1]] && has_rows(model)) {
      duration_grid(smooth, model, model$blocks[[block]], users, detail)
    } else {
      effect_grid(smooth, frames[[match(block, unique(blocks))]], has_rows(model), detail)
    }
    effect <- with_lexis_paths(effect, smooth, model$blocks[[block]], model)
    if (exponentiate && !has_ratios(users[[1]], model)) {
      abort(
        "argument",
        "The smooth %s is of a mean, so it has no ratios. Leave it out with `select`.",
        smooth_names(model)[number]
      )
    }
    curve <- smooth_curve(object, number, effect$grid, intervals, gam)
    curve <- lapply(curve, drawn_scale(gam, exponentiate))
    effect$values <- effect$grid[effect$axes]
    names(effect$values) <- restore_names(effect$axes, model$blocks[[block]]$aliases)
    effect$values$estimate <- curve$estimate
    # A `trans` that decreases swaps the limits.
    effect$values$lower <- pmin(curve$lower, curve$upper)
    effect$values$upper <- pmax(curve$lower, curve$upper)
    c(
      effect,
      list(
        term = paste(entry$predictor, smooth$term_name),
        title = paste0(
          smooth_title(model, number, users),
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

# Marks the `effect` of a surface over a declared clock as a Lexis surface (`is_lexis`), and adds
# the subjects' `paths` across it. They were at risk all along those, and not only on their rows.
with_lexis_paths <- function(effect, smooth, block, model) {
  clocks <- vapply(names(model$speeds), name_in_block, "", block)
  if (length(effect$axes) < 2 || !any(effect$axes %in% clocks) || !has_rows(model)) {
    return(effect)
  }
  effect$is_lexis <- TRUE
  if (!block$columns$on_duration[smooth$columns[1]]) {
    frame <- block_frame(block, with_latent_columns(seen_paths(model), model))
    effect$paths <- effect_grid(smooth, frame)$data
  }
  effect
}

# The `estimate`, `lower` and `upper` of the smooth with this `number`, on the rows of a `grid`.
smooth_curve <- function(object, number, grid, intervals, gam) {
  model <- object$model
  entry <- model$layout$smooths[[number]]
  smooth <- smooth_of(model, entry)
  design <- smooth_matrix(smooth, grid)
  rest <- function(values) 0
  if (isTRUE(gam[["seWithMean"]] > 0) && isTRUE(attr(smooth, "nCons") > 0)) {
    predictor <- model$layout$predictors[[entry$predictor]]
    rest <- mean_of_rest(model, predictor, smooth, gam[["seWithMean"]])
  }
  heights <- function(values) {
    change <- c(rest(values)) - c(rest(t(coef(object))))
    fast_tcrossprod(design, values[, entry$coefficients, drop = FALSE]) +
      rep(change, each = nrow(design))
  }
  curve <- with_limits(object, heights, intervals)
  if (!has_band(object, number) || isTRUE(gam[["se"]] == 0)) {
    curve$lower[] <- curve$upper[] <- NA
  }
  curve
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
effect_grid <- function(smooth, frame, shown = TRUE, detail = plot_detail) {
  factors <- smooth$term[vapply(frame[smooth$term], is.factor, NA)]
  # The covariate of a random slope is held at one, like a `by` variable.
  is_slope <- inherits(smooth, "random.effect") && length(factors) > 0
  numeric <- if (!is_slope) setdiff(smooth$term, factors)
  axes <- head(c(head(numeric, if (length(factors) > 0) 1 else 2), head(factors, 1)), 2)
  points <- if (sum(axes %in% numeric) == 2) detail$side else detail$curve
  values <- sapply(smooth_variables(smooth), simplify = FALSE, function(name) {
    if (name %in% axes) across(frame[[name]], points) else held_value(name, smooth, frame, numeric)
  })
  if (inherits(smooth, "hz.smooth") && !is.null(detail$knots)) {
    # Even points would step over an early peak.
    extra <- divide_cells(smooth$time.knots, detail$knots)
    is_inside <- extra >= min(values[[1]]) & extra <= max(values[[1]])
    values[[1]] <- sort(unique(c(values[[1]], extra[is_inside])))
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

# The `effect_grid()` of a smooth of the duration. It covers the stays in the states that the
# predictors with that smooth (`users`) leave.
duration_grid <- function(smooth, model, block, users, detail) {
  names <- function(predictors) vapply(predictors, `[[`, "", "name")
  states <- rated_states(model$process)[match(names(users), names(model$layout$predictors))]
  history <- with_crude_durations(model$history, new_duration(model$duration$name, states))
  data <- basis_rows(rename_columns(history$frame, block$aliases), block, history)
  effect_grid(
    smooth,
    block_frame(block, with_latent_columns(data, model)),
    is_waiting_in(history, states),
    detail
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

# Draws one smooth in its `style`. `shared` is the range of the vertical axis, if other facets have
# it too.
draw_effect <- function(effect, style, look, shared, settings) {
  values <- effect$values
  gam <- look$gam
  null <- drawn_scale(gam, look$exponentiate)(0)
  labels <- list(
    xlab = names(values)[1],
    ylab = effect$label,
    main = effect$title,
    log = if (look$exponentiate) "y" else ""
  )
  if (style == "levels") {
    return(draw_levels(values, null, c(labels, list(ylim = shared)), settings))
  }
  if (!style %in% c("shaded", "dashed")) {
    labels[c("ylab", "zlab")] <- c(names(values)[2], effect$label)
    return(draw_effect_surface(effect, style, null, look, labels, settings))
  }
  names(values)[1] <- "x"
  series <- if (length(effect$axes) == 2) {
    split(values[c("x", "estimate")], values[[2]])
  } else {
    list(values)
  }
  marks <- if (look$rug) effect$marks
  draw_curves(
    series,
    c(labels, list(ylim = shared)),
    without_perspective(settings),
    if (isTRUE(gam[["jit"]]) && length(marks) > 0) jittered(marks) else marks,
    band = list(is_dashed = style == "dashed", fill = gam[["shade.col"]])
  )
  graphics::abline(h = null[is.finite(null)], col = "grey50", lty = 3)
}

jittered <- function(marks) {
  local_seed(1)
  jitter(as.numeric(marks))
}

draw_effect_surface <- function(effect, style, null, look, labels, settings) {
  gam <- look$gam
  values <- effect$values[order(effect$values[[2]], effect$values[[1]]), ]
  data <- effect$data[spread_rows(seq_len(nrow(effect$data)), plot_detail$rows), ]
  reach <- gam[["too.far"]] %||%
    if (isTRUE(effect$is_lexis)) {
      unseen_reach
    } else if (style == "perspective") {
      0
    } else {
      too_far
    }
  seen <- effect$paths %||% data
  if (reach > 0 && nrow(seen) > 0) {
    is_far <- mgcv::exclude.too.far(values[[1]], values[[2]], seen[[1]], seen[[2]], reach)
    values$estimate[is_far] <- NA
  }
  surface <- as_surface(values[[1]], values[[2]], values$estimate)
  if (style == "perspective") {
    return(draw_surface(surface, labels[names(labels) != "log"], settings))
  }
  shades <- gam[["hcolors"]] %||% if (style == "grey") grDevices::grey.colors(63, 0.2, 1)
  colours <- list(shades = shades, lines = gam[["contour.col"]])
  draw_contours(surface, null, if (look$rug) data, colours, labels, settings)
}

draw_levels <- function(values, null, labels, settings) {
  at <- seq_len(nrow(values))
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

# The label of the group that shares a smooth, or else its `users`.
smooth_title <- function(model, number, users) {
  names <- vapply(users, `[[`, "", "name")
  ending <- paste0(":", smooth_of(model, model$layout$smooths[[number]])$name)
  owner <- without_ending(smooth_names(model)[number], ending)
  if (owner %in% names) listing(names, 3) else owner
}
