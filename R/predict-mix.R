# The mix of first states: their probabilities given a profile's covariates, by a multinomial
# logistic regression on the states that the data record.

# formula       As the user gave it, in the argument that has this `name`.
# states        The living states that were recorded. `count` is the number of all states.
# variables     The columns of a profile that it uses.
# regression    From `fit_multinomial()`, or NULL if there is just one such state.
# shifts        NULL, or the change in its coefficients at each row of the intervals' coefficients,
#               in a column.
new_mix <- function(formula, name, states, count, variables, regression) {
  structure(
    list(
      formula = formula,
      name = name,
      states = states,
      count = count,
      variables = variables,
      regression = regression,
      shifts = NULL
    ),
    class = "splinemsm_mix"
  )
}

is_mix <- function(x) inherits(x, "splinemsm_mix")

# Refuses a `formula` that cannot give this model's first states.
check_mix <- function(formula, name, model) {
  if (!is_one_sided(formula)) {
    abort("argument", "A formula for `%s` must be one-sided, as in ~ s(age) + sex.", name)
  }
  rows_of(model, sprintf("Give `%s` as probabilities.", name))
  if (has_errors(model)) {
    abort(
      "argument",
      c(
        "A formula for `%s` needs true states, and those of this fit may be misclassified. Give ",
        "probabilities, such as those of decode()."
      ),
      name
    )
  }
  unknown <- c(model$columns$state, unrecorded_columns(model))
  for (variable in intersect(all.vars(formula), unknown)) {
    abort(
      "formula",
      "`%s` cannot use `%s`. It may use the time, and covariates that the rows record.",
      name,
      variable
    )
  }
}

# Fits the `new_mix()` of a formula. The `model` must have every column of the data that the formula
# names: see `with_data_columns()`.
fit_mix <- function(formula, name, model) {
  history <- model$history
  variables <- intersect(all.vars(formula), names(history$frame))
  for (variable in without(all.vars(formula), variables)) {
    value <- get0(variable, environment(formula) %||% globalenv())
    # A constant is a setting, such as `k`. A value for each row would not be the profiles'.
    if (is.null(value) || is.function(value) || NROW(value) == history$input_rows) {
      abort(
        "formula",
        "`%s` uses `%s`%s, which is no column of the fit's data. The model's time is `%s`.",
        name,
        variable,
        suggestion(variable, names(history$frame)),
        model$columns$time
      )
    }
  }
  rows <- mix_rows(model, variables, name)
  states <- sort(unique(history$recorded[rows]))
  units <- independent_units(history)
  regression <- if (length(states) > 1) {
    fit_multinomial(
      formula,
      take_rows(as_readings(history$frame, model)[variables], rows),
      match(history$recorded[rows], states),
      history$weight[rows],
      units[history$subject[rows]],
      max(units),
      name
    )
  }
  inform_of_unrecorded(model$process, states, name)
  new_mix(formula, name, states, length(model$process$states), variables, regression)
}

# For each subject, the number of their cluster, or else of those who share their latent values.
independent_units <- function(history) {
  clusters <- history$cluster[is_first(history)]
  if (is.null(clusters)) latent_clusters(history) else match(clusters, unique(clusters))
}

# The rows of the history that record a living state, and have a value for each of the `variables`.
mix_rows <- function(model, variables, name) {
  history <- model$history
  is_open <- !is_before(history) & !history$recorded %in% model$process$absorbing
  is_recorded <- is_open & history$recorded <= length(model$process$states)
  is_used <- Reduce(`&`, lapply(history$frame[variables], Negate(is.na)), is_recorded)
  if (!any(is_used)) {
    abort(
      "argument",
      c(
        "A formula for `%s` needs rows that record a living state and its covariates, and the fit ",
        "has none. For hidden states, give probabilities, such as those of decode()."
      ),
      name
    )
  }
  left_out <- c(
    "whose state is censored or hidden" = sum(is_open & !is_recorded),
    "with a missing covariate" = sum(is_recorded & !is_used)
  )
  if (any(left_out > 0)) {
    inform(
      "dropped",
      "`%s` is estimated from %s, and leaves out %s. It is biased if those differ in their states.",
      name,
      counted(sum(is_used), "row"),
      paste(paste(counted(left_out, "row"), names(left_out))[left_out > 0], collapse = " and ")
    )
  }
  warn_of_prompted_rows(history, is_used, name)
  which(is_used)
}

