# Where the prior and the data disagree: the weak prior gives way, and any other is warned of.

# The weak prior is widened until the estimate is no more of its standard deviations than this from
# its centre. It then pulls an effect of z standard errors by at most 2 / z of one.
prior_reach <- sqrt(2)

# A widening that would move the estimate by fewer standard errors is not worth another fit.
negligible_pull <- 0.05
widening_rounds <- 10

# The standard deviations between the prior's centre and the data's estimate that make a conflict.
conflict_distance <- 3

# As `fit_model()`, with the `prior` that it ended with.
fit_giving_way <- function(problem, point, stage = "only") {
  problem$model["prior"] <- list(point$prior %||% problem$model$prior)
  solution <- fit_model(problem, point, stage)
  for (round in seq_len(widening_rounds)) {
    wider <- widened_prior(problem$model$prior, solution)
    if (is.null(wider)) {
      break
    }
    problem$model$prior <- wider
    again <- fit_model(problem, solution, stage)
    solution <- with_work_of(again, solution)
  }
  c(solution, list(prior = problem$model$prior))
}

# Fits from the `solution` of nearly the same problem, and counts the work of both. If the
# `gradient` there is known, one Newton step comes first.
resume_fit <- function(problem, solution, gradient) {
  step <- drop(solution$root %*% crossprod(solution$root, solution$gradient - gradient))
  start <- solution
  start$coordinates <- solution$coordinates + step * (sum(step^2) < 1)
  found <- fit_giving_way(replace(problem, "periods", list(NULL)), start, "later")
  replace(with_work_of(found, solution), "trend", solution["trend"])
}

with_work_of <- function(solution, earlier) {
  counts <- c("iterations", "rounds", "evaluations")
  replace(solution, counts, Map(`+`, solution[counts], earlier[counts]))
}

# The estimate's distance from the centre of each row of the prior, in its standard deviations.
prior_distances <- function(prior, solution) {
  (drop(prior$root %*% solution$coordinates) - prior$target) / sqrt(prior$scale)
}

# NULL if there is no need. Only the directions in conflict are widened, so that a steep trend does
# not loosen a sparse covariate beside it. They are those that both prior and data leave independent.
widened_prior <- function(prior, solution) {
  rows <- seq_len(length(prior$target) - length(prior$given))
  distances <- if (length(rows) > 0) prior_distances(prior, solution)[rows]
  if (sum(distances^2) <= prior_reach^2 || ncol(solution$root) == 0) {
    return(NULL)
  }
  split <- svd(prior$root[rows, , drop = FALSE] %*% solution$root, nv = 0)
  excess <- pmax(abs(drop(crossprod(split$u, distances))) / prior_reach, 1)
  # The prior's shares of the precision. Above a half, a step could overshoot.
  shares <- pmin(split$d^2, 0.5)
  # The factors on the root that bring the estimate within reach, if the likelihood is quadratic.
  factors <- 2 * (1 - shares) / (excess + sqrt(excess^2 - 4 * shares * (1 - shares)))
  pulls <- prior_reach * excess * sqrt(shares) * (1 - factors^2) / (1 - shares + shares * factors^2)
  if (sum(pulls^2) < negligible_pull^2) {
    return(NULL)
  }
  change <- diag(length(rows)) + split$u %*% ((factors - 1) * t(split$u))
  prior$root[rows, ] <- change %*% prior$root[rows, , drop = FALSE]
  prior$target[rows] <- change %*% prior$target[rows]
  replace(prior, "is_widened", TRUE)
}

# A sentence on any of the user's priors that the data contradict, and on a weak one that still pulls.
prior_conflicts <- function(object) {
  prior <- object$model$prior
  if (length(prior$target) == 0 || !object$converged) {
    return(NULL)
  }
  shares <- rowSums((prior$root %*% object$working$root)^2)
  distances <- prior_distances(prior, object$working)
  is_given <- seq_along(shares) > length(shares) - length(prior$given)
  # With no data, or curvature of the wrong sign, there is no estimate to compare with.
  conflicts <- ifelse(shares < 1, abs(distances) / sqrt(pmax(1 - shares, 1e-12)), 0)[is_given]
  far <- which(conflicts > conflict_distance)
  if (length(far) > 0) {
    paste0(
      "The data conflict with the prior for ",
      listing(paste0(prior$given[far], " (by ", signif(conflicts[far], 2), " standard deviations)")),
      ", so the estimate is a compromise that neither supports. Check the prior's unit, or widen it."
    )
  } else if (any((abs(distances) > conflict_distance & shares > negligible_pull^2)[!is_given])) {
    paste(
      "The data conflict with the weak prior, which pulls the estimates. Compare",
      "`prior = \"none\"`."
    )
  }
}
