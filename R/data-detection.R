# Measurements beyond a limit of detection, written as "<5" or ">= 100".

limit_prefix <- "^ *(<|>|\u2264|\u2265)=? *"

# The highest limit of detection for a count. Its tail probability is a sum of that many terms.
highest_count_limit <- 1e4

# The `numbers` of a column, each one's `side` (-1 below, 1 above, 0 measured) and whether that
# `is_strict`. Text that has words is left for `as_numbers()` to refuse.
read_limits <- function(values) {
  text <- if (is.character(values) || is.factor(values)) as.character(values)
  bare <- sub(limit_prefix, "", text)
  is_readable <- all(looks_numeric(bare) | is.na(bare))
  # Some rows of a column with limits may have none, as in `newdata`.
  if (identical(bare, as.character(text)) && (is.null(text) || !is_readable)) {
    return(list(numbers = values))
  }
  list(
    numbers = if (is_readable) as.numeric(bare) else bare,
    side = grepl("^ *(>|\u2265)", text) - grepl("^ *(<|\u2264)", text),
    is_strict = grepl("^ *[<>][^=]", text)
  )
}

# An outcome's `values`, and the `sides` on which they are censored, from the `limits` of the
# `columns` that it uses. A decreasing response such as 1 / x swaps the sides, which is found by
# calling `evaluate()` just beyond each limit. For counts, a limit becomes the last possible count.
censored_response <- function(values, outcome, columns, limits, records, evaluate) {
  limits <- Filter(function(limit) !is.null(limit$side), limits[all.vars(outcome$response)])
  if (length(limits) == 0) {
    return(list(values = values, sides = numeric(length(values))))
  }
  refuse <- function(wrong, problem, remedy) {
    problem <- paste("The outcome", ticked(outcome$name), problem)
    refuse_records(problem, records, which(wrong), function(at) signif(values[at], 7), remedy)
  }
  count <- add_up(lapply(limits, function(limit) abs(limit$side))) * !is.na(values)
  is_binomial <- outcome$family == "binomial"
  refuse(count > 0 & is_binomial, "is binomial, so it cannot be like \"<5\"", "Set those to NA.")
  remedy <- "Compute it as one column, and write the limits there, as in \"<5\"."
  refuse(count > 1, "combines several values that are beyond a limit of detection", remedy)
  columns[names(limits)] <- Map(columns[names(limits)], limits, f = function(x, limit) {
    x + limit$side * negligible[["half"]] * ifelse(x == 0, 1, abs(x))
  })
  sides <- ifelse(count > 0, sign(c(evaluate(outcome, as_frame(columns))) - values), 0)
  refuse(count > 0 & !sides %in% c(-1, 1), "loses the side of a limit of detection", remedy)
  if (identical(family_of(outcome)$allows, is_count)) {
    is_strict <- Reduce(`|`, lapply(limits, `[[`, "is_strict"))
    last <- sides * ifelse(is_strict, floor(sides * values) + 1, ceiling(sides * values))
    values <- ifelse(sides == 0, values, last)
    refuse(
      sides != 0 & values > highest_count_limit,
      "has limits of detection above 10,000",
      "Model its logarithm, with gaussian()."
    )
  }
  list(values = values, sides = sides)
}
