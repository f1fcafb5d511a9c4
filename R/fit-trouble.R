#' Check the convergence of a fit
#'
#' Prints the evidence that the fit is a maximum, and names any coefficients that the data do not
#' identify. Its counts of steps, rounds and passes over the data are of all the work that was done,
#' on every grid and from every start.
#'
#' A coefficient is *weak* when the likelihood is flat along it: the standard error of the log
#' intensities it governs exceeds about 30. Usually an intensity is going to zero, because no
#' such move is seen in some group. Its estimate is then arbitrary, and it has no standard error.
#' Intervals for everything else hold the weak directions fixed, and stay usable. A fit whose
#' only trouble is weak coefficients has converged. With `prior = "weak"` there are none.
#'
#' @section When not to trust a fit:
#' Each of these is a warning with a remedy, and is repeated whenever the fit is printed.
#'
#' * **It has not converged.** That needs a gradient within 0.001 standard errors of zero, positive
#'   curvature in every direction that the data identify, and settled smoothing parameters. A
#'   search that is not moving stops, and the warning says why.
#' * **A smooth has run off**, so that the log intensity spans more than 15 over the data, or 30
#'   with a prior. With one, an intensity that only falls over time, to nothing where no move is
#'   seen, has not run off, unless it recovers too soon for the visits to show.
#' * **A smooth of time is too coarse.** The moves, counted up over time, stray from the expected
#'   count by far more than chance, and by a twentieth of them all.
#' * **Moves back and forth are too fast for the visits**, so that the state at one says almost
#'   nothing of that at the next. The rates then have no upper limit.
#' * **The data do not identify a coefficient**: see above.
#' * **The data conflict with a prior**: see [prior].
#'
#' Predictions repeat the first three. A smooth that has run off or is too coarse gets no band and
#' no test, and its intensities get no intervals.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param also.unpen Logical: also report the eigenvalues of the unpenalised information? Some
#'   may be negative at a proper maximum of the penalised likelihood.
#' @return Invisibly, a list:
#' \describe{
#'   \item{`converged`}{Logical.}
#'   \item{`max.gradient`}{The largest absolute element of the penalised gradient. This depends
#'     on the units of the covariates.}
#'   \item{`scaled.gradient`}{The distance to the maximum in standard errors, which does not.}
#'   \item{`eigen.range`}{The range of the eigenvalues of the penalised information, with the
#'     design standardised so that units do not matter. With `also.unpen`, `eigen.range.unpen` too.}
#'   \item{`Q.range`}{The range of the fitted intensities, or `NULL` without `Q.diagnostics`.}
#'   \item{`weak`}{The names of the weak coefficients.}
#'   \item{`work`}{The numbers of trust-region `steps`, of `rounds` of smoothing and of
#'     `evaluations`, which are passes over the data.}
#' }
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' conv.check(fit)
#' @export
# nolint start: object_name_linter.
conv.check <- function(object, also.unpen = FALSE) {
  # nolint end
  object <- check_fit(object)
  working <- object$working
  spectrum <- function(matrix) if (length(matrix) > 0) range(spectrum_of(matrix)$values)
  result <- list(
    converged = object$converged,
    max.gradient = max(abs(objective_at_estimate(object, scale = 1)$gradient), 0),
    scaled.gradient = working$scaled_gradient,
    eigen.range = penalised_range(working),
    Q.range = object$Q.range,
    weak = object$weak,
    work = c(steps = working$iterations, rounds = working$rounds, evaluations = working$evaluations)
  )
  if (check_flag(also.unpen, "also.unpen")) {
    result$eigen.range.unpen <- spectrum(working$hessian)
  }
  span <- function(values) if (!is.null(values)) paste(sprintf("%.3g", values), collapse = " to ")
  facts <- c(
    "Largest absolute gradient" = span(result$max.gradient),
    "Distance to the maximum, in standard errors" = span(result$scaled.gradient),
    "Eigenvalues of the penalised information" = span(result$eigen.range),
    "Eigenvalues of the unpenalised information" = span(result$eigen.range.unpen),
    "Fitted intensities" = span(result$Q.range),
    "Starts that reached this optimum" = if (length(working$rivals) > 0) {
      paste(1 + sum(working$rivals < same_optimum), "of", 1 + length(working$rivals))
    },
    "Trust-region steps" = working$iterations,
    "Rounds of smoothing" = working$rounds,
    "Passes over the data" = working$evaluations,
    "Refinements of the grid" = if (object$model$grid$moves) working$refinements
  )
  if (object$converged) {
    cat("The fit converged.\n")
  }
  print_trouble(trouble(object))
  cat("\n", paste0(format(paste0(names(facts), ":")), " ", facts, "\n"), sep = "")
  invisible(result)
}

