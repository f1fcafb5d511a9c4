# The working coordinates in which Rust fits.
#
# A unit step in any coordinate moves the linear predictors by about one, so the fit does not
# depend on the units or origin of time or covariates. Unpenalised directions are coordinates of
# their own, and a lone penalty is diagonal, so a huge smoothing parameter leaks no rounding error.

# to_user, from_user  Matrices between working coordinates and coefficients.
# whiteners, maps     For each block and each predictor, as Rust's `Block` and `Predictor`.
# penalties           As Rust's `Penalty`. One that borrows also has `members`: for each transition,
#                     the part of its root that sets that one against the rest.
# of_smooth           The penalised coordinates of each smooth, or of the mean of its group.
# constant, offset    The coordinates that best give each predictor the value 1 (a column each),
#                     and that best imitate the offsets.
# bases               With latent variables, the `root` of each block's base columns.
new_coordinates <- function(size, layout, whiteners) {
  to_user <- matrix(0, length(layout$names), size)
  list(
    to_user = to_user,
    from_user = t(to_user),
    whiteners = whiteners,
    maps = list(),
    penalties = list(),
    of_smooth = list(),
    constant = matrix(0, size, length(layout$predictors)),
    offset = numeric()
  )
}

# Returns the `layout` without aliased coefficients, the `coordinates`, and the blocks' `roots`.
# `wholes` are from `pooled_roots()`, for weights that sum to one.
build_coordinates <- function(layout, blocks, wholes, latent) {
  roots <- Map(blocks, wholes, f = function(block, whole) {
    with_sparse_roots(block_root(block, mixed_root(block, whole$root, latent)), block, whole$norms)
  })
  whitened <- function(layout) {
    groups <- linked_groups(layout)
    problems <- lapply(groups, describe_group, layout)
    # Transitions with one formula and nothing shared pose the same problem.
    solved <- map_distinct(lapply(problems, `[[`, "shape"), whiten_group, blocks, roots)
    coordinates <- join_groups(groups, problems, solved, layout, lapply(roots, `[[`, "whitener"))
    coordinates$bases <- if (!is.null(latent)) lapply(wholes, `[[`, "root")
    c(remove_aliased(layout, coordinates, problems, solved, blocks), list(roots = roots))
  }
  # What is aliased is found without borrowing, which would hide it.
  working <- whitened(replace(layout, "borrowed", list(NULL)))
  if (length(layout$borrowed) == 0) {
    return(working)
  }
  layout <- without_dropped_members(replace(working$layout, "borrowed", list(layout$borrowed)))
  suppressMessages(whitened(layout), classes = "splinemsm_message_aliased")
}

unpenalised_coordinates <- function(coordinates) {
  penalised <- lapply(coordinates$penalties, function(penalty) {
    penalty$first - 1 + seq_len(ncol(penalty$root))
  })
  without(seq_len(ncol(coordinates$to_user)), unlist(penalised))
}

# The number of rows added to a QR decomposition at a time, few enough to stay in the cache.
root_rows <- 4096

# R in the QR decomposition of weighted `columns`, in this `unit`, and a last column of ones.
weighted_root <- function(matrix, columns, weight, unit) {
  rows <- which(weight > 0)
  whole <- base::matrix(0, length(columns) + 1, length(columns) + 1)
  for (first in seq.int(1, by = root_rows, length.out = ceiling(length(rows) / root_rows))) {
    some <- rows[first:min(first + root_rows - 1, length(rows))]
    whole <- triangular_root(rbind(
      whole,
      cbind(matrix[some, columns, drop = FALSE], unit) * (sqrt(weight[some]) / unit)
    ))
  }
  whole
}

# Splits the `whole` QR factor of a block's design and a column of ones. `root` is R for the design
# alone, and `ones` is Q'1. `softened` is R with a small ridge, which makes it invertible, and the
# `whitener` is its inverse.
block_root <- function(block, whole) {
  size <- ncol(whole) - 1
  root <- whole[seq_len(size), seq_len(size), drop = FALSE]
  sizes <- numeric(length(block$columns$name))
  check_magnitudes(block, replace(sizes, dense_columns(block), colSums(abs(root))))
  has_intercept <- block$columns$name[1] == "(Intercept)"
  norms <- column_norms(root)
  spread <- if (has_intercept) column_norms(root[-1, , drop = FALSE]) else norms
  varies <- spread > rank_tolerance[["constant"]] * norms
  ridge <- whitening_ridge * ifelse(varies, spread, ifelse(norms > 0, norms, 1))
  if (has_intercept && norms[1] > 0) {
    ridge[1] <- 0
  }
  ridged <- diag(ridge, size)
  for (columns in column_patterns(block)) {
    ridged[columns, columns] <- triangular_root(rbind(root, ridged)[, columns, drop = FALSE])
  }
  list(
    root = root,
    ones = whole[seq_len(size), size + 1],
    softened = ridged,
    whitener = backsolve(ridged, diag(size))
  )
}

