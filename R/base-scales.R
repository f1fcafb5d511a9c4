# Scales on which a bounded result is nearly normal.

# A chance that is small because a risk has mounted up is normal in log(-log(p)), and a wide
# interval for its logit would reach from 0 to 1. So the logit turns logarithmic beyond about this.
soft_logit <- 4

# A result this close to a bound is at it, as rounding would swamp its slope: a share of the bound
# itself, and of the distance between the two.
bound_margin <- c(own = 1e-9, range = 1e-13)

# The `least` and `most` that each result can be. Two bounds make a logit, which for a chance is
# `soft`. A lower bound alone makes a logarithm.
new_scale <- function(count, least = -Inf, most = Inf, soft = FALSE) {
  lapply(list(least = least, most = most, soft = soft), rep_len, count)
}

# These two take a value for each result, or a matrix with a row for each.
to_scale <- function(values, scale) {
  logs <- is.finite(scale$least)
  logits <- logs & is.finite(scale$most)
  room <- log(pmax(scale$most[logits] - values[logits], 0))
  values[logs] <- log(pmax(values[logs] - scale$least[logs], 0))
  values[logits] <- values[logits] - room
  soft <- logits & scale$soft
  replace(values, soft, soft_logit * asinh(values[soft] / soft_logit))
}

from_scale <- function(values, scale) {
  logits <- is.finite(scale$least) & is.finite(scale$most)
  logs <- is.finite(scale$least) & !logits
  soft <- logits & scale$soft
  values[soft] <- soft_logit * sinh(values[soft] / soft_logit)
  values[logs] <- scale$least[logs] + exp(values[logs])
  values[logits] <- scale$least[logits] +
    (scale$most - scale$least)[logits] / (1 + exp(-values[logits]))
  if (any(!logits & is.finite(scale$most))) pmin(values, scale$most) else values
}

# How far the small `gaps` from some `values` take them on their scale. A row of gaps for each value
# makes millions, so this takes one logarithm, where a difference of `to_scale()` would take four.
changes_on_scale <- function(values, gaps, scale) {
  logs <- is.finite(scale$least)
  below <- 1 / (values - scale$least)
  above <- logs / (scale$most - values)
  changes <- suppressWarnings(log1p(gaps * (below + above) / (1 - gaps * above)))
  if (!all(logs)) {
    changes[!logs] <- gaps[!logs]
  }
  changes / ifelse(above > 0 & scale$soft, sqrt(1 + (log(above / below) / soft_logit)^2), 1)
}

is_inside <- function(values, scale) {
  finite <- function(x) replace(x, !is.finite(x), 0)
  margin <- function(bound) {
    bound_margin[["own"]] *
      abs(finite(bound)) +
      bound_margin[["range"]] * finite(scale$most - scale$least)
  }
  is.finite(values) &
    values > scale$least + margin(scale$least) &
    values < scale$most - margin(scale$most)
}
