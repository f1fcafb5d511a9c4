# Reads `constraint`: which transitions share which terms.

# For each predictor and column, the predictor that owns the coefficient. Its number is negative
# where the column takes the opposite of that.
column_owners <- function(predictors, blocks, constraint, listed) {
  blocks <- blocks[vapply(predictors, `[[`, 1L, "block")]
  owners <- lapply(seq_along(blocks), function(k) rep(k, length(blocks[[k]]$columns$name)))
  if (length(constraint) == 0) {
    return(owners)
  }
  if (!is.list(constraint) || !has_unique_names(constraint)) {
    abort("argument", "`constraint` must be a list named by term, such as list(sex = c(1, 2, 2)).")
  }
  transitions <- blocks[seq_along(listed)]
  for (term in names(constraint)) {
    columns <- lapply(transitions, matching_columns, term)
    group <- constraint_groups(constraint[[term]], term, lengths(columns) > 0, listed, transitions)
    for (k in which(!is.na(group))) {
      owner <- match(abs(group[k]), abs(group))
      if (!same_columns(blocks[[k]], columns[[k]], blocks[[owner]], columns[[owner]])) {
        abort(
          "argument",
          c(
            "Transitions %s and %s cannot share `%s`, as it is not built the same way in both. ",
            "Give it the same arguments, and the same terms nested in it."
          ),
          predictors[[owner]]$name,
          predictors[[k]]$name,
          term
        )
      }
      owners[[k]][columns[[k]]] <- if (group[k] == group[owner]) owner else -owner
    }
  }
  owners
}

# The columns of a term, of one level of a `by` smooth, or of one coefficient.
matching_columns <- function(block, term) {
  squeeze <- function(text) gsub("[ `]", "", valid_text(text))
  labels <- block$columns$name
  for (smooth in block$smooths) {
    labels[smooth$columns] <- smooth$name
  }
  matches <- squeeze(block$columns$term) == squeeze(term) | squeeze(labels) == squeeze(term)
  which(matches & block$columns$kind != "offset")
}

# One group for each transition in the model's order, and NA for those without the term.
constraint_groups <- function(given, term, has_term, listed, blocks) {
  if (!any(has_term)) {
    terms <- unique(unlist(lapply(blocks, function(block) block$columns$term)))
    abort(
      "argument",
      "`constraint` names `%s`%s, which no transition has. The terms are %s.",
      term,
      suggestion(term, terms),
      listing(terms, 12)
    )
  }
  if (!is.numeric(given) || !length(given) %in% c(length(listed), sum(has_term))) {
    abort(
      "argument",
      "The `constraint` for `%s` needs one number for each of the %s%s.",
      term,
      counted(length(listed), "transition"),
      if (!all(has_term)) paste(", or for each of the", sum(has_term), "with that term")
    )
  }
  group <- rep(NA, length(listed))
  covered <- if (length(given) == length(listed)) seq_along(listed) else which(has_term)
  group[covered] <- given[rank(listed[covered])]
  if (anyNA(group[has_term])) {
    abort("argument", "The `constraint` for `%s` has NA.", term)
  }
  replace(group, !has_term, NA)
}

same_columns <- function(block, columns, other, other_columns) {
  bases <- function(block, columns) {
    used <- Filter(function(smooth) smooth$columns[1] %in% columns, block$smooths)
    lapply(used, function(smooth) list(class(smooth), smooth$S, smooth$fixed_sp))
  }
  identical(block$columns$name[columns], other$columns$name[other_columns]) &&
    isTRUE(all.equal(bases(block, columns), bases(other, other_columns)))
}