# The extreme eigenvalues of the penalised information. Beside a huge penalty the least is lost to
# rounding, so at an identified maximum it comes from the covariance.
penalised_range <- function(working) {
  if (length(working$hessian) == 0) {
    return(NULL)
  }
  ends <- range(spectrum_of(working$hessian + working$penalty)$values)
  if (working$is_minimum && ncol(working$weak) == 0) {
    ends[1] <- 1 / max(spectrum_of(fast_crossprod(working$root))$values)
  }
  ends
}

# What is wrong with a fit, in sentences named by their class of warning.
trouble <- function(object) {
  weak <- if (length(object$weak) > 0) {
    without(object$weak, c(run_off_coefficients(object), object$faults$collapsed))
  }
  c(
    convergence = if (!object$converged) {
      paste("The fit did not converge:", why_unconverged(object))
    },
    smooth = smooth_trouble(object),
    fast = describe_fast_moves(object$faults$fast),
    starts = describe_close_optimum(object$working$rivals, object$model),
    prior = prior_conflicts(object),
    posterior = poor_sample(object$posterior),
    weak = if (length(weak) > 0) {
      paste0(
        "The data do not identify ",
        listing(weak),
        ". Such a coefficient's estimate is arbitrary and has no standard error; other results ",
        "stay usable. ",
        if (length(object$faults$fast) > 0) "If the cause is instead that" else "Usually",
        " too few moves are seen: ",
        if (is.null(object$model$prior)) "use `prior = \"weak\"`, ",
        "drop the term or the transition, or share it with `constraint`."
      )
    }
  )
}

# A smooth that runs off is centred, so it takes its intercept along.
run_off_coefficients <- function(object) {
  layout <- object$model$layout
  layout$names[unlist(lapply(layout$smooths[object$faults$run_off], function(entry) {
    users <- Filter(
      function(predictor) entry$coefficients[1] %in% predictor$index,
      layout$predictors
    )
    c(entry$coefficients, vapply(users, function(predictor) predictor$index[1], 1L))
  }))]
}

smooth_trouble <- function(object) {
  faults <- object$faults
  if (length(distrusted_smooths(object)) == 0) {
    return(NULL)
  }
  names <- smooth_names(object$model)
  paste0(
    if (length(faults$run_off) > 0) {
      paste0(
        "The smooth ",
        listing(names[faults$run_off]),
        " has run off to absurd values where no moves ",
        "are seen, as happens beside a sharp peak. "
      )
    },
    if (length(faults$coarse) > 0) {
      paste0(
        "The smooth ",
        listing(names[faults$coarse]),
        " is too coarse to follow the times at which ",
        "the moves happen, whatever its degrees of freedom suggest. "
      )
    },
    "It gets no band and no test, and predictions may be wrong. ",
    smooth_remedy_for(object)
  )
}

