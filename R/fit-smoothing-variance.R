# What the uncertainty of the smoothing parameters adds to the covariance.
#
# Each parameter in turn is integrated over its posterior, on the quadratic model of the likelihood
# that chose it. A derivative would not do: it is zero for a smooth that has shrunk to its lines,
# though the data may leave room for a curve.

# A smooth's roughness is the root mean square that its penalty allows it, on the scale of a log
# intensity. Its prior is exponential, and its mean is the weak prior's scale for a slope, or
# the estimate if that is larger.
typical_roughness <- weak_sd[["slope"]]

# The number of values of the roughness over which the integral is summed, evenly spaced in their
# logarithm.
roughness_points <- 120

# The relative gain in variance below which a direction is left out.
negligible_variance <- 1e-3

# More columns for the covariance's root, in working coordinates. See `standing_alone_roots()` for
# `stands_alone`.
smoothing_root <- function(object, stands_alone = TRUE) {
  working <- object$working
  free <- which(is.na(object$model$layout$fixed_sp))
  if (object$control$method == "fixed" || length(free) == 0 || ncol(working$root) == 0) {
    return(NULL)
  }
  variance <- exact_variance(working)
  spreads <- spread_parameters(object$model$layout)
  roots <- c(
    lapply(without(free, spreads), parameter_root, object, variance),
    lapply(spreads, spread_root, object, variance),
    if (stands_alone) standing_alone_roots(object, variance)
  )
  do.call(cbind, roots)
}

# The posterior covariance, in working coordinates. The fit's root has lost the tiny variances that
# a huge penalty leaves, which are magnified here. So this inverts the precision, with the weak
# directions as good as fixed.
exact_variance <- function(working) {
  fixing <- fast_tcrossprod(working$weak) / negligible[["variance"]]
  inverse_of(working$information + working$penalty + fixing)
}

# The range of the integral: from a roughness that is as good as none, to the multiple of its mean
# where the prior ends.
roughness_range <- c(1e-3, 10)

# The least information in a direction of a random effect, as a share of the median, when its
# estimate is moved. Otherwise a direction with a slope, and by chance no curvature, would carry it
# anywhere.
least_odds <- 0.1

# The columns that one smoothing `parameter` adds to the covariance's root. The `variance` is that
# at the estimated parameters, by the information that chose them.
parameter_root <- function(parameter, object, variance) {
  parts <- penalty_parts(object, parameter)
  if (length(parts) == 0) {
    return(NULL)
  }
  roughness <- sqrt(mean(vapply(parts, `[[`, 1, "variance")))
  typical <- max(typical_roughness, roughness)
  tried <- exp(seq(
    log(roughness_range[1]),
    log(roughness_range[2] * typical),
    length.out = roughness_points
  ))
  mixture_root(parts, object, variance, (roughness / tried)^2, log(tried) - tried / typical)
}

# As `parameter_root()`, for a spread between transitions, with the prior that it was estimated by.
spread_root <- function(parameter, object, variance) {
  parts <- penalty_parts(object, parameter)
  spread <- 1 / sqrt(object$working$lambdas[parameter])
  ends <- c(roughness_range[1], roughness_range[2] * max(spread, 1))
  tried <- exp(seq(log(ends[1]), log(ends[2]), length.out = roughness_points))
  if (length(parts) > 0) {
    heights <- -log(tried / spread_median + spread_median / tried)
    mixture_root(parts, object, variance, (spread / tried)^2, heights)
  }
}

# The prior chance that a transition stands apart from its group, by as much as the weak prior
# allows an effect (Neuenschwander and others, 2016). Each is tried in turn, as normal deviations
# would take an effect that belongs to one transition for noise.
alone_chance <- 0.5

