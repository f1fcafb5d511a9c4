#' @rdname plot.splinemsm_prediction
#' @export
plot.splinemsm_prevalence <- function(x, legend = TRUE, ...) {
  check_data_frame(x, "x", "argument")
  check_flag(legend, "legend")
  settings <- modifyList(list(lty = c(1, 2), col = series_colours(4)[c(1, 4)]), list(...))
  panels <- split(x, x$state, drop = TRUE)
  page <- local_panels(
    length(panels),
    state_titles(names(panels)),
    if (legend) c("Observed", "Expected")
  )
  for (i in seq_along(panels)) {
    panel <- panels[[i]][!is.na(panels[[i]]$observed), ]
    time <- plotted_time(panel$time)
    series <- list(
      list(x = time, estimate = panel$observed, lower = panel$lower, upper = panel$upper),
      list(x = time, estimate = panel$expected)
    )
    labels <- list(
      xlab = attr(x, "about")$time,
      ylab = "Prevalence",
      main = state_titles(names(panels))[i]
    )
    draw_curves(series, labels, settings)
    draw_key(page, i, line_styles(2, settings), series)
  }
  invisible(x)
}
