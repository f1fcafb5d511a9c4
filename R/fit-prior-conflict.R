# Where the prior and the data disagree: the weak prior gives way, and any other is warned of.

# The standard deviations between the prior's centre and the data's estimate that make a conflict.
conflict_distance <- 3

# What Rust needs to widen the prior: how many of its first rows are weak, and each loading of a
# frailty as an affine function of the coordinates.
widening_of <- function(model) {
  loadings <- lapply(model$process$latent$normals, function(name) {
    loaded <- Filter(
      function(predictor) predictor$submodel == "intensity",
      loaded_predictors(model, name)
    )
    lapply(loaded, function(predictor) {
      values <- rbind(predictor$fixed, column_slopes(predictor, model$coordinates$to_user))
      effect <- latent_effects(model, predictor, name, values)[[1]]
      list(map = effect[, -c(1, ncol(effect)), drop = FALSE], shift = effect[, 1])
    })
  })
  list(
    weak_rows = NROW(model$prior$root) - length(model$prior$given),
    frailties = as.list(unlist(loadings, recursive = FALSE))
  )
}

# The estimate's distance from the centre of each row of the prior, in its standard deviations.
prior_distances <- function(prior, solution) {
  (drop(prior$root %*% solution$coordinates) - prior$target) / sqrt(prior$scale)
}

# A sentence on any of the user's priors that the data contradict, or on a weak one that still
# pulls.
prior_conflicts <- function(object) {
  prior <- object$model$prior
  if (NROW(prior$root) == 0 || !object$converged) {
    return(NULL)
  }
  shares <- rowSums((prior$root %times% object$working$root)^2)
  distances <- prior_distances(prior, object$working)
  is_given <- seq_along(shares) > length(shares) - length(prior$given)
  # With no data, or curvature of the wrong sign, there is no estimate to compare with.
  conflicts <- ifelse(shares < 1, abs(distances) / sqrt(pmax(1 - shares, negligible[["sums"]])), 0)[
    is_given
  ]
  far <- which(conflicts > conflict_distance)
  if (length(far) > 0) {
    paste0(
      "The data conflict with the prior for ",
      listing(paste0(
        prior$given[far],
        " (by ",
        signif(conflicts[far], 2),
        " standard deviations)"
      )),
      ", so the estimate is a compromise that neither supports. Check that prior, or widen it."
    )
  } else if (isTRUE(prior$still_pulls)) {
    paste(
      "The data conflict with the weak prior, which pulls the estimates. Compare",
      "`prior = \"none\"`."
    )
  }
}