standing_alone_roots <- function(object, variance) {
  roots <- lapply(borrowing_penalties(object$model), function(penalty) {
    precision <- object$working$lambdas[penalty$parameter]
    apart <- weak_sd[["slope"]]^2 * (1 - 1 / length(penalty$members))
    lapply(penalty$members, function(root) {
      part <- list(
        coordinates = penalty$first - 1 + seq_len(ncol(root)),
        root = root * sqrt(precision)
      )
      part[c("is_sparse", "ownership")] <- list(FALSE, rep(1, nrow(root)))
      mixture_root(
        list(part),
        object,
        variance,
        c(1, 1 / (1 + precision * apart)),
        log(c(1 - alone_chance, alone_chance))
      )
    })
  })
  unlist(roots, recursive = FALSE)
}

# The posterior chance above which a summary names an effect as standing apart from its group.
clearly_alone <- 0.9

lone_effects <- function(object) {
  if (!has_borrowing(object$model) || ncol(object$working$root) == 0) {
    return(character())
  }
  roots <- standing_alone_roots(object, exact_variance(object$working))
  unique(names(Filter(function(root) attr(root, "chances")[2] > clearly_alone, roots)))
}

# The root of what is added to the mean squared error about the estimate, if the `parts` of a
# penalty are multiplied by one of some `factors`, which have these `log_priors`. It has their
# posterior `chances`.
mixture_root <- function(parts, object, variance, factors, log_priors) {
  # The penalty's root times the rows of a matrix.
  penalised <- function(matrix) {
    rows <- lapply(parts, function(part) part$root %times% matrix[part$coordinates, , drop = FALSE])
    do.call(rbind, rows)
  }
  links <- t(penalised(variance))
  # Along these directions the penalty has the `shares` of the precision, and the estimate is `u`.
  split <- spectrum_of(penalised(links))
  shares <- pmin(pmax(split$values, negligible[["exact"]]), 1)
  held <- shares
  if (parts[[1]]$is_sparse) {
    # Such information may be negative along a few directions, which takes a share past one.
    odds <- abs(1 / pmax(split$values, negligible[["exact"]]) - 1)
    shares <- 1 / (1 + odds)
    held <- 1 / (1 + pmax(odds, least_odds * stats::median(odds)))
  }
  u <- drop(crossprod(split$vectors, penalised(cbind(object$working$coordinates))))
  growth <- function(shares) 1 - shares + outer(shares, factors)
  # The Laplace criterion, as Rust's `Section`.
  criterion <- colSums(outer(u^2, factors - 1) / growth(held) + log(growth(shares))) -
    colSums(log(growth(unlist(lapply(parts, `[[`, "ownership")))))
  heights <- log_priors - criterion / 2
  chances <- proportions(exp(heights - max(heights)))
  moves <- outer(sqrt(shares) * u, factors - 1) / growth(held)
  gain <- diag(drop((1 / growth(shares)) %*% chances) - 1, length(u)) +
    moves %times% (chances * t(moves))
  gain <- spectrum_of(gain)
  kept <- gain$values > negligible_variance
  gained <- gain$vectors[, kept, drop = FALSE] * outer(1 / sqrt(shares), sqrt(gain$values[kept]))
  structure(links %times% (split$vectors %times% gained), chances = chances)
}

# Lists the penalties that have this `parameter`, each with its `coordinates`, its `root` there at
# the estimate, the `variance` that it allows, and its `ownership`: its shares of all the penalties
# of its term.
penalty_parts <- function(object, parameter) {
  penalties <- described_penalties(object$model)
  scaled <- function(penalty) penalty$root * sqrt(object$working$lambdas[penalty$parameter])
  lapply(Filter(function(other) other$parameter == parameter, penalties), function(penalty) {
    root <- scaled(penalty)
    term <- Filter(function(other) other$first == penalty$first, penalties)
    part <- list(coordinates = penalty$first - 1 + seq_len(ncol(root)), root = root)
    part$is_sparse <- penalty$is_sparse
    if (length(term) == 1) {
      # A lone penalty is diagonal.
      return(c(part, list(variance = sum(diag(root)^-2), ownership = rep(1, nrow(root)))))
    }
    whole <- triangular_root(do.call(rbind, lapply(term, scaled)))
    shares <- svd(backsolve(whole, t(root), transpose = TRUE), 0, 0)$d^2
    c(part, list(variance = sum(svd(root, 0, 0)$d^-2), ownership = pmin(shares, 1)))
  })
}
