# The column that says whether a time is that of an event, or is censored.

# Whether each row of `data` has the event. The codes are as in Surv(), unless the `source` names
# those of events. Other `sources` may name other codes of the column, as for competing risks.
read_status <- function(data, source, sources) {
  name <- source[["status"]]
  events_of <- function(source) unname(source[startsWith(names(source), "event")])
  given <- events_of(source)
  column <- state_column(data, name, given)
  keys <- status_keys(c(given, column$keys))
  events <- keys[seq_along(given)]
  keys <- keys[length(given) + seq_along(column$keys)]
  if (length(given) == 0) {
    events <- usual_event(keys, name)
  }
  is_event <- keys %in% events
  # A word is no code of a column of numbers, unless it is one of their labels.
  is_foreign <- !looks_numeric(events) & !given %in% names(attr(data[[name]], "labels"))
  if (length(events) == 0 || is.numeric(column$values) && any(is_foreign)) {
    abort(
      "data",
      c(
        "The status `%s` has the codes %s. Say which is the event, by giving one or more of them ",
        "in c(time = %s, status = %s, event = )."
      ),
      name,
      listing(quoted(sort(column$keys))),
      quoted(source[["time"]]),
      quoted(name)
    )
  }
  if (length(given) > 0) {
    sharing <- Filter(function(other) isTRUE(other["status"] == name), sources)
    named <- unlist(lapply(sharing, events_of), use.names = FALSE)
    # A code may be named by its label.
    labels <- attr(data[[name]], "labels")
    is_named <- keys %in% status_keys(c(named, labels[names(labels) %in% named]))
    censored <- column$keys[!is_event & !is_named]
    report_status(name, given, sort(column$keys[is_event]), sort(censored))
  }
  is_event[column$index]
}

# One spelling for each status, with 1 and 0 for TRUE and FALSE.
status_keys <- function(values) {
  keys <- state_keys(folded_labels(values))
  ifelse(keys %in% c("true", "false"), as.character(1 * (keys == "true")), keys)
}

# Surv()'s code for an event, or NULL if the `keys` are not its codes.
usual_event <- function(keys, name) {
  if (identical(unique(keys), "1")) {
    inform("status", "In `%s`, every status is 1, which is taken as the event.", name)
  }
  if (all(keys %in% 0:1)) {
    return("1")
  }
  if (all(keys %in% 1:2)) {
    inform(
      "status",
      "In `%s`, 2 is taken as the event and 1 as censored. Otherwise give `event`.",
      name
    )
    "2"
  }
}

# Says how the values were read, unless they are just the `given` events and one other. It is a
# warning if a `censored` value looks like an event, or if there are several and no `events`.
report_status <- function(name, given, events, censored) {
  words <- censored[!looks_numeric(censored)]
  is_doubtful <- any(
    nzchar(suggestion(words, given)),
    is_worded(death_words, words) & any(is_worded(death_words, given)),
    tolower(words) %in% tolower(missing_words),
    length(events) == 0 && length(censored) > 1
  )
  is_plain <- length(censored) < 2 &&
    length(events) > 0 &&
    all(events %in% c(state_keys(given), status_keys(given)))
  if (is_doubtful || !is_plain) {
    (if (is_doubtful) warn else inform)(
      "status",
      "In `%s`, %s. %s taken as censored.%s",
      name,
      if (length(events) > 0) {
        paste("the event is", paste(quoted(events), collapse = " or "))
      } else {
        paste("no status is", paste(quoted(given), collapse = " or "))
      },
      if (length(censored) > 0) {
        paste(listing(quoted(censored), 20), ngettext(length(censored), "is", "are"))
      } else {
        "None is"
      },
      if (is_doubtful) {
        " If one of those is the event, add it to `event`; if it is missing, make it NA."
      }
    )
  }
}
