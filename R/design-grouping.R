# Reads a grouping: of the transitions, or of whatever else can share a term.

grouping_words <- c("all", "to", "from", "direction")

is_grouping_word <- function(given) {
  is_string(given) && is.null(names(given)) && given %in% grouping_words
}

# Reads the grouping that is `given`. Returns, for each of the `sharers` in the model's order, the
# number of its `group`, which is negative for an opposite effect; and that group's `label`, if it
# has one. Both are NA unless it `has_term`. `what` is the argument, as in "constraint$age".
read_grouping <- function(given, sharers, has_term, what) {
  if (is.factor(given)) {
    given <- setNames(as.character(given), names(given))
  }
  grouping <- if (is_grouping_word(given)) {
    labelled_groups(word_labels(given, sharers, what))
  } else if (is.list(given)) {
    listed_groups(given, sharers, what)
  } else if (!is.numeric(given) && !is.character(given) || anyNA(given) && !is.null(names(given))) {
    abort_grouping(sharers, has_term, what)
  } else {
    values <- if (any(nzchar(names(given)))) {
      given[member_places(names(given), sharers, what)]
    } else {
      values_by_place(given, sharers, has_term, what)
    }
    if (is.character(values)) labelled_groups(values) else list(group = values, label = NA)
  }
  # A member that is not named stands alone.
  alone <- max(abs(grouping$group), 0, na.rm = TRUE) + seq_along(has_term)
  group <- ifelse(is.na(grouping$group), alone, grouping$group)
  label <- rep_len(as.character(grouping$label), length(group))
  check_group_labels(label[has_term], what)
  lapply(list(group = unname(group), label = unname(label)), replace, !has_term, NA)
}

labelled_groups <- function(labels) {
  labels <- valid_text(labels)
  list(group = match(labels, labels, incomparables = NA), label = labels)
}

word_labels <- function(word, sharers, what) {
  if (word == "all") {
    return(rep(word, length(sharers$members)))
  }
  if (is.null(sharers$from)) {
    abort("argument", "`%s` is for states, and the only word that groups those is \"all\".", what)
  }
  ends <- lapply(c(from = "from", to = "to"), function(end) {
    paste(end, sharers$states[sharers[[end]]])
  })
  ranks <- sharers$severity %||% seq_along(sharers$states)
  ends$direction <- ifelse(ranks[sharers$to] > ranks[sharers$from], "forward", "back")
  ends$direction[sharers$is_absorbed] <- ends$to[sharers$is_absorbed]
  # A colon ends the label in a coefficient's name.
  gsub(":", " ", ends[[word]], fixed = TRUE)
}

listed_groups <- function(given, sharers, what) {
  is_names <- function(members) is.character(members) && length(members) > 0
  labels <- names(given) %||% character(length(given))
  if (!all(vapply(given, is_names, NA)) || anyDuplicated(labels, incomparables = "")) {
    abort(
      "argument",
      "A list in `%s` must hold the members of each group once, as list(worse = c(%s)) does.",
      what,
      toString(quoted(head(sharers$labels, 2)))
    )
  }
  group <- rep(seq_along(given), lengths(given))[member_places(unlist(given), sharers, what)]
  list(group = group, label = replace(labels, !nzchar(labels), NA)[group])
}

# For each member, its place among the `names`, or NA.
member_places <- function(names, sharers, what) {
  if (!all(nzchar(names))) {
    abort("argument", "Name every entry of `%s`, or none.", what)
  }
  names <- plain_arrows(names)
  check_names(names, sharers$labels, what)
  match(sharers$labels, names)
}

values_by_place <- function(given, sharers, has_term, what) {
  listed <- sharers$listed
  if (!length(given) %in% c(length(listed), sum(has_term))) {
    abort_grouping(sharers, has_term, what)
  }
  covered <- if (length(given) == length(listed)) seq_along(listed) else which(has_term)
  values <- replace(rep(NA, length(listed)), covered, given[rank(listed[covered])])
  if (anyNA(values[has_term])) {
    abort("argument", "`%s` has NA.", what)
  }
  values
}

