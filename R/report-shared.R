# The part of a summary that gives each group of transitions its one effect.

# The summary's `shared` effects, the tests of its `shared.smooths`, and the `smooth.spreads`; and
# which effects are `untested`, as they rest on the prior.
shared_summary <- function(object, per, level, type, smooth_tests) {
  model <- object$model
  effects <- group_effects(grouped_columns(model, per), object, level, type)
  uses <- coefficient_uses(model$layout)
  is_shared <- vapply(model$layout$smooths, FUN.VALUE = NA, function(entry) {
    entry$predictor <= length(model$process$transitions$name) && uses[entry$coefficients[1]] > 1
  })
  list(
    shared = as_frame(c(
      setNames(
        effects[c("title", "members", "name", "label", "step")],
        c("group", "transitions", "term", "label", "per")
      ),
      lapply(effects[c("estimate", "lower", "upper")], exp),
      list(p.value = effects$p, spread = effects$spread)
    )),
    shared.smooths = smooth_tests[is_shared, , drop = FALSE],
    smooth.spreads = smooth_spreads(object),
    standing.apart = lone_effects(object),
    untested = !effects$is_borrowed & model$layout$names[effects$index] %in% object$on.prior
  )
}

# Which rows of a transition's two tables are printed among the shared effects instead.
printed_as_shared <- function(predictor, model, columns) {
  block <- model$blocks[[predictor$block]]
  moved <- columns$index[!is.na(columns$group) & !columns$is_borrowed]
  uses <- coefficient_uses(model$layout)
  firsts <- vapply(block$smooths, function(smooth) predictor$index[smooth$columns[1]], 1L)
  list(
    parametric = predictor$index[is_parametric(predictor, model$blocks)] %in% moved,
    smooth = uses[firsts] > 1 & predictor$submodel == "intensity"
  )
}

# The number of standard deviations about a group's effect within which about 95% of its transitions
# lie.
most_within <- 2

print_shared <- function(x, digits) {
  shared <- x$shared
  if (NROW(shared) > 0) {
    cat("\nHazard ratios for groups of transitions\n")
    print(shared_table(shared, x$untested, x$level, digits), right = FALSE, row.names = FALSE)
  }
  groups <- unique(rbind(
    shared[c("group", "transitions")],
    x$smooth.spreads[c("group", "transitions")]
  ))
  groups <- groups[groups$group != groups$transitions, ]
  borrowed <- match(FALSE, is.na(shared$spread))
  print_trouble(c(
    if (!is.na(borrowed)) describe_borrowed(shared[borrowed, ]),
    describe_smooth_spreads(x$smooth.spreads),
    if (length(x$standing.apart) > 0) {
      paste0(
        "These effects differ clearly from the rest of their groups, and may be better left out ",
        "of them: ",
        listing(x$standing.apart, 6),
        "."
      )
    },
    paste0(quoted(groups$group), " is ", groups$transitions, ".", recycle0 = TRUE)
  ))
}

spread_text <- function(effects) {
  ends <- lapply(c(-1, 1), function(side) {
    effects$estimate * exp(side * most_within * effects$spread)
  })
  ifelse(is.na(effects$spread), "", paste(ratio_text(ends[[1]]), "to", ratio_text(ends[[2]])))
}

shared_table <- function(shared, untested, level, digits) {
  terms <- paste0(shared$label, step_note(shared$per))
  table <- list(
    " " = replace(terms, duplicated(terms), ""),
    Group = shared$group,
    HR = interval_text(shared),
    p = ifelse(
      untested,
      "[prior]",
      vapply(shared$p.value, format.pval, "", max(digits - 2, 2), 1e-4)
    )
  )
  names(table)[3] <- sprintf("HR (%s%% limits)", 100 * level)
  if (!all(is.na(shared$spread))) {
    table[["Most transitions"]] <- spread_text(shared)
  }
  as_frame(table)
}

describe_borrowed <- function(effect) {
  sprintf(
    paste(
      "For example, the hazard ratio for %s is %s on average in the group %s, and most transitions",
      "of that kind have one from %s. Each one's own is given above."
    ),
    paste0(effect$label, step_note(effect$per)),
    ratio_text(effect$estimate),
    quoted(effect$group),
    spread_text(effect)
  )
}

describe_smooth_spreads <- function(spreads) {
  vapply(in_groups(seq_len(NROW(spreads)), spreads$term), FUN.VALUE = "", function(rows) {
    factors <- signif(exp(spreads$spread[rows]), 2)
    paste0(
      "A transition's curve for ",
      spreads$term[rows[1]],
      " typically differs from its group's by a factor of ",
      toString(paste(factors, "in", quoted(spreads$group[rows]))),
      "."
    )
  })
}
