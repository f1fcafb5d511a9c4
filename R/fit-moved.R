# A fit whose coefficients have been moved from the estimate, for derive().

# Predictions read the `coefficients`, and likelihoods and decoding the working coordinates, so both
# move. The result has no intervals of its own.
moved_fit <- function(object, coefficients = coef(object)) {
  shift <- object$model$coordinates$from_user %*% (coefficients - coef(object))
  object$working$coordinates <- object$working$coordinates + c(shift)
  object$coefficients[] <- coefficients
  object$posterior <- NULL
  # As if the user had chosen the grid, so that the bias of a default one is not measured again.
  object$model$grid$named <- TRUE
  structure(object, is_moved = TRUE)
}

is_moved <- function(object) isTRUE(attr(object, "is_moved"))

# The fit with the same coefficients, but with another likelihood, covariance and smoothness, and
# with settings under which no refit succeeds. None of those follows the coefficients, so a function
# that gives another result on this fit cannot be derived from them.
perturbed_fit <- function(object) {
  scaled <- function(fields, names, factor) {
    names <- intersect(names, names(Filter(length, unclass(fields))))
    replace(fields, names, lapply(.subset(fields, names), `*`, factor))
  }
  object <- scaled(object, c("logLik", "t.edf", "sp", "Q.range"), 2)
  object$working <- object$working |>
    scaled(c("root", "edf", "reference_df"), 2) |>
    scaled(c("gradient", "hessian", "information", "penalty", "meat", "lambdas"), 1 / 4)
  # update() reads the first, and the refits of bootstrap() and cross_validate() the second.
  object$call$iterlim <- 0
  object$control$iterations <- 0L
  object
}
