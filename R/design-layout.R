# The layout: the one place that knows where each coefficient lives.

# predictors  For each: the `predictor_fields`, and for every column of its block
#             its coefficient's `index` and `sign`, or 0 where the value is `fixed` instead.
# names       Of the coefficients.
# smooths     One for each distinct smooth: its `predictor`, `number` in the block,
#             `coefficients`, and for each penalty its smoothing parameter, `sp`.
# fixed_sp    For each smoothing parameter, by name: its value, or NA to estimate it.
# borrowed    The groups of transitions that borrow a term: see `borrowed_groups()`.
new_layout <- function(predictors, names, smooths, fixed_sp, borrowed) {
  list(
    predictors = predictors,
    names = names,
    smooths = smooths,
    fixed_sp = fixed_sp,
    borrowed = borrowed
  )
}

# `sharing` is from `read_sharing()`.
build_layout <- function(predictors, blocks, sharing, process) {
  shared <- column_owners(predictors, blocks, sharing$constraint, process)
  owners <- shared$owners
  keys <- Map(predictors, shared$prefixes, f = function(predictor, prefix) {
    block <- blocks[[predictor$block]]
    replace(paste0(prefix, ":", predictor$label %||% block$columns$name), fixed_columns(block), NA)
  })
  names <- setdiff(unlist(keys), NA)
  sparse <- Map(function(key, predictor) key[blocks[[predictor$block]]$sparse], keys, predictors)
  random <- length(unique(unlist(sparse)))
  check_limit("coefficients", length(names) - random, "coefficients", "Lower `k`, or share terms.")
  check_limit("random", random, "random effects", "Share terms, or use `cluster` instead.")
  for (k in seq_along(predictors)) {
    predictors[[k]]$index <- match(keys[[k]], names, nomatch = 0L)
    predictors[[k]]$sign <- sign(owners[[k]])
    predictors[[k]]$fixed <- as.numeric(is.na(keys[[k]]))
  }
  borrowed <- borrowed_groups(sharing$borrow, predictors, blocks, process)
  layout <- new_layout(predictors, names, NULL, NULL, borrowed)
  listed <- list_smooths(predictors, blocks, owners, leading_coefficients(layout))
  with_spreads(replace(layout, names(listed), listed), blocks)
}

list_smooths <- function(predictors, blocks, owners, leaders) {
  smooths <- list()
  fixed <- numeric()
  for (k in seq_along(predictors)) {
    block_smooths <- blocks[[predictors[[k]]$block]]$smooths
    for (number in seq_along(block_smooths)) {
      smooth <- block_smooths[[number]]
      if (owners[[k]][smooth$columns[1]] != k) {
        next
      }
      entry <- list(
        predictor = k,
        number = number,
        sp = NULL,
        coefficients = predictors[[k]]$index[smooth$columns]
      )
      # The transitions that borrow a smooth have the smoothing parameters of their mean.
      leader <- leaders[entry$coefficients[1]]
      if (leader != entry$coefficients[1]) {
        entry["sp"] <- Find(function(other) other$coefficients[1] == leader, smooths)["sp"]
        smooths[[length(smooths) + 1]] <- entry
        next
      }
      linked <- Find(
        function(other) identical(other$id, smooth$id),
        block_smooths[!is.null(smooth$id)]
      )
      first <- linked %||% smooth
      count <- length(smooth$S)
      keys <- paste0(predictors[[k]]$name, ":", first$name, if (count > 1) seq_len(count))
      keys <- keys[seq_len(count)]
      if (is.null(linked)) {
        keys <- utils::tail(make.unique(c(names(fixed), keys)), count)
      }
      fixed[keys] <- first$fixed_sp
      smooths[[length(smooths) + 1]] <- replace(entry, "sp", list(match(keys, names(fixed))))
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
    layout$fixed_sp,
    layout$borrowed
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
  function(coefficients) fast_tcrossprod(design, column_values(predictor, coefficients))
}

# How the values for its columns change along each column of `directions`, in a row for each.
column_slopes <- function(predictor, directions) {
  column_values(replace(predictor, "fixed", list(0 * predictor$fixed)), t(directions))
}

# A list of the sets of predictors that are linked by shared or borrowed coefficients: the connected
# components of that graph.
linked_groups <- function(layout) {
  group <- seq_along(layout$predictors)
  user <- integer(length(layout$names))
  for (k in seq_along(group)) {
    index <- layout$predictors[[k]]$index
    group[group %in% group[user[index]]] <- k
    user[index] <- k
  }
  for (borrowed in layout$borrowed) {
    group[group %in% group[borrowed$members]] <- borrowed$members[1]
  }
  lapply(unique(group), function(number) which(group == number))
}

# The blocks of the intensities and of visits. They come first, so they keep their numbers.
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

# The blocks of the intensities and visits that can be evaluated on a `frame`, which may be a
# profile's.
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
    by_column <- do.call(rbind, lapply(predictors[blocks == block], column_values, t(coefficients)))
    values[, blocks == block] <- fast_tcrossprod(
      design_matrix(model$blocks[[block]], frame),
      by_column
    )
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
    # A coefficient is named for its smooth, with a number.
    prefix <- sub("[.][0-9]+$", "", model$layout$names[entry$coefficients[1]])
    suffix <- paste0(":", smooth_of(model, entry)$name)
    if (endsWith(prefix, suffix)) {
      prefix
    } else {
      paste0(model$layout$predictors[[entry$predictor]]$name, suffix)
    }
  })
}

# A row for each name by which a coefficient can be found: its own, and that on each predictor that
# shares it. Each has its `index` and `sign`, and whether it `is_parametric`.
coefficient_aliases <- function(layout, blocks) {
  aliases <- lapply(layout$predictors, function(predictor) {
    columns <- blocks[[predictor$block]]$columns
    is_estimated <- predictor$index > 0
    list(
      name = paste0(predictor$name, ":", predictor$label %||% columns$name)[is_estimated],
      index = predictor$index[is_estimated],
      sign = predictor$sign[is_estimated],
      is_parametric = is_parametric(predictor, blocks)[is_estimated]
    )
  })
  aliases <- as_frame(do.call(Map, c(list(c), unname(aliases))))
  labelled <- take_rows(aliases, match(which(!layout$names %in% aliases$name), aliases$index))
  labelled[c("name", "sign")] <- list(layout$names[labelled$index], rep(1, nrow(labelled)))
  as_frame(Map(c, aliases, labelled))
}

# The parameters of each outcome in each measurable state, at the rows of `frame`: the means `mu`,
# and a list of the `scales`.
outcome_parameters <- function(model, frame, coefficients) {
  values <- linear_predictors(model, "outcome", frame, coefficients)
  predictors <- predictors_of(model, "outcome")
  lapply(seq_along(model$process$outcomes), function(number) {
    outcome <- model$process$outcomes[[number]]
    lapply(model$process$measurable, function(state) {
      is_in_state <- function(predictor) predictor$outcome == number && predictor$state == state
      in_state <- values[, vapply(predictors, is_in_state, NA), drop = FALSE]
      scales <- exp(c(in_state[1, -1], outcome$fixed))
      list(
        mu = stats::make.link(outcome$link)$linkinv(in_state[, 1]),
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
