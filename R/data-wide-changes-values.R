# The values that one covariate takes over time, from all the tables that have it.

# The path of the covariate `name`: its known `values`, in order of `subject` and `time`. Each has
# the `label` of its table, its `row` there, its `place` among the `times`, and whether it
# `is_change`. Those of `data` hold from the beginning. `has_column` says whether `data` or the
# visits have the covariate.
covariate_path <- function(name, tables, times, people, seen) {
  subjects <- seq_along(people$id)
  baseline <- if (name %in% names(seen$baseline)) {
    take_labelled(seen$baseline[name], match(subjects, people$of_visits))
  } else {
    as.list(people$frame)
  }
  others <- list(
    list(label = "data", subject = subjects, row = people$row, place = NA, values = baseline),
    list(
      label = "visits",
      subject = people$of_visits,
      row = seen$row,
      place = seq_along(seen$row),
      values = seen$changed
    )
  )
  parts <- Filter(function(part) name %in% names(part$values), c(others, tables))
  labels <- vapply(parts, `[[`, "", "label")
  columns <- lapply(parts, function(part) part$values[[name]])
  known <- lapply(columns, function(values) which(!is.na(plain_column(values, name))))
  each <- function(field) unlist(Map(function(part, rows) part[[field]][rows], parts, known))
  path <- list(
    subject = each("subject"),
    row = each("row"),
    place = each("place"),
    label = rep(labels, lengths(known))
  )
  path$time <- ifelse(path$label == "data", -Inf, times[as.integer(path$place)])
  path$is_change <- !path$label %in% c("data", "visits")
  path$values <- join_values(
    Map(function(values, rows) take_labelled(list(values), rows)[[1]], columns, known),
    name,
    labels
  )
  sorted <- order(path$subject, path$time, !path$is_change, method = "radix", na.last = NA)
  path <- take_labelled(path, sorted)
  check_covariate_path(path, name, people$id)
  if ("visits" %in% labels) {
    report_overruled(path, name, people$id, name %in% seen$unchanging)
  }
  c(path, list(has_column = any(c("data", "visits") %in% labels)))
}

# One vector from the `columns` of the tables with these `labels`, in the class that they share.
join_values <- function(columns, name, labels) {
  kinds <- vapply(columns, FUN.VALUE = "", function(values) {
    if (is.factor(values) || is.character(values)) "text" else read_clock(values)$class
  })
  # A column with no values is of no kind, though a factor still has its levels.
  filled <- which(lengths(columns) > 0)
  kind <- kinds[c(filled, length(kinds))[1]]
  other <- filled[kinds[filled] != kind][1]
  if (!is.na(other)) {
    abort(
      "data",
      "`%s` is %s in `%s` but %s in `%s`. Code them alike.",
      name,
      class(columns[[filled[1]]])[1],
      labels[filled[1]],
      class(columns[[other]])[1],
      labels[other]
    )
  }
  label <- unlist(lapply(columns, column_label))[1]
  columns <- unname(columns[lengths(columns) > 0 | vapply(columns, is.factor, NA) & kinds == kind])
  forms <- unique(lapply(columns, function(values) list(oldClass(values), read_clock(values))))
  values <- if (length(columns) == 0) {
    logical()
  } else if (kind == "text") {
    join_categories(columns, name)
  } else if (length(forms) == 1) {
    do.call(c, columns)
  } else if (kind == "numeric") {
    unlist(lapply(columns, plain_column, name))
  } else {
    join_times(columns, name)
  }
  structure(values, label = label, labels = joined_value_labels(columns, name))
}

# Text, or a factor if any of the `columns` is one. It has the levels of the first factor that has
# every value, and failing that those of each column in turn.
join_categories <- function(columns, name) {
  text <- unlist(lapply(columns, as.character))
  factors <- Filter(is.factor, columns)
  if (length(factors) == 0) {
    return(text)
  }
  complete <- Find(function(values) all(text %in% levels(values)), factors)
  if (!is.null(complete)) {
    return(factor(text, levels(complete), ordered = is.ordered(complete)))
  }
  if (any(vapply(factors, is.ordered, NA))) {
    abort(
      "data",
      "`%s` is ordered, but no table has all of %s among its levels. Give each the same levels.",
      name,
      listing(quoted(unique(text)))
    )
  }
  factor(text, unique(unlist(lapply(columns, function(values) levels(as.factor(values))))))
}

# The names of numeric codes, as haven keeps them.
joined_value_labels <- function(columns, name) {
  codes <- unlist(lapply(columns, attr, "labels", exact = TRUE))
  codes <- codes[!duplicated(paste(codes, names(codes)))]
  if (anyDuplicated(codes)) {
    template <- "The code %s of `%s` has different labels in two tables. Code them alike."
    abort("data", template, codes[anyDuplicated(codes)], name)
  }
  codes
}

# Whether each value of a covariate's `path` differs from the subject's previous one.
is_new_value <- function(path) {
  values <- as.vector(unclass(path$values))
  !is_first(path) & values != previous(values)
}

check_covariate_path <- function(path, name, ids) {
  refuse_pairs(
    paste(ticked(name), "is given two values at one time"),
    path,
    which(is_new_value(path) & path$time == previous(path$time)),
    ids,
    "Keep the value that held from that time on."
  )
}

# Reports visits whose value of a covariate overrules the change before them. It is an error if no
# subject's visits differ, as they then more likely repeat the value at entry.
report_overruled <- function(path, name, ids, is_unchanging) {
  is_visit <- path$label == "visits"
  overruling <- which(is_visit & is_new_value(path) & previous(path$is_change))
  is_repeat <- !is.na(last_marked(is_visit, path$subject)[overruling - 1])
  refuse_pairs(
    paste("No subject's visits differ in", ticked(name), "so they would undo its changes"),
    path,
    overruling[is_repeat & is_unchanging],
    ids,
    "If it is the value before the first change, move the column from `visits` to `data`."
  )
  inform(
    "changes",
    "Both `visits` and `changes` have `%s`, so each value holds until the next in either.%s",
    name,
    if (length(overruling) > 0) {
      sprintf(
        " On %s, such as row %s, it differs from the change before.",
        counted(length(overruling), "visit"),
        path$row[overruling[1]]
      )
    }
  )
}

# An error about the `wrong` entries of a covariate's `path`, if there are any, each with the one
# before it.
refuse_pairs <- function(problem, path, wrong, ids, remedy) {
  entry <- function(at) {
    values <- quoted(path$values[at])
    sprintf("%s on row %s of `%s`", values, path$row[at], path$label[at])
  }
  describe <- function(shown) {
    at <- wrong[shown]
    sprintf("subject %s: %s, and %s", id_text(ids[path$subject[at]]), entry(at - 1), entry(at))
  }
  if (length(wrong) > 0) abort_rows(problem, path$row[wrong], describe, remedy)
}
