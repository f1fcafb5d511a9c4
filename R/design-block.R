# A design block: the columns of one right-hand side, and the recipe to make them again.
#
# Columns are the parametric ones, then each smooth's, then the offset if there is one. Those that
# are `sparse` are listed: see `sparse_columns()`. For `latent`, see `block_latent()`.

# Returns the `block`, and its `matrix` on the `outline`. `settings` has the `knots`, whether time
# `runs` within the terms, whether smooths of a clock are "hz" by default (`hazard`), whether to
# `select` smooths, any `duration` and `latent`, the `speeds` of declared clocks, the `classes` of
# the columns, the moves on all `clocks`, any `active` range of time, and the `shards`.
build_block <- function(side, submodel, context, outline, settings, uses) {
  aliases <- stand_ins(side$variables)
  data <- rename_columns(outline$frame, aliases)
  shards <- settings$shards
  # Wording is costly, and is seldom needed.
  delayedAssign("where", paste("In the formula for", context))
  duration <- if (isTRUE(settings$duration$name %in% side$variables)) {
    names(data)[match(settings$duration$name, names(outline$frame))]
  }
  declared <- intersect(names(settings$speeds), side$variables)
  adapt <- function(spec, code) {
    for (name in declared) {
      alias <- name_in_block(name, list(aliases = aliases))
      # The moves are not evaluated unless a smooth needs them.
      spec <- with_hazard_basis(
        spec,
        code,
        alias,
        settings$hazard,
        settings$clocks$declared[[name]]
      )
    }
    with_hazard_basis(
      spec,
      code,
      names(data)[1],
      settings$hazard,
      settings$clocks$time,
      settings$active
    ) |>
      with_hazard_basis(code, duration, settings$hazard, settings$clocks$duration)
  }
  formula <- working_formula(side$formula, aliases)
  loaded <- latent_in(formula, settings$latent)
  latent <- if (length(loaded) > 0) settings$latent
  if (!is.null(latent)) {
    data <- with_spread_latent(data, latent)
    environment(formula) <- latent_home(formula, latent)
  }
  parts <- with_context(split_formula(formula, adapt), "formula", where)
  variables <- as.list(attr(parts$variables, "variables"))[-1]
  widths <- vapply(variables, asked_width, 1, environment(parts$variables))
  check_width(uses * sum(widths), nrow(data) / uses)
  terms <- with_context(
    with_recipes(parts$variables, names(outline$frame)[1], aliases, names(data), settings),
    "formula",
    where
  )
  recipe <- list(terms = terms, duration = duration, aliases = aliases)
  recipe$is_seasonal <- settings$runs && length(calendar_variables(recipe, names(data)[1])) > 0
  recipe$latent <- if (!is.null(latent)) {
    list(typical = latent_node_frame(latent, typical_node(latent))[loaded])
  }
  recipe$singular <- if (settings$runs) {
    unique(unlist(over_shards(shards, shard_singular_calls, recipe)))
  }
  data <- basis_rows(data, recipe, outline)
  frame <- checked_frame(recipe, data, shards, where)
  recipe$terms <- attr(frame, "terms")
  random <- vapply(Filter(is_plain_random, parts$specs), expected_smooth_width, 1, frame)
  check_width(uses * expected_width(parts, frame), nrow(frame) / uses, uses * sum(random))

  parametric <- with_context(stats::model.matrix(parts$parametric, frame), "formula", where)
  smooths <- build_smooths(
    parts$specs,
    frame,
    list(knots = rename_columns(settings$knots, aliases), select = settings$select),
    parametric,
    where,
    if (is_remote(shards)) function(smooth) pooled_means(shards, smooth, recipe, frame)
  )
  block <- list(
    submodel = submodel,
    variables = side$variables,
    aliases = aliases,
    duration = duration,
    singular = recipe$singular,
    is_seasonal = recipe$is_seasonal,
    latent = recipe$latent,
    terms = attr(frame, "terms"),
    parametric = parts$parametric,
    contrasts = attr(parametric, "contrasts"),
    levels = Filter(length, lapply(frame, levels))
  )
  if (!all(vapply(.subset(frame, attr(block$terms, "offset")), is.numeric, NA))) {
    abort("formula", "%s, an offset must be numeric.", where)
  }
  matrix <- bind_columns(parametric, lapply(smooths, `[[`, "X"), stats::model.offset(frame))
  if (ncol(matrix) == 0) {
    abort("formula", "%s, there is no term. For a constant, write `~ 1`.", where)
  }
  block$smooths <- place_smooths(smooths, ncol(parametric), aliases)
  block$columns <- describe_columns(block, parametric, names(data)[1])
  if (!is.null(latent)) {
    block$latent <- block_latent(
      block,
      latent,
      data[without(names(data), latent_names(latent))],
      where
    )
  }
  block$sparse <- sparse_columns(block)
  if (!is.finite(sum(matrix))) {
    check_magnitudes(block, colSums(matrix))
  }
  list(block = block, matrix = matrix)
}