# Warns if the rows that are used include timed moves or unplanned visits. A row that is there
# because of the subject's state is no fair sample of the states at its time.
warn_of_prompted_rows <- function(history, is_used, name) {
  is_move <- history$scheme == schemes[["exact"]] & history$recorded != previous(history$recorded)
  count <- sum(is_used & (is_move | history$unplanned %||% FALSE))
  if (count > 0) {
    warn(
      "initial",
      c(
        "Of the %s from which `%s` is estimated, %s are timed moves or unplanned visits. The ",
        "states that prompt a row then seem too common. Give probabilities from planned visits."
      ),
      counted(sum(is_used), "row"),
      name,
      format(count, big.mark = ",")
    )
  }
}

inform_of_unrecorded <- function(process, states, name) {
  unrecorded <- without(seq_along(process$states), c(states, process$absorbing))
  if (length(unrecorded) > 0) {
    inform(
      "initial",
      "No row records state %s, so by `%s` nobody starts there.",
      paste(process$states[unrecorded], collapse = " or "),
      name
    )
  }
}

# The chance of a first state below which there is a warning. It all but always marks separation: a
# group with no row in that state.
vanishing_chance <- 1e-6

# The `initial` of a population that has this `mix`, at each profile's covariates and `start`.
mix_initial <- function(mix, population, model) {
  if (is.null(mix$regression)) {
    return(array(diag(mix$count)[, mix$states], c(mix$count, 1, 1, 1)))
  }
  frame <- as_readings(replace(population$profiles, 1, list(population$start)), model)[
    mix$variables
  ]
  alike <- first_alike(frame)
  design <- mix$regression$design(take_rows(frame, unique(alike)))
  places <- if (nrow(design) == 1) 1L else match(alike, unique(alike))
  estimate <- mix$regression$coefficients
  sets <- c(estimate) + cbind(numeric(length(estimate)), mix$shifts)
  shape <- c(mix$count, 1, length(places), ncol(sets))
  check_limit("values", prod(shape), "chances of first states", "Ask for fewer profiles or draws.")
  initial <- array(0, shape)
  for (set in seq_len(ncol(sets))) {
    chances <- multinomial_chances(design %*% matrix(sets[, set], nrow(estimate)))
    initial[mix$states, 1, , set] <- t(chances)[, places]
  }
  if (min(initial[mix$states, 1, , 1]) < vanishing_chance) {
    warn(
      "initial",
      c(
        "By `%s`, some profiles have no chance to start in a state, as no row like them records ",
        "it. Intervals take that as certain. Use fewer terms, or merge the small groups."
      ),
      mix$name
    )
  }
  initial
}

# Within derive(), a moved fit has `mixes`: an environment with the `keys` and the mixes that are
# `fitted` so far, and the present `shifts` of their coefficients. So each is fitted once, and moves
# with the fit.
new_mix_record <- function() list2env(list(keys = list(), fitted = list(), shifts = list()))

# As `fit_mix()`, for a `fit` that may be moved.
mix_for <- function(formula, name, model, fit) {
  record <- attr(fit, "mixes")
  if (is.null(record)) {
    return(fit_mix(formula, name, model))
  }
  settings <- without(all.vars(formula), names(model$history$frame))
  key <- list(formula[[2]], lapply(settings, get0, environment(formula) %||% globalenv()))
  number <- Position(function(other) identical(other, key), record$keys)
  if (is.na(number)) {
    number <- length(record$keys) + 1
    record$fitted[[number]] <- fit_mix(formula, name, model)
    record$keys[[number]] <- key
  }
  mix <- replace(record$fitted[[number]], "name", name)
  if (number <= length(record$shifts) && !is.null(mix$regression)) {
    mix$regression$coefficients <- mix$regression$coefficients + record$shifts[[number]]
  }
  mix
}
