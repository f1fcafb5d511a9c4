# Matches the ids of a table of subjects with those of a table of visits.

# The distinct ids of both tables, in order (`id`), and the position among them of each row of the
# one (`of_people`) and the other (`of_visits`).
joined_ids <- function(people, visits, name) {
  first <- which(!duplicated(visits))
  keys <- lapply(list(people, visits[first]), id_text)
  are_numbers <- c(is.numeric(people), is.numeric(visits))
  keys[[1]] <- respelled_ids(keys, are_numbers, name)
  report_unmatched_ids(keys, name)
  is_alike <- identical(class(people), class(visits)) ||
    all(are_numbers, !is.object(people), !is.object(visits))
  ids <- if (is_alike) c(visits[first], people) else c(keys[[2]], keys[[1]])
  all <- c(keys[[2]], keys[[1]])
  distinct <- which(!duplicated(all))
  distinct <- distinct[order(ids[distinct], method = "radix")]
  list(
    id = ids[distinct],
    of_people = match(keys[[1]], all[distinct]),
    of_visits = match(id_text(visits), all[distinct])
  )
}

id_text <- function(ids) if (inherits(ids, "integer64")) as.character(ids) else plain_text(ids)

# One spelling for ids that differ in spaces, in leading zeros, or as 1e+05 and 100000.0 do.
bare_ids <- function(keys) {
  keys <- sub("^0+(?=[0-9]+$)", "", trimws(keys, whitespace = "[\\h\\v]"), perl = TRUE)
  is_decimal <- grepl("^[0-9.]+(e[+][0-9]+|[.][0-9]*0)$", keys) & looks_numeric(keys)
  replace(keys, is_decimal, state_keys(keys[is_decimal]))
}

# The first table's `keys`, spelled as in the second wherever each has just one with that bare id.
respelled_ids <- function(keys, are_numbers, name) {
  bare <- lapply(keys, bare_ids)
  shared <- unlist(lapply(bare, function(ids) ids[duplicated(ids)]))
  unclear <- intersect(shared, unlist(bare[are_numbers]))
  if (length(unclear) > 0) {
    abort(
      "data",
      "The `%s` %s of one table could be %s of the other. Write the ids alike in both.",
      name,
      unclear[1],
      paste(
        quoted(unlist(keys[!are_numbers])[unlist(bare[!are_numbers]) == unclear[1]]),
        collapse = " or "
      )
    )
  }
  others <- keys[[2]][match(bare[[1]], bare[[2]], incomparables = shared)]
  changed <- which(others != keys[[1]])
  if (length(changed) > 0) {
    inform(
      "ids",
      "For %s, `%s` is written differently in the two tables, as %s and %s. They are matched.",
      counted(length(changed), "subject"),
      name,
      quoted(keys[[1]][changed[1]]),
      quoted(others[changed[1]])
    )
  }
  replace(keys[[1]], changed, others[changed])
}

report_unmatched_ids <- function(keys, name) {
  alone <- lapply(list(without(keys[[1]], keys[[2]]), without(keys[[2]], keys[[1]])), sort)
  folded <- bare_ids(folded_labels(unlist(alone)))
  table <- rep(1:2, lengths(alone))
  twins <- match(folded[table == 1], folded[table == 2])
  if (!all(is.na(twins))) {
    first <- match(FALSE, is.na(twins))
    abort(
      "data",
      c(
        "The `%s` %s of `data` and %s of `visits` could be one subject or two. Write the ids ",
        "alike in both, or make them plainly different."
      ),
      name,
      quoted(alone[[1]][first]),
      quoted(alone[[2]][twins[first]])
    )
  }
  if (length(keys[[1]]) > 0 && length(alone[[1]]) == length(keys[[1]])) {
    abort("data", "No `%s` of `data` is in `visits`. Write the ids alike in both.", name)
  }
  counts <- sprintf(
    "%s only in `%s`, such as %s",
    counted(lengths(alone), "subject"),
    c("data", "visits"),
    quoted(vapply(alone, `[`, "", 1))
  )
  if (length(table) > 0) {
    inform(
      "ids",
      "By `%s`, the tables have %s.",
      name,
      paste(counts[lengths(alone) > 0], collapse = ", and ")
    )
  }
}
