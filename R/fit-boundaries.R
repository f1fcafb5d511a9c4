# Says when a part of a model has vanished: an excess, a class, or the effect of a latent variable.

# The curvature below which a likelihood counts as flat.
flat_excess <- 1e-4

# For the logarithm of a multiple m along each column of `levels`: whether the likelihood would be
# highest at m = 0. With g and h the slope and curvature of the objective, one Newton step from m =
# 1 passes zero if h < 2 g.
is_vanishing <- function(object, levels) {
  slopes <- colSums(levels * object$working$gradient)
  curvatures <- colSums(levels * object$working$hessian %times% levels)
  slopes > 0 & curvatures < 2 * slopes + flat_excess
}

vanishing_excesses <- function(object) {
  model <- object$model
  with_excess <- known_transitions(model$process)
  is_gone <- is_vanishing(object, model$coordinates$constant[, with_excess, drop = FALSE])
  model$process$transitions$name[with_excess[is_gone]]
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

describe_idle_latent <- function(name, object) {
  model <- object$model
  levels <- model$process$latent$factors[[name]]
  if (!is.logical(levels) && latent_size(object, name) < no_effect) {
    return(paste0(
      "The effect of `",
      name,
      "` is zero, on its boundary: the data show no more ",
      "variation than the model has without it."
    ))
  }
  is_member <- is_membership_of(model, name)
  odds <- model$coordinates$constant[, is_member, drop = FALSE]
  empty <- if (any(is_member)) levels[is_vanishing(object, cbind(-rowSums(odds), odds))]
  if (length(empty) > 0) {
    share <- if (is.factor(empty)) {
      paste0("class ", empty[1], " of `", name, "`")
    } else {
      c("movers", "stayers")[1 + empty[1]]
    }
    paste0(
      "The share of ",
      share,
      " tends to zero, on its boundary: the data are fitted as well without. ",
      "Its estimate says only that it is small."
    )
  }
}
