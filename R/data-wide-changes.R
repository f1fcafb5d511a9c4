# The tables of changes in covariates that visits_from_columns() joins to its rows.

# Reads the argument `changes` into a list of tables. Each has the `label` of its argument; the
# `id`, `row` and `time` of its rows; the `name` of the times, which is that of any visits; and the
# `values` of its covariates. `given` has the arguments.
read_change_tables <- function(changes, id, name, given) {
  tables <- if (is.data.frame(changes)) list(changes) else changes
  if (length(tables) == 0) {
    return(list())
  }
  if (!is.list(tables) || !all(vapply(tables, is.data.frame, NA))) {
    abort("argument", "`changes` must be a data frame, a list of data frames, or NULL.")
  }
  labels <- if (is.data.frame(changes)) "changes" else sprintf("changes[[%s]]", seq_along(tables))
  name <- name %||%
    column_name(argument_code("time", given), given$time, tables[[1]], "time", within = labels[1])
  Map(read_change_table, unname(tables), labels, id, name)
}

read_change_table <- function(table, label, id, name) {
  check_columns(c(id, name, names(table)), table, "data", "as its `id` and `time`", label)
  covariates <- without(names(table), c(id, name))
  if (length(covariates) == 0) {
    abort("data", "`%s` has only an id and a time. Add a column of the new values.", label)
  }
  records <- identified_rows(table, id, c(name, covariates), checks_ids = TRUE)
  refuse_records(
    paste("Some rows of", ticked(label), "have no", ticked(id)),
    records,
    which(is.na(records$id)),
    function(at) "no id",
    "Fill it in, or remove those rows."
  )
  table <- identified_frame(table, id, records)
  time <- checked_times(table[[name]], name, records)
  if (anyNA(time)) {
    inform(
      "dropped",
      "Left out %s of `%s` with no time: %s.",
      counted(sum(is.na(time)), "row"),
      label,
      listing(records$row[is.na(time)], shown_rows)
    )
  }
  list(
    label = label,
    id = table[[id]],
    row = records$row,
    time = time,
    name = name,
    values = .subset(table, covariates)
  )
}

# Returns `data` as the table of visits, which it must be if neither `times` nor `visits` is given.
data_as_visits <- function(data, id) {
  if (!anyDuplicated(data[[id]])) {
    abort(
      "argument",
      c(
        "With neither `times` nor `visits`, `data` must be a table of visits, but it has one row ",
        "for each subject. Give `times` or `visits` to say which states they were in."
      )
    )
  }
  data
}

changed_names <- function(tables) {
  unique(unlist(lapply(tables, function(table) names(table$values))))
}

check_changed_names <- function(tables, taken) {
  clash <- intersect(changed_names(tables), taken)
  if (length(clash) > 0) {
    abort(
      "data",
      "`%s` holds times or states, so it cannot be a covariate in `changes` too. Rename it there.",
      clash[1]
    )
  }
}

# Moves the columns of the visits `seen` that the `tables` have too into `changed`. If the visits
# are `data` itself, those that are constant within subjects are the `baseline`.
with_changed_apart <- function(seen, tables, is_data) {
  names <- changed_names(tables)
  pick <- function(columns) columns[intersect(names(columns), names)]
  seen$baseline <- if (is_data) pick(seen$constant)
  seen$unchanging <- if (!is_data) names(pick(seen$constant))
  seen$changed <- c(pick(seen$varying), seen$constant[seen$unchanging])
  for (field in c("constant", "varying")) {
    seen[[field]] <- seen[[field]][without(names(seen[[field]]), names)]
  }
  seen
}

# The `table` with the `subject` of each row, as a place among the `ids`. Other ids are left out.
with_change_subjects <- function(table, ids, name) {
  keys <- id_text(table$id)
  distinct <- unique(keys)
  known <- id_text(ids)
  spelled <- respelled_ids(list(distinct, known), c(is.numeric(table$id), is.numeric(ids)), name)
  subject <- match(spelled, known)[match(keys, distinct)]
  unknown <- unique(keys[is.na(subject)])
  if (length(unknown) > 0) {
    report_unknown_ids(unknown, known, table$row[is.na(subject)], table, name)
  }
  kept <- which(!is.na(subject) & !is.na(table$time))
  table[c("row", "time")] <- lapply(table[c("row", "time")], `[`, kept)
  table$values <- take_labelled(table$values, kept)
  c(table[without(names(table), "id")], list(subject = subject[kept]))
}

report_unknown_ids <- function(unknown, known, rows, table, name) {
  twins <- match(bare_ids(folded_labels(unknown)), bare_ids(folded_labels(known)))
  first <- match(FALSE, is.na(twins))
  if (!is.na(first)) {
    abort(
      "data",
      "The `%s` %s on row %s of `%s` could be the subject %s. Write the ids alike in each table.",
      name,
      quoted(unknown[first]),
      table$row[match(unknown[first], id_text(table$id))],
      table$label,
      quoted(known[twins[first]])
    )
  }
  if (length(rows) == length(table$row)) {
    abort(
      "data",
      "No `%s` of `%s`, such as %s, is that of a subject. Write the ids alike in each table.",
      name,
      table$label,
      quoted(unknown[1])
    )
  }
  inform(
    "ids",
    "Left out %s of `%s` whose `%s`, such as %s, is that of no subject: %s.",
    counted(length(rows), "row"),
    table$label,
    name,
    quoted(unknown[1]),
    listing(rows, shown_rows)
  )
}

