# Reads `constraint`: which transitions, errors, or states of an outcome or of visits, share which
# terms.

# For each predictor and column: the `owners` of the coefficients, each a predictor's number, which
# is negative where the column takes the opposite; and the `prefixes` of their names.
column_owners <- function(predictors, blocks, constraint, process) {
  blocks <- blocks[vapply(predictors, `[[`, 1L, "block")]
  owners <- lapply(seq_along(blocks), function(k) rep(k, length(blocks[[k]]$columns$name)))
  prefixes <- Map(function(predictor, owner) rep(predictor$name, length(owner)), predictors, owners)
  for (group in term_groups(constraint, "constraint", predictors, blocks, process)) {
    first <- group$members[1]
    for (i in seq_along(group$members)) {
      k <- group$members[i]
      owners[[k]][group$columns[[i]]] <- group$sign[i] * first
      prefixes[[k]][group$columns[[i]]] <- group$label %||% predictors[[first]]$name
    }
  }
  held <- length(process$transitions$from) + seq_along(process$visits$ratios)
  owners[held] <- lapply(owners[held], function(owner) rep(held[1], length(owner)))
  prefixes[held] <- lapply(owners[held], function(owner) {
    rep(predictors[[held[1]]]$name, length(owner))
  })
  list(owners = owners, prefixes = prefixes)
}

# The groups of each term that this `argument` has `given`. `blocks` has one for each predictor. A
# group has its `term`, any `label`, the numbers of its `members`, and for each of those its `sign`
# and its block's `columns`.
term_groups <- function(given, argument, predictors, blocks, process) {
  groups <- lapply(names(given), function(key) {
    candidates <- sharers(key, predictors, process)
    columns <- lapply(blocks[candidates$members], matching_columns, candidates$term)
    has_term <- lengths(columns) > 0
    # A word may cover a smooth of the duration that was merged into one of time.
    if (!any(has_term) && is.null(attr(given, "is_word"))) {
      abort_unknown_term(key, argument, candidates, blocks[candidates$members])
    }
    grouping <- read_grouping(given[[key]], candidates, has_term, paste0(argument, "$", key))
    lapply(unique(abs(grouping$group[has_term])), function(number) {
      at <- which(abs(grouping$group) == number)
      members <- candidates$members[at]
      check_shareable(predictors[members], blocks[members], columns[at], key)
      list(
        term = key,
        label = if (!is.na(grouping$label[at[1]])) paste0(candidates$prefix, grouping$label[at[1]]),
        members = members,
        sign = ifelse(grouping$group[at] == grouping$group[at[1]], 1, -1),
        columns = columns[at]
      )
    })
  })
  unlist(groups, recursive = FALSE)
}

# The predictors that may share a `term`: the numbers of these `members`, the `labels` by which
# users name them, the `noun` for one, and the `prefix` of a group's label. Transitions and errors
# have their `moves`, with each one's place in the user's order.
new_sharers <- function(members, labels, noun, prefix, term, moves = NULL) {
  listed <- moves$listed %||% seq_along(members)
  c(
    list(members = members, labels = labels, noun = noun, prefix = prefix, term = term),
    list(listed = listed),
    moves[without(names(moves), "listed")]
  )
}

move_sharers <- function(members, moves, process, noun, prefix, term) {
  labels <- arrow_names(process$states, moves$from, moves$to)
  ends <- c(process[c("states", "severity")], list(is_absorbed = moves$to %in% process$absorbing))
  new_sharers(members, labels, noun, prefix, term, c(moves[c("from", "to", "listed")], ends))
}

# The `new_sharers()` that a name (`key`) in `constraint` or `borrow` refers to.
sharers <- function(key, predictors, process) {
  members_of <- function(submodel) which(vapply(predictors, `[[`, "", "submodel") == submodel)
  states <- process$states
  if (!is.null(process$visits) && startsWith(valid_text(key), "visit:")) {
    labels <- states[process$visits$states]
    term <- sub("visit:", "", key)
    return(new_sharers(members_of("visit"), labels, "living state", "visit|", term))
  }
  if (length(process$errors$from) > 0 && startsWith(valid_text(key), "misclass:")) {
    term <- sub("misclass:", "", key)
    noun <- "estimated error"
    return(move_sharers(members_of("error"), process$errors, process, noun, "misclass ", term))
  }
  names <- vapply(process$outcomes, `[[`, "", "name")
  number <- match(TRUE, startsWith(valid_text(key), paste0(names, ":", recycle0 = TRUE)))
  if (is.na(number)) {
    return(move_sharers(
      members_of("intensity"),
      process$transitions,
      process,
      "transition",
      "",
      key
    ))
  }
  outcome <- process$outcomes[[number]]
  term <- substring(key, nchar(names[number]) + 2)
  labels <- scale_labels(outcome)
  scale <- match(TRUE, term == labels | term == family_of(outcome)$scales[seq_along(labels)], 0L)
  members <- which(vapply(predictors, FUN.VALUE = NA, function(predictor) {
    identical(c(predictor$outcome, predictor$parameter), c(number, scale + 1L))
  }))
  term <- if (scale > 0) "(Intercept)" else term
  new_sharers(members, states[process$measurable], "living state", paste0(names[number], "|"), term)
}

# The columns of a term, of one level of a `by` smooth, or of one coefficient.
matching_columns <- function(block, term) {
  labels <- block$columns$name
  for (smooth in block$smooths) {
    labels[smooth$columns] <- smooth$name
  }
  matches <- term_key(block$columns$term) == term_key(term) | squeeze(labels) == squeeze(term)
  which(matches & !fixed_columns(block))
}

fixed_columns <- function(block) block$columns$kind == "offset" | block$latent$is_shut %||% FALSE

abort_unknown_term <- function(key, argument, sharers, blocks) {
  terms <- unique(unlist(lapply(blocks, function(block) block$columns$term)))
  abort(
    "argument",
    "`%s` names `%s`%s, which no %s has. The terms are %s.",
    argument,
    key,
    suggestion(sharers$term, terms),
    sharers$noun,
    listing(terms, 12)
  )
}

check_shareable <- function(predictors, blocks, columns, term) {
  for (i in seq_along(predictors)[-1]) {
    is_same <- predictors[[i]]$block == predictors[[1]]$block ||
      same_columns(blocks[[1]], columns[[1]], blocks[[i]], columns[[i]])
    if (!is_same) {
      abort(
        "argument",
        c(
          "%s and %s cannot share `%s`, as it is not built the same way in both. Give it the same ",
          "arguments, and the same terms nested in it."
        ),
        predictors[[1]]$name,
        predictors[[i]]$name,
        term
      )
    }
  }
}

same_columns <- function(block, columns, other, other_columns) {
  bases <- function(block, columns) {
    used <- Filter(function(smooth) smooth$columns[1] %in% columns, block$smooths)
    lapply(used, function(smooth) list(class(smooth), smooth$S, smooth$fixed_sp))
  }
  identical(block$columns$name[columns], other$columns$name[other_columns]) &&
    isTRUE(all.equal(bases(block, columns), bases(other, other_columns)))
}
