#' Plot predictions and prevalence
#'
#' A prediction is drawn as curves with bands: a facet for each pair of states, and a colour for
#' each profile. Pairs that cannot change are left out, and a dashed line marks where the data end.
#' At one time, predictions are points with intervals, or curves `along` a covariate. Ratios have a
#' log axis. With `stacked`, each profile and starting state has a facet, in which the states are
#' piled up. A `horizon` takes the place of the time. Prevalence has a facet for each state, with
#' open circles on the observed shares that are mostly imputed.
#'
#' Along a clock, a risk or an expectancy at one time is drawn at the reading from which it starts.
#' Otherwise each profile's curve begins at its own reading. So with a `horizon`, and a `start`
#' for each profile, curves begin where a state was entered. A surface needs a result for every pair
#' of values, as from [profiles()] with `horizon = 0`. For a fit with `clocks`, it is blank where
#' nobody was seen.
#'
#' More than twelve profiles, as from a prediction without `newdata`, are drawn as their mean,
#' unless they have `labels`. The band then holds the middle 90% of their estimates, and is no
#' confidence band: for that, predict with `average = TRUE`. A band that would flatten its curve
#' runs off the facet; give `ylim` to see it all.
#'
#' Facets share a page, twelve at most, unless you have set a layout with `par(mfrow = )`.
#'
#' @param x The result of [predict.splinemsm()] or [prevalence()].
#' @param stacked Logical: pile up the probabilities or lengths of stay, if there are several times?
#' @param labels A character vector that names the profiles in the legend. By default they are
#'   named by the covariates that differ.
#' @param legend Logical: draw a legend?
#' @param ... Graphical arguments such as `col`, `lty`, `lwd`, `ylim`, `xlab` and `main`.
#' @param along A string: what to put on the x axis. It may be a numeric covariate, `"start"`, the
#'   model's time, one of its [clocks], or its `duration`. By default it is the time; or at one
#'   time, the only covariate that differs between more than six profiles. Two strings give a
#'   surface.
#' @param simultaneous Logical or `NULL`. The bands are those of `x`, so it is an error to ask here
#'   for the other kind: give it to [predict.splinemsm()].
#' @return `x`, invisibly.
#' @examples
#' f <- years ~ years + dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' by_donor <- predict(fit, data.frame(dage = c(20, 50)), times = 0:10, from = 1)
#' plot(by_donor)
#' plot(by_donor, stacked = TRUE, labels = c("Donor aged 20", "Donor aged 50"))
#' plot(predict(fit, data.frame(dage = 15:55), times = 5, from = 1), along = "dage")
#' @export
plot.splinemsm_prediction <- function(
  x,
  stacked = FALSE,
  labels = NULL,
  legend = TRUE,
  ...,
  along = NULL,
  simultaneous = NULL
) {
  about <- attr(check_data_frame(x, "x", "argument"), "about")
  if (!is.null(simultaneous) && !identical(simultaneous, isTRUE(about$is_simultaneous))) {
    abort("argument", "The bands are part of the prediction. Give `simultaneous` to predict().")
  }
  if (length(along) == 2) {
    is_given <- c(stacked = !isFALSE(stacked), labels = !is.null(labels), legend = !isTRUE(legend))
    inform_of_idle(is_given, "the plot is a surface")
    plot_prediction_surfaces(x, along, list(...))
    return(invisible(x))
  }
  curves <- prediction_curves(x, along, labels)
  draw <- if (check_flag(stacked, "stacked")) draw_stacks else draw_pairs
  draw <- if (curves$is_point) draw_points else draw
  about$ends <- curves$ends
  draw(curves$rows, about, curves$axes, check_flag(legend, "legend"), list(...))
  invisible(x)
}

# subset() and friends keep the class, so they must keep what the plot needs.
#' @export
`[.splinemsm_prediction` <- function(x, ...) keep_about(NextMethod(), x)

#' @export
`[.splinemsm_prevalence` <- function(x, ...) keep_about(NextMethod(), x)

