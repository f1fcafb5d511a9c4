# The calibration plot of validate_predictions().

#' @rdname validate_predictions
#' @export
plot.splinemsm_validation <- function(x, ...) {
  about <- attr(x, "about")
  if (is.null(about) || NROW(x) == 0) {
    abort("argument", "`x` must be a result of validate_predictions(), with all its columns.")
  }
  shown <- which(about$horizons %in% x$horizon)
  titles <- horizon_titles(about)
  local_facets(length(shown), titles[shown])
  for (k in shown) {
    at_horizon <- function(name) {
      table <- attr(x, name)
      if (!is.null(table)) take_rows(table, which(table$horizon == about$horizons[k]))
    }
    labels <- list(
      xlab = paste("Predicted risk of", outcome_title(about)),
      ylab = "Observed risk",
      main = titles[k]
    )
    draw_calibration(
      at_horizon("curve"),
      at_horizon("groups"),
      at_horizon("subjects"),
      labels,
      list(...)
    )
    if (isTRUE(at_horizon("samples")$sparse)) {
      mark <- "Too little was seen\nfor the data to decide"
      graphics::legend("bottomright", legend = mark, bty = "n", inset = c(0, 1.5 * histogram_share))
    }
  }
  invisible(x)
}

# The histogram of the risks takes this share of the height, below zero.
histogram_share <- 0.14

# The quantile of the risks that the axes reach, so that a few high ones do not squeeze the rest.
shown_risks <- 0.99

calibration_top <- function(groups, subjects) {
  highest <- groups$upper[which.max(groups$estimate)]
  min(
    1.04 * max(stats::quantile(subjects$risk, shown_risks), groups$risk, highest, na.rm = TRUE),
    1
  )
}

draw_calibration <- function(curve, groups, subjects, labels, settings) {
  top <- calibration_top(groups, subjects)
  observed <- settings$ylim %||% c(0, top)
  depth <- histogram_share * diff(observed)
  settings$ylim <- observed - c(depth, 0)
  open_facet(c(0, top), observed, c(labels, yaxt = "n"), settings)
  ticks <- graphics::axTicks(2)
  if (!identical(settings$yaxt, "n")) {
    graphics::axis(
      2,
      ticks[ticks >= observed[1] - negligible[["half"]]],
      las = settings$las %||% 1,
      cex.axis = settings$cex.axis
    )
  }
  style <- line_styles(1, settings)
  graphics::segments(observed[1], observed[1], 1, 1, col = "grey45", lty = 2)
  if (NROW(curve) > 0) {
    draw_band(c(list(x = curve$risk), curve), style$col)
    graphics::lines(curve$risk, curve$estimate, col = style$col, lty = style$lty, lwd = style$lwd)
  }
  graphics::segments(groups$risk, groups$lower, y1 = groups$upper, col = "grey20")
  graphics::points(groups$risk, groups$estimate, pch = settings$pch %||% 16, col = "grey20")
  draw_risk_histogram(subjects, top, observed[1] - depth, 0.85 * depth)
  kept <- c(TRUE, NROW(curve) > 0, TRUE, TRUE)
  graphics::legend(
    "topleft",
    legend = c("Ideal", "Smooth", "Groups", "Spread of risks")[kept],
    col = c("grey45", style$col, "grey20", "grey65")[kept],
    lty = c(2, 1, NA, NA)[kept],
    lwd = c(1, style$lwd, NA, NA)[kept],
    pch = c(NA, NA, settings$pch %||% 16, 15)[kept],
    bty = "n",
    inset = 0.02,
    seg.len = 1.3
  )
}

# Draws a histogram of the risks, standing on a `base` and with this `height`. The last bar includes
# any risks above the `top`.
draw_risk_histogram <- function(subjects, top, base, height) {
  edges <- seq(0, top, length.out = plot_detail$bins + 1)
  totals <- rowsum(subjects$weight, findInterval(subjects$risk, edges, all.inside = TRUE))
  bins <- as.integer(rownames(totals))
  graphics::rect(
    edges[bins],
    base,
    edges[bins + 1],
    base + height * totals / max(totals),
    col = "grey65",
    border = "white",
    lwd = 0.5
  )
}

outcome_title <- function(about) {
  states <- paste(about$outcome, collapse = " or ")
  paste(if (about$type == "ever") "entering state" else "being in state", states)
}

horizon_titles <- function(about) {
  paste(if (about$type == "ever") "By" else "At", time_titles(about$horizons, about))
}

time_titles <- function(times, about) {
  shown <- vapply(seq_along(times), function(i) format(times[i]), "")
  if (!about$since_entry) {
    return(paste(about$time, "=", shown))
  }
  # A plain number shows no unit of its own.
  paste0(shown, " after entry", if (!is.object(times)) paste0(" (in units of ", about$time, ")"))
}
