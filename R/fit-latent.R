# Moves a fit's coordinates so that the latent variables have given effects: to start a search, and
# to put signs and classes in their stated order.

# A predictor in each of the `cases`, as a list of matrices with a column for each row of `values`.
# Their cross-products are means over the data, and the last column is that of a constant 1.
case_images <- function(model, predictor, values, cases) {
  block <- model$blocks[[predictor$block]]
  values <- t(values[, dense_columns(block), drop = FALSE])
  values <- rbind(cbind(values, 0), c(numeric(ncol(values)), 1))
  lapply(case_roots(block, model$coordinates$bases[[predictor$block]], cases), `%*%`, values)
}

# For each predictor and corner case: its `images` at no coordinates, along each and of a constant.
# `solve(targets)` gives the `step` that changes them by those, and whether it `is_exact`.
latent_system <- function(model) {
  cases <- corner_cases(model$process$latent)
  images <- lapply(model$layout$predictors, function(own) {
    case_images(model, own, rbind(own$fixed, column_slopes(own, model$coordinates$to_user)), cases)
  })
  design <- do.call(rbind, unlist(images, recursive = FALSE))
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
    cases = cases,
    values = case_frame(model$process$latent, cases),
    images = images,
    solve = solve
  )
}

constant_image <- function(image) image[, ncol(image)]

# A start gives each variable an effect of this `size`, as zero is a stationary point. Classes start
# even, and then with the odds of the last against the first at each `tilt`. The odds of `stayers`
# start low. A few subjects who leave at once by one move are an optimum of their own, which only a
# large effect that `leads` can reach.
latent_start <- list(size = 0.7, tilts = c(-2, 2), stayers = -1, leads = 2.5)

# Each plan has a `tilt`; a `turn`, whose bits say which effects have the other sign; and any move
# from the commonest first state that takes the `lead`.
latent_plans <- function(model) {
  latent <- model$process$latent
  names <- labelled_names(latent)
  owners <- max(vapply(names, function(name) max(effect_ranks(model, name)), 1), 1)
  turns <- seq_len(min(2^(owners - 1), 4)) - 1
  tilts <- c(0, if (length(class_names(latent)) > 0) latent_start$tilts)
  plans <- expand.grid(turn = turns, tilt = tilts, lead = 0)[c(outer(turns, tilts) == 0), ]
  leaving <- which(model$process$transitions$from == which.max(model$totals$first))
  leads <- if (owners > 1 && length(latent$normals) > 0) {
    leaving[effect_ranks(model, latent$normals[1])[leaving] > 0]
  }
  rbind(plans, if (length(leads) > 1) data.frame(turn = 0, tilt = 0, lead = leads))
}

# A sign is clear beyond so many standard errors.
clear_sign <- 3

# Whether every effect of a latent variable has a clear sign.
has_clear_signs <- function(model, solution) {
  fit <- list(model = model, coefficients = coefficients_at(model, solution$coordinates))
  root <- model$coordinates$to_user %times% solution$root
  all(unlist(lapply(labelled_names(model$process$latent), function(name) {
    lapply(loaded_predictors(model, name), function(own) {
      found <- mean_effect(fit, own, name, root)
      abs(found[1]) >= clear_sign * found[2] * sqrt(model$totals$weight)
    })
  })))
}

# For each predictor, the place of its effect among the distinct ones of a variable, or 0.
effect_ranks <- function(model, name) {
  firsts <- vapply(model$layout$predictors, FUN.VALUE = 1, function(own) {
    c(own$index[loaded_columns(model, own, name)], 0)[1]
  })
  match(firsts, without(unique(firsts), 0), 0L)
}

latent_step <- function(model, system, plan) {
  latent <- model$process$latent
  predictors <- model$layout$predictors
  heights <- matrix(0, nrow(system$values), length(predictors))
  heights[, is_membership_of(model, "stayer")] <- latent_start$stayers
  names <- labelled_names(latent)
  for (name in names) {
    scores <- system$values[[name]]
    if (is.factor(scores)) {
      places <- seq(0, 1, length.out = nlevels(scores))
      heights[, is_membership_of(model, name)] <- rep(plan$tilt * places[-1], each = nrow(heights))
      scores <- 2 * (places - stats::weighted.mean(places, exp(plan$tilt * places)))[scores]
    }
    # A second variable must not start as a copy of the first.
    turn <- bitwXor(plan$turn, match(name, names) - 1)
    ranks <- effect_ranks(model, name)
    is_turned <- ranks > 1 & bitwAnd(turn, 1 + ranks %% 2) > 0
    signs <- vapply(
      predictors,
      function(own) c(own$sign[loaded_columns(model, own, name)], 0)[1],
      1
    )
    sizes <- latent_start$size * (1 - 2 * is_turned)
    if (isTRUE(plan$lead > 0) && name == names[1]) {
      is_lead <- ranks == ranks[plan$lead]
      sizes <- ifelse(is_lead, latent_start$leads, 0)
      # The mean of its intensity stays as it was.
      heights[, is_lead] <- heights[, is_lead] - latent_start$leads^2 / 2
    }
    heights <- heights + outer(scores, sizes * signs)
  }
  constants <- lapply(unlist(system$images, recursive = FALSE), constant_image)
  system$solve(Map(`*`, constants, c(heights)))$step
}

