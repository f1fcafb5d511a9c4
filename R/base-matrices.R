# Small operations on matrices and meshes.

# R in the QR decomposition, without pivoting.
triangular_root <- function(matrix) {
  root <- qr.default(matrix, tol = 0)$qr[seq_len(min(dim(matrix))), , drop = FALSE]
  root * (.row(dim(root)) <= .col(dim(root)))
}

column_norms <- function(matrix) sqrt(.colSums(matrix^2, nrow(matrix), ncol(matrix)))

# Divides each cell into that many equal `pieces`.
divide_cells <- function(edges, pieces) {
  pieces <- rep_len(pieces, length(edges) - 1)
  inner <- rep(head(edges, -1), pieces) + (sequence(pieces) - 1) * rep(diff(edges) / pieces, pieces)
  unique(c(inner, edges[length(edges)]))
}

row_norms <- function(matrix) sqrt(rowSums(matrix^2))

# Columns are aliased if what is left of one is below this share of it, as in lm(). One is
# `constant` if its spread is below this share of its size, and a `penalty` is null below this
# share.
rank_tolerance <- c(aliased = 1e-7, constant = 1e-11, penalty = 1e-13)

split_spectrum <- function(matrix) {
  spectrum <- eigen(matrix, symmetric = TRUE)
  positive <- spectrum$values > rank_tolerance[["penalty"]] * max(spectrum$values, 0)
  list(
    values = spectrum$values[positive],
    range = spectrum$vectors[, positive, drop = FALSE],
    null = spectrum$vectors[, !positive, drop = FALSE]
  )
}

# This share of each column's spread keeps the whitener finite when columns are collinear.
whitening_ridge <- 1e-4
