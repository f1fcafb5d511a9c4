# Starting values for outcomes: classify the rows into hidden states, and fit each state to its own.
#
# The rows are first clustered by their measurements (see `R/fit-clustering.R`), and each cluster is
# then assigned to a state (see `R/fit-assignment.R`). A *plan* is one clustering with one
# assignment.

# `plans` is the most plans that are tried, and `rearranged` the most for each new best fit. `extra`
# is the most components that a mixture has beyond one for each state. Log-likelihoods of pairs
# decide nothing within the `margin`. The `ridge`, as a share of a row, holds coefficients that have
# no data. `spare` is the shrinkage in `class_scales()`.
classification_rule <- list(
  plans = 8,
  rearranged = 2,
  extra = 3,
  margin = 20,
  ridge = 0.01,
  spare = 0.05
)

# Plans for classifying the rows, each with its `clustering`, its `assignment` and the mean
# `interval` between rows. Returns the `first`, and three functions. One lists the `others`. Given a
# fit's coordinates, one lists those in which its states are `rearranged`, and one says whether it
# `is_clear` that no other plan could do better.
classification_plans <- function(model, shards, symmetry) {
  states <- model$process$measurable
  count <- length(states)
  sums <- sum_shards(shards, prepare_clustering, without_rows(model))
  inverses <- lapply(sums$squares, function(squares) {
    if (nrow(squares) > 0) {
      solve(squares + diag(classification_rule$ridge, nrow(squares)))
    } else {
      squares
    }
  })
  # A covariate that changes with the state, as time does, can pass for the cause of the change. So
  # mixtures are also fitted without the covariates, whose slopes then stay at zero.
  ways <- unique(list(inverses, lapply(inverses, `*`, 0)))
  mixtures <- lapply(ways, function(way) {
    grown_mixtures(one_component(model, shards, way), count, shards, way)[[count]]
  })
  best <- which.max(vapply(mixtures, `[[`, 1, "value"))
  first <- merge_components(mixtures[[best]], count, shards)
  delayedAssign("later", {
    finer <- grown_mixtures(
      mixtures[[best]],
      count + classification_rule$extra,
      shards,
      ways[[best]]
    )
    lapply(c(mixtures[-best], finer[-1]), merge_components, count, shards)
  })
  plans_for <- function(clustering) {
    clustering$ends <- sum_shards(shards, end_pairs, clustering) *
      min(em_rule$rows / model$totals$rows, 1)
    fields <- list(clustering = clustering, interval = sums$time / max(sums$count, 1))
    lapply(likely_assignments(clustering, model$process, symmetry), c, fields)
  }
  likeliest <- plans_for(first)
  others <- function() {
    plans <- c(list(likeliest), lapply(later, plans_for))
    # The best of every clustering comes first, and then those that put the levels in a new order.
    ranks <- sequence(lengths(plans))
    plans <- unlist(plans, FALSE)[order(ranks)]
    orders <- lapply(plans, function(plan) plan$assignment[order(plan$clustering$levels)])
    head(plans[sort(ranks) == 1 | !duplicated(orders)], classification_rule$plans)[-1]
  }
  rearranged <- function(coordinates) {
    clustering <- fitted_clustering(model, shards, coefficients_at(model, coordinates))
    present <- canonical_assignment(states, clustering, symmetry)
    plans <- Filter(function(plan) any(plan$assignment != present), plans_for(clustering))
    head(plans, classification_rule$rearranged)
  }
  is_clear <- function(coordinates) {
    losses <- vapply(c(likeliest[-1], rearranged(coordinates)), `[[`, 1, "loss")
    gain <- function(clustering) clustering$information - first$information
    # With more than two clusters, one state may have been split while two others were not.
    all(losses > classification_rule$margin) &&
      (count < 3 || all(vapply(later, gain, 1) < classification_rule$margin))
  }
  list(first = likeliest[[1]], others = others, rearranged = rearranged, is_clear = is_clear)
}

# The best few assignments of clusters to states that give different models. Each has its
# `assignment`, and its `loss` of score against the best.
likely_assignments <- function(clustering, process, symmetry) {
  ranked <- ranked_assignments(clustering, process)
  assignments <- lapply(
    head(ranked$assignments, 2 * classification_rule$plans),
    canonical_assignment,
    clustering,
    symmetry
  )
  lapply(which(!duplicated(assignments)), function(k) {
    list(assignment = assignments[[k]], loss = ranked$scores[1] - ranked$scores[k])
  })
}

