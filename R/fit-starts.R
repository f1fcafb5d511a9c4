# With outcomes or latent variables the likelihood can have several optima, so where there is doubt
# other starts are tried.

# Differences in penalised log-likelihood. Optima within `same_optimum` count as one, and the data
# cannot choose between those within `close_optimum`.
same_optimum <- 0.1
close_optimum <- 3

has_several_optima <- function(model) has_outcomes(model) || has_latent(model)

# As `solve_model()`, by a multi-start search. The solution's `rivals` say how much worse each other
# start ended. Rows are classified on the `shards`, and fitted on the `solvers`.
solve_from_starts <- function(model, shards, solvers, point, control) {
  delayedAssign("system", latent_system(model))
  symmetry <- if (has_outcomes(model)) state_symmetry(model)
  ordered <- state_orderer(model, shards, symmetry)
  signed <- relabeller(model, system)
  tidied <- function(coordinates) signed(ordered(coordinates))
  plans <- candidate_starts(model, shards, point, system, symmetry)
  work <- list(iterations = 0L, rounds = 0L, evaluations = 0L, refinements = 0L)
  count_work <- function(solved) {
    work <<- Map(`+`, work, solved$solution[names(work)])
    solved
  }
  solve <- function(coordinates) {
    start <- replace(point, "coordinates", list(coordinates))
    count_work(solve_model(model, solvers, start, control, TRUE))
  }
  finish <- function(solved) {
    solved <- in_stated_order(solved, tidied, function(coordinates) {
      if (!is_mirrored(solved$model)) {
        return(solve(coordinates))
      }
      start <- list(coordinates = coordinates, lambdas = solved$solution$lambdas)
      count_work(solve_model(solved$model, solvers, start, control, TRUE, is_warm = TRUE))
    })
    solved$solution[names(work)] <- work
    solved
  }
  solved <- unless_failed(in_stated_order(solve(plans$first), ordered, solve))
  others <- plans$others(solved$solution)
  if (!is.null(solved) && length(others) == 0) {
    return(finish(solved))
  }
  lambdas <- solved$solution$lambdas %||% point$lambdas
  problem <- shards_problem(
    solvers,
    replace(model, "grid", list(comparing_grid(model))),
    replace(control, "method", "fixed")
  )
  search <- function(start) {
    count_work(list(solution = fit_model(problem, list(coordinates = start, lambdas = lambdas))))
  }
  # The weak prior and the smoothing parameters go by the labels, so mirror images differ a little
  # in value until they are put in one order.
  explore <- function(start) unless_failed(in_stated_order(search(start), ordered, search))$solution
  starts <- c(unname(solved$solution["coordinates"]), others)
  explored <- explore_starts(starts, explore, plans$rearranged, model)
  best <- explored$best
  values <- explored$values
  if (best > 1 || is.null(solved)) {
    solved <- solve(tidied(unlist(explored$optima[best], FALSE)$coordinates %||% plans$first))
  }
  solved <- finish(solved)
  if (is.finite(values[best])) {
    solved$solution$rivals <- values[-best] - values[best]
    inform_of_other_optima(solved$solution$rivals)
  }
  solved
}

# The `optima` that `explore()` reaches from each of the `starts`, their penalised `values`, and the
# number of the `best`. A search finds the states more easily than it moves them, so it also starts
# from each new best with its states `rearranged()`.
explore_starts <- function(starts, explore, rearranged, model) {
  optima <- list()
  best <- 0
  repeat {
    earlier <- best
    optima <- c(optima, lapply(starts, explore))
    values <- vapply(optima, optimum_value, 1, model)
    best <- match(TRUE, values < min(values) + same_optimum, 1L)
    if (best == earlier || !is.finite(values[best])) {
      return(list(optima = optima, values = values, best = best))
    }
    starts <- rearranged(optima[[best]]$coordinates)
  }
}

# Whether the stated order can change only the signs of normal variables, which takes an optimum to
# an optimum. Smoothing parameters go by the labels of states and classes, and a widened prior may
# go by a sign.
is_mirrored <- function(model) {
  !has_outcomes(model) &&
    length(model$process$latent$factors) == 0 &&
    !isTRUE(model$prior$is_widened)
}

