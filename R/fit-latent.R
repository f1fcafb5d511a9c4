# Moves a fit's coordinates so that the latent variables have given effects: to start a search, and
# to put signs and classes in their stated order.

# A linear predictor at each of the latent `nodes`, in reduced form: R b, where R is the design's QR
# factor and b is a row of `values`. Returns a matrix for each node, with a column for each b and a
# last for the constant 1. Cross-products of these columns are means over the data.
reduced_predictors <- function(model, predictor, values, nodes) {
  block <- model$blocks[[predictor$block]]
  values <- t(values[, dense_columns(block), drop = FALSE])
  values <- rbind(cbind(values, 0), c(numeric(ncol(values)), 1))
  lapply(latent_node_roots(block, model$coordinates$bases[[predictor$block]], nodes), `%*%`, values)
}

# The least-squares system that links coordinates to latent effects. For each predictor and each
# node of `two_point_nodes()`, `reduced` has the `reduced_predictors()` at zero coordinates, along
# each coordinate, and of a constant. `solve(targets)` gives the `step` that changes them by those
# targets, and whether it `is_exact`.
latent_system <- function(model) {
  nodes <- two_point_nodes(model$process$latent)
  reduced <- lapply(model$layout$predictors, function(predictor) {
    reduced_predictors(
      model,
      predictor,
      rbind(predictor$fixed, column_slopes(predictor, model$coordinates$to_user)),
      nodes
    )
  })
  design <- do.call(rbind, unlist(reduced, recursive = FALSE))
  design <- design[, -c(1, ncol(design)), drop = FALSE]
  used <- colSums(design != 0) > 0
  decomposition <- qr.default(design[, used, drop = FALSE])
  solve <- function(targets) {
    targets <- unlist(targets)
    step <- qr.coef(decomposition, targets)
    left <- sum(qr.resid(decomposition, targets)^2)
    step <- replace(numeric(length(used)), used, replace(step, is.na(step), 0))
    list(step = step, is_exact = left <= negligible[["half"]] * sum(targets^2))
  }
  list(
    cases = nodes,
    values = latent_node_frame(model$process$latent, nodes),
    reduced = reduced,
    solve = solve
  )
}

reduced_constant <- function(reduced) reduced[, ncol(reduced)]

# Starting values for latent variables. Each has an effect of this `size`, as zero is a stationary
# point. Classes start even, and then at each of the `class_odds`, the log odds of the last against
# the first. The log odds of `stayers` start low. A few subjects who leave at once by one move are
# an optimum of their own, which only an effect of the `dominant_size` can reach.
latent_start <- list(size = 0.7, class_odds = c(-2, 2), stayers = -1, dominant_size = 2.5)

# A data frame with a row for each start: the `log_odds` of the classes; `flips`, whose bits say
# which effects have the other sign; and the `dominant` move, from the commonest first state, which
# alone has an effect, or 0.
latent_start_settings <- function(model) {
  latent <- model$process$latent
  names <- labelled_names(latent)
  owners <- max(vapply(names, function(name) max(effect_ranks(model, name)), 1), 1)
  patterns <- seq_len(min(2^(owners - 1), 4)) - 1
  class_odds <- c(0, if (length(class_names(latent)) > 0) latent_start$class_odds)
  plans <- expand.grid(flips = patterns, log_odds = class_odds, dominant = 0)[
    c(outer(patterns, class_odds) == 0),
  ]
  leaving <- which(model$process$transitions$from == which.max(model$totals$first))
  dominant_moves <- if (owners > 1 && length(latent$normals) > 0) {
    leaving[effect_ranks(model, latent$normals[1])[leaving] > 0]
  }
  rbind(
    plans,
    if (length(dominant_moves) > 1) data.frame(flips = 0, log_odds = 0, dominant = dominant_moves)
  )
}

# The number of standard errors beyond which an effect's sign is clear.
clear_sign <- 3

