# Averages over the profiles, for all of them or for each group of `by`.

# The names of the columns in `by`. `code` is the argument as written, which may be a bare column of
# the `data`.
read_by <- function(code, value, data, average) {
  is_column <- is.name(code) && as.character(code) %in% names(data)
  value <- if (is_column) {
    as.character(code)
  } else {
    tryCatch(value, error = function(e) deparse1(code))
  }
  if (is.null(value)) {
    return(NULL)
  }
  if (!check_flag(average, "average")) {
    abort("argument", "`by` applies only with `average = TRUE`.")
  }
  by_names(value)
}

by_names <- function(by) {
  if (is_one_sided(by)) {
    by <- gsub("`", "", trimws(strsplit(deparse1(by[[2]]), "+", fixed = TRUE)[[1]]))
  }
  if (!is.character(by) || length(by) == 0 || anyNA(by) || anyDuplicated(by)) {
    abort("argument", "`by` must name columns, as in \"sex\", c(\"sex\", \"arm\") or ~ sex + arm.")
  }
  unname(by)
}

# From a frame of the columns of `by`: the `number` of each row's group, and the `labels` of the
# groups, a row for each. They are in the order of their levels, with the first column slowest.
number_groups <- function(columns, argument) {
  for (name in names(columns)) {
    values <- columns[[name]]
    if (!is.atomic(values) || !is.null(dim(values))) {
      abort("newdata", "%s must be a vector, to be used in `by`.", column_in(name, argument))
    }
    check_complete(!is.na(values), values, column_in(name, argument))
  }
  alike <- first_alike(columns)
  firsts <- unique(alike)
  firsts <- firsts[do.call(order, unname(take_rows(columns, firsts)))]
  list(number = match(alike, firsts), labels = take_rows(columns, firsts))
}

# Such as "sex F, arm 2", for each row of `labels`.
group_titles <- function(labels) {
  do.call(paste, c(unname(Map(paste, names(labels), lapply(labels, as.character))), sep = ", "))
}

# The number of the group that a `reference` names, by a value for each column of `by`.
reference_group <- function(reference, labels) {
  title <- if (length(reference) == ncol(labels) && all(lengths(reference) == 1)) {
    places <- places_by_name(names(reference) %||% "", names(labels), "reference")
    group_titles(setNames(as.list(reference)[places], names(labels)))
  }
  number <- match(title, group_titles(labels))
  if (length(number) == 0 || is.na(number)) {
    abort(
      "argument",
      "`reference` must be a data frame, or the values of `by` for one of the groups: %s.",
      paste(head(group_titles(labels), shown_rows), collapse = "; ")
    )
  }
  if (nrow(labels) == 1) {
    abort("argument", "There is no group but the `reference` to compare with it.")
  }
  number
}

# For each group that has these `labels`, its rows of a `reference` data frame. NULL if that lacks
# the columns, or has just one group.
reference_rows <- function(reference, labels) {
  if (is.null(labels) || !all(names(labels) %in% names(reference))) {
    return(NULL)
  }
  groups <- number_groups(as_frame(.subset(reference, names(labels))), "reference")
  if (nrow(groups$labels) == 1) {
    return(NULL)
  }
  places <- match(group_titles(labels), group_titles(groups$labels))
  if (anyNA(places)) {
    abort(
      "newdata",
      c(
        "`reference` has no rows with %s. To compare each group with all of it, leave out its ",
        "columns of `by`, or give them one value."
      ),
      group_titles(labels)[is.na(places)][1]
    )
  }
  unname(split(seq_along(groups$number), groups$number)[places])
}

# As `average_result()`, for some `groups` in turn. The groups share any simultaneous band, as their
# results are joined like more times of one average.
group_results <- function(object, pass, groups, times_from, intervals, contrast) {
  process <- object$model$process
  sums <- lapply(groups, function(group) {
    average_sums(object, pass, group, times_from, intervals)
  })
  join <- function(a, b) {
    if (is.list(a)) {
      Map(join, a, b)
    } else if (is.matrix(a)) {
      rbind(a, b)
    } else {
      c(a, b)
    }
  }
  # The results are bounded by the states that anyone in any of the groups may start in.
  anyone <- groups[[1]]
  if (length(groups) > 1) {
    sides <- Filter(length, c(groups, lapply(groups, `[[`, "reference")))
    chances <- unlist(lapply(sides, start_chances, length(process$states)))
    shape <- c(length(process$states), nrow(anyone$from))
    initial <- array(chances, c(shape, length(chances) / prod(shape), 1))
    anyone[c("initial", "cohorts", "reference")] <- list(initial, NULL, NULL)
  }
  average_result(Reduce(join, sums), process, pass, anyone, intervals, contrast)
}

# The `start` and `from` of some `groups`, as if each were one profile.
as_profiles <- function(groups) {
  each <- lapply(groups, as_one_profile)
  list(start = vapply(each, `[[`, 1, "start"), from = do.call(cbind, lapply(each, `[[`, "from")))
}
