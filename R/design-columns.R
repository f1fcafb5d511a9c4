# Evaluates a block's columns.

# The block's columns for any rows.
design_matrix <- function(block, data, kind = "data") {
  design_columns(block, data, seq_along(block$columns$name), kind)
}

# The `wanted` columns of a block, which are in order, on the rows of `data`. Only the smooths that
# have some of them are evaluated.
design_columns <- function(block, data, wanted, kind = "data") {
  if (length(wanted) == 0) {
    return(matrix(0, nrow(data), 0))
  }
  with_context(kind = kind, context = "The terms of the model cannot be evaluated", {
    frame_columns(
      block,
      block_frame(block, data),
      wanted,
      zero_rate_advice(block_frame(block, data))
    )
  })
}

# As `design_columns()`, for the rows of a model `frame`. Any `advice` is evaluated only for an
# error.
frame_columns <- function(block, frame, wanted, advice = NULL) {
  kinds <- block$columns$kind
  smooths <- Filter(function(smooth) any(smooth$columns %in% wanted), block$smooths)
  matrix <- bind_columns(
    if (any(kinds[wanted] == "parametric")) {
      stats::model.matrix(block$parametric, frame, contrasts.arg = block$contrasts)
    },
    lapply(smooths, smooth_matrix, frame),
    if (any(kinds[wanted] == "offset")) stats::model.offset(frame)
  )
  if (ncol(matrix) > length(wanted)) {
    made <- kinds %in% without(unique(kinds[wanted]), "smooth")
    made[unlist(lapply(smooths, `[[`, "columns"))] <- TRUE
    matrix <- matrix[, match(wanted, which(made)), drop = FALSE]
  }
  if (!is.finite(sum(matrix))) {
    stop(
      "these are infinite or undefined at some of the times or covariate values: ",
      listing(unique(block$columns$term[wanted][!is.finite(colSums(matrix))])),
      ".",
      sprintf(" %s", advice)
    )
  }
  matrix
}

bind_columns <- function(parametric, smooths, offset) {
  matrix <- do.call(cbind, c(list(parametric), smooths, list(offset)))
  attributes(matrix) <- list(dim = dim(matrix))
  matrix
}

# Whether each column uses any of these variables.
columns_using <- function(block, names) {
  used <- logical(length(block$columns$name))
  if (length(names) == 0) {
    return(used)
  }
  uses <- function(code) any(restore_names(all.vars(code), block$aliases) %in% names)
  labels <- Filter(function(label) uses(str2lang(label)), attr(block$parametric, "term.labels"))
  used[block$columns$term %in% restore_names(labels, block$aliases)] <- TRUE
  for (smooth in block$smooths) {
    used[smooth$columns] <- uses(str2expression(smooth_variables(smooth)))
  }
  offsets <- as.list(attr(block$terms, "variables"))[-1][attr(block$terms, "offset")]
  replace(used, block$columns$kind == "offset", uses(as.expression(offsets)))
}

# Lists the terms of a block, each with its `columns` and its `margins`. A margin has its
# `variables` in the model frame, and any `smooth` of them.
block_terms <- function(block) {
  plain <- function(variable) list(variables = variable)
  factors <- attr(block$parametric, "factors")
  parametric <- lapply(colnames(factors), function(label) {
    is_own <- block$columns$term == restore_names(label, block$aliases)
    list(
      columns = which(is_own & block$columns$kind == "parametric"),
      margins = lapply(rownames(factors)[factors[, label] > 0], plain)
    )
  })
  smooths <- lapply(block$smooths, function(smooth) {
    margins <- lapply(smooth$margin %||% list(smooth), function(margin) {
      list(variables = margin$term, smooth = margin)
    })
    by <- lapply(without(smooth$by, "NA"), function(variable) {
      c(plain(variable), level = smooth$by.level)
    })
    list(columns = smooth$columns, margins = c(margins, by))
  })
  c(parametric, smooths)
}

term_variables <- function(term) unlist(lapply(term$margins, `[[`, "variables"))
