#' Plot predictions and prevalence
#'
#' A prediction is drawn as curves with bands: a panel for each pair of states, and a colour for
#' each profile. Pairs that cannot change are left out. With `stacked`, each profile and starting
#' state has a panel, in which the states are piled up. Prevalence has a panel for each state.
#'
#' Panels share a page, twelve at most, unless you have set a layout with `par(mfrow = )`.
#'
#' @param x The result of [predict.splinemsm()] or [prevalence()].
#' @param stacked Logical: pile up the probabilities or lengths of stay?
#' @param labels A character vector that names the profiles in the legend, or `NULL`.
#' @param legend Logical: draw a legend?
#' @param ... Graphical arguments such as `col`, `lty`, `lwd`, `ylim`, `xlab` and `main`.
#' @return `x`, invisibly.
#' @examples
#' f <- years ~ years + dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' by_donor <- predict(fit, data.frame(dage = c(20, 50)), times = 0:10, from = 1)
#' plot(by_donor, labels = c("Donor aged 20", "Donor aged 50"))
#' plot(by_donor, stacked = TRUE, labels = c("Donor aged 20", "Donor aged 50"))
#' @export
plot.splinemsm_prediction <- function(x, stacked = FALSE, labels = NULL, legend = TRUE, ...) {
  check_data_frame(x, "x", "argument")
  about <- attr(x, "about")
  profiles <- unique(x$profile)
  labels <- labels %||% paste("Profile", profiles)
  if (length(labels) != length(profiles)) {
    abort("argument", "`labels` must name each of the %s.", counted(length(profiles), "profile"))
  }
  rows <- x[order(x$time), ]
  living <- !rows$from %in% about$absorbing
  if (any(living)) {
    rows <- rows[living, ]
  }
  rows$x <- plotted_time(rows$time)
  rows$profile <- factor(rows$profile, profiles, make.unique(as.character(labels)))
  axes <- list(xlab = about$time, ylab = quantity_label(about))
  draw <- if (check_flag(stacked, "stacked")) draw_stacks else draw_pairs
  draw(rows, about, axes, check_flag(legend, "legend"), list(...))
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

plotted_time <- function(time) if (inherits(time, "difftime")) as.numeric(time) else time

quantity_label <- function(about) {
  label <- c(probability = "Probability", intensity = "Intensity", stay = "Expected time")[[
    about$type
  ]]
  if (isTRUE(about$is_difference)) paste("Difference in", tolower(label)) else label
}

draw_pairs <- function(rows, about, axes, legend, settings) {
  panels <- split(rows, list(rows$to, rows$from), drop = TRUE)
  changing <- vapply(panels, function(panel) any(panel$estimate != 0), NA)
  if (any(changing)) {
    panels <- panels[changing]
  }
  local_panels(length(panels))
  for (i in seq_along(panels)) {
    series <- split(panels[[i]], panels[[i]]$profile, drop = TRUE)
    title <- paste0(panels[[i]]$from[1], "->", panels[[i]]$to[1])
    draw_curves(series, c(axes, main = title), settings)
    if (about$is_difference) {
      graphics::abline(h = 0, col = "grey50", lty = 3)
    }
    if (legend && length(series) %in% 2:12) {
      style <- line_styles(length(series), settings)
      legend <- !draw_legend(names(series), series, style, force = i == length(panels))
    }
  }
}

draw_stacks <- function(rows, about, axes, legend, settings) {
  if (about$type == "intensity" || about$is_difference) {
    abort("argument", "Only probabilities and lengths of stay can be stacked, and not differences.")
  }
  panels <- split(rows, list(rows$from, rows$profile), drop = TRUE)
  colours <- line_styles(nlevels(rows$to), settings)$col
  titles <- state_titles(levels(rows$to))
  local_panels(length(panels))
  for (i in seq_along(panels)) {
    panel <- panels[[i]]
    x <- unique(panel$x)
    heights <- tapply(panel$estimate, list(match(panel$x, x), panel$to), mean, default = 0)
    tops <- cbind(0, heights %*% upper.tri(diag(ncol(heights)), diag = TRUE))
    start <- paste("from", state_titles(levels(rows$from), "state")[panel$from[1]])
    title <- if (nlevels(rows$profile) > 1) {
      paste0(panel$profile[1], ", ", start)
    } else {
      sub("f", "F", start)
    }
    open_panel(x, tops, c(axes, main = title, xaxs = "i", yaxs = "i"), settings)
    for (state in seq_along(colours)) {
      graphics::polygon(
        c(x, rev(x)),
        c(tops[, state], rev(tops[, state + 1])),
        col = colours[state],
        border = "white"
      )
    }
    if (legend && i == 1) {
      graphics::legend(
        if (about$type == "stay") "topleft" else "bottomleft",
        rev(titles),
        fill = rev(colours),
        border = NA,
        bg = "white",
        box.col = NA,
        inset = 0.03
      )
    }
  }
}

#' @rdname plot.splinemsm_prediction
#' @export
plot.splinemsm_prevalence <- function(x, legend = TRUE, ...) {
  check_data_frame(x, "x", "argument")
  check_flag(legend, "legend")
  settings <- modifyList(list(lty = c(1, 2), col = series_colours(4)[c(1, 4)]), list(...))
  panels <- split(x, x$state, drop = TRUE)
  local_panels(length(panels))
  for (i in seq_along(panels)) {
    panel <- panels[[i]][!is.na(panels[[i]]$observed), ]
    time <- plotted_time(panel$time)
    series <- list(
      list(x = time, estimate = panel$observed, lower = panel$lower, upper = panel$upper),
      list(x = time, estimate = panel$expected)
    )
    labels <- list(
      xlab = attr(x, "about")$time,
      ylab = "Prevalence",
      main = state_titles(names(panels))[i]
    )
    draw_curves(series, labels, settings)
    if (legend) {
      style <- line_styles(2, settings)
      legend <- !draw_legend(c("Observed", "Expected"), series, style, force = i == length(panels))
    }
  }
  invisible(x)
}
