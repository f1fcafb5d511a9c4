# Tests of the terms of one fit.

anova_table <- function(columns, heading, names = NULL) {
  table <- as_frame(columns)
  rownames(table) <- names
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

# The degrees of freedom, statistic and p-value for the coefficients at `index`.
wald_test <- function(index, object, root = covariance_root(object)) {
  wald_test_of(new_hypothesis(unique(index)), object, root)
}

wald_test_of <- function(hypothesis, object, root = covariance_root(object)) {
  index <- hypothesis$index
  df <- ncol(hypothesis$contrasts)
  if (any(names(coef(object))[index] %in% object$weak)) {
    return(c(df, NA, NA))
  }
  factor <- triangular_root(fast_crossprod(root[index, , drop = FALSE], hypothesis$contrasts))
  statistic <- sum(backsolve(factor, departure_from(hypothesis, object), transpose = TRUE)^2)
  # Borrowed effects vary less between samples than their covariance allows, as they are drawn
  # together.
  if (length(index) > 1 && any(is_borrowed(index, object$model))) {
    weights <- sampling_variances(object, hypothesis, factor)
    scale <- sum(weights^2) / sum(weights)
    statistic <- statistic / scale
    df <- sum(weights) / scale
  }
  is_untested <- any(index %in% boundary_coefficients(object$model))
  c(df, statistic, if (is_untested) NA else hotelling_p(statistic, df, cluster_df(object)))
}

# The variances between samples of the contrasts of a `hypothesis`, along the principal axes of
# those that this triangular `factor` of their covariance makes standard.
sampling_variances <- function(object, hypothesis, factor) {
  root <- object$working$root
  meat <- if (is_robust(object)) sandwich_meat(object) else object$working$information
  rows <- object$model$coordinates$to_user[hypothesis$index, , drop = FALSE]
  slopes <- fast_tcrossprod(fast_crossprod(hypothesis$contrasts, rows) %times% root, root)
  slopes <- backsolve(factor, slopes, transpose = TRUE)
  pmax(spectrum_of(slopes %times% fast_tcrossprod(meat, slopes))$values, 0)
}

# The p-value of a Wald statistic whose covariance has `cluster_df` degrees of freedom, by
# Hotelling's T-squared distribution.
hotelling_p <- function(statistic, df, cluster_df) {
  left <- cluster_df - df + 1
  share <- if (is.finite(cluster_df)) left / cluster_df else 1
  if (left > 0) stats::pf(statistic * share / df, df, left, lower.tail = FALSE) else NA
}

wald_columns <- function(tests) {
  lapply(c(Df = 1, Chisq = 2, `Pr(>Chisq)` = 3), function(j) unname(tests[, j]))
}

# The table of tests of each term. A `joint` test takes a term on all the intensities together: each
# term, or only the one that is `wanted`.
term_tests <- function(object, joint, wanted = NULL) {
  model <- object$model
  owners <- if (joint) predictors_of(model, "intensity") else model$layout$predictors
  owners <- Filter(function(predictor) is.null(predictor$label), owners)
  columns <- effect_columns(model, NULL, owners)
  columns <- columns[columns$name != "(Intercept)" & !duplicated(columns$index), ]
  columns <- columns[is_wanted(columns$variable, wanted), ]
  keys <- if (joint) columns$variable else sprintf("%s:%s", columns$owner, columns$variable)
  wald <- vapply(
    in_groups(columns$index, keys),
    wald_test,
    numeric(3),
    object,
    covariance_root(object)
  )
  smooths <- if (joint) {
    joint_smooth_tests(object, wanted)
  } else {
    smooth_table(object)[, -1, drop = FALSE]
  }
  tests <- rbind(t(wald), smooths)
  anova_table(
    wald_columns(tests),
    if (joint) "Tests of each term, on all transitions together\n" else "Wald tests of each term\n",
    make.unique(as.character(rownames(tests)))
  )
}

is_wanted <- function(terms, wanted) term_key(terms) %in% (wanted %||% term_key(terms))

joint_smooth_tests <- function(object, wanted) {
  model <- object$model
  owners <- vapply(model$layout$smooths, `[[`, 1L, "predictor")
  numbers <- which(owners <= length(model$process$transitions$name))
  terms <- vapply(
    model$layout$smooths[numbers],
    function(entry) smooth_of(model, entry)$term_name,
    ""
  )
  groups <- in_groups(numbers, terms)
  t(vapply(groups[is_wanted(names(groups), wanted)], FUN.VALUE = numeric(3), function(numbers) {
    is_sound <- all(vapply(numbers, has_band, NA, object = object))
    if (is_sound) smooth_score_test(object, numbers) else rep(NA, 3)
  }))
}

constancy_tests <- function(object, caller) {
  model <- object$model
  varying <- c(model$columns$time, unrecorded_columns(model))
  labels <- labels(terms(object))
  is_smooth <- vapply(
    labels,
    function(label) any(all.names(str2lang(label)) %in% smooth_makers),
    NA
  )
  labels <- labels[!is_smooth & !uses_any(labels, varying)]
  if (length(labels) == 0) {
    abort("argument", "The intensities have no parametric effect that is constant in time.")
  }
  object <- comparable_fit(object, caller)
  tests <- do.call(rbind, lapply(labels, constancy_test, object, caller))
  anova_table(
    c(list(Slope = unname(tests[, 4])), wald_columns(tests)),
    paste0("Tests that each effect is constant in ", model$columns$time, "\n"),
    rownames(tests)
  )
}

# Tests that the effect of a term is constant, by refitting with its interaction with time. There is
# a row for each transition or group that has the term, and one for them all. The fourth column is
# the slope.
constancy_test <- function(label, object, caller) {
  model <- object$model
  time <- deparse1(as.name(model$columns$time), backtick = TRUE)
  users <- Filter(function(formula) label %in% formula_labels(formula), object$short.formula)
  # Without time itself, the test would depend on the origin of the covariate.
  change <- term_change("+", c(time, paste0(label, ":", time)), caller)
  slope <- term_name(paste0(label, ":", time))
  larger <- refit_with(
    object,
    lapply(users, function(formula) change),
    caller,
    constraint = setNames(list(sharing_of(term_name(label), model)), slope)
  )
  columns <- effect_columns(larger$model, NULL, predictors_of(larger$model, "intensity"))
  is_slope <- term_key(columns$variable) == term_key(slope) & !duplicated(columns$index)
  sets <- in_groups(columns$index[is_slope], columns$owner[is_slope])
  sets$all <- if (length(sets) > 1) unlist(sets)
  delayedAssign("root", covariance_root(larger))
  tests <- vapply(sets, FUN.VALUE = numeric(4), function(index) {
    is_weak <- any(names(coef(larger))[index] %in% larger$weak)
    # Beside smooths, Wald's test of a slope in time rejects too often if few moves are seen.
    test <- if (length(larger$sp) > 0 && !has_borrowing(larger$model) && !is_weak) {
      score_test(larger, new_hypothesis(index))
    } else {
      wald_test(index, larger, root)
    }
    c(test, if (length(index) == 1) coef(larger)[index] else NA)
  })
  `rownames<-`(t(tests), paste0(term_name(label), ", ", names(sets), recycle0 = TRUE))
}

# The grouping by which transitions share all of a `term`, or NULL if none do.
sharing_of <- function(term, model) {
  columns <- effect_columns(model, NULL, predictors_of(model, "intensity"))
  columns <- take_rows(columns, which(term_key(columns$variable) == term_key(term)))
  keys <- vapply(in_groups(columns$index, columns$transition), toString, "")
  firsts <- take_rows(columns, match(names(keys), columns$transition))
  if (!anyDuplicated(keys)) {
    NULL
  } else if (all(firsts$owner %in% firsts$transition)) {
    setNames(match(keys, keys) * firsts$sign, names(keys))
  } else {
    groups <- in_groups(names(keys), keys)
    labels <- firsts$owner[!duplicated(keys)]
    setNames(groups, replace(labels, labels %in% firsts$transition, ""))
  }
}