# The `rows` of `timed_rows()` and their other `columns`, with the changes. `times` are those of any
# visits `seen`, then of the events, and then of the `tables`.
with_changes <- function(columns, rows, tables, times, people, seen) {
  counts <- vapply(tables, function(table) length(table$row), 1L)
  places <- length(times) - sum(counts) + seq_len(sum(counts))
  # One scale for all, on which times that differ only by the computer's rounding are equal.
  numbers <- merge_close_times(as.numeric(times))
  at <- numbers[match(as.numeric(rows$time), as.numeric(times))]
  for (k in seq_along(tables)) {
    tables[[k]]$place <- places[rep(seq_along(tables), counts) == k]
  }
  paths <- sapply(changed_names(tables), simplify = FALSE, function(name) {
    covariate_path(name, tables, numbers, people, seen)
  })
  changes <- lapply(c(subject = "subject", place = "place"), function(field) {
    unlist(lapply(paths, function(path) path[[field]][path$is_change]), use.names = FALSE)
  })
  changes <- take_rows(changes, which(!duplicated(changes$place)))
  plan <- change_rows(rows, at, changes$subject, numbers[changes$place])

  is_added <- !is.na(plan$change)
  columns <- take_labelled(columns, plan$source)
  varying <- names(seen$varying)
  columns[varying] <- take_labelled(columns[varying], replace(seq_along(is_added), is_added, NA))
  # An interval that was watched is watched up to a change within it.
  exact <- rows$exact[plan$source + is_added]
  time <- rows$time[plan$source]
  time[is_added] <- times[changes$place[plan$change[is_added]]]
  rows <- take_rows(rows, plan$source)
  rows$code[is_added] <- change_row_code
  rows[c("time", "exact")] <- list(time, exact)

  for (name in names(paths)) {
    path <- paths[[name]]
    held <- latest_before(path, rows$subject, plan$time, plan$keeps_old)
    columns[name] <- take_labelled(list(path$values), held)
    report_unknown_entries(name, rows$subject[is_first(rows) & is.na(held)], path, people$id)
  }
  list(columns = columns, rows = rows)
}

# The rows that result when changes of these `subjects` at these `times` join the `rows`, whose
# times are `at`. For each: its `time`; its `source`, which is the old row that it is or follows;
# the `change` that added it, or NA; and whether it `keeps_old` values through a change at its time.
change_rows <- function(rows, at, subjects, times) {
  count <- length(at)
  moments <- first_alike(as_frame(list(c(rows$subject, subjects), c(at, times))))
  moment <- moments[seq_len(count)]
  joined <- moments[-seq_len(count)]
  entry <- at[match(subjects, rows$subject)]
  end <- rev(at)[match(subjects, rev(rows$subject))]
  # A move takes its intensity from the row before, so where a move may follow another row at once,
  # the new values must wait for a row of their own. So must they if a fit may drop the row.
  is_tied <- tabulate(moment, count)[moment] > 1
  waiting <- moment[is_tied & is.na(rows$visit) | is.na(rows$code)]
  keeps_old <- moment %in% intersect(without(waiting, moment[is_first(rows)]), joined)
  has_row <- joined %in% moment[!keeps_old]
  is_late <- is.na(end) | times >= end & times > entry
  if (any(is_late)) {
    inform(
      "changes",
      "%s came at or after the end of follow-up, and so can affect no intensity.",
      counted(sum(is_late), "change")
    )
  }
  added <- which(!is_late & times > entry & !has_row & !duplicated(joined))
  time <- c(at, times[added])
  sorted <- order(c(rows$subject, subjects[added]), time, method = "radix")
  list(
    time = time[sorted],
    source = cummax(sorted * (sorted <= count)),
    change = c(rep(NA_integer_, count), added)[sorted],
    keeps_old = c(keeps_old, logical(length(added)))[sorted]
  )
}

# The position of the last entry of a covariate's `path` up to each of these `times`, for these
# `subjects`, or NA. Where it `is_strict`, an entry at that very time does not count.
latest_before <- function(path, subjects, times, is_strict) {
  count <- length(path$subject)
  subject <- c(path$subject, subjects)
  ties <- c(numeric(count), ifelse(is_strict, -1, 1))
  sorted <- order(subject, c(path$time, times), ties, method = "radix")
  latest <- sorted[last_marked(sorted <= count, subject[sorted])]
  latest[order(sorted)][count + seq_along(subjects)]
}

report_unknown_entries <- function(name, subjects, path, ids) {
  if (length(subjects) == 0) {
    return(invisible())
  }
  problem <- sprintf(
    "`%s` has no value at entry for %s: %s.",
    name,
    counted(length(subjects), "subject"),
    listing(id_text(ids[subjects]), shown_rows)
  )
  if (!path$has_column) {
    abort(
      "data",
      c(
        "%s Give `data` a column `%s` with the value before the first change, or with NA if that ",
        "is not known. If it is no covariate, remove it from `changes`."
      ),
      problem,
      name
    )
  }
  inform(
    "baseline",
    c(
      "%s It is NA until their first value, and a fit that uses it leaves that time out. To give ",
      "the earlier value, put it in a column of that name in `data`."
    ),
    problem
  )
}