# Whether every effect of a latent variable has a clear sign.
has_clear_signs <- function(model, solution) {
  fit <- list(model = model, coefficients = coefficients_at(model, solution$coordinates))
  root <- model$coordinates$to_user %times% solution$root
  all(unlist(lapply(labelled_names(model$process$latent), function(name) {
    lapply(loaded_predictors(model, name), function(predictor) {
      effect <- mean_effect(fit, predictor, name, root)
      abs(effect[1]) >= clear_sign * effect[2] * sqrt(model$totals$weight)
    })
  })))
}

# For each predictor, the place of its effect among the distinct ones of a variable, or 0.
effect_ranks <- function(model, name) {
  firsts <- vapply(model$layout$predictors, FUN.VALUE = 1, function(predictor) {
    c(predictor$index[loaded_columns(model, predictor, name)], 0)[1]
  })
  match(firsts, without(unique(firsts), 0), 0L)
}

# The step in the coordinates that gives the latent variables the effects of a `plan`, a row of
# `latent_start_settings()`.
latent_step <- function(model, system, plan) {
  latent <- model$process$latent
  predictors <- model$layout$predictors
  heights <- matrix(0, nrow(system$values), length(predictors))
  heights[, is_membership_of(model, "stayer")] <- latent_start$stayers
  names <- labelled_names(latent)
  for (name in names) {
    scores <- system$values[[name]]
    if (is.factor(scores)) {
      positions <- seq(0, 1, length.out = nlevels(scores))
      heights[, is_membership_of(model, name)] <- rep(
        plan$log_odds * positions[-1],
        each = nrow(heights)
      )
      scores <- 2 *
        (positions - stats::weighted.mean(positions, exp(plan$log_odds * positions)))[scores]
    }
    # A second variable must not start as a copy of the first.
    bits <- bitwXor(plan$flips, match(name, names) - 1)
    ranks <- effect_ranks(model, name)
    is_flipped <- ranks > 1 & bitwAnd(bits, 1 + ranks %% 2) > 0
    signs <- vapply(
      predictors,
      function(predictor) c(predictor$sign[loaded_columns(model, predictor, name)], 0)[1],
      1
    )
    sizes <- latent_start$size * (1 - 2 * is_flipped)
    if (isTRUE(plan$dominant > 0) && name == names[1]) {
      is_dominant <- ranks == ranks[plan$dominant]
      sizes <- ifelse(is_dominant, latent_start$dominant_size, 0)
      # The mean of its intensity stays as it was.
      heights[, is_dominant] <- heights[, is_dominant] - latent_start$dominant_size^2 / 2
    }
    heights <- heights + outer(scores, sizes * signs)
  }
  constants <- lapply(unlist(system$reduced, recursive = FALSE), reduced_constant)
  system$solve(Map(`*`, constants, c(heights)))$step
}

# A function that undoes label switching. It gives the coordinates of the same model in which each
# variable raises the first predictor that uses it. A variable that the formulas or a prior tie to
# its labels is left alone.
relabeller <- function(model, system = latent_system(model)) {
  latent <- model$process$latent
  is_free <- function(name) {
    index <- c(
      loaded_coefficients(model, name),
      unlist(lapply(membership_of(model, name), `[[`, "index"))
    )
    !any(model$layout$names[index] %in% model$prior$given)
  }
  names <- Filter(is_free, labelled_names(latent))
  firsts <- vapply(names, function(name) match(1L, effect_ranks(model, name)), 1L)
  function(coordinates) {
    for (name in names[!is.na(firsts)]) {
      at <- function(reduced) lapply(reduced, `%*%`, c(1, coordinates, 0))
      first <- system$reduced[[firsts[[name]]]]
      means <- vapply(at(first), function(at_node) sum(at_node * reduced_constant(first[[1]])), 1)
      sorted <- order(c(rowsum(means, system$values[[name]])))
      if (is.unsorted(sorted)) {
        solution <- system$solve(relabelling(
          model,
          system,
          lapply(system$reduced, at),
          name,
          sorted
        ))
        coordinates <- coordinates + solution$step * solution$is_exact
      }
    }
    coordinates
  }
}

