# Starting values for outcomes: sort the measurements into states, and fit each state to its own.

# For each outcome: its `linked` values, and their `residuals` about one fit for all states.
pooled_outcomes <- function(model, history, matrices) {
  lapply(seq_along(model$process$outcomes), function(number) {
    own <- measurements_of(history, number)
    linked <- linked_values(model$process$outcomes[[number]], own)
    block <- Find(function(own) identical(own$outcome, number), model$layout$predictors)$block
    is_offset <- model$blocks[[block]]$columns$kind == "offset"
    design <- matrices[[block]]
    rows <- which(!is.na(linked))
    plain <- linked - rowSums(design[, is_offset, drop = FALSE])
    fit <- if (length(rows) > 0) {
      stats::.lm.fit(cbind(1, design[rows, !is_offset, drop = FALSE]), plain[rows])
    }
    list(
      linked = linked,
      plain = plain,
      residuals = replace(plain, rows, as.numeric(fit$residuals))
    )
  })
}

# One number for each row, on which all outcomes point the way of the first. NA if none is measured.
severity <- function(field, pooled) {
  scores <- vapply(pooled, FUN.VALUE = pooled[[1]][[field]], function(own) {
    (own[[field]] - mean(own[[field]], na.rm = TRUE)) / stats::sd(own[[field]], na.rm = TRUE)
  })
  signs <- sign(colSums(scores * scores[, 1], na.rm = TRUE))
  rowMeans(scores * rep(signs + (signs == 0), each = nrow(scores)), na.rm = TRUE)
}

# Starts need only be rough. Classes move for so many `rounds`. Scores `fall` if the z value says
# so, and their order is `clear` beyond another. Two scores are `distinct` if they differ by this
# much. A `ridge` of this share of a row holds what has none, and a class's spread has some to
# `spare`.
sorting_rule <- list(rounds = 10, fall = -2, clear = 5, distinct = 0.01, ridge = 0.01, spare = 0.2)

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
  sum(changes) / sqrt(sum(changes^2) + negligible[["sums"]])
}

# Classes from 1 to `count` in order of the `score`, whose sizes grow by the `skew`. With none, they
# are then moved to the nearest mean for a while.
score_classes <- function(score, count, skew) {
  sizes <- cumsum(exp(skew * seq(-0.5, 0.5, length.out = count)))
  cuts <- stats::quantile(score, head(sizes, -1) / sizes[count], na.rm = TRUE, names = FALSE)
  sorted <- sort(score)
  sums <- c(0, cumsum(sorted))
  for (round in seq_len(if (skew == 0) sorting_rule$rounds else 0)) {
    ends <- c(0, findInterval(cuts, sorted), length(sorted))
    if (any(diff(ends) == 0)) {
      break
    }
    means <- diff(sums[ends + 1]) / diff(ends)
    cuts <- head(means, -1) + diff(means) / 2
  }
  findInterval(score, cuts, left.open = TRUE) + 1L
}

# Scores a shard's rows in two ways. Returns the evidence that each rises, and how far they differ.
score_shard <- function(shard, model) {
  shard$pooled <- pooled_outcomes(model, shard$history, shard$matrices)
  scores <- sapply(c("residuals", "plain"), severity, shard$pooled, simplify = FALSE)
  shard$scores <- scores
  evidence <- vapply(scores, rising_evidence, 1, shard$history, model$process)
  c(evidence, max(abs(scores$plain - scores$residuals), 0, na.rm = TRUE))
}

# The `plans` for sorting rows, from the likeliest on: the `field` of the scores, whether later
# states have `rising` scores, and the `skew`. `is_clear` says whether the data leave no doubt of
# the order.
sorting_plans <- function(model, shards) {
  parts <- over_shards(shards, score_shard, without_rows(model))
  evidence <- add_up(parts)[1:2] / sqrt(length(parts))
  plans <- list(
    field = c("residuals", "residuals", "plain", "plain", rep("residuals", 4)),
    rising = xor(
      evidence[[1]] > sorting_rule$fall,
      c(FALSE, TRUE, FALSE, TRUE, FALSE, FALSE, TRUE, TRUE)
    ),
    skew = c(0, 0, 0, 0, -2, 2, -2, 2)
  )
  plans <- take_rows(
    plans,
    which(plans$field != "plain" | add_up(parts)[3] > sorting_rule$distinct)
  )
  list(plans = plans, is_clear = all(evidence * sign(evidence[1]) > sorting_rule$clear))
}

