# Small matrix operations.

# R in the QR decomposition, without pivoting.
triangular_root <- function(matrix) {
  root <- qr.default(matrix, tol = 0)$qr[seq_len(min(dim(matrix))), , drop = FALSE]
  root * (.row(dim(root)) <= .col(dim(root)))
}

column_norms <- function(matrix) sqrt(.colSums(matrix^2, nrow(matrix), ncol(matrix)))

symmetric_root <- function(matrix) {
  spectrum <- eigen(matrix, symmetric = TRUE)
  spectrum$vectors %*% (sqrt(pmax(spectrum$values, 0)) * t(spectrum$vectors))
}
