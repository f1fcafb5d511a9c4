# Reads the formula list: which transitions exist, and on what time scale.

# The formula list that gives one `formula` to all the `transitions`. `states` is the state column.
formula_list <- function(formula, transitions, states) {
  if (is_formula(formula)) {
    time_column(list(formula))
  }
  if (is.null(transitions)) {
    return(formula)
  }
  if (!is_formula(formula)) {
    abort(
      "formula",
      c(
        "With `transitions`, `formula` must be one formula for them all. For different formulas, ",
        "leave `transitions` out and name them, as in list(\"1->2\" = t ~ s(t), \"2->3\" = t ~ 1)."
      )
    )
  }
  if (is.matrix(transitions)) {
    return(formulas_from_matrix(formula, transitions, states))
  }
  if (!is.character(transitions) || length(transitions) == 0 || anyNA(transitions)) {
    abort("argument", "`transitions` must be strings such as \"1->2\", or a square matrix.")
  }
  transitions <- as_arrows(transitions)
  split_arrows(transitions, "transitions")
  setNames(rep(list(formula), length(transitions)), transitions)
}

# The formula list for a matrix of `allowed` transitions. Its names are the states if the data use
# them. Otherwise states go by position.
formulas_from_matrix <- function(formula, allowed, states) {
  labels <- rownames(allowed) %||% colnames(allowed)
  if (length(labels) == ncol(allowed) && !anyDuplicated(labels)) {
    is_strict <- any(colnames(allowed) %in% labels)
    places <- places_by_name(colnames(allowed), labels, "colnames(transitions)", is_strict)
    allowed <- allowed[, places, drop = FALSE]
  }
  # mstate's matrices have NA where there is no transition.
  allowed[is.na(allowed)] <- FALSE
  moves <- moves_in_matrix(if (is.logical(allowed)) allowed + 0 else allowed, "transitions")
  if (length(moves$from) == 0) {
    abort("argument", "`transitions` allows no transition: every entry off its diagonal is 0.")
  }
  if (any(labels %in% c(as.character(unique(states)), names(attr(states, "labels"))))) {
    return(setNames(
      rep(list(formula), length(moves$from)),
      arrow_names(labels, moves$from, moves$to)
    ))
  }
  places <- (moves$from - 1) * (moves$count - 1) + moves$to - (moves$to > moves$from)
  replace(rep(list(0), moves$count * (moves$count - 1)), places, list(formula))
}

# Returns `from` and `to` (positions), `formulas` and `listed` (each one's place in the user's
# list), all in row-by-row order; `labels` for a named list; `count` of states; and `time`.
parse_transitions <- function(formula) {
  if (!is.list(formula) || is.data.frame(formula) || length(formula) == 0) {
    abort(
      "formula",
      c(
        "`formula` must be a list, such as list(\"1->2\" = t ~ s(t), \"2->3\" = t ~ 1), or one ",
        "formula with `transitions`, such as c(\"1->2\", \"2->3\")."
      )
    )
  }
  allowed <- vapply(formula, is_formula, NA, USE.NAMES = FALSE)
  absent <- vapply(formula, function(entry) is_number(entry) && entry == 0, NA)
  if (!all(allowed | absent)) {
    abort(
      "formula",
      "Each entry of `formula` must be a formula or 0. These are not: %s.",
      listing(which(!allowed & !absent))
    )
  }
  if (!any(allowed)) {
    abort("formula", "`formula` allows no transition: every entry is 0.")
  }
  named <- any(grepl("->", names(formula), fixed = TRUE)) || has_msm_names(formula)
  moves <- if (named) moves_by_name(names(formula), allowed) else moves_by_place(length(formula))
  check_limit("states", moves$count, "states", "Merge some states.")
  kept <- which(allowed)
  listed <- if (named) order(moves$from[kept], moves$to[kept]) else seq_along(kept)
  kept <- kept[listed]
  list(
    from = moves$from[kept],
    to = moves$to[kept],
    labels = moves$labels,
    count = moves$count,
    formulas = unname(formula[kept]),
    listed = listed,
    time = time_column(formula[kept])
  )
}

