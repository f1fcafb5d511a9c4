# The one path from a call of splinemsm() or fmsm() to a fit.

# `given` is the environment of that call, with all of fmsm()'s arguments.
fit_call <- function(given, call, name, time_basis) {
  needed <- c("formula", "data", "id", "state", "death")
  check_present(vapply(
    needed,
    function(argument) eval(bquote(base::missing(.(as.name(argument)))), given),
    NA
  ))
  data <- check_data_frame(given$data, "data", "data")
  diagnostics <- check_flag(given$Q.diagnostics, "Q.diagnostics")
  wanted <- wanted_derivatives(given$justComp)
  fits <- check_flag(given$fit, "fit") && is.null(given$justComp)
  control <- fit_control(given)
  local_progress("Fitting", check_flag(given$verbose, "verbose"))
  columns <- given_columns(given, data)
  formula <- formula_list(given$formula, given$transitions, data[[columns$state]])
  missing <- check_choice(given$missing, "missing", c("drop", "carry"))

  study <- read_study(
    formula,
    data,
    columns,
    given$death,
    given$cens.state,
    given$misclass,
    given$initial,
    missing
  )
  design <- design_model(study, given$constraint, given$knots, given$grid, given$prior, time_basis)
  control$unit <- mean(study$history$weight)
  start <- starting_point(design$model, given$params.0, given$sp.0)
  solved <- solve_model(design$model, design$matrices, start, control, fits)

  object <- new_fit(solved$model, control, start, formula, call, name)
  if (!fits) {
    return(add_evaluation(object, solved$solution, wanted))
  }
  warn_of_trouble(add_estimates(object, solved$solution, diagnostics, design$matrices))
}

given_columns <- function(given, data) {
  arguments <- c(
    id = "id",
    state = "state",
    exact = "living.exact",
    weight = "weights",
    true = "true.state"
  )
  lapply(arguments, function(argument) {
    code <- do.call(substitute, list(as.name(argument), given))
    column_name(code, given[[argument]], data, argument, optional = !argument %in% c("id", "state"))
  })
}

wanted_derivatives <- function(requested) {
  fields <- list(lik = c("value", "l"), grad = "gradient", hess = "hessian")
  if (!is.null(requested) && !(is.character(requested) && all(requested %in% names(fields)))) {
    abort("argument", "`justComp` must be any of \"lik\", \"grad\" and \"hess\", or NULL.")
  }
  unlist(fields[requested], use.names = FALSE)
}

add_evaluation <- function(object, solution, wanted) {
  object$start$lambdas[] <- solution$lambdas
  if (length(wanted) > 0) {
    objective <- penalised_objective(object$model, solution)
    object$singleComp <- objective[names(objective) %in% wanted]
  }
  object
}
