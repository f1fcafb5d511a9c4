# Labellings of the hidden states that give one and the same model, as when a chain is its own
# mirror image: the automorphisms of the diagram that also respect formulas, constraints, records,
# first states and the user's priors.
#
# A relabelling is the `source` of each state: the one whose part it takes over.

# A function that takes the states in order of preference, and gives the relabelling in which the
# first state has the most preferred source that it can, and then the second, and so on. It finds
# that graph automorphism by backtracking.
state_symmetry <- function(model) {
  process <- model$process
  kinds <- state_kinds(model)
  owners <- predictor_owners(model)
  predictors <- model$layout$predictors[owners$number]
  traits <- predictor_traits(model)[owners$number]
  priors <- given_priors(model)
  known <- known_chances(process)
  leaders <- leading_coefficients(model$layout)
  # Whether the model among the states that have a `source` so far is the model among their sources.
  is_alike <- function(source) {
    mapped <- which(pmax(owners$from, owners$to) <= length(source))
    images <- source_predictors(owners, source)[mapped]
    among_sources <- sum(owners$from %in% source & owners$to %in% source)
    among_sources == length(mapped) &&
      identical(known[source, source], known[seq_along(source), seq_along(source)]) &&
      identical(traits[mapped], traits[images]) &&
      share_alike(predictors[mapped], predictors[images], priors, leaders)
  }
  extend <- function(source, preferred) {
    if (length(source) == length(kinds)) {
      return(source)
    }
    for (state in without(preferred[kinds[preferred] == kinds[length(source) + 1]], source)) {
      whole <- if (is_alike(c(source, state))) extend(c(source, state), preferred)
      if (!is.null(whole)) {
        return(whole)
      }
    }
  }
  function(preferred) extend(integer(), union(preferred, seq_along(process$states)))
}

# Whether the coefficients of some `predictors` are shared and borrowed as those of their `images`
# are, with the same signs and the same `priors`. See `leading_coefficients()` for the `leaders`.
share_alike <- function(predictors, images, priors, leaders) {
  pattern <- function(values) match(values, values)
  each <- function(items, field) as.numeric(unlist(lapply(items, `[[`, field)))
  index <- each(predictors, "index")
  image <- each(images, "index")
  flips <- each(predictors, "sign") * each(images, "sign")
  identical(pattern(index), pattern(image)) &&
    identical(pattern(leaders[index]), pattern(leaders[image])) &&
    all(flips == flips[match(index, index)] | index == 0) &&
    isTRUE(all.equal(c(priors[index + 1, 1] * flips, priors[index + 1, 2]), c(priors[image + 1, ])))
}

# A number for each state, from traits that any automorphism keeps. Only states with the same one
# can change places.
state_kinds <- function(model) {
  process <- model$process
  is_used <- model$totals$first + colSums(model$totals$pairs$count) > 0
  sets <- c(record_sets(process)[is_used], process$origin$state)
  initial <- model$layout$names[unlist(lapply(predictors_of(model, "initial"), `[[`, "index"))]
  # The odds of first states are against the first of them, so a prior on any ties them all down.
  is_tied <- any(initial %in% model$prior$given)
  steps <- path_lengths(process)
  first_identical(lapply(seq_along(process$states), function(state) {
    list(
      if (is_tied || !state %in% process$measurable) state,
      vapply(sets, `%in%`, NA, x = state),
      process$initial[state],
      sort(steps[state, ]),
      sort(steps[, state])
    )
  }))
}

# For the predictors that belong to states: each one's `number` in the layout, its `role` and the
# states that it runs `from` and `to`, which are the same unless it is of a transition or an error.
predictor_owners <- function(model) {
  process <- model$process
  predictors <- model$layout$predictors
  submodels <- vapply(predictors, `[[`, "", "submodel")
  number <- which(!submodels %in% c("initial", "membership"))
  measured <- unlist(lapply(predictors, `[[`, "state"))
  ends <- function(end) {
    c(process$transitions[[end]], process$visits$states, process$errors[[end]], measured)
  }
  roles <- lapply(predictors[number], `[`, c("submodel", "outcome", "parameter"))
  list(number = number, role = first_identical(roles), from = ends("from"), to = ends("to"))
}

