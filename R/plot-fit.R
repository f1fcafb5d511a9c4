#' Plot the smooths of a fit, its effects or its states
#'
#' Each smooth is drawn on the scale of the log intensity, with its effective degrees of freedom
#' on the axis. A smooth of one variable is a curve with a band and a rug. One of two
#' variables is a surface, with any further variables at their medians. Random effects and Markov
#' random fields are drawn level by level, and `"fs"` terms as a curve for each level. The levels of
#' a `by` factor each have a facet, on one scale.
#'
#' Facets share a page, twelve at most, unless you have set a layout with `par(mfrow = )`.
#'
#' @section The arguments of plot.gam():
#' Scripts written for flexmsm pass those of [mgcv::plot.gam()]. They apply to the smooths, and a
#' message names any that the plot cannot use. Left out, they keep the look described above.
#'
#' | Argument | Does |
#' |---|---|
#' | `shift`, `trans` | Adds a number, and then applies a function such as `exp` |
#' | `seWithMean` | `TRUE` adds the uncertainty of the predictor's mean to a centred smooth |
#' | `unconditional` | `FALSE` leaves out the uncertainty of the smoothing parameters |
#' | `scale` | `-1` for one vertical scale, and `0` for one each |
#' | `pages` | Spreads the facets over so many pages. `0` sets no layout. |
#' | `shade`, `shade.col` | `FALSE` draws limits as dashed lines. The colour of a band. |
#' | `scheme`, for curves | `0` for dashed limits, and otherwise a band |
#' | `scheme`, for surfaces | `1` for a perspective, `0` or `2` for contours, `3` for grey ones |
#' | `n`, `n2` | The points on a curve, and on each side of a surface |
#' | `too.far` | How far from the data a surface is drawn, as a share of its width. `0` is all. |
#' | `jit` | `TRUE` jitters the rug |
#' | `hcolors`, `contour.col` | The colours of the shades and of the contours |
#'
#' `surface` takes precedence over `scheme`.
#' `residuals`, `by.resids`, `all.terms` and `n3` have no meaning here, and are errors unless they
#' are `FALSE`.
#'
#' @param x A fit from [splinemsm()] or [fmsm()].
#' @param what `"smooths"`; `"effects"` for a forest plot of the parametric effects on the
#'   intensities; or `"states"` for a diagram of the transitions. Its arrows count the pairs of
#'   consecutive rows that made each move, its boxes those that stayed, and a footnote any others.
#'   With hidden states these are the expected counts of true states, given the data; for large
#'   data, from a sample of the rows.
#'   With an `outcome`, `"outcomes"` draws each state's share of the fitted distribution, and their
#'   sum as a dashed line, over a histogram of the data; and `"subject"` draws one subject's
#'   measurements, coloured by their decoded states, with each state's mean as a dotted line.
#'   By default, the smooths if there are any, and otherwise the outcomes or the states.
#' @param select A vector of the numbers or names of the smooths to plot, or `NULL` for all. A term
#'   such as `"s(time)"` picks it on every transition. For `"subject"`, a vector of ids, or `NULL`
#'   for the first.
#' @param level Number: the level of the bands.
#' @param rug Logical: mark the values of the covariate?
#' @param ... Graphical arguments such as `col`, `lwd`, `ylim` and `main`, and for surfaces those
#'   of [persp()]. For smooths, also those of `plot.gam()` that are listed below.
#' @param exponentiate Logical: show hazard ratios on a log axis? For a smooth they are against its
#'   average over the data. By default, for the effects only.
#' @param surface `"perspective"` or `"contour"`, for smooths of two variables. Contours show the
#'   data as dots, and stop where there are none. They are the default for a smooth of [clocks].
#' @param simultaneous Logical: a band that holds each smooth whole, in place of one for each point?
#'   See [intervals].
#' @param per For the effects, a named numeric vector of steps such as `c(age = 10)`, or `NULL`. Any
#'   other numeric covariate is drawn for a round step near its standard deviation, such as 10, and
#'   its label says so.
#' @param places For the states, a list named by state such as `list(well = c(0, 1), ...)`, or a
#'   matrix with a row of x and y for each. With `NULL`, they follow the flow from left to right.
#' @param se Logical: draw the smooths' bands? Or a number: their half-width in standard errors, in
#'   place of `level`.
#' @return Invisibly, what was drawn. For smooths, a named list of data frames with the variables,
#'   `estimate`, `lower` and `upper`. For effects, one with `term`, `transition` and those three,
#'   for one unit or the step in `per`; a group of transitions has one row, under its name.
#'   For states, one with `from`, `to`, the observed `count`, and
#'   any `expected`. For outcomes, a list of the curves, and for subjects a data frame of their
#'   rows.
#' @seealso [interop], for ggplot2.
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' plot(fit)
#' plot(fit, what = "effects")
#' plot(fit, what = "states")
#' @export
plot.splinemsm <- function(
  x,
  what = NULL,
  select = NULL,
  level = 0.95,
  rug = TRUE,
  ...,
  exponentiate = NULL,
  surface = c("perspective", "contour"),
  simultaneous = FALSE,
  per = NULL,
  places = NULL,
  se = TRUE
) {
  x <- check_fit(x, fitted = FALSE)
  has_smooths <- length(x$model$layout$smooths) > 0
  is_measured <- has_outcomes(x$model) && is_fitted(x)
  what <- check_choice(
    what %||%
      if (has_smooths) {
        "smooths"
      } else if (is_measured) {
        "outcomes"
      } else {
        "states"
      },
    "what",
    c("smooths", "states", "effects", "outcomes", "subject")
  )
  given <- split_gam_arguments(c(list(...), if (!isTRUE(se)) list(se = se)))
  settings <- given$settings
  look <- list(
    gam = given$gam,
    rug = check_flag(rug %||% TRUE, "rug"),
    exponentiate = check_flag(exponentiate %||% (what == "effects"), "exponentiate"),
    surface = check_choice(surface, "surface", c("perspective", "contour"))
  )
  check_fraction(level, "level")
  if (check_flag(simultaneous, "simultaneous") && what != "smooths") {
    abort("argument", "Only smooths have bands, so `simultaneous` needs `what = \"smooths\"`.")
  }
  check_one_choice(
    look$gam,
    !missing(level),
    simultaneous,
    isTRUE(exponentiate),
    length(surface) == 1
  )
  is_given <- c(
    vapply(look$gam, Negate(is.null), NA),
    select = !is.null(select) && what != "subject",
    level = !missing(level) && what != "effects",
    exponentiate = !is.null(exponentiate) && what != "effects",
    rug = !look$rug,
    surface = length(surface) == 1
  )
  is_idle <- c(
    is_given & what != "smooths",
    c(per = !is.null(per), places = !is.null(places)) & what != c("effects", "states")
  )
  inform_of_idle(is_idle, paste("the plot is of the", what))
  look$has_surface <- is_given[["surface"]]
  invisible(switch(
    what,
    states = plot_states(x, places, settings),
    outcomes = plot_outcomes(check_fit(x), settings),
    subject = plot_subjects(check_fit(x), select, settings),
    effects = plot_effects(check_fit(x), level, look$exponentiate, per, settings),
    smooths = plot_smooths(check_fit(x), select, level, simultaneous, look, settings)
  ))
}

# plot.gam() and this package have different arguments for some of the same choices.
check_one_choice <- function(gam, has_level, simultaneous, has_ratios, has_surface) {
  clashes <- c(
    "`se` or `level`" = has_level && !is.null(gam[["se"]]),
    "`se` or `simultaneous`" = simultaneous && !is.null(gam[["se"]]),
    "`trans` or `exponentiate`" = has_ratios && !is.null(gam[["trans"]]),
    "`surface` or `pers`" = has_surface && isTRUE(gam[["pers"]])
  )
  if (any(clashes)) {
    abort("argument", "Give %s, and not both.", names(which(clashes))[1])
  }
}
