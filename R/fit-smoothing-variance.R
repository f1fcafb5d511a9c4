# What the uncertainty of the smoothing parameters adds to the covariance.
#
# Each parameter in turn is integrated over its posterior, on the quadratic model of the likelihood
# that chose it. A derivative would not do: it is zero for a smooth that has shrunk to its lines,
# though the data may leave room for a curve.

# A smooth's roughness is the root mean square that its penalty allows it, on the scale of a log
# intensity. Its prior is exponential, and its mean is the weak prior's scale for a slope, or
# the estimate if that is larger.
typical_roughness <- weak_sd[["slope"]]

# The integral is a sum over so many values, evenly spaced in their logarithm.
roughness_points <- 120

# Directions that would gain less than this share of their variance are left out.
negligible_variance <- 1e-3

# More columns for the covariance's root, in working coordinates.
smoothing_root <- function(object) {
  working <- object$working
  free <- which(is.na(object$model$layout$fixed_sp))
  if (object$control$method == "fixed" || length(free) == 0 || ncol(working$root) == 0) {
    return(NULL)
  }
  root <- working$root
  if (!identical(working$information, working$hessian)) {
    precision <- crossprod(root, (working$information + working$penalty) %*% root)
    root <- t(backsolve(chol(precision), t(root), transpose = TRUE))
  }
  do.call(cbind, lapply(free, parameter_root, object, root))
}

# From a roughness that is as good as none, to the multiple of its mean where the prior ends.
roughness_range <- c(1e-3, 10)

# `root` is that of the covariance at the estimated parameters.
parameter_root <- function(parameter, object, root) {
  parts <- penalty_parts(object, parameter)
  if (length(parts) == 0) {
    return(NULL)
  }
  stacked <- function(part) do.call(rbind, lapply(parts, part))
  at <- object$working$coordinates
  # Along these directions the penalty has the `shares` of the precision, and the estimate is `u`.
  split <- svd(stacked(function(own) own$root %*% root[own$coordinates, , drop = FALSE]))
  shares <- pmin(split$d^2, 1)
  u <- drop(crossprod(split$u, stacked(function(own) own$root %*% at[own$coordinates])))
  roughness <- sqrt(mean(vapply(parts, `[[`, 1, "variance")))
  typical <- max(typical_roughness, roughness)
  tried <- exp(seq(
    log(roughness_range[1]),
    log(roughness_range[2] * typical),
    length.out = roughness_points
  ))
  factors <- (roughness / tried)^2
  growth <- function(shares) 1 - shares + outer(shares, factors)
  # The Laplace criterion, as Rust's `Section`.
  criterion <- colSums(outer(u^2, factors - 1) / growth(shares) + log(growth(shares))) -
    colSums(log(growth(unlist(lapply(parts, `[[`, "ownership")))))
  heights <- -criterion / 2 + log(tried) - tried / typical
  chances <- proportions(exp(heights - max(heights)))
  moves <- outer(sqrt(shares) * u, factors - 1) / growth(shares)
  gain <- diag(drop((1 / growth(shares)) %*% chances) - 1, length(u)) +
    moves %*% (chances * t(moves))
  gain <- eigen(gain, symmetric = TRUE)
  kept <- gain$values > negligible_variance
  root %*% (split$v %*% (gain$vectors * rep(sqrt(abs(gain$values)), each = length(u)))[, kept])
}

# For each penalty that has this `parameter`: its `coordinates`, its `root` there at the estimate,
# the `variance` that it allows, and its `ownership`: its shares of all the penalties of its term.
penalty_parts <- function(object, parameter) {
  penalties <- object$model$coordinates$penalties
  scaled <- function(penalty) penalty$root * sqrt(object$working$lambdas[penalty$parameter])
  lapply(Filter(function(own) own$parameter == parameter, penalties), function(penalty) {
    root <- scaled(penalty)
    term <- Filter(function(own) own$first == penalty$first, penalties)
    whole <- triangular_root(do.call(rbind, lapply(term, scaled)))
    list(
      coordinates = penalty$first - 1 + seq_len(ncol(root)),
      root = root,
      variance = sum(svd(root, 0, 0)$d^-2),
      ownership = if (length(term) == 1) {
        rep(1, nrow(root))
      } else {
        pmin(svd(backsolve(whole, t(root), transpose = TRUE), 0, 0)$d^2, 1)
      }
    )
  })
}
