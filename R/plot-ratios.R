# Observed over expected moves: a facet for each transition, and a line in it for each group.

# A ratio is drawn only for a cell with at least this number of moves `expected`, and the axis goes
# no further than the ratio `most`.
shown_ratios <- c(expected = 0.5, most = 4)

# Draws the plot of fit_test(). `errors` are the standard errors of observed minus expected in the
# `table`.
draw_move_ratios <- function(table, errors, settings) {
  ratios <- table$observed / table$expected
  reach <- stats::qnorm(0.975) * errors / table$expected
  shown <- table$expected >= shown_ratios[["expected"]]
  limits <- c(0, min(max(2, ratios[shown], 1 + reach[shown]), shown_ratios[["most"]]))
  facets <- split(seq_len(nrow(table)), table$transition)
  is_own_page <- all(graphics::par("mfrow") == 1)
  local_facets(length(facets), names(facets))
  first <- facets[[1]]
  # Each grouping has a line for its name.
  heights <- -(seq_along(first) + as.integer(table$grouping[first]))
  headings <- heights[!duplicated(table$grouping[first])] + 1
  widest <- max(graphics::strwidth(
    c(table$group[first], levels(table$grouping)),
    "inches",
    cex = 0.85,
    font = 2
  ))
  # The facets in a row of our own page share their labels.
  sharing <- if (is_own_page) graphics::par("mfrow")[2] else 1
  margins <- graphics::par(c("mai", "omi"))
  on.exit(graphics::par(margins[c(TRUE, sharing > 1)]), add = TRUE, after = FALSE)
  graphics::par(mai = replace(margins$mai, 2, if (sharing > 1) 0.15 else widest + 0.2))
  if (sharing > 1) {
    graphics::par(omi = replace(margins$omi, 2, widest + 0.05))
  }
  for (name in names(facets)) {
    rows <- facets[[name]]
    labels <- list(xlab = "Observed / expected", main = name, yaxt = "n", bty = "n")
    open_facet(limits, c(headings, heights - 0.5), labels, settings)
    if ((match(name, names(facets)) - 1) %% sharing == 0) {
      label <- function(...) {
        graphics::mtext(..., 2, 0.3, las = 1, cex = 0.85 * graphics::par("cex"))
      }
      label(table$group[rows], at = heights)
      label(levels(table$grouping), at = headings, font = 2)
    }
    shown_reach <- replace(reach[rows], !shown[rows], NA)
    draw_ratios(ratios[rows], shown_reach, table$z[rows], heights, limits[2], settings)
  }
}

# Draws each ratio over a bar of 1 plus or minus `reach`, the range that chance would explain. A
# ratio above the `limit` is drawn as an arrowhead at the edge.
draw_ratios <- function(ratios, reach, z, heights, limit, settings) {
  graphics::rect(
    pmax(1 - reach, 0),
    heights - 0.35,
    1 + reach,
    heights + 0.35,
    col = "grey85",
    border = NA
  )
  graphics::abline(v = 1, col = "grey50", lty = 3)
  is_far <- abs(ratios - 1) > reach & abs(z) > stats::qnorm(0.975)
  colours <- settings[["col"]] %||% series_colours(4)[ifelse(is_far %in% TRUE, 4, 1)]
  shapes <- ifelse(ratios > limit, 62, settings$pch %||% 16)
  graphics::points(
    replace(pmin(ratios, limit), is.na(reach), NA),
    heights,
    col = colours,
    pch = shapes
  )
}
