# The table of visits that visits_from_columns() joins to its events.

# Each visit's `id`, `row`, `time` and `code`; the `order` of the codes; the `name` of the times;
# and the other columns, as they are `constant` within subjects or `varying`. `given` has the
# arguments.
read_visit_table <- function(visits, id, given) {
  check_data_frame(visits, "visits", "data")
  columns <- unlist(lapply(c(time = "time", state = "state"), function(name) {
    column_name(argument_code(name, given), given[[name]], visits, name, name == "state", "visits")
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
  list(
    id = visits[[id]],
    row = records$row,
    time = time,
    name = columns[["time"]],
    code = if (is.null(states)) {
      rep("-99", nrow(visits))
    } else {
      replace(state_keys(states), is.na(states), NA)
    },
    order = unique(state_keys(levels(states) %||% sort(unique(states)))),
    constant = others[is_constant],
    varying = others[!is_constant]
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
# not vary. It also has the subject `of_visits`.
join_people <- function(data, visits, id, used, seen) {
  people <- if (identical(data, visits)) {
    people_of_visits(seen, id, used)
  } else {
    read_people(data, id, used)
  }
  joined <- joined_ids(people$frame[[id]], seen$id, id)
  subjects <- seq_along(joined$id)
  places <- match(subjects, joined$of_people)
  own <- take_labelled(.subset(people$frame, without(names(people$frame), id)), places)
  twice <- without(intersect(names(own), names(c(seen$constant, seen$varying))), used)
  if (length(twice) > 0) {
    inform("renamed", "Both tables have %s. Those of `visits` are used.", listing(ticked(twice)))
  }
  shared <- take_labelled(seen$constant, match(subjects, joined$of_visits))
  columns <- c(
    setNames(list(joined$id), id),
    own[without(names(own), twice)],
    shared[without(names(shared), used)]
  )
  c(joined, list(row = people$row[places], frame = as_frame(columns, length(subjects))))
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

# As `read_events()`.
visit_events <- function(seen, people) {
  count <- length(seen$id)
  c(
    seen[c("time", "code", "name")],
    list(subject = people$of_visits, censored = logical(count), visit = seq_len(count))
  )
}

inform_of_open_ends <- function(events) {
  is_open <- Reduce(`&`, lapply(events, function(own) is.na(own$time)))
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
