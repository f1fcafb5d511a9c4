# Small operations on matrices and meshes.

# The triangular factor R of the QR decomposition, without pivoting.
triangular_root <- function(matrix) {
  root <- qr.default(matrix, tol = 0)$qr[seq_len(min(dim(matrix))), , drop = FALSE]
  root * (.row(dim(root)) <= .col(dim(root)))
}

column_norms <- function(matrix) sqrt(.colSums(matrix^2, nrow(matrix), ncol(matrix)))

# The edges of a finer mesh, in which each cell between the `edges` is cut into equal `pieces`.
divide_cells <- function(edges, pieces) {
  pieces <- rep_len(pieces, length(edges) - 1)
  inner <- rep(head(edges, -1), pieces) + (sequence(pieces) - 1) * rep(diff(edges) / pieces, pieces)
  unique(c(inner, edges[length(edges)]))
}

row_norms <- function(matrix) sqrt(rowSums(matrix^2))

# Relative tolerances for numerical rank. A column is `aliased` if its residual on the others is
# below this share of its norm, as in lm(), and `constant` if its spread is below this share of its
# size. An eigenvalue of a `penalty` is zero below this share of the largest.
rank_tolerance <- c(aliased = 1e-7, constant = 1e-11, penalty = 1e-13)

# The positive eigenvalues of a penalty `matrix`, with bases for its `range` and its `null` space.
split_spectrum <- function(matrix) {
  spectrum <- eigen(matrix, symmetric = TRUE)
  positive <- spectrum$values > rank_tolerance[["penalty"]] * max(spectrum$values, 0)
  list(
    values = spectrum$values[positive],
    range = spectrum$vectors[, positive, drop = FALSE],
    null = spectrum$vectors[, !positive, drop = FALSE]
  )
}

# A ridge, as a share of each column's spread, that keeps whitening finite for collinear columns.
whitening_ridge <- 1e-4
