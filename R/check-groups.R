# Reads `by`: the groups of a check.

# A numeric `by` with more distinct values than `values` is cut into thirds. `groups` is the most
# groups allowed, as more could not be read.
most_by <- c(values = 6, groups = 30)

# Gives each shard its `groups`, a factor for the rows of its history, and returns their `name` and
# `levels`. `code` is the argument as written, and `caller` where the fit's data may be found.
read_groups <- function(object, shards, code, value, caller) {
  if (is.null(code)) {
    return(NULL)
  }
  value <- tryCatch(value, error = function(e) NA)
  name <- group_name(value, code)
  # A vector would be of this process's rows, and must not go to a worker.
  vector <- if (!is_remote(shards)) {
    if (is.null(shards$local$data)) {
      delayedAssign("data", call_data(object, caller, name), assign.env = shards$local)
    }
    value
  }
  counts <- unlist(over_shards(
    shards,
    take_groups,
    name,
    covariate_names(object$model),
    vector,
    object$model["speeds"]
  ))
  if (anyNA(counts)) {
    return(if (!is.null(value)) abort_groups(shards$local$history$input_rows))
  }
  cuts <- if (any(counts > most_by[["values"]])) {
    values <- pooled_values(shards, pick_groups)$values
    unique(stats::quantile(values, 1:2 / 3, names = FALSE))
  }
  shard_labels <- over_shards(shards, label_groups, cuts)
  levels <- if (is.null(cuts)) {
    merged_levels(lapply(shard_labels, without, NA))
  } else {
    range_labels(cuts)
  }
  levels <- check_group_count(intersect(c(levels, NA), unlist(shard_labels)))
  over_shards(shards, level_groups, levels)
  list(name = name, levels = replace(levels, is.na(levels), "missing"))
}

abort_groups <- function(rows) {
  other <- if (!is.null(rows)) paste(", or have a value for each of its", counted(rows, "row"))
  abort("argument", "`by` must name one column of the data%s.", other)
}

group_name <- function(value, code) {
  if (is_formula(value)) {
    all.vars(value)
  } else if (is_string(value)) {
    value
  } else {
    deparse1(code)
  }
}

# Finds the column among the model's `covariates`, in the data, or else as a `value`. `clocks` has
# the model's `speeds`. Returns how many numbers it has, or NA if it is not found.
take_groups <- function(shard, name, covariates, value, clocks) {
  history <- shard$history
  on_rows <- function(values) {
    if (is.atomic(values) && length(values) == history$input_rows) values[history$row]
  }
  named <- if (length(name) == 1 && name %in% covariates) {
    as_readings(history$frame, clocks)[[name]]
  } else if (length(name) == 1 && is.data.frame(shard$data)) {
    on_rows(shard$data[[name]])
  }
  shard$groups <- named %||% on_rows(value)
  if (is.null(shard$groups)) NA else is.numeric(shard$groups) * length(unique(shard$groups))
}

pick_groups <- function(shard) {
  rows <- !is_last(shard$history) & !is.na(shard$groups)
  list(values = shard$groups[rows], subject = shard$history$subject[rows])
}

# Returns the labels that a shard has. Missing values are a group.
label_groups <- function(shard, cuts) {
  groups <- addNA(factor(if (is.null(cuts)) shard$groups else cut_at(shard$groups, cuts)), TRUE)
  check_group_count(levels(groups))
  for (subject in split(shard$history$subject, groups)) {
    check_subjects(shard, subject, "A group of `by`", "Merge it with another.")
  }
  shard$groups <- groups
  levels(groups)
}

level_groups <- function(shard, levels) {
  shard$groups <- factor(shard$groups, levels, replace(levels, is.na(levels), "missing"), NULL)
  NULL
}

check_group_count <- function(levels) {
  if (length(levels) > most_by[["groups"]]) {
    template <- "`by` has %s groups, and at most %s can be compared. Merge some."
    abort("argument", template, length(levels), most_by[["groups"]])
  }
  levels
}

cut_at <- function(values, cuts, show = NULL) {
  factor(findInterval(values, cuts, left.open = TRUE), 0:length(cuts), range_labels(cuts, show))
}

# The labels of the ranges that some increasing `cuts` divide. `show` formats the cuts.
range_labels <- function(cuts, show = NULL) {
  if (length(cuts) == 0) {
    return("all")
  }
  digits <- match(TRUE, vapply(3:15, function(digits) !anyDuplicated(signif(cuts, digits)), NA)) + 2
  text <- make.unique(if (is.null(show)) plain_text(signif(cuts, digits)) else show(cuts))
  c(
    paste("to", text[1]),
    paste(head(text, -1), "to", text[-1], recycle0 = TRUE),
    paste("over", text[length(text)])
  )
}
