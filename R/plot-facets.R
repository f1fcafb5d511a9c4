# The drawing that all plots share.

# Okabe and Ito's colours, which people with any colour vision can tell apart.
series_colours <- function(count) {
  safe <- c("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#999999", "#F0E442")
  if (count <= length(safe)) safe[seq_len(count)] else grDevices::hcl.colors(count, "Viridis")
}

# What is enough for the eye: the points of a `curve`, of a `density` with its sharp peaks, of each
# `side` of a surface and between two `knots`; the `rows` that stand for the data; and the `bins`.
plot_detail <- list(curve = 100, density = 200, side = 30, knots = 10, rows = 2000, bins = 50)

# The most facets on one page. More could not be read.
page_facets <- 12

# Lays out `count` facets until the calling function ends, unless the user has a layout. Long
# `titles` get more room, and a `legend` the foot of each page. Returns the `page` for `draw_key()`.
# A number of `pages` overrides the user's layout, and zero sets none.
local_facets <- function(count, titles = "", legend = NULL, caller = parent.frame(), pages = NULL) {
  if (count == 0 || all(any(graphics::par("mfrow") > 1), pages == 0)) {
    return(invisible(list(labels = legend, count = count)))
  }
  on_page <- facets_on_page(count, pages)
  columns <- if (on_page <= 3) on_page else ceiling(sqrt(on_page))
  old <- graphics::par(c("mfrow", "cex", "mex", "mar", "mgp", "oma", "tcl", "cex.main"))
  asked <- grDevices::devAskNewPage(count > on_page && grDevices::dev.interactive())
  restore <- function() {
    graphics::par(old)
    grDevices::devAskNewPage(asked)
  }
  do.call(on.exit, list(as.call(list(restore)), add = TRUE), envir = caller)
  if (count > 1 || !is.null(pages)) {
    graphics::par(mfrow = c(ceiling(on_page / columns), columns), tcl = -0.3)
    if (on_page <= 6) {
      graphics::par(cex = 0.8)
    }
    widest <- max(graphics::strwidth(titles, "inches", cex = graphics::par("cex.main"), font = 2))
    top <- if (widest > graphics::par("din")[1] / columns) 3.2 else 2.2
    graphics::par(mar = c(3.2, 4.1, top, 0.8), mgp = c(2.8, 0.5, 0))
    # All the titles of a page have one size.
    graphics::par(cex.main = fit_title(titles, graphics::par("din")[1] / columns)$cex)
  }
  shape <- if (length(legend) > 0) legend_shape(legend)
  if (!is.null(shape)) {
    graphics::par(
      omi = replace(graphics::par("omi"), 1, min(shape$height, graphics::par("din")[2] / 3))
    )
  }
  invisible(list(labels = legend, count = count, shape = shape))
}

facets_on_page <- function(count, pages) {
  if (is.null(pages)) {
    return(min(count, page_facets))
  }
  if (pages == 0) 1 else ceiling(count / pages)
}

# Follows facet `i` with the legend of the `page`, where one is due. In the user's own layout it
# goes in the last facet, in the corner that the `series` leave clearest.
draw_key <- function(page, i, style, series = list()) {
  if (!is.null(page$shape) && (i %% page_facets == 0 || i == page$count)) {
    draw_page_legend(page$shape, style)
  } else if (is.null(page$shape) && length(page$labels) > 0 && i == page$count) {
    draw_corner_legend(page$labels, series, style)
  }
}

# Starts an empty facet. The user's `settings` override the `defaults`.
open_facet <- function(x, y, defaults, settings) {
  settings <- settings[!names(settings) %in% c("col", "lty", "lwd", "type", "pch")]
  y <- range(y, finite = TRUE)
  # Long numbers would run into the axis title if they were horizontal.
  upright <- max(nchar(format(pretty(y)))) <= 4 || identical(defaults$log, "y")
  frame <- list(
    x = range(x),
    y = y,
    type = "n",
    bty = "l",
    las = as.integer(upright),
    xlab = "",
    ylab = ""
  )
  look <- modifyList(modifyList(frame, Filter(Negate(is.null), defaults)), settings)
  logs <- Filter(
    function(side) identical(look$log, side) && is.null(look[[paste0(side, "axt")]]),
    c("x", "y")
  )
  bare <- c(
    list(main = NULL, xlab = "", ylab = ""),
    setNames(rep(list("n"), length(logs)), sprintf("%saxt", logs))
  )
  do.call(graphics::plot, modifyList(look, bare), quote = TRUE)
  for (side in match(logs, c("x", "y"))) {
    # R would pad 200 to 200.0 beside 0.2, or write 2e+02.
    ticks <- graphics::axTicks(side)
    graphics::axis(side, ticks, sprintf("%g", ticks), las = look$las)
  }
  draw_axis_titles(look)
  if (!is.null(look$main)) {
    draw_title(look$main, look)
  }
}

# Draws the titles of the axes, shrinking any that would overrun its side of the facet.
draw_axis_titles <- function(look) {
  room <- graphics::par("pin") + 1.8 * graphics::par("mai")[4:3]
  sizes <- pmin(
    look$cex.lab %||% 1,
    room / c(graphics::strwidth(look$xlab, "inches"), graphics::strwidth(look$ylab, "inches"))
  )
  lines <- pmin((look$mgp %||% graphics::par("mgp"))[1], graphics::par("mar")[1:2] - 1.3)
  style <- look[intersect(names(look), c("col.lab", "font.lab", "family"))]
  do.call(
    graphics::title,
    c(list(xlab = look$xlab, line = lines[1], cex.lab = sizes[1]), style),
    quote = TRUE
  )
  do.call(
    graphics::title,
    c(list(ylab = look$ylab, line = lines[2], cex.lab = sizes[2]), style),
    quote = TRUE
  )
}

