# Sampling weights. A history holds them divided by their mean over the subjects, which the model
# keeps as its `weight_scale`. Only log-likelihoods and columns of weights are multiplied back.

# The `study`, once the weights on all its `shards` average one.
with_relative_weights <- function(study, shards) {
  study$weight_scale <- sum_shards(shards, shard_weight) / study$totals$subjects
  parts <- over_shards(shards, divide_shard_weights, study$weight_scale, study$process)
  replace(study, "totals", list(pool_totals(parts)))
}

shard_weight <- function(shard) sum(shard$history$weight[is_first(shard$history)])

divide_shard_weights <- function(shard, scale, process) {
  shard$history <- divide_weights(shard$history, scale)
  shard_sums(shard, process)
}

# Divides a history's weights by `scale`. The weights as given are kept too, as multiplying back
# would not give the same last digit.
divide_weights <- function(history, scale) {
  given <- given_weights(history)
  replace(history, c("weight", "given_weight"), list(given / scale, if (scale != 1) given))
}

given_weights <- function(history) history$given_weight %||% history$weight
