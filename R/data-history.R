# Turns records into histories: each subject's usable rows, in time order.

# A history holds the data as the likelihood reads them. For each usable row it has:
#
# frame     Its time, then its covariates, then any crude duration.
# subject   Its subject's number. A subject's rows are adjacent and in time order.
# row       Its number in the user's data.
# time      Its time, and `elapsed`, the time since the subject's row before.
# recorded  The state or censoring code, as a place in `sets`.
# scheme    How the subject came to it: one of `schemes`.
# true      Whether it is marked as right, and `noisy`, whether it may be misclassified.
# weight    Its subject's weight over the mean weight, and the `given_weight` unless that is the
#           same.
# cluster   Its subject's cluster. NULL if there are none.
# spent     On a first row, the time already spent in the state, or NA. NULL without a duration.
# measured  Whether any outcome was measured on it. NULL without outcomes.
# unplanned Whether it is an unplanned visit. NULL without a visit process.
# group     Subjects in one group share their latent values. NULL if each has their own.
# before    Whether it lies before entry, and the time of any `origin` that a column gave. NULL
#           without an origin.
# tied      Whether the data gave it the time of the row before. NULL if that is so of no row.
#
# And for the whole: each subject's `id`, which copies made by `counts` share; the number of
# `input_rows`; `sets`, the states that each state and censoring code stands for; and any
# `measurements`, by `row`: see `read_measurements()`. One that was just read also has the `unit` to
# which its times are rounded, if any, and the number of `timed` moves.
new_history <- function(rows, frame, id, input_rows, sets, measurements = NULL) {
  list(
    frame = frame,
    id = id,
    subject = rows$subject,
    row = rows$row,
    input_rows = input_rows,
    time = rows$time,
    elapsed = elapsed_times(rows$time, is_first(rows)),
    recorded = rows$recorded,
    sets = sets,
    scheme = rows$scheme,
    true = rows$true,
    noisy = rows$noisy,
    weight = rows$weight,
    given_weight = rows$given_weight,
    spent = rows$spent,
    measured = rows$measured,
    unplanned = rows$unplanned,
    group = rows$group,
    before = rows$before,
    origin = rows$origin,
    measurements = measurements,
    tied = rows$tied,
    cluster = rows$cluster
  )
}

has_rows <- function(model) !is.null(model$history)

# The history of a model, if it has its rows.
rows_of <- function(model, remedy = "Fit it to a data frame for that.") {
  model$history %||%
    abort("rows", "This needs the rows of the data, and they stayed on the workers. %s", remedy)
}

# The history of the subjects that are `kept`, numbered afresh.
take_subjects <- function(history, kept) {
  subset <- take_history(history, kept[history$subject])
  replace(subset, c("id", "subject"), list(history$id[kept], cumsum(is_first(subset))))
}

# As `take_subjects()`, and also drops the other subjects' measurements.
isolated_history <- function(history, kept) {
  subset <- take_subjects(history, kept)
  if (!is.null(subset$measurements)) {
    subset$measurements <- lapply(
      subset$measurements[without(names(subset$measurements), "columns")],
      function(x) {
        x[subset$row, , drop = FALSE]
      }
    )
    subset$row <- seq_along(subset$row)
  }
  subset
}

# The history on the `rows` that are TRUE, which must make up whole subjects.
take_history <- function(history, rows) with_rows(history, rows_at(history, which(rows)))

# The `frame` and the other fields of the rows at `source`, which may repeat.
rows_at <- function(history, source) {
  c(lapply(history[history_columns], `[`, source), list(frame = take_rows(history$frame, source)))
}

# Erases what was observed on the `rows` marked `is_unseen`. They get this censoring `code`, and
# have no misclassification and no measurement.
erase_observations <- function(rows, is_unseen, code) {
  rows$recorded[is_unseen] <- code
  rows$noisy[is_unseen] <- FALSE
  rows$measured <- if (!is.null(rows$measured)) rows$measured & !is_unseen
  rows
}

