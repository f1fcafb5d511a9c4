# The arguments of mgcv::plot.gam(), which scripts written for flexmsm pass to plot().

gam_checks <- function() {
  check <- function(test, what) {
    function(value, name) {
      if (!isTRUE(test(value))) {
        abort("argument", "`%s` must be %s.", name, what)
      }
      value
    }
  }
  number <- check(is_number, "a number")
  points <- function(value, name) check_count(value, name, 2)
  colours <- check(function(x) is.atomic(x) && length(x) > 0, "one or more colours")
  list(
    se = check(
      function(x) isTRUE(x) || isFALSE(x) || is_number(x) && x >= 0,
      "TRUE, FALSE or a number"
    ),
    seWithMean = check(function(x) length(x) == 1 && x %in% 0:2, "TRUE, FALSE or 2"),
    unconditional = check_flag,
    shift = number,
    trans = check(is.function, "a function, such as exp"),
    scale = check(function(x) is_number(x) && x %in% -1:0, "-1 for one scale, or 0 for one each"),
    pages = function(value, name) check_count(value, name, 0),
    scheme = check(function(x) is.numeric(x) && length(x) > 0 && all(x %in% 0:3), "0, 1, 2 or 3"),
    pers = check_flag,
    shade = check_flag,
    shade.col = colours,
    jit = check_flag,
    n = points,
    n2 = points,
    too.far = number,
    hcolors = colours,
    contour.col = colours
  )
}

# The arguments of plot.gam() that have no meaning here, each with the reason.
gam_refusals <- c(
  residuals = "A multi-state model has no partial residuals. See fit_test().",
  by.resids = "A multi-state model has no partial residuals. See fit_test().",
  all.terms = "For the parametric terms, give `what = \"effects\"`.",
  n3 = "A smooth's third and later variables are held at their medians."
)

# Splits the arguments that were `given` into plot.gam()'s own, `gam`, and graphical `settings`.
split_gam_arguments <- function(given) {
  given <- Filter(Negate(is.null), given)
  for (name in intersect(names(given), names(gam_refusals))) {
    if (!isFALSE(given[[name]])) {
      abort("argument", "plot.gam()'s `%s` has no meaning here. %s", name, gam_refusals[[name]])
    }
    given[[name]] <- NULL
  }
  checks <- gam_checks()
  # persp() has a numeric `shade` and a logical `scale` of its own.
  of_persp <- c("shade"[is.numeric(given[["shade"]])], "scale"[is.logical(given[["scale"]])])
  names <- intersect(names(given), without(names(checks), of_persp))
  list(
    gam = lapply(setNames(nm = names), function(name) checks[[name]](given[[name]], name)),
    settings = given[!(names(given) %||% character(length(given))) %in% names]
  )
}

# The `new_intervals()` that `se` and `unconditional` ask for.
smooth_intervals <- function(object, level, simultaneous, gam) {
  if (is.numeric(gam[["se"]]) && gam[["se"]] > 0) {
    intervals <- new_intervals(object, level, "delta")
    intervals$level <- 2 * stats::pt(gam[["se"]], intervals$df) - 1
  } else {
    method <- if (isFALSE(gam[["unconditional"]])) "delta"
    intervals <- new_intervals(object, level, method, simultaneous = simultaneous)
  }
  if (isFALSE(gam[["unconditional"]])) {
    intervals$coefficients <- stepped_coefficients(coef(object), covariance_root(object))
  }
  intervals
}

# The function that takes a smooth's heights to the scale on which they are drawn.
drawn_scale <- function(gam, exponentiate) {
  trans <- if (exponentiate) exp else gam[["trans"]] %||% identity
  function(heights) {
    drawn <- trans(heights + gam[["shift"]] %||% 0)
    if (!is.numeric(drawn) || length(drawn) != length(heights)) {
      abort("argument", "`trans` must give a number for each number that it is given.")
    }
    as.numeric(drawn)
  }
}

# For `seWithMean`: the rest of a smooth's `predictor` at the means of its columns, as a function of
# the coefficients (Marra and Wood, 2012). With `kind` 2, only its parametric part.
mean_of_rest <- function(model, predictor, smooth, kind) {
  block <- model$blocks[[predictor$block]]
  history <- rows_of(model, "Plot without `seWithMean`.")
  frame <- with_latent_columns(history$frame, model)
  frame[] <- basis_rows(rename_columns(frame, block$aliases), block, history)
  means <- colMeans(design_columns(block, frame, seq_along(block$columns$name)))
  means[smooth$columns] <- 0
  predictor_values(predictor, t(means * (kind != 2 | block$columns$kind == "parametric")))
}

# How each of the `effects` is drawn: as "levels", "shaded", "dashed", "perspective", "contour" or
# "grey" contours.
effect_styles <- function(effects, look) {
  gam <- look$gam
  scheme <- gam[["scheme"]] %||% NA
  if (length(effects) %% length(scheme) != 0) {
    abort(
      "argument",
      "`scheme` must be one number, or one for each of %s.",
      counted(length(effects), "smooth")
    )
  }
  unlist(Map(effects, scheme, f = function(effect, scheme) {
    is_number <- !vapply(effect$values[seq_along(effect$axes)], is.factor, NA)
    if (!is_number[1]) {
      "levels"
    } else if (sum(is_number) == 1) {
      is_shaded <- isTRUE(gam[["shade"]]) ||
        if (is.na(scheme)) is.null(gam[["shade"]]) else scheme > 0
      if (is_shaded) "shaded" else "dashed"
    } else if (look$has_surface || isTRUE(gam[["pers"]])) {
      look$surface
    } else if (is.na(scheme)) {
      if (isTRUE(effect$is_lexis)) "contour" else look$surface
    } else {
      c("contour", "perspective", "contour", "grey")[scheme + 1]
    }
  }))
}

# Says which arguments none of the facets, which have these `styles`, can use.
inform_of_unused <- function(given, styles) {
  curves <- c("shaded", "dashed")
  contours <- c("contour", "grey")
  uses <- list(
    list(c("n", "jit"), curves),
    list("shade", c(curves, "perspective"[is.numeric(given[["shade"]])])),
    list("shade.col", "shaded"),
    list(c("seWithMean", "unconditional", "se"[is.numeric(given[["se"]])]), c(curves, "levels")),
    list("scale", c(curves, "levels", "perspective"[is.logical(given[["scale"]])])),
    list("scheme", c(curves, contours, "perspective")),
    list(c("n2", "too.far"), c(contours, "perspective")),
    list(c("hcolors", "contour.col"), contours),
    list(c("pers", without(perspective_settings, c("shade", "scale"))), "perspective")
  )
  unused <- unlist(lapply(uses, function(use) if (!any(use[[2]] %in% styles)) use[[1]]))
  is_unused <- names(given) %in% unused & !vapply(given, isFALSE, NA)
  inform_of_idle(setNames(is_unused, names(given)), "no smooth is drawn in a way that uses it")
}