keep_about <- function(part, whole) {
  if (!is.data.frame(part)) {
    return(part)
  }
  if (all(names(whole) %in% names(part))) {
    structure(part, about = attr(whole, "about"))
  } else {
    as.data.frame(part)
  }
}

legend_labels <- function(rows, legend) {
  names <- levels(rows$series)
  is_named <- length(names) %in% 2:most_series[["named"]] || startsWith(names[1], pooled_prefix)
  if (legend && is_named) names
}

draw_pairs <- function(rows, about, axes, legend, settings) {
  rows <- changing_rows(rows)
  facets <- split(rows, rows$title, drop = TRUE)
  titles <- names(facets)
  is_rate <- about$type %in% rate_types && is.null(null_value(about))
  page <- local_facets(length(facets), titles, legend_labels(rows, legend))
  style <- line_styles(nlevels(rows$series), settings)
  for (i in seq_along(facets)) {
    series <- split(facets[[i]], facets[[i]]$series, drop = TRUE)
    series_style <- lapply(style, `[`, match(names(series), levels(rows$series)))
    draw_curves(
      series,
      c(axes, main = titles[[i]], log = if (isTRUE(about$is_ratio)) "y"),
      modifyList(settings, series_style),
      reach = band_reach[[if (is_rate) "intensity" else "any"]]
    )
    graphics::abline(h = null_value(about), col = "grey50", lty = 3)
    if (!is.null(about$ends)) {
      mark_ends(about$ends, facets[[i]]$x)
    }
    draw_key(page, i, style, series)
  }
}

draw_points <- function(rows, about, axes, legend, settings) {
  rows <- changing_rows(rows)
  rows$group <- sub("f", "F", vapply(rows$from, start_title, ""))
  rows$label <- state_titles(levels(rows$to))[rows$to]
  page <- local_facets(1, legend = legend_labels(rows, legend))
  labels <- list(xlab = axes$ylab, log = if (isTRUE(about$is_ratio)) "x")
  draw_forest(rows, labels, settings, null_value(about))
  draw_key(page, 1, c(line_styles(nlevels(rows$series), settings), pch = settings$pch %||% 16))
}

check_stackable <- function(about) {
  if (!about$type %in% c("probability", "stay") || !is.null(null_value(about))) {
    abort("argument", "Only probabilities and lengths of stay can be stacked, and not contrasts.")
  }
}

# A factor with a level for each profile and starting state.
stack_titles <- function(rows) {
  starts <- vapply(levels(rows$from), start_title, "")[rows$from]
  names <- sub(pooled_prefix, "Mean of ", rows$series, fixed = TRUE)
  is_named <- nlevels(rows$series) > 1 || names[1] != rows$series[1]
  titles <- if (is_named) paste0(names, ", ", starts) else sub("f", "F", starts)
  factor(titles, unique(titles[order(rows$series, rows$from)]))
}

draw_stacks <- function(rows, about, axes, legend, settings) {
  check_stackable(about)
  facets <- split(rows, stack_titles(rows))
  colours <- line_styles(nlevels(rows$to), settings)$col
  titles <- names(facets)
  page <- local_facets(length(facets), titles, if (legend) state_titles(levels(rows$to)))
  for (i in seq_along(facets)) {
    facet <- facets[[i]]
    x <- unique(facet$x)
    heights <- tapply(facet$estimate, list(match(facet$x, x), facet$to), mean, default = 0)
    tops <- cbind(0, heights %*% upper.tri(diag(ncol(heights)), diag = TRUE))
    open_facet(x, tops, c(axes, main = titles[[i]], xaxs = "i", yaxs = "i"), settings)
    for (state in seq_along(colours)) {
      graphics::polygon(
        c(x, rev(x)),
        c(tops[, state], rev(tops[, state + 1])),
        col = colours[state],
        border = "white"
      )
    }
    if (!is.null(about$ends)) {
      mark_ends(about$ends, x)
    }
    draw_key(page, i, list(fill = colours, border = NA))
  }
}