smooth_remedy_for <- function(object) {
  model <- object$model
  smooths <- lapply(model$layout$smooths[distrusted_smooths(object)], smooth_of, model = model)
  wants_basis <- vapply(smooths, FUN.VALUE = NA, function(smooth) {
    identical(smooth$term, model$columns$time) && !inherits(smooth, "hz.smooth")
  })
  changes <- c(
    if (any(wants_basis)) "`bs = \"hz\"` for the smooth of time",
    if (is.null(model$prior)) "`prior = \"weak\"`",
    if (object$control$method == "perf") "`sp.method = \"efs\"`"
  )
  if (any(wants_basis) || length(changes) > 0 && length(object$faults$coarse) == 0) {
    paste0(
      "Use ",
      sub(", ([^,]*)$", " and \\1", toString(changes)),
      ", as splinemsm() does by default."
    )
  } else if (length(object$faults$coarse) > 0) {
    "Double its `k`, or give a sudden change a term of its own, such as I(time > 30)."
  } else if (all(unlist(lapply(smooths, `[[`, "term")) %in% clock_columns(model))) {
    paste(
      "The records cannot show so much detail in time. If some times are exact, say so by `death`",
      "or `living.exact`. Otherwise lower its `k`, or use a straight line."
    )
  } else {
    "Correct any outlying values of its variable, or transform it."
  }
}

describe_stall <- function(object) {
  model <- object$model
  at <- object$faults$enormous
  history <- model$history
  block <- model$blocks[[model$layout$predictors[[at$transition]]$block]]
  columns <- Filter(is.numeric, as_readings(history$frame, model)[block$variables])
  outlying <- vapply(
    columns,
    function(values) abs(values[at$row] - mean(values)) / stats::sd(values),
    1
  )
  name <- names(which.max(outlying))
  paste0(
    "the search stalled at an enormous intensity of ",
    model$process$transitions$name[at$transition],
    ", for subject ",
    plain_text(history$id[history$subject[at$row]]),
    " on row ",
    history$row[at$row],
    if (isTRUE(outlying[name] > 3)) {
      paste0(
        ", where ",
        ticked(name),
        " is ",
        signif(columns[[name]][at$row], 4),
        ". Correct that value, or transform the variable, as with log()."
      )
    } else {
      paste0(
        ". Use ",
        if (is.null(model$prior)) "`prior = \"weak\"`, or ",
        "a simpler formula for it."
      )
    }
  )
}

why_unconverged <- function(object) {
  working <- object$working
  if (length(object$faults$collapsed) > 0) {
    paste0(
      "the scale ",
      listing(object$faults$collapsed),
      " collapses on repeated values, where the likelihood has no bound. Share it between states ",
      "with `constraint`, use fewer states, or choose a family for counts."
    )
  } else if (!is.null(object$faults$enormous)) {
    describe_stall(object)
  } else if (identical(working$stop, "unconfirmed")) {
    paste(
      "some intensity is too large or too sharp to follow between the rows, even on the finest",
      "grid that can be afforded. Simplify its formula, or merge a state that is left at once."
    )
  } else if (identical(working$stop, "stalled")) {
    paste(
      "its steps had ceased to gain anything, as happens where the likelihood has no maximum or",
      "cannot be computed beyond. More steps would not help: simplify the model."
    )
  } else if (!working$is_minimum) {
    "it stopped at a point that is not a maximum. Raise `iterlim`, or simplify the model."
  } else if (!working$settled) {
    paste(
      "the smoothing parameters were still moving after",
      counted(working$rounds, "round"),
      "of smoothing. Raise `iterlimsp`, or try the other `sp.method`."
    )
  } else {
    paste(
      "it stopped",
      signif(working$scaled_gradient, 2),
      "standard errors from the maximum.",
      "Raise `iterlim`, or simplify the model."
    )
  }
}

warn_of_trouble <- function(object) {
  sentences <- trouble(object)
  for (kind in names(sentences)) {
    warn(kind, "%s", sentences[[kind]])
  }
  object
}

# Results that are read far from the fit repeat the warnings that make them doubtful.
warn_again <- function(object) {
  sentences <- if (is_fitted(object)) trouble(object)
  for (kind in intersect(names(sentences), c("convergence", "smooth", "posterior"))) {
    warn(kind, "%s", sentences[[kind]])
  }
}

print_trouble <- function(sentences) {
  if (length(sentences) > 0) writeLines(strwrap(sentences))
}
