# Reads the formula list: which transitions exist, and on what time scale.

# Returns `from` and `to` (positions), `formulas` and `listed` (each one's place in the user's
# list), all in row-by-row order; `labels` for a named list; `count` of states; and `time`.
parse_transitions <- function(formula) {
  if (!is.list(formula) || is.data.frame(formula) || length(formula) == 0) {
    abort(
      "formula",
      "`formula` must be a list, such as list(\"1->2\" = t ~ s(t), \"2->3\" = t ~ 1)."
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
  named <- any(grepl("->", names(formula), fixed = TRUE))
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

split_arrows <- function(names, argument) {
  parts <- lapply(strsplit(enc2utf8(names), "->", fixed = TRUE), trimws)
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

moves_in_matrix <- function(where) {
  if (!is.matrix(where) || !is.numeric(where) || nrow(where) != ncol(where) || anyNA(where)) {
    abort("argument", "`whereQ` must be a square numeric matrix.")
  }
  at <- unname(which(t(where != 0 & row(where) != col(where)), arr.ind = TRUE))
  list(from = at[, 2], to = at[, 1], count = nrow(where))
}
