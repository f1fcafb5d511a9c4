# Tests of the terms of one fit.

anova_table <- function(columns, heading, names = NULL) {
  table <- as_frame(columns)
  rownames(table) <- names
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

# The degrees of freedom, statistic and p-value for the coefficients at `index`.
wald_test <- function(index, object, root = covariance_root(object)) {
  index <- unique(index)
  if (any(names(coef(object))[index] %in% object$weak)) {
    return(c(length(index), NA, NA))
  }
  factor <- triangular_root(t(root[index, , drop = FALSE]))
  statistic <- sum(backsolve(factor, coef(object)[index], transpose = TRUE)^2)
  p <- stats::pchisq(statistic, length(index), lower.tail = FALSE)
  c(length(index), statistic, if (any(index %in% boundary_coefficients(object$model))) NA else p)
}

wald_columns <- function(tests) {
  lapply(c(Df = 1, Chisq = 2, `Pr(>Chisq)` = 3), function(j) unname(tests[, j]))
}

in_groups <- function(items, keys) split(items, factor(keys, unique(keys)))

# A `joint` test is of one term of all the intensities.
term_tests <- function(object, joint) {
  model <- object$model
  owners <- if (joint) predictors_of(model, "intensity") else model$layout$predictors
  owners <- Filter(function(own) is.null(own$label), owners)
  columns <- effect_columns(model, NULL, owners)
  columns <- columns[columns$name != "(Intercept)" & !duplicated(columns$index), ]
  keys <- if (joint) columns$variable else sprintf("%s:%s", columns$transition, columns$variable)
  wald <- vapply(
    in_groups(columns$index, keys),
    wald_test,
    numeric(3),
    object,
    covariance_root(object)
  )
  smooths <- if (joint) joint_smooth_tests(object) else smooth_table(object)[, -1, drop = FALSE]
  tests <- rbind(t(wald), smooths)
  anova_table(
    wald_columns(tests),
    if (joint) "Tests of each term, on all transitions together\n" else "Wald tests of each term\n",
    make.unique(as.character(rownames(tests)))
  )
}

joint_smooth_tests <- function(object) {
  model <- object$model
  owners <- vapply(model$layout$smooths, `[[`, 1L, "predictor")
  numbers <- which(owners <= length(model$process$transitions$name))
  terms <- vapply(model$layout$smooths[numbers], function(own) smooth_of(model, own)$term_name, "")
  t(vapply(in_groups(numbers, terms), FUN.VALUE = numeric(3), function(numbers) {
    is_sound <- all(vapply(numbers, has_band, NA, object = object))
    if (is_sound) smooth_score_test(object, numbers) else rep(NA, 3)
  }))
}

constancy_tests <- function(object, caller) {
  model <- object$model
  varying <- c(model$columns$time, model$duration$name, latent_names(model$process$latent))
  labels <- labels(terms(object))
  is_smooth <- vapply(labels, function(own) any(all.names(str2lang(own)) %in% smooth_makers), NA)
  labels <- labels[!is_smooth & !uses_any(labels, varying)]
  if (length(labels) == 0) {
    abort("argument", "The intensities have no parametric effect that is constant in time.")
  }
  check_settings_hold(object, caller)
  tests <- do.call(rbind, lapply(labels, constancy_test, object, caller))
  anova_table(
    c(list(Slope = unname(tests[, 4])), wald_columns(tests)),
    paste0("Wald tests that each effect is constant in ", model$columns$time, "\n"),
    rownames(tests)
  )
}

# A row for each transition that has the term, and one for them all. The fourth column is the slope.
constancy_test <- function(label, object, caller) {
  time <- deparse1(as.name(object$model$columns$time), backtick = TRUE)
  users <- Filter(function(own) label %in% formula_labels(own), object$short.formula)
  # Without time itself, the test would depend on the origin of the covariate.
  change <- term_change("+", c(time, paste0(label, ":", time)), caller)
  larger <- refit_with(object, lapply(users, function(own) change), caller)
  columns <- effect_columns(larger$model, NULL, predictors_of(larger$model, "intensity"))
  wanted <- c(strsplit(term_name(label), ":")[[1]], object$model$columns$time)
  is_slope <- vapply(strsplit(columns$variable, ":"), setequal, NA, wanted)
  sets <- in_groups(columns$index[is_slope], columns$transition[is_slope])
  sets$all <- if (length(sets) > 1) unlist(sets)
  tests <- vapply(sets, FUN.VALUE = numeric(4), function(index) {
    c(wald_test(index, larger), if (length(index) == 1) coef(larger)[index] else NA)
  })
  `rownames<-`(t(tests), paste0(term_name(label), ", ", names(sets), recycle0 = TRUE))
}