# The coordinates of the `first` start; a function that lists the `others` that are worth trying
# after a solution from it; and one that lists those in which the states of an optimum are
# `rearranged`. Each kind of plan is varied with the first of the other.
candidate_starts <- function(model, shards, point, system, symmetry) {
  sorting <- if (has_outcomes(model)) classification_plans(model, shards, symmetry)
  latent <- if (has_latent(model)) latent_start_settings(model)
  sorted <- function(plan) {
    (if (is.null(plan)) point else classified_start(model, shards, plan, point))$coordinates
  }
  step <- function(i) if (is.null(latent)) 0 else latent_step(model, system, latent[i, ])
  resorted <- function(plans) lapply(plans, function(plan) sorted(plan) + step(1))
  first <- sorted(sorting$first)
  others <- function(solution) {
    is_found <- isTRUE(solution$converged) && ncol(solution$weak) == 0
    is_sorted <- is.null(sorting) ||
      is_found && is_beyond_doubt(model, shards, solution) && sorting$is_clear(solution$coordinates)
    is_signed <- is_found && any(latent$flips > 0) && has_clear_signs(model, solution)
    untried <- which(latent$log_odds != 0 | latent$flips + latent$dominant > 0 & !is_signed)
    c(lapply(untried, function(i) first + step(i)), if (!is_sorted) resorted(sorting$others()))
  }
  rearranged <- function(coordinates) {
    if (!is.null(sorting)) resorted(sorting$rearranged(coordinates))
  }
  list(first = first + step(1), others = others, rearranged = rearranged)
}

# The negative penalised log-likelihood, or Inf for a fit that is no optimum.
optimum_value <- function(solution, model) {
  if (is.null(solution) || !solution$converged) {
    return(Inf)
  }
  solution$value + evaluate_penalty(model, solution$lambdas, solution$coordinates)$value
}

# Whether no smooth could stand in for a state, and each state is at least two standard deviations
# from every other.
is_beyond_doubt <- function(model, shards, solution) {
  blocks <- blocks_of(model, predictors_of(model, "outcome"))
  if (any(lengths(lapply(blocks, `[[`, "smooths")) > 0)) {
    return(FALSE)
  }
  coefficients <- coefficients_at(model, solution$coordinates)
  all(unlist(over_shards(shards, has_distinct_states, without_rows(model), coefficients)))
}

# States are distinct if their means differ by more standard deviations than `deviations`. `rows` is
# the number of rows over which that is judged.
distinct_rule <- list(deviations = 2, rows = 50)

has_distinct_states <- function(shard, model, coefficients) {
  history <- shard$history
  measured <- which(history$measured)
  if (length(measured) == 0) {
    return(TRUE)
  }
  rows <- spread_rows(measured, distinct_rule$rows)
  parameters <- outcome_parameters(model, take_rows(history$frame, rows), coefficients)
  squares <- Map(parameters, seq_along(parameters), f = function(states, number) {
    trials <- mean(measurements_of(history, number)$trials[measured], na.rm = TRUE)
    variance <- family_of(model$process$outcomes[[number]])$variance
    means <- vapply(states, function(state) mean(state$mu), 1)
    variances <- vapply(states, function(state) mean(variance(state$mu, state$scales, trials)), 1)
    outer(means, means, `-`)^2 / outer(variances, variances, `+`) * 2
  })
  squares <- Reduce(`+`, squares)
  isTRUE(all(squares[upper.tri(squares)] > distinct_rule$deviations^2))
}

inform_of_other_optima <- function(deficits) {
  others <- deficits[deficits >= same_optimum & is.finite(deficits)]
  if (length(others) > 0 && min(others) >= close_optimum) {
    inform(
      "starts",
      "Of %s starts, %s ended at other optima, which are worse by %s or more in log-likelihood.",
      length(deficits) + 1,
      length(others),
      signif(min(others), 2)
    )
  }
}

# A sentence on another local optimum that is nearly as good, or NULL. `deficits` say how much worse
# each other start ended.
describe_close_optimum <- function(deficits, model) {
  others <- deficits[deficits >= same_optimum & deficits < close_optimum]
  if (length(others) > 0) {
    paste0(
      "Other starts ended at another optimum, which is worse by only ",
      signif(min(others), 2),
      " in log-likelihood. The data hardly say ",
      if (has_latent(model)) {
        paste0(
          "how subjects differ: ",
          if (length(class_names(model$process$latent)) > 0) "use fewer classes, or ",
          "share the latent effects between transitions with `constraint`."
        )
      } else {
        "what the states are: use fewer states or terms, or record the states that are known."
      }
    )
  }
}
