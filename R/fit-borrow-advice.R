# When to suggest `borrow`.

# The number of moves for each coefficient below which a transition with covariates has few.
moves_per_coefficient <- 10

# Borrowing is suggested once in a session for each diagram.
suggested_diagrams <- new.env()

suggest_borrowing <- function(object) {
  model <- object$model
  transitions <- model$process$transitions$name
  key <- toString(transitions)
  is_shared <- any(coefficient_uses(model$layout) > 1) || has_borrowing(model)
  # With three transitions or fewer there is little to borrow from. The records do not count the
  # moves between hidden states.
  is_idle <- length(transitions) < 4 || has_outcomes(model) || is_shared
  if (is_idle || !is.null(suggested_diagrams[[key]])) {
    return(invisible())
  }
  counts <- vapply(predictors_of(model, "intensity"), FUN.VALUE = 1, function(predictor) {
    block <- model$blocks[[predictor$block]]
    any(block$columns$on_covariates) *
      sum(is_parametric(predictor, model$blocks), length(block$smooths))
  })
  moves <- crude_counts(model$totals, model$process)$moves
  sparse <- transitions[counts > 1 & moves < moves_per_coefficient * counts]
  if (length(sparse) > 1) {
    suggested_diagrams[[key]] <- TRUE
    inform(
      "borrow",
      c(
        "Transitions %s have under %s moves for each coefficient. With `borrow = TRUE`, similar ",
        "transitions would lend each other strength: see ?sharing."
      ),
      listing(sparse, 4),
      moves_per_coefficient
    )
  }
}
