# Splits a formula into its terms, evaluates their variables, and refuses those that cannot work.

# The parametric terms, the smooths' specifications, and terms that list every variable.
# `adapt(spec, code)` may change each specification.
split_formula <- function(formula, adapt) {
  terms <- stats::terms(formula, specials = smooth_makers)
  special <- unlist(attr(terms, "specials"))
  if (length(special) == 0) {
    return(list(parametric = terms, variables = terms, specs = list()))
  }
  special <- sort(special)
  home <- environment(formula)
  variables <- as.list(attr(terms, "variables"))[-1]
  labels <- attr(terms, "term.labels")
  in_term <- attr(terms, "factors")[special, , drop = FALSE] > 0
  if (any(colSums(in_term) > 0 & attr(terms, "order") > 1)) {
    stop("a smooth cannot be part of an interaction. Use its `by` argument, or ti().")
  }
  lapply(variables[special], check_no_arithmetic)
  makers <- list(s = mgcv::s, te = mgcv::te, ti = mgcv::ti, t2 = mgcv::t2)
  specs <- lapply(variables[special[rowSums(in_term) > 0]], function(code) {
    adapt(eval(code, makers, home), code)
  })
  kept <- c(labels[colSums(in_term) == 0], vapply(variables[attr(terms, "offset")], deparse1, ""))
  make_terms <- function(labels) {
    stats::terms(stats::reformulate(c("1", labels), NULL, attr(terms, "intercept") == 1, home))
  }
  list(
    parametric = make_terms(kept),
    specs = specs,
    variables = make_terms(c(kept, unlist(lapply(specs, smooth_variables))))
  )
}

# mgcv would read s(a + b) as a formula, and smooth `a` alone.
check_no_arithmetic <- function(smooth) {
  for (code in Filter(is.call, smooth_arguments(smooth))) {
    if (callee(code) %in% c("+", "-", "*", "/", "^", ":", "(")) {
      stop("write I(", deparse1(code), ") for arithmetic inside a smooth.")
    }
  }
}

first_model_frame <- function(terms, data) {
  frame <- suppressWarnings(stats::model.frame(terms, data, na.action = NULL))
  recipes <- as.list(attr(terms, "predvars"))
  # model.frame() leaves this out when it is given recipes.
  recipes[-1] <- Map(stats::makepredictcall, frame, recipes[-1])
  computed <- vapply(recipes, is.call, NA)
  recipes[computed] <- lapply(recipes[computed], freeze_summaries, data, environment(terms))
  attr(attr(frame, "terms"), "predvars") <- as.call(recipes)
  for (j in which(vapply(frame, is.character, NA))) {
    frame[[j]] <- factor(frame[[j]])
  }
  frame
}

block_frame <- function(block, data) {
  data <- rename_columns(data, block$aliases)
  absent <- without(names(block$latent$typical), names(data))
  if (length(absent) > 0) {
    data <- at_latent_nodes(data, block$latent$typical[absent])
  }
  suppressWarnings(stats::model.frame(
    block$terms,
    if (is.null(block$singular)) data else just_after(data, block),
    xlev = block$levels,
    na.action = NULL
  ))
}

check_levels <- function(frame, aliases, where) {
  for (name in names(Filter(function(values) is.factor(values) && nlevels(values) < 2, frame))) {
    term <- ticked(restore_names(name, aliases))
    abort("data", "%s, %s takes only one value. Remove it from the formula.", where, term)
  }
}

check_model_frame <- function(frame, data, history, aliases, where) {
  recipes <- as.list(attr(attr(frame, "terms"), "predvars"))[-1]
  for (j in seq_along(frame)) {
    values <- .subset2(frame, j)
    delayedAssign("term", ticked(restore_names(names(frame)[j], aliases)))
    if (NROW(values) != nrow(data)) {
      abort("formula", "%s, %s is not a column.", where, term)
    }

    if (!is.call(recipes[[j]])) {
      next
    }
    undefined <- as.matrix(if (is.numeric(values)) !is.finite(values) else is.na(values))
    refuse_records(
      paste0(where, ", ", term, " is infinite or undefined"),
      records_of(history),
      if (any(undefined)) which(rowSums(undefined) > 0),
      function(at) as.matrix(values)[at, 1],
      zero_rate_advice(eval(recipes[[j]], data, environment(attr(frame, "terms")))) %||%
        paste0(
          "Change the term, as from log(x) to log(x + 1), or correct the rows.",
          if (names(data)[1] %in% all.vars(recipes[[j]])) {
            " In continuous time, an intensity may be infinite at the very start of an interval."
          }
        )
    )
    if (depends_on_other_rows(recipes[[j]], values, data, environment(attr(frame, "terms")))) {
      abort(
        "formula",
        c(
          "%s, %s depends on other rows, so it cannot be evaluated at new times. Give it fixed ",
          "breaks or constants, or make it a column."
        ),
        where,
        term
      )
    }
  }
}
