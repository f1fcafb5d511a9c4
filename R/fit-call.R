# The one path from a call of splinemsm() or fmsm() to a fit.

# `given` is the environment of that call, with all of fmsm()'s arguments.
fit_call <- function(given, call, caller, name, time_basis) {
  is_missing <- function(argument) eval(as.call(list(missing, as.name(argument))), given)
  check_present(vapply(c("formula", "id", "state", "death"), is_missing, NA))
  given$duration <- bare_name("duration", given)
  given$clocks <- bare_clocks(given)
  check_visit_process(given$visits)
  check_origin(given$origin)
  given$latent <- latent_variables(given$latent)
  data <- if (is_missing("data")) data_in_reach(given, caller) else given$data
  shards <- shards_of(data, given$workers)
  data <- if (is_remote(shards)) column_names_frame(shards) else shards$local$data
  diagnostics <- check_flag(given$Q.diagnostics, "Q.diagnostics")
  wanted <- wanted_derivatives(given$justComp)
  fits <- check_flag(given$fit, "fit") && is.null(given$justComp)
  control <- fit_control(given, formals(name))
  local_progress("Fitting", check_flag(given$verbose, "verbose"))
  columns <- given_columns(given, data)
  if (is_remote(shards)) {
    data <- model_skeleton(shards, data, columns, given)
  }
  formula <- formula_list(given$formula, given$transitions, data[[columns$state]])

  study <- read_study(shards, formula, data, columns, given)
  if (is_missing("living.exact")) {
    over_shards(shards, warn_of_unused_exact)
  }
  model <- design_model(
    study,
    shards,
    given$knots,
    given$grid,
    given$prior,
    list(hazard = time_basis == "hz", select = check_flag(given$select, "select"))
  )
  control[c("unit", "corrects_tests")] <- list(model$totals$weight, name == "splinemsm")
  start <- starting_point(model, given$params.0, given$sp.0)
  solvers <- solvers_of(shards, given$workers, model)
  solved <- if (all(fits, is.null(given$params.0), has_several_optima(model))) {
    solve_from_starts(model, shards, solvers, start, control)
  } else {
    solve_model(model, solvers, start, control, fits)
  }
  formula <- detach_formulas(formula, model)
  call <- detach_call(call, name, formula, model)
  source <- list(
    call = call,
    settings = new_settings(call, given, columns, model, caller),
    data = if (!is_missing("data")) kept_data(given$data)
  )
  object <- new_fit(solved$model, control, start, formula, source)
  object <- if (fits) {
    inform_of_caveats(warn_of_trouble(add_estimates(object, solved$solution, diagnostics, shards)))
  } else {
    add_evaluation(object, solved$solution, wanted)
  }
  if (all(fits, name == "splinemsm", is_missing("borrow"))) {
    suggest_borrowing(object)
  }
  object$traffic <- if (is_remote(solvers)) solvers$traffic
  object
}

# `clocks` may be written as `age` or `c(age, year)`, if those are no variables that hold names.
bare_clocks <- function(given) {
  code <- argument_code("clocks", given)
  names <- if (is.call(code) && identical(code[[1]], quote(c))) as.list(code)[-1] else list(code)
  if (!all(vapply(names, is.name, NA)) || !is.null(names(names))) {
    return(given$clocks)
  }
  tryCatch(given$clocks, error = function(e) as.character(names))
}

shards_of <- function(data, workers) {
  if (!is_on_workers(data)) {
    return(single_shard(data = check_data_frame(data, "data", "data")))
  }
  if (is.null(workers)) {
    abort("argument", "on_workers() needs the cluster, as `workers`.")
  }
  local_worker_shards(workers, data$name, caller = parent.frame())
}

# The shards that evaluate the likelihood. Local rows are dealt out if there are `workers`.
solvers_of <- function(shards, workers, model) {
  if (is_remote(shards) || is.null(workers)) {
    return(shards)
  }
  local_dealt_shards(workers, model, caller = parent.frame())
}

# A frame with the workers' classes and levels, in the columns that the formulas use.
model_skeleton <- function(shards, frame, columns, given) {
  used <- intersect(without(formula_variables(given), given$duration), names(frame))
  measured <- intersect(unlist(lapply(c(given$outcome), function(f) all.vars(f[2]))), used)
  skeleton_frame(shards, frame, used, columns$state, measured)
}

formula_variables <- function(given) {
  formulas <- c(
    given$formula,
    if (is.list(given$misclass)) given$misclass,
    given$outcome,
    given$initial,
    given$background,
    given$visits$formula,
    lapply(given$latent, `[[`, "membership")
  )
  clocks <- if (length(given$clocks) > 0) names(named_speeds(given$clocks))
  unique(c(unlist(lapply(Filter(is_formula, formulas), all.vars)), clocks))
}

given_columns <- function(given, data) {
  columns <- lapply(column_arguments, function(argument) {
    optional <- !argument %in% c("id", "state")
    column_name(argument_code(argument, given), given[[argument]], data, argument, optional)
  })
  without_exact_flag(c(columns, feature_columns(given)))
}

# The columns that are named within the arguments `visits`, `latent` and `origin`.
feature_columns <- function(given) {
  origin <- if (is_string(given$origin$time)) given$origin$time
  c(planned = given$visits$planned, group = given$latent[[1]]$by, origin = origin)
}

# The columns that the call names, from where it was made, as inside with().
data_in_reach <- function(given, caller) {
  named <- lapply(column_arguments, function(argument) {
    value <- tryCatch(given[[argument]], error = function(e) NULL)
    if (is_string(value)) value else all.vars(argument_code(argument, given))
  })
  names <- unique(c(
    unlist(named),
    formula_variables(given),
    given$duration,
    feature_columns(given)
  ))
  values <- mget(names, caller, ifnotfound = list(NULL), inherits = TRUE)
  rows <- length(values[[named$id[1]]])
  columns <- Filter(function(column) !is.function(column) && NROW(column) == rows, values)
  if (rows < 2 || !all(c(named$id, named$state) %in% names(columns))) {
    check_present(c(data = TRUE))
  }
  as_frame(columns, rows)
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
