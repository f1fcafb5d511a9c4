# The linear predictors of a model, before their terms are built.

# name, submodel  The submodel is "intensity", "error", "initial" or "outcome".
# side          Its right-hand side: see `detach_formula()`.
# outcome       For that submodel: the outcome's number, the `state`, and the `parameter`,
#               which is 1 for the mean. A scale has a `label`, which names its one coefficient.
# is_absent     Whether it is `~ 0` over a background, which says that there is no excess.
new_predictor <- function(
  name,
  submodel,
  side,
  outcome = NULL,
  state = NULL,
  parameter = NULL,
  label = NULL,
  is_absent = FALSE
) {
  list(
    name = name,
    submodel = submodel,
    side = side,
    outcome = outcome,
    state = state,
    parameter = parameter,
    label = label,
    is_absent = is_absent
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
    error = process$errors$name,
    initial = paste("initial", process$states[process$estimated], recycle0 = TRUE)
  )
  plain <- c(formulas$intensity, formulas$error, rep(list(formulas$initial), length(names$initial)))
  submodels <- rep(names(names), lengths(names))
  names <- unlist(names, use.names = FALSE)
  first <- first_identical(plain)
  sides <- list()
  sides[unique(first)] <- Map(read_side, plain[unique(first)], list(data), names[unique(first)])
  is_absent <- seq_along(plain) %in% known_transitions(process)
  is_absent[is_absent] <- vapply(plain[is_absent], is_empty_formula, NA)
  c(
    unname(Map(new_predictor, names, submodels, sides[first], is_absent = is_absent)),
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

is_empty_formula <- function(formula) {
  terms <- stats::terms(formula[-2])
  length(attr(terms, "variables")) == 1 && attr(terms, "intercept") == 0
}

# A log intensity that stands for none. It uses the time only to have a value on each row.
absent_side <- function(time) {
  code <- bquote(~ 0 + offset(0 * .(as.name(time)) - .(largest_log[["intensity"]])))
  list(formula = eval(code, list(offset = stats::offset), baseenv()), variables = time)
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
