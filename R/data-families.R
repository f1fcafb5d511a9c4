# The distributions of measurements, by the names of their functions in stats and mgcv.

is_count <- function(y) y >= 0 & y == round(y)

# The least starting value of 1 / theta for the negative binomial, whose likelihood is flat towards
# the Poisson limit.
least_dispersion <- 0.2

# Each family of distributions has these fields:
#
# scales     The names of its parameters other than the mean. They are estimated as logarithms.
# allows     Whether it can give each value, and `needs`, that in words.
# inside     Values moved off the edge of the range of the mean.
# moments    Method-of-moments estimates of the scales, from values `y` about the means `mu`.
# limits     How far the first log scale may go from its pooled estimate, short of collapse.
# variance, density, draw   At the means `mu` and a list of `scales`, with `n` trials.
outcome_families <- list(
  gaussian = list(
    scales = "sd",
    allows = is.finite,
    needs = "finite",
    moments = function(y, mu) sqrt(mean((y - mu)^2)),
    limits = c(-9, Inf),
    variance = function(mu, scales, n) scales[[1]]^2,
    density = function(y, mu, scales, n) stats::dnorm(y, mu, scales[[1]]),
    draw = function(mu, scales, n) stats::rnorm(length(mu), mu, scales[[1]])
  ),
  Gamma = list(
    scales = "shape",
    allows = function(y) y > 0,
    needs = "positive",
    moments = function(y, mu) 1 / mean((y / mu - 1)^2),
    limits = c(-Inf, 16),
    variance = function(mu, scales, n) mu^2 / scales[[1]],
    density = function(y, mu, scales, n) stats::dgamma(y, scales[[1]], scales[[1]] / mu),
    draw = function(mu, scales, n) stats::rgamma(length(mu), scales[[1]], scales[[1]] / mu)
  ),
  poisson = list(
    allows = is_count,
    needs = "whole numbers, zero or more",
    inside = function(y, n) y + 0.5,
    variance = function(mu, scales, n) mu,
    density = function(y, mu, scales, n) stats::dpois(y, mu),
    draw = function(mu, scales, n) stats::rpois(length(mu), mu)
  ),
  binomial = list(
    allows = is_count,
    needs = "0 or 1, or whole numbers in cbind(successes, failures)",
    inside = function(y, n) (y + 0.5) / (n + 1),
    variance = function(mu, scales, n) mu * (1 - mu) / n,
    density = function(y, mu, scales, n) stats::dbinom(y, n, mu),
    draw = function(mu, scales, n) stats::rbinom(length(mu), n, mu)
  ),
  nb = list(
    scales = "theta",
    allows = is_count,
    needs = "whole numbers, zero or more",
    inside = function(y, n) y + 0.5,
    moments = function(y, mu) {
      mean(mu^2) / max(mean((y - mu)^2 - mu), least_dispersion * mean(mu^2))
    },
    variance = function(mu, scales, n) mu + mu^2 / scales[[1]],
    density = function(y, mu, scales, n) stats::dnbinom(y, scales[[1]], mu = mu),
    draw = function(mu, scales, n) stats::rnbinom(length(mu), scales[[1]], mu = mu)
  ),
  betar = list(
    scales = "phi",
    allows = function(y) y > 0 & y < 1,
    needs = "strictly between 0 and 1",
    moments = function(y, mu) max(mean(mu * (1 - mu)) / mean((y - mu)^2) - 1, 0.5),
    limits = c(-Inf, 16),
    variance = function(mu, scales, n) mu * (1 - mu) / (1 + scales[[1]]),
    density = function(y, mu, scales, n) stats::dbeta(y, mu * scales[[1]], (1 - mu) * scales[[1]]),
    draw = function(mu, scales, n) {
      stats::rbeta(length(mu), mu * scales[[1]], (1 - mu) * scales[[1]])
    }
  ),
  scat = list(
    scales = c("scale", "df"),
    allows = is.finite,
    needs = "finite",
    moments = function(y, mu) c(mean(abs(y - mu)), 4),
    limits = c(-9, Inf),
    variance = function(mu, scales, n) scales[[1]]^2 * (1 + 2 / scales[[2]]),
    density = function(y, mu, scales, n) {
      stats::dt((y - mu) / scales[[1]], scales[[2]]) / scales[[1]]
    },
    draw = function(mu, scales, n) mu + scales[[1]] * stats::rt(length(mu), scales[[2]])
  )
)

outcome_links <- c("identity", "log", "inverse", "sqrt", "logit", "probit", "cloglog")

family_of <- function(outcome) outcome_families[[outcome$family]]

# The `family`, `link`, `fixed` log scales and `least_df` of what glm() or gam() would take.
read_family <- function(family, name) {
  family <- as_family_object(family)
  labels <- c(names(outcome_families)[1:4], "negative binomial", "beta regression", "scaled t")
  label <- tolower(sub("[(].*", "", if (is.list(family)) family$family))
  kind <- names(outcome_families)[match(label, tolower(labels))]
  if (length(kind) != 1 || is.na(kind)) {
    abort(
      "argument",
      "The `family` for `%s` must be one of %s, from stats or mgcv.",
      name,
      toString(paste0(names(outcome_families), "()"))
    )
  }
  if (!isTRUE(family$link %in% outcome_links)) {
    abort("argument", "The link for `%s` must be one of %s.", name, toString(outcome_links))
  }
  least_df <- if (kind == "scat") get0(".min.df", environment(family$getTheta)) %||% 3 else 0
  list(family = kind, link = family$link, fixed = fixed_scales(family, kind), least_df = least_df)
}

as_family_object <- function(family) {
  makers <- list(
    gaussian = stats::gaussian,
    gamma = stats::Gamma,
    poisson = stats::poisson,
    binomial = stats::binomial,
    nb = mgcv::nb,
    betar = mgcv::betar,
    scat = mgcv::scat
  )
  if (is_string(family)) {
    family <- makers[[tolower(family)]]
  }
  if (is.function(family)) tryCatch(family(), error = function(e) NULL) else family
}

# The log scales that a `family` holds fixed, if any. mgcv fixes those that are given as positive
# numbers, and keeps them as logarithms.
fixed_scales <- function(family, kind) {
  if (!kind %in% c("nb", "betar", "scat") || isTRUE(family$n.theta > 0)) {
    return(numeric())
  }
  if (inherits(family, "extended.family")) {
    return(rev(as.numeric(family$getTheta())))
  }
  theta <- get0(".Theta", environment(family$variance))
  if (!is_number(theta)) {
    abort("argument", "Give negbin() one `theta`, or use nb() to estimate it.")
  }
  log(theta)
}

# The names of the coefficients for the scales that are estimated.
scale_labels <- function(outcome) {
  scales <- if (length(outcome$fixed) == 0) family_of(outcome)$scales
  beyond <- ifelse(scales == "df" & outcome$least_df > 0, paste(" -", outcome$least_df), "")
  paste0("log(", scales, beyond, ")", recycle0 = TRUE)
}
