# Starting values for outcomes: sort the measurements into states, and fit each state to its own.

# For each outcome: its `linked` values, and their `residuals` about one fit for all states.
pooled_outcomes <- function(model, matrices) {
  lapply(seq_along(model$process$outcomes), function(number) {
    own <- measurements_of(model$history, number)
    linked <- linked_values(model$process$outcomes[[number]], own)
    block <- outcome_parameter(model, number, 1L)[[1]]$block
    is_offset <- model$blocks[[block]]$columns$kind == "offset"
    design <- matrices[[block]]
    rows <- which(!is.na(linked))
    plain <- linked - rowSums(design[, is_offset, drop = FALSE])
    fit <- stats::.lm.fit(cbind(1, design[rows, !is_offset, drop = FALSE]), plain[rows])
    list(linked = linked, plain = plain, residuals = replace(plain, rows, fit$residuals))
  })
}

# The predictors of one parameter of an outcome, state by state.
outcome_parameter <- function(model, number, parameter) {
  is_wanted <- function(own) identical(c(own$outcome, own$parameter), c(number, parameter))
  Filter(is_wanted, model$layout$predictors)
}

# One number for each row, on which all outcomes point the way of the first. NA if none is measured.
severity <- function(field, pooled) {
  scores <- vapply(pooled, FUN.VALUE = pooled[[1]][[field]], function(own) {
    (own[[field]] - mean(own[[field]], na.rm = TRUE)) / stats::sd(own[[field]], na.rm = TRUE)
  })
  signs <- sign(colSums(scores * scores[, 1], na.rm = TRUE))
  rowMeans(scores * rep(signs + (signs == 0), each = nrow(scores)), na.rm = TRUE)
}

# A z value for whether later states have higher scores: from the rows whose state is known if those
# differ, and otherwise from how subjects change between their first and last measurements.
rising_evidence <- function(score, history, process) {
  rows <- which(!is.na(score))
  known <- rows[history$recorded[rows] <= length(process$states)]
  if (length(unique(history$recorded[known])) > 1 && length(unique(score[known])) > 1) {
    return(stats::cor(score[known], history$recorded[known]) * sqrt(length(known)))
  }
  subject <- history$subject[rows]
  changes <- score[rows[!duplicated(subject, fromLast = TRUE)]] - score[rows[!duplicated(subject)]]
  sum(changes) / sqrt(sum(changes^2) + 1e-12)
}

# Classes from 1 to `count` in order of the `score`, whose sizes grow by the `skew`. With none, they
# are then moved to the nearest mean for a while.
score_classes <- function(score, count, skew) {
  sizes <- cumsum(exp(skew * seq(-0.5, 0.5, length.out = count)))
  cuts <- stats::quantile(score, head(sizes, -1) / sizes[count], na.rm = TRUE, names = FALSE)
  sorted <- sort(score)
  sums <- c(0, cumsum(sorted))
  for (round in seq_len(if (skew == 0) 10 else 0)) {
    ends <- c(0, findInterval(cuts, sorted), length(sorted))
    if (any(diff(ends) == 0)) {
      break
    }
    means <- diff(sums[ends + 1]) / diff(ends)
    cuts <- head(means, -1) + diff(means) / 2
  }
  findInterval(score, cuts, left.open = TRUE) + 1L
}

# The ways to sort rows, from the likeliest on: the `field` of the `scores`, whether later states
# have `rising` scores, and the `skew`. `is_clear` says whether the data leave no doubt of the order.
sorting_plans <- function(model, pooled) {
  scores <- sapply(c("residuals", "plain"), severity, pooled, simplify = FALSE)
  evidence <- vapply(scores, rising_evidence, 1, model$history, model$process)
  rising <- evidence[[1]] > -2
  plans <- list(
    field = c("residuals", "residuals", "plain", "plain", rep("residuals", 4)),
    rising = xor(rising, c(FALSE, TRUE, FALSE, TRUE, FALSE, FALSE, TRUE, TRUE)),
    skew = c(0, 0, 0, 0, -2, 2, -2, 2)
  )
  is_plain <- max(abs(scores$plain - scores$residuals), 0, na.rm = TRUE) < 0.01
  plans <- take_rows(plans, which(!(is_plain & plans$field == "plain")))
  list(scores = scores, plans = plans, is_clear = all(evidence > 5) || all(evidence < -5))
}

# The intensities if each subject had gone straight from their first class to their last. Classes
# are too noisy to count the moves in between.
class_rates <- function(model, class) {
  history <- model$history
  history$recorded <- ifelse(is.na(class), history$recorded, class)
  classed <- which(!is.na(class))
  subject <- history$subject[classed]
  ends <- classed[!duplicated(subject) | !duplicated(subject, fromLast = TRUE)]
  kept <- replace(is_first(history) | is_last(history), ends, TRUE)
  counts <- crude_counts(take_history(history, kept), model$process)
  counts$moves / counts$at_risk
}

# The `point` fitted to rows that are sorted by their `scores`, following a `plan`.
sorted_start <- function(model, matrices, pooled, scores, plan, point) {
  states <- model$process$measurable
  score <- scores[[plan$field]] * if (plan$rising) 1 else -1
  class <- states[score_classes(score, length(states), plan$skew)]
  known <- model$history$recorded %in% states
  class[known] <- model$history$recorded[known]
  rates <- log(class_rates(model, class) / crude_rates(model$history, model$process))
  point$coordinates <- point$coordinates +
    drop(model$coordinates$constant[, seq_along(rates), drop = FALSE] %*% rates)
  free <- without(seq_along(point$coordinates), unlist(model$coordinates$of_smooth))
  to_user <- model$coordinates$to_user[, free, drop = FALSE]
  now <- t(model$coordinates$to_user %*% point$coordinates)
  parts <- lapply(predictors_of(model, "outcome"), function(predictor) {
    wanted <- class_targets(predictor, model, pooled[[predictor$outcome]], class)
    design <- matrices[[predictor$block]][wanted$rows, , drop = FALSE] /
      predictor_unit(predictor, model)
    gaps <- wanted$values /
      predictor_unit(predictor, model) -
      design %*% t(column_values(predictor, now))
    slopes <- t(column_values(replace(predictor, "fixed", list(0 * predictor$fixed)), t(to_user)))
    crossprod(slopes, crossprod(design, cbind(gaps, design %*% slopes)))
  })
  sums <- Reduce(`+`, parts)
  # The ridge keeps a state with no rows, and every other predictor, where it was.
  step <- solve(sums[, -1, drop = FALSE] + diag(0.01, length(free)), sums[, 1])
  point$coordinates[free] <- point$coordinates[free] + step
  point
}

# The `rows` to which a predictor is fitted, and its `values` there.
class_targets <- function(predictor, model, pooled, class) {
  outcome <- model$process$outcomes[[predictor$outcome]]
  rows <- which(!is.na(pooled$linked))
  if (predictor$parameter == 1) {
    rows <- rows[class[rows] == predictor$state]
    return(list(rows = rows, values = pooled$linked[rows]))
  }
  # Sorting narrows each class, so all start with the spread within classes, and some to spare.
  values <- measurements_of(model$history, predictor$outcome)$values[rows]
  group <- match(class[rows], unique(class[rows]))
  means <- (rowsum(values, group) / tabulate(group))[group]
  scales <- log_scales(outcome, values, 0.8 * means + 0.2 * mean(values))
  list(rows = head(rows, 10), values = scales[predictor$parameter - 1])
}
