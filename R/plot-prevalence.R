#' @rdname plot.splinemsm_prediction
#' @export
plot.splinemsm_prevalence <- function(x, legend = TRUE, ...) {
  check_data_frame(x, "x", "argument")
  check_flag(legend, "legend")
  facets <- prevalence_facets(x)
  key <- prevalence_key(levels(droplevels(x$group %||% factor(NULL))), attr(x, "about")$by)
  settings <- modifyList(key[c("lty", "col")], list(...))
  style <- line_styles(length(key$labels), settings)
  if (any(is_imputed(x))) {
    key$labels <- c(key$labels, "Mostly imputed")
    blank <- if (is.character(style$lty)) "blank" else 0
    style <- Map(c, c(style, list(pch = NA * style$lwd)), list("grey30", blank, 1, 1))
  }
  page <- local_facets(length(facets), names(facets), if (legend) key$labels)
  for (i in seq_along(facets)) {
    facet <- facets[[i]]$rows
    groups <- lapply(split(facet, facet$group %||% 1, drop = TRUE), function(group_rows) {
      group_rows[!is.na(group_rows$observed), ]
    })
    series <- lapply(groups, function(group_rows) {
      list(
        list(
          x = group_rows$time,
          estimate = group_rows$observed,
          lower = group_rows$lower,
          upper = group_rows$upper
        ),
        list(x = group_rows$time, estimate = group_rows$expected)
      )
    })
    series <- unlist(series, recursive = FALSE)
    draw_curves(series, c(facets[[i]]$labels, main = names(facets)[i]), settings)
    for (j in seq_along(groups)) {
      marked <- groups[[j]][is_imputed(groups[[j]]), ]
      graphics::points(
        marked$time,
        marked$observed,
        pch = 21,
        col = style$col[2 * j - 1],
        bg = "white"
      )
    }
    draw_key(page, i, style, series)
  }
  invisible(x)
}

# An observed prevalence is marked in a plot if more than this fraction of it is imputed.
mostly_imputed <- 0.5

# Whether each row of a prevalence is mostly imputed.
is_imputed <- function(rows) ((rows$imputed %||% numeric(nrow(rows))) > mostly_imputed) %in% TRUE

# A facet for each state and one for survival, each with its `rows` and the `labels` of its axes.
prevalence_facets <- function(x) {
  about <- attr(x, "about")
  rows <- replace(as_frame(unclass(x)[names(x)]), "time", list(plotted_time(x$time)))
  facets <- lapply(split(rows, rows$state, drop = TRUE), function(state_rows) {
    list(rows = state_rows, labels = list(xlab = about$time, ylab = "Prevalence"))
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
