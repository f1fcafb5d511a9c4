# The layout: the one place that knows where each coefficient lives.

# predictors  For each: the `predictor_fields`, and for every column of its block
#             its coefficient's `index` and `sign`, or 0 where the value is `fixed` instead.
# names       Of the coefficients.
# smooths     One for each distinct smooth: its `predictor`, `number` in the block,
#             `coefficients`, and for each penalty its smoothing parameter, `sp`.
# fixed_sp    For each smoothing parameter, by name: its value, or NA to estimate it.
new_layout <- function(predictors, names, smooths, fixed_sp) {
  list(predictors = predictors, names = names, smooths = smooths, fixed_sp = fixed_sp)
}

build_layout <- function(predictors, blocks, constraint, process) {
  owners <- column_owners(predictors, blocks, constraint, process)
  predictor_names <- vapply(predictors, `[[`, "", "name")
  keys <- Map(predictors, owners, f = function(predictor, owner) {
    block <- blocks[[predictor$block]]
    names <- predictor$label %||% block$columns$name
    replace(paste0(predictor_names[abs(owner)], ":", names), fixed_columns(block), NA)
  })
  names <- setdiff(unlist(keys), NA)
  sparse <- Map(function(own, predictor) own[blocks[[predictor$block]]$sparse], keys, predictors)
  random <- length(unique(unlist(sparse)))
  check_limit("coefficients", length(names) - random, "coefficients", "Lower `k`, or share terms.")
  check_limit("random", random, "random effects", "Share terms, or use `cluster` instead.")
  for (k in seq_along(predictors)) {
    predictors[[k]]$index <- match(keys[[k]], names, nomatch = 0L)
    predictors[[k]]$sign <- sign(owners[[k]])
    predictors[[k]]$fixed <- as.numeric(is.na(keys[[k]]))
  }
  listed <- list_smooths(predictors, blocks, owners)
  new_layout(predictors, names, listed$smooths, listed$fixed_sp)
}

fixed_columns <- function(block) block$columns$kind == "offset" | block$latent$is_shut %||% FALSE

list_smooths <- function(predictors, blocks, owners) {
  smooths <- list()
  fixed <- numeric()
  for (k in seq_along(predictors)) {
    own <- blocks[[predictors[[k]]$block]]$smooths
    for (number in seq_along(own)) {
      smooth <- own[[number]]
      if (owners[[k]][smooth$columns[1]] != k) {
        next
      }
      linked <- Find(function(other) identical(other$id, smooth$id), own[!is.null(smooth$id)])
      first <- linked %||% smooth
      count <- length(smooth$S)
      keys <- paste0(predictors[[k]]$name, ":", first$name, if (count > 1) seq_len(count))
      keys <- keys[seq_len(count)]
      if (is.null(linked)) {
        keys <- utils::tail(make.unique(c(names(fixed), keys)), count)
      }
      fixed[keys] <- first$fixed_sp
      smooths[[length(smooths) + 1]] <- list(
        predictor = k,
        number = number,
        sp = match(keys, names(fixed)),
        coefficients = predictors[[k]]$index[smooth$columns]
      )
    }
  }
  list(smooths = smooths, fixed_sp = fixed)
}

smooth_of <- function(model, entry) {
  model$blocks[[model$layout$predictors[[entry$predictor]]$block]]$smooths[[entry$number]]
}

predictors_of <- function(model, submodel) {
  model$layout$predictors[vapply(model$layout$predictors, `[[`, "", "submodel") == submodel]
}

# Whether the exponential of a predictor's effects is a ratio. A scale is named for its logarithm.
has_ratios <- function(predictor, model) {
  predictor$submodel != "outcome" ||
    predictor$parameter == 1 &&
      model$process$outcomes[[predictor$outcome]]$link %in% c("log", "logit")
}

# Removes coefficients, fixing their columns at zero.
drop_coefficients <- function(layout, dropped) {
  kept <- setdiff(seq_along(layout$names), dropped)
  renumber <- function(item, field) {
    item[[field]] <- match(item[[field]], kept, nomatch = 0L)
    item
  }
  new_layout(
    lapply(layout$predictors, renumber, "index"),
    layout$names[kept],
    lapply(layout$smooths, renumber, "coefficients"),
    layout$fixed_sp
  )
}

# The values for a predictor's columns, from a matrix with one set of coefficients in each row.
column_values <- function(predictor, coefficients) {
  values <- matrix(predictor$fixed, nrow(coefficients), length(predictor$fixed), byrow = TRUE)
  values[, predictor$index > 0] <- coefficients[, predictor$index]
  opposite <- which(predictor$sign < 0)
  values[, opposite] <- -values[, opposite]
  values
}