# For each predictor in `owners`, the one that it takes over from, or NA if there is none.
source_predictors <- function(owners, source) {
  match(
    paste(owners$role, source[owners$from], source[owners$to]),
    paste(owners$role, owners$from, owners$to)
  )
}

# A number for each predictor, which is the same for those with one design and one background.
predictor_traits <- function(model) {
  predictors <- model$layout$predictors
  backgrounds <- vector("list", length(predictors))
  backgrounds[known_transitions(model$process)] <- lapply(model$process$background, `[[`, "formula")
  first_identical(Map(predictors, backgrounds, f = function(predictor, background) {
    list(predictor$block, predictor$index > 0, deparse(background))
  }))
}

# The mean and precision of the user's prior on each coefficient, or zeros. A first row of zeros
# stands for the columns that have no coefficient.
given_priors <- function(model) {
  prior <- model$prior
  priors <- matrix(0, length(model$layout$names) + 1, 2)
  for (k in seq_along(prior$given)) {
    row <- length(prior$target) - length(prior$given) + k
    index <- match(prior$given[k], model$layout$names)
    root <- sum(prior$root[row, ] * model$coordinates$from_user[, index])
    priors[index + 1, ] <- c(prior$target[row] / root, root^2)
  }
  priors
}

# The same model's coordinates, once each state has taken over from its `source`.
relabelled_coordinates <- function(model, coordinates, source) {
  before <- t(coefficients_at(model, coordinates))
  owners <- predictor_owners(model)
  predictors <- model$layout$predictors[owners$number]
  values <- lapply(predictors[source_predictors(owners, source)], column_values, before)
  initial <- predictors_of(model, "initial")
  if (length(initial) > 0) {
    states <- c(match(TRUE, model$process$initial > 0), model$process$estimated)
    logits <- c(0, lapply(initial, column_values, before))[match(source[states], states)]
    values <- c(values, lapply(logits[-1], `-`, logits[[1]]))
  }
  after <- c(before)
  for (k in seq_along(values)) {
    predictor <- c(predictors, initial)[[k]]
    after[predictor$index] <- (values[[k]] * predictor$sign)[predictor$index > 0]
  }
  drop(model$coordinates$from_user %*% after)
}

# Numbered states claim nothing, but a name such as "low" could end up on the wrong one.
inform_of_symmetry <- function(process) {
  names <- process$states[process$measurable]
  if (!all(grepl("^[0-9]+$", names))) {
    inform(
      "symmetry",
      c(
        "Of the hidden states %s, some could change places and give the same model. The first is ",
        "taken to be the one that subjects drift away from, or else the lowest in the outcome. ",
        "Check with outcome_means() that the names fit, and if not, list the states in another ",
        "order."
      ),
      listing(quoted(names))
    )
  }
}

# The z value beyond which subjects are taken to drift from one state to another.
clear_drift <- 2

# A function that gives the coordinates of the same model with its states in the stated order: from
# the lowest mean of the first outcome up, unless subjects would then drift towards the first state.
state_orderer <- function(model, shards, symmetry) {
  states <- model$process$measurable
  if (length(states) < 2 || identical(symmetry(states), symmetry(rev(states)))) {
    return(identity)
  }
  inform_of_symmetry(model$process)
  function(coordinates) {
    sums <- sum_shards(shards, drift_sums, without_rows(model), coefficients_at(model, coordinates))
    rising <- states[order(sums$means)]
    source <- symmetry(rising)
    labels <- match(states, source)
    if (sum(labels * sums$changes) < -clear_drift * sqrt(sum(labels * sums$squares %*% labels))) {
      source <- symmetry(rev(rising))
    }
    if (is.unsorted(source)) relabelled_coordinates(model, coordinates, source) else coordinates
  }
}

# By state, sums over a shard: of the `means` of the first outcome; and of the `changes` in its
# chance from each subject's first measurement to their last, with the matrix of their `squares`.
drift_sums <- function(shard, model, coefficients) {
  rows <- unlist(measured_ends(shard$history), use.names = FALSE)
  states <- state_chances(model, shard$history, rows, coefficients)
  is_last <- seq_along(rows) > length(rows) / 2
  changes <- states$chances[is_last, , drop = FALSE] - states$chances[!is_last, , drop = FALSE]
  list(means = states$means, changes = colSums(changes), squares = crossprod(changes))
}
