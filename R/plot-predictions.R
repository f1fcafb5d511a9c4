#' Plot predictions and prevalence
#'
#' A prediction is drawn as curves with bands: a facet for each pair of states, and a colour for
#' each profile. Pairs that cannot change are left out, and a dashed line marks where the data end.
#' At one time, predictions are points with intervals, or curves `along` a covariate. Ratios have a
#' log axis. With `stacked`, each profile and starting state has a facet, in which the states are
#' piled up. Prevalence has a facet for each state.
#'
#' Facets share a page, twelve at most, unless you have set a layout with `par(mfrow = )`.
#'
#' @param x The result of [predict.splinemsm()] or [prevalence()].
#' @param stacked Logical: pile up the probabilities or lengths of stay, if there are several times?
#' @param labels A character vector that names the profiles in the legend. By default they are
#'   named by the covariates that differ.
#' @param legend Logical: draw a legend?
#' @param ... Graphical arguments such as `col`, `lty`, `lwd`, `ylim`, `xlab` and `main`.
#' @param along A string: the numeric covariate, or `"start"`, to put on the x axis in place of
#'   time. By default, the only one that differs between more than six profiles at one time.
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
  check_data_frame(x, "x", "argument")
  about <- attr(x, "about")
  if ("draw" %in% without(names(x), about$covariates)) {
    abort("argument", "Draws have no plot. Predict without `draws = TRUE`.")
  }
  if (!is.null(simultaneous) && !identical(simultaneous, isTRUE(about$is_simultaneous))) {
    abort("argument", "The bands are part of the prediction. Give `simultaneous` to predict().")
  }
  rows <- as.data.frame(x)
  living <- !rows$from %in% about$absorbing
  rows <- if (any(living)) rows[living, ] else rows
  along <- choose_axis(along, rows, about)
  curves <- list(
    x = plotted_time(rows[[along %||% "time"]]),
    series = series_names(rows, about, along, labels),
    ends = if (is.null(along) || along == "start") about$times else about$ranges[[along]]
  )
  rows <- cbind(rows[c("from", "to", "estimate", "lower", "upper")], curves[c("x", "series")])[
    order(curves$x),
  ]
  axes <- list(xlab = along %||% about$time, ylab = quantity_label(about))
  is_point <- length(unique(rows$x)) == 1
  draw <- if (check_flag(stacked, "stacked")) draw_stacks else draw_pairs
  draw <- if (is_point) draw_points else draw
  about$ends <- if (inherits(rows$x, "POSIXct")) 86400 * curves$ends else curves$ends
  draw(
    if (is_point) rows else rows[is.finite(rows$x), ],
    about,
    axes,
    check_flag(legend, "legend"),
    list(...)
  )
  invisible(x)
}

# The columns that tell the profiles apart.
differing <- function(rows, about) {
  Filter(
    function(name) length(unique(rows[[name]])) > 1,
    intersect(c(about$covariates, "start"), names(rows))
  )
}

# A covariate with more values than this is an axis, and more series than this have no legend.
most_series <- c(apart = 6, named = 12)

# The column for the x axis, or NULL for time.
choose_axis <- function(along, rows, about) {
  numeric <- Filter(
    function(name) is.numeric(unclass(rows[[name]])) && !is.factor(rows[[name]]),
    differing(rows, about)
  )
  if (is.null(along)) {
    many <- Filter(
      function(name) length(unique(rows[[name]])) > most_series[["apart"]],
      intersect(numeric, c("start", names(about$ranges)))
    )
    return(if (length(unique(rows$time)) == 1 && length(many) == 1) many)
  }
  if (!is_string(along) || !along %in% numeric) {
    abort(
      "argument",
      "`along` must name a numeric covariate that differs between the profiles: %s.",
      if (length(numeric) > 0) listing(numeric) else "there is none"
    )
  }
  along
}

