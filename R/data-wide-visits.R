# The table of visits that visits_from_columns() joins to its events.

# Each visit's `id`, `time` and `code`; the `order` of the codes; the `name` of the times; and the
# other columns, as they are `constant` within subjects or `varying`. `given` has the arguments.
read_visit_table <- function(visits, id, given) {
  check_data_frame(visits, "visits", "data")
  columns <- unlist(lapply(c(time = "time", state = "state"), function(name) {
    column_name(argument_code(name, given), given[[name]], visits, name, name == "state", "visits")
  }))
  check_columns(id, visits, "visits", "as its `id`")
  if (anyNA(visits[[id]])) {
    abort("data", "`visits` has %s with no id.", counted(sum(is.na(visits[[id]])), "row"))
  }
  time <- visits[[columns[["time"]]]]
  if (anyNA(time)) {
    inform("dropped", "Left out %s with no time.", counted(sum(is.na(time)), "visit"))
  }
  states <- if ("state" %in% names(columns)) {
    plain_column(visits[[columns[["state"]]]], columns[["state"]])
  }
  others <- .subset(visits, without(names(visits), c(id, columns)))
  is_constant <- vapply(others, is_constant_within, NA, visits[[id]])
  list(
    id = visits[[id]],
    time = time,
    name = columns[["time"]],
    code = if (is.null(states)) {
      rep("-99", nrow(visits))
    } else {
      replace(state_keys(states), is.na(states), NA)
    },
    order = state_keys(levels(states) %||% sort(unique(states))),
    constant = others[is_constant],
    varying = others[!is_constant]
  )
}

is_constant_within <- function(values, ids) {
  is.null(dim(values)) && !anyDuplicated(ids[!duplicated(first_alike(as_frame(list(ids, values))))])
}

# One row for each subject of `data` or of the visits `seen`, with the columns that do not vary.
join_people <- function(data, visits, id, used, seen) {
  is_same <- identical(data, visits)
  varying <- intersect(used, names(seen$varying))
  if (is_same && length(varying) > 0) {
    abort(
      "data",
      "`%s` changes within subjects, so it is no time or status of one event.",
      varying[1]
    )
  }
  data <- if (is_same) {
    data[!duplicated(data[[id]]), c(id, used), drop = FALSE]
  } else {
    check_one_row_each(data, id)
  }
  keys <- lapply(list(data[[id]], seen$id), plain_text)
  ids <- joined_ids(list(data[[id]], seen$id), keys, id)
  all <- plain_text(ids)
  own <- take_labelled(.subset(data, without(names(data), id)), match(all, keys[[1]]))
  twice <- without(intersect(names(own), names(c(seen$constant, seen$varying))), used)
  if (length(twice) > 0) {
    inform("renamed", "Both tables have %s. Those of `visits` are used.", listing(ticked(twice)))
  }
  shared <- take_labelled(seen$constant, match(all, keys[[2]]))
  columns <- c(
    setNames(list(ids), id),
    own[without(names(own), twice)],
    shared[without(names(shared), used)]
  )
  as_frame(columns, length(all))
}

# The distinct `ids` of the two tables, in order. Their `keys` are those ids as text.
joined_ids <- function(ids, keys, name) {
  if (!any(keys[[1]] %in% keys[[2]])) {
    abort("data", "No `%s` of `data` is in `visits`. Write the ids alike in both.", name)
  }
  is_alike <- identical(class(ids[[1]]), class(ids[[2]]))
  ids <- if (is_alike) do.call(c, ids) else unlist(lapply(ids, as.vector))
  ids <- ids[!duplicated(unlist(keys))]
  ids[order(ids, method = "radix")]
}

# As `read_events()`.
visit_events <- function(seen, ids) {
  count <- length(seen$id)
  source <- match(plain_text(seen$id), plain_text(ids))
  c(
    seen[c("time", "code", "name")],
    list(source = source, censored = logical(count), visit = seq_len(count))
  )
}

check_one_row_each <- function(data, id) {
  wrong <- which(duplicated(data[[id]]) | is.na(data[[id]]))
  refuse_records(
    "Each subject needs one row, with an id",
    list(id = data[[id]], row = seq_len(nrow(data))),
    wrong,
    function(at) ifelse(is.na(data[[id]][at]), "no id", "seen before"),
    "For one row for each stay, use visits_from_spells(); for a table of visits, give `visits`."
  )
  data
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
