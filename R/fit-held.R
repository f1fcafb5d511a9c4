# Says when holding intensities at visits has moved a fit's results.

# The last fit asked about and its answer, as a script often predicts many times from one.
last_held <- new.env(parent = emptyenv())

# About the number of rows that is enough to measure the shift.
held_sample <- 20000

# A shift matters if it is beyond chance, in standard `errors`, and of a `size` above 5%.
material_shift <- c(size = 0.05, errors = 2)

inform_if_held <- function(object) {
  model <- object$model
  if (!is_held_by_default(model) || !has_rows(model) || !isTRUE(object$converged)) {
    return(invisible())
  }
  if (!identical(last_held$coordinates, object$working$coordinates)) {
    last_held$shifts <- held_shifts(object)
    last_held$coordinates <- object$working$coordinates
  }
  shifts <- last_held$shifts
  material <- which(colSums(shifts > material_shift) == 2)
  if (length(material) > 0) {
    inform(
      "held",
      c(
        "Holding intensities constant between visits has moved the results, by about %s standard ",
        "errors in the intensity of %s. Refit with `grid = \"auto\"`, or use splinemsm(). To keep ",
        "this rule without the message, give `grid = \"visits\"`."
      ),
      round(max(shifts["errors", material])),
      model$process$transitions$name[material[which.max(shifts["errors", material])]]
    )
  }
}

# For each transition, how far one Newton step in continuous time would move its log intensity over
# the rows of the data: the root mean square (`size`), and that in standard `errors`.
held_shifts <- function(object) {
  step <- object$working$root %times% fast_crossprod(object$working$root, held_gradient_gap(object))
  spread <- working_covariance_root(object)
  transitions <- seq_along(object$model$process$transitions$from)
  vapply(
    object$model$coordinates$maps[transitions],
    FUN.VALUE = c(size = 0, errors = 0),
    function(map) {
      rows <- map$first - 1 + seq_len(ncol(map$map))
      size <- norm(map$map %times% step[rows], "F")
      c(size, size / norm(map$map %times% spread[rows, , drop = FALSE], "F"))
    }
  )
}

# The gradient in continuous time less that of the fit. Zero if the model has no such limit.
held_gradient_gap <- function(object) {
  model <- object$model
  history <- thinned_history(model$history, held_sample)
  point <- object$working[c("coordinates", "lambdas")]
  held <- if (identical(history, model$history)) {
    object$working
  } else {
    evaluate_model(new_problem(model, object$control, history = history), point)
  }
  running <- tryCatch(splinemsm_error = function(e) NULL, {
    model$grid <- continuous_grid(model)
    model_sums(
      new_problem(model, object$control, history = history),
      "finer",
      point$coordinates,
      2L
    )
  })
  ((running %||% held)$gradient - held$gradient) * sum(model$history$weight) / sum(history$weight)
}

# Evenly spread subjects, with about this many `rows` in all.
thinned_history <- function(history, rows) {
  share <- rows / length(history$time)
  if (share >= 1) {
    return(history)
  }
  chosen <- golden_shares(seq_along(history$id) - 1) < share
  take_history(history, chosen[history$subject])
}

is_held_by_default <- function(model) {
  model$grid$rule == "visits" && !model$grid$named && depends_on_time(model)
}