# A group's coefficients and smooths, and its `shape` in the group's own numbering.
describe_group <- function(members, layout) {
  predictors <- layout$predictors[members]
  coefficients <- setdiff(unlist(lapply(predictors, `[[`, "index")), 0L)
  smooths <- which(vapply(layout$smooths, `[[`, 1L, "predictor") %in% members)
  shape <- list(
    size = length(coefficients),
    predictors = lapply(predictors, function(predictor) {
      list(
        block = predictor$block,
        index = match(predictor$index, coefficients, 0L),
        sign = predictor$sign,
        fixed = predictor$fixed
      )
    }),
    smooths = lapply(layout$smooths[smooths], function(entry) {
      list(
        block = layout$predictors[[entry$predictor]]$block,
        number = entry$number,
        index = match(entry$coefficients, coefficients)
      )
    }),
    borrowed = lapply(
      Filter(function(group) group$members[1] %in% members, layout$borrowed),
      function(group) {
        replace(group, "members", list(match(group$members, members)))
      }
    )
  )
  list(coefficients = coefficients, smooths = smooths, shape = shape)
}

# Places the groups' results side by side.
join_groups <- function(groups, problems, solved, layout, whiteners) {
  size <- sum(vapply(solved, function(group) ncol(group$to_user), 1L))
  joined <- new_coordinates(size, layout, whiteners)
  for (g in seq_along(groups)) {
    group <- solved[[g]]
    before <- length(joined$offset)
    positions <- before + seq_len(ncol(group$to_user))
    joined$to_user[problems[[g]]$coefficients, positions] <- group$to_user
    joined$from_user[positions, problems[[g]]$coefficients] <- group$from_user
    joined$constant[positions, groups[[g]]] <- group$constant
    joined$offset <- c(joined$offset, group$offset)
    joined$maps[groups[[g]]] <- lapply(group$maps, c, first = before + 1L)
    for (j in seq_along(group$spaces)) {
      space <- group$spaces[[j]]
      number <- problems[[g]]$smooths[j]
      if (!is.na(number)) {
        joined$of_smooth[[number]] <- before + space$coordinates
      }
      penalty <- function(root, parameter) {
        fields <- list(parameter = parameter, first = before + space$coordinates[1], root = root)
        c(fields, if (is.na(number)) space["members"])
      }
      parameters <- space$parameter %||% layout$smooths[[number]]$sp[space$active]
      joined$penalties <- c(joined$penalties, Map(penalty, space$roots, parameters))
    }
  }
  firsts <- vapply(layout$smooths, function(entry) entry$coefficients[1], 1L)
  joined$of_smooth <- joined$of_smooth[match(leading_coefficients(layout)[firsts], firsts)]
  joined
}

remove_aliased <- function(layout, coordinates, problems, solved, blocks) {
  in_model <- function(field) {
    unlist(Map(function(problem, group) problem$coefficients[group[[field]]], problems, solved))
  }
  dropped <- in_model("aliased")
  overlapping <- layout$names[in_model("overlapping")]
  if (length(dropped) + length(overlapping) > 0) {
    overlapping <- unique(sub("\\.[0-9]+$", "", overlapping))
    parts <- c(
      layout$names[dropped],
      paste("the unpenalised part of", overlapping, recycle0 = TRUE)
    )
    inform(
      "aliased",
      "Dropped as aliased with other terms: %s.%s",
      listing(parts, 12),
      aliasing_of_clocks(layout, blocks, c(dropped, in_model("overlapping")))
    )
  }
  if (length(dropped) > 0) {
    layout <- drop_coefficients(layout, dropped)
    coordinates$to_user <- coordinates$to_user[-dropped, , drop = FALSE]
    coordinates$from_user <- coordinates$from_user[, -dropped, drop = FALSE]
  }
  list(layout = layout, coordinates = coordinates)
}

# A sentence for the message on aliasing, about the age-period-cohort problem. It is empty unless a
# predictor with several clocks has `lost` a coefficient, of a term whose variables no other term
# has.
aliasing_of_clocks <- function(layout, blocks, lost) {
  has_clocks <- function(predictor) {
    block <- blocks[[predictor$block]]
    terms <- block_terms(block)
    variables <- lapply(terms, term_variables)
    is_lost <- vapply(terms, function(term) any(predictor$index[term$columns] %in% lost), NA)
    moves <- vapply(terms, function(term) any(block$columns$on_time[term$columns]), NA)
    length(unique(variables[moves])) > 1 &&
      !all(unlist(variables[is_lost]) %in% unlist(variables[!is_lost]))
  }
  if (!any(vapply(layout$predictors, has_clocks, NA))) {
    return("")
  }
  paste(
    " Where one time scale follows from others, as cohort does from age and period, they cannot",
    "all have a linear effect. The other slopes then include the one that was left out, and",
    "predictions are the same whichever that is."
  )
}
