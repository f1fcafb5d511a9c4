#' Check the convergence of a fit
#'
#' Prints the evidence that the fit is a maximum, and names any coefficients that the data do not
#' identify.
#'
#' A coefficient is *weak* when the likelihood is flat along it: the standard error of the log
#' intensities it governs exceeds about 30. Usually an intensity is going to zero, because no
#' such move is seen in some group. Its estimate is then arbitrary, and it has no standard error.
#' Intervals for everything else hold the weak directions fixed, and stay usable. A fit whose
#' only trouble is weak coefficients has converged.
#'
#' @param object A fit from [fmsm()].
#' @param also.unpen Logical: also report the eigenvalues of the unpenalised information? Some
#'   may be negative at a proper maximum of the penalised likelihood.
#' @return Invisibly, a list:
#' \describe{
#'   \item{`converged`}{Logical.}
#'   \item{`max.gradient`}{The largest absolute element of the penalised gradient. This depends
#'     on the units of the covariates.}
#'   \item{`scaled.gradient`}{The distance to the maximum in standard errors, which does not.}
#'   \item{`eigen.range`}{The range of the eigenvalues of the penalised information, with the
#'     design whitened so that units do not matter. With `also.unpen`, `eigen.range.unpen` too.}
#'   \item{`Q.range`}{The range of the fitted intensities, or `NULL` without `Q.diagnostics`.}
#'   \item{`weak`}{The names of the weak coefficients.}
#' }
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' conv.check(fit)
#' @export
# nolint start: object_name_linter.
conv.check <- function(object, also.unpen = FALSE) {
  # nolint end
  check_fit(object)
  working <- object$working
  spectrum <- function(matrix) range(eigen(matrix, symmetric = TRUE, only.values = TRUE)$values)
  result <- list(
    converged = object$converged,
    max.gradient = max(abs(objective_at_estimate(object)$gradient)),
    scaled.gradient = working$scaled_gradient,
    eigen.range = spectrum(working$hessian + working$penalty),
    Q.range = object$Q.range,
    weak = object$weak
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
    "Trust-region steps" = working$iterations,
    "Rounds of smoothing" = working$rounds
  )
  if (object$converged) {
    cat("The fit converged.\n")
  }
  print_trouble(trouble(object))
  cat("\n", paste0(format(paste0(names(facts), ":")), " ", facts, "\n"), sep = "")
  invisible(result)
}

# What is wrong with a fit, in sentences named by their class of warning.
trouble <- function(object) {
  c(
    convergence = if (!object$converged) {
      paste("The fit did not converge:", why_unconverged(object))
    },
    weak = if (length(object$weak) > 0) {
      paste0(
        "The data do not identify ",
        listing(object$weak),
        ". Such a coefficient's estimate is ",
        "arbitrary and has no standard error; other results stay usable. Usually too few moves ",
        "are seen: drop the term or the transition, or share it with `constraint`."
      )
    }
  )
}

why_unconverged <- function(object) {
  working <- object$working
  if (!working$is_minimum) {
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

print_trouble <- function(sentences) {
  if (length(sentences) > 0) writeLines(strwrap(sentences))
}