moves_by_place <- function(entries) {
  count <- (1 + sqrt(1 + 4 * entries)) / 2
  if (count != round(count)) {
    near <- c(floor(count), ceiling(count))
    near <- near[near >= 2]
    abort(
      "formula",
      c(
        "The `formula` list has length %s, but needs one entry for each off-diagonal element of ",
        "Q, with 0 where there is no transition: %s.\nOr name the allowed transitions, as in ",
        "list(\"1->2\" = t ~ s(t))."
      ),
      entries,
      toString(paste(near * (near - 1), "for", near, "states"))
    )
  }
  from <- rep(seq_len(count), each = count)
  to <- rep(seq_len(count), count)
  list(from = from[from != to], to = to[from != to], count = as.integer(count))
}

moves_by_name <- function(names, allowed, argument = "formula") {
  ends <- split_arrows(names, argument)
  labels <- unique(c(ends$from[allowed], ends$to[allowed], ends$from, ends$to))
  if (all(looks_numeric(labels))) {
    labels <- labels[order(as.numeric(labels))]
  }
  list(
    from = match(ends$from, labels),
    to = match(ends$to, labels),
    labels = labels,
    count = length(labels)
  )
}

# Rewrites msm's "1-2" as "1->2", in the names of transitions and of their coefficients.
as_arrows <- function(names) {
  names <- valid_text(names)
  plain <- !grepl("->", names, fixed = TRUE)
  replace(names, plain, sub("^([^-:]+)-([^-:]+)(:|$)", "\\1->\\2\\3", names[plain]))
}

# A name as the model spells it, however the user spaced it.
plain_arrows <- function(names) gsub(" *-> *", "->", trimws(as_arrows(as.character(names))))

# Whether a formula list is named in msm's style, as "1-2". A list with every entry of the matrix,
# in order, does not count: it is read by position.
has_msm_names <- function(formula) {
  names <- gsub(" ", "", names(formula))
  states <- seq_len(ceiling(sqrt(length(formula))))
  in_order <- t(outer(states, states, paste, sep = "-"))[diag(length(states)) == 0]
  length(names) > 0 && all(grepl("^[0-9]+-[0-9]+$", names)) && !identical(names, in_order)
}

split_arrows <- function(names, argument) {
  parts <- lapply(strsplit(as_arrows(names), "->", fixed = TRUE), trimws)
  valid <- vapply(parts, function(x) length(x) == 2 && all(nzchar(x)) && x[1] != x[2], NA)
  if (!all(valid)) {
    abort(
      "formula",
      "Each name in `%s` must join two different states, as \"1->2\" does. These do not: %s.",
      argument,
      listing(quoted(names[!valid]))
    )
  }
  if (anyDuplicated(parts)) {
    abort("formula", "`%s` names %s twice.", argument, quoted(names[anyDuplicated(parts)]))
  }
  list(from = vapply(parts, `[`, "", 1), to = vapply(parts, `[`, "", 2))
}

time_column <- function(formulas) {
  response <- function(f) if (length(f) == 3 && is.name(f[[2]])) as.character(f[[2]]) else ""
  names <- unique(vapply(formulas, response, ""))
  is_survival <- function(f) length(f) == 3 && is.call(f[[2]]) && "Surv" %in% all.names(f[[2]])
  if (any(vapply(formulas, is_survival, NA))) {
    abort_surv()
  }
  if (!all(nzchar(names))) {
    abort(
      "formula",
      c(
        "Each formula needs the name of the time column, and nothing else, on its left, as in ",
        "years ~ s(years)."
      )
    )
  }
  if (length(names) > 1) {
    abort(
      "formula",
      "All formulas must have the same time column on their left, not %s.",
      toString(ticked(names))
    )
  }
  names
}

arrow_names <- function(states, from, to) paste0(states[from], "->", states[to], recycle0 = TRUE)

moves_in_matrix <- function(where, argument) {
  if (!is.matrix(where) || !is.numeric(where) || nrow(where) != ncol(where) || anyNA(where)) {
    abort("argument", "`%s` must be a square numeric matrix.", argument)
  }
  at <- unname(which(t(where != 0 & row(where) != col(where)), arr.ind = TRUE))
  list(from = at[, 2], to = at[, 1], count = nrow(where))
}

abort_surv <- function() {
  abort(
    "formula",
    c(
      "A Surv() response is not used here. The data need one row for each time at which a state ",
      "is known, with the time column on the left of the formula. Make such rows with ",
      "visits_from_spells() or visits_from_columns()."
    )
  )
}
