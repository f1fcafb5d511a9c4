# A model in the form that Rust reads.

# Rust's `Model` for a `problem`. With `conditions`, its likelihood is conditional on survival from
# any origin to entry (left truncation), which is no part of a subject's posterior. Rust adds any
# `probes`, as from `row_probes()`, and imposes any `taboo`. The nodes of a normal latent variable
# are at most a `latent_step` apart.
engine_model <- function(
  problem,
  conditions = TRUE,
  probes = NULL,
  taboo = NULL,
  latent_step = Inf
) {
  if (conditions && any(problem$history$before)) {
    problem <- with_truncation_terms(problem)
  }
  model <- problem$model
  history <- problem$history
  input <- engine_timeline(model, history)
  if (model$grid$moves) {
    check_grid_size(input, model, untabled_columns(problem))
  }
  # Blocks that differ only in their rows, as for subjects who have never moved, move alike.
  moving <- map_distinct(seq_along(model$blocks), keys = model$blocks, function(b) {
    if (model$grid$moves && model$blocks[[b]]$submodel == "intensity") {
      moving_columns(model$blocks[[b]], problem$tables[[b]], model, history)
    }
  })
  blocks <- Map(engine_block, list(problem), seq_along(moving), moving)
  submodels <- unique(vapply(model$blocks, `[[`, "", "submodel"))
  submodels <- without(submodels, if (!is_mixed(model, history)) "membership")
  input$submodels <- sapply(submodels, engine_submodel, model, blocks, simplify = FALSE)
  input$submodels$intensity <- with_background(input$submodels$intensity, problem)
  input$node_columns <- node_columns(input$submodels$intensity$blocks, history$frame, model)
  input$periods <- as.numeric(problem$periods)
  input$coordinates <- ncol(model$coordinates$to_user)
  input$latent <- if (is_mixed(model, history)) engine_latent(model, history, latent_step)
  input$truncation <- problem$truncation
  if (identical(probes$kind, "rows")) {
    probes$values <- rbind(probes$values, probes$values[problem$truncation$rows, , drop = FALSE])
  }
  input[c("probes", "taboo")] <- list(probes, taboo)
  input
}

engine_block <- function(problem, number, moving) {
  block <- problem$model$blocks[[number]]
  moves <- !is.null(moving)
  matrix <- problem$matrices[[number]]
  if (is.null(matrix)) {
    # Rust does not read the columns that move.
    wanted <- which(!(moves & block$columns$on_time))
    matrix <- matrix(0, nrow(problem$history$frame), length(block$columns$name))
    matrix[, wanted] <- base_columns(block, problem$history$frame, wanted)
  }
  whitener <- problem$model$coordinates$whiteners[[number]]
  list(matrix = matrix, whitener = whitener, moving = moving, sparse = as.integer(block$sparse))
}

engine_submodel <- function(submodel, model, blocks) {
  numbers <- which(vapply(model$blocks, `[[`, "", "submodel") == submodel)
  # A check may switch the visits off.
  is_on <- vapply(model$layout$predictors, `[[`, "", "submodel") != "visit" | has_visits(model)
  maps <- model$coordinates$maps[
    vapply(model$coordinates$maps, `[[`, 1L, "block") %in% numbers & is_on
  ]
  renumber <- function(map) replace(map, "block", match(map$block, numbers))
  list(blocks = blocks[numbers], predictors = lapply(maps, renumber))
}

# Added to each known rate, so that a rate of zero has a logarithm.
least_rate <- 1e-130

# Each known rate is a predictor with no coordinates, whose block has its logarithm for a column.
with_background <- function(intensity, problem) {
  model <- problem$model
  rates <- background_rates(model)
  first <- first_identical(rates)
  blocks <- lapply(rates[unique(first)], function(rate) {
    logs <- function(frame) `dim<-`(log(rate$evaluate(frame) + least_rate), c(nrow(frame), 1))
    moving <- if (model$grid$moves) {
      new_moving(NULL, which(model$columns$time %in% rate$variables), logs)
    }
    list(
      matrix = logs(problem$history$frame),
      whitener = diag(1),
      moving = moving,
      sparse = integer()
    )
  })
  predictors <- lapply(length(intensity$blocks) + match(first, unique(first)), function(block) {
    list(block = block, first = 1L, map = matrix(0, 1, 0), shift = 1)
  })
  list(blocks = c(intensity$blocks, blocks), predictors = c(intensity$predictors, predictors))
}

# The penalties and the prior, in the form that Rust reads. `widening` is as from `widening_of()`.
# By default the prior stays as it is.
engine_penalties <- function(model, lambdas, widening = list(weak_rows = 0L, frailties = list())) {
  list(
    list = described_penalties(model),
    starts = as.numeric(lambdas),
    free = as.integer(is.na(model$layout$fixed_sp)),
    spreads = spread_parameters(model$layout),
    spread_median = spread_median,
    prior = if (!is.null(model$prior)) c(model$prior[c("root", "target")], widening)
  )
}

# Rust's `Penalty`s, each with the least roughness that its smooth asks to be allowed.
described_penalties <- function(model) {
  traits <- rep(list(list(least_spread = 0, is_sparse = FALSE)), length(model$layout$fixed_sp))
  for (entry in model$layout$smooths) {
    smooth <- smooth_of(model, entry)
    block <- model$blocks[[model$layout$predictors[[entry$predictor]]$block]]
    is_sparse <- smooth$columns[1] %in% block$sparse
    traits[entry$sp] <- list(list(least_spread = smooth$least.spread %||% 0, is_sparse = is_sparse))
  }
  lapply(model$coordinates$penalties, function(penalty) c(penalty, traits[[penalty$parameter]]))
}
