# Estimates as points with intervals, one to a line.

# `rows` has the `group` and `label` of each line, its `series` (a factor), and the `estimate`,
# `lower` and `upper`. `null` is the value of no effect, or NULL.
draw_forest <- function(rows, defaults, settings, null = NULL) {
  rows <- rows[order(match(rows$group, unique(rows$group))), ]
  key <- paste(rows$group, rows$label, sep = "\r")
  lines <- rows[!duplicated(key), ]
  # Each group has a line of its own for its heading.
  depth <- seq_len(nrow(lines)) + match(lines$group, unique(lines$group))
  opens <- !duplicated(lines$group)
  old <- graphics::par("mai")
  on.exit(graphics::par(mai = old))
  size <- forest_margin(c(lines$label, lines$group), max(depth), is.null(settings$main))
  limits <- c(rows$estimate, rows$lower, rows$upper, null)
  limits <- if (identical(defaults$log, "x")) limits[which(limits > 0)] else limits
  frame <- list(yaxt = "n", ylab = "", bty = "n", ylim = c(max(depth) + 0.6, 0.5), yaxs = "i")
  open_facet(range(limits, finite = TRUE), 0:1, c(defaults, frame), settings)
  graphics::abline(h = depth, col = "grey92")
  graphics::abline(v = null, col = "grey50", lty = 3)
  margin <- function(text, at, x, ...) {
    graphics::text(graphics::grconvertX(x, "nfc"), at, text, adj = 0, cex = size, xpd = NA, ...)
  }
  margin(lines$label, depth, 0.035)
  margin(lines$group[opens], depth[opens] - 1, 0.015, font = 2)
  count <- nlevels(rows$series)
  y <- depth[match(key, unique(key))] + 0.7 * (as.integer(rows$series) - (count + 1) / 2) / count
  style <- lapply(line_styles(count, settings), `[`, as.integer(rows$series))
  ends <- graphics::grconvertX(0:1, "npc")
  graphics::segments(
    pmax(rows$lower, ends[1]),
    y,
    pmin(rows$upper, ends[2]),
    col = style$col,
    lwd = style$lwd
  )
  graphics::points(
    rows$estimate,
    y,
    pch = settings$pch %||% 16,
    col = style$col,
    cex = min(size + 0.2, 1)
  )
}

# Makes room on the left for `labels` on so many `lines`, and returns the size of text that fits.
forest_margin <- function(labels, lines, is_untitled) {
  figure <- graphics::par("fin")
  margins <- graphics::par("mai")
  margins[3:4] <- c(if (is_untitled) 0.1 else margins[3], 0.25)
  widest <- max(graphics::strwidth(labels, "inches", font = 2))
  line <- (figure[2] - margins[1] - margins[3]) / lines
  size <- min(1, 0.55 * figure[1] / widest, line / (1.5 * graphics::strheight("M", "inches")))
  graphics::par(mai = replace(margins, 2, size * widest + 0.05 * figure[1]))
  size
}

# The parametric effects on the intensities, by term.
plot_effects <- function(object, level, exponentiate, settings) {
  model <- object$model
  limits <- unname(confint(object, level = level))
  rows <- do.call(
    rbind,
    lapply(predictors_of(model, "intensity"), function(predictor) {
      columns <- model$blocks[[predictor$block]]$columns
      shown <- columns$kind == "parametric" & predictor$index > 0 & columns$name != "(Intercept)"
      estimate <- unname(coef(object)[predictor$index[shown]]) * predictor$sign[shown]
      ends <- limits[predictor$index[shown], , drop = FALSE] * predictor$sign[shown]
      data.frame(
        term = columns$name[shown],
        transition = rep(predictor$name, sum(shown)),
        estimate,
        lower = pmin(ends[, 1], ends[, 2]),
        upper = pmax(ends[, 1], ends[, 2])
      )
    })
  )
  if (nrow(rows) == 0) {
    abort("argument", "The intensities have no parametric effects to plot.")
  }
  if (exponentiate) {
    rows[3:5] <- exp(rows[3:5])
  }
  axes <- if (exponentiate) {
    list(xlab = "Hazard ratio", log = "x")
  } else {
    list(xlab = "Log hazard ratio")
  }
  local_facets(1)
  lines <- data.frame(rows[3:5], group = rows$term, label = rows$transition, series = factor(1))
  draw_forest(lines, axes, settings, null = as.numeric(exponentiate))
  rows
}
