# What a fit keeps of its call, so that a refit does not depend on where or when it runs.

# The arguments that name columns, by the role of each.
column_arguments <- c(
  id = "id",
  state = "state",
  exact = "living.exact",
  weight = "weights",
  count = "counts",
  true = "true.state",
  cluster = "cluster"
)

# The `code` and the `values` of the arguments in a fit's `call`, but for the formula, the data and
# the workers. `given` is the environment of that call, with the `columns` that it names. Also says
# whether it `has_local_data`, which were a variable of the function that was its `caller`.
new_settings <- function(call, given, columns, model, caller) {
  names <- without(names(call)[-1], c("formula", "data", "workers"))
  values <- lapply(setNames(nm = names), function(name) {
    role <- names(column_arguments)[column_arguments == name]
    column <- if (length(role) > 0) columns[[role]]
    if (is_string(column)) column else given[[name]]
  })
  list(
    code = as.list(call)[names],
    values = detach_submodels(values, model),
    has_local_data = is_local(call$data, caller)
  )
}

# Whether some `code` uses a variable that is not global, as seen from a `frame`.
is_local <- function(code, frame) {
  names <- if (is.language(code)) all.vars(code)
  top <- topenv(frame)
  while (!identical(frame, top) && !identical(frame, emptyenv())) {
    if (any(names %in% names(frame))) {
      return(TRUE)
    }
    frame <- parent.env(frame)
  }
  FALSE
}

# The data frame as it is now. A data.table can be changed in place, so it is copied.
kept_data <- function(data) {
  if (inherits(data, "data.table")) unserialize(serialize(as.data.frame(data), NULL)) else data
}

# The fit's call, with the values that its settings had. Code is left where there is no value: in a
# fit from before format 8, or where the user has edited the call.
settled_call <- function(object) {
  call <- object$call
  kept <- object$settings
  for (name in names(kept$values)) {
    if (name %in% names(call) && identical(call[[name]], kept$code[[name]])) {
      call[name] <- list(as_constant(kept$values[[name]]))
    }
  }
  call
}

# A `value` as code that gives it. Evaluating a formula within a call keeps its environment, but any
# other code would be run, and so is quoted.
as_constant <- function(value) {
  if (is.language(value) && !is_formula(value)) call("quote", value) else value
}

# The data that a fit was given, with any of the `wanted` columns that they have gained since. Those
# are sought by the data's name, where the `caller` is, and so are data that the fit did not keep.
call_data <- function(object, caller, wanted) {
  stored <- object$data
  code <- object$call$data
  if (!is.data.frame(stored)) {
    return(stored %||% eval_or_null(code, caller))
  }
  # Code is run again only if there is no other way.
  current <- if (is.name(code) || !all(wanted %in% names(stored))) eval_or_null(code, caller)
  used <- intersect(c(unlist(object$model$columns), covariate_names(object$model)), names(stored))
  if (!is.data.frame(current) || length(changed_columns(current, stored, used)) > 0) {
    return(stored)
  }
  wanted <- intersect(wanted, names(current))
  for (name in changed_columns(current, stored, intersect(wanted, names(stored)))) {
    inform(
      "update",
      "Column `%s` has changed since the fit, and is used as it was. For the new, update() first.",
      name
    )
  }
  gained <- without(wanted, names(stored))
  as_frame(c(as.list(stored), .subset(current, gained)), nrow(stored))
}

changed_columns <- function(new, old, columns) {
  Filter(function(name) !identical(.subset2(new, name), .subset2(old, name)), columns)
}

eval_or_null <- function(code, caller) tryCatch(eval(code, caller), error = function(e) NULL)

# The `call` of a fit, as it would be written, with the `name` of its function.
detach_call <- function(call, name, formula, model) {
  # lapply() calls the function `FUN`, and do.call() puts the function itself in the call.
  if (callee(call) != name) {
    call[[1]] <- call("::", quote(splinemsm), as.name(name))
  }
  # do.call() puts the formulas there too, with their environments.
  if (is.list(call$formula)) {
    call$formula <- formula
  } else if (is_formula(call$formula)) {
    call$formula <- Find(is_formula, formula)
  }
  if (!is.language(call$workers)) {
    call$workers <- NULL
  }
  detach_submodels(call, model)
}

# Puts the model's own formulas, which hold their constants and nothing else, in the `arguments`.
detach_submodels <- function(arguments, model) {
  process <- model$process
  if (is_formula(arguments$initial) && length(process$estimated) > 0) {
    arguments$initial <- predictors_of(model, "initial")[[1]]$formula
  }
  if (has_formulas(arguments$outcome)) {
    arguments$outcome <- lapply(seq_along(process$outcomes), outcome_formula, model)
  }
  if (has_formulas(arguments$background)) {
    names <- process$transitions$name[known_transitions(process)]
    arguments$background <- setNames(lapply(process$background, `[[`, "formula"), names)
  }
  if (is.list(arguments$visits)) {
    formulas <- lapply(predictors_of(model, "visit"), `[[`, "formula")
    arguments$visits$formula <- setNames(formulas, process$states[process$visits$states])
  }
  if (is.list(arguments$latent)) {
    arguments$latent <- lapply(latent_variables(arguments$latent), function(variable) {
      variable$membership <- if (!is.null(variable$levels)) {
        membership_of(model, variable$name)[[1]]$formula
      }
      variable
    })
  }
  if (has_formulas(arguments$misclass)) {
    formulas <- lapply(predictors_of(model, "error"), `[[`, "formula")
    is_estimated <- vapply(arguments$misclass, is_formula, NA)
    arguments$misclass[is_estimated] <- formulas[order(process$errors$listed)]
  }
  arguments
}

has_formulas <- function(value) is_formula(value) || is.list(value) && length(value) > 0

outcome_formula <- function(number, model) {
  right <- Find(
    function(predictor) identical(predictor$outcome, number),
    model$layout$predictors
  )$formula
  outcome <- model$process$outcomes[[number]]
  home <- list2env(as.list(outcome$home, all.names = TRUE), parent = environment(right))
  stats::as.formula(call("~", outcome$response, right[[2]]), home)
}
