#' Print, tidy and plot a derived result
#'
#' `print()` says how the limits were made. `tidy()` gives the columns broom's names. `plot()` draws
#' each term with its interval, on a logarithmic axis if the `scale` of all was `"log"`.
#'
#' @param x A result of [derive()].
#' @param ... For `plot()`, graphical parameters such as `xlab` and `main`. For `print()`, arguments
#'   of [print.data.frame()]. For `tidy()`, it must be empty.
#' @param null A number at which to draw a line for no effect, or `NULL`.
#' @return `tidy()` gives a data frame of each `term` with its `estimate`, `conf.low` and
#'   `conf.high`, and any `draw`. The others return `x` invisibly.
#' @examples
#' fit <- splinemsm(years ~ dage, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' ratios <- derive(fit, function(fit) exp(10 * coef(fit)[c("1->2:dage", "1->3:dage")]), "log")
#' tidy(ratios)
#' plot(ratios, null = 1, xlab = "Hazard ratio for a donor who is ten years older")
#' @export
plot.splinemsm_derived <- function(x, ..., null = NULL) {
  about <- attr(check_data_frame(x, "x", "argument"), "about")
  if ("draw" %in% names(x)) {
    abort("argument", "Draws have no plot. Derive without `draws = TRUE`.")
  }
  if (!is.null(null) && !is_number(null)) {
    abort("argument", "`null` must be a number, or NULL.")
  }
  rows <- as.data.frame(x)[is.finite(x$estimate), ]
  if (nrow(rows) == 0) {
    abort("argument", "No term has a finite estimate to plot.")
  }
  rows[c("group", "label", "series")] <- list("", make.unique(rows$term), factor(1))
  limits <- if (!is.null(about$intervals)) {
    kind <- if (about$is_simultaneous) "simultaneous interval" else "interval"
    sprintf(" (%s%% %s)", 100 * about$intervals$level, kind)
  }
  is_log <- isTRUE(about$is_log) && all(c(rows$estimate, null) > 0)
  local_facets(1)
  draw_forest(rows, list(xlab = paste0("Estimate", limits), log = if (is_log) "x"), list(...), null)
  invisible(x)
}

#' @rdname plot.splinemsm_derived
#' @export
print.splinemsm_derived <- function(x, ...) {
  about <- attr(x, "about")
  if (!is.null(about)) {
    lines <- c(
      describe_limits(about),
      if (about$is_simulated) {
        sprintf(
          "The statistic is random, and its estimate is the mean of %s runs.",
          estimate_streams
        )
      }
    )
    writeLines(c(strwrap(paste(lines, collapse = " ")), ""))
  }
  NextMethod()
}

#' @rdname plot.splinemsm_derived
#' @export
tidy.splinemsm_derived <- function(x, ...) {
  check_no_dots(..., .allowed = "conf.int")
  columns <- c(x)
  names(columns)[match(c("lower", "upper"), names(columns))] <- c("conf.low", "conf.high")
  as_frame(columns)
}

#' @export
`[.splinemsm_derived` <- function(x, ...) keep_about(NextMethod(), x)

#' @rdname passage
#' @param x A result of `passage()`, whose `plot()` shows each finite time with its interval.
#' @export
plot.splinemsm_passage <- function(x, ...) {
  about <- attr(x, "about")
  if (isTRUE(about$intervals$keeps_draws)) {
    abort("argument", "Draws have no plot. Call passage() without `draws = TRUE`.")
  }
  rows <- as.data.frame(x)[is.finite(x$estimate), ]
  if (nrow(rows) == 0) {
    abort("argument", "No mean or quantile is finite, so there is nothing to plot.")
  }
  shown <- Filter(function(values) length(unique(values)) > 1, rows[-(1:6)])
  whom <- if (length(shown) > 0) paste0(group_titles(shown), ", ")
  rows$group <- paste0(whom, start_title(rows$from))
  rows[c("label", "series")] <- list(rows$quantity, factor(1))
  label <- c("Time", "Difference in time", "Ratio of times")[
    1 + about$is_difference + 2 * about$is_ratio
  ]
  local_facets(1)
  draw_forest(rows, list(xlab = label), list(...), null_value(about))
  invisible(x)
}
