# Start-stop data as visits.

censor_words <- "^(0|false|cens|censor|censored|censoring|none|no event)$"

# Words that tell whether the first level of a factor means no move.
no_event_words <- "^(alive|no|free|.*[- _.]free|lost|ongoing|entry|[(]s0[)])$"

# Converts spells to visits. `columns` names the `id`, `start`, `stop`, `to` and perhaps `from`.
# `numbers` are the row numbers of `data` to show in messages.
spell_visits <- function(data, censor, columns, numbers = seq_len(nrow(data))) {
  records <- identified_rows(data, columns$id, unlist(columns), checks_ids = TRUE)
  numbers <- numbers[records$row]
  data <- identified_frame(data, columns$id, records)
  records$row <- numbers
  spells <- read_spells(data, records, censor, columns)
  check_spells(spells)
  count <- length(spells$row)
  # A spell that starts where the last one stopped needs no row for its start.
  opens <- spells$is_first | spells$start > previous(spells$stop)
  # Covariates hold onwards, so a spell's last row has those of the spell that follows it.
  onward <- seq_len(count) + !c(opens[-1], TRUE)
  rows <- c(rbind(ifelse(opens, seq_len(count), NA), count + seq_len(count)))
  rows <- rows[!is.na(rows)]
  visit_frame(
    data,
    columns$id,
    unlist(columns),
    spells$source[c(seq_len(count), onward)[rows]],
    list(
      time = spells$times[c(spells$source, count + spells$source)[rows]],
      state = as_states(c(spells$from, spells$to)[rows], spells$levels),
      exact = rows > count
    )
  )
}

# The spells in order, with their `source` in `data`, and `to` filled in where there is no move.
read_spells <- function(data, records, censor, columns) {
  names <- unlist(columns[c("start", "stop")])
  times <- join_times(Map(checked_times, .subset(data, names), names, list(records)), names)
  warn_of_odd_columns(times, names)
  ends <- matrix(as.numeric(times), ncol = 2)
  states <- lapply(unlist(columns[c("from", "to")]), function(name) {
    clean_labels(plain_column(data[[name]], name), name)
  })
  label <- function(values) replace(state_keys(values), is.na(values), NA)
  from <- if (!is.null(columns$from)) label(states$from)
  to <- label(states$to)
  to[is_no_move(to, censor %||% censoring_value(states$to, to, from), from)] <- NA
  row <- spell_order(records, ends, from, to)
  is_first <- !duplicated(records$id[row])
  from <- from[row]
  to <- to[row]
  if (is.null(from)) {
    reached <- replace(previous(to), is_first, "(s0)")
    from <- reached[cummax(seq_along(reached) * !is.na(reached))]
    inform_of_repeated_events(to[which(to == from)])
  }
  list(
    id = records$id[row],
    row = records$row[row],
    source = row,
    is_first = is_first,
    times = times,
    start = ends[row, 1],
    stop = ends[row, 2],
    from = from,
    to = ifelse(is.na(to), from, to),
    levels = unique(c(
      state_keys(levels(states$from)),
      from[is_first],
      state_keys(levels(states$to)),
      from,
      to
    ))
  )
}

# Counts the `events` that lead to the state that the subject was in already.
inform_of_repeated_events <- function(events) {
  if (length(events) > 0) {
    inform(
      "states",
      c(
        "In %s the event is the same as the one before, such as %s, so it is taken as no move. To ",
        "model a recurrent event, give its first, second and later times a state each."
      ),
      counted(length(events), "spell"),
      quoted(events[1])
    )
  }
}

# Whether each `to` is a `censor` value, or looks like one and is no state in `from`.
is_no_move <- function(to, censor, from) {
  censor <- state_keys(censor[!is.na(censor)])
  others <- without(unique(to), c(from, NA))
  folded <- folded_labels(c(others, censor))
  to %in%
    c(censor, others[folded[seq_along(others)] %in% folded[length(others) + seq_along(censor)]])
}

# The values of `to` that are taken to mean no move. In the survival package that is 0, FALSE, the 1
# of 1 and 2, or the first level of a factor.
censoring_value <- function(column, to, from) {
  candidates <- without(unique(to), c(from, NA))
  worded <- candidates[is_worded(censor_words, candidates)]
  is_status <- is.numeric(column) && is.null(from) && setequal(to, 1:2)
  first <- if (is_status) "1" else state_keys(levels(column)[1])
  if (length(worded) > 0 || !isTRUE(first %in% candidates) || is_worded(death_words, first)) {
    return(worded)
  }
  first_as_censoring(first, is_status, column, to, from)
}

