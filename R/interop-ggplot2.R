# Methods for ggplot2, which draw the same data frames as plot(): see ?interop.
# nolint start: object_name_linter.

#' @exportS3Method ggplot2::autoplot
autoplot.splinemsm_prediction <- function(
  object,
  stacked = FALSE,
  labels = NULL,
  along = NULL,
  ...
) {
  check_no_dots(...)
  about <- attr(check_data_frame(object, "object", "argument"), "about")
  if (length(along) > 1) {
    abort(
      "argument",
      "A surface `along` two columns is drawn by plot(), or by ggplot2::geom_tile()."
    )
  }
  curves <- prediction_curves(object, along, labels)
  if (check_flag(stacked, "stacked")) {
    check_stackable(about)
    return(gg_stacks(curves))
  }
  rows <- changing_rows(curves$rows)
  is_ratio <- isTRUE(about$is_ratio)
  if (curves$is_point) {
    rows[c("x", "title")] <- list(rows$title, "")
    curves$axes$xlab <- NULL
  }
  gg_curves(rows, null_value(about), is_ratio, !is.null(legend_labels(rows, TRUE))) +
    ggplot2::labs(x = curves$axes$xlab, y = curves$axes$ylab) +
    if (curves$is_point) ggplot2::coord_flip() else ggplot2::facet_wrap("title", scales = "free_y")
}

#' @exportS3Method ggplot2::autoplot
autoplot.splinemsm <- function(
  object,
  select = NULL,
  level = 0.95,
  exponentiate = FALSE,
  simultaneous = FALSE,
  ...
) {
  check_no_dots(...)
  effects <- chosen_smooths(
    check_fit(object),
    select,
    level,
    simultaneous,
    check_flag(exponentiate, "exponentiate")
  )
  kinds <- vapply(
    effects,
    function(effect) toString(vapply(effect$values[seq_along(effect$axes)], is.factor, NA)),
    ""
  )
  if (length(unique(kinds)) > 1) {
    abort(
      "argument",
      "One ggplot cannot mix curves, surfaces and levels. Choose one kind with `select`."
    )
  }
  rows <- do.call(rbind, Map(smooth_plot_rows, effects, names(effects)))
  titles <- lapply(1:2, function(j) {
    toString(unique(vapply(effects, function(effect) names(effect$values)[j], "")))
  })
  height <- if (exponentiate) "Ratio" else "Effect"
  plot <- if (is.numeric(rows$series)) {
    ggplot2::ggplot(rows, gg_aes(x = "x", y = "series", fill = "estimate")) +
      ggplot2::geom_raster() +
      ggplot2::scale_fill_gradient2(
        height,
        low = "#0072B2",
        high = "#D55E00",
        trans = if (exponentiate) "log" else "identity",
        breaks = function(ends) contour_levels(ends, exponentiate),
        labels = plain_text
      ) +
      ggplot2::labs(y = titles[[2]])
  } else {
    is_named <- nlevels(rows$series) %in% 2:most_series[["named"]]
    gg_curves(rows, as.numeric(exponentiate), exponentiate, is_named) + ggplot2::labs(y = height)
  }
  plot + ggplot2::labs(x = titles[[1]]) + ggplot2::facet_wrap("title", scales = "free")
}
# nolint end

smooth_plot_rows <- function(effect, name) {
  values <- effect$values
  series <- if (length(effect$axes) == 2) values[[2]] else factor("")
  if (nlevels(series) > 1) {
    values[c("lower", "upper")] <- NA_real_
  }
  data.frame(values[c("estimate", "lower", "upper")], x = values[[1]], series, title = factor(name))
}

gg_aes <- function(...) do.call(ggplot2::aes, lapply(list(...), as.name))

# Lines with bands, or points with intervals if `x` is a factor.
gg_curves <- function(rows, null, is_log, has_legend) {
  colours <- series_colours(nlevels(rows$series))
  banded <- rows[!is.na(rows$lower), ]
  limits <- gg_aes(ymin = "lower", ymax = "upper")
  dodge <- ggplot2::position_dodge(0.5)
  layers <- if (is.factor(rows$x)) {
    list(
      ggplot2::geom_linerange(limits, banded, position = dodge),
      ggplot2::geom_point(position = dodge)
    )
  } else {
    list(ggplot2::geom_ribbon(limits, banded, alpha = 0.2, colour = NA), ggplot2::geom_line())
  }
  ggplot2::ggplot(rows, gg_aes(x = "x", y = "estimate", colour = "series", fill = "series")) +
    list(
      if (!is.null(null)) ggplot2::geom_hline(yintercept = null, colour = "grey50", linetype = 3),
      layers[c(nrow(banded) > 0, TRUE)],
      ggplot2::scale_colour_manual(NULL, values = colours, aesthetics = c("colour", "fill")),
      if (is_log) ggplot2::scale_y_log10(),
      ggplot2::theme(legend.position = if (has_legend) "bottom" else "none")
    )
}

gg_stacks <- function(curves) {
  rows <- curves$rows
  rows$title <- stack_titles(rows)
  pile <- if (curves$is_point) ggplot2::geom_bar else ggplot2::geom_area
  ggplot2::ggplot(rows, gg_aes(x = "x", y = "estimate", fill = "to")) +
    pile(stat = "identity", position = ggplot2::position_stack(reverse = TRUE)) +
    ggplot2::scale_fill_manual(
      NULL,
      values = series_colours(nlevels(rows$to)),
      labels = state_titles
    ) +
    ggplot2::facet_wrap("title") +
    ggplot2::labs(x = curves$axes$xlab, y = curves$axes$ylab)
}
