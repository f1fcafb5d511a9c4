# Reads the rows of the data as they came, and refuses values that cannot be right.

# The records: a list of plain vectors, each with one element for each of the user's rows.
read_records <- function(data, columns, states, process, variables) {
  id <- read_ids(data[[columns$id]], columns$id)
  read <- function(name) plain_column(data[[name]], name)
  covariates <- without(variables$all, columns$time)
  records <- list(id = id, row = seq_along(id))
  records$time <- as_times(data[[columns$time]], columns$time, records)
  warn_of_odd_times(records$time, columns$time, variables$clock)
  records$recorded <- recorded_states(states, process, records)
  records$covariates <- sapply(covariates, simplify = FALSE, function(name) {
    read_covariate(read(name), name, records, variables$is_categorical(name))
  })
  records$exact <- read_exact(data, columns, records)
  records$true <- if (is.null(columns$true)) {
    logical(length(id))
  } else {
    as_flags(read(columns$true), columns$true, records)
  }
  if (!is.null(columns$planned)) {
    records$planned <- as_flags(read(columns$planned), columns$planned, records)
  }
  records$weight <- if (is.null(columns$weight)) {
    rep(1, length(id))
  } else {
    as_weights(read(columns$weight), columns$weight, records)
  }
  if (!is.null(columns$count)) {
    records$count <- as_counts(read(columns$count), columns$count, records)
  }
  if (!is.null(variables$duration)) {
    records$spent <- read_spent(data[[variables$duration]], variables$duration, records)
  }
  for (role in intersect(c("cluster", "group"), names(unlist(columns)))) {
    name <- columns[[role]]
    records[[role]] <- as_clusters(clean_labels(read(name), name), name, records)
  }
  if (!is.null(columns$origin)) {
    values <- data[[columns$origin]]
    if (inherits(values, timed_classes)) {
      values <- where_known(values, function(known) as_time(known, variables$clock))
    }
    records$origin <- as_numbers(plain_column(values, columns$origin), columns$origin, records)
  }
  records
}

read_ids <- function(values, name) {
  # Ids above 2^53 would collide as doubles.
  ids <- if (inherits(values, "integer64")) as.character(values) else plain_column(values, name)
  clean_labels(ids, name)
}

# A column of times, as plain numbers.
as_times <- function(values, name, records) {
  times <- as_numbers(plain_column(values, name), name, records)
  check_not_dates(times, paste("Column", ticked(name)), abort, "data")
  times
}

read_exact <- function(data, columns, records) {
  if (is.null(columns$exact)) {
    return(rep(isTRUE(attr(columns, "all_exact")), length(records$row)))
  }
  as_flags(plain_column(data[[columns$exact]], columns$exact), columns$exact, records)
}

# The time already spent in the state on each row, or NA.
read_spent <- function(values, name, records) {
  spent <- as_numbers(plain_column(values, name), name, records)
  negative <- which(spent < 0)
  refuse_records(
    paste("Column", ticked(name), "has negative times in a state"),
    records,
    negative,
    function(at) spent[at],
    "Correct them, or set them to NA if they are not known."
  )
  warn_of_codes(spent, name)
  spent
}

as_clusters <- function(values, name, records) {
  known <- which(!is.na(records$id))
  stated <- known[!is.na(values[known])]
  clusters <- values[stated[match(records$id, records$id[stated])]]
  wrong <- known[is.na(clusters[known]) | (values[known] != clusters[known]) %in% TRUE]
  refuse_records(
    paste("The clusters in", ticked(name), "are missing, or change within a subject"),
    records,
    wrong,
    function(at) quoted(values[at]),
    "Give each subject one cluster."
  )
  clusters
}

# An error about these `positions` of the records, if there are any. `detail` words the first few.
refuse_records <- function(problem, records, positions, detail, remedy, previous = FALSE) {
  # The copies that `counts` makes of a row are reported once.
  positions <- positions[!duplicated(records$row[positions])]
  describe <- function(shown) {
    at <- positions[shown]
    where <- if (previous) {
      paste("rows", records$row[at - 1], "and", records$row[at])
    } else {
      paste("row", records$row[at])
    }
    paste0("subject ", plain_text(records$id[at]), ", ", where, ": ", detail(at))
  }
  if (length(positions) > 0) abort_rows(problem, records$row[positions], describe, remedy)
}

as_numbers <- function(values, name, records) {
  if (is.character(values) || is.factor(values)) {
    abort_text(as.character(values), name, records)
  }
  if (is.logical(values) && !all(is.na(values))) {
    abort("data", "Column `%s` must hold numbers, not TRUE and FALSE.", name)
  }
  infinite <- if (!is.finite(sum(as.numeric(values), na.rm = TRUE))) which(is.infinite(values))
  refuse_records(
    paste("Column", ticked(name), "has infinite values"),
    records,
    infinite,
    function(at) values[at],
    "Correct them, or set them to NA to drop those rows."
  )
  as.numeric(values)
}

