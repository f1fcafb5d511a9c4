# The table of visits that visits_from_columns() joins to its events.

# Reads a table of visits, into the list that other functions call `seen`. It has each visit's `id`,
# `row`, `time` and `code`; the `order` of the codes; the `name` of the times; the names of the time
# and state `columns`; and the other columns, as they are `constant` within subjects or `varying`.
# `fixed` names those that repeated visits show to be constant. `given` has the arguments, of which
# `label` gave the table.
read_visit_table <- function(visits, id, given, label) {
  check_data_frame(visits, "visits", "data")
  columns <- unlist(lapply(c(time = "time", state = "state"), function(name) {
    column_name(argument_code(name, given), given[[name]], visits, name, name == "state", label)
  }))
  check_columns(id, visits, "visits", "as its `id`")
  records <- identified_rows(visits, id, columns)
  visits <- identified_frame(visits, id, records)
  time <- checked_times(visits[[columns[["time"]]]], columns[["time"]], records)
  if (anyNA(time)) {
    inform("dropped", "Left out %s with no time.", counted(sum(is.na(time)), "visit"))
  }
  states <- if ("state" %in% names(columns)) {
    plain_column(visits[[columns[["state"]]]], columns[["state"]])
  }
  others <- .subset(visits, without(names(visits), c(id, columns)))
  is_constant <- vapply(others, is_constant_within, NA, records$id)
  # One visit shows nothing constant, and nor does a value that every visit has, as in a table of
  # the times at which treatment began.
  is_distinct <- !is.na(time) & !duplicated(first_alike(as_frame(list(records$id, time))))
  is_repeated <- mean(
    unique(records$id) %in% records$id[is_distinct][duplicated(records$id[is_distinct])]
  ) >
    0.5
  differs <- function(values) NROW(unique(stats::na.omit(values))) > 1
  list(
    id = visits[[id]],
    row = records$row,
    time = time,
    name = columns[["time"]],
    columns = columns,
    code = if (is.null(states)) {
      rep("-99", nrow(visits))
    } else {
      replace(state_keys(states), is.na(states), NA)
    },
    order = unique(state_keys(levels(states) %||% sort(unique(states)))),
    constant = others[is_constant],
    varying = others[!is_constant],
    fixed = if (is_repeated) names(Filter(differs, others[is_constant]))
  )
}

is_constant_within <- function(values, ids) {
  if (inherits(values, "Surv")) {
    return(all(apply(unclass(values), 2, is_constant_within, ids)))
  }
  is.null(dim(values)) && !anyDuplicated(ids[!duplicated(first_alike(as_frame(list(ids, values))))])
}

# The subjects of `data`, in the order of their `id`: the `row` of each, and their `frame`.
read_people <- function(data, id, used) {
  records <- identified_rows(data, id, used)
  refuse_records(
    "Each subject needs one row",
    records,
    which(duplicated(records$id)),
    function(at) "seen before",
    "For one row for each stay, use visits_from_spells(); for a table of visits, give `visits`."
  )
  records <- lapply(records, `[`, order(records$id, method = "radix"))
  c(records, list(frame = identified_frame(data, id, records)))
}

# As `read_people()`, for the subjects of `data` or of the visits `seen`, with the columns that do
# not vary. It also has the subject `of_visits`, and the `baseline` columns: those of `data` that
# the visits have too.
join_people <- function(data, visits, id, used, seen) {
  people <- if (identical(data, visits)) {
    people_of_visits(seen, id, used)
  } else {
    read_people(data, id, used)
  }
  joined <- joined_ids(people$frame[[id]], seen$id, id)
  subjects <- seq_along(joined$id)
  places <- match(subjects, joined$of_people)
  subject_columns <- take_labelled(.subset(people$frame, without(names(people$frame), id)), places)
  twice <- without(intersect(names(subject_columns), names(c(seen$constant, seen$varying))), used)
  if (length(twice) > 0) {
    inform(
      "renamed",
      "Both tables have %s. Those of `data` hold until a subject's first visit.",
      listing(ticked(twice))
    )
  }
  shared <- take_labelled(seen$constant, match(subjects, joined$of_visits))
  columns <- c(
    setNames(list(joined$id), id),
    subject_columns[without(names(subject_columns), twice)],
    shared[without(names(shared), used)]
  )
  frame <- as_frame(columns, length(subjects))
  c(joined, list(row = people$row[places], frame = frame, baseline = subject_columns[twice]))
}

