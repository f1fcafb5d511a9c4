# Functions of two variables.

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
  look <- modifyList(c(surface[c("x", "y", "z")], look, defaults), settings)
  do.call(graphics::persp, modifyList(look, list(main = NULL)), quote = TRUE)
  draw_title(look$main, look)
}

as_surface <- function(x, y, z) list(x = unique(x), y = unique(y), z = matrix(z, length(unique(x))))

without_perspective <- function(settings) {
  settings[
    !names(settings) %in% c("theta", "phi", "zlim", "zlab", "ticktype", "expand", "shade", "border")
  ]
}

# As in plot.gam(), a point is far from the data beyond this share of the plot's width.
too_far <- 0.1

# Shades and contours, left blank far from the `data`, a frame of the two variables, which are dots.
draw_contours <- function(surface, data, defaults, settings) {
  data <- data[spread_rows(seq_len(nrow(data)), plot_detail$rows), ]
  grid <- expand.grid(surface[c("x", "y")])
  far <- if (nrow(data) > 0) mgcv::exclude.too.far(grid$x, grid$y, data[[1]], data[[2]], too_far)
  z <- replace(surface$z, far, NA)
  axes <- c(
    defaults[c("xlab", "ylab")],
    main = paste0(defaults$main, ": ", defaults$zlab),
    xaxs = "i",
    yaxs = "i"
  )
  open_facet(surface$x, surface$y, axes, without_perspective(settings))
  shades <- if (length(settings$col) > 1) settings$col else grDevices::hcl.colors(64, "Blue-Red 2")
  logs <- if (identical(defaults$log, "y")) log(z) else z
  reach <- max(abs(logs), 1e-8, na.rm = TRUE)
  graphics::image(surface$x, surface$y, logs, zlim = c(-reach, reach), col = shades, add = TRUE)
  graphics::points(data, pch = 16, cex = 0.25, col = grDevices::adjustcolor("black", 0.3))
  levels <- if (identical(defaults$log, "y")) {
    unique(signif(exp(pretty(logs, 7)), 2))
  } else {
    pretty(z, 7)
  }
  if (diff(range(z, na.rm = TRUE)) > 0) {
    graphics::contour(
      surface$x,
      surface$y,
      z,
      levels = levels,
      add = TRUE,
      labcex = 0.75 * graphics::par("cex")
    )
  }
}
