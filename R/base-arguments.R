# Checks of single arguments. Each returns the value that it accepts.

`%||%` <- function(a, b) if (is.null(a)) b else a

# As setdiff(), for `items` that are distinct already, at a fraction of the cost.
without <- function(items, unwanted) items[match(items, unwanted, 0L) == 0L]

is_number <- function(value) is.numeric(value) && length(value) == 1 && is.finite(value)

is_string <- function(value) is.character(value) && length(value) == 1 && !is.na(value)

has_unique_names <- function(value) {
  !is.null(names(value)) && all(nzchar(names(value))) && !anyDuplicated(names(value))
}

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) {
    abort("argument", "`%s` must be TRUE or FALSE.", name)
  }
  isTRUE(value)
}

check_count <- function(value, name, least = 1) {
  if (!is_number(value) || value < least || value != round(value)) {
    abort("argument", "`%s` must be a whole number, %s or more.", name, least)
  }
  as.numeric(value)
}

check_positive <- function(value, name) {
  if (!is_number(value) || value <= 0) {
    abort("argument", "`%s` must be a positive number.", name)
  }
  as.numeric(value)
}

check_fraction <- function(value, name) {
  if (!is_number(value) || value <= 0 || value >= 1) {
    abort("argument", "`%s` must be a number between 0 and 1.", name)
  }
  as.numeric(value)
}

# As match.arg(): the first choice is the default, and a unique prefix is enough.
check_choice <- function(value, name, choices) {
  if (identical(value, choices)) {
    return(choices[1])
  }
  position <- if (is_string(value)) pmatch(value, choices) else NA
  if (is.na(position)) {
    abort("argument", "`%s` must be one of %s.", name, toString(quoted(choices)))
  }
  choices[position]
}

check_numbers <- function(value, name, size, what) {
  if (!is.numeric(value) || length(value) != size || !all(is.finite(value))) {
    abort(
      "argument",
      "`%s` must be %s, one for each %s. It has %s.",
      name,
      counted(size, "finite number"),
      what,
      counted(length(value), "element")
    )
  }
  as.numeric(value)
}

# The position of each of the `labels` among as many values with these `names`. As R matches
# arguments, values that no name claims are taken in order. A name that is no label is an error if
# the match `is_strict`.
places_by_name <- function(names, labels, argument, is_strict = TRUE) {
  if (is_strict) {
    check_names(names[nzchar(names)], labels, argument)
  }
  places <- match(labels, names)
  replace(places, is.na(places), without(seq_along(labels), places))
}

check_names <- function(names, labels, argument) {
  wrong <- c(names[!names %in% labels], names[duplicated(names)])
  if (length(wrong) > 0) {
    abort(
      "argument",
      "`%s` has the name %s%s. Its names must be among %s.",
      argument,
      quoted(wrong[1]),
      if (wrong[1] %in% labels) " twice" else suggestion(wrong[1], labels),
      listing(quoted(labels), 12)
    )
  }
}

check_draws <- function(value, name, least) {
  check_limit("draws", check_count(value, name, least), "draws", paste0("Lower `", name, "`."))
  as.integer(value)
}

check_data_frame <- function(data, name, kind) {
  if (!is.data.frame(data)) {
    abort(kind, "`%s` must be a data frame.", name)
  }
  if (nrow(data) == 0) {
    abort(kind, "`%s` has no rows.", name)
  }
  data
}

# Refuses any argument in the dots, where a misspelt one would otherwise vanish. The names
# `.allowed` are passed by other packages to any method, and mean nothing here.
check_no_dots <- function(..., .allowed = character()) {
  names <- without(...names() %||% character(...length()), .allowed)
  if (length(names) > 0) {
    abort(
      "argument",
      "Unknown argument: %s.%s",
      listing(unique(replace(names, !nzchar(names), "an unnamed argument"))),
      if ("cluster" %in% names) " Give `cluster` when fitting, or to update()."
    )
  }
}

# Tells the user that some arguments had no effect, for this `reason`. `is_given` is named by
# argument, and says which of them were supplied.
inform_of_idle <- function(is_given, reason) {
  if (any(is_given)) {
    inform("idle", "%s had no effect, as %s.", listing(ticked(names(which(is_given)))), reason)
  }
}

check_present <- function(is_missing) {
  if (any(is_missing)) {
    abort("argument", "These arguments are needed: %s.", toString(ticked(names(which(is_missing)))))
  }
}

is_formula <- function(x) inherits(x, "formula")

is_one_sided <- function(x) is_formula(x) && length(x) == 2

looks_numeric <- function(text) {
  grepl(
    "^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$",
    text,
    perl = TRUE,
    useBytes = TRUE
  )
}

# The unevaluated expression that was passed for an `argument`. `given` is the call's environment.
argument_code <- function(argument, given) do.call(substitute, list(as.name(argument), given))

# The value of an `argument` that names a column. A bare name is returned as a string, unless it is
# a variable that holds a string or NULL.
bare_name <- function(argument, given) {
  code <- argument_code(argument, given)
  value <- if (is.name(code)) {
    tryCatch(given[[argument]], error = function(e) NA)
  } else {
    given[[argument]]
  }
  if (is.name(code) && !is.null(value) && !is_string(value)) as.character(code) else value
}