# A function that gives the coordinates of the same model in which each variable raises the first
# predictor that uses it. A variable that the formulas or a prior tie to its labels is left alone.
relabeller <- function(model, system = latent_system(model)) {
  latent <- model$process$latent
  is_free <- function(name) {
    own <- c(
      loaded_coefficients(model, name),
      unlist(lapply(membership_of(model, name), `[[`, "index"))
    )
    !any(model$layout$names[own] %in% model$prior$given)
  }
  names <- Filter(is_free, labelled_names(latent))
  firsts <- vapply(names, function(name) match(1L, effect_ranks(model, name)), 1L)
  function(coordinates) {
    for (name in names[!is.na(firsts)]) {
      at <- function(images) lapply(images, `%*%`, c(1, coordinates, 0))
      first <- system$images[[firsts[[name]]]]
      means <- vapply(at(first), function(own) sum(own * constant_image(first[[1]])), 1)
      sorted <- order(c(rowsum(means, system$values[[name]])))
      if (is.unsorted(sorted)) {
        found <- system$solve(relabelling(model, system, lapply(system$images, at), name, sorted))
        coordinates <- coordinates + found$step * found$is_exact
      }
    }
    coordinates
  }
}

# How the `images` change if the values of a variable, in order, become those at `sorted`.
relabelling <- function(model, system, images, name, sorted) {
  values <- system$values
  levels <- sort(unique(values[[name]]))
  others <- replace(values, name, list(levels[sorted][match(values[[name]], levels)]))
  source <- match(do.call(paste, others), do.call(paste, values))
  wanted <- lapply(images, `[`, source)
  members <- which(is_membership_of(model, name))
  logits <- c(0, lapply(images[members], `[[`, 1))[sorted]
  wanted[members] <- lapply(logits[-1][seq_along(members)], function(own) {
    rep(list(own - logits[[1]]), length(source))
  })
  unlist(wanted) - unlist(images)
}

# The effect of a latent variable on a predictor, from the first of its values to each other one. It
# is halved for a normal variable, to be that of one standard deviation. There is a matrix for each,
# as from `case_images()`.
latent_effects <- function(model, predictor, name, values) {
  latent <- model$process$latent
  cases <- corner_cases(latent)
  images <- case_images(model, predictor, values, cases)
  means <- lapply(split(images, case_frame(latent, cases)[[name]]), function(own) {
    add_up(own) / length(own)
  })
  lapply(means[-1], function(own) {
    effect <- (own - means[[1]]) / (1 + name %in% latent$normals)
    cbind(effect[, -ncol(effect), drop = FALSE], constant_image(own))
  })
}

# The last of those, averaged over the data; and its standard error by the `root` of a covariance.
mean_effect <- function(object, predictor, name, root) {
  values <- rbind(column_values(predictor, t(object$coefficients)), column_slopes(predictor, root))
  effect <- rev(latent_effects(object$model, predictor, name, values))[[1]]
  means <- drop(crossprod(effect, constant_image(effect))) * predictor_unit(predictor, object$model)
  c(means[1], sqrt(sum(head(means[-1], -1)^2)))
}

# Its largest effect on any of some `predictors`, as a root mean square over the data.
latent_size <- function(object, name, predictors = object$model$layout$predictors) {
  sizes <- lapply(predictors, function(own) {
    if (any(loaded_columns(object$model, own, name))) {
      effects <- latent_effects(object$model, own, name, column_values(own, t(object$coefficients)))
      vapply(effects, function(effect) sqrt(sum(effect[, 1]^2)), 1)
    }
  })
  max(unlist(sizes), 0)
}

# Those of the normal variables.
normal_sizes <- function(object, predictors) {
  vapply(object$model$process$latent$normals, latent_size, 1, object = object, predictors)
}

# A smaller step is within the error of a search, as when a loading is zero.
unsolved_step <- 1e-3

# A result with a `solution`, as `solve(coordinates)` gives, whose coordinates are `tidied`.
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

# A smaller effect of a latent variable, in a linear predictor, is none.
no_effect <- 0.02

# The estimate as a start for other rows. A search could not leave an effect of zero.
restarting_coordinates <- function(object) {
  model <- object$model
  latent <- model$process$latent
  sizes <- vapply(labelled_names(latent), latent_size, 1, object = object)
  step <- if (any(sizes < no_effect)) {
    latent_step(model, latent_system(model), list(turn = 0, tilt = 0))
  }
  object$working$coordinates + step %||% 0
}
