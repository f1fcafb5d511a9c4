# Estimates as points with intervals, one to a line.

# `rows` has the `group` and `label` of each line, its `series` (a factor), and the `estimate`,
# `lower` and `upper`. One that is `about` another estimate is drawn lightly, against that. `null`
# is the value of no effect, or NULL.
draw_forest <- function(rows, defaults, settings, null = NULL) {
  rows <- rows[order(match(rows$group, unique(rows$group))), ]
  key <- paste(rows$group, rows$label, sep = "\r")
  lines <- rows[!duplicated(key), ]
  # Each group has a line of its own for its heading.
  depth <- seq_len(nrow(lines)) + match(lines$group, unique(lines$group))
  opens <- !duplicated(lines$group)
  old <- graphics::par("mai")
  on.exit(graphics::par(mai = old))
  count <- nlevels(rows$series)
  numbers <- if (count == 1) interval_text(rows)
  size <- forest_margin(c(lines$label, lines$group), numbers, max(depth), is.null(settings$main))
  frame <- list(yaxt = "n", ylab = "", bty = "n", ylim = c(max(depth) + 0.6, 0.5), yaxs = "i")
  open_facet(
    forest_range(rows, null, identical(defaults$log, "x")),
    0:1,
    c(defaults, frame),
    settings
  )
  graphics::abline(h = depth, col = "grey92")
  graphics::abline(v = null, col = "grey50", lty = 3)
  margin <- function(text, at, x, adj = 0, ...) {
    graphics::text(graphics::grconvertX(x, "nfc"), at, text, adj = adj, cex = size, xpd = NA, ...)
  }
  is_light <- !is.na(rows$about %||% rep(NA, nrow(rows)))
  margin(lines$label, depth, 0.035 + 0.025 * is_light[!duplicated(key)])
  margin(lines$group[opens], depth[opens] - 1, 0.015, font = 2)
  if (count == 1) {
    margin(numbers[!duplicated(key)], depth, 0.985, 1)
  }
  y <- depth[match(key, unique(key))] + 0.7 * (as.integer(rows$series) - (count + 1) / 2) / count
  style <- lapply(line_styles(count, settings), `[`, as.integer(rows$series))
  if (any(is_light)) {
    style$col[is_light] <- grDevices::adjustcolor(style$col[is_light], 0.45)
    graphics::segments(rows$about, y - 1, rows$about, y + 0.4, col = "grey60")
  }
  ends <- graphics::grconvertX(0:1, "npc")
  graphics::segments(
    pmax(rows$lower, ends[1]),
    y,
    pmin(rows$upper, ends[2]),
    col = style$col,
    lwd = style$lwd
  )
  # An arrowhead marks an interval that goes on.
  for (side in 1:2) {
    cut <- which(if (side == 1) rows$lower < ends[1] else rows$upper > ends[2])
    tail <- rep(graphics::grconvertX(c(0.02, 0.98)[side], "npc"), length(cut))
    graphics::arrows(
      tail,
      y[cut],
      rep(ends[side], length(cut)),
      length = 0.06,
      col = style$col[cut],
      lwd = style$lwd[cut]
    )
  }
  graphics::points(
    rows$estimate,
    y,
    pch = settings$pch %||% 16,
    col = style$col,
    cex = min(size + 0.2, 1) * ifelse(is_light, 0.7, 1)
  )
}

ratio_text <- function(values) {
  sub("[.]$", "", trimws(formatC(values, 3, format = "fg", flag = "#")))
}

interval_text <- function(rows) {
  limits <- ifelse(
    is.na(rows$lower),
    "",
    paste0(" (", ratio_text(rows$lower), ", ", ratio_text(rows$upper), ")")
  )
  ifelse(is.na(rows$estimate), "not identified", paste0(ratio_text(rows$estimate), limits))
}

# The factor by which a log axis may extend beyond the estimates, so that one very wide interval
# does not shrink the others.
forest_reach <- 4

forest_range <- function(rows, null, is_log) {
  usable <- function(values) values[is.finite(values) & (values > 0 | !is_log)]
  whole <- range(usable(c(rows$estimate, rows$lower, rows$upper, null)))
  reach <- range(usable(c(rows$estimate, null))) * forest_reach^c(-1, 1)
  if (is_log) c(max(whole[1], reach[1]), min(whole[2], reach[2])) else whole
}

# Sets the margins of a plot with this number of `lines`, to make room for `labels` on the left and
# `numbers` on the right. Returns the size of text that fits.
forest_margin <- function(labels, numbers, lines, is_untitled) {
  figure <- graphics::par("fin")
  margins <- graphics::par("mai")
  margins[3] <- if (is_untitled) 0.1 else margins[3]
  widest <- c(
    max(graphics::strwidth(labels, "inches", font = 2)),
    max(graphics::strwidth(c(numbers, ""), "inches"))
  )
  line <- (figure[2] - margins[1] - margins[3]) / lines
  size <- min(1, 0.55 * figure[1] / sum(widest), line / (1.5 * graphics::strheight("M", "inches")))
  graphics::par(mai = replace(margins, c(2, 4), size * widest + 0.04 * figure[1]))
  size
}

# The parametric effects on the intensities, by term.
plot_effects <- function(object, level, exponentiate, per, settings) {
  model <- object$model
  shown <- function(steps) {
    rows <- effect_lines(grouped_columns(model, steps), object, level)
    scaled <- c("estimate", "lower", "upper", "about")
    replace(rows, scaled, lapply(rows[scaled], if (exponentiate) exp else identity))
  }
  given <- shown(per)
  if (nrow(given) == 0) {
    abort("argument", "The intensities have no parametric effects to plot.")
  }
  steps <- round_steps(model)
  rows <- shown(if (length(c(per, steps)) > 0) c(per, steps[without(names(steps), names(per))]))
  rows[c("group", "label", "series")] <- list(
    paste0(rows$label, step_note(rows$step)),
    rows$transition,
    factor(1)
  )
  # An estimate that the data do not identify is arbitrary, and would set the axis.
  rows$estimate[is.na(rows$error)] <- NA
  local_facets(1)
  title <- sprintf(
    "%s (%s%% interval)",
    if (exponentiate) "Hazard ratio" else "Log hazard ratio",
    100 * level
  )
  draw_forest(
    rows,
    list(xlab = title, log = if (exponentiate) "x"),
    settings,
    as.numeric(exponentiate)
  )
  data.frame(term = given$name, given[c("transition", "estimate", "lower", "upper")])
}

# The lines of a forest plot for the effects in these `columns`. A group of transitions has one
# line, followed by a line for each transition that borrows strength from it.
effect_lines <- function(columns, object, level) {
  groups <- group_effects(columns, object, level)
  separate <- with_effects(
    take_rows(columns, which(is.na(columns$group) | columns$is_borrowed)),
    object,
    level
  )
  separate$about <- groups$estimate[match(separate$group, groups$group)] * separate$direction
  groups[c("transition", "about")] <- list(groups$title, rep(NA_real_, nrow(groups)))
  lines <- as_frame(Map(c, groups[names(separate)], separate))
  take_rows(lines, order(ifelse(is.na(lines$group), lines$index, lines$group)))
}

# For each covariate that is a plain number, a step that makes its effect visible beside the others.
round_steps <- function(model) {
  frame <- as_readings(outline_of(model)$frame, model)
  numbers <- Filter(
    function(values) length(unique(values)) > 2,
    frame[intersect(numeric_parts(model), names(frame))]
  )
  vapply(numbers, function(values) 10^round(log10(stats::sd(values))), 1)
}
