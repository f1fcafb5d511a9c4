# A design block: the columns of one right-hand side, and the recipe to make them again.
#
# Columns are the parametric ones, then each smooth's, then the offset if there is one.

# Returns the `block`, and its `matrix` on the rows of the history.
build_block <- function(side, family, context, history, knots, uses) {
  aliases <- stand_ins(side$variables)
  data <- rename_columns(history$frame, aliases)
  where <- paste("In the formula for", context)
  parts <- with_context(split_formula(working_formula(side$formula, aliases)), "formula", where)
  frame <- with_context(first_model_frame(parts$variables, data), "formula", where)
  check_model_frame(frame, data, history, aliases, where)
  check_width(uses * expected_width(parts, frame), nrow(frame) / uses)

  parametric <- with_context(stats::model.matrix(parts$parametric, frame), "formula", where)
  smooths <- build_smooths(parts$specs, frame, rename_columns(knots, aliases), parametric, where)
  block <- list(
    family = family, variables = side$variables, aliases = aliases, terms = attr(frame, "terms"),
    parametric = parts$parametric, contrasts = attr(parametric, "contrasts"),
    levels = Filter(length, lapply(frame, levels))
  )
  matrix <- bind_columns(parametric, lapply(smooths, `[[`, "X"), stats::model.offset(frame))
  if (ncol(parametric) + length(smooths) == 0) {
    abort("formula", where, ", there is nothing to estimate. For a constant, write `~ 1`.")
  }
  block$smooths <- place_smooths(smooths, ncol(parametric), aliases)
  block$columns <- describe_columns(block, parametric, names(data)[1])
  list(block = block, matrix = matrix)
}

# The block's columns for any rows.
design_matrix <- function(block, data, kind = "data") {
  with_context(kind = kind, context = "The terms of the model cannot be evaluated", {
    frame <- block_frame(block, data)
    parametric <- stats::model.matrix(block$parametric, frame, contrasts.arg = block$contrasts)
    matrix <- bind_columns(parametric, lapply(block$smooths, smooth_matrix, frame),
                           stats::model.offset(frame))
    if (!is.finite(sum(matrix))) {
      stop("these are infinite or undefined at some of the times or covariate values: ",
           listing(unique(block$columns$term[!is.finite(colSums(matrix))])), ".")
    }
    matrix
  })
}

block_frame <- function(block, data) {
  suppressWarnings(stats::model.frame(
    block$terms, rename_columns(data, block$aliases), xlev = block$levels, na.action = NULL
  ))
}

bind_columns <- function(parametric, smooths, offset) {
  matrix <- do.call(cbind, c(list(parametric), smooths, list(offset)))
  attributes(matrix) <- list(dim = dim(matrix))
  matrix
}

# The parametric terms, the smooths' specifications, and terms that list every variable.
split_formula <- function(formula) {
  terms <- stats::terms(formula, specials = smooth_makers)
  special <- sort(unlist(attr(terms, "specials")))
  if (length(special) == 0) return(list(parametric = terms, variables = terms, specs = list()))
  home <- environment(formula)
  variables <- as.list(attr(terms, "variables"))[-1]
  labels <- attr(terms, "term.labels")
  in_term <- attr(terms, "factors")[special, , drop = FALSE] > 0
  if (any(colSums(in_term) > 0 & attr(terms, "order") > 1)) {
    stop("a smooth cannot be part of an interaction. Use its `by` argument, or ti().")
  }
  lapply(variables[special], check_no_arithmetic)
  makers <- list(s = mgcv::s, te = mgcv::te, ti = mgcv::ti, t2 = mgcv::t2)
  specs <- lapply(variables[special[rowSums(in_term) > 0]], eval, makers, home)
  kept <- c(labels[colSums(in_term) == 0], vapply(variables[attr(terms, "offset")], deparse1, ""))
  make_terms <- function(labels) {
    stats::terms(stats::reformulate(c("1", labels), NULL, attr(terms, "intercept") == 1, home))
  }
  list(parametric = make_terms(kept), specs = specs,
       variables = make_terms(c(kept, unlist(lapply(specs, smooth_variables)))))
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
  recipes <- as.list(attr(attr(frame, "terms"), "predvars"))
  computed <- vapply(recipes, is.call, NA)
  recipes[computed] <- lapply(recipes[computed], freeze_summaries, data, environment(terms))
  attr(attr(frame, "terms"), "predvars") <- as.call(recipes)
  for (j in which(vapply(frame, is.character, NA))) frame[[j]] <- factor(frame[[j]])
  frame
}

