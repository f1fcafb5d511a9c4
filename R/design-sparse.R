# Random effects with many levels. Their columns are zero on most rows, and they stay so: they are
# only scaled, and never mixed with other columns. The Hessian then keeps its zeros.

# The number of levels from which a random effect is sparse, as Rust's `MANY_LEVELS`. With fewer,
# treating its columns like any others is as fast.
many_levels <- 32

# Whether a smooth, or its specification, is a random effect with a plain ridge penalty.
is_plain_random <- function(smooth) {
  inherits(smooth, c("random.effect", "re.smooth.spec")) && is.null(smooth$xt) && !smooth$fixed
}

# The columns of a block that are sparse. None moves with time, lacks a penalty, or has to do with
# a latent variable.
sparse_columns <- function(block) {
  is_sparse <- function(smooth) {
    is_plain_random(smooth) &&
      length(smooth$columns) >= many_levels &&
      !any(block$columns$on_time[smooth$columns], smooth$fixed_sp %in% 0) &&
      !any(Reduce(`|`, block$latent$uses)[smooth$columns], block$submodel == "membership") &&
      identical(smooth$S[[1]], diag(diag(smooth$S[[1]])))
  }
  sparse <- unlist(lapply(Filter(is_sparse, block$smooths), `[[`, "columns"))
  # Alone in its formula, a random effect has to stand for the intercept too.
  if (length(sparse) < sum(block$columns$kind != "offset")) sparse
}

dense_columns <- function(block) without(seq_along(block$columns$name), block$sparse)

# The `roots` of a block's dense columns, widened by those of its sparse ones, which have these
# `norms`. They are taken to be orthogonal to all others, as their penalty rules out any aliasing.
with_sparse_roots <- function(roots, block, norms) {
  if (length(block$sparse) == 0) {
    return(roots)
  }
  dense <- dense_columns(block)
  size <- length(block$columns$name)
  widen <- function(part, diagonal) {
    whole <- diag(replace(numeric(size), block$sparse, diagonal))
    whole[dense, dense] <- part
    whole
  }
  c(
    Map(widen, roots[c("root", "softened", "whitener")], list(norms, 1, 1)),
    list(ones = replace(numeric(size), dense, roots$ones))
  )
}

# As `whiten_penalised()`, for sparse columns, which are only scaled. A level with no data takes the
# least scale seen.
scale_sparse <- function(design, space) {
  scales <- column_norms(design[, space$index, drop = FALSE])
  scales <- ifelse(scales > 0, scales, if (any(scales > 0)) min(scales[scales > 0]) else 1)
  columns <- function(values) {
    replace(matrix(0, ncol(design), length(scales)), cbind(space$index, seq_along(scales)), values)
  }
  list(
    to_user = columns(1 / scales),
    from_user = t(columns(scales)),
    roots = list(diag(sqrt(space$ridge) / scales))
  )
}