# A function that gives a predictor at each row of its `design`, in a column for each such set.
predictor_values <- function(predictor, design) {
  function(coefficients) tcrossprod(design, column_values(predictor, coefficients))
}

# How the values for its columns change along each column of `directions`, in a row for each.
column_slopes <- function(predictor, directions) {
  column_values(replace(predictor, "fixed", list(0 * predictor$fixed)), t(directions))
}

# For each predictor, the set of predictors that are linked to it by shared coefficients.
linked_groups <- function(layout) {
  group <- seq_along(layout$predictors)
  user <- integer(length(layout$names))
  for (k in seq_along(group)) {
    index <- layout$predictors[[k]]$index
    group[group %in% group[user[index]]] <- k
    user[index] <- k
  }
  lapply(unique(group), function(own) which(group == own))
}

# Those of visits too. They are the first, so they keep their numbers.
intensity_blocks <- function(model) {
  model$blocks[vapply(model$blocks, `[[`, "", "submodel") == "intensity"]
}

# The predictors that a prediction evaluates, and their blocks. Those of visits are among them only
# if it `counts_visits`.
forecast_predictors <- function(model) {
  c(
    predictors_of(model, "intensity"),
    if (isTRUE(attr(model, "counts_visits"))) predictors_of(model, "visit")
  )
}

forecast_blocks <- function(model) {
  model$blocks[seq_len(max(vapply(forecast_predictors(model), `[[`, 1L, "block")))]
}

# Those of the intensities and visits that can be evaluated on a `frame`, which may be a profile's.
blocks_within <- function(model, frame) {
  is_within <- function(block) !isTRUE(block$is_visit) || all(block$variables %in% names(frame))
  Filter(is_within, intensity_blocks(model))
}

# A column for each predictor of the submodel, at the rows of `frame`.
linear_predictors <- function(model, submodel, frame, coefficients) {
  predictors <- predictors_of(model, submodel)
  blocks <- vapply(predictors, `[[`, 1L, "block")
  values <- matrix(0, nrow(frame), length(predictors))
  for (block in unique(blocks)) {
    own <- do.call(rbind, lapply(predictors[blocks == block], column_values, t(coefficients)))
    values[, blocks == block] <- tcrossprod(design_matrix(model$blocks[[block]], frame), own)
  }
  values
}

full_design <- function(model, frame, kind = "data") {
  matrices <- lapply(forecast_blocks(model), design_matrix, frame, kind)
  do.call(
    cbind,
    lapply(predictors_of(model, "intensity"), function(predictor) {
      used <- predictor$index > 0
      names <- paste0(predictor$name, ":", model$blocks[[predictor$block]]$columns$name)[used]
      signs <- rep(predictor$sign[used], each = nrow(frame))
      structure(
        matrices[[predictor$block]][, used, drop = FALSE] * signs,
        dimnames = list(NULL, names)
      )
    })
  )
}

smooth_names <- function(model) {
  vapply(model$layout$smooths, FUN.VALUE = "", function(entry) {
    paste0(model$layout$predictors[[entry$predictor]]$name, ":", smooth_of(model, entry)$name)
  })
}

# For each outcome and each measurable state, at the rows of `frame`: the means `mu`, and a list of
# the `scales`.
outcome_parameters <- function(model, frame, coefficients) {
  values <- linear_predictors(model, "outcome", frame, coefficients)
  predictors <- predictors_of(model, "outcome")
  lapply(seq_along(model$process$outcomes), function(number) {
    outcome <- model$process$outcomes[[number]]
    lapply(model$process$measurable, function(state) {
      is_own <- function(own) own$outcome == number && own$state == state
      own <- values[, vapply(predictors, is_own, NA), drop = FALSE]
      scales <- exp(c(own[1, -1], outcome$fixed))
      list(
        mu = stats::make.link(outcome$link)$linkinv(own[, 1]),
        scales = as.list(scales + c(0, outcome$least_df)[seq_along(scales)])
      )
    })
  })
}

blocks_of <- function(model, predictors = model$layout$predictors) {
  model$blocks[vapply(predictors, `[[`, 1L, "block")]
}

# Whether each of a predictor's columns has a coefficient outside any smooth.
is_parametric <- function(predictor, blocks) {
  blocks[[predictor$block]]$columns$kind == "parametric" & predictor$index > 0
}

# How many predictors use each coefficient.
coefficient_uses <- function(layout) {
  tabulate(unlist(lapply(layout$predictors, `[[`, "index")), length(layout$names))
}

coefficients_at <- function(model, coordinates) {
  setNames(drop(model$coordinates$to_user %*% coordinates), model$layout$names)
}

# As `predictor_values()`, at the rows of a user's `frame`.
predictor_on <- function(frame, predictor, model) {
  predictor_values(predictor, design_matrix(model$blocks[[predictor$block]], frame, "newdata"))
}