# Returns the `first` level or value as the one that means no move, and says so. NULL if the data
# have another way to say that.
first_as_censoring <- function(first, is_status, column, to, from) {
  # factor() alone would have put any level first.
  is_meant <- is_status || is.unsorted(levels(column)) || is_worded(no_event_words, first)
  if (anyNA(to) || !is_meant && any(to == from, na.rm = TRUE)) {
    return(NULL)
  }
  (if (is_meant) inform else warn)(
    "states",
    "The first %s of `to`, %s, is taken to mean no move. If it is a state, give `censor = NA`.",
    if (is_status) "value" else "level",
    quoted(first)
  )
  first
}

check_spells <- function(spells) {
  refuse <- function(wrong, problem, remedy, previous = FALSE) {
    describe <- function(at) {
      describe_spell <- function(at) {
        paste0(
          spells$from[at],
          " to ",
          spells$to[at],
          ", from ",
          format(spells$times[spells$source[at]]),
          " until ",
          format(spells$times[length(spells$row) + spells$source[at]])
        )
      }
      if (previous) {
        paste0(describe_spell(at - 1), "; then ", describe_spell(at))
      } else {
        describe_spell(at)
      }
    }
    refuse_records(problem, spells, which(wrong), describe, remedy, previous)
  }
  incomplete <- is.na(spells$id) | is.na(spells$start) | is.na(spells$stop) | is.na(spells$from)
  refuse(
    incomplete,
    "A spell lacks its id, a time or its state",
    "Fill them in, or remove the rows."
  )
  refuse(spells$stop < spells$start, "A spell stops before it starts", "Correct the times.")
  later <- !spells$is_first
  refuse(
    later & spells$start < previous(spells$stop),
    "Two spells overlap",
    "Keep one row for each stay, with the state that it ended in.",
    previous = TRUE
  )
  refuse(
    later & spells$start == previous(spells$stop) & spells$from != previous(spells$to),
    "A spell does not start in the state that the one before ended in",
    "Correct the states, or give `censor` the value of `to` that means no move.",
    previous = TRUE
  )
}

# Whether `data` is in mstate's long format. The columns are tested too, as a tibble made from an
# msdata object has lost the class.
is_msdata <- function(data) {
  inherits(data, "msdata") || all(c("from", "to", "Tstart", "Tstop", "status") %in% names(data))
}

# Converts mstate's long format, which gives each stay a row for every move that could have ended
# it.
visits_from_msdata <- function(data, id) {
  id <- id %||% if ("id" %in% names(data)) "id" else names(data)[1]
  roles <- c(id = id, start = "Tstart", stop = "Tstop", from = "from", to = "to")
  check_columns(c(roles, "status"), data, "data", "in an msdata object")
  labels <- rownames(attr(data, "trans"))
  data <- as_frame(.subset(data, without(names(data), c("trans", "time"))))
  records <- identified_rows(data, id, roles, checks_ids = TRUE)
  data <- identified_frame(data, id, records)
  stay <- first_alike(data[roles[1:4]])
  status <- as_flags(plain_column(data$status, "status"), "status", records)
  refuse_records(
    "Column `status` has missing values",
    records,
    which(is.na(status)),
    function(at) "no status",
    "Give 1 for the move that ended the stay, and 0 for the others."
  )
  moved <- which(status)
  if (anyDuplicated(stay[moved])) {
    abort(
      "data",
      "Row %s ends a stay that another row has ended already. Give only one of them status 1.",
      records$row[moved[anyDuplicated(stay[moved])]]
    )
  }
  data$to <- data$to[moved][match(stay, stay[moved])]
  data$status <- NULL
  varies <- !vapply(
    data,
    function(values) identical(as.vector(values), as.vector(values[stay])),
    NA
  )
  if (any(varies)) {
    inform(
      "dropped",
      "Left out %s, as they differ between the rows of one stay.",
      listing(ticked(names(data)[varies]))
    )
  }
  stays <- as_frame(take_labelled(data[!varies], unique(stay)))
  visits <- spell_visits(stays, NA, as.list(roles), records$row[unique(stay)])
  if (!is.null(labels)) {
    attr(visits$state, "labels") <- setNames(seq_along(labels), labels)
  }
  visits
}