# Of the assignments that give the same model by symmetry, the one that puts the lowest clusters
# first.
canonical_assignment <- function(assignment, clustering, symmetry) {
  match(assignment, symmetry(assignment[order(clustering$levels)]))
}

# The `point`, fitted by least squares to rows that are classified by a `plan`.
classified_start <- function(model, shards, plan, point) {
  free <- unpenalised_coordinates(model$coordinates)
  # The scales come second, as they are about the fitted means.
  for (is_scale in unique(vapply(predictors_of(model, "outcome"), `[[`, 1, "parameter") > 1)) {
    sums <- sum_shards(
      shards,
      classified_products,
      without_rows(model),
      plan,
      point$coordinates,
      free,
      is_scale
    )
    # The ridge keeps a state with no rows, and every other predictor, where it was.
    step <- solve(
      sums[, -1, drop = FALSE] + diag(classification_rule$ridge, length(free)),
      sums[, 1]
    )
    point$coordinates[free] <- point$coordinates[free] + step
  }
  tables <- lapply(
    plan$clustering[c("pairs", "ends")],
    pairs_by_state,
    plan$assignment,
    length(model$process$states)
  )
  pairs <- pmax(tables$pairs, tables$ends)
  totals <- model$totals
  pairs <- pairs * totals$weight * (totals$rows - totals$subjects) / max(sum(pairs), 1)
  totals$pairs <- list(weight = pairs, time = pairs * plan$interval)
  rates <- log(crude_rates(totals, model$process) / crude_rates(model$totals, model$process))
  point$coordinates <- point$coordinates +
    drop(model$coordinates$constant[, seq_along(rates), drop = FALSE] %*% rates)
  point
}

# A shard's products for a least-squares step in the `free` coordinates, for the means or the
# scales.
classified_products <- function(shard, model, plan, coordinates, free, is_scale) {
  history <- shard$history
  class <- plan$assignment[drawn_clusters(plan$clustering, shard)]
  known <- history$recorded %in% model$process$measurable
  class[known] <- history$recorded[known]
  now <- t(model$coordinates$to_user %*% coordinates)
  design_of <- function(predictor, rows) {
    shard$matrices[[predictor$block]][rows, , drop = FALSE] *
      rep(typical_multipliers(model, predictor), each = length(rows))
  }
  predictors <- predictors_of(model, "outcome")
  parameters <- vapply(predictors, `[[`, 1, "parameter")
  add_up(lapply(which((parameters > 1) == is_scale), function(k) {
    predictor <- predictors[[k]]
    outcome <- model$process$outcomes[[predictor$outcome]]
    measured <- measurements_of(history, predictor$outcome)
    rows <- which(!is.na(measured$values) & class == predictor$state)
    wanted <- if (is_scale) {
      of_mean <- predictors[[k - parameters[k] + 1]]
      linear <- drop(design_of(of_mean, rows) %*% t(column_values(of_mean, now)))
      class_scales(outcome, measured$values[rows], linear)[parameters[k] - 1]
    } else {
      linked_values(outcome, measured)[rows]
    }
    is_used <- rep_len(is.finite(wanted), length(rows))
    unit <- predictor_unit(predictor, model)
    design <- design_of(predictor, rows[is_used]) / unit
    gaps <- rep_len(wanted, length(rows))[is_used] /
      unit -
      design %*% t(column_values(predictor, now))
    slopes <- t(column_slopes(predictor, model$coordinates$to_user[, free, drop = FALSE]))
    crossprod(slopes, crossprod(design, cbind(gaps, design %*% slopes)))
  }))
}

# A cluster for each row, in proportion to its chances. To take the likeliest would narrow the
# clusters.
drawn_clusters <- function(clustering, shard) {
  rows <- seq_along(shard$history$row)
  sums <- cluster_chances(clustering, shard, rows) %*%
    upper.tri(diag(length(clustering$levels)), TRUE)
  1 + rowSums(sums < golden_shares(rows))
}

# The log scales of a class's `values` about their `linear` predictor. That is moved a little
# towards the centre of all states, so that a class of equal values has some spread.
class_scales <- function(outcome, values, linear) {
  linear <- linear + classification_rule$spare * (outcome$spread$centres[1] - linear)
  log_scales(outcome, values, stats::make.link(outcome$link)$linkinv(linear))
}
