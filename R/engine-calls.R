# The calls that make Rust fit or evaluate a model.

fit_model <- function(model, point, control, matrices = NULL) {
  from_rust(rust_fit(
    engine_model(model, grid_steps(model), matrices),
    engine_penalties(model, point$lambdas),
    point$coordinates,
    control
  ))
}

evaluate_model <- function(model, point, control, matrices = NULL, split = 1) {
  found <- from_rust(rust_evaluate(
    engine_model(model, grid_steps(model, split), matrices),
    engine_penalties(model, point$lambdas),
    point$coordinates,
    control,
    1L
  ))
  c(found, point["coordinates"])
}

# Runs one of Rust's by-subject functions at the estimate.
run_by_subject <- function(object, work, history = object$model$history) {
  model <- object$model
  input <- engine_model(model, grid_steps(model, history = history), history = history)
  from_rust(work(input, object$working$coordinates, object$control))
}

# Each subject's weighted score, in working coordinates.
subject_scores <- function(object) {
  history <- object$model$history
  run_by_subject(object, rust_scores)$scores * history$weight[is_first(history)]
}

score_products <- function(object) crossprod(subject_scores(object))

# The most likely `path`, and `probabilities` by row and state.
decode_history <- function(object, history) {
  decoded <- run_by_subject(object, rust_decode, history)
  decoded$probabilities <- matrix(decoded$probabilities, nrow = length(decoded$path), byrow = TRUE)
  decoded
}
