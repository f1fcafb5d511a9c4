# The parametric effects, as tables and plots show them.

# A row for each parametric column of each of the `predictors`: its `transition`, `name`, the
# `variable` or interaction that it is of, a `label` for readers, its coefficient's `index` and
# `sign`, the transition or group that the coefficient is named for (`owner`), and the `step` that
# `per` gives it.
effect_columns <- function(model, per = NULL, predictors = model$layout$predictors) {
  check_per(per, model)
  rows <- lapply(unname(predictors), function(predictor) {
    block <- model$blocks[[predictor$block]]
    shown <- which(is_parametric(predictor, model$blocks))
    parts <- term_parts(block)[block$columns$term[shown]]
    name <- (predictor$label %||% block$columns$name)[shown]
    list(
      transition = rep(predictor$name, length(shown)),
      name = name,
      variable = (predictor$label %||% block$columns$term)[shown],
      label = as.character(Map(effect_label, name, parts, list(block), list(model$labels))),
      index = predictor$index[shown],
      sign = predictor$sign[shown],
      owner = without_ending(model$layout$names[predictor$index[shown]], paste0(":", name)),
      step = unname(vapply(
        parts,
        function(variables) prod(per[intersect(variables, names(per))]),
        1
      ))
    )
  })
  as_frame(do.call(Map, c(list(c), rows)))
}

without_ending <- function(text, ending) substr(text, 1, nchar(text) - nchar(ending))

# For each parametric term of a block, the variables that it multiplies.
term_parts <- function(block) {
  factors <- attr(block$parametric, "factors")
  labels <- attr(block$parametric, "term.labels")
  parts <- lapply(labels, function(label) rownames(factors)[factors[, label] > 0])
  setNames(lapply(parts, restore_names, block$aliases), restore_names(labels, block$aliases))
}

block_levels <- function(block) {
  setNames(block$levels, restore_names(names(block$levels), block$aliases))
}

# The label of an effect for readers, such as "Sex: f vs m" for the column "sexf".
effect_label <- function(name, parts, block, labels) {
  pieces <- if (length(parts) > 1) strsplit(name, ":", fixed = TRUE)[[1]] else name
  if (length(pieces) != length(parts)) {
    return(name)
  }
  words <- Map(parts, substring(pieces, nchar(parts) + 1), f = function(variable, level) {
    title <- if (variable %in% names(labels)) labels[[variable]] else variable
    coded <- paste0(variable, block_levels(block)[[variable]])
    base <- if (length(parts) == 1) without(coded, block$columns$name)
    if (!paste0(variable, level) %in% coded || !nzchar(level)) {
      return(trimws(paste(title, if (level != "TRUE") level)))
    }
    paste0(title, ": ", level, if (length(base) == 1) sub(variable, " vs ", base, fixed = TRUE))
  })
  paste(words, collapse = " x ")
}

# The variables that parametric terms use as plain numbers.
numeric_parts <- function(model) {
  unique(unlist(lapply(model$blocks, function(block) {
    parts <- unique(unlist(term_parts(block)))
    classes <- attr(block$terms, "dataClasses")
    intersect(parts, restore_names(names(classes)[classes == "numeric"], block$aliases))
  })))
}

check_per <- function(per, model) {
  if (is.null(per)) {
    return(invisible())
  }
  if (!is.numeric(per) || !has_unique_names(per) || !all(is.finite(per) & per != 0)) {
    abort("argument", "`per` must be steps named by variable, such as c(age = 10).")
  }
  known <- as.character(numeric_parts(model))
  wrong <- without(names(per), known)
  if (length(wrong) > 0) {
    abort(
      "argument",
      "`per` names `%s`%s, which is no numeric term outside a smooth. Those are: %s.",
      wrong[1],
      suggestion(wrong[1], known),
      if (length(known) > 0) listing(known) else "none"
    )
  }
}

# The rows of `effect_columns()`, with the `estimate`, its `error`, and its `lower` and `upper`
# limits, for each step.
with_effects <- function(columns, object, level, type = NULL) {
  factor <- columns$sign * columns$step
  ends <- unname(confint(object, level = level, type = type))[columns$index, , drop = FALSE] *
    factor
  as_frame(c(
    columns,
    list(
      estimate = unname(coef(object))[columns$index] * factor,
      error = unname(standard_errors(object, type))[columns$index] * abs(factor),
      lower = pmin(ends[, 1], ends[, 2]),
      upper = pmax(ends[, 1], ends[, 2])
    )
  ))
}

step_note <- function(steps) ifelse(steps == 1, "", paste0(", per ", plain_text(steps)))
