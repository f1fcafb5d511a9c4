# The object that splinemsm() and fmsm() return.

# Raise this when the meaning of a stored field changes, and migrate in `upgrade_fit()`.
format_version <- 8L

# `source` has the fit's `call`, and the `settings` and `data` that it was given.
new_fit <- function(model, control, start, formula, source) {
  structure(
    class = "splinemsm",
    c(
      list(format.version = format_version),
      source,
      list(
        formula = formula,
        short.formula = setNames(intensity_formulas(model), model$process$transitions$name),
        n = model$totals$rows,
        N = model$totals$subjects,
        model = model,
        control = control,
        start = start
      )
    )
  )
}

intensity_formulas <- function(model) lapply(predictors_of(model, "intensity"), `[[`, "formula")

# The user's list of formulas, with the model's own in their places.
detach_formulas <- function(formula, model) {
  allowed <- which(vapply(formula, is_formula, NA))
  replace(formula, allowed[model$process$transitions$listed], intensity_formulas(model))
}

add_estimates <- function(fit, solution, diagnostics, shards) {
  fit <- unclass(fit)
  model <- fit$model
  fit$coefficients <- coefficients_at(model, solution$coordinates)
  fit$sp <- free_sp(model, solution$lambdas)
  fit$logLik <- -solution$value * model$weight_scale
  # A direction that was dropped from a smooth has no coordinate, and counts for nothing.
  fit$t.edf <- sum(solution$edf)
  fit$converged <- solution$converged
  fit$weak <- weak_coefficients(model, solution)
  fit$working <- solution[without(names(solution), c("value", "converged", "trend"))]
  fit$on.prior <- prior_led_coefficients(fit)
  ranges <- predictor_ranges(fit, shards)
  fit$faults <- find_faults(fit, solution$trend, ranges, shards)
  if (diagnostics) {
    fit$Q.range <- exp(ranges$intensities)
  }
  if (is_robust(fit) || is_remote(shards)) {
    fit$working$meat <- score_products(fit, shards)
  }
  structure(fit, class = "splinemsm")
}

free_sp <- function(model, lambdas) {
  setNames(lambdas, names(model$layout$fixed_sp))[is.na(model$layout$fixed_sp)]
}

# The negative penalised log-likelihood and its derivatives, by coefficient, for weights that
# average `scale`.
penalised_objective <- function(model, solution, scale = model$weight_scale) {
  penalty <- evaluate_penalty(model, solution$lambdas, solution$coordinates)
  from_user <- model$coordinates$from_user
  colnames(from_user) <- model$layout$names
  objective <- list(
    value = solution$value + penalty$value,
    gradient = drop(crossprod(from_user, solution$gradient + penalty$gradient)),
    hessian = fast_crossprod(from_user, (solution$hessian + penalty$hessian) %times% from_user),
    l = solution$value
  )
  lapply(objective, `*`, scale)
}

objective_at_estimate <- function(object, ...) {
  value <- -object$logLik / object$model$weight_scale
  penalised_objective(object$model, c(object$working, value = value), ...)
}

is_fitted <- function(object) !is.null(object$coefficients)

# Returns the fit in the current format.
check_fit <- function(object, fitted = TRUE) {
  if (!inherits(object, "splinemsm")) {
    abort("argument", "`object` must be a model from splinemsm() or fmsm().")
  }
  if (!isTRUE(object$format.version <= format_version)) {
    abort("argument", "This fit was saved by a later version of splinemsm. Update the package.")
  }
  if (fitted && !is_fitted(object)) {
    abort(
      "argument",
      "This model was set up but not fitted. Fit it with `fit = TRUE` and without `justComp`."
    )
  }
  upgrade_fit(object)
}

# Format 6 added `sparse` to a block and `wide` to a grid, and format 7 `background`, `visits`,
# `latent` and `origin` to a process, `labels` to a model and `sides` to measurements. Where they
# are NULL, all is as before.
upgrade_fit <- function(object) {
  if (object$format.version == 1) {
    object$model$totals <- list(times = range(object$model$history$time))
    object$model <- from_format_1(object$model, named = !is.null(object$call$grid))
  }
  if (object$format.version <= 2) {
    object$model <- from_format_2(object$model)
  }
  if (object$format.version <= 4) {
    object$model <- from_format_4(object$model, object$call$data)
  }
  if (object$format.version <= 7) {
    # Weights were used as they were given, whatever their mean, and refits go on doing so.
    object$model[c("weight_scale", "has_raw_weights")] <- list(1, TRUE)
    object$control$follows_option <- !any(c("parallel", "no_cores") %in% names(object$call))
    object$model <- with_unplanned_renamed(object$model)
  }
  if (object$format.version <= 3) {
    object$model$totals$changing <- if (has_rows(object$model)) {
      changing_covariates(object$model$history)
    }
    # Up to format 3, what rested on the prior depended on the origins of the covariates.
    object$on.prior <- if (is_fitted(object)) prior_led_coefficients(object)
  }
  replace(object, "format.version", format_version)
}

# Format 7 called unplanned visits `sought`.
with_unplanned_renamed <- function(model) {
  rename <- function(item) setNames(item, sub("^sought$", "unplanned", names(item)))
  if (has_rows(model)) {
    model$history <- rename(model$history)
  }
  if (!is.null(model$totals$visits)) {
    model$totals$visits <- rename(model$totals$visits)
  }
  model
}

# Format 1 had no prior or opposite effects, and its grids had a step for each node and a longest
# `step`.
from_format_1 <- function(model, named) {
  old <- model$grid
  choice <- list(rule = old$rule, step = old$step, named = named)
  edges <- if (old$moves) step_edges(old$step, model) else numeric()
  model$grid <- new_grid(choice, old$moves, "nodes", edges, old$breaks, error = old$error)
  model$layout$predictors <- lapply(model$layout$predictors, function(predictor) {
    c(predictor, list(sign = rep(1, length(predictor$index))))
  })
  replace(model, "missing", "drop")
}

# Format 2 had one clock, no outcomes and no totals.
from_format_2 <- function(model) {
  blocks <- lapply(model$blocks, function(block) {
    block$columns[c("on_duration", "on_both")] <- list(logical(length(block$columns$name)))
    replace(block, "unit", 1)
  })
  model$history <- with_rows(model$history, model$history)
  model$totals <- totals_of(model$history)
  new_model(model, blocks, model$grid, model$layout, model$coordinates, model$prior)
}

# Up to format 4, a submodel was a `family`. Rows on workers had a made-up history, with their
# `moves`, and the name of their data frame was only in the call's `data`.
from_format_4 <- function(model, data) {
  rename <- function(item) setNames(item, sub("^family$", "submodel", names(item)))
  model$blocks <- lapply(model$blocks, rename)
  model$layout$predictors <- lapply(model$layout$predictors, rename)
  history <- model$history
  model$totals$times <- range(history$time)
  if (!is.null(history$moves)) {
    source <- if (is.call(data) && is_string(data[[2]])) {
      data[[2]]
    } else if (is.list(data)) {
      data$name
    }
    outline <- history[c("frame", "elapsed")]
    model[c("history", "outline", "source")] <- list(NULL, outline, source)
  }
  model
}
