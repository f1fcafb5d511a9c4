# Starting values for outcomes: sort the rows into states, and fit each state to its own.

# Up to so many `plans` are tried, and then so many `rearranged` ones for each new best fit.
# Mixtures have up to so many `extra` groups. Log-likelihoods of pairs decide nothing within a
# `margin`. A `ridge` of this share of a row holds what has none, and a class's spread has some to
# `spare`.
sorting_rule <- list(plans = 8, rearranged = 2, extra = 3, margin = 20, ridge = 0.01, spare = 0.05)

# Plans for sorting the rows, each with its `groups`, their `places` and the mean `interval` between
# rows. Returns the `first`, and three functions. One lists the `others`. Given a fit's coordinates,
# one lists those in which its states are `rearranged`, and one says whether it `is_clear` that no
# other plan could do better.
sorting_plans <- function(model, shards, symmetry) {
  states <- model$process$measurable
  count <- length(states)
  sums <- sum_shards(shards, prepare_groups, without_rows(model))
  inverses <- lapply(sums$squares, function(own) {
    if (nrow(own) > 0) solve(own + diag(sorting_rule$ridge, nrow(own))) else own
  })
  # A covariate that changes with the state, as time does, can pass for the cause of the change. So
  # groups are also found without the covariates, whose slopes then stay at zero.
  ways <- unique(list(inverses, lapply(inverses, `*`, 0)))
  mixtures <- lapply(ways, function(own) {
    grown_groups(one_group(model, shards, own), count, shards, own)[[count]]
  })
  best <- which.max(vapply(mixtures, `[[`, 1, "value"))
  first <- joined_groups(mixtures[[best]], count, shards)
  delayedAssign("later", {
    finer <- grown_groups(mixtures[[best]], count + sorting_rule$extra, shards, ways[[best]])
    lapply(c(mixtures[-best], finer[-1]), joined_groups, count, shards)
  })
  plans_for <- function(groups) {
    groups$ends <- sum_shards(shards, end_pairs, groups) *
      min(grouping_rule$rows / model$totals$rows, 1)
    fields <- list(groups = groups, interval = sums$time / max(sums$count, 1))
    lapply(likely_places(groups, model$process, symmetry), c, fields)
  }
  likeliest <- plans_for(first)
  others <- function() {
    plans <- c(list(likeliest), lapply(later, plans_for))
    # The best of every grouping comes first, and then those that put the levels in a new order.
    turns <- sequence(lengths(plans))
    plans <- unlist(plans, FALSE)[order(turns)]
    orders <- lapply(plans, function(plan) plan$places[order(plan$groups$levels)])
    head(plans[sort(turns) == 1 | !duplicated(orders)], sorting_rule$plans)[-1]
  }
  rearranged <- function(coordinates) {
    groups <- fitted_groups(model, shards, coefficients_at(model, coordinates))
    present <- stated_places(states, groups, symmetry)
    plans <- Filter(function(plan) any(plan$places != present), plans_for(groups))
    head(plans, sorting_rule$rearranged)
  }
  is_clear <- function(coordinates) {
    losses <- vapply(c(likeliest[-1], rearranged(coordinates)), `[[`, 1, "loss")
    gain <- function(groups) groups$information - first$information
    # With more than two groups, one state may have been split while two others were not.
    all(losses > sorting_rule$margin) &&
      (count < 3 || all(vapply(later, gain, 1) < sorting_rule$margin))
  }
  list(first = likeliest[[1]], others = others, rearranged = rearranged, is_clear = is_clear)
}

# The best few `places` for some groups that give different models, each with its `loss` of score.
likely_places <- function(groups, process, symmetry) {
  ranked <- ranked_places(groups, process)
  places <- lapply(head(ranked$places, 2 * sorting_rule$plans), stated_places, groups, symmetry)
  lapply(which(!duplicated(places)), function(k) {
    list(places = places[[k]], loss = ranked$scores[1] - ranked$scores[k])
  })
}

# Of the places that give the same model, those that put the lowest groups first.
stated_places <- function(places, groups, symmetry) {
  match(places, symmetry(places[order(groups$levels)]))
}

# The `point` fitted to rows that are sorted by a `plan`.
sorted_start <- function(model, shards, plan, point) {
  free <- unpenalised_coordinates(model$coordinates)
  # The scales come second, as they are about the fitted means.
  for (is_scale in unique(vapply(predictors_of(model, "outcome"), `[[`, 1, "parameter") > 1)) {
    sums <- sum_shards(
      shards,
      sort_shard,
      without_rows(model),
      plan,
      point$coordinates,
      free,
      is_scale
    )
    # The ridge keeps a state with no rows, and every other predictor, where it was.
    step <- solve(sums[, -1, drop = FALSE] + diag(sorting_rule$ridge, length(free)), sums[, 1])
    point$coordinates[free] <- point$coordinates[free] + step
  }
  tables <- lapply(
    plan$groups[c("pairs", "ends")],
    pairs_by_state,
    plan$places,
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
sort_shard <- function(shard, model, plan, coordinates, free, is_scale) {
  history <- shard$history
  class <- plan$places[drawn_groups(plan$groups, shard)]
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

# A group for each row, in proportion to its chances. To take the likeliest would narrow the groups.
drawn_groups <- function(groups, shard) {
  rows <- seq_along(shard$history$row)
  sums <- group_chances(groups, shard, rows) %*% upper.tri(diag(length(groups$levels)), TRUE)
  1 + rowSums(sums < golden_shares(rows))
}

# The log scales of a class's `values` about their `linear` predictor. That is moved a little
# towards the centre of all states, so that a class of equal values has some spread.
class_scales <- function(outcome, values, linear) {
  linear <- linear + sorting_rule$spare * (outcome$spread$centres[1] - linear)
  log_scales(outcome, values, stats::make.link(outcome$link)$linkinv(linear))
}
