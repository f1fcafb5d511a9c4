# What a reader of a converged fit should know, in a message and in its summary.

# The sentences, each named for the class of its message.
describe_caveats <- function(object) {
  names <- latent_columns(object$model)
  c(
    excess = describe_vanishing(object),
    latent = unlist(lapply(names, describe_idle_latent, object)),
    weights = describe_weighted_spread(object)
  )
}

# A sentence on a random effect in a weighted fit, or NULL. The smoothing criterion takes a weighted
# score to vary as an unweighted one does.
describe_weighted_spread <- function(object) {
  smooths <- lapply(object$model$layout$smooths, smooth_of, model = object$model)
  if (is_weighted(object) && any(vapply(smooths, inherits, NA, "random.effect"))) {
    paste(
      "Unequal `weights` add noise that is taken for differences between the levels of a random",
      "effect, so its spread is overstated. Estimate that without weights."
    )
  }
}

inform_of_caveats <- function(object) {
  sentences <- describe_caveats(object)
  for (i in seq_along(sentences)) {
    inform(sub("[0-9]+$", "", names(sentences)[i]), "%s", sentences[[i]])
  }
  object
}
