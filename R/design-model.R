# Everything about a model that is fixed before fitting.

# process           The states and the moves between them: see `new_process()`.
# columns           The names of the `id`, `state` and `time` columns, and of any for `exact`,
#                   `weight`, `count`, `true` and `cluster`.
# clock             The class and unit of the times, and `covariate_clocks`, of each covariate.
# labels            For tables and plots, those of the covariates that had one.
# duration          The time in the current state: see `new_duration()`. NULL for a Markov model.
# speeds            Of the declared clocks, or NULL: see `read_speeds()`.
# history           The usable rows: see `new_history()`. NULL if they stayed on workers, where they
#                   are the data frame named `source`. Only then is an `outline` kept.
# totals            Sums over them: see `pool_totals()`.
# weight_scale      The mean over subjects of the weights as given, by which they were divided.
#                   A fit from before format 8 `has_raw_weights` instead, and a scale of one.
# missing           What was done with missing covariates: "drop" or "carry".
# coding            The user's own value for each state and censoring code.
# blocks            One for each distinct right-hand side: see `build_block()`.
# grid              How time runs between visits: see `new_grid()`.
# layout            Where each coefficient lives: see `new_layout()`.
# coordinates       Those in which Rust fits: see `new_coordinates()`.
# periods           The times by which a smooth of time is checked: see `trend_periods()`.
# prior             See `new_prior()`. NULL if there is none.
new_model <- function(study, blocks, grid, layout, coordinates, prior) {
  c(
    study[c("process", "columns", "clock", "covariate_clocks", "coding", "missing", "totals")],
    list(history = study$history, source = study$source, outline = study$outline),
    list(weight_scale = study$weight_scale),
    list(duration = study$duration, speeds = study$speeds, labels = study$labels, periods = NULL),
    list(blocks = blocks, grid = grid, layout = layout, coordinates = coordinates, prior = prior)
  )
}

# Builds the `new_model()` of a `study`. Each of the `shards` gains its blocks' `matrices`. For
# `smoothing`, see `build_block()`.
design_model <- function(study, shards, knots, grid, prior, smoothing) {
  if (!is.null(knots) && (!is.list(knots) || !has_unique_names(knots))) {
    abort("argument", "`knots` must be a list named by variable.")
  }
  active <- active_ranges(study, shards, smoothing$hazard)
  predictors <- Map(
    function(predictor, range) c(predictor, list(active = range)),
    study$predictors,
    active
  ) |>
    assign_blocks(is_unmoved(study$predictors, study))
  choice <- choose_rule(grid, study)
  settings <- list(
    knots = knots,
    runs = choice$rule != "visits",
    hazard = smoothing$hazard,
    select = smoothing$select,
    duration = study$duration,
    latent = study$process$latent,
    speeds = study$speeds,
    classes = column_classes(study),
    clocks = lazy_moves(shards, study),
    shards = shards
  )
  built <- build_blocks(predictors, study, settings, shares = length(study$sharing$constraint) > 0)
  blocks <- lapply(built, `[[`, "block")
  check_knots_used(knots, blocks)
  matrices <- if (has_rows(study)) lapply(built, `[[`, "matrix")
  over_shards(
    shards,
    take_blocks,
    blocks,
    study[intersect(
      names(study),
      c("columns", "duration", "process", "clock", "covariate_clocks", "speeds")
    )],
    matrices
  )
  warn_of_few_clusters(study$totals$clusters, study$columns$cluster)
  grid <- first_grid(choice, c(study, list(blocks = blocks)))
  layout <- lapply(predictors, `[`, predictor_fields) |>
    build_layout(blocks, study$sharing, study$process)
  working <- build_coordinates(
    layout,
    blocks,
    pooled_roots(shards, blocks, grid),
    study$process$latent
  )
  prior <- build_prior(prior, working, blocks, study)
  model <- new_model(study, blocks, grid, working$layout, working$coordinates, prior)
  if (is_remote(shards)) {
    model$outline$ranges <- pooled_ranges(shards, model)
  }
  warn_of_confounding(model)
  replace(model, "periods", list(trend_periods(model, settings$clocks)))
}

# The moves by `time`, by `duration` and on each clock that was `declared`, as "hz" takes them. Each
# is pooled once, if it is needed.
lazy_moves <- function(shards, study) {
  clocks <- new.env()
  totals <- study$totals
  gap <- list(
    least_gap = if (!is.null(totals$unit) && totals$timed >= least_rounded) {
      least_knot_gap * totals$unit
    }
  )
  stays <- c(list(entry = 0, origin = 0, is_duration = TRUE, unit = totals$unit), gap)
  delayedAssign(
    "time",
    c(pooled_moves(shards), entry = usual_entry(shards), gap),
    assign.env = clocks
  )
  delayedAssign("duration", c(pooled_moves(shards, study$duration), stays), assign.env = clocks)
  clocks$declared <- new.env()
  lapply(names(study$speeds), function(name) {
    speed <- study$speeds[name]
    own_gap <- lapply(Filter(length, gap), `*`, speed[[1]])
    moves <- function() {
      # Only a clock that starts from zero has an origin after which rates may change fast.
      ends <- range(unlist(over_shards(shards, shard_range, declared_clocks(study)[[name]])))
      has_origin <- abs(ends[1]) <= clock_slack * diff(ends)
      c(
        pooled_moves(shards, speed = speed),
        entry = if (has_origin) usual_entry(shards, speed) else Inf,
        own_gap
      )
    }
    delayedAssign(name, moves(), assign.env = clocks$declared)
  })
  clocks
}

