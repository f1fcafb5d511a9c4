# What a block's bases need to know of rows that are on the workers.
#
# Here a `block` need only have its `terms`, `aliases`, `duration` and `singular` calls.

shard_singular_calls <- function(shard, block) {
  singular_calls(block, rename_columns(shard$history$frame, block$aliases))
}

shard_rows <- function(shard, block) {
  basis_rows(rename_columns(shard$history$frame, block$aliases), block, shard$history)
}

# Checks a shard's variables, and gives a summary of each that is a plain column.
shard_frame_summary <- function(shard, block, where) {
  data <- at_latent_nodes(shard_rows(shard, block), block$latent$typical)
  frame <- with_context(block_frame(block, data), "formula", where)
  check_model_frame(frame, data, shard$history, block$aliases, where)
  codes <- as.list(attr(block$terms, "variables"))[-1]
  Map(frame, codes, f = function(values, code) {
    is_latent <- any(all.vars(code) %in% names(block$latent$typical))
    if (is.null(dim(values)) && !is_latent) column_summary(values, shard$history$subject)
  })
}

# The model `frame` of an outline, with the variables as they are on the workers. Its columns are
# unrelated, so what is computed from several would otherwise have the wrong range.
agreed_frame <- function(frame, summaries) {
  for (j in which(lengths(summaries[[1]]) > 0)) {
    values <- pooled_column(lapply(summaries, `[[`, j), nrow(frame))
    if (is.factor(frame[[j]])) {
      seen <- levels(as.factor(values))
      values <- factor_like(values, intersect(c(levels(frame[[j]]), seen), seen), frame[[j]])
    }
    frame[[j]] <- shuffled(values, j)
  }
  frame
}

# The means over all rows of the columns of an uncentred `smooth`, as a matrix with one row.
pooled_means <- function(shards, smooth, block, frame) {
  block$levels <- Filter(length, lapply(frame, levels))
  smooth <- without_environments(
    smooth[without(names(smooth), c("X", "X0", "Xp", "Xb"))] |> `class<-`(class(smooth))
  )
  sums <- sum_shards(shards, shard_basis_sums, replace(smooth, "by", "NA"), block)
  t(sums[-1] / sums[1])
}

shard_basis_sums <- function(shard, smooth, block) {
  frame <- block_frame(block, shard_rows(shard, block))
  c(nrow(frame), colSums(smooth_matrix(smooth, frame)))
}