abort_grouping <- function(sharers, has_term, what) {
  abort(
    "argument",
    c(
      "`%s` needs one number or label for each of the %s%s. Or name them, or give a list of ",
      "groups, or one of the words %s."
    ),
    what,
    counted(length(has_term), sharers$noun),
    if (!all(has_term)) paste(", or for each of the", sum(has_term), "with that term"),
    toString(quoted(grouping_words))
  )
}

# A label starts the names of coefficients, where it must not be taken for anything else.
check_group_labels <- function(labels, what) {
  wrong <- labels[which(!nzchar(labels) | grepl("->|[:|]|^(misclass|initial) ", labels))]
  if (length(wrong) > 0) {
    template <- "`%s` has the label %s. A label must be a word or words, with no arrow, `:` or `|`."
    abort("argument", template, what, quoted(wrong[1]))
  }
}

# The arguments `constraint` and `borrow`, each as a list by term. A word stands for every term of
# the intensities that the other does not name.
read_sharing <- function(constraint, borrow, predictors, process) {
  given <- list(
    constraint = check_sharing(constraint, "constraint"),
    borrow = check_sharing(with_default_grouping(borrow), "borrow")
  )
  is_word <- vapply(given, is_grouping_word, NA)
  if (all(is_word)) {
    abort(
      "argument",
      c(
        "`constraint` and `borrow` each cover every term. Name the terms in one of them, or give ",
        "`constraint = NULL` or `borrow = FALSE`."
      )
    )
  }
  named <- term_key(unlist(lapply(given[!is_word], names)))
  if (anyDuplicated(named)) {
    template <- "`%s` is given twice in `constraint` and `borrow`. Name each term once."
    abort("argument", template, named[anyDuplicated(named)])
  }
  for (name in names(which(is_word))) {
    terms <- intensity_terms(predictors)
    terms <- terms[!duplicated(term_key(terms)) & !term_key(terms) %in% named]
    given[[name]] <- structure(
      rep(list(given[[name]]), length(terms)),
      names = terms,
      is_word = TRUE
    )
  }
  if (any(vapply(unlist(given, FALSE), identical, NA, "direction"))) {
    check_directions(process)
  }
  given
}

check_sharing <- function(given, name) {
  if (
    length(given) > 0 && !is_grouping_word(given) && !(is.list(given) && has_unique_names(given))
  ) {
    abort(
      "argument",
      "`%s` must be a list named by term, such as list(sex = c(1, 2, 2)), or one of %s.",
      name,
      toString(c(if (name == "borrow") c("TRUE", "FALSE"), quoted(grouping_words)))
    )
  }
  given
}

with_default_grouping <- function(borrow) {
  worded <- function(grouping) {
    if (isTRUE(grouping)) {
      default_grouping
    } else if (!isFALSE(grouping)) {
      grouping
    }
  }
  if (is.list(borrow)) Filter(length, lapply(borrow, worded)) else worded(borrow)
}

# Words for states have no order but that in which the transitions were typed. If some move would go
# back in that order, then which moves are forward is only a guess.
check_directions <- function(process) {
  moves <- process$transitions
  is_back <- moves$to < moves$from & !moves$to %in% process$absorbing
  if (is.null(process$severity) && any(is_back)) {
    warn(
      "direction",
      c(
        "To group by direction, the states were taken to be in the order %s. To choose the order, ",
        "make the state a factor with its levels from best to worst, or list the groups."
      ),
      listing(process$states[-c(process$absorbing, length(process$states) + 1)], 12)
    )
  }
}

# What `borrow = TRUE` groups by.
default_grouping <- "direction"

intensity_terms <- function(predictors) {
  intensities <- Filter(function(predictor) predictor$submodel == "intensity", predictors)
  labels <- unlist(lapply(intensities, function(predictor) formula_labels(predictor$side$formula)))
  vapply(unique(labels), term_name, "", USE.NAMES = FALSE)
}

# The names of the terms that are shared or borrowed.
shared_terms <- function(sharing) unlist(lapply(sharing, names), use.names = FALSE)