# Checks a shard's rows against the `blocks`, and keeps their `matrices`, making any that are
# missing.
take_blocks <- function(shard, blocks, study, matrices) {
  is_singular_stay <- function(block) {
    isTRUE(block$duration %in% unlist(lapply(block$singular, all.vars)))
  }
  if (any(vapply(blocks, is_singular_stay, NA))) {
    check_no_instant_stays(shard$history, study)
  }
  for (rate in distinct_knowns(background_rates(study))) {
    rate$check(shard$history$frame)
  }
  lapply(blocks, check_tables_in_terms, shard$history)
  inform_of_ageing(shard$history, study, blocks)
  shard$matrices <- lapply(seq_along(blocks), function(b) {
    if (is.null(matrices) || blocks[[b]]$is_unmoved || !is.null(blocks[[b]]$latent)) {
      block_matrix(blocks[[b]], shard$history)
    } else {
      matrices[[b]]
    }
  })
  NULL
}

# Pools each block's design over all shards. Returns its `root`, R in the QR decomposition of its
# weighted dense columns and a column of ones, and the `norms` of its sparse ones.
pooled_roots <- function(shards, blocks, grid) {
  kinds <- lapply(blocks, function(block) {
    c(
      block[c("submodel", "outcome", "unit")],
      list(dense = dense_columns(block), delay = delay_of(block))
    )
  })
  pool <- function(number, rows) {
    parts <- over_shards(shards, shard_root, number, kinds[[number]], rows)
    total <- sum(vapply(parts, `[[`, 1, "weight"))
    if (total > 0) {
      root <- triangular_root(do.call(rbind, lapply(parts, `[[`, "root")))
      list(root = root / sqrt(total), norms = sqrt(add_up(lapply(parts, `[[`, "squares")) / total))
    }
  }
  rows <- if (grid$rule == "visits") "left" else "used"
  lapply(seq_along(blocks), function(number) pool(number, rows) %||% pool(number, "all"))
}

shard_root <- function(shard, number, block, rows) {
  weights <- shard$history$weight *
    ifelse(shard$history$time < block$delay, delay_share, 1) *
    (rows == "all" | used_rows(block, shard$history, rows == "left"))
  matrix <- shard$matrices[[number]]
  # Column by column, as a copy of all the sparse ones could take a gigabyte.
  sparse <- without(seq_len(ncol(matrix)), block$dense)
  squares <- vapply(sparse, function(j) sum(matrix[, j]^2 * weights), 1) / block$unit^2
  root <- weighted_root(matrix, block$dense, weights, block$unit)
  list(root = root, squares = squares, weight = sum(weights))
}

# Gives each predictor its `block`. Those of one submodel with the same right-hand side share one,
# unless they differ in `unmoved` (see `is_unmoved()`) or in their `active` ranges of time.
assign_blocks <- function(predictors, unmoved) {
  first <- first_identical(Map(predictors, unmoved, f = function(predictor, is_unmoved) {
    formula <- predictor$side$formula
    list(
      is_unmoved,
      predictor$active,
      predictor$shift,
      predictor$is_shut,
      predictor$submodel,
      predictor$outcome,
      is.null(predictor$label),
      formula[[length(formula)]],
      as.list.environment(environment(formula), TRUE)
    )
  }))
  Map(predictors, match(first, unique(first)), f = function(predictor, block) {
    c(predictor, list(formula = predictor$side$formula, block = block))
  })
}

build_blocks <- function(predictors, study, settings, shares) {
  numbers <- vapply(predictors, `[[`, 1L, "block")
  lapply(seq_len(max(numbers)), function(number) {
    users <- predictors[numbers == number]
    # Visits are one more way out of a state, so their blocks are built as an intensity's are.
    is_visit <- users[[1]]$submodel == "visit"
    submodel <- if (is_visit) "intensity" else users[[1]]$submodel
    settings$runs <- settings$runs && submodel == "intensity"
    settings$hazard <- settings$hazard && submodel == "intensity"
    settings$active <- users[[1]]$active
    built <- build_block(
      shifted_side(users[[1]], study$columns$time),
      submodel,
      listing(vapply(users, `[[`, "", "name"), 4),
      outline_of(study),
      settings,
      uses = if (shares) 1 else length(users)
    )
    built$block[c("outcome", "unit")] <- list(users[[1]]$outcome, predictor_unit(users[[1]], study))
    built$block$is_unmoved <- is_unmoved(predictors, study)[match(number, numbers)]
    built$block$is_visit <- is_visit
    built
  })
}

check_knots_used <- function(knots, blocks) {
  if (is.null(knots)) {
    return(invisible())
  }
  smoothed <- unlist(lapply(blocks, function(block) {
    restore_names(unlist(lapply(block$smooths, `[[`, "term")), block$aliases)
  }))
  unused <- setdiff(names(knots), smoothed)
  if (length(unused) > 0) {
    warn("argument", "`knots` names %s, which no smooth uses.", toString(ticked(unused)))
  }
}

# Whether each row of the history bears on a block.
used_rows <- function(block, history, is_held) {
  switch(
    block$submodel,
    intensity = !is_held | !is_last(history),
    error = history$noisy,
    initial = ,
    membership = is_first(history),
    outcome = !is.na(measurements_of(history, block$outcome)$values)
  )
}
