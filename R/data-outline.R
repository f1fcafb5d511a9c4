# What a design knows of the rows: their outline, and the distributions of their values and moves.
# For local rows these are exact. For rows on workers they are pooled from summaries.

# The most values that summarise one worker's column, and the least that stand for all the workers'
# together. Both are odd, to have a median, and put a quantile within half a per cent.
summary_size <- 201L
outline_size <- 1009L

# An outline is a stand-in for the rows, with the right marginal distribution in each column. Bases
# are built on it, so they need not know whether the rows are here or on workers.
#
# frame    The time, the covariates and any crude duration. Only each column alone is like the data.
# elapsed  The time since the row before, or 0 where there is none.
# ranges   Only for rows on workers: see `clock_ranges()`.
outline_of <- function(model) model$outline %||% model$history[c("frame", "elapsed")]

# The covariates of a model, which include neither clock.
covariate_names <- function(model) without(names(outline_of(model)$frame)[-1], model$duration$name)

# The time from each row of a history or an outline to the next, or 0.
time_to_next <- function(rows) c(rows$elapsed[-1], 0)

# Summarises a column by `values` and their `counts`, and says whether those are all its values
# (`is_exact`). They always are for a category, as they name coefficients. `subject` is that of each
# row.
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
  agrees <- function(order) {
    all(vapply(levels, function(site_levels) !is.unsorted(match(site_levels, order)), NA))
  }
  Find(agrees, c(levels[lengths(levels) == length(all)], list(sorted))) %||% all
}

shard_summary <- function(shard, variables) {
  history <- shard$history
  Map(history$frame, names(history$frame), f = function(values, name) {
    column_summary(values, history$subject, variables$is_categorical(name))
  })
}

# The outline of rows on workers. `declared` has the levels of each factor.
pooled_outline <- function(shards, variables, declared, totals) {
  summaries <- do.call(Map, c(list, over_shards(shards, shard_summary, variables)))
  distinct <- vapply(summaries, FUN.VALUE = 1, function(parts) {
    exact <- Filter(function(part) part$is_exact, parts)
    length(unique(unlist(lapply(exact, function(part) as.character(part$values)))))
  })
  size <- max(outline_size, distinct)
  columns <- Map(summaries, names(summaries), seq_along(summaries), f = function(parts, name, j) {
    values <- pooled_column(parts, size)
    if (is.factor(values) && is.factor(declared[[name]])) {
      levels <- intersect(c(trimws(levels(declared[[name]])), levels(values)), levels(values))
      values <- factor_like(values, levels, declared[[name]])
    }
    if (j == 1) values else shuffled(values, j)
  })
  list(frame = as_frame(columns), elapsed = c(0, rep(mean_interval(totals), size - 1)))
}

# The `values` that `pick(shard)` gives, and their `weights`. For rows on workers they are pooled
# quantiles, with equal weights.
pooled_values <- function(shards, pick, ...) {
  if (!is_remote(shards)) {
    return(pick(shards$local, ...))
  }
  parts <- over_shards(shards, picked_summary, pick, ...)
  count <- sum(unlist(lapply(parts, `[[`, "counts")))
  list(
    values = pooled_column(parts, outline_size),
    weights = rep(count, outline_size) / outline_size
  )
}

picked_summary <- function(shard, pick, ...) {
  picked <- pick(shard, ...)
  column_summary(picked$values, check_subjects(shard, picked$subject))
}

# The `field` of a shard's history on the rows that `is_wanted()` marks.
pick_rows <- function(shard, field, is_wanted, is_weighted = TRUE) {
  rows <- lapply(shard$history[c(field, "subject", "weight")], `[`, is_wanted(shard$history))
  list(values = rows[[1]], subject = rows$subject, weights = rows$weight^is_weighted)
}

# The `observed_moves()` of all shards, with their `count`. Their time scale is any `duration`, or
# else the declared clock that has this named `speed`, or else the model's time.
pooled_moves <- function(shards, duration = NULL, speed = NULL) {
  moves <- do.call(Map, c(c, over_shards(shards, shard_moves, duration, speed)))
  replace(moves, "count", sum(moves$count))
}

# The quantile of the entry times that counts as the usual one. Before it, few are at risk.
entry_share <- 0.25

usual_entry <- function(shards, speed = NULL) {
  entries <- pooled_values(shards, pick_entries, speed)
  weighted_quantile(entries$values, entries$weights, entry_share)
}

pick_entries <- function(shard, speed) {
  pick_rows(list(history = on_clock(shard$history, speed)), "time", is_first)
}

shard_moves <- function(shard, duration, speed) {
  history <- on_clock(shard$history, speed)
  moves <- if (is.null(duration)) observed_moves(history) else duration_moves(history, duration)
  count <- length(moves$end)
  if (isTRUE(shard$is_private)) {
    moves <- private_moves(moves, history$frame[[duration$name %||% 1]])
  }
  c(moves, count = count)
}
