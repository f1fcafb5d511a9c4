# Matches the state column to the states of the model.

looks_numeric <- function(text) {
  grepl(
    "^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$",
    text,
    perl = TRUE,
    useBytes = TRUE
  )
}

plain_codes <- as.character(0:9)

# One spelling for each code, so that 2, 2L and "2.0" match.
state_keys <- function(values) {
  if (is.numeric(values) || length(values) == 0) {
    return(plain_text(values))
  }
  text <- enc2utf8(as.character(values))
  if (all(text %in% plain_codes)) {
    return(text)
  }
  numeric <- looks_numeric(text)
  text[numeric] <- plain_text(as.numeric(text[numeric]))
  text
}

# The structure of the model: states, transitions, exact deaths and censoring codes.
build_process <- function(transitions, column, death, censoring) {
  codes <- censoring_codes(censoring)
  states <- state_labels(transitions, column, codes)
  process <- list(
    states = states,
    keys = state_keys(states),
    transitions = list(
      from = transitions$from,
      to = transitions$to,
      listed = transitions$listed,
      name = arrow_names(states, transitions$from, transitions$to)
    ),
    absorbing = without(seq_along(states), transitions$from)
  )
  by_text <- !is.null(transitions$labels) && !all(looks_numeric(transitions$labels))
  process$death <- death_states(death, process, ordered = !by_text)
  process$censoring <- censoring_sets(censoring, codes, process)
  process
}

censoring_codes <- function(censoring) {
  if (is.null(censoring)) {
    return(character())
  }
  if (is.list(censoring) && has_unique_names(censoring)) {
    return(state_keys(names(censoring)))
  }
  if (!is_number(censoring) && !is_string(censoring)) {
    abort(
      "argument",
      c(
        "`cens.state` must be one code, or a named list of codes and their states, such as ",
        "list(\"99\" = 1:2)."
      )
    )
  }
  state_keys(censoring)
}

censoring_sets <- function(censoring, codes, process) {
  clash <- codes[codes %in% process$keys]
  if (length(clash) > 0) {
    abort("argument", "The censoring code %s is also a state of the model.", quoted(clash[1]))
  }
  living <- without(seq_along(process$states), process$absorbing)
  sets <- if (is.list(censoring)) {
    lapply(censoring, state_positions, process$states, "cens.state")
  } else {
    rep(list(living), length(codes))
  }
  setNames(sets, codes)
}

death_states <- function(death, process, ordered) {
  if (isFALSE(death) || is.null(death)) {
    return(integer())
  }
  if (isTRUE(death) && !ordered && length(process$absorbing) > 1) {
    abort(
      "argument",
      c(
        "`death = TRUE` is ambiguous, as %s are all absorbing. Give `death` the names of those ",
        "timed exactly."
      ),
      toString(quoted(process$states[process$absorbing]))
    )
  }
  states <- process$states
  dead <- if (isTRUE(death)) length(states) else state_positions(death, states, "death")
  living <- without(dead, process$absorbing)
  if (length(living) > 0) {
    abort(
      "argument",
      c(
        "`death` makes state %s a death, but the model has a transition out of it. Use `death = ",
        "FALSE`, or name the absorbing states."
      ),
      states[living[1]]
    )
  }
  dead
}

# States that a user names by label or, if the labels are not numbers, by position.
state_positions <- function(given, states, argument) {
  keys <- if (is.atomic(given) && !is.logical(given)) state_keys(given)
  positions <- match(keys, state_keys(states))
  if (anyNA(positions) && !any(looks_numeric(states))) {
    positions <- match(keys, seq_along(states))
  }
  if (length(positions) == 0 || anyNA(positions)) {
    abort(
      "argument",
      "`%s` must name states of the model, which are %s.",
      argument,
      listing(states, 20)
    )
  }
  unique(positions)
}

# The label of each state, in the model's order. `column` is from `state_column()`.
state_labels <- function(transitions, column, codes) {
  count <- transitions$count
  seen <- without(unique(column$keys), codes)
  levels <- without(unique(state_keys(column$levels)), codes)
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

# With too many candidates, the rare ones are left to be reported as unknown codes.
commonest <- function(candidates, column, count) {
  uses <- tabulate(match(column$keys, candidates)[column$index], length(candidates))
  candidates[sort(order(-uses)[seq_len(count)])]
}

# The distinct `keys` of the state column, and each row's `index` among them.
state_column <- function(data, name, labels) {
  value_labels <- attr(data[[name]], "labels", exact = TRUE)
  values <- plain_column(data[[name]], name)
  distinct <- unique(values)
  distinct <- distinct[!is.na(distinct)]
  if (length(distinct) > 1000) {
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
  list(keys = keys, index = match(values, distinct), levels = levels(values), values = distinct)
}

# The user's own value for each of `keys`: first the `states`, then the censoring codes.
state_coding <- function(keys, states, column) {
  values <- column$values[match(keys, column$keys)]
  unseen <- is.na(values)
  if (is.factor(values)) {
    spelled <- c(column$levels, keys)[match(keys, c(state_keys(column$levels), keys))]
    return(factor(spelled, union(column$levels, spelled[seq_len(states)])))
  }
  if (is.logical(values)) {
    values <- as.integer(values)
  }
  unseen <- unseen & (is.character(values) | looks_numeric(keys))
  replace(values, unseen, as.vector(keys[unseen], typeof(values)))
}
