# Where the prior and the data disagree: the weak prior gives way, and any other is warned of.

# The weak prior is widened until the estimate is no more of its standard deviations than this from
# its centre. It then pulls an effect of z standard errors by at most 2 / z of one.
prior_reach <- sqrt(2)

# A widening that would move the estimate by fewer standard errors is not worth another fit.
negligible_pull <- 0.05
widening_rounds <- 10

# So many standard `errors` beyond where its maximum should be, a likelihood that has none still has
# less than this `slope` and `gain`. With a single move seen, the slope would be about 1.
plateau <- c(errors = 3, slope = 0.5, gain = 3)

# The standard deviations between the prior's centre and the data's estimate that make a conflict.
conflict_distance <- 3

# As `fit_model()`, with the `prior` that it ended with.
fit_giving_way <- function(problem, point, stage = "only") {
  problem$model["prior"] <- list(point$prior %||% problem$model$prior)
  solution <- fit_model(problem, point, stage)
  for (round in seq_len(widening_rounds)) {
    wider <- widened_prior(problem, solution)
    if (is.null(wider)) {
      break
    }
    if (has_wild_frailty(problem$model, solution)) {
      problem$model$prior$still_pulls <- TRUE
      break
    }
    problem$model$prior <- replace(wider, "still_pulls", round == widening_rounds)
    solution <- with_work_of(fit_model(problem, solution, stage), solution)
  }
  c(solution, list(prior = problem$model$prior))
}

# Beyond this loading, a frailty spans e^20 within four standard deviations. If the prior
# gave way, the search would meet intensities that are too large to follow.
wild_frailty <- 2.5

has_wild_frailty <- function(model, solution) {
  fit <- list(model = model, coefficients = coefficients_at(model, solution$coordinates))
  any(normal_sizes(fit, predictors_of(model, "intensity")) > wild_frailty)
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
# not loosen a sparse covariate beside it. They are those that both prior and data leave
# independent.
widened_prior <- function(problem, solution) {
  prior <- problem$model$prior
  rows <- seq_len(NROW(prior$root) - length(prior$given))
  distances <- if (length(rows) > 0) prior_distances(prior, solution)[rows]
  if (sum(distances^2) <= prior_reach^2 || ncol(solution$root) == 0) {
    return(NULL)
  }
  split <- svd(prior$root[rows, , drop = FALSE] %*% solution$root)
  distances <- drop(crossprod(split$u, distances))
  excess <- pmax(abs(distances) / prior_reach, 1)
  # The prior's shares of the precision. Above a half, a step could overshoot.
  shares <- pmin(split$d^2, 0.5)
  # The factors on the root that bring the estimate within reach, if the likelihood is quadratic.
  factors <- 2 * (1 - shares) / (excess + sqrt(excess^2 - 4 * shares * (1 - shares)))
  moves <- abs(distances) * sqrt(shares) * (1 - factors^2) / (1 - shares + shares * factors^2)
  is_wanted <- moves > negligible_pull
  is_wanted[is_wanted] <- !vapply(which(is_wanted), FUN.VALUE = NA, function(j) {
    outwards <- drop(solution$root %*% split$v[, j]) * sign(distances[j])
    levels_off(problem, solution, outwards, shares[j], abs(distances[j]))
  })
  if (!any(is_wanted)) {
    return(NULL)
  }
  factors[!is_wanted] <- 1
  change <- diag(length(rows)) + split$u %*% ((factors - 1) * t(split$u))
  prior$root[rows, ] <- change %*% prior$root[rows, , drop = FALSE]
  prior$target[rows] <- change %*% prior$target[rows]
  replace(prior, "is_widened", TRUE)
}

# Whether the likelihood has no maximum along a direction, as for a move that is never seen. The
# prior must then hold. It has this `share` of the precision there, and is at this `distance`.
levels_off <- function(problem, solution, direction, share, distance) {
  unit <- problem$model$prior$scale
  # One standard error of the data alone, and how many of them the prior pulls.
  step <- direction * sqrt(unit / (1 - share))
  pull <- distance * sqrt(share / (1 - share))
  reach <- pull + plateau[["errors"]]
  far <- list(coordinates = solution$coordinates + reach * step, lambdas = solution$lambdas)
  far <- unless_failed(evaluate_model(problem, far))
  smoothing <- sum(step * solution$penalty %*% step) - sum((problem$model$prior$root %*% step)^2)
  !is.null(far) &&
    (sum(step * (far$gradient - solution$gradient)) + reach * smoothing) / unit - pull <
      plateau[["slope"]] &&
    (solution$value - far$value) / unit < plateau[["gain"]]
}

# A sentence on any of the user's priors that the data contradict, or on a weak one that still
# pulls.
prior_conflicts <- function(object) {
  prior <- object$model$prior
  if (NROW(prior$root) == 0 || !object$converged) {
    return(NULL)
  }
  shares <- rowSums((prior$root %*% object$working$root)^2)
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
