# A prediction as a surface over two clocks or covariates.

# A point of a surface is left blank if it is further from every subject's path than this fraction
# of the plot's width.
unseen_reach <- 0.05

plot_prediction_surfaces <- function(prediction, along, settings) {
  about <- attr(prediction, "about")
  rows <- plotted_rows(prediction)
  lapply(along, choose_axis, rows, about)
  axes <- lapply(along, function(name) signif(as.numeric(axis_values(name, rows, about)), 10))
  titles <- vapply(along, axis_title, "", rows, about, USE.NAMES = FALSE)
  others <- rows[without(differing(rows, about), along_columns(along, about))]
  rows <- cbind(rows[c("from", "to", "estimate")], x = axes[[1]], y = axes[[2]])
  rows$title <- facet_titles(rows, about)
  if (ncol(others) > 0) {
    rows$title <- interaction(
      rows$title,
      profile_titles(others, about),
      sep = ", ",
      lex.order = TRUE
    )
  }
  changing <- changing_rows(rows)
  facets <- split(changing, changing$title, drop = TRUE)
  surfaces <- lapply(facets, lexis_surface, about$seen[intersect(along, names(about$seen))])
  is_log <- isTRUE(about$is_ratio) || about$type %in% rate_types && is.null(null_value(about))
  local_facets(length(facets), names(facets))
  for (name in names(facets)) {
    surface <- surfaces[[name]]
    surface$z[!is.finite(surface$z) | is_log & surface$z <= 0] <- NA
    if (all(is.na(surface$z))) {
      abort("argument", "Nobody was seen near these values of %s.", listing(ticked(along)))
    }
    ends <- range(surface$z, na.rm = TRUE)
    # With no null value, the shades run from the least to the greatest.
    null <- null_value(about) %||% if (is_log) sqrt(prod(ends)) else mean(ends)
    shades <- if (is.null(null_value(about))) grDevices::hcl.colors(63, "YlOrRd", rev = TRUE)
    labels <- list(xlab = titles[1], ylab = titles[2], zlab = quantity_label(about), main = name)
    labels$log <- if (is_log) "y"
    dates <- vapply(along, function(name) is_dated(about$classes[[name]]), NA)
    surface[c("x", "y")[dates]] <- lapply(surface[c("x", "y")[dates]], function(days) {
      calendar_years(.Date(days))
    })
    draw_contours(surface, null, NULL, list(shades = shades), labels, settings)
  }
}

# As `as_surface()`, for `rows` that fill a grid. It is NA far from any points that were `seen`.
lexis_surface <- function(rows, seen) {
  sizes <- lengths(lapply(rows[c("x", "y")], unique))
  if (min(sizes) < 2 || nrow(rows) != prod(sizes) || anyDuplicated(rows[c("x", "y")])) {
    abort(
      "argument",
      c(
        "A surface needs one result for each pair of values `along` its axes. Predict for every ",
        "pair, as from profiles(), at one time or with `horizon = 0`."
      )
    )
  }
  rows <- rows[order(rows$y, rows$x), ]
  if (length(seen) == 2) {
    seen <- take_rows(seen, unique(first_alike(seen)))
    rows$estimate[mgcv::exclude.too.far(rows$x, rows$y, seen[[1]], seen[[2]], unseen_reach)] <- NA
  }
  as_surface(rows$x, rows$y, rows$estimate)
}