# A copy of a `history` with other `rows`.
with_rows <- function(history, rows, sets = history$sets, id = history$id) {
  new_history(rows, rows$frame, id, history$input_rows, sets, history$measurements)
}

# The fields that `new_history()` takes from its `rows`.
history_columns <- c(
  c("subject", "row", "time", "recorded", "scheme", "true", "noisy", "weight", "given_weight"),
  c("spent", "measured", "unplanned", "cluster", "group", "before", "origin")
)

build_history <- function(records, process, columns, variables, missing, single_rows = FALSE) {
  total <- length(records$row)
  # For the times and names in messages.
  process[c("clock", "duration")] <- variables[c("clock", "duration")]
  records <- with_clock_zeros(records, variables$speeds) |>
    # This comes first, as a full table lists impossible histories too, with a count of zero.
    drop_records(records$count %in% 0, "with count zero") |>
    code_missing_states(process) |>
    drop_incomplete() |>
    sort_records() |>
    order_observed_ties(process) |>
    settle_change_rows(process) |>
    drop_idle_missing_states(process) |>
    merge_contacts(process) |>
    carry_covariates(process, variables, missing == "carry") |>
    drop_missing_covariates(process, variables) |>
    # A second time, as the rows around a change in covariates may have been dropped.
    settle_change_rows(process) |>
    drop_repeats(process) |>
    drop_after_death(process) |>
    drop_uninformative(single_rows)
  report_dropped(records, total)
  if (!is.null(records$group)) {
    check_groups(records, columns$group)
  }
  records <- copy_counted(records)
  unit <- variables$unit %||% rounding_unit(elapsed_times(records$time, is_first(records)))
  records <- with_origin_rows(separate_ties(records), process)
  entry <- is_first(records)
  records$subject <- cumsum(entry)
  records$scheme <- row_schemes(records, entry, process)
  records$noisy <- is_noisy(records, process)
  records$unplanned <- unplanned_rows(records, process)
  if (!is.null(records$tied)) {
    records <- lengthen_instant_stays(records, process, variables, unit)
  }
  history <- new_history(
    records,
    covariate_frame(records, columns$time, variables),
    records$id[entry],
    total,
    record_sets(process),
    records$measurements
  )
  check_possible(history, process)
  inform_of_unsure_moves(history, process)
  c(history, list(unit = unit, timed = sum(is_timed_move(history, process))))
}

elapsed_times <- function(time, entry) replace(time - previous(time), entry, 0)

# Sorts the records by id and time, and numbers the subjects. The order of the user's rows then
# changes nothing.
sort_records <- function(records) {
  ids <- unique(records$id)
  if (!is.numeric(ids) || is.unsorted(ids)) {
    ids <- ids[order(ids, method = "radix")]
  }
  records$subject <- match(records$id, ids)
  rows <- order(records$subject, records$time, method = "radix")
  records <- if (is.unsorted(rows)) take_records(records, rows) else records
  gaps <- records$time - previous(records$time)
  if (any(gaps > 0 & gaps <= float_tolerance * abs(records$time) & !is_first(records))) {
    records$time <- merge_close_times(records$time)
  }
  records
}

# Whether each row needs a value of this covariate. Intensities use the row at the start of an
# interval, so a `last` row may lack their covariates.
needs_covariate <- function(records, name, last, process, variables) {
  (!last | name %in% variables$initial & is_first(records)) |
    name %in% variables$errors & is_noisy(records, process) |
    name %in% variables$outcomes & records$measured %||% FALSE
}

