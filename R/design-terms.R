# Prepares the right-hand side of a formula: its variables, and all else that it refers to.

# The `formula` with an environment that holds only what it needs, and the `variables`: the
# columns that it uses.
detach_formula <- function(formula, data, context) {
  right <- formula[[length(formula)]]
  if ("." %in% all.names(right)) {
    abort("formula", "The formula for %s has a `.`: write out its terms.", context)
  }
  home <- environment(formula) %||% globalenv()
  is_constant <- function(name) {
    value <- get0(name, home)
    is_column <- is.atomic(value) && NROW(value) == nrow(data) || name %in% bare_terms(right)
    !is.null(value) && !is.function(value) && !is_column
  }
  names <- value_names(without_settings(right))
  variables <- without(names, Filter(is_constant, without(names, names(data))))
  check_columns(variables, data, "data", paste("in the formula for", context))
  environment(formula) <- capture(right, without(value_names(right), variables), home)
  list(formula = formula, variables = variables)
}

# What a smooth is of: its unnamed arguments, and `by`.
smooth_arguments <- function(smooth) {
  arguments <- as.list(smooth)[-1]
  if (is.null(names(arguments))) arguments else arguments[names(arguments) %in% c("", "by")]
}

# Settings such as `k` are never columns, even if the data have one of that name.
without_settings <- function(code) {
  if (!any(all.names(code) %in% smooth_makers) || !is.call(code)) {
    return(code)
  }
  arguments <- if (callee(code) %in% smooth_makers) smooth_arguments(code) else as.list(code)[-1]
  as.call(c(code[[1]], lapply(arguments, without_settings)))
}

# The name of the function that a call is to, without its package.
callee <- function(call) {
  head <- call[[1]]
  if (is.call(head) && identical(head[[1]], quote(`::`))) {
    head <- head[[3]]
  }
  if (is.name(head)) as.character(head) else ""
}

# As all.vars(), without the names that follow `$` or `::`.
value_names <- function(code) {
  if (!any(all.names(code) %in% c("::", ":::", "function", "$", "@"))) {
    return(all.vars(code))
  }
  operator <- callee(code)
  if (operator %in% c("::", ":::", "function")) {
    return(character())
  }
  arguments <- if (operator %in% c("$", "@")) list(code[[2]]) else as.list(code)[-1]
  unique(as.character(unlist(lapply(arguments, value_names))))
}

# Names that stand alone as a term, or as what a smooth is of, and so must be columns.
bare_terms <- function(code) {
  if (!is.call(code)) {
    return(all.vars(code))
  }
  if (!callee(code) %in% c("+", "-", "*", ":", "/", "(", smooth_makers)) {
    return(character())
  }
  unlist(lapply(smooth_arguments(code), bare_terms))
}

# The variables inside the calls of `code` that `wanted` picks.
variables_within <- function(code, wanted) {
  if (!is.call(code)) {
    return(character())
  }
  if (wanted(code)) {
    return(all.vars(code))
  }
  unlist(lapply(as.list(code)[-1], variables_within, wanted))
}

has_basis <- function(call, bases) "bs" %in% names(call) && any(as.character(call$bs) %in% bases)

is_among <- function(names) {
  force(names)
  function(name) name %in% names
}

# The columns that the model uses, and those with special needs.
classify_variables <- function(predictors, duration, background) {
  sides <- c(lapply(predictors, `[[`, "side"), background)
  submodels <- c(vapply(predictors, `[[`, "", "submodel"), rep("intensity", length(background)))
  converters <- c("factor", "as.factor", "ordered", "as.numeric", "as.integer", "==", "%in%")
  used <- lapply(sides, `[[`, "variables")
  formulas <- unique(lapply(sides, function(side) side$formula[[length(side$formula)]]))
  inside <- function(wanted) is_among(unlist(lapply(formulas, variables_within, wanted)))
  list(
    all = without(unique(unlist(used)), duration),
    duration = duration,
    errors = unlist(used[submodels == "error"]),
    initial = unlist(used[submodels %in% c("initial", "membership")]),
    outcomes = unlist(used[submodels == "outcome"]),
    is_categorical = inside(function(call) {
      callee(call) %in% converters || has_basis(call, c("re", "mrf", "fs"))
    }),
    # A region with no data still links its neighbours.
    is_region = inside(function(call) has_basis(call, "mrf"))
  )
}

# mgcv parses variable names as code, so awkward ones get stand-ins.
stand_ins <- function(variables) {
  plain <- !grepl("[^A-Za-z0-9._]", variables, useBytes = TRUE)
  plain[plain] <- make.names(variables[plain]) == variables[plain]
  setNames(sprintf(".column%d.", seq_len(sum(!plain))), variables[!plain])
}

rename_columns <- function(data, aliases) {
  at <- match(names(aliases), names(data))
  if (length(at) > 0) {
    names(data)[at[!is.na(at)]] <- aliases[!is.na(at)]
  }
  data
}

name_in_block <- function(name, block) {
  if (name %in% names(block$aliases)) block$aliases[[name]] else name
}

restore_names <- function(labels, aliases) {
  for (name in names(aliases)) {
    labels <- gsub(aliases[[name]], name, labels, fixed = TRUE)
  }
  labels
}

# The one-sided formula that mgcv sees. Time on the right survives, as there is no response.
working_formula <- function(formula, aliases) {
  rewrite <- function(code) {
    if (length(aliases) == 0 && !"::" %in% all.names(code)) {
      return(code)
    }
    if (is.name(code) && as.character(code) %in% names(aliases)) {
      return(as.name(aliases[[as.character(code)]]))
    }
    if (!is.call(code)) {
      return(code)
    }
    if (callee(code) %in% smooth_makers) {
      code[[1]] <- as.name(callee(code))
    }
    as.call(c(code[[1]], lapply(as.list(code)[-1], rewrite)))
  }
  formula[[length(formula)]] <- rewrite(formula[[length(formula)]])
  one_sided(formula)
}

smooth_variables <- function(smooth) c(smooth$term, without(smooth$by, "NA"))

# A term as it is compared with another.
squeeze <- function(text) gsub("[ `]", "", valid_text(as.character(text)))

# As `squeeze()`, with no settings in a smooth, and the parts of an interaction in one order.
term_key <- function(terms) {
  has_settings <- grepl("^(s|te|ti|t2)[(].*=.*[)]$", terms)
  plain <- function(label) tryCatch(term_name(label), error = function(e) label)
  keys <- squeeze(replace(terms, has_settings, vapply(terms[has_settings], plain, "")))
  is_joint <- grepl(":", keys, fixed = TRUE)
  parts <- lapply(strsplit(keys[is_joint], ":", fixed = TRUE), sort, method = "radix")
  replace(keys, is_joint, vapply(parts, paste, "", collapse = ":"))
}

formula_labels <- function(formula) attr(terms(one_sided(formula)), "term.labels")

# A term's name in tables, which for a smooth leaves out its settings.
term_name <- function(label) {
  code <- str2lang(label)
  if (!is.call(code) || !callee(code) %in% smooth_makers) {
    return(gsub("`", "", label, fixed = TRUE))
  }
  parts <- vapply(smooth_arguments(code), deparse1, "", backtick = FALSE)
  is_by <- seq_along(parts) %in% match("by", names(parts))
  paste(
    c(paste0(callee(code), "(", paste(parts[!is_by], collapse = ","), ")"), parts[is_by]),
    collapse = ":"
  )
}

one_sided <- function(formula) if (length(formula) == 3) formula[-2] else formula
