#' @rdname plot.splinemsm_prediction
#' @export
plot.splinemsm_prevalence <- function(x, legend = TRUE, ...) {
  check_data_frame(x, "x", "argument")
  check_flag(legend, "legend")
  facets <- prevalence_facets(x)
  key <- prevalence_key(levels(droplevels(x$group %||% factor(NULL))), attr(x, "about")$by)
  settings <- modifyList(key[c("lty", "col")], list(...))
  page <- local_facets(length(facets), names(facets), if (legend) key$labels)
  for (i in seq_along(facets)) {
    facet <- facets[[i]]$rows
    series <- lapply(split(facet, facet$group %||% 1, drop = TRUE), function(own) {
      own <- own[!is.na(own$observed), ]
      list(
        list(x = own$time, estimate = own$observed, lower = own$lower, upper = own$upper),
        list(x = own$time, estimate = own$expected)
      )
    })
    series <- unlist(series, recursive = FALSE)
    draw_curves(series, c(facets[[i]]$labels, main = names(facets)[i]), settings)
    draw_key(page, i, line_styles(length(series), settings), series)
  }
  invisible(x)
}

# For each state and for survival: its `rows` and the `labels` of its axes.
prevalence_facets <- function(x) {
  about <- attr(x, "about")
  rows <- replace(as_frame(unclass(x)[names(x)]), "time", list(plotted_time(x$time)))
  facets <- lapply(split(rows, rows$state, drop = TRUE), function(own) {
    list(rows = own, labels = list(xlab = about$time, ylab = "Prevalence"))
  })
  names(facets) <- state_titles(names(facets))
  survival <- attr(x, "survival")
  if (!is.null(survival) && length(facets) == nlevels(x$state)) {
    survival$observed <- survival$kaplan.meier
    survival <- survival[(survival$group %||% 1) %in% (x$group %||% 1), ]
    labels <- list(xlab = paste(about$time, "since the first row"), ylab = "Survival")
    facets[["Kaplan-Meier"]] <- list(rows = survival, labels = labels)
  }
  facets
}

# The `labels`, `col` and `lty` of the observed and expected curves of each group.
prevalence_key <- function(groups, name) {
  if (length(groups) == 0) {
    return(list(labels = c("Observed", "Expected"), col = series_colours(4)[c(1, 4)], lty = 1:2))
  }
  list(
    labels = paste0(rep(paste(name, groups), each = 2), c(", observed", ", expected")),
    col = rep(series_colours(length(groups)), each = 2),
    lty = 1:2
  )
}
