# Matches the state column to the states of the model.

plain_codes <- as.character(0:9)

# The censoring code of rows with no state, where `cens.state` has none for them.
missing_state_code <- "NA"

# The code of a row that only marks a change in covariates. It stands for any state, even death.
change_row_code <- "-100"

# One spelling for each code, so that 2, 2L and "2.0" match, and so do "well" and "well ".
state_keys <- function(values) {
  if (is.numeric(values) || length(values) == 0) {
    return(plain_text(values))
  }
  text <- valid_text(as.character(values))
  if (all(text %in% plain_codes)) {
    return(text)
  }
  text <- trimws(text)
  numeric <- looks_numeric(text)
  text[numeric] <- plain_text(as.numeric(text[numeric]))
  text
}

# The positions of the states that a user names by label or, if the labels are not numbers, by
# position.
state_positions <- function(given, states, argument) {
  keys <- if (is.atomic(given) && !is.logical(given)) state_keys(given)
  positions <- match(keys, state_keys(states))
  if (anyNA(positions) && !any(looks_numeric(states))) {
    positions <- match(keys, seq_along(states))
  }
  if (length(positions) == 0 || anyNA(positions)) {
    abort(
      "argument",
      "`%s` must name states of the model, which are %s.%s",
      argument,
      listing(states, 20),
      if (anyNA(positions)) sprintf(" It has %s.", listing(quoted(keys[is.na(positions)]))) else ""
    )
  }
  unique(positions)
}

# As `places_by_name()`. Words may describe numbered states, and are then taken in order.
places_by_state <- function(names, states, argument) {
  are_words <- all(looks_numeric(states)) && !any(looks_numeric(names))
  places_by_name(names, states, argument, !are_words)
}

# The label of each state, in the model's order. `column` is from `state_column()`.
state_labels <- function(transitions, column, codes) {
  count <- transitions$count
  seen <- without(unique(column$keys), c(codes, change_row_code))
  levels <- without(unique(state_keys(column$levels)), c(codes, change_row_code))
  if (length(levels) != count) {
    levels <- levels[levels %in% seen]
  }
  by_levels <- length(levels) >= count && !all(looks_numeric(levels))
  if (!is.null(transitions$labels)) {
    by_place <- identical(transitions$labels, as.character(seq_len(count)))
    if (!(by_place && by_levels && !any(looks_numeric(levels)))) return(transitions$labels)
  }
  if (by_levels) {
    return(commonest(levels, column, count))
  }
  labels_from_codes(seen, column, count)
}

labels_from_codes <- function(seen, column, count) {
  usual <- list(as.character(seq_len(count)), as.character(seq_len(count) - 1))
  complete <- Filter(function(codes) all(seen %in% codes) || all(codes %in% seen), usual)
  if (length(complete) == 2 && length(seen) > count) {
    return(commonest(unique(unlist(rev(usual))), column, count))
  }
  if (length(complete) > 0) {
    return(complete[[1]])
  }
  if (!all(looks_numeric(seen)) || length(seen) < count) {
    abort(
      "data",
      c(
        "The order of the states is not evident: `formula` has %s states, and the data have %s.\n",
        "Name the transitions, as in list(%s = ...), or make the state a factor with its %s ",
        "levels in order."
      ),
      count,
      listing(quoted(sort(seen))),
      quoted(paste0(seen[1], "->", c(seen[-1], "...")[1])),
      count
    )
  }
  labels <- commonest(seen[order(as.numeric(seen))], column, count)
  inform("states", "The states of the model, in order, are taken to be %s.", toString(labels))
  labels
}

# The `count` commonest of the `candidates`, in their order. The rare ones are left to be reported
# as unknown codes.
commonest <- function(candidates, column, count) {
  uses <- tabulate(match(column$keys, candidates)[column$index], length(candidates))
  candidates[sort(order(-uses)[seq_len(count)])]
}

# The most distinct values in a state column. One with more is the wrong column, and is refused
# before any slow work on it.
most_state_values <- 1000

# The distinct `keys` of the state column, and each row's `index` among them.
state_column <- function(data, name, labels) {
  value_labels <- attr(data[[name]], "labels", exact = TRUE)
  values <- plain_column(data[[name]], name)
  distinct <- unique(values)
  distinct <- distinct[!is.na(distinct)]
  if (length(distinct) > most_state_values) {
    abort(
      "data",
      "The state column `%s` has %s different values. Is it the right column?",
      name,
      length(distinct)
    )
  }
  keys <- state_keys(if (is.logical(distinct)) as.integer(distinct) else distinct)
  if (any(names(value_labels) %in% labels)) {
    named <- match(distinct, value_labels)
    use <- !is.na(named) & names(value_labels)[named] %in% labels
    keys[use] <- names(value_labels)[named[use]]
  }
  list(
    keys = keys,
    index = match(values, distinct),
    levels = levels(values),
    values = distinct,
    is_ordered = is.ordered(values)
  )
}

# The user's own value for each of `keys`: first the `states`, then the censoring codes.
state_coding <- function(keys, states, column) {
  values <- column$values[match(keys, column$keys)]
  is_absent <- is.na(values)
  if (is.factor(values)) {
    spelled <- c(column$levels, keys)[match(keys, c(state_keys(column$levels), keys))]
    return(factor(spelled, union(column$levels, spelled[seq_len(states)])))
  }
  if (is.logical(values)) {
    values <- as.integer(values)
  }
  is_absent <- is_absent & keys != missing_state_code & (is.character(values) | looks_numeric(keys))
  replace(values, is_absent, as.vector(keys[is_absent], typeof(values)))
}

# The `values` of a state column, with the value labels by which a `model` read its own. Taking some
# rows of a data frame drops those.
with_value_labels <- function(values, model) {
  states <- model$process$states
  if (is.numeric(values) && is.numeric(model$coding) && !all(looks_numeric(states))) {
    codes <- setNames(model$coding[seq_along(states)], states)
    attr(values, "labels") <- attr(values, "labels", exact = TRUE) %||% codes
  }
  values
}

state_titles <- function(labels, word = "State") {
  if (all(looks_numeric(labels))) paste(word, labels) else labels
}

looks_censored <- function(codes) grepl("^-[0-9]+$|^99+$|^cens", codes, ignore.case = TRUE)
