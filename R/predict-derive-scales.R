# The scales on which derive() takes its terms to be normal.

# The least and the most that a term can be on each scale.
scale_bounds <- rbind(identity = c(-Inf, Inf), log = c(0, Inf), logit = c(0, 1))

read_scales <- function(scale) {
  scales <- if (is.character(scale) && length(scale) > 0) scale else NA
  vapply(scales, check_choice, "", "scale", rownames(scale_bounds), USE.NAMES = FALSE) |>
    setNames(names(scale))
}

# The `new_scale()` of the terms of an `estimate`, with the `name` of each one's.
term_scale <- function(scales, estimate) {
  if (!length(scales) %in% c(1, length(estimate))) {
    template <- "`scale` must be one string, or one for each of the %s. It has %s."
    abort("argument", template, counted(length(estimate), "term"), length(scales))
  }
  if (length(scales) > 1 && !is.null(names(scales))) {
    scales <- scales[places_by_name(names(scales), names(estimate), "scale")]
  }
  name <- rep_len(unname(scales), length(estimate))
  bounds <- unname(scale_bounds[name, , drop = FALSE])
  c(new_scale(length(name), bounds[, 1], bounds[, 2], soft = TRUE), list(name = name))
}

# Refuses `values`, which have a row for each term, outside the bounds of their `scale`. A sum of
# probabilities may pass a bound by rounding.
check_on_scale <- function(values, scale, where) {
  values <- as.matrix(values)
  is_outside <- values < scale$least - typed_error | values > scale$most + typed_error
  wrong <- which(is_outside, arr.ind = TRUE)
  if (nrow(wrong) > 0) {
    term <- wrong[1, 1]
    abort(
      "argument",
      "The term %s is %s %s, but with `scale = %s` it must be %s. Choose another `scale`.",
      quoted(rownames(values)[term]),
      signif(values[wrong[1, , drop = FALSE]], 4),
      where,
      quoted(scale$name[term]),
      if (is.finite(scale$most[term])) "between 0 and 1" else "zero or more"
    )
  }
}
