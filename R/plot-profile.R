# The plots of P.pred() and Q.pred().

# Draws a facet over time for each chosen pair of states. `arrays` holds the estimate and any
# limits, each by from, to and time.
plot_histories <- function(model, times, arrays, type, chosen, rug, ...) {
  process <- model$process
  possible <- if (type == "intensity") {
    transition_numbers(process) > 0
  } else {
    is.finite(path_lengths(process))
  }
  possible[process$absorbing, ] <- FALSE
  pairs <- which(t(possible), arr.ind = TRUE)[, 2:1, drop = FALSE]
  names <- arrow_names(process$states, pairs[, 1], pairs[, 2])
  chosen <- choose_facets(chosen, names, "which.plots", first = TRUE)
  labels <- list(
    xlab = model$columns$time,
    ylab = quantity_label(list(type = type)),
    ylim = if (type == "probability") c(0, 1)
  )
  check_flag(rug, "rug")
  local_facets(length(chosen), names[chosen])
  for (i in chosen) {
    curve <- lapply(arrays[names(arrays) != "draws"], function(history) {
      history[pairs[i, 1], pairs[i, 2], ]
    })
    curve$x <- plotted_time(from_time(times, model$clock))
    marks <- if (rug && has_rows(model)) {
      from_time(model$history$time[pair_rows(model$history, pairs[i, 1], pairs[i, 2])], model$clock)
    }
    draw_curves(list(curve), c(labels, main = names[i]), without_perspective(list(...)), marks)
    mark_ends(plotted_time(from_time(model$totals$times, model$clock)), curve$x)
  }
}

# Draws each intensity as a surface, over the variables of its first smooth of two numeric ones.
plot_intensity_surfaces <- function(object, frame, fixed, chosen, settings) {
  model <- object$model
  predictors <- predictors_of(model, "intensity")
  chosen <- choose_facets(chosen, model$process$transitions$name, "which.plots", first = TRUE)
  views <- lapply(predictors, function(predictor) {
    surface_variables(model$blocks[[predictor$block]], model)
  })
  chosen <- chosen[lengths(views[chosen]) == 2]
  if (length(chosen) == 0) {
    return(warn(
      "argument",
      "`plot.Q.2d` needs a smooth of two numeric variables, and there is none."
    ))
  }
  profile <- fixed_profile(model, frame, fixed)
  local_facets(length(chosen))
  for (k in chosen) {
    view <- views[[k]]
    points <- expand.grid(lapply(lapply(view, fitted_values, model), across, plot_detail$side))
    grid <- take_rows(as_readings(profile, model), rep(1, nrow(points)))
    grid[view] <- points
    grid <- as_zeros(grid, model)
    intensity <- exp(linear_predictors(model, "intensity", grid, coef(object))[, k])
    height <- if (k %in% known_transitions(model$process)) "Excess intensity" else "Intensity"
    labels <- list(xlab = view[1], ylab = view[2], zlab = height, main = predictors[[k]]$name)
    draw_surface(as_surface(points[[1]], points[[2]], intensity), labels, as.list(settings))
  }
}

surface_variables <- function(block, model) {
  for (smooth in block$smooths) {
    variables <- unlist(lapply(smooth$term, function(term) all.vars(str2lang(term))))
    variables <- intersect(restore_names(variables, block$aliases), block$variables)
    numeric <- names(Filter(is.numeric, outline_of(model)$frame[variables]))
    if (length(smooth$term) > 1 && length(numeric) > 1) return(numeric[1:2])
  }
  character()
}

fixed_profile <- function(model, frame, fixed) {
  profile <- take_rows(frame, 1)
  if (length(fixed) == 0) {
    return(profile)
  }
  if (
    !is.list(fixed) ||
      !has_unique_names(fixed) ||
      any(lengths(fixed) != 1) ||
      !all(names(fixed) %in% names(frame))
  ) {
    abort(
      "argument",
      "`cond.list.2d` must be a named list of single values for any of %s.",
      toString(ticked(names(frame)))
    )
  }
  profile <- with_dated_covariates(as_readings(profile, model), model)
  profile[names(fixed)] <- fixed
  read_newdata(
    with_given_latent(model, names(frame)),
    profile,
    with_time = TRUE,
    name = "cond.list.2d"
  )
}