# The `terms`, whose variables are evaluated with dates as dates, and declared clocks at their
# readings. Their code knows the `columns` by their `aliases`.
with_recipes <- function(terms, time, aliases, columns, settings) {
  classes <- rename_columns(settings$classes, aliases)
  classes[without(columns, names(classes))] <- list(read_clock(0))
  recipes <- lapply(as.list(attr(terms, "variables"))[-1], function(code) {
    with_readings(with_dates(code, classes, environment(terms)), settings$speeds, time, aliases)
  })
  `attr<-`(terms, "predvars", as.call(c(quote(list), recipes)))
}

# The model frame of an outline's `data`, once every row has been checked.
checked_frame <- function(recipe, data, shards, where) {
  frame <- with_context(first_model_frame(recipe$terms, data), "formula", where)
  if (is_remote(shards)) {
    recipe$terms <- attr(frame, "terms")
    frame <- agreed_frame(frame, over_shards(shards, shard_frame_summary, recipe, where))
  } else {
    check_model_frame(frame, data, shards$local$history, recipe$aliases, where)
  }
  check_levels(frame, recipe$aliases, where)
  frame
}

# Beyond this power of ten, products of a column's squares would overflow or underflow.
extreme_power <- 60

# Whitening copes with any real unit, but not with columns whose squares overflow or underflow.
check_magnitudes <- function(block, sizes) {
  extreme <- !is.finite(sizes) | sizes != 0 & abs(log10(abs(sizes))) > extreme_power
  for (smooth in block$smooths) {
    extreme[smooth$columns] <- extreme[smooth$columns] | !all(is.finite(unlist(smooth$S)))
  }
  if (any(extreme)) {
    abort(
      "data",
      "The values of %s are too large or too small to compute with. Correct or rescale them.",
      listing(ticked(unique(block$columns$term[extreme])))
    )
  }
}

# Roughly how many columns there will be, before any is made.
expected_width <- function(parts, frame) {
  sizes <- vapply(frame, function(values) max(nlevels(values) - 1, NCOL(values)), 1)
  in_term <- attr(parts$parametric, "factors")
  parametric <- vapply(seq_along(attr(parts$parametric, "order")), FUN.VALUE = 1, function(term) {
    prod(sizes[rownames(in_term)[in_term[, term] > 0]], na.rm = TRUE)
  })
  sum(parametric, vapply(parts$specs, expected_smooth_width, 1, frame))
}

# The columns that a call such as poly(x, 5000) asks for, before it is evaluated.
asked_width <- function(code, home) {
  if (!is.call(code)) {
    return(0)
  }
  if (!callee(code) %in% c("poly", "polym", "ns", "bs")) {
    return(max(0, vapply(Filter(is.call, as.list(code)[-1]), asked_width, 1, home)))
  }
  arguments <- as.list(code)[-(1:2)]
  arguments <- arguments[
    (names(arguments) %||% character(length(arguments))) %in% c("", "degree", "df")
  ]
  sizes <- lapply(arguments, function(size) tryCatch(eval(size, home), error = function(e) NULL))
  max(0, unlist(Filter(is_number, sizes)))
}

# Refuses a design that is too large. `random` is how many of the `coefficients` are random effects.
check_width <- function(coefficients, rows, random = 0) {
  remedy <- "Lower `k`, or merge the levels of a factor."
  check_limit("coefficients", coefficients - random, "coefficients or so", remedy)
  check_limit("random", random, "random effects", "Merge levels, or use `cluster` instead.")
  check_limit("design", coefficients * rows, "design matrix entries", remedy)
}

# Describes each column of a block: its name, its term, and whether it varies with covariates, with
# either clock (`on_time`), with the duration, and with both clocks.
describe_columns <- function(block, parametric, time) {
  labels <- attr(block$parametric, "term.labels")
  term <- c("(Intercept)", labels)[attr(parametric, "assign") + 1]
  recipes <- block_recipes(block)
  offset <- recipes[attr(block$terms, "offset")]
  used_by <- function(variables) unlist(lapply(recipes[variables], all.vars))
  factors <- attr(block$parametric, "factors")
  of_labels <- lapply(labels, function(label) used_by(rownames(factors)[factors[, label] > 0]))
  widths <- vapply(block$smooths, function(smooth) length(smooth$columns), 1L)
  variables <- c(
    c(list(NULL), of_labels)[attr(parametric, "assign") + 1],
    rep(lapply(block$smooths, function(smooth) used_by(smooth_variables(smooth))), widths),
    if (length(offset) > 0) list(unlist(lapply(offset, all.vars)))
  )
  covariates <- without(
    c(block$variables, block$aliases, names(block$latent$typical)),
    c(time, block$duration)
  )
  uses <- function(names) vapply(variables, function(used) any(used %in% names), NA)
  field <- function(name) rep(vapply(block$smooths, `[[`, "", name), widths)
  last <- if (length(offset) > 0) "(offset)"
  smooth_names <- paste0(field("name"), ".", sequence(widths), recycle0 = TRUE)
  list(
    name = make.unique(c(restore_names(colnames(parametric), block$aliases), smooth_names, last)),
    term = c(restore_names(term, block$aliases), field("term_name"), last),
    kind = c(
      rep("parametric", length(term)),
      rep("smooth", sum(widths)),
      if (length(offset) > 0) "offset"
    ),
    on_time = uses(c(time, block$duration)),
    on_duration = uses(block$duration),
    on_both = uses(time) & uses(block$duration),
    on_covariates = uses(covariates)
  )
}
