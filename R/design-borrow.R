# Borrowing between transitions: each keeps its own coefficients for a term, and their deviations
# from the mean of their group are normal. That is a penalty on the contrasts within the group,
# whose smoothing parameter is one over the square of the *spread*.
#
# A deviation is measured by the standard deviation, over the rows, of what it adds to a log
# intensity. So no unit, origin or reference level matters. A smooth's mean has the smooth's own
# penalty. Its deviations have two parts: the `trend`, which that penalty would leave free, and the
# `shape`.

# The median of the half-Cauchy prior for a spread. Held-out likelihood on real cohorts changes
# little between 0.05 and 0.25.
spread_median <- 0.1

# The groups of `term_groups()` that have several members, with one for each smooth of a term. That
# has the members' `names`, and its `smooth`, as a number in the first member's block.
borrowed_groups <- function(borrow, predictors, blocks, process) {
  blocks <- blocks[vapply(predictors, `[[`, 1L, "block")]
  groups <- term_groups(borrow, "borrow", predictors, blocks, process)
  groups <- Filter(function(group) length(group$members) > 1, groups)
  is_wide <- vapply(
    groups,
    function(group) any(group$columns[[1]] %in% blocks[[group$members[1]]]$sparse),
    NA
  )
  if (any(is_wide)) {
    say <- if (is.null(attr(borrow, "is_word"))) abort else inform
    template <- "%s is a random effect with many levels, which transitions do not borrow."
    say("argument", template, listing(ticked(unique(vapply(groups[is_wide], `[[`, "", "term")))))
  }
  groups <- lapply(groups[!is_wide], check_borrowable, predictors, blocks)
  if (length(borrow) > 0 && length(groups) == 0) {
    inform("idle", "`borrow` had no effect, as no group has two transitions with the same term.")
  }
  unlist(lapply(groups, by_smooth, blocks), recursive = FALSE)
}

check_borrowable <- function(group, predictors, blocks) {
  first <- group$members[1]
  names <- blocks[[first]]$columns$name[group$columns[[1]]]
  if (predictors[[first]]$submodel != "intensity" || "(Intercept)" %in% names) {
    template <- "`borrow` is for the terms of the intensities, and not for `%s`. Use `constraint`."
    abort("argument", template, group$term)
  }
  uses <- tabulate(unlist(lapply(predictors, `[[`, "index")))
  if (any(uses[group_index(group, predictors)] > 1)) {
    abort("argument", "`%s` is in both `constraint` and `borrow`. Choose one.", group$term)
  }
  c(group, list(names = vapply(predictors[group$members], `[[`, "", "name")))
}

by_smooth <- function(group, blocks) {
  block <- blocks[[group$members[1]]]
  columns <- group$columns[[1]]
  smooths <- which(vapply(block$smooths, function(smooth) smooth$columns[1] %in% columns, NA))
  if (length(smooths) == 0) {
    return(list(group))
  }
  lapply(smooths, function(number) {
    in_smooth <- columns %in% block$smooths[[number]]$columns
    replace(group, c("columns", "smooth"), list(lapply(group$columns, `[`, in_smooth), number))
  })
}

# The numbers of a group's coefficients, with a column for each member.
group_index <- function(group, predictors) {
  do.call(
    cbind,
    Map(function(k, columns) predictors[[k]]$index[columns], group$members, group$columns)
  )
}

# For each coefficient, the index of its leader: the matching coefficient of the first transition in
# its borrowing group, or itself if it is not borrowed.
leading_coefficients <- function(layout) {
  leaders <- seq_along(layout$names)
  for (group in layout$borrowed) {
    index <- group_index(group, layout$predictors)
    leaders[index] <- index[, 1]
  }
  leaders
}

# Gives each group the numbers of its spreads, `sp`, among the smoothing parameters. The groups of a
# term have one spread for their trends, as each alone has few transitions. Shapes differ more, so
# each group has its own.
with_spreads <- function(layout, blocks) {
  for (g in seq_along(layout$borrowed)) {
    group <- layout$borrowed[[g]]
    parts <- deviation_parts(group, layout$predictors, blocks)
    keys <- c(
      trend = paste0("spread:", group$term),
      shape = paste0("spread:", layout$predictors[[group$members[1]]]$name, ":", group$term)
    )[names(parts)]
    layout$fixed_sp[keys] <- NA
    layout$borrowed[[g]]$sp <- setNames(match(keys, names(layout$fixed_sp)), names(parts))
  }
  layout
}

spread_parameters <- function(layout) {
  as.integer(unique(unlist(lapply(layout$borrowed, `[[`, "sp"))))
}

has_borrowing <- function(model) length(model$layout$borrowed) > 0

borrowing_penalties <- function(model) {
  Filter(function(penalty) !is.null(penalty$members), model$coordinates$penalties)
}

is_borrowed <- function(coefficients, model) {
  coefficients %in% unlist(lapply(model$layout$borrowed, group_index, model$layout$predictors))
}

# Directions in one member's coefficients: an orthonormal basis for the `trend`, and for the `shape`
# the root of the smooth's penalty. Either may be absent.
deviation_parts <- function(group, predictors, blocks) {
  count <- length(group$columns[[1]])
  smooth <- if (!is.null(group$smooth)) {
    blocks[[predictors[[group$members[1]]]$block]]$smooths[[group$smooth]]
  }
  penalties <- lapply(roughness_penalties(smooth), function(penalty) penalty / norm(penalty, "F"))
  split <- split_spectrum(Reduce(`+`, penalties, diag(0, count)))
  Filter(length, list(trend = split$null, shape = t(split$range) * sqrt(split$values)))
}

# A smooth's penalties, without the one that `select` adds.
roughness_penalties <- function(smooth) {
  head(smooth$S, length(smooth$S) - isTRUE(smooth$is_selected))
}

# Where some coefficients were dropped as aliased, the groups of those that are left.
without_dropped_members <- function(layout) {
  groups <- lapply(layout$borrowed, function(group) {
    is_kept <- group_index(group, layout$predictors) > 0
    members <- colSums(is_kept) > 0
    columns <- rowSums(!is_kept[, members, drop = FALSE]) == 0
    each <- c("members", "names", "sign", "columns")
    group[each] <- lapply(group[each], `[`, members)
    group$columns <- lapply(group$columns, `[`, columns)
    if (sum(members) > 1 && any(columns)) group
  })
  replace(layout, "borrowed", list(Filter(length, groups)))
}
