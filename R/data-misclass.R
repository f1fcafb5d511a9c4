# Reads `misclass` and `initial`, which make the model a hidden Markov model.

# The starting chance of each error that is given by a formula.
default_error <- 0.05

parse_errors <- function(misclass, states, death) {
  if (is.null(misclass)) {
    return(list(from = integer(), to = integer(), name = character()))
  }
  errors <- if (is.matrix(misclass)) {
    errors_from_matrix(misclass, states)
  } else {
    errors_from_formulas(misclass, states)
  }
  dead <- intersect(c(errors$from, errors$to), death)
  if (length(dead) > 0) {
    abort(
      "argument",
      c(
        "State %s is an exactly timed death, which is never misclassified. Remove it from ",
        "`misclass`."
      ),
      states[dead[1]]
    )
  }
  errors <- lapply(errors, `[`, order(errors$from, errors$to))
  errors$name <- paste("misclass", arrow_names(states, errors$from, errors$to))
  errors
}

errors_from_matrix <- function(misclass, states) {
  count <- length(states)
  if (!is.numeric(misclass) || any(dim(misclass) != count) || anyNA(misclass)) {
    abort("argument", "A `misclass` matrix must be numeric and %s by %s.", count, count)
  }
  if (setequal(rownames(misclass), states)) {
    misclass <- misclass[states, ]
  }
  if (setequal(colnames(misclass), states)) {
    misclass <- misclass[, states]
  }
  diag(misclass) <- 0
  right <- 1 - unname(rowSums(misclass))
  if (any(misclass < 0) || any(right <= 0) || all(misclass == 0)) {
    abort(
      "argument",
      c(
        "Off its diagonal, `misclass` must hold the starting probabilities of the allowed errors: ",
        "at least one, none negative, and less than 1 in each row together."
      )
    )
  }
  at <- unname(which(misclass > 0, arr.ind = TRUE))
  list(
    from = at[, 1],
    to = at[, 2],
    start = log(misclass[at] / right[at[, 1]]),
    formulas = rep(list(intercept_only()), nrow(at))
  )
}

errors_from_formulas <- function(misclass, states) {
  if (!is.list(misclass) || is.null(names(misclass)) || !all(vapply(misclass, is_one_sided, NA))) {
    abort(
      "argument",
      c(
        "`misclass` must be a matrix, or a named list of one-sided formulas such as list(\"1->2\" ",
        "= ~ 1, \"2->1\" = ~ sex)."
      )
    )
  }
  position <- function(labels) {
    vapply(labels, state_positions, 1L, states, "misclass", USE.NAMES = FALSE)
  }
  c(
    lapply(split_arrows(names(misclass), "misclass"), position),
    list(start = rep(stats::qlogis(default_error), length(misclass)), formulas = unname(misclass))
  )
}

intercept_only <- function() stats::as.formula("~ 1", baseenv())

# `initial` holds relative weights. Those of the `estimated` states are scaled by a coefficient.
parse_initial <- function(initial, states, absorbing) {
  if (is.null(initial)) {
    return(list(initial = numeric(), estimated = integer()))
  }
  count <- length(states)
  if (identical(initial, "estimate") || is_one_sided(initial)) {
    living <- setdiff(seq_len(count), absorbing)
    return(list(initial = as.numeric(seq_len(count) %in% living), estimated = living[-1]))
  }
  if (setequal(names(initial), states)) {
    initial <- initial[states]
  }
  valid <- is.numeric(initial) &&
    length(initial) == count &&
    isTRUE(all(initial >= 0) && abs(sum(initial) - 1) < typed_error)
  if (!valid) {
    abort(
      "argument",
      c(
        "`initial` must be \"estimate\", a one-sided formula, or %s probabilities that sum to 1, ",
        "one for each state."
      ),
      count
    )
  }
  list(initial = as.numeric(initial), estimated = integer())
}
