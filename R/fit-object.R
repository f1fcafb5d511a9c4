# The object that fmsm() returns.

# Raise this when the meaning of a stored field changes, and migrate in `check_fit()`.
format_version <- 1L

new_fit <- function(model, control, start, formula, call) {
  formulas <- lapply(predictors_of(model, "intensity"), `[[`, "formula")
  allowed <- which(vapply(formula, is_formula, NA))
  formula[allowed[model$process$transitions$listed]] <- formulas
  control["report"] <- list(NULL)
  structure(
    class = "splinemsm",
    list(
      format.version = format_version,
      call = detach_call(call, formula, model),
      formula = formula,
      short.formula = setNames(formulas, model$process$transitions$name),
      n = length(model$history$row),
      N = length(model$history$id),
      model = model,
      control = control,
      start = start
    )
  )
}

# do.call() puts the formulas themselves in the call, with their environments.
detach_call <- function(call, formula, model) {
  if (!is.language(call[[1]])) {
    call[[1]] <- quote(splinemsm::fmsm)
  }
  if (is.list(call$formula)) {
    call$formula <- formula
  }
  if (is.list(call$misclass)) {
    errors <- model$process$errors
    call$misclass <- setNames(
      lapply(predictors_of(model, "error"), `[[`, "formula"),
      arrow_names(model$process$states, errors$from, errors$to)
    )
  }
  call
}

add_estimates <- function(fit, solution, diagnostics, matrices) {
  fit <- unclass(fit)
  model <- fit$model
  to_user <- model$coordinates$to_user
  fit$coefficients <- setNames(drop(to_user %*% solution$coordinates), model$layout$names)
  fit$sp <- free_sp(model, solution$lambdas)
  fit$logLik <- -solution$value
  # A direction that was dropped from a smooth has no coordinate, and counts for nothing.
  fit$t.edf <- sum(solution$edf)
  fit$converged <- solution$converged
  fit$weak <- weak_coefficients(model, solution)
  fit$working <- solution[without(names(solution), c("value", "converged"))]
  if (diagnostics) {
    fit$Q.range <- intensity_range(fit, matrices)
  }
  if (is_weighted(fit)) {
    fit$working$meat <- score_products(fit)
  }
  structure(fit, class = "splinemsm")
}

free_sp <- function(model, lambdas) {
  setNames(lambdas, names(model$layout$fixed_sp))[is.na(model$layout$fixed_sp)]
}

# Those whose variance is mostly in directions that the data do not identify.
weak_coefficients <- function(model, solution) {
  if (ncol(solution$weak) == 0) {
    return(character())
  }
  variance <- function(root) rowSums((model$coordinates$to_user %*% root)^2)
  share <- variance(solution$weak) / variance(solution$root)
  model$layout$names[which(share >= min(1, max(share, na.rm = TRUE)))]
}

# The least and greatest fitted intensity, at the left rows of the intervals.
intensity_range <- function(fit, matrices) {
  left <- which(!is_last(fit$model$history))
  ranges <- lapply(predictors_of(fit$model, "intensity"), function(predictor) {
    values <- (matrices[[predictor$block]] %*% c(column_values(predictor, t(fit$coefficients))))[
      left
    ]
    c(min(values), max(values))
  })
  exp(range(unlist(ranges)))
}

# The negative penalised log-likelihood and its derivatives, by coefficient.
penalised_objective <- function(model, solution) {
  penalty <- working_penalty(model, solution$lambdas)
  from_user <- model$coordinates$from_user
  colnames(from_user) <- model$layout$names
  pull <- drop(penalty %*% solution$coordinates)
  list(
    value = solution$value + sum(pull * solution$coordinates) / 2,
    gradient = drop(crossprod(from_user, solution$gradient + pull)),
    hessian = crossprod(from_user, (solution$hessian + penalty) %*% from_user),
    l = solution$value
  )
}

working_penalty <- function(model, lambdas) {
  total <- diag(0, ncol(model$coordinates$to_user))
  for (penalty in model$coordinates$penalties) {
    at <- penalty$first - 1 + seq_len(ncol(penalty$root))
    total[at, at] <- total[at, at] + lambdas[penalty$parameter] * crossprod(penalty$root)
  }
  total
}

objective_at_estimate <- function(object) {
  penalised_objective(object$model, c(object$working, value = -object$logLik))
}

is_weighted <- function(object) !is.null(object$model$columns$weight)

is_fitted <- function(object) !is.null(object$coefficients)

check_fit <- function(object, fitted = TRUE) {
  if (!inherits(object, "splinemsm")) {
    abort("argument", "`object` must be a model from fmsm().")
  }
  if (!isTRUE(object$format.version <= format_version)) {
    abort("argument", "This fit was saved by a later version of splinemsm. Update the package.")
  }
  if (fitted && !is_fitted(object)) {
    abort(
      "argument",
      "This model was set up but not fitted. Call fmsm() with `fit = TRUE` and without `justComp`."
    )
  }
  invisible(object)
}
