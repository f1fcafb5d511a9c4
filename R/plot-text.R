# Fits long names into the room that there is.

# Breaks `text` into lines no wider than `inches`, at spaces and after an arrow.
wrap_text <- function(text, inches, cex = 1, font = 1) {
  fits <- function(line) graphics::strwidth(line, "inches", cex = cex, font = font) <= inches
  vapply(text, FUN.VALUE = "", USE.NAMES = FALSE, function(whole) {
    if (fits(whole)) {
      return(whole)
    }
    words <- strsplit(gsub("->", " -> ", whole, fixed = TRUE), " +")[[1]]
    lines <- words[1]
    for (word in words[-1]) {
      longer <- paste(lines[length(lines)], word)
      lines <- if (fits(longer)) replace(lines, length(lines), longer) else c(lines, word)
    }
    paste(lines, collapse = "\n")
  })
}

# The `text` wrapped, and the largest `cex` up to that given at which it fits a box.
fit_text <- function(text, width, height, cex = 1, font = 1) {
  for (size in cex * 0.93^(0:14)) {
    wrapped <- wrap_text(text, width, size, font)
    measure <- function(how) max(how(wrapped, "inches", cex = size, font = font))
    if (measure(graphics::strwidth) <= width && measure(graphics::strheight) <= height) {
      break
    }
  }
  list(text = wrapped, cex = size)
}

fit_title <- function(titles, figure, cex = graphics::par("cex.main"), font = 2) {
  fit_text(titles, 0.95 * figure, 0.78 * graphics::par("mai")[3], cex, font)
}

# Draws a title over the current facet, inside its share of the page.
draw_title <- function(title, settings) {
  if (!is.character(title)) {
    return(graphics::title(title))
  }
  figure <- graphics::par("fin")[1]
  room <- graphics::par("mai")[3]
  font <- settings$font.main %||% 2
  fitted <- fit_title(title, figure, settings$cex.main %||% graphics::par("cex.main"), font)
  half <- graphics::strwidth(fitted$text, "inches", cex = fitted$cex, font = font) / 2 / figure
  centre <- min(mean(graphics::par("plt")[1:2]), 0.98 - half)
  top <- graphics::par("plt")[4] + 0.45 * room / graphics::par("fin")[2]
  graphics::text(
    graphics::grconvertX(centre, "nfc"),
    graphics::grconvertY(top, "nfc"),
    fitted$text,
    cex = fitted$cex,
    font = font,
    col = settings$col.main %||% graphics::par("col.main"),
    xpd = NA
  )
}

# The `labels` wrapped, the number of `columns` in which they fit across the page, and their
# `height` in inches.
legend_shape <- function(labels) {
  page <- 0.96 * graphics::par("din")[1]
  key <- 4 * graphics::par("cin")[1] * graphics::par("cex")
  labels <- wrap_text(labels, page - key)
  width <- max(graphics::strwidth(labels, "inches")) + key
  columns <- min(max(floor(page / width), 1), length(labels))
  rows <- ceiling(length(labels) / columns)
  line <- max(graphics::strheight(labels, "inches")) +
    0.6 * graphics::par("cin")[2] * graphics::par("cex")
  list(labels = labels, columns = ceiling(length(labels) / rows), height = (rows + 0.6) * line)
}

# The legend along the foot of the page, where it covers nothing.
draw_page_legend <- function(shape, style) {
  place <- list(
    x = graphics::grconvertX(0.5, "ndc"),
    y = graphics::grconvertY(0, "ndc"),
    legend = paste0(shape$labels, "  "),
    ncol = shape$columns,
    xjust = 0.5,
    yjust = 0,
    bty = "n",
    seg.len = 1.3,
    xpd = NA
  )
  do.call(graphics::legend, c(place, style))
}
