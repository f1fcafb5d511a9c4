# Says when the background explains all of a transition's moves.

# Curvature below this is that of a likelihood that has gone flat.
flat_excess <- 1e-4

# The names of the transitions whose likelihood would be highest with no excess. With g and h the
# slope and curvature of the objective in log m, for a multiple m of the excess, one Newton step
# from m = 1 passes zero if h < 2 g.
vanishing_excesses <- function(object) {
  model <- object$model
  own <- known_transitions(model$process)
  levels <- model$coordinates$constant[, own, drop = FALSE]
  slopes <- colSums(levels * object$working$gradient)
  curvatures <- colSums(levels * object$working$hessian %*% levels)
  model$process$transitions$name[own[slopes > 0 & curvatures < 2 * slopes + flat_excess]]
}

describe_vanishing <- function(object) {
  names <- vanishing_excesses(object)
  if (length(names) > 0) {
    paste0(
      "The excess of ",
      listing(names),
      " tends to zero: the background explains all of those moves, so its coefficients say only ",
      "that it is small. For no excess, write `~ 0`. If there are fewer moves than the background ",
      "predicts, estimate their ratio with an offset instead."
    )
  }
}

inform_of_vanishing <- function(object) {
  for (sentence in describe_vanishing(object)) {
    inform("excess", "%s", sentence)
  }
  object
}