# Corrects the `columns` on the `rows` before each subject's first visit, to which the `copied` ones
# have been carried back. They take any `baseline` value, and are otherwise NA unless `fixed`.
with_baseline_values <- function(columns, rows, baseline, copied, fixed) {
  visits <- which(!is.na(rows$visit))
  first_visit <- visits[match(rows$subject, rows$subject[visits])]
  early <- which(is.na(first_visit) | seq_along(first_visit) < first_visit)
  unknown <- without(copied, fixed)
  columns[unknown] <- take_labelled(columns[unknown], replace(seq_along(first_visit), early, NA))
  for (name in names(baseline)) {
    values <- baseline[[name]][rows$subject[early]]
    given <- !is.na(values)
    if (any(given) && are_coded_alike(baseline[[name]], columns[[name]], name)) {
      if (is.factor(columns[[name]])) {
        levels(columns[[name]]) <- union(levels(columns[[name]]), levels(as.factor(values)))
      }
      columns[[name]][early[given]] <- if (is.factor(values)) {
        as.character(values[given])
      } else {
        values[given]
      }
      copied <- without(copied, if (all(given | is.na(first_visit[early]))) name)
    }
  }
  if (any(!is.na(first_visit[early]))) {
    inform_of_baselines(intersect(copied, unknown), intersect(copied, fixed))
  }
  columns
}

are_coded_alike <- function(baseline, values, name) {
  kind <- function(x) if (is.factor(x) || is.character(x)) "text" else read_clock(x)$class
  is_alike <- kind(baseline) == kind(values) && is.null(c(dim(baseline), dim(values)))
  if (!is_alike) {
    warn(
      "values",
      "`%s` is %s in `data` but %s in `visits`, so that of `data` is not used. Code them alike.",
      name,
      class(baseline)[1],
      class(values)[1]
    )
  }
  is_alike
}

inform_of_baselines <- function(unknown, fixed) {
  templates <- c(
    "Before a subject's first visit, %s must be NA: the visits do not show the earlier value.",
    "No subject's visits differ in %s, so the same is taken to hold before the first visit."
  )
  names <- list(unknown, fixed)
  for (k in which(lengths(names) > 0)) {
    remedy <- " To give the earlier value, put a column of that name in `data`."
    inform("baseline", c(templates[k], remedy), listing(ticked(names[[k]])))
  }
}

# As `read_people()`, where the `used` columns are repeated on each visit.
people_of_visits <- function(seen, id, used) {
  varying <- without(used, names(seen$constant))
  if (length(varying) > 0) {
    abort(
      "data",
      "`%s` changes within subjects, so it is no time or status of one event.",
      varying[1]
    )
  }
  first <- which(!duplicated(seen$id))
  columns <- take_labelled(c(setNames(list(seen$id), id), seen$constant[used]), first)
  list(row = seen$row[first], frame = as_frame(columns))
}

# The visits `seen`, in the form that `read_events()` returns.
visit_events <- function(seen, people) {
  count <- length(seen$id)
  c(
    seen[c("time", "code", "name")],
    list(subject = people$of_visits, censored = logical(count), visit = seq_len(count))
  )
}

inform_of_open_ends <- function(events) {
  is_open <- Reduce(`&`, lapply(events, function(event) is.na(event$time)))
  if (any(is_open)) {
    inform(
      "follow_up",
      c(
        "For %s, follow-up ends at the last visit. If a later death would have been recorded, ",
        "rates of death will be too high: give the end of follow-up, by c(time = , otherwise = )."
      ),
      counted(sum(is_open), "subject")
    )
  }
}
