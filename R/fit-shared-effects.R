# The effects of groups of transitions: one that they share, or the mean of those that they borrow.

# The `columns` of `effect_columns()` that are effects on the intensities. Each gains the number of
# its `group`, which is NA unless some transitions share or borrow that effect; that group's name
# (`title`); whether it `is_borrowed`; and its `direction`, which is -1 for an opposite effect.
grouped_columns <- function(model, per = NULL) {
  layout <- model$layout
  columns <- effect_columns(model, per, predictors_of(model, "intensity"))
  columns <- take_rows(columns, which(columns$name != "(Intercept)"))
  columns$group <- leading_coefficients(layout)[columns$index]
  columns$is_borrowed <- is_borrowed(columns$index, model)
  columns$direction <- columns$sign
  labels <- replace(columns$owner, columns$owner %in% model$process$transitions$name, NA)
  for (group in layout$borrowed) {
    index <- group_index(group, layout$predictors)
    rows <- match(index, columns$index, 0)
    columns$direction[rows] <- group$sign[col(index)][rows > 0]
    labels[rows] <- group$label %||% NA
  }
  members <- ifelse(
    columns$direction < 0,
    paste(columns$transition, "opposite"),
    columns$transition
  )
  each_group <- function(words) stats::ave(members, columns$group, FUN = words)
  columns$members <- each_group(toString)
  columns$title <- ifelse(is.na(labels), each_group(function(names) listing(names, 3)), labels)
  is_joined <- duplicated(columns$group) | !is.na(labels)
  columns$group[!columns$name %in% columns$name[is_joined]] <- NA
  columns
}

# A row for each group in these `columns`, as `with_effects()` gives, with its `p` and its `spread`:
# the standard deviation of a borrowed effect between transitions.
group_effects <- function(columns, object, level, type = NULL) {
  firsts <- which(!is.na(columns$group) & !duplicated(columns$group))
  firsts <- firsts[order(match(columns$name[firsts], columns$name))]
  groups <- take_rows(columns, firsts)
  # The share of each coefficient in each group's effect.
  shares <- matrix(0, length(firsts), length(coef(object)))
  members <- which(!is.na(columns$group) & !duplicated(columns$index))
  rows <- match(columns$group[members], groups$group)
  shares[cbind(rows, columns$index[members])] <- columns$direction[members] / tabulate(rows)[rows]
  weights <- shares * groups$step
  groups$estimate <- drop(weights %*% coef(object))
  groups$spread <- abs(groups$step) * effect_spreads(object, shares, groups$index)
  groups$spread[!groups$is_borrowed] <- NA
  groups$error <- group_errors(object, weights, groups$spread, type)
  limits <- groups$estimate + outer(groups$error, stats::qt(tail_levels(level), cluster_df(object)))
  if (is.null(type) && !is.null(object$posterior)) {
    is_shared <- !groups$is_borrowed
    draws <- fast_tcrossprod(weights[is_shared, , drop = FALSE], object$posterior$draws)
    limits[is_shared, ] <- t(row_quantiles(draws, tail_levels(level)))
  }
  groups[c("lower", "upper")] <- list(limits[, 1], limits[, 2])
  groups$p <- wald_p(groups$estimate / groups$error, object)
  groups
}

# The standard error for each row of `weights`. As in a random-effects meta-analysis, a borrowed
# effect is the centre from which the members are drawn, and one that stands alone says nothing of
# it.
group_errors <- function(object, weights, spreads, type) {
  if (nrow(weights) == 0) {
    return(numeric())
  }
  errors <- row_norms(weights %times% covariance_root(object, type))
  if (!all(is.na(spreads))) {
    root <- working_covariance_root(object, type, stands_alone = FALSE)
    centres <- row_norms(weights %times% object$model$coordinates$to_user %times% root)
    errors <- ifelse(is.na(spreads), errors, sqrt(centres^2 + spreads^2 / rowSums(weights != 0)))
  }
  replace(errors, drop(abs(weights) %*% (names(coef(object)) %in% object$weak)) > 0, NA)
}

# For each row of `shares`, the standard deviation that the penalties allow a transition's effect
# about its group's. `firsts` are the coefficients of one member each.
effect_spreads <- function(object, shares, firsts) {
  # That member less the mean of them all has this share of the variance.
  kept <- 1 - 1 / rowSums(shares != 0)
  shares[cbind(seq_along(firsts), firsts)] <- shares[cbind(seq_along(firsts), firsts)] - 1
  deviations <- shares %times% object$model$coordinates$to_user
  variances <- lapply(borrowing_penalties(object$model), function(penalty) {
    in_penalty <- deviations[, penalty$first - 1 + seq_len(ncol(penalty$root)), drop = FALSE]
    drop(in_penalty^2 %*% diag(penalty$root)^-2) / object$working$lambdas[penalty$parameter]
  })
  sqrt(Reduce(`+`, variances, 0) / kept)
}

# A data frame of the borrowed smooths: each `term` and `group`, and the `spread` of a transition's
# curve about its group's, as a standard deviation of the log intensity.
smooth_spreads <- function(object) {
  model <- object$model
  names <- model$process$transitions$name
  groups <- Filter(function(group) !is.null(group$smooth), model$layout$borrowed)
  spread <- function(group) {
    parts <- deviation_parts(group, model$layout$predictors, model$blocks)
    counts <- c(trend = ncol(parts$trend), shape = 1)[names(group$sp)]
    sqrt(sum(counts / object$working$lambdas[group$sp]))
  }
  each <- function(field, type = "") vapply(groups, field, type)
  as_frame(list(
    term = each(function(group) {
      smooth_of(model, list(predictor = group$members[1], number = group$smooth))$name
    }),
    group = each(function(group) group$label %||% listing(names[group$members], 3)),
    transitions = each(function(group) toString(names[group$members])),
    spread = each(spread, 1)
  ))
}
