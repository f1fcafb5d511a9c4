# The drawing that all plots share.

# Okabe and Ito's colours, which people with any colour vision can tell apart.
series_colours <- function(count) {
  safe <- c("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#999999", "#F0E442")
  if (count <= length(safe)) safe[seq_len(count)] else grDevices::hcl.colors(count, "Viridis")
}

# Lays out `count` panels until the calling function ends, unless the user has a layout.
local_panels <- function(count, caller = parent.frame()) {
  if (count == 0 || any(graphics::par("mfrow") > 1)) {
    return(invisible())
  }
  on_page <- min(count, 12)
  columns <- if (on_page <= 3) on_page else ceiling(sqrt(on_page))
  old <- graphics::par(c("mfrow", "cex", "mex", "mar", "mgp"))
  asked <- grDevices::devAskNewPage(count > on_page && grDevices::dev.interactive())
  restore <- function() {
    graphics::par(old)
    grDevices::devAskNewPage(asked)
  }
  do.call(on.exit, list(as.call(list(restore)), add = TRUE), envir = caller)
  if (count > 1) {
    graphics::par(
      mfrow = c(ceiling(on_page / columns), columns),
      mar = c(4, 4.4, 2.4, 0.8),
      mgp = c(2.9, 0.7, 0)
    )
    if (on_page <= 6) graphics::par(cex = 0.8)
  }
}

# Starts an empty panel. The user's `settings` override the `defaults`.
open_panel <- function(x, y, defaults, settings) {
  settings <- settings[!names(settings) %in% c("col", "lty", "lwd", "type", "pch")]
  y <- range(y, finite = TRUE)
  # Long numbers would run into the axis title if they were horizontal.
  upright <- max(nchar(format(pretty(y)))) <= 4
  frame <- list(x = range(x), y = y, type = "n", bty = "l", las = as.integer(upright))
  do.call(graphics::plot, modifyList(c(frame, defaults), settings), quote = TRUE)
}

line_styles <- function(count, settings) {
  list(
    col = rep_len(settings$col %||% series_colours(count), count),
    lty = rep_len(settings$lty %||% 1, count),
    lwd = rep_len(settings$lwd %||% 2, count)
  )
}

# One panel of curves. Each of `series` has `x`, `estimate`, and perhaps `lower` and `upper`.
draw_curves <- function(series, defaults, settings, marks = NULL) {
  values <- function(name) do.call(c, unname(lapply(series, `[[`, name)))
  open_panel(
    values("x"),
    visible_range(values("estimate"), c(values("lower"), values("upper"))),
    defaults,
    settings
  )
  style <- line_styles(length(series), settings)
  for (i in seq_along(series)) {
    draw_band(series[[i]], style$col[i])
  }
  for (i in seq_along(series)) {
    type <- settings$type %||% if (length(series[[i]]$x) == 1) "p" else "l"
    graphics::lines(
      series[[i]]$x,
      series[[i]]$estimate,
      type = type,
      pch = settings$pch %||% 16,
      col = style$col[i],
      lty = style$lty[i],
      lwd = style$lwd[i]
    )
  }
  if (length(marks) > 0) draw_rug(marks)
}

# A band that explodes where data are few must not flatten the curve.
visible_range <- function(estimates, limits) {
  curve <- range(estimates, finite = TRUE)
  reach <- 6 * max(diff(curve), abs(curve), if (min(curve) < 0) 1)
  whole <- range(curve, limits, finite = TRUE)
  if (reach == 0) whole else c(max(whole[1], curve[1] - reach), min(whole[2], curve[2] + reach))
}

draw_band <- function(curve, colour) {
  known <- which(!is.na(curve$lower))
  if (length(known) == 0) {
    return(invisible())
  }
  x <- as.numeric(curve$x[known])
  if (length(known) == 1) {
    return(graphics::segments(x, curve$lower[known], y1 = curve$upper[known], col = colour))
  }
  # Devices misdraw coordinates that are far off the page.
  edges <- graphics::par("usr")[3:4]
  y <- c(curve$lower[known], rev(curve$upper[known]))
  if (!graphics::par("ylog")) {
    y <- pmin(pmax(y, edges[1] - diff(edges)), edges[2] + diff(edges))
  }
  graphics::polygon(c(x, rev(x)), y, col = grDevices::adjustcolor(colour, 0.2), border = NA)
}

# At most a thousand distinct marks, however large the data.
draw_rug <- function(marks) {
  marks <- as.numeric(marks)
  grain <- max(diff(range(marks)) / 1000, 1e-300)
  marks <- marks[!duplicated(round((marks - min(marks)) / grain))]
  graphics::rug(marks, col = "grey35", quiet = TRUE)
}

# Draws the legend in a corner that no curve crosses, or with `force` in the least crowded one.
# Returns whether it did.
draw_legend <- function(labels, series, style, force) {
  place <- function(corner, ...) {
    look <- list(corner, legend = labels, bty = "n", seg.len = 1.3, ...)
    do.call(graphics::legend, c(look, style))$rect
  }
  crowding <- function(corner) {
    box <- place(corner, plot = FALSE)
    sum(vapply(series, FUN.VALUE = 1, function(curve) {
      x <- as.numeric(curve$x) - box$left
      y <- box$top - curve$estimate
      sum(x >= 0 & x <= box$w & y >= 0 & y <= box$h, na.rm = TRUE)
    }))
  }
  crowds <- sapply(c("topright", "topleft", "bottomright", "bottomleft"), crowding)
  draws <- force || min(crowds) == 0
  if (draws) {
    place(names(which.min(crowds)))
  }
  draws
}

# `surface` has the vectors `x` and `y`, and the matrix `z`.
draw_surface <- function(surface, defaults, settings) {
  z <- surface$z
  heights <- (z[-1, -1] + z[-1, -ncol(z)] + z[-nrow(z), -1] + z[-nrow(z), -ncol(z)]) / 4
  limits <- range(z, finite = TRUE)
  if (diff(limits) == 0) {
    limits <- limits + c(-1, 1)
  }
  shades <- grDevices::hcl.colors(64, "Viridis")[
    1 + floor(63 * (heights - limits[1]) / diff(limits))
  ]
  look <- list(
    zlim = limits,
    col = shades,
    border = grDevices::adjustcolor("white", 0.4),
    lwd = 0.3,
    theta = -40,
    phi = 25,
    ticktype = "detailed",
    nticks = 4,
    expand = 0.75,
    cex.axis = 0.7,
    cex.lab = 0.85
  )
  margins <- graphics::par(mar = c(1.5, 2, 2.4, 0.5))
  on.exit(graphics::par(margins))
  labelled <- c("xlab", "ylab", "zlab")
  defaults[labelled] <- paste0("\n", defaults[labelled])
  do.call(
    graphics::persp,
    modifyList(c(surface[c("x", "y", "z")], look, defaults), settings),
    quote = TRUE
  )
}

# The panels chosen by number or by name. `first` makes a single number mean that many.
choose_panels <- function(chosen, names, argument, first = FALSE) {
  if (is.null(chosen)) {
    return(seq_along(names))
  }
  if (first && is_number(chosen) && chosen >= 1) {
    chosen <- seq_len(min(chosen, length(names)))
  }
  positions <- match(chosen, if (is.character(chosen)) names else seq_along(names))
  if (length(positions) == 0 || anyNA(positions)) {
    abort(
      "argument",
      "`%s` must give the numbers or names of panels: %s.",
      argument,
      listing(quoted(names), 12)
    )
  }
  positions
}