check_model_frame <- function(frame, data, history, aliases, where) {
  recipes <- as.list(attr(attr(frame, "terms"), "predvars"))[-1]
  for (j in seq_along(frame)) {
    values <- .subset2(frame, j)
    delayedAssign("term", ticked(restore_names(names(frame)[j], aliases)))
    if (NROW(values) != nrow(data)) abort("formula", where, ", ", term, " is not a column.")
    if (is.factor(values) && nlevels(values) < 2) {
      abort("data", where, ", ", term, " takes only one value. Remove it from the formula.")
    }
    if (!is.call(recipes[[j]])) next
    undefined <- as.matrix(if (is.numeric(values)) !is.finite(values) else is.na(values))
    if (any(undefined)) {
      records <- list(id = history$id[history$subject], row = history$row)
      abort_records(paste0(where, ", ", term, " is infinite or undefined"), records,
                    which(rowSums(undefined) > 0), function(at) as.matrix(values)[at, 1],
                    "Change the term, as from log(x) to log(x + 1), or correct the rows.")
    }
    if (depends_on_other_rows(recipes[[j]], values, data, environment(attr(frame, "terms")))) {
      abort("formula", where, ", ", term, " depends on other rows, so it cannot be evaluated ",
            "at new times. Give it fixed breaks or constants, or make it a column.")
    }
  }
}

depends_on_other_rows <- function(recipe, values, data, home) {
  rows <- unique(ceiling(nrow(data) * c(0.7, 0.1, 0.4, 0.2)))
  again <- tryCatch(suppressWarnings(eval(recipe, take_rows(data, rows), home)),
                    error = function(e) NULL)
  flat <- function(x) if (is.numeric(x)) as.numeric(x) else as.character(x)
  !is.null(again) && !isTRUE(all.equal(flat(again), flat(as.matrix(values)[rows, ])))
}

# Roughly how many columns there will be, before any is made.
expected_width <- function(parts, frame) {
  sizes <- vapply(frame, function(values) max(nlevels(values) - 1, NCOL(values)), 1)
  in_term <- attr(parts$parametric, "factors")
  parametric <- vapply(seq_along(attr(parts$parametric, "order")), FUN.VALUE = 1, function(term) {
    prod(sizes[rownames(in_term)[in_term[, term] > 0]], na.rm = TRUE)
  })
  sum(parametric, vapply(parts$specs, expected_smooth_width, 1, frame))
}

check_width <- function(coefficients, rows) {
  remedy <- "Lower `k`, or merge the levels of a factor."
  check_limit("coefficients", coefficients, "coefficients or so", remedy)
  check_limit("design", coefficients * rows, "design matrix entries", remedy)
}

# For each column: its name, its term, and whether it varies with time and with covariates.
describe_columns <- function(block, parametric, time) {
  labels <- attr(block$parametric, "term.labels")
  term <- c("(Intercept)", labels)[attr(parametric, "assign") + 1]
  recipes <- as.list(attr(block$terms, "variables"))[-1]
  offset <- recipes[attr(block$terms, "offset")]
  in_text <- function(texts) all.vars(str2expression(texts))
  widths <- vapply(block$smooths, function(smooth) length(smooth$columns), 1L)
  variables <- c(
    c(list(NULL), lapply(labels, in_text))[attr(parametric, "assign") + 1],
    rep(lapply(block$smooths, function(smooth) in_text(smooth_variables(smooth))), widths),
    if (length(offset) > 0) list(unlist(lapply(offset, all.vars)))
  )
  covariates <- setdiff(c(block$variables, block$aliases), time)
  field <- function(name) rep(vapply(block$smooths, `[[`, "", name), widths)
  last <- if (length(offset) > 0) "(offset)"
  smooth_names <- paste0(field("name"), ".", sequence(widths), recycle0 = TRUE)
  list(
    name = make.unique(c(restore_names(colnames(parametric), block$aliases), smooth_names, last)),
    term = c(restore_names(term, block$aliases), field("term_name"), last),
    kind = c(rep("parametric", length(term)), rep("smooth", sum(widths)),
             if (length(offset) > 0) "offset"),
    on_time = vapply(variables, function(used) time %in% used, NA),
    on_covariates = vapply(variables, function(used) any(used %in% covariates), NA)
  )
}
