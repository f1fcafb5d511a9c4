# Reads `constraint`: which transitions, errors, or states of an outcome or of visits, share which terms.

# For each predictor and column, the predictor that owns the coefficient. Its number is negative
# where the column takes the opposite of that.
column_owners <- function(predictors, blocks, constraint, process) {
  blocks <- blocks[vapply(predictors, `[[`, 1L, "block")]
  owners <- lapply(seq_along(blocks), function(k) rep(k, length(blocks[[k]]$columns$name)))
  if (length(constraint) > 0 && (!is.list(constraint) || !has_unique_names(constraint))) {
    abort("argument", "`constraint` must be a list named by term, such as list(sex = c(1, 2, 2)).")
  }
  for (key in names(constraint)) {
    shared <- sharers(key, predictors, process)
    members <- shared$members
    columns <- lapply(blocks[members], matching_columns, shared$term)
    group <- constraint_groups(
      constraint[[key]],
      key,
      lengths(columns) > 0,
      shared,
      blocks[members]
    )
    for (i in which(!is.na(group))) {
      first <- match(abs(group[i]), abs(group))
      pair <- members[c(first, i)]
      check_shareable(predictors[pair], blocks[pair], columns[c(first, i)], key)
      owners[[pair[2]]][columns[[i]]] <- if (group[i] == group[first]) pair[1] else -pair[1]
    }
  }
  held <- length(process$transitions$from) + seq_along(process$visits$ratios)
  replace(owners, held, lapply(owners[held], function(own) rep(held[1], length(own))))
}

# The predictors that may share a `term`: the numbers of these `members`, the `labels` by which users
# name them, their places in the user's order (`listed`), and the `noun` for one.
new_sharers <- function(members, labels, noun, term, listed = seq_along(members)) {
  list(members = members, labels = labels, noun = noun, term = term, listed = listed)
}

# Those that a name in `constraint` refers to.
sharers <- function(key, predictors, process) {
  members_of <- function(submodel) which(vapply(predictors, `[[`, "", "submodel") == submodel)
  states <- process$states
  if (!is.null(process$visits) && startsWith(valid_text(key), "visit:")) {
    labels <- states[process$visits$states]
    return(new_sharers(members_of("visit"), labels, "living state", sub("visit:", "", key)))
  }
  errors <- process$errors
  if (length(errors$from) > 0 && startsWith(valid_text(key), "misclass:")) {
    labels <- arrow_names(states, errors$from, errors$to)
    term <- sub("misclass:", "", key)
    return(new_sharers(members_of("error"), labels, "estimated error", term, errors$listed))
  }
  prefixes <- paste0(vapply(process$outcomes, `[[`, "", "name"), ":", recycle0 = TRUE)
  number <- match(TRUE, startsWith(valid_text(key), prefixes))
  if (is.na(number)) {
    moves <- process$transitions
    return(new_sharers(members_of("intensity"), moves$name, "transition", key, moves$listed))
  }
  outcome <- process$outcomes[[number]]
  term <- substring(key, nchar(prefixes[number]) + 1)
  labels <- scale_labels(outcome)
  scale <- match(TRUE, term == labels | term == family_of(outcome)$scales[seq_along(labels)], 0L)
  members <- which(vapply(predictors, FUN.VALUE = NA, function(predictor) {
    identical(c(predictor$outcome, predictor$parameter), c(number, scale + 1L))
  }))
  term <- if (scale > 0) "(Intercept)" else term
  new_sharers(members, states[process$measurable], "living state", term)
}

check_shareable <- function(predictors, blocks, columns, term) {
  if (!same_columns(blocks[[1]], columns[[1]], blocks[[2]], columns[[2]])) {
    abort(
      "argument",
      c(
        "%s and %s cannot share `%s`, as it is not built the same way in both. ",
        "Give it the same arguments, and the same terms nested in it."
      ),
      predictors[[1]]$name,
      predictors[[2]]$name,
      term
    )
  }
}

# The columns of a term, of one level of a `by` smooth, or of one coefficient.
matching_columns <- function(block, term) {
  labels <- block$columns$name
  for (smooth in block$smooths) {
    labels[smooth$columns] <- smooth$name
  }
  matches <- squeeze(block$columns$term) == squeeze(term) | squeeze(labels) == squeeze(term)
  which(matches & block$columns$kind != "offset")
}

# One group for each member in the model's order, and NA for those without the term.
constraint_groups <- function(given, term, has_term, shared, blocks) {
  if (!any(has_term)) {
    terms <- unique(unlist(lapply(blocks, function(block) block$columns$term)))
    abort(
      "argument",
      "`constraint` names `%s`%s, which no %s has. The terms are %s.",
      term,
      suggestion(shared$term, terms),
      shared$noun,
      listing(terms, 12)
    )
  }
  group <- if (is.numeric(given) && any(nzchar(names(given)))) {
    groups_by_name(given, term, shared$labels)
  } else {
    groups_by_place(given, term, has_term, shared)
  }
  if (anyNA(group[has_term])) {
    abort("argument", "The `constraint` for `%s` has NA.", term)
  }
  replace(group, !has_term, NA)
}

# A member that is not named shares with none.
groups_by_name <- function(given, term, labels) {
  if (!all(nzchar(names(given)))) {
    abort("argument", "Name every number in the `constraint` for `%s`, or none.", term)
  }
  names <- plain_arrows(names(given))
  check_names(names, labels, paste0("constraint$", term))
  alone <- max(abs(given), 0, na.rm = TRUE) + seq_along(labels)
  replace(alone, match(names, labels), given)
}

groups_by_place <- function(given, term, has_term, shared) {
  listed <- shared$listed
  if (!is.numeric(given) || !length(given) %in% c(length(listed), sum(has_term))) {
    abort(
      "argument",
      "The `constraint` for `%s` needs one number for each of the %s%s.",
      term,
      counted(length(listed), shared$noun),
      if (!all(has_term)) paste(", or for each of the", sum(has_term), "with that term")
    )
  }
  covered <- if (length(given) == length(listed)) seq_along(listed) else which(has_term)
  replace(rep(NA, length(listed)), covered, given[rank(listed[covered])])
}

same_columns <- function(block, columns, other, other_columns) {
  bases <- function(block, columns) {
    used <- Filter(function(smooth) smooth$columns[1] %in% columns, block$smooths)
    lapply(used, function(smooth) list(class(smooth), smooth$S, smooth$fixed_sp))
  }
  identical(block$columns$name[columns], other$columns$name[other_columns]) &&
    isTRUE(all.equal(bases(block, columns), bases(other, other_columns)))
}
