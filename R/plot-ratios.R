# Observed over expected moves: a panel for each transition, and a line in it for each group.

# `errors` are those of the differences in the `table`.
draw_move_ratios <- function(table, errors, settings) {
  ratios <- table$observed / table$expected
  reach <- stats::qnorm(0.975) * errors / table$expected
  shown <- table$expected >= 0.5
  limits <- c(0, min(max(2, ratios[shown], 1 + reach[shown]), 4))
  panels <- split(seq_len(nrow(table)), table$transition)
  local_panels(length(panels), names(panels))
  first <- panels[[1]]
  # Each grouping has a line for its name.
  heights <- -(seq_along(first) + as.integer(table$grouping[first]))
  headings <- heights[!duplicated(table$grouping[first])] + 1
  widest <- max(graphics::strwidth(
    c(table$group[first], levels(table$grouping)),
    "inches",
    cex = 0.85,
    font = 2
  ))
  margins <- graphics::par(mai = replace(graphics::par("mai"), 2, widest + 0.2))
  on.exit(graphics::par(margins), add = TRUE, after = FALSE)
  for (name in names(panels)) {
    rows <- panels[[name]]
    labels <- list(xlab = "Observed / expected moves", main = name, yaxt = "n", bty = "n")
    open_panel(limits, c(headings, heights - 0.5), labels, settings)
    size <- 0.85 * graphics::par("cex")
    graphics::mtext(table$group[rows], 2, 0.3, at = heights, las = 1, cex = size)
    graphics::mtext(levels(table$grouping), 2, 0.3, at = headings, las = 1, cex = size, font = 2)
    own <- replace(reach[rows], !shown[rows], NA)
    graphics::rect(
      pmax(1 - own, 0),
      heights - 0.35,
      1 + own,
      heights + 0.35,
      col = "grey85",
      border = NA
    )
    graphics::abline(v = 1, col = "grey50", lty = 3)
    is_far <- abs(ratios[rows] - 1) > own & abs(table$z[rows]) > 1.96
    colours <- settings$col %||% series_colours(4)[ifelse(is_far %in% TRUE, 4, 1)]
    shapes <- ifelse(ratios[rows] > limits[2], 62, settings$pch %||% 16)
    graphics::points(pmin(ratios[rows], limits[2]) + 0 * own, heights, col = colours, pch = shapes)
  }
}