# How the `reduced` predictors change if the values of a variable, in order, become those at
# `sorted`.
relabelling <- function(model, system, reduced, name, sorted) {
  values <- system$values
  levels <- sort(unique(values[[name]]))
  others <- replace(values, name, list(levels[sorted][match(values[[name]], levels)]))
  source <- match(do.call(paste, others), do.call(paste, values))
  wanted <- lapply(reduced, `[`, source)
  members <- which(is_membership_of(model, name))
  logits <- c(0, lapply(reduced[members], `[[`, 1))[sorted]
  wanted[members] <- lapply(logits[-1][seq_along(members)], function(logit) {
    rep(list(logit - logits[[1]]), length(source))
  })
  unlist(wanted) - unlist(reduced)
}

# The effect of a latent variable on a predictor, from the first of its values to each other one. It
# is halved for a normal variable, to be that of one standard deviation. There is a matrix for each,
# as from `reduced_predictors()`.
latent_effects <- function(model, predictor, name, values) {
  latent <- model$process$latent
  nodes <- two_point_nodes(latent)
  reduced <- reduced_predictors(model, predictor, values, nodes)
  means <- lapply(split(reduced, latent_node_frame(latent, nodes)[[name]]), function(at_value) {
    add_up(at_value) / length(at_value)
  })
  lapply(means[-1], function(at_value) {
    effect <- (at_value - means[[1]]) / (1 + name %in% latent$normals)
    cbind(effect[, -ncol(effect), drop = FALSE], reduced_constant(at_value))
  })
}

# The last of the `latent_effects()`, averaged over the data; and its standard error by the `root`
# of a covariance.
mean_effect <- function(object, predictor, name, root) {
  values <- rbind(column_values(predictor, t(object$coefficients)), column_slopes(predictor, root))
  effect <- rev(latent_effects(object$model, predictor, name, values))[[1]]
  means <- drop(crossprod(effect, reduced_constant(effect))) *
    predictor_unit(predictor, object$model)
  c(means[1], sqrt(sum(head(means[-1], -1)^2)))
}

# A latent variable's largest effect on any of some `predictors`, as a root mean square over the
# data.
latent_size <- function(object, name, predictors = object$model$layout$predictors) {
  sizes <- lapply(predictors, function(predictor) {
    if (any(loaded_columns(object$model, predictor, name))) {
      effects <- latent_effects(
        object$model,
        predictor,
        name,
        column_values(predictor, t(object$coefficients))
      )
      vapply(effects, function(effect) sqrt(sum(effect[, 1]^2)), 1)
    }
  })
  max(unlist(sizes), 0)
}

# The `latent_size()` of each normal variable.
normal_sizes <- function(object, predictors) {
  vapply(object$model$process$latent$normals, latent_size, 1, object = object, predictors)
}

# The step in a coordinate below which no new search is needed. It is within the error of a search,
# as when a loading is zero.
unsolved_step <- 1e-3

# The `solved` model, with its labels put in the stated order by `tidied(coordinates)`. If that
# moves the coordinates, `solve(coordinates)` fits again from there.
in_stated_order <- function(solved, tidied, solve) {
  coordinates <- tidied(solved$solution$coordinates)
  if (any(abs(coordinates - solved$solution$coordinates) > unsolved_step)) {
    solved <- solve(coordinates)
    coordinates <- tidied(solved$solution$coordinates)
  }
  if (all(abs(coordinates - solved$solution$coordinates) <= unsolved_step)) {
    solved$solution$coordinates <- coordinates
  }
  solved
}

# The effect of a latent variable, in a linear predictor, below which it counts as none.
no_effect <- 0.02

# The estimate as a start for other rows. A search could not leave an effect of zero.
restarting_coordinates <- function(object) {
  model <- object$model
  latent <- model$process$latent
  sizes <- vapply(labelled_names(latent), latent_size, 1, object = object)
  step <- if (any(sizes < no_effect)) {
    latent_step(model, latent_system(model), list(flips = 0, log_odds = 0))
  }
  object$working$coordinates + step %||% 0
}