abort_text <- function(text, name, records, or_factor = FALSE) {
  unreadable <- which(!is.na(text) & !looks_numeric(text))
  remedy <- if (any(grepl("[0-9],[0-9]", text[unreadable], useBytes = TRUE))) {
    "For decimal commas, read the file with read.csv2() or `dec = \",\"`."
  } else if (any(grepl("^[0-9]+[-/.][0-9]+[-/.][0-9]+", text[unreadable], useBytes = TRUE))) {
    "Convert dates with as.Date() and its `format`, such as format = \"%d/%m/%Y\"."
  } else {
    "Convert it with as.numeric(as.character()), after setting codes for missing values to NA."
  }
  refuse_records(
    paste("Column", ticked(name), "is text, but should be numeric"),
    records,
    if (length(unreadable) > 0) unreadable else which(!is.na(text)),
    function(at) quoted(text[at]),
    paste0(
      remedy,
      if (or_factor) " If it holds categories, write factor() around it in the formula."
    )
  )
}

read_covariate <- function(values, name, records, categorical) {
  if (is.numeric(values)) {
    values <- as_numbers(values, name, records)
    if (!categorical) {
      check_not_dates(values, paste("Column", ticked(name)), warn, "values")
      warn_of_codes(values, name)
    }
    return(values)
  }
  if (is_numbers_as_text(values) && !categorical) {
    abort_text(as.character(values), name, records, or_factor = TRUE)
  }
  clean_labels(values, name)
}

# Text is meant as numbers if this `share` of it looks so. A factor also needs more `levels` than a
# set of categories usually has.
numeric_text <- c(share = 0.8, levels = 10)

# Whether a column of text or a factor was meant as numbers. A factor was probably made on purpose,
# unless it has many levels with decimal commas.
is_numbers_as_text <- function(values) {
  distinct <- if (is.factor(values)) levels(values) else unique(values[!is.na(values)])
  if (is.logical(values) || length(distinct) <= 2) {
    return(FALSE)
  }
  matches <- function(pattern) grepl(pattern, distinct, useBytes = TRUE)
  numeric <- mean(matches("^ *[-+]?[0-9]*[0-9.,][0-9., ]*([eE][-+]?[0-9]+)? *$")) >=
    numeric_text[["share"]]
  numeric &&
    (is.character(values) || length(distinct) > numeric_text[["levels"]] && any(matches(",")))
}

flag_words <- c(
  c(true = TRUE, t = TRUE, yes = TRUE, y = TRUE, "1" = TRUE),
  c(false = FALSE, f = FALSE, no = FALSE, n = FALSE, "0" = FALSE)
)

as_flags <- function(values, name, records) {
  flags <- c(FALSE, TRUE)[match(values, c(0, 1))]
  if (!is.numeric(values)) {
    words <- unique(values[is.na(flags)])
    meanings <- unname(flag_words[folded_labels(words)])
    flags[is.na(flags)] <- meanings[match(values[is.na(flags)], words)]
  }
  unknown <- which(is.na(flags) & !is.na(values))
  refuse_records(
    paste("Column", ticked(name), "must hold TRUE and FALSE, yes and no, or 1 and 0"),
    records,
    unknown,
    function(at) quoted(values[at]),
    "Recode these values."
  )
  flags
}

as_weights <- function(values, name, records) {
  weights <- as_numbers(values, name, records)
  known <- which(!is.na(weights) & !is.na(records$id))
  first <- known[match(records$id[known], records$id[known])]
  wrong <- known[weights[known] < 0 | weights[known] != weights[first]]
  refuse_records(
    paste("The weights in", ticked(name), "are negative, or change within a subject"),
    records,
    wrong,
    function(at) weights[at],
    "Give each subject one weight, repeated on all its rows."
  )
  weights
}

as_counts <- function(values, name, records) {
  counts <- as_numbers(values, name, records)
  refuse <- function(is_wrong, problem, remedy) {
    problem <- paste("The counts in", ticked(name), problem)
    wrong <- which(is_wrong & !is.na(records$id))
    refuse_records(problem, records, wrong, function(at) plain_text(counts[at]), remedy)
  }
  refuse(is.na(counts), "are missing", "Repeat each history's count on all its rows.")
  refuse(counts < 0, "are negative", "Give the number of subjects who had each history.")
  refuse(
    counts != round(counts),
    "are not whole numbers",
    "Round them, or if they are sampling weights, give them as `weights`."
  )
  refuse(
    counts != counts[match(records$id, records$id)],
    "change within a subject",
    "Give each history an id of its own, and one count, repeated on all its rows."
  )
  counts
}

# Each row's place among the states followed by the censoring codes.
recorded_states <- function(states, process, records) {
  known <- c(process$states, names(process$censoring))
  recorded <- match(states$keys, c(process$keys, names(process$censoring)))[states$index]
  unknown <- if (anyNA(recorded)) which(is.na(recorded) & !is.na(states$index))
  if (length(unknown) > 0) {
    detail <- function(at) {
      keys <- states$keys[states$index[at]]
      paste0(quoted(keys), suggestion(keys, known))
    }
    refuse_records(
      "The data have unknown state codes",
      records,
      unknown,
      detail,
      paste0(
        "The states of the model are ",
        listing(process$states, 20),
        ". Correct the codes, ",
        "add the state to `formula`, or declare a censoring code in `cens.state`."
      )
    )
  }
  recorded
}

take_records <- function(records, rows) {
  whole <- c("covariates", "measurements", "dropped", "carriable", "is_sorted")
  by_row <- setdiff(names(records), whole)
  records[by_row] <- lapply(records[by_row], `[`, rows)
  records$covariates <- lapply(records$covariates, `[`, rows)
  records
}

# As much of a history as `refuse_records()` needs.
records_of <- function(history) {
  c(history[c("row", "time", "recorded")], list(id = history$id[history$subject]))
}