# Fills in each missing value that is needed, by last observation carried forward. If that is not
# `wanted`, it only notes whether any are `carriable`.
carry_covariates <- function(records, process, variables, wanted) {
  counts <- integer()
  for (name in names(Filter(anyNA, records$covariates))) {
    values <- records$covariates[[name]]
    source <- cummax(seq_along(values) * (!is.na(values) | is_first(records)))
    needed <- needs_covariate(records, name, is_last(records), process, variables)
    counts[name] <- sum(needed & is.na(values) & !is.na(values[source]))
    if (wanted) records$covariates[[name]] <- values[source]
  }
  counts <- counts[counts > 0]
  if (wanted && length(counts) > 0) {
    inform(
      "carried",
      "Missing values were filled in with the subject's last known value: %s.",
      toString(paste(counts, "of", ticked(names(counts))))
    )
  }
  records$carriable <- !wanted && length(counts) > 0
  records
}

drop_missing_covariates <- function(records, process, variables) {
  if (!anyNA(records[c("covariates", "true", "exact")], recursive = TRUE)) {
    return(records)
  }
  records$last <- is_last(records)
  for (name in names(records$covariates)) {
    needed <- needs_covariate(records, name, records$last, process, variables)
    records <- drop_records(
      records,
      is.na(records$covariates[[name]]) & needed,
      paste("with a missing", ticked(name))
    )
  }
  records <- drop_records(records, is.na(records$true), "with a missing `true.state`")
  drop_records(records, is.na(records$exact) & !is_first(records), "with a missing `living.exact`")
}

drop_repeats <- function(records, process) {
  tied <- tied_rows(records)
  if (length(tied) == 0) {
    return(records)
  }
  check_ties(records, tied, process)
  repeats <- tied[records$recorded[tied] == records$recorded[tied - 1]]
  if (!is.null(records$measured)) {
    # Another measurement at the same time is more evidence.
    values <- function(at) {
      both <- cbind(records$measurements$values, records$measurements$sides)
      apply(both[records$row[at], , drop = FALSE], 1, toString)
    }
    repeats <- repeats[!records$measured[repeats] | values(repeats) == values(repeats - 1)]
  }
  drop_records(records, seq_along(records$row) %in% repeats, "repeated")
}

drop_after_death <- function(records, process) {
  dead <- records$recorded %in% process$death
  if (all(is_last(records)[dead])) {
    return(records)
  }
  deaths_before <- cumsum(dead) - dead
  first <- is_first(records)
  after <- deaths_before > deaths_before[first][cumsum(first)]
  check_stays_dead(records, after, dead, process)
  drop_records(records, after, "repeating a death")
}

# Drops subjects with no weight and, unless `single_rows`, those with one row. This comes before the
# bases are built, so that such subjects change nothing.
drop_uninformative <- function(records, single_rows) {
  records <- drop_records(records, records$weight == 0, "with weight zero")
  drop_records(
    records,
    (tabulate(records$subject) == 1L & !single_rows)[records$subject],
    "from subjects with a single row"
  )
}

# The frame of the time and the covariates. Bases are built on every row, so a last row's missing
# values are carried forward.
covariate_frame <- function(records, time, variables) {
  complete <- function(values, name) {
    if (anyNA(values)) {
      values[is.na(values)] <- values[which(is.na(values)) - 1]
    }
    if (is.character(values)) {
      return(factor(values))
    }
    unused <- is.factor(values) && any(tabulate(values, nlevels(values)) == 0)
    if (unused && !variables$is_region(name)) droplevels(values) else values
  }
  covariates <- Map(complete, records$covariates, names(records$covariates))
  as_frame(c(setNames(list(records$time), time), covariates))
}

# The second rows of the pairs that go from one state to another.
pair_rows <- function(history, from, to) {
  which(history$recorded == to & previous(history$recorded) == from & !is_first(history))
}

# The history without the rows that were added at an origin, so that each subject starts at entry.
entered_history <- function(history) {
  if (is.null(history$before)) {
    return(history)
  }
  kept <- which(!history$before)
  rows <- replace(rows_at(history, kept), c("before", "tied"), list(NULL, history$tied[kept]))
  rows$scheme[is_first(rows)] <- schemes[["entry"]]
  with_rows(history, rows)
}
