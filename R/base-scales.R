# Scales on which a bounded result is nearly normal.

# The size of logit beyond which the "soft" logit, a scaled asinh of it, turns logarithmic. A chance
# that is small because a risk has mounted up is normal in log(-log(p)), and a wide interval for its
# plain logit would reach from 0 to 1.
soft_logit <- 4

# How close a result must be to a bound to count as at it, as rounding would swamp its slope. The
# margin is a share of the bound's `size`, plus a share of the `range` between the two bounds.
bound_margin <- c(size = 1e-9, range = 1e-13)

# The scale on which to form intervals for `count` results, from the `least` and `most` that each
# can be. Two bounds make a logit, which for a chance is `soft`. A lower bound alone makes a log.
new_scale <- function(count, least = -Inf, most = Inf, soft = FALSE) {
  lapply(list(least = least, most = most, soft = soft), rep_len, count)
}

# Transforms results to their `scale`, and `from_scale()` transforms them back. `values` has one for
# each result, or is a matrix with a row for each.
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

# The change in `to_scale()` when small `gaps` are added to the `values`. There can be millions of
# gaps, so this takes one logarithm for each, where a plain difference would take four.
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
    bound_margin[["size"]] *
      abs(finite(bound)) +
      bound_margin[["range"]] * finite(scale$most - scale$least)
  }
  is.finite(values) &
    values > scale$least + margin(scale$least) &
    values < scale$most - margin(scale$most)
}
