# The linear predictors of a model, before their terms are built.

# name, submodel  The submodel is "intensity", "visit", "error", "initial" or "outcome".
# side          Its right-hand side: see `detach_formula()`.
# outcome       For that submodel: the outcome's number, the `state`, and the `parameter`,
#               which is 1 for the mean. A scale has a `label`, which names its one coefficient.
# shift         NULL, or a constant that is added to it.
new_predictor <- function(
  name,
  submodel,
  side,
  outcome = NULL,
  state = NULL,
  parameter = NULL,
  label = NULL,
  shift = NULL
) {
  list(
    name = name,
    submodel = submodel,
    side = side,
    outcome = outcome,
    state = state,
    parameter = parameter,
    label = label,
    shift = shift
  )
}

# What a layout keeps of them.
predictor_fields <- c(
  "name",
  "submodel",
  "formula",
  "block",
  "outcome",
  "state",
  "parameter",
  "label"
)

# One for each transition, error, estimated first state, and parameter of an outcome in a state.
list_predictors <- function(process, formulas, data) {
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
  first <- first_identical(plain)
  sides <- list()
  sides[unique(first)] <- Map(read_side, plain[unique(first)], list(data), names[unique(first)])
  c(
    unname(Map(new_predictor, names, submodels, sides[first], shift = shifts_of(plain, process))),
    unlist(
      Map(
        outcome_predictors,
        seq_along(process$outcomes),
        formulas$outcome,
        list(process),
        list(data)
      ),
      recursive = FALSE
    )
  )
}

# Over a background, `~ 0` says that there is no excess. Ratios of visits may be held.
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

# A predictor's side, with any shift as an offset. That uses the time only to have a value on each
# row.
shifted_side <- function(predictor, time) {
  side <- predictor$side
  if (is.null(predictor$shift)) {
    return(side)
  }
  right <- side$formula[[length(side$formula)]]
  code <- bquote(~ .(right) + offset(0 * .(as.name(time)) + .(predictor$shift)))
  formula <- eval(code, list(offset = stats::offset), environment(side$formula))
  list(formula = formula, variables = union(side$variables, time))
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
  cases <- expand.grid(parameter = seq_along(labels), state = process$measurable)
  Map(cases$state, cases$parameter, f = function(state, parameter) {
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
