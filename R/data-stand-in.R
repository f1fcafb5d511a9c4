# A made-up history with the ranges, levels and distributions of columns that stay on the workers.
# Bases are built on it, and nothing else is estimated from it.

# The most values that describe one worker's column, and the least rows of a stand-in.
summary_size <- 201L
stand_in_size <- 1009L

# A column's `values` with their `counts`, and whether those are all its values (`is_exact`). A
# category's are, as they name coefficients. Each row is of a `subject`.
column_summary <- function(values, subject, is_categorical = FALSE) {
  if (is.numeric(values) && !is_categorical) {
    return(private_numbers(as.numeric(values), subject, summary_size))
  }
  distinct <- sort(unique(values))
  list(values = distinct, counts = tabulate(match(values, distinct)), is_exact = TRUE)
}

# `size` values from the workers' `summaries` of a column, in ascending order. They include its
# ends, and every value if those are few.
pooled_column <- function(summaries, size) {
  values <- join_columns(lapply(summaries, `[[`, "values"))
  sorted <- order(values)
  values <- values[sorted]
  counts <- unlist(lapply(summaries, `[[`, "counts"))[sorted]
  distinct <- unique(values)
  if (all(vapply(summaries, `[[`, NA, "is_exact")) && length(distinct) <= size) {
    places <- (seq_len(size - length(distinct)) - 0.5) / (size - length(distinct)) * sum(counts)
    return(sort(c(distinct, values[findInterval(places, cumsum(counts)) + 1])))
  }
  stats::approx(cumsum(counts) - counts / 2, values, n = size, ties = "ordered")$y
}

join_columns <- function(columns) {
  if (!any(vapply(columns, is.factor, NA))) {
    return(do.call(c, columns))
  }
  levels <- merged_levels(lapply(columns, function(values) levels(as.factor(values))))
  factor_like(unlist(lapply(columns, as.character)), levels, columns[[1]])
}

# A factor that is ordered if the `model` is, and has its contrasts if it has its levels.
factor_like <- function(values, levels, model) {
  values <- factor(values, levels, ordered = is.ordered(model))
  `attr<-`(values, "contrasts", if (identical(levels, levels(model))) attr(model, "contrasts"))
}

# One order for the levels of several sites: that of a site which has them all, or else sorted, if
# that is what every site did.
merged_levels <- function(levels) {
  all <- unique(unlist(levels))
  sorted <- if (all(looks_numeric(all))) all[order(as.numeric(all))] else sort(all)
  agrees <- function(order) all(vapply(levels, function(own) !is.unsorted(match(own, order)), NA))
  Find(agrees, c(levels[lengths(levels) == length(all)], list(sorted))) %||% all
}

# Each column is shuffled in its own way, so that none seems to follow from another.
shuffled <- function(values, column) values[order((seq_along(values) * sqrt(column + 0.3)) %% 1)]

# What a worker says of its history: a summary of each column, and of the moves on each clock.
shard_summary <- function(shard, variables, duration) {
  history <- shard$history
  summarise <- function(values, name) {
    column_summary(values, history$subject, variables$is_categorical(name))
  }
  moves <- list(time = observed_moves(history))
  moves$duration <- if (!is.null(duration)) duration_moves(history, duration)
  list(
    columns = Map(summarise, history$frame, names(history$frame)),
    entries = column_summary(history$time[is_first(history)], seq_along(history$id)),
    moves = Map(grouped_moves, moves, history$frame[c(names(history$frame)[1], duration$name)]),
    sets = history$sets
  )
}

# The averages of at most a hundred groups of moves, in order of time. Moves that are too few to
# hide each other are summed up by the middle of all the `times`.
grouped_moves <- function(moves, times) {
  sorted <- order(moves$end)
  group <- subject_groups(moves$subject[sorted], 100)
  sums <- unname(rowsum(
    (cbind(1, moves$start, moves$end) * moves$weight)[sorted, , drop = FALSE],
    group
  ))
  if (length(unique(moves$subject)) < least_subjects) {
    sums <- length(sorted) * cbind(1, mean(times), mean(times))
  }
  list(start = sums[, 2] / sums[, 1], end = sums[, 3] / sums[, 1], weight = sums[, 1])
}

# One made-up subject, with the `moves` of the real ones. `declared` has the levels of each factor.
stand_in_history <- function(summaries, declared, totals) {
  part <- function(...) lapply(summaries, `[[`, c(...))
  names <- names(summaries[[1]]$columns)
  distinct <- vapply(names, FUN.VALUE = 1, function(name) {
    exact <- Filter(function(own) own$is_exact, part("columns", name))
    length(unique(unlist(lapply(exact, function(own) as.character(own$values)))))
  })
  size <- max(stand_in_size, distinct)
  columns <- lapply(seq_along(names), function(j) {
    values <- pooled_column(part("columns", names[j]), size)
    if (is.factor(values) && is.factor(declared[[names[j]]])) {
      levels <- intersect(c(trimws(levels(declared[[names[j]]])), levels(values)), levels(values))
      values <- factor_like(values, levels, declared[[names[j]]])
    }
    if (j == 1) values else shuffled(values, j)
  })
  rows <- list(
    subject = rep(1L, size),
    row = seq_len(size),
    time = columns[[1]],
    recorded = rep(1L, size),
    scheme = rep(schemes[c("entry", "panel")], c(1, size - 1)),
    true = logical(size),
    noisy = logical(size),
    weight = rep(1, size)
  )
  history <- new_history(rows, as_frame(setNames(columns, names)), 1L, size, summaries[[1]]$sets)
  history$elapsed[-1] <- totals$follow_up / (totals$rows - totals$subjects)
  history$moves <- lapply(setNames(nm = names(summaries[[1]]$moves)), function(clock) {
    do.call(Map, c(c, part("moves", clock)))
  })
  history$moves$time$entry <- pooled_column(part("entries"), size)[ceiling(size / 4)]
  history$moves$duration[c("entry", "origin")] <- 0
  history
}
