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