# A dashed line at each of the `ends` of the data that the facet goes beyond.
mark_ends <- function(ends, x) {
  x <- range(as.numeric(x))
  margin <- outside_margin * diff(as.numeric(ends))
  for (end in as.numeric(ends)[c(x[1] < ends[1] - margin, x[2] > ends[2] + margin)]) {
    graphics::abline(v = end, col = "grey40", lty = 2)
    if (graphics::par("pin")[1] > 2.5) {
      graphics::text(
        end,
        graphics::grconvertY(1, "npc"),
        "data end ",
        adj = c(1, -0.4),
        srt = 90,
        cex = 0.8,
        col = "grey30"
      )
    }
  }
}

line_styles <- function(count, settings) {
  list(
    col = rep_len(settings[["col"]] %||% series_colours(count), count),
    lty = rep_len(settings$lty %||% 1, count),
    lwd = rep_len(settings$lwd %||% 2, count)
  )
}

# One facet of curves. Each of `series` has `x`, `estimate`, and perhaps `lower` and `upper`.
# The `band` may be `is_dashed`, or have a `fill`.
draw_curves <- function(
  series,
  defaults,
  settings,
  marks = NULL,
  reach = band_reach[["any"]],
  band = list()
) {
  values <- function(name) do.call(c, unname(lapply(series, `[[`, name)))
  open_facet(
    values("x"),
    curves_range(series, identical(defaults$log, "y"), reach),
    defaults,
    settings
  )
  style <- line_styles(length(series), settings)
  for (i in seq_along(series)) {
    if (isTRUE(band$is_dashed)) {
      for (limit in intersect(c("lower", "upper"), names(series[[i]]))) {
        graphics::lines(series[[i]]$x, series[[i]][[limit]], col = style$col[i], lty = 2)
      }
    } else {
      draw_band(series[[i]], style$col[i], band$fill)
    }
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

curves_range <- function(series, is_log, reach = band_reach[["any"]]) {
  values <- function(...) as.numeric(unlist(lapply(series, function(curve) as.list(curve)[c(...)])))
  if (is_log) {
    return(exp(visible_range(
      log(values("estimate")),
      c(0, log(values("lower", "upper"))),
      least = 1
    )))
  }
  visible_range(values("estimate"), values("lower", "upper"), reach = reach)
}

# How far a band is shown beyond its curve, in multiples of the curve's height. A band that explodes
# where data are few must not flatten the curve. Bands of intensities are skewed, and often explode.
band_reach <- c(any = 6, intensity = 0.6)

visible_range <- function(estimates, limits, least = 0, reach = band_reach[["any"]]) {
  if (!any(is.finite(estimates))) {
    return(0:1)
  }
  curve <- range(estimates, finite = TRUE)
  reach <- reach * max(diff(curve), abs(curve), if (min(curve) < 0) 1, least)
  whole <- range(curve, limits, finite = TRUE)
  if (reach == 0) whole else c(max(whole[1], curve[1] - reach), min(whole[2], curve[2] + reach))
}

draw_band <- function(curve, colour, fill = NULL) {
  drawn <- which(!is.na(curve$lower))
  if (length(drawn) == 0) {
    return(invisible())
  }
  x <- as.numeric(curve$x[drawn])
  if (length(drawn) == 1) {
    return(graphics::segments(x, curve$lower[drawn], y1 = curve$upper[drawn], col = colour))
  }
  # Devices misdraw coordinates that are far off the page.
  edges <- graphics::par("usr")[3:4]
  y <- c(curve$lower[drawn], rev(curve$upper[drawn]))
  edges <- edges + c(-1, 1) * diff(edges)
  edges <- if (graphics::par("ylog")) 10^edges else edges
  y <- pmin(pmax(y, edges[1]), edges[2])
  graphics::polygon(
    c(x, rev(x)),
    y,
    col = fill %||% grDevices::adjustcolor(colour, 0.2),
    border = NA
  )
}

# Draws a rug of at most a thousand distinct marks, however large the data.
draw_rug <- function(marks) {
  marks <- as.numeric(marks)
  grain <- max(diff(range(marks)) / 1000, 1e-300)
  marks <- marks[!duplicated(round((marks - min(marks)) / grain))]
  graphics::rug(marks, col = "grey35", quiet = TRUE)
}

draw_corner_legend <- function(labels, series, style) {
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
  place(names(which.min(crowds)))
}

# The facets chosen by number or by name. `first` makes a single number mean that many.
choose_facets <- function(chosen, names, argument, first = FALSE) {
  if (is.null(chosen)) {
    return(seq_along(names))
  }
  if (first && is_number(chosen) && chosen >= 1) {
    chosen <- seq_len(min(chosen, length(names)))
  }
  positions <- if (is.character(chosen)) {
    match(as_arrows(chosen), names)
  } else {
    match(chosen, seq_along(names))
  }
  if (length(positions) == 0 || anyNA(positions)) {
    abort(
      "argument",
      "`%s` must give the numbers or names of facets: %s.",
      argument,
      listing(quoted(names), 12)
    )
  }
  positions
}