# The `point` fitted to rows that are sorted by a `plan`.
sorted_start <- function(model, shards, plan, point) {
  free <- without(seq_along(point$coordinates), unlist(model$coordinates$of_smooth))
  parts <- over_shards(shards, sort_shard, without_rows(model), plan, point$coordinates, free)
  sums <- add_up(lapply(parts, `[[`, "products"))
  # The ridge keeps a state with no rows, and every other predictor, where it was.
  step <- solve(sums[, -1, drop = FALSE] + diag(sorting_rule$ridge, length(free)), sums[, 1])
  point$coordinates[free] <- point$coordinates[free] + step
  totals <- pool_totals(lapply(parts, `[[`, "sums"))
  rates <- log(crude_rates(totals, model$process) / crude_rates(model$totals, model$process))
  point$coordinates <- point$coordinates +
    drop(model$coordinates$constant[, seq_along(rates), drop = FALSE] %*% rates)
  point
}

# A shard's `products` for a least-squares step in the `free` coordinates, and the `sums` of its
# classes.
sort_shard <- function(shard, model, plan, coordinates, free) {
  history <- shard$history
  states <- model$process$measurable
  score <- shard$scores[[plan$field]] * if (plan$rising) 1 else -1
  class <- if (all(is.na(score))) score else states[score_classes(score, length(states), plan$skew)]
  known <- history$recorded %in% states
  class[known] <- history$recorded[known]
  now <- t(model$coordinates$to_user %*% coordinates)
  products <- lapply(predictors_of(model, "outcome"), function(predictor) {
    wanted <- class_targets(predictor, model, history, shard$pooled[[predictor$outcome]], class)
    unit <- predictor_unit(predictor, model)
    design <- shard$matrices[[predictor$block]][wanted$rows, , drop = FALSE] / unit
    design <- design * rep(typical_multipliers(model, predictor), each = nrow(design))
    gaps <- wanted$values / unit - design %*% t(column_values(predictor, now))
    slopes <- t(column_slopes(predictor, model$coordinates$to_user[, free, drop = FALSE]))
    crossprod(slopes, crossprod(design, cbind(gaps, design %*% slopes)))
  })
  list(
    products = add_up(products),
    sums = shard_sums(shard, model$process, straight_history(history, class))
  )
}

# As if each subject had gone straight from their first class to their last. Classes are too noisy
# to count the moves in between.
straight_history <- function(history, class) {
  history$recorded <- ifelse(is.na(class), history$recorded, class)
  classed <- which(!is.na(class))
  subject <- history$subject[classed]
  ends <- classed[!duplicated(subject) | !duplicated(subject, fromLast = TRUE)]
  take_history(history, replace(is_first(history) | is_last(history), ends, TRUE))
}

# The `rows` to which a predictor is fitted, and its `values` there.
class_targets <- function(predictor, model, history, pooled, class) {
  outcome <- model$process$outcomes[[predictor$outcome]]
  rows <- which(!is.na(pooled$linked))
  if (predictor$parameter == 1 || length(rows) < 2) {
    rows <- rows[class[rows] %in% predictor$state & predictor$parameter == 1]
    return(list(rows = rows, values = pooled$linked[rows]))
  }
  # Sorting narrows each class, so all start with the spread within classes, and some to spare.
  values <- measurements_of(history, predictor$outcome)$values[rows]
  group <- match(class[rows], unique(class[rows]))
  means <- (rowsum(values, group) / tabulate(group))[group]
  scales <- log_scales(outcome, values, means + sorting_rule$spare * (mean(values) - means))
  list(rows = head(rows, 10), values = scales[predictor$parameter - 1])
}
