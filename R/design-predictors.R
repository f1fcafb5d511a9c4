# The linear predictors of a model, before their terms are built.

# name, submodel  The submodel is "intensity", "visit", "error", "initial", "outcome" or
#               "membership".
# side          Its right-hand side: see `detach_formula()`.
# outcome       For that submodel: the outcome's number, the `state`, and the `parameter`,
#               which is 1 for the mean. A scale has a `label`, which names its one coefficient.
# factor        For membership: the latent factor, one of whose levels it gives the odds of.
# shift         NULL, or a constant that is added to it.
# is_shut       Whether it is an intensity that is zero for stayers, in a mover-stayer model.
new_predictor <- function(
  name,
  submodel,
  side,
  outcome = NULL,
  state = NULL,
  parameter = NULL,
  label = NULL,
  shift = NULL,
  is_shut = FALSE,
  factor = NULL
) {
  list(
    name = name,
    submodel = submodel,
    side = side,
    outcome = outcome,
    state = state,
    parameter = parameter,
    label = label,
    shift = shift,
    is_shut = is_shut,
    factor = factor
  )
}

# The fields of a predictor that a layout keeps.
predictor_fields <- c(
  "name",
  "submodel",
  "formula",
  "block",
  "outcome",
  "state",
  "parameter",
  "label",
  "factor"
)

# Lists the predictors: one for each transition, rate of visits, error, estimated first state,
# parameter of an outcome in a state, and level of a latent factor but the first. No side counts
# latent `variables`.
list_predictors <- function(process, formulas, data) {
  data <- with_spread_latent(data, process$latent)
  predictors <- c(
    plain_predictors(process, formulas, data),
    unlist(
      c(
        Map(
          outcome_predictors,
          seq_along(process$outcomes),
          formulas$outcome,
          list(process),
          list(data)
        ),
        lapply(
          names(process$latent$factors),
          membership_predictors,
          formulas$membership,
          process,
          data
        )
      ),
      recursive = FALSE
    )
  )
  lapply(predictors, function(predictor) {
    predictor$side$variables <- without(predictor$side$variables, latent_names(process$latent))
    predictor
  })
}

membership_predictors <- function(name, formulas, process, data) {
  side <- read_side(formulas[[name]], data, paste("the membership of", name))
  levels <- process$latent$factors[[name]]
  names <- if (is.factor(levels)) paste0(name, "|", levels[-1]) else name
  lapply(names, new_predictor, "membership", side, factor = name)
}

check_latent_used <- function(predictors, process) {
  latent <- process$latent
  used <- lapply(predictors, function(predictor) latent_in(predictor$side$formula, latent))
  is_membership <- vapply(predictors, `[[`, "", "submodel") == "membership"
  for (name in unlist(used[is_membership])) {
    abort("formula", "A `membership` cannot depend on the latent variable `%s`.", name)
  }
  for (name in intersect(background_variables(process), latent_names(latent))) {
    abort("formula", "A `background` is known, so it cannot use the latent variable `%s`.", name)
  }
  for (name in without(labelled_names(latent), unlist(used))) {
    abort("formula", "No formula uses the latent variable `%1$s`. Add it, as in ~ x + %1$s.", name)
  }
}

plain_predictors <- function(process, formulas, data) {
  names <- list(
    intensity = process$transitions$name,
    visit = paste0("visit|", process$states[process$visits$states], recycle0 = TRUE),
    error = process$errors$name,
    initial = paste("initial", process$states[process$estimated], recycle0 = TRUE)
  )
  plain <- c(
    formulas$intensity,
    formulas$visit,
    formulas$error,
    rep(list(formulas$initial), length(names$initial))
  )
  submodels <- rep(names(names), lengths(names))
  names <- unlist(names, use.names = FALSE)
  read <- function(k) read_side(plain[[k]], data, names[k])
  unname(Map(
    new_predictor,
    names,
    submodels,
    map_distinct(seq_along(plain), read, keys = plain),
    shift = shifts_of(plain, process),
    is_shut = seq_along(plain) %in% process$latent$shut
  ))
}

# The `shift` of each predictor, or NULL. Over a background, `~ 0` says that there is no excess, so
# its log intensity is shifted far down. Fixed ratios between rates of visits are shifts too.
shifts_of <- function(formulas, process) {
  shifts <- vector("list", length(formulas))
  known <- known_transitions(process)
  shifts[known[vapply(formulas[known], is_empty_formula, NA)]] <- -largest_log[["intensity"]]
  ratios <- process$visits$ratios
  replace(shifts, length(process$transitions$from) + seq_along(ratios), log(ratios / ratios[1]))
}

is_empty_formula <- function(formula) {
  terms <- stats::terms(formula[-2])
  length(attr(terms, "variables")) == 1 && attr(terms, "intercept") == 0
}

# A predictor's side, with any term that stops stayers, and any shift as an offset. That uses the
# time only to have a value on each row.
shifted_side <- function(predictor, time) {
  side <- predictor$side
  shift <- if (!is.null(predictor$shift)) bquote(offset(0 * .(as.name(time)) + .(predictor$shift)))
  added <- c(if (predictor$is_shut) stayer_term, shift)
  if (length(added) == 0) {
    return(side)
  }
  right <- Reduce(function(a, b) call("+", a, b), added, side$formula[[length(side$formula)]])
  formula <- eval(call("~", right), list(offset = stats::offset), environment(side$formula))
  list(formula = formula, variables = union(side$variables, time[!is.null(shift)]))
}

read_side <- function(formula, data, context) {
  check_idioms(formula[[length(formula)]], data, context)
  detach_formula(formula, data, context)
}

outcome_predictors <- function(number, formula, process, data) {
  outcome <- process$outcomes[[number]]
  sides <- lapply(list(formula, intercept_only()), read_side, data, outcome$name)
  if (any(all.vars(outcome$response)[1] %in% sides[[1]]$variables)) {
    abort("formula", "The outcome `%s` is on both sides of its formula.", outcome$name)
  }
  labels <- c(list(NULL), scale_labels(outcome))
  combinations <- expand.grid(parameter = seq_along(labels), state = process$measurable)
  Map(combinations$state, combinations$parameter, f = function(state, parameter) {
    name <- paste0(outcome$name, "|", process$states[state])
    new_predictor(
      name,
      "outcome",
      sides[[min(parameter, 2)]],
      number,
      state,
      parameter,
      labels[[parameter]]
    )
  })
}

# What a predictor is divided by, to be a pure number like a log intensity.
predictor_unit <- function(predictor, model) {
  if (identical(predictor$parameter, 1L)) {
    model$process$outcomes[[predictor$outcome]]$spread$unit
  } else {
    1
  }
}
