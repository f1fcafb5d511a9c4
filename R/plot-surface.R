# Functions of two variables.

# Draws a perspective plot of a `surface`, which has the vectors `x` and `y`, and the matrix `z`.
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
  # A label for the height would overprint its ticks.
  defaults$main <- paste0(defaults$main, ": ", defaults$zlab)
  defaults[c("xlab", "ylab", "zlab")] <- c(paste0("\n", defaults[c("xlab", "ylab")]), "")
  look <- modifyList(c(surface[c("x", "y", "z")], look, defaults), settings)
  do.call(graphics::persp, modifyList(look, list(main = NULL)), quote = TRUE)
  draw_title(look$main, look)
}

as_surface <- function(x, y, z) list(x = unique(x), y = unique(y), z = matrix(z, length(unique(x))))

perspective_settings <- c(
  "theta",
  "phi",
  "zlim",
  "zlab",
  "ticktype",
  "expand",
  "shade",
  "border",
  "scale"
)

without_perspective <- function(settings) settings[!names(settings) %in% perspective_settings]

# As in plot.gam(), a point is far from the data beyond this share of the plot's width.
too_far <- 0.1

# Draws filled contours, whose shades diverge at the `null` value. `colours` may give the `shades`
# and `lines`. Any `data`, a frame of the two variables, are drawn as dots.
draw_contours <- function(surface, null, data, colours, defaults, settings) {
  z <- surface$z
  axes <- c(
    defaults[c("xlab", "ylab")],
    main = paste0(defaults$main, ": ", defaults$zlab),
    xaxs = "i",
    yaxs = "i"
  )
  old <- graphics::par(mar = replace(graphics::par("mar"), 4, 3.6))
  on.exit(graphics::par(old))
  open_facet(surface$x, surface$y, axes, without_perspective(settings))
  is_log <- identical(defaults$log, "y")
  null <- if (is.finite(null)) null else mean(z, na.rm = TRUE)
  levels <- contour_levels(range(z, na.rm = TRUE), is_log, null)
  edges <- if (is_log) log(levels / null) else levels - null
  middles <- edges[-1] + edges[-length(edges)]
  palette <- colours$shades %||%
    if (length(settings[["col"]]) > 1) {
      settings[["col"]]
    } else {
      grDevices::hcl.colors(63, "Blue-Red 2")
    }
  shades <- palette[1 + round((length(palette) - 1) * (0.5 + 0.45 * middles / max(abs(middles))))]
  graphics::.filled.contour(surface$x, surface$y, z, levels, shades)
  if (!is.null(data)) {
    graphics::points(data, pch = 16, cex = 0.25, col = grDevices::adjustcolor("black", 0.3))
  }
  graphics::contour(
    surface$x,
    surface$y,
    z,
    levels = levels,
    add = TRUE,
    drawlabels = FALSE,
    col = colours$lines %||% "grey30",
    lwd = 0.5
  )
  draw_shade_key(levels, shades)
}

# Round values that span the `ends`, and the `null` value of no effect.
contour_levels <- function(ends, is_log, null = as.numeric(is_log)) {
  ends <- range(ends, null + c(-1, 1) * 1e-3 * if (null == 0) 1 else null)
  if (!is_log || ends[2] / ends[1] < 4) {
    return(pretty(ends, 7))
  }
  multiples <- if (ends[2] / ends[1] < 20) {
    c(1, 1.5, 2, 3, 5, 7)
  } else if (ends[2] / ends[1] < 1e3) {
    c(1, 2, 5)
  } else {
    1
  }
  levels <- c(outer(multiples, 10^(floor(log10(ends[1])):ceiling(log10(ends[2])))))
  levels[findInterval(ends[1], levels):(findInterval(ends[2], levels, left.open = TRUE) + 1)]
}

# Draws the key to the shades, as a strip in the right margin.
draw_shade_key <- function(levels, shades) {
  x <- graphics::par("usr")[2] + graphics::xinch(c(0.08, 0.2, 0.23))
  y <- graphics::grconvertY(seq(0, 1, length.out = length(levels)), "npc")
  graphics::rect(
    x[1],
    y[-length(y)],
    x[2],
    y[-1],
    col = shades,
    border = "grey30",
    lwd = 0.5,
    xpd = NA
  )
  graphics::text(x[3], y, sprintf("%g", levels), adj = 0, cex = 0.8, xpd = NA)
}
