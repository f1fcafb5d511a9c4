# Arguments that reach a method by way of another package, mixed with that package's own.

# The arguments of sandwich::vcovCL() and of the functions that it calls.
sandwich_arguments <- c("cluster", "cadjust", "multi0", "fix")

# The covariance that the user has `given` as this `argument` of a `package`: a matrix, or a
# function of the fit, which gets those of the `extras` that are meant for it. Any other that is
# neither the package's own nor `known` gets a warning.
given_covariance <- function(object, given, argument, extras, package, known = NULL) {
  takes <- if (is.function(given)) union(names(formals(given))[-1], sandwich_arguments)
  unused <- without(intersect(names(extras), sandwich_arguments), takes)
  if (length(unused) > 0) {
    template <- "%s needs a function to take it, as in `%s = sandwich::vcovCL`."
    abort("argument", template, listing(ticked(unused)), argument)
  }
  unknown <- without(names(extras), c(takes, known, ""))
  unknown <- if (length(unknown) > 0) without(unknown, argument_names(package))
  if (length(unknown) > 0) {
    template <- "Neither %s nor this model has an argument %s, so it had no effect."
    warn("argument", template, package, listing(ticked(unknown)))
  }
  if (is.function(given)) {
    given <- do.call(given, c(list(object), extras[names(extras) %in% takes]))
  }
  if (!is.null(given)) in_coefficient_order(given, object, argument)
}

# The names of the arguments of every function of a package.
argument_names <- function(package) {
  if (isNamespaceLoaded(package)) {
    unlist(eapply(asNamespace(package), function(value) {
      if (is.function(value)) names(formals(value))
    }))
  }
}

in_coefficient_order <- function(covariance, object, argument) {
  names <- names(coef(object))
  covariance <- if (length(dim(covariance)) == 2) as.matrix(covariance)
  if (!is.numeric(covariance) || any(dim(covariance) != length(names))) {
    template <- "`%s` must be, or give, a matrix with a row and a column for each of %s."
    abort("argument", template, argument, counted(length(names), "coefficient"))
  }
  rows <- coefficient_places(rownames(covariance) %||% colnames(covariance), names, argument)
  columns <- coefficient_places(colnames(covariance) %||% rownames(covariance), names, argument)
  matrix(covariance[rows, columns], length(names), dimnames = list(names, names))
}

# Where each of the coefficients' `names` lies among those `given`, which may be NULL.
coefficient_places <- function(given, names, argument) {
  places <- match(names, given %||% names)
  if (anyNA(places)) {
    template <- "The names of `%s` must be those of the coefficients. They lack %s."
    abort("argument", template, argument, listing(names[is.na(places)], 3))
  }
  places
}