# A factor with a level for each curve: a profile, or `along` a covariate all that otherwise agree.
series_names <- function(rows, about, along, labels) {
  shown <- without(
    c(differing(rows, about), if (!is.null(along) && length(unique(rows$time)) > 1) "time"),
    along
  )
  key <- if (is.null(along)) rows$profile else first_alike(rows[shown])
  first <- rows[!duplicated(key), shown, drop = FALSE]
  parts <- Map(first, replace(shown, shown == "time", about$time), f = function(values, name) {
    paste(name, if (is.numeric(values)) signif(values, 4) else as.character(values))
  })
  labels <- labels %||%
    if (length(shown) > 0) {
      do.call(paste, c(unname(parts), sep = ", "))
    } else {
      paste("Profile", unique(key))
    }
  if (length(labels) != nrow(first)) {
    abort("argument", "`labels` must name each of the %s.", counted(nrow(first), "profile"))
  }
  factor(key, unique(key), make.unique(as.character(labels)))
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

plotted_time <- function(time) if (inherits(time, "difftime")) as.numeric(time) else time

quantity_label <- function(about) {
  labels <- c(
    probability = "Probability",
    intensity = "Intensity",
    stay = "Expected time",
    ever = "Chance of ever entering",
    entries = "Expected entries",
    visits = "Expected visits"
  )
  label <- labels[[about$type]]
  if (isTRUE(about$is_ratio)) {
    return(if (about$type == "intensity") "Hazard ratio" else paste("Ratio of", tolower(label)))
  }
  if (isTRUE(about$is_difference)) paste("Difference in", tolower(label)) else label
}

# The value of no contrast, or NULL if there is none.
null_value <- function(about) {
  if (isTRUE(about$is_ratio)) {
    1
  } else if (isTRUE(about$is_difference)) {
    0
  }
}

# Without the pairs of states whose value is zero, infinite or undefined throughout.
changing_rows <- function(rows) {
  changes <- stats::ave(
    is.finite(rows$estimate) & rows$estimate != 0,
    rows$from,
    rows$to,
    FUN = any
  )
  if (any(changes)) rows[changes, ] else rows
}

legend_labels <- function(rows, legend) {
  if (legend && nlevels(rows$series) %in% 2:most_series[["named"]]) levels(rows$series)
}

start_title <- function(from) {
  ifelse(
    from == "mixed",
    "from a mixed start",
    paste("from", state_titles(as.character(from), "state"))
  )
}

draw_pairs <- function(rows, about, axes, legend, settings) {
  rows <- changing_rows(rows)
  facets <- split(rows, list(rows$to, rows$from), drop = TRUE)
  titles <- vapply(facets, FUN.VALUE = "", function(facet) {
    is_move <- !isTRUE(about$is_total) && facet$from[1] != "mixed"
    if (is_move) {
      paste0(facet$from[1], "->", facet$to[1])
    } else {
      paste0(facet$to[1], ", ", start_title(facet$from[1]))
    }
  })
  page <- local_facets(length(facets), titles, legend_labels(rows, legend))
  style <- line_styles(nlevels(rows$series), settings)
  for (i in seq_along(facets)) {
    series <- split(facets[[i]], facets[[i]]$series, drop = TRUE)
    own <- lapply(style, `[`, match(names(series), levels(rows$series)))
    draw_curves(
      series,
      c(axes, main = titles[[i]], log = if (isTRUE(about$is_ratio)) "y"),
      modifyList(settings, own)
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
  when <- if (is.finite(rows$x[1])) paste("at", axes$xlab, format(rows$x[1])) else "over a lifetime"
  page <- local_facets(1, legend = legend_labels(rows, legend))
  labels <- list(xlab = paste0(axes$ylab, ", ", when), log = if (isTRUE(about$is_ratio)) "x")
  draw_forest(rows, labels, settings, null_value(about))
  draw_key(page, 1, c(line_styles(nlevels(rows$series), settings), pch = settings$pch %||% 16))
}

draw_stacks <- function(rows, about, axes, legend, settings) {
  if (!about$type %in% c("probability", "stay") || !is.null(null_value(about))) {
    abort("argument", "Only probabilities and lengths of stay can be stacked, and not contrasts.")
  }
  facets <- split(rows, list(rows$from, rows$series), drop = TRUE)
  colours <- line_styles(nlevels(rows$to), settings)$col
  titles <- vapply(facets, FUN.VALUE = "", function(facet) {
    start <- start_title(facet$from[1])
    if (nlevels(rows$series) > 1) paste0(facet$series[1], ", ", start) else sub("f", "F", start)
  })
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
